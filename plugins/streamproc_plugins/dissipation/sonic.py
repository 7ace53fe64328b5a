"""ε from the three components of a sonic anemometer."""

import math
from functools import lru_cache

import numpy as np

from streamproc.physics import increments, kolmogorov, moments, surface_layer
from streamproc.physics.structure_fit import fit_structure, window_weights
from streamproc.plugin import Floats, Reading, Sonic, Window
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

    def summarize(self, pane: Window) -> Floats:
        """Moments and increment products in the instrument's axes."""
        return self._rolling.summarize(pane)

    def process(self, window: Window) -> Reading:
        """The window's reading."""
        standing = window.standing(*_CHANNELS)
        if "wrong_rate" in standing.flags:
            return Reading(flags=["unknown_rate"])
        rolling, settings = self._rolling, self._settings
        cells = rolling.cells(window.summaries)
        _, mean, covariance = moments.merge(cells, 0, 3)
        axes, speed = surface_layer.double_rotation(mean), math.hypot(*mean.tolist())
        sigma = math.sqrt(abs(surface_layer.rotate_covariance(covariance, axes).item(0)))
        flags, frozen = taylor_flags(speed, sigma, settings)
        if not frozen:
            return Reading(flags=flags)
        step = speed / self._rate
        shortest = max(self._shortest / step, 2)
        chosen = choose_lags(rolling.lags, shortest, max(self._longest / step, 4 * shortest))
        if chosen is None:
            return Reading(flags=[*flags, "no_inertial_range"])
        first, stop = chosen
        sums, counts, drift = increments.gather(cells, rolling.head(window, stop), mean, axes, stop, BLOCKS)
        curves = _curves(tuple(rolling.lags[:stop]), self._samples, settings.outer_scale)
        fit = fit_structure(curves, sums, counts, drift / speed, rolling.lag_axis, first, _SHARES)
        separation, scales = step * rolling.lag_axis[:stop], _SCALES[settings.outer_scale]
        remarks, values = judge(fit, first, separation, step, scales, settings.alpha)
        if "epsilon" in values:
            each = [(level / settings.alpha) ** 1.5 / step for level in fit.levels]
            if max(each) > _DISAGREEMENT * min(each):
                flags.append("components_disagree")
                if each[0] / 1.3 > each[1] > each[2]:  # near the ground only u keeps its inertial range
                    ratio = each[0] / values["epsilon"]
                    values.update(
                        {key: ratio * values[key] for key in ("epsilon", "epsilon_low", "epsilon_high")}
                    )
            noise = sum(fit.constants) / 3 + fit.level * kolmogorov.path_loss(self._path / step)
            values["epsilon_u"], values["epsilon_v"], values["epsilon_w"] = each
            values["noise_std"] = math.sqrt(max(noise, 0.0) / 2)
        return Reading(flags=flags + remarks, **values)
