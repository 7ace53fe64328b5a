"""The decorators for Numba kernels."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from streamproc.core.kernel_cache import LeanCache

F = TypeVar("F", bound=Callable[..., Any])

_OWN_PACKAGES = "streamproc", "streamproc_plugins", "streamproc_simulators"


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable.

    Numba renews a cached kernel when the kernel's own file changes. A kernel must therefore call only
    kernels, and read only constants, of its own file, or a stale copy of them would outlive an upgrade.
    """
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, and so vectorised. Rounding then depends on the processor."""
    return _compile(function, fastmath={"reassoc"})


def inner_kernel(function: F) -> F:
    """A kernel that is built into its callers, for one so short that the call would cost as much."""
    return _compile(function, forceinline=True)


def _compile(function: F, **options: object) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Numba writes a cache's index before its data. If versions shared file names, a process that read between
    # the two, or came after a kill there, would run the old code.
    name = function.__qualname__
    with suppress(RuntimeError, OSError):  # no writable folder or no source: compile in every process
        function.__qualname__ += f"_{zlib.crc32(Path(function.__code__.co_filename).read_bytes()):08x}"
        compiled.enable_caching()
        if function.__module__.partition(".")[0] in _OWN_PACKAGES:
            compiled._cache = LeanCache(function)
    function.__qualname__ = name
    return cast(F, compiled)
