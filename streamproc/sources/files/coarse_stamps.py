"""Samples that come faster than their stamps count, such as ten with the same whole second."""

from collections import Counter

import numpy as np

from streamproc.core.samples import Batch, Floats
from streamproc.core.times import format_duration
from streamproc.site import Asset

_TICKS = (0.1, 1.0, 60.0)  # to which loggers and spreadsheets cut their times
_LONGEST = 100_000


def tick_of(time: Floats) -> tuple[float, float] | None:
    """The step of times that repeat in runs, and the usual length of a run; None if they do not repeat."""
    changes = time[1:] != time[:-1]
    if not 2 <= np.count_nonzero(changes) <= 0.6 * len(time):
        return None
    starts = np.flatnonzero(changes) + 1
    step, runs = float(np.median(np.abs(np.diff(time[starts])))), np.diff(starts)
    tick = next((tick for tick in _TICKS if abs(step / tick - 1) < 1e-3), None)
    usual = runs[np.abs(runs - np.median(runs)) <= 1 + 0.25 * np.median(runs)]
    return (tick, float(usual.mean())) if tick and len(usual) else None


class Spreader:
    """Spaces the samples of each stamp evenly, where there are as many as the asset's rate gives."""

    def __init__(self, asset: Asset, notes: Counter[str]) -> None:
        self._name, self._notes = asset.name, notes
        self._interval = 0.0 if asset.period or asset.series_keys else asset.interval or 0.0
        self._tick: float | None = None
        self._held: Batch | None = None
        self._is_first, self._backwards = True, False

    def push(self, batch: Batch) -> Batch:
        """These samples with their own times. Those of the last stamp wait, since more of them may follow."""
        if self._tick is None and len(batch):
            found = tick_of(batch.time[:_LONGEST]) if self._interval else None
            fits = found and abs(found[1] * self._interval / found[0] - 1) < 0.25 and found[1] > 1.5
            self._tick = found[0] if found and fits else 0.0
            self._backwards = bool(batch.time[-1] < batch.time[0])
        if not self._tick or not len(batch):
            return batch
        batch = Batch.join([self._held, batch]) if self._held else batch
        last = int(np.flatnonzero(np.diff(batch.time, prepend=np.nan))[-1])
        last = last if len(batch) - last < _LONGEST else len(batch)
        self._held = batch.take(slice(last, None))
        return self._spread(batch.take(slice(last)))

    def finish(self) -> Batch | None:
        """The samples that still wait."""
        return self._spread(self._held) if self._held else None

    def _spread(self, batch: Batch) -> Batch:
        assert self._tick
        if not len(batch):
            return batch
        starts = np.flatnonzero(np.diff(batch.time, prepend=np.nan))
        counts = np.diff(starts, append=len(batch))
        place = np.arange(len(batch)) - starts.repeat(counts)
        place = counts.repeat(counts) - 1 - place if self._backwards else place
        # A stamp with far too few samples has a gap, and the samples keep their usual distance.
        is_full = counts * self._interval > 0.75 * self._tick
        offset = place * np.where(is_full, self._tick / counts, self._interval).repeat(counts)
        if self._is_first and not is_full[0] and not self._backwards:  # the file began within this stamp
            offset[: counts[0]] += self._tick - counts[0] * self._interval
        self._is_first = False
        tick = format_duration(self._tick)
        self._notes[f"samples of {self._name} that share a stamp, spaced evenly within its {tick}"] += len(
            batch
        )
        return Batch(batch.asset, batch.time + offset, batch.columns)
