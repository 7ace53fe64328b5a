"""Loading a compiled kernel without what only compiling needs, which would add some 40 MB to the service.

Numba has no option for this, so private names are used. Where one is missing, it loads in its own way.
"""

from typing import Any

from llvmlite.binding import parse_bitcode
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class LeanCache(FunctionCache):  # type: ignore[misc]
    """For kernels on numbers and arrays. Others may need symbols that Numba defines only on its imports."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import every function that it can compile, scipy.linalg among them."""
        if not hasattr(self, "_load_overload") or not hasattr(self, "_guard_against_spurious_io_errors"):
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if loaded := self._load_overload(signature, context):
                _pack(loaded.library)
            return loaded


def _pack(library: Any) -> None:
    """Its LLVM code serves only to compile a caller, and takes several times less room as bitcode."""
    if getattr(library, "_shared_module", None) and hasattr(library, "_get_module_for_linking"):
        bitcode = library._shared_module.as_bitcode()
        library._shared_module.close()
        library._shared_module, library._get_module_for_linking = None, lambda: parse_bitcode(bitcode)
