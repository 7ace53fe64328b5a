"""The decorator for kernels: that of `streamproc.jit`, which `physics` may not import."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile lazily and cache if possible. A kernel may use kernels and constants of its own file only."""
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, and so vectorised. Rounding then depends on the processor."""
    return _compile(function, fastmath={"reassoc"})


def inner_kernel(function: F) -> F:
    """A kernel that is built into its callers, for one so short that the call would cost as much."""
    return _compile(function, forceinline=True)


def _compile(function: F, **options: object) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    name = function.__qualname__
    with suppress(RuntimeError, OSError):  # no writable folder or no source: compile in every process
        function.__qualname__ += f"_{zlib.crc32(Path(function.__code__.co_filename).read_bytes()):08x}"
        compiled.enable_caching()
    function.__qualname__ = name
    return cast(F, compiled)
