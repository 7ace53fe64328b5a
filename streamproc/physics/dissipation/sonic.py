"""The dissipation rate ε from the three components of a sonic anemometer."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.dissipation.estimate import (
    COARSE_STEP,
    MIN_LAGS,
    Dissipation,
    Estimate,
    Options,
    add_epsilon,
    choose_lags,
    scale_at,
)
from streamproc.physics.dissipation.structure_fit import Fit, fit_columns
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.intervals import NORMAL_90, student_90
from streamproc.physics.series import increments, interference, moments, peak_watch, stationarity
from streamproc.physics.turbulence import kolmogorov, surface_layer
from streamproc.physics.turbulence.kolmogorov import window_weights

BLOCKS = stationarity.PARTS
"""Stretches of a window whose scatter sets the interval. Few and long, as turbulence comes in bursts."""

_SCALES = {"fitted": np.geomspace(0.5, 1e5, 62).tolist(), "none": [math.inf]}  # in steps between samples
_BEYOND = 6  # lags from the last fitted one to the one that sets the outer scale: three octaves
# D_ww / D_uu at the last fitted lag is 4/3 in an inertial range. On real sonics it is 1.2 to 1.5 at 25 m,
# 0.7 to 1 above a canopy, and 0.4 to 0.7 close to the ground, where v falls short too and only u holds.
_SMALL_EDDIES, _NEAR_GROUND = 1.1, 0.85
_MODEL_ERROR = 0.1  # of ln ε, for each unit of ln(4/3 D_uu / D_ww) at the longest lag
_PEAK_ERROR = 0.04  # of ln ε, from what is left of a peak
_MAX_ERROR = 0.75  # of ln ε: the interval then spans a factor of 15
_SLOPE_TOLERANCE = 0.2
_EVEN = 1.03  # the unevenness of the blocks' ε that steady turbulence has
_NO_HEAD = np.empty((0, 0))


class Lags(NamedTuple):
    """Indices of the first fitted lag, of the one after the last, and of the one after all that are used."""

    first: int
    stop: int
    end: int


@lru_cache(maxsize=256)
def _curves(lags: tuple[int, ...], samples: float, outer_scale: str) -> Floats:
    """The curves of u, v and w, in lengths of one step between samples, which suit every wind speed.

    The last column is the variance of a window of so many samples.
    """
    angles, scales = np.radians([0, 90, 90])[:, None, None], np.array(_SCALES[outer_scale])[:, None]
    spans, weights = window_weights(samples)
    variance = kolmogorov.point_structure(spans, angles, scales) @ weights
    return np.ascontiguousarray(np.dstack((kolmogorov.point_structure(lags, angles, scales), variance)))


class SonicMethod:
    """The estimator for one sonic and window length.

    Beyond a few path lengths and one sample, a sonic's averaging only takes a constant from D.
    """

    def __init__(
        self, options: Options, rate: float, samples: float, path: float, height: float | None
    ) -> None:
        self._options, self._rate, self._path_loss = options, rate, kolmogorov.path_loss(path)
        self._samples = samples
        self._shortest = max(options.min_separation, 4 * path)
        self._longest = max(min(options.max_separation, (height or math.inf) / 2), 4 * self._shortest)
        self.longest_lag = min(max(self._longest / options.calm * rate, 64), samples / BLOCKS)
        self._lags = increments.log_lags(self.longest_lag)
        self._lag_list: list[int] = self._lags.tolist()
        self._lag_axis = self._lags.astype(np.float64)

    def choose(self, speed: float, variance: float) -> tuple[list[str], Lags | None]:
        """Flags for a window with this mean speed and variance of u, and its lags if it can be fitted."""
        flags, frozen = self._options.frozen_flags(speed, math.sqrt(abs(variance)))
        if not frozen:
            return flags, None
        step = speed / self._rate
        shortest = max(self._shortest / step, 2)
        chosen = choose_lags(self._lag_list, shortest, max(self._longest / step, 4 * shortest))
        if chosen is None:
            return [*flags, "no_inertial_range"], None
        return flags, Lags(*chosen, min(chosen[1] + _BEYOND, len(self._lag_list)))

    def fit(
        self, sums: Floats, counts: Floats, drift: Floats, speeds: list[float], lags: Lags, error: float = 0.0
    ) -> list[tuple[Estimate, bool]]:
        """For windows from `increments.gather`: each estimate, and whether to pass it to `recheck`.

        `error` is a further standard error of ln ε.
        """
        first, stop, end = lags
        totals = np.abs(sums.sum(axis=2)) + 1e-30
        upward = (totals[:, 2] / totals[:, 0]).tolist()
        short = max(bisect_right(self._lag_list, 4 * self._lag_list[first], hi=stop), first + MIN_LAGS)
        columns, shares = [], []
        for ratios in upward:
            # A wrong gain lowers w alike at all lags. The ground lowers it more at the long ones.
            ratio = ratios[stop - 1] if ratios[first] > 1.1 * ratios[end - 1] else math.inf
            small = ratio < _SMALL_EDDIES
            columns.append((first, short, min(short + 1, end - 1)) if small else (first, stop, end - 1))
            shares.append((1.0, 0.0, 0.0) if ratio < _NEAR_GROUND else (0.5, 0.5, 0.0))
        curves = _curves(tuple(self._lag_list[:end]), self._samples, self._options.outer_scale)
        speed = np.array(speeds)[:, None]
        fits = fit_columns(
            curves, sums, counts, drift / speed, self._lag_axis, np.array(columns), np.array(shares)
        )
        found, variances = [], curves[0, :, -1].tolist()
        for fit, own, (_, last, tie), share, ratios in zip(
            fits, speeds, columns, shares, upward, strict=True
        ):
            model_error = math.hypot(error, _MODEL_ERROR * math.log(0.75 * ratios[min(tie, last + 3)]))
            estimate = self._judge(fit, slice(first, last), own / self._rate, model_error, share[1] == 0)
            if "epsilon" in estimate.values and len(variances) > 1:
                self._add_outer_scale(estimate, fit, variances, own / self._rate)
            found.append((estimate, _may_be_disturbed(fit, first, tie, estimate)))
        return found

    def estimate(self, record: Floats) -> Estimate:
        """From the samples [component, row] of a window, read-only."""
        estimate, doubtful = self._from_samples(record)
        bands = peak_watch.summarize_bands(
            record[0], record[1], stationarity.even_edges(record.shape[1], BLOCKS)
        )
        return (
            self.recheck(record, estimate)
            if doubtful or peak_watch.show_peaks(bands, BLOCKS)[0]
            else estimate
        )

    def recheck(self, record: Floats, estimate: Estimate) -> Estimate:
        """The estimate without bursts of noise and narrow peaks, if the samples hold any."""
        cleaned = interference.clean(record)
        if not cleaned.flags:
            return estimate
        flags, values = self._from_samples(cleaned.record, _PEAK_ERROR if cleaned.peak > 0 else 0.0)[0]
        return Estimate(flags + cleaned.flags, values | {"vibration_frequency": cleaned.peak * self._rate})

    def _from_samples(self, record: Floats, error: float = 0.0) -> tuple[Estimate, bool]:
        edges = stationarity.even_edges(record.shape[1], BLOCKS)
        blocks = increments.summarize_cells(tuple(record), edges, self._lags)
        _, means, covariances = moments.merge_ranges(blocks, 0, 3, moments.even_bounds(1, BLOCKS))
        (axes,), (turned,) = surface_layer.in_mean_winds(means, covariances)
        speed = math.hypot(*means[0].tolist())
        flags, lags = self.choose(speed, turned.item(0))
        if lags is None:
            return Estimate(flags, {}), False
        sums, counts, drift = increments.gather(blocks, _NO_HEAD, means[0], axes, lags.end, BLOCKS)
        ((estimate, doubtful),) = self.fit(sums[None], counts[None], drift[None], [speed], lags, error)
        share = stationarity.variance_shares(blocks, 0, 3, moments.even_bounds(1, BLOCKS)).item(0)
        estimate.flags.extend(flags + stationarity.steadiness_flags(share))
        return estimate, doubtful

    def _judge(self, fit: Fit, fitted: slice, step: float, model_error: float, near_ground: bool) -> Estimate:
        alpha = self._options.alpha
        scales = _SCALES[self._options.outer_scale]
        measured = fit.measured[fitted]
        separation, flags = step * self._lag_axis[fitted], list[str]()
        estimate = Estimate(flags, {"separation": separation, "structure_function": measured})
        shortest, outer_scale = separation.item(0), step * scale_at(scales, fit.nodes[0])
        if fit.blocks >= 3 and not (fit.error < _MAX_ERROR and fit.level > 0 and fit.levels[0] > 0):
            flat = measured[0] > 0.5 * measured[-1] and shortest < COARSE_STEP
            flags.append("noise" if flat else "no_inertial_range")
        elif fit.blocks < 3 or outer_scale <= shortest:
            flags.append("no_inertial_range")
        if flags:
            return estimate
        if (off := abs(fit.slope - fit.model_slope)) > _SLOPE_TOLERANCE and not off <= 3 * fit.slope_error:
            flags.append("slope")
        unit = max(fit.unevenness / _EVEN, 1.0) / step / alpha**1.5
        u, v, w = (level**1.5 * unit if level > 0 else 0.0 for level in fit.levels)
        if near_ground:
            flags.append("near_ground")
        if _disagree(u, v, w, near_ground):
            flags.append("components_disagree")
        reach = math.hypot(student_90(int(fit.blocks) - 1) * fit.error, NORMAL_90 * model_error)
        add_epsilon(estimate, fit.level**1.5 * unit, reach)
        noise = sum(fit.constants) / 3 + fit.level * self._path_loss / step ** (2 / 3)
        estimate.values.update(
            epsilon_u=u,
            epsilon_v=v,
            epsilon_w=w,
            slope=fit.slope if fit.slope_error < 0.5 else math.nan,
            slope_model=fit.model_slope,
            noise_std=0.0 if noise < 0 else math.sqrt(noise / 2),
            structure_function_fit=fit.fitted[fitted],
        )
        return estimate

    def _add_outer_scale(self, estimate: Estimate, fit: Fit, variances: list[float], step: float) -> None:
        """The scale that explains the variance of u. In steady wind it scatters less than the fit's."""
        variance = (fit.measured.item(-1) - fit.constants[0] / 2) / fit.levels[0]
        above = min(max(bisect_right(variances, variance), 1), len(variances) - 1)
        part = max((variance - variances[above - 1]) / (variances[above] - variances[above - 1]), 0.0)
        estimate.values["outer_scale"] = step * scale_at(_SCALES["fitted"], above - 1 + part)
        if part >= 1:
            estimate.flags.append("outer_scale_unresolved")


