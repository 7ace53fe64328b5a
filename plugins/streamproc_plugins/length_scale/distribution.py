"""The running distribution of the length scale by sector and speed, and the times that it holds."""

import math
from bisect import bisect_left, bisect_right
from typing import Any

import numpy as np

from streamproc.plugin import Floats

SECTORS = 12
"""Of 30°, the first centred on north. One more holds the windows without a direction."""
SPEEDS = (4.0, 7.0, 10.0, 13.0, 16.0, 25.0)
"""Edges of the speed classes, in m/s."""
PERCENTILES = (5, 15, 50, 85, 95)

_EDGES = tuple(float(f"{10 ** (i / 40):.3g}") for i in range(-40, 161))  # 6 % apart, from 0.1 m to 10 km
_PUBLISHED = slice(60, 161, 5)
BUCKETS = _EDGES[_PUBLISHED]
"""Upper edges of the published histograms, in m."""

_BUCKET_STARTS = np.r_[0, np.arange(len(_EDGES))[_PUBLISHED] + 1]
_LOG_EDGES = np.log([_EDGES[0], *_EDGES, _EDGES[-1]])
_PERCENTS = np.array([50] * (SECTORS + len(SPEEDS) - 1) + list(PERCENTILES))
_MOST_SPANS = 256


def sector_of(direction: float) -> int:
    """The index of a direction's sector."""
    return SECTORS if math.isnan(direction) else int((direction * SECTORS / 360 + 0.5) // 1) % SECTORS


def speed_class_of(speed: float) -> int | None:
    """The index of a speed's class; None outside all."""
    return bisect_right(SPEEDS[:-1], speed) - 1 if SPEEDS[0] <= speed <= SPEEDS[-1] else None


class Distribution:
    """Counts of one height's windows by sector, speed class and length."""

    def __init__(self, cells: Any = ()) -> None:
        self._counts = np.zeros((SECTORS + 1, len(SPEEDS) - 1, len(_EDGES) + 1), np.int32)
        for sector, speed_class, length, count in cells:
            self._counts[sector, speed_class, length] = count
        self._summary: tuple[dict[str, Any], Any, Any] | None = None

    def cells(self) -> list[list[int]]:
        """The filled cells, as the constructor takes them."""
        filled = np.nonzero(self._counts)
        return np.column_stack((*filled, self._counts[filled])).tolist()  # type: ignore[no-any-return]

    def add(self, length: float, sector: int, speed_class: int) -> None:
        """Count one window."""
        self._counts[sector, speed_class, bisect_left(_EDGES, length)] += 1
        self._summary = None

    def values(self, sector: int, speed_class: int | None) -> dict[str, Any]:
        """The outputs for a window of this sector and speed class."""
        self._summary = self._summary or self._summarize()
        values, by_sector, by_speed = self._summary
        return values | {
            "sector_distribution": by_sector[sector] if sector < SECTORS else None,
            "speed_distribution": None if speed_class is None else by_speed[speed_class],
        }

    def _summarize(self) -> tuple[dict[str, Any], Any, Any]:
        by_sector, by_speed = self._counts[:SECTORS].sum(axis=1), self._counts.sum(axis=0)
        whole = by_speed.sum(axis=0)
        rows = np.concatenate((by_sector, by_speed, [whole] * len(PERCENTILES)))
        lengths, buckets = _percentiles(rows, _PERCENTS), np.add.reduceat(rows, _BUCKET_STARTS, axis=1)
        speeds = slice(SECTORS, -len(PERCENTILES))
        values: dict[str, Any] = {
            "windows": int(whole.sum()),
            "l_mm_distribution": buckets[-1],
            "median_by_sector": lengths[:SECTORS],
            "median_by_speed": lengths[speeds],
        }
        values |= zip((f"l_mm_p{p:02}" for p in PERCENTILES), lengths[speeds.stop :].tolist(), strict=True)
        return values, buckets[:SECTORS], buckets[speeds]


def _percentiles(counts: Any, percent: Any) -> Floats:
    """A percentile of each row of counts, with lengths spread evenly in their bins; NaN for an empty row."""
    total = counts.cumsum(axis=1)
    rank, rows = total[:, -1] * percent / 100, np.arange(len(counts))
    bins = (total < rank[:, None]).sum(axis=1)
    inside = np.where(rank > 0, counts[rows, bins], np.nan)
    return np.asarray(
        np.exp(_LOG_EDGES[bins + 1] - (total[rows, bins] - rank) / inside * np.diff(_LOG_EDGES)[bins])
    )


class Seen:
    """The stretches of time that have been counted, so that a backlog counts and a repeat does not."""

    def __init__(self, spans: Any = ()) -> None:
        self.spans: list[list[float]] = [list(span) for span in spans]

    def claim(self, start: float, end: float) -> bool:
        """Add a stretch, unless some of it is there already."""
        spans = self.spans
        at = bisect_right(spans, start + 1e-3, key=lambda span: span[1])
        if at < len(spans) and spans[at][0] < end - 1e-3:
            return False
        if at and start - spans[at - 1][1] < 1e-3:
            spans[at - 1][1] = end
        else:
            spans.insert(at, [start, end])
        if len(spans) > _MOST_SPANS:  # the shortest hole is given up
            at = min(range(1, len(spans)), key=lambda i: spans[i][0] - spans[i - 1][1])
            spans[at - 1][1] = spans.pop(at)[1]
        return True
