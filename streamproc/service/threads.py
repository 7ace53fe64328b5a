"""Slow plugins on all cores. They overlap as far as their kernels release the GIL."""

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from streamproc.core.children import cores

T = TypeVar("T")

_MOST = 4  # beyond this, the GIL leaves nothing to gain


def spread(calls: Sequence[Callable[[], T]]) -> list[T]:
    """What each call returns, in their order.

    The threads are daemons, unlike an executor's, so that the process can exit while a plugin hangs.
    """
    outcomes: dict[int, T] = {}
    todo = iter(list(enumerate(calls)))

    def work() -> None:
        for number, call in todo:
            outcomes[number] = call()

    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(cores(), len(calls), _MOST) - 1)]
    for thread in threads:
        thread.start()
    work()
    for thread in threads:
        thread.join()
    return [outcomes[number] for number in range(len(calls))]
