"""The decorators for Numba kernels."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from streamproc.core.borrowing import Borrowing
from streamproc.core.kernel_cache import LAYOUT, CheckedCache, LeanCache

F = TypeVar("F", bound=Callable[..., Any])

_OWN_PACKAGES = "streamproc", "streamproc_plugins", "streamproc_simulators"
_KERNEL_MODULES: set[str] = set()
UNCOMPILED: list[str] = []
"""Packages whose kernels stay plain Python in this process, because another one is compiling them."""


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable.

    It may call other kernels, and read constants, that its file defines or imports at the top. It is
    compiled anew when any of those changes.
    """
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, and so vectorised. Rounding then depends on the processor."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inner_kernel(function: F) -> F:
    """A kernel that is built into its callers, for one so short that the call would cost as much."""
    return _compile(function, forceinline=True)


def kernel_part(function: F) -> F:
    """A function that is compiled only as part of the kernels that call it. For Python it stays as it is."""
    _KERNEL_MODULES.add(function.__module__)
    return cast(F, register_jitable(**_options(function))(function))


def _is_own(function: Callable[..., Any]) -> bool:
    return function.__module__.partition(".")[0] in _OWN_PACKAGES


def _options(function: Callable[..., Any]) -> dict[str, object]:
    usual = {"error_model": "numpy", "no_cfunc_wrapper": True}
    return usual | {"pipeline_class": Borrowing} if _is_own(function) else usual


def _compile(function: F, **options: object) -> F:
    if function.__module__.startswith(tuple(UNCOMPILED)):
        return function
    compiled = numba.njit(nogil=True, **_options(function), **options)(function)
    # Numba writes a cache's index before its data. If versions shared file names, a process that read between
    # the two, or came after a kill there, would run the old code.
    name, module = function.__qualname__, function.__module__
    _KERNEL_MODULES.add(module)
    with suppress(RuntimeError, OSError):  # no writable folder or no source: compile in every process
        own = zlib.crc32(Path(function.__code__.co_filename).read_bytes(), _imported(module))
        function.__qualname__ += f"_{own:08x}"
        compiled._cache = (LeanCache if _is_own(function) else CheckedCache)(function)
    function.__qualname__ = name
    return cast(F, compiled)


@cache
def _imported(module: str) -> int:
    """A checksum of all that a module's kernels can take from other files. Numba looks only at their own."""
    total, sources = LAYOUT, set[str]()
    for name, value in [*vars(sys.modules[module]).items()] if module in sys.modules else ():
        if name.startswith("__"):
            continue
        if isinstance(value, np.ndarray) and value.dtype != object:
            total = zlib.crc32(value.tobytes(), total)
        elif _is_constant(value):
            total = zlib.crc32(repr(value).encode(), total)
        elif isinstance(value, type):  # kernels read a named tuple by its fields
            total = zlib.crc32(repr(vars(value).get("_fields")).encode(), total)
        elif isinstance(value, ModuleType):
            sources.add(value.__name__)
        elif callable(value):
            sources.add(getattr(value, "__module__", ""))
    for source in sorted(sources & _KERNEL_MODULES - {module}):
        code = Path(str(sys.modules[source].__file__)).read_bytes()
        total = zlib.crc32(code, total ^ _imported(source))
    return total


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, int | float | str)
