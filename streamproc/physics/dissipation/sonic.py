"""The dissipation rate ε from the three components of a sonic anemometer."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats, Ints
from streamproc.physics.dissipation import sonic_verdict
from streamproc.physics.dissipation.estimate import MIN_LAGS, Dissipation, Estimate, Options, choose_lags
from streamproc.physics.dissipation.structure_fit import fit_columns
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.intervals import student_90
from streamproc.physics.series import increments, interference, moments, peak_watch, stationarity
from streamproc.physics.turbulence import kolmogorov, surface_layer
from streamproc.physics.turbulence.kolmogorov import window_weights

BLOCKS = stationarity.PARTS
"""Stretches of a window whose scatter sets the interval. Few and long, as turbulence comes in bursts."""
ARRAYS = "separation", "structure_function", "structure_function_fit"

_SCALES = {"fitted": np.geomspace(0.5, 1e5, 62).tolist(), "none": [math.inf]}  # in steps between samples
_BEYOND = 6  # lags from the last fitted one to the one that sets the outer scale: three octaves
# D_ww / D_uu at the last fitted lag is 4/3 in an inertial range. On real sonics it is 1.2 to 1.5 at 25 m,
# 0.7 to 1 above a canopy, and 0.4 to 0.7 close to the ground, where v falls short too and only u holds.
_SMALL_EDDIES, _NEAR_GROUND = 1.1, 0.85
_MODEL_ERROR = 0.1  # of ln ε, for each unit of ln(4/3 D_uu / D_ww) at the longest lag
_PEAK_ERROR = 0.04  # of ln ε, from what is left of a peak
_NO_HEAD = np.empty((0, 0))


class Lags(NamedTuple):
    """Indices of the first fitted lag, of the one after the last, and of the one after all that are used."""

    first: int
    stop: int
    end: int


class Estimates(NamedTuple):
    """Of each window: a line of `sonic_verdict.VALUES`, its bits, and its `ARRAYS` or None."""

    values: Floats
    bits: Ints
    arrays: list[tuple[Floats | None, ...]]

    def estimate(self, index: int) -> Estimate:
        """One window's."""
        numbers = zip(sonic_verdict.VALUES, self.values[index].tolist(), strict=True)
        holds = self.arrays[index][-1] is not None
        values = {name: x for name, x in numbers if x == x or (holds and name == "slope")}
        values |= {name: x for name, x in zip(ARRAYS, self.arrays[index], strict=True) if x is not None}
        return Estimate([*flags_of(self.bits.item(index))], values)


@lru_cache(maxsize=256)
def flags_of(bits: int) -> tuple[str, ...]:
    """The flags among a window's bits."""
    return tuple(name for bit, name in enumerate(sonic_verdict.FLAGS) if bits >> bit & 1)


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
        self._options, self._rate, self._samples = options, rate, samples
        self._shortest = max(options.min_separation, 4 * path)
        self._longest = max(min(options.max_separation, (height or math.inf) / 2), 4 * self._shortest)
        self.longest_lag = min(max(self._longest / options.calm * rate, 64), samples / BLOCKS)
        self._lags = increments.log_lags(self.longest_lag)
        self._lag_list: list[int] = self._lags.tolist()
        self._lag_axis, scales = self._lags.astype(np.float64), np.array(_SCALES[options.outer_scale])
        students = np.array([student_90(max(blocks - 1, 1)) for blocks in range(BLOCKS + 1)])
        about = float(options.alpha), float(kolmogorov.path_loss(path))
        self._setting = sonic_verdict.Setting(*about, self._lag_axis, scales, students)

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
    ) -> Estimates:
        """For windows from `increments.gather`. `error` is a further standard error of ln ε."""
        (first, stop, end), count = lags, len(speeds)
        totals = np.abs(sums.sum(axis=2)) + 1e-30
        short = max(bisect_right(self._lag_list, 4 * self._lag_list[first], hi=stop), first + MIN_LAGS)
        columns, shares, errors = [], [], []
        for ratios in (totals[:, 2] / totals[:, 0]).tolist():
            # A wrong gain lowers w alike at all lags. The ground lowers it more at the long ones.
            ratio = ratios[stop - 1] if ratios[first] > 1.1 * ratios[end - 1] else math.inf
            last, tie = (short, min(short + 1, end - 1)) if ratio < _SMALL_EDDIES else (stop, end - 1)
            columns.append((first, last, tie))
            shares.append((1.0, 0.0, 0.0) if ratio < _NEAR_GROUND else (0.5, 0.5, 0.0))
            errors.append(math.hypot(error, _MODEL_ERROR * math.log(0.75 * ratios[min(tie, last + 3)])))
        curves = _curves(tuple(self._lag_list[:end]), self._samples, self._options.outer_scale)
        speed, chosen = np.array(speeds), (np.array(columns), np.array(shares))
        fits = fit_columns(curves, sums, counts, drift / speed[:, None], self._lag_axis, *chosen)
        values, bits = np.full((count, len(sonic_verdict.VALUES)), np.nan), np.empty(count, np.int64)
        steps, variances = speed / self._rate, curves[0, :, -1].copy()
        sonic_verdict.judge(self._setting, fits, variances, *chosen, steps, np.array(errors), values, bits)
        lines = (
            (steps[:, None] * self._lag_axis[first:end]),
            fits.lines[:, 0, first:],
            fits.lines[:, 1, first:],
        )
        found: list[tuple[Floats | None, ...]] = []
        for separation, measured, fitted, (_, last, _), holds in zip(
            *lines, columns, (values[:, 3] >= 0).tolist(), strict=True
        ):
            own = slice(last - first)
            found.append((separation[own], measured[own], fitted[own] if holds else None))
        return Estimates(values, bits, found)

    def estimate(self, record: Floats) -> Estimate:
        """From the samples [component, row] of a window, read-only."""
        estimate, doubtful = self._from_samples(record)
        bands = peak_watch.summarize_bands(
            record[0], record[1], stationarity.even_edges(record.shape[1], BLOCKS)
        )
        is_doubted = doubtful or peak_watch.show_peaks(bands, BLOCKS)[0]
        return (self.recheck(record) if is_doubted else None) or estimate

    def recheck(self, record: Floats) -> Estimate | None:
        """The estimate without bursts of noise and narrow peaks; None if the samples hold none."""
        cleaned = interference.clean(record)
        if not cleaned.flags:
            return None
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
        found = self.fit(sums[None], counts[None], drift[None], [speed], lags, error)
        estimate, doubtful = found.estimate(0), bool(found.bits.item() & sonic_verdict.DOUBTFUL)
        share = stationarity.variance_shares(blocks, 0, 3, moments.even_bounds(1, BLOCKS)).item(0)
        estimate.flags.extend(flags + stationarity.steadiness_flags(share))
        return estimate, doubtful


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
