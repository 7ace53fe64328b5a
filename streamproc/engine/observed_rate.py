"""How often an asset really sends, for telling a user that its `rate` is wrong."""

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.samples import Ints
from streamproc.core.times import MICROSECONDS, format_duration
from streamproc.site import Asset

_KEPT = 256
_FEWEST = 16
_NEWEST, _COUNT, _OLDER = range(_KEPT, _KEPT + 3)


@kernel
def _note(time: Ints, notes: Ints) -> None:
    """`notes` has the steps, the newest time, the count of steps so far, and that of older times in a row."""
    for i in range(max(len(time) - 16 * _KEPT, 0), len(time)):
        notes[_OLDER] = notes[_OLDER] + 1 if time[i] < notes[_NEWEST] else 0
        if time[i] > notes[_NEWEST] > 0:
            notes[notes[_COUNT] % _KEPT] = time[i] - notes[_NEWEST]
            notes[_COUNT] += 1
        if time[i] > notes[_NEWEST] or notes[_OLDER] > _KEPT:
            notes[_NEWEST] = time[i]


class ObservedRate:
    """The latest steps between an asset's times."""

    def __init__(self, asset: Asset) -> None:
        self._asset = asset
        self.notes = np.zeros(_KEPT + 3, np.int64)

    def note(self, time: Ints) -> None:
        """Take the times of samples, in microseconds."""
        _note(time, self.notes)

    def interval(self) -> tuple[float, bool] | None:
        """The mean seconds between samples, a few outages aside, and whether they come evenly."""
        if (count := min(self.notes.item(_COUNT), _KEPT)) < _FEWEST:
            return None
        if (noted := self.notes[:count]).tobytes() == noted[:1].tobytes() * count:  # as a rule
            return noted.item(0) / MICROSECONDS, True
        steps = np.sort(noted) / MICROSECONDS
        steps = steps[: -2 - len(steps) // 50]
        median = steps.item(len(steps) // 2)
        if steps.item(0) > 0.8 * median and steps.item(-1) < 1.2 * median:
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
