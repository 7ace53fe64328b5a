"""ε from the three components of a sonic anemometer."""

import math
from bisect import bisect_right
from itertools import accumulate, groupby

import numpy as np

from streamproc.physics.dissipation.sonic import ARRAYS, BLOCKS, Lags, SonicMethod, flags_of
from streamproc.physics.dissipation.sonic_verdict import DOUBTFUL, VALUES
from streamproc.physics.series import moments, peak_watch, stationarity
from streamproc.physics.turbulence import surface_layer
from streamproc.plugin import Block, Columns, Floats, Reading, Sonic, Standing, Window, Windows
from streamproc_plugins.dissipation.rolling import Rolling
from streamproc_plugins.dissipation.settings import DissipationSettings

_CHANNELS = ("u", "v", "w")


class SonicEstimator:
    """Gives `SonicMethod` the merged summaries of each window, and its samples where it asks for them."""

    def __init__(self, settings: DissipationSettings, sonic: Sonic) -> None:
        samples, path = settings.window * sonic.rate, sonic.path_length or 0.0
        self._method = SonicMethod(settings.options(), sonic.rate, samples, path, sonic.height)
        self._least = settings.min_coverage
        self._rolling = Rolling(settings, _CHANNELS, self._method.longest_lag)

    def summarize(self, pane: Window) -> Floats:
        """`summarize_many` of one pane."""
        summary: Floats = self.summarize_many(Windows.of(pane))[0]
        return summary

    def process(self, window: Window) -> Reading:
        """`process_many` of one window."""
        return self.process_many(Windows.of(window))[0]

    def summarize_many(self, panes: Windows) -> Floats:
        """Moments and increment products in the instrument's axes."""
        return self._rolling.summarize_many(panes)

    def process_many(self, windows: Windows | Block) -> list[Reading]:
        """Each window's reading."""
        columns = self.columns(windows)
        readings = [columns.reading(line) for line in range(len(windows))]
        for reading in readings:
            reading.values = {name: x for name, x in reading.values.items() if np.ndim(x) or (x or 0) == x}
        return readings

    def columns(self, windows: Windows | Block) -> Columns:
        """The readings of all these windows."""
        rolling, count = self._rolling, len(windows)
        blocks, means, covariances = rolling.blocks(windows)
        axes, turned = surface_layer.in_mean_winds(means, covariances)
        speeds = [math.hypot(*mean) for mean in means.tolist()]
        shares = stationarity.variance_shares(blocks, 0, 3, moments.even_bounds(count, BLOCKS))[:, 0].tolist()
        peaks, standings = peak_watch.show_peaks(blocks, BLOCKS).tolist(), windows.standing(*_CHANNELS)
        choices = map(self._choose, speeds, turned[:, 0, 0].tolist(), standings)
        table, flags = np.full((count, len(VALUES)), np.nan), list[tuple[str, ...]]()
        arrays: list[tuple[Floats | None, ...]] = [(None,) * len(ARRAYS)] * count
        parts = windows.by_asset if isinstance(windows, Block) else [windows]
        firsts = [0, *accumulate(map(len, parts))]
        # The lags change only as the wind does, so most windows are fitted together.
        for (remarks, lags), alike in groupby(choices):
            which = slice(len(flags), len(flags) + len(list(alike)))
            if lags is None:
                flags += [tuple(remarks)] * (which.stop - which.start)
                continue
            each = []
            for place in range(bisect_right(firsts, which.start) - 1, bisect_right(firsts, which.stop - 1)):
                first, part = firsts[place], parts[place]
                own = slice(max(which.start - first, 0), min(which.stop - first, len(part)))
                each.append(
                    rolling.gather(part, own, blocks[BLOCKS * first :], means[first:], axes[first:], lags.end)
                )
            sums, counts, drift = each[0] if len(each) == 1 else map(np.concatenate, zip(*each, strict=True))
            table[which], bits, arrays[which] = self._method.fit(sums, counts, drift, speeds[which], lags)
            for i, found in enumerate(bits.tolist(), which.start):
                flags.append((*flags_of(found), *remarks, *stationarity.steadiness_flags(shares[i])))
                if (found & DOUBTFUL or peaks[i]) and standings[i].coverage >= self._least:
                    place = bisect_right(firsts, i) - 1
                    if clean := self._method.recheck(_record(parts[place], i - firsts[place])):
                        table[i] = [clean.values.get(name, math.nan) for name in VALUES]
                        flags[i], arrays[i] = tuple(clean.flags), tuple(map(clean.values.get, ARRAYS))
        return Columns(VALUES, table, flags, others=dict(zip(ARRAYS, zip(*arrays, strict=True), strict=True)))

    def _choose(self, speed: float, variance: float, standing: Standing) -> tuple[list[str], Lags | None]:
        return (
            (["unknown_rate"], None)
            if "wrong_rate" in standing.flags
            else self._method.choose(speed, variance)
        )


def _record(windows: Windows, index: int) -> Floats:
    rows = windows.rows_of(index)
    return np.array([windows[channel][rows] for channel in _CHANNELS])
