"""Keeping the garbage collector's pauses short, and the process no larger than what it holds."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_ARENA_MAX = -8


def settle() -> None:
    """Leave what is loaded by now out of collections, each of which holds up every thread."""
    gc.collect()  # what compiling and warming have left
    gc.freeze()
    gc.set_threshold(2000)


@contextmanager
def without_collections() -> Iterator[None]:
    """The collection that falls due within this comes after it."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def give_back() -> None:
    """Return freed memory to the system. glibc would keep what the largest backlog once needed."""
    with suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def share_one_heap() -> None:
    """Before any thread starts. glibc would give each its own heap, with its own unused room."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
