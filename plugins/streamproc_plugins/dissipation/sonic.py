"""ε from the three components of a sonic anemometer."""

import math
from functools import lru_cache
from itertools import groupby

import numpy as np

from streamproc.physics import kolmogorov, surface_layer
from streamproc.physics.structure_fit import Fit, fit_structures, window_weights
from streamproc.plugin import Floats, Reading, Sonic, Standing, Window, Windows
from streamproc_plugins.dissipation.rolling import BLOCKS, Rolling
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.dissipation.verdict import choose_lags, judge, taylor_flags

_CHANNELS = ("u", "v", "w")
# Shear and the ground take isotropy from w first, so it serves only as a check.
_SHARES = np.array([0.5, 0.5, 0.0])
_SCALES = {"fitted": np.geomspace(0.5, 1e5, 62).tolist(), "none": [math.inf]}  # in steps between samples
_DISAGREEMENT = 1.5


@lru_cache(maxsize=256)
def _curves(lags: tuple[int, ...], samples: float, outer_scale: str) -> Floats:
    """The curves of u, v and w, in lengths of one step between samples, which suit every wind speed."""
    angles, scales = np.radians([0, 90, 90])[:, None, None], np.array(_SCALES[outer_scale])[:, None]
    spans, weights = window_weights(samples)
    variance = kolmogorov.point_structure(spans, angles, scales) @ weights
    return np.ascontiguousarray(np.dstack((kolmogorov.point_structure(lags, angles, scales), variance)))


class SonicEstimator:
    """Beyond a few path lengths and one sample, a sonic's averaging only takes a constant from D."""

    def __init__(self, settings: DissipationSettings, sonic: Sonic) -> None:
        self._settings, self._rate, self._path = settings, sonic.rate, sonic.path_length or 0.0
        self._shortest = max(settings.min_separation, 4 * self._path)
        self._longest = max(min(settings.max_separation, (sonic.height or math.inf) / 2), 4 * self._shortest)
        self._samples = settings.window * sonic.rate
        longest_lag = min(max(self._longest / settings.calm * sonic.rate, 8), self._samples / BLOCKS)
        self._rolling = Rolling(settings, _CHANNELS, longest_lag)
        self._path_loss = kolmogorov.path_loss(self._path)
        self._scales = _SCALES[settings.outer_scale]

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

    def process_many(self, windows: Windows) -> list[Reading]:
        """Each window's reading."""
        rolling, readings = self._rolling, list[Reading]()
        blocks, means, covariances = rolling.blocks(windows)
        axes, turned = surface_layer.in_mean_winds(means, covariances)
        speeds = [math.hypot(*mean) for mean in means.tolist()]
        choices = map(self._choose, speeds, turned[:, 0, 0].tolist(), windows.standing(*_CHANNELS))
        # The lags change only as the wind does, so most windows are fitted together.
        for (flags, chosen), alike in groupby(choices):
            which = slice(len(readings), len(readings) + len(list(alike)))
            if chosen is None:
                readings += [Reading(flags=flags)] * (which.stop - which.start)
                continue
            (first, stop), speed = chosen, np.array(speeds[which])[:, None]
            sums, counts, drift = rolling.gather(windows, which, blocks, means, axes, stop)
            curves = _curves(tuple(rolling.lags[:stop]), self._samples, self._settings.outer_scale)
            fits = fit_structures(curves, sums, counts, drift / speed, rolling.lag_axis, first, _SHARES)
            separations = speed / self._rate * rolling.lag_axis[:stop]
            for fit, separation, own in zip(fits, separations, speeds[which], strict=True):
                readings.append(self._reading(fit, first, separation, own / self._rate, flags))
        return readings

    def _choose(
        self, speed: float, variance: float, standing: Standing
    ) -> tuple[list[str], tuple[int, int] | None]:
        """Flags, and the range of lags to fit if there is one."""
        if "wrong_rate" in standing.flags:
            return ["unknown_rate"], None
        flags, frozen = taylor_flags(speed, math.sqrt(abs(variance)), self._settings)
        if not frozen:
            return flags, None
        step = speed / self._rate
        shortest = max(self._shortest / step, 2)
        chosen = choose_lags(self._rolling.lags, shortest, max(self._longest / step, 4 * shortest))
        return flags if chosen else [*flags, "no_inertial_range"], chosen

    def _reading(self, fit: Fit, first: int, separation: Floats, step: float, flags: list[str]) -> Reading:
        alpha = self._settings.alpha
        remarks, values = judge(fit, first, separation, step, self._scales, alpha)
        if "epsilon" in values:
            u, v, w = fit.levels
            u, v, w = (u / alpha) ** 1.5 / step, (v / alpha) ** 1.5 / step, (w / alpha) ** 1.5 / step
            least, _, most = sorted((u, v, w))
            if most > _DISAGREEMENT * least:
                remarks.append("components_disagree")
                if u / 1.3 > v > w:  # near the ground only u keeps its inertial range
                    ratio = u / values["epsilon"]
                    for key in ("epsilon", "epsilon_low", "epsilon_high"):
                        values[key] *= ratio
            noise = sum(fit.constants) / 3 + fit.level * self._path_loss / step ** (2 / 3)
            values["epsilon_u"], values["epsilon_v"], values["epsilon_w"] = u, v, w
            values["noise_std"] = 0.0 if noise < 0 else math.sqrt(noise / 2)
        reading = Reading(flags=flags + remarks)
        reading.values = values  # cheaper than as many keyword arguments
        return reading
