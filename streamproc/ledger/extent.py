"""The time that files of results span."""

import math
import time

import numpy as np

from streamproc.core.results import ResultTable
from streamproc.store.history.files import DAY
from streamproc.store.history.site_time import believed_times


class Extent:
    """Takes results in any order."""

    def __init__(self) -> None:
        self._days: set[int] = set()
        self._spans: dict[str, tuple[float, float]] = {}
        self.count = 0

    def add(self, table: ResultTable) -> None:
        """A first window is filled from its end."""
        times, places = np.asarray(table.time), {name: i for i, name in enumerate(dict.fromkeys(table.asset))}
        filled = np.round(
            table.window * np.nan_to_num(np.asarray(table.columns.get("coverage", 1), float), nan=1)
        )
        which = np.fromiter(map(places.__getitem__, table.asset), int, len(table))
        first, last = np.full(len(places), math.inf), np.full(len(places), -math.inf)
        np.minimum.at(first, which, times - np.where(filled, filled, table.window))
        np.maximum.at(last, which, times)
        for name, since, until in zip(places, first.tolist(), last.tolist(), strict=True):
            before = self._spans.get(name, (since, until))
            self._spans[name] = min(since, before[0]), max(until, before[1])
        self._days.update(((np.unique(np.ceil(times / DAY)).astype(int) - 1) * DAY).tolist())
        self.count += len(table)

    def whole(self) -> tuple[float, float]:
        """From the first result to the last."""
        return min(a for a, _ in self._spans.values()), max(b for _, b in self._spans.values())

    def believed(self) -> tuple[float, float, set[str]]:
        """Without the times that only wrong clocks gave; and the assets that have such.

        An asset that was measured at another time altogether counts, unless that is in the future.
        """
        now, spans = time.time(), [(name, *span) for name, span in self._spans.items()]
        low, high = believed_times(sorted(self._days), spans, now)
        judged = {name for name, first, last in spans if (first < high and last > low) or last > now}
        firsts = [first for name, first, _ in spans if name not in judged or low - DAY <= first <= high]
        lasts = [last for name, _, last in spans if name not in judged or low <= last <= high]
        strays = {
            name for name, first, last in spans if name in judged and (first < low - DAY or last > high)
        }
        return min(firsts, default=low), max(lasts, default=high), strays
