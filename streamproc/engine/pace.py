"""How often an asset really sends, for telling a user that its `rate` is wrong."""

from collections.abc import Sequence

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.samples import Ints
from streamproc.core.times import MICROSECONDS, format_duration
from streamproc.site import Asset

_KEPT = 256
_FEWEST = 16
_NEWEST, _COUNT, _OLDER = range(_KEPT, _KEPT + 3)


@kernel
def _note(time: Ints, spans: Ints, notes: Ints) -> None:
    """`spans` has for each asset its line of `notes`, and its first row of `time` and the one after its last.

    A line has the steps, the newest time, the number of steps so far, and that of older times in a row.
    """
    for s in range(len(spans)):
        own = notes[spans[s, 0]]
        for i in range(max(spans[s, 2] - 16 * _KEPT, spans[s, 1]), spans[s, 2]):
            own[_OLDER] = own[_OLDER] + 1 if time[i] < own[_NEWEST] else 0
            if time[i] > own[_NEWEST] > 0:
                own[own[_COUNT] % _KEPT] = time[i] - own[_NEWEST]
                own[_COUNT] += 1
            if time[i] > own[_NEWEST] or own[_OLDER] > _KEPT:
                own[_NEWEST] = time[i]


class Paces:
    """Holds the notes of several assets, so that one call serves them all."""

    def __init__(self, paces: Sequence["Pace"]) -> None:
        self._notes = np.concatenate([pace.notes for pace in paces])
        for line, pace in enumerate(paces):
            pace.notes = self._notes[line : line + 1]

    def note(self, time: Ints, spans: Ints) -> None:
        """Take times. `spans` has for each of some assets its place among these, and its rows."""
        _note(time, spans, self._notes)


class Pace:
    """The latest steps between an asset's times."""

    def __init__(self, asset: Asset) -> None:
        self._asset = asset
        self.notes = np.zeros((1, _KEPT + 3), np.int64)

    def note(self, time: Ints) -> None:
        """Take the times of samples, in microseconds."""
        _note(time, np.array([[0, 0, len(time)]]), self.notes)

    def interval(self) -> tuple[float, bool] | None:
        """The mean seconds between samples, a few outages aside, and whether they come evenly."""
        steps = np.sort(self.notes[0, : min(self.notes.item(_COUNT), _KEPT)]) / MICROSECONDS
        if len(steps) < _FEWEST:
            return None
        steps = steps[: -2 - len(steps) // 50]
        median = steps.item(len(steps) // 2)
        if steps.item(0) > 0.8 * median and steps.item(-1) < 1.2 * median:  # as a rule
            return median, True
        is_even = bool(np.mean(abs(steps / median - 1) < 0.3) > 0.9)
        return median if is_even else float(steps.mean()), is_even

    def misfit(self, min_coverage: float) -> str | None:
        """A sentence, if the asset sends so unlike its settings that its results suffer."""
        asset, found = self._asset, self.interval()
        if not asset.interval or not found:
            return None
        (seen, is_even), holds = found, asset.holds
        # Beams take turns, and single values each have a time, so more times than the rate gives are in
        # order.
        faster = seen < 0.9 * asset.interval and holds is None and not asset.series_keys
        slower = (asset.interval + max(holds or [0.0])) / seen < (0.9 if is_even else min_coverage)
        if not (faster or slower):
            return None
        key = "period" if asset.period else "rate"
        described = format_duration(asset.period) if asset.period else f"{1 / asset.interval:g}"
        better = format_duration(float(f"{seen:.3g}")) if asset.period else f"{1 / seen:.3g}"
        how = "every" if is_even else "unevenly, on average every"
        mend = "" if is_even or faster or asset.series_keys else ", or hold if it sends only on change"
        return (
            f"{asset.name} sends {how} {seen:.3g} s ({1 / seen:.3g} Hz), but its {key} is {described}. "
            f"Set {key}: {better} on {asset.name}{mend}"
        )
