"""ε from the three components of a sonic anemometer."""

import math
from bisect import bisect_right
from itertools import accumulate, groupby

import numpy as np

from streamproc.physics.dissipation.estimate import Estimate
from streamproc.physics.dissipation.sonic import BLOCKS, Lags, SonicMethod
from streamproc.physics.series import moments, peak_watch, stationarity
from streamproc.physics.turbulence import surface_layer
from streamproc.plugin import Block, Floats, Reading, Sonic, Standing, Window, Windows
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
        rolling, readings = self._rolling, list[Reading]()
        blocks, means, covariances = rolling.blocks(windows)
        axes, turned = surface_layer.in_mean_winds(means, covariances)
        speeds = [math.hypot(*mean) for mean in means.tolist()]
        shares = stationarity.variance_shares(blocks, 0, 3, moments.even_bounds(len(windows), BLOCKS))[
            :, 0
        ].tolist()
        peaks = peak_watch.show_peaks(blocks, BLOCKS).tolist()
        standings = windows.standing(*_CHANNELS)
        choices = map(self._choose, speeds, turned[:, 0, 0].tolist(), standings)
        parts = windows.by_asset if isinstance(windows, Block) else [windows]
        firsts = [0, *accumulate(map(len, parts))]
        # The lags change only as the wind does, so most windows are fitted together.
        for (flags, lags), alike in groupby(choices):
            which = slice(len(readings), len(readings) + len(list(alike)))
            if lags is None:
                readings += [Reading(flags=flags)] * (which.stop - which.start)
                continue
            each = []
            for place in range(bisect_right(firsts, which.start) - 1, bisect_right(firsts, which.stop - 1)):
                first, part = firsts[place], parts[place]
                own = slice(max(which.start - first, 0), min(which.stop - first, len(part)))
                each.append(
                    rolling.gather(part, own, blocks[BLOCKS * first :], means[first:], axes[first:], lags.end)
                )
            gathered = each[0] if len(each) == 1 else tuple(map(np.concatenate, zip(*each, strict=True)))
            for i, (estimate, doubtful) in enumerate(
                self._method.fit(gathered[0], gathered[1], gathered[2], speeds[which], lags), which.start
            ):
                estimate.flags.extend(flags + stationarity.steadiness_flags(shares[i]))
                if (doubtful or peaks[i]) and standings[i].coverage >= self._least:
                    place = bisect_right(firsts, i) - 1
                    estimate = self._method.recheck(_record(parts[place], i - firsts[place]), estimate)
                readings.append(_reading(estimate))
        return readings

    def _choose(self, speed: float, variance: float, standing: Standing) -> tuple[list[str], Lags | None]:
        return (
            (["unknown_rate"], None)
            if "wrong_rate" in standing.flags
            else self._method.choose(speed, variance)
        )


def _record(windows: Windows, index: int) -> Floats:
    rows = windows.rows_of(index)
    return np.array([windows[channel][rows] for channel in _CHANNELS])


def _reading(estimate: Estimate) -> Reading:
    reading = Reading(flags=estimate.flags)
    reading.values = estimate.values  # cheaper than as many keyword arguments
    return reading
