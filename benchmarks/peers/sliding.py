"""The peers' sliding mean and standard deviation: 600 s every 10 s, by key.

    python sliding.py deque|bytewax memory|csv FILE.csv

It prints its CPU seconds and its answers as JSON. It runs in an environment of its own, without streamproc.
"""

import csv
import gc
import json
import math
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

WINDOW, EVERY = 600, 10
Event = tuple[str, float, float]
Answer = tuple[str, int, float, float]


class Deques:
    """The script that most people write: keep the window, and reduce it with numpy at each hop."""

    def __init__(self) -> None:
        self.answers: list[Answer] = []
        self._windows: dict[str, tuple[deque[float], deque[float]]] = defaultdict(lambda: (deque(), deque()))
        self._ends: dict[str, int] = {}

    def add(self, key: str, at: float, value: float) -> None:
        times, values = self._windows[key]
        end = self._ends.get(key, 0)
        if at >= end:
            while times and times[0] < end - WINDOW:
                times.popleft()
                values.popleft()
            if values:
                window = np.fromiter(values, float, len(values))
                self.answers.append((key, end, float(window.mean()), float(window.std())))
            self._ends[key] = (int(at) // EVERY + 1) * EVERY
        times.append(at)
        values.append(value)


def with_deques(events: Iterable[Event]) -> list[Answer]:
    windows = Deques()
    for key, at, value in events:
        windows.add(key, at, value)
    return windows.answers


def with_bytewax(events: Iterable[Event]) -> list[Answer]:
    """Panes by hand, in the operator that takes a whole batch at a time."""
    import bytewax.operators as op
    from bytewax.dataflow import Dataflow
    from bytewax.testing import TestingSink, TestingSource, run_main

    class Panes(op.StatefulBatchLogic):
        def __init__(self, _: object) -> None:
            self.panes: deque[tuple[int, float, float]] = deque(maxlen=WINDOW // EVERY)
            self.end, self.values = 0, []

        def on_batch(self, batch: list[Event]) -> tuple[list[Answer], bool]:
            answers = []
            for key, at, value in batch:
                if at >= self.end:
                    if self.values:
                        answers.append((key, self.end, *self.close()))
                    self.end = (int(at) // EVERY + 1) * EVERY
                self.values.append(value)
            return answers, False

        def close(self) -> tuple[float, float]:
            pane, self.values = np.array(self.values), []
            self.panes.append((len(pane), float(pane.sum()), float(pane @ pane)))
            count, total, squares = map(sum, zip(*self.panes, strict=True))
            return total / count, math.sqrt(squares / count - (total / count) ** 2)

        def snapshot(self) -> None:
            return None

    flow, out = Dataflow("sliding"), []
    keyed = op.key_on(
        "key", op.input("in", flow, TestingSource(events, batch_size=1000)), lambda event: event[0]
    )
    op.output("out", op.stateful_batch("panes", keyed, Panes), TestingSink(out))
    run_main(flow)
    return [answer for _, answer in out]


def read(path: str) -> Iterator[Event]:
    with open(path, newline="") as file:  # noqa: PTH123
        rows = csv.reader(file)
        next(rows)
        for key, at, value, *_ in rows:
            yield key, float(at), float(value)


if __name__ == "__main__":
    peer, source, path = sys.argv[1:]
    job = with_deques if peer == "deque" else with_bytewax
    gc.set_threshold(50_000)
    job([("warm", 0.0, 0.0)])
    held, best = list(read(path)), math.inf
    for _ in range(3):
        began = time.process_time()
        answers = job(held if source == "memory" else read(path))
        best = min(best, time.process_time() - began)
    print(json.dumps({"cpu": best, "answers": answers}))
