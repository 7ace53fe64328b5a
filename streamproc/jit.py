"""The decorator for Numba kernels outside `physics`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable.

    Numba renews a cached kernel when the kernel's own file changes. A kernel must therefore call only
    kernels, and read only constants, of its own file, or a stale copy of them would outlive an upgrade.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # no writable folder: compile in every process
        compiled.enable_caching()
    return cast(F, compiled)
