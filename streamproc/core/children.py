"""Processes that this one starts: how they end with it, and how they answer."""

import os
import signal
import sys
import threading
import time
from typing import BinaryIO

_SET_PARENT_DEATH_SIGNAL = 1  # of Linux's prctl


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def child_command(code: str) -> list[str]:
    """The command that runs Python code in a process which does not outlive this one.

    On Linux the child also ends with the thread that starts it.
    """
    return [sys.executable, "-P", "-c", f"from {__name__} import end_with; end_with({os.getpid()})\n{code}"]


def end_with(parent: int) -> None:
    """End this process when its parent does. Linux sees to that even if this one hangs with the GIL held."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_await_end, args=(parent,), daemon=True).start()


def _await_end(parent: int) -> None:
    if sys.platform == "win32":  # where a process keeps its parent's number
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(1)
    os._exit(1)


def take_standard_output() -> BinaryIO:
    """Keep standard output for the answers. What a plugin prints then goes to standard error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return answers