def _disagree(u: float, v: float, w: float, near_ground: bool) -> bool:
    """Whether the components' ε differ by more than on sound sonics, which lose w first and then v."""
    if near_ground:
        return not (u / 3 < v < 1.7 * u and u / 8 < w < 1.7 * u)
    return max(u, v) > 1.7 * min(u, v) or not 1 / 2 < 2 * w / (u + v) < 1.7


def _may_be_disturbed(fit: Fit, first: int, tie: int, estimate: Estimate) -> bool:
    """Whether the fit shows signs of noise or of slow swaying. A search costs far more than the fit."""
    return (
        "epsilon" not in estimate.values
        or "components_disagree" in estimate.flags
        or fit.measured.item(tie) > 1.15 * fit.fitted.item(tie)
        or max(fit.constants) > 0.3 * fit.measured.item(first)
        or not abs(fit.slope - fit.model_slope) < max(0.15, 2.5 * fit.slope_error)
    )


def dissipation_rate(
    u: ArrayLike, v: ArrayLike, w: ArrayLike, rate: float, *, path_length: float = 0.0
) -> Dissipation:
    """Estimate the dissipation rate of turbulent kinetic energy from a sonic record.

    The structure function between 0.5 and 4 m is fitted with Kolmogorov's ⅔ law, an outer scale and white
    noise. Bursts of noise and narrow spectral peaks are taken out first. Ten minutes make a good record.

    Parameters
    ----------
    u, v, w
        Wind components in the instrument's own axes, in m/s. NaN marks a missing sample.
    rate
        Samples per second.
    path_length
        Distance between the transducers, in m.

    Returns
    -------
    Dissipation
        ``epsilon`` in m²/s³, the 90 % bounds ``low`` and ``high``, and ``flags``. In calm air ``epsilon`` is
        NaN.

    Raises
    ------
    ValueError
        If the arrays are not equally long series of speeds in m/s, or a number is out of its range.

    Examples
    --------
    Ten minutes of synthetic wind with ε = 0.01 m²/s³:

    >>> from streamproc_simulators import Simulation
    >>> sonic = {"kind": "sonic", "rate": 20}
    >>> scenario = {"duration": 600, "turbulence": {"epsilon": 0.01}, "assets": {"S1": sonic}}
    >>> wind = next(Simulation(scenario).batches(600)).columns
    >>> result = dissipation_rate(wind["u"], wind["v"], wind["w"], rate=20)
    >>> result.low < 0.01 < result.high
    True

    References
    ----------
    Kristensen, Kirkegaard and Mikkelsen (2011), Risø-R-1762, section 2.
    """
    record = arrays.frozen(np.array(arrays.as_velocities(u=u, v=v, w=w)))
    path = arrays.as_number("path_length", path_length, 0, 1, "m")
    method = SonicMethod(Options(), arrays.as_rate(rate), record.shape[1], path, None)
    return Dissipation.of(method.estimate(record))
