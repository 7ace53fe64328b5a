"""Numba's cache of compiled kernels, made proof against damaged files, and lean in memory.

Numba has no options for either, so private names are used, and its version is bounded.
"""

import logging
import pickle
import zlib
from pathlib import Path
from typing import Any

from llvmlite.binding import parse_assembly, parse_bitcode
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

LAYOUT = 1
"""Goes into the files' names, so that those with another layout are not read."""


class _CheckedFile(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in a checksum, since a wrong bit in machine code could give wrong numbers."""

    def _dump(self, item: object) -> bytes:
        data: bytes = super()._dump(item)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling damaged bytes can raise anything
            self._report()
            return {}

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4) == data[-4:]:
            return pickle.loads(data)
        self._report()
        return None

    def _report(self) -> None:
        message = "the cache of compiled kernels in %s is damaged, and is made anew"
        log.warning(message, self._cache_path, extra={"limit": "kernel cache"})


class _PackedFile(_CheckedFile):
    """A kernel's LLVM code is packed, since a process holds it all the time and hardly ever reads it."""

    def save(self, key: Any, data: Any) -> None:
        (name, kind, (machine_code, bitcode)), *rest = data
        super().save(key, ((name, kind, (machine_code, zlib.compress(bitcode))), *rest))


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """A kernel whose files are damaged is compiled again, and one that cannot be saved is still run."""

    _file = _CheckedFile

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = self._file

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            message = "compiled kernels cannot be saved: %s. They are compiled again at each start."
            log.warning(message, error, extra={"limit": "kernel cache"})


class LeanCache(CheckedCache):
    """For kernels on numbers and arrays. Others may need symbols that Numba defines only on its imports."""

    _file = _PackedFile

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import every function that it can compile, which takes some 40 MB."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if (saved := self._cache_file.load(self._index_key(signature, context.codegen()))) is None:
                return None
            # Its LLVM code is read only to compile a caller. To be called, it needs only the names.
            (name, kind, (machine_code, bitcode)), about, *rest = saved
            names = about.llvm_func_name, about.llvm_cpython_wrapper_name
            empty = parse_assembly("\n".join(f'define void @"{own}"() {{ ret void }}' for own in names))
            loaded = self._impl.rebuild(
                context, ((name, kind, (machine_code, empty.as_bitcode())), about, *rest)
            )
            loaded.library._get_module_for_linking = lambda: parse_bitcode(zlib.decompress(bitcode))
            return loaded
