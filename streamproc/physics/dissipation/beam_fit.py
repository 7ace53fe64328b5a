"""The fit of a lidar's structure function: D = α ε^⅔ g(r; probe, L, Γ) + constant.

Behind a probe the ⅔ law is never seen, so the level and the outer scale L must both come from the shape of D.
The errors of D at neighbouring lags are nearly the same, so the fit is by generalised least squares. Its
covariance holds the sampling error of the fitted model, and the ways in which real wind departs from that
model. The fit then leans on the lags that those departures leave alone.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.dissipation import beam_errors
from streamproc.physics.dissipation.beam_errors import FittedLags
from streamproc.physics.dissipation.estimate import COARSE_STEP, Estimate, interval_of, scale_at
from streamproc.physics.lidar.shear_tables import GAMMAS
from streamproc.physics.numerics import scale_fit
from streamproc.physics.numerics.intervals import NORMAL_90, student_90

BLOCKS = 12
"""Stretches of a window whose scatter shows how intermittent the turbulence was."""
USUAL_SHEAR = np.log([0.45, 0.1, 0.2, 0.25])
"""ln of the probability of each of `GAMMAS`, where nothing is known of the shear."""

# The errors of ln ε for each unit of turbulence intensity, and of the probe's length over the outer scale.
_TAYLOR_ERROR, _LONG_PROBE_ERROR = 0.35, 0.05
_LINGERING = 0.35  # bursts of turbulence last about an outer scale, and so tie short blocks together
_POOR_FIT = 10.0


class BeamData(NamedTuple):
    """A measured structure function, for the leading lags of the model."""

    sums: Floats
    """[block, lag] of the squared increments."""
    counts: Floats
    samples: float
    """How many valid samples there were, or their worth where they repeat the same eddies."""
    gaps: Floats
    """For each lag, the share of the valid samples whose partner is missing."""
    intensity: float = 0.0
    """The speed of the eddies at the longest lag over the speed at which they pass the beam."""
    peak: tuple[float, float] = (math.nan, 0.0)
    """The frequency in cycles per sample and the variance of a narrow peak that was taken out."""
    drift: float = 0.0
    """The mean squared change of the mean radial velocity from one sample to the next."""
    overlap: float = 1.0
    """Widens the sampling error where the blocks share their eddies."""
    block_length: float = math.inf
    """The probe lengths of air in a block. An outer scale that comes near it widens that error too."""


class BeamModel(NamedTuple):
    """What a lidar should measure. Lengths are in probe lengths."""

    curves: Floats
    """[scale, lag] of isotropic turbulence. They may go on beyond the measured lags."""
    fitted: FittedLags
    separations: Floats
    """Of the measured lags."""
    scales: Floats
    ratios: Floats
    """[Γ, scale, measured lag] by which shear changes the curves. Isotropic turbulence has only Γ = 0."""
    swaying: Floats
    """[scale, lag]: the change of the curves when the wind sways about its mean direction."""
    by_stretch: Floats = np.empty((0, 0, 0))
    """[stretch of the window, scale, lag] where the mean wind changed. `curves` is their mean."""


class Search(NamedTuple):
    """The best outer scale for each Γ. There is none if D does not grow, or if too few blocks have data."""

    found: Floats
    """From `scale_fit.best_scales`; empty if there is none."""
    blocks: int
    measured: Floats
    pairs: Floats
    errors: Floats
    """The covariances of D at the fitted lags: from sampling, and from the model's errors."""
    white: Floats
    spectrum: Floats


class BeamFit(NamedTuple):
    """A fitted model, or one without `blocks`. Levels are α ε^⅔ in the units of the curves."""

    blocks: int
    level: float
    sampling_variance: float
    """Of ln ε, as is the next."""
    model_variance: float
    gamma: float
    isotropic_level: float
    node: float
    """The fractional index of the isotropic fit's outer scale."""
    misfit: float
    """The sum of squares for each degree of freedom: about 1 or less if the model holds."""
    noise: float
    """The variance of white noise, by the first lag, which has the least turbulence."""
    lines: Floats
    """D as measured, and as fitted."""
    spectrum: Floats
    """The model's spectrum with that noise, roughly: a row of cycles per sample, and one of power."""

    @property
    def reach(self) -> float:
        """How far the 90 % interval of ln ε reaches to each side."""
        chance = student_90(self.blocks - 1) ** 2 * self.sampling_variance
        return math.sqrt((chance + NORMAL_90**2 * self.model_variance) * max(self.misfit / 2, 1.0))


def fit_beam(model: BeamModel, data: BeamData, shear_odds: Callable[[Floats], Floats]) -> BeamFit:
    """`shear_odds` is ln of the probability of each Γ by other measurements, given its best node."""
    search = search_scales(model, data)
    is_sheared = search.found.shape[1] > 1
    return weigh_shear(model, data, search, shear_odds(search.found[1]) if is_sheared else np.zeros(1))


@kernel
def search_scales(model: BeamModel, data: BeamData) -> Search:
    """The first half of `fit_beam`."""
    curves, fitted, first, stop = model.curves, model.fitted, model.fitted.first, len(model.separations)
    measured, pairs, errors = np.zeros(stop), np.zeros(stop), np.zeros((2, stop - first, stop - first))
    blocks, white = _pool(data.sums, data.counts, first, measured, pairs), scale_fit.steps(stop - first)
    for i in range(stop - first - 1):
        white[i, i], white[i + 1, i] = -1 / measured[first + i + 1], 1 / measured[first + i + 1]
    rough, none = scale_fit.best_scales(curves, model.ratios[:1], measured, white), np.empty((3, 0))
    if blocks < 3 or not rough[0, 0] > 0:
        return Search(none, blocks, measured, pairs, errors, white, none)
    node, curve, sway = round(rough[1, 0]), np.empty(curves.shape[1]), np.empty(curves.shape[1])
    for lag in range(len(curve)):
        curve[lag], sway[lag] = rough[0, 0] * curves[node, lag], rough[0, 0] * model.swaying[node, lag]
    noise, whole = max(measured[0] - curve[0], 0.0) / 2, np.zeros((stop - first, stop - first))
    spectrum = beam_errors.add_sampling(errors[0], fitted, curve, noise, data.samples, data.gaps)
    if len(model.scales) > 1:
        beam_errors.add_model(
            errors[1], fitted, curve, model.separations, model.scales[node], data.drift, sway
        )
        if data.peak[0] > 0:
            beam_errors.add_peak(errors[1], fitted.lags, *data.peak)
    for i in range(len(whole)):
        for j in range(len(whole)):  # the published methods have no outer scale, and weigh all lags alike
            alike = (i == j) * measured[first + i] * measured[first + i]
            whole[i, j] = errors[0, i, j] + errors[1, i, j] if len(model.scales) > 1 else alike
    white = scale_fit.whitening(whole)
    found = scale_fit.best_scales(curves, model.ratios, measured, white)
    for g in range(len(model.ratios)):
        if not found[0, g] > 0:
            return Search(none, blocks, measured, pairs, errors, white, none)
    return Search(found, blocks, measured, pairs, errors, white, spectrum)


@kernel
def weigh_shear(model: BeamModel, data: BeamData, search: Search, priors: Floats) -> BeamFit:
    """The second half of `fit_beam`, with the shear's odds."""
    found, blocks, measured, _, errors, white, spectrum = search
    lines, nan = np.empty((2, len(measured))), math.nan
    for lag in range(len(measured)):
        lines[0, lag] = measured[lag]
    if not found.size:
        return BeamFit(0, nan, nan, nan, nan, nan, nan, nan, nan, lines, spectrum)
    best, outer_scale = _likeliest(found, priors, 1.0), scale_at(model.scales, found[1, 0])
    likeliest = model.curves, model.ratios[best], found[0, best], found[1, best]
    influence = scale_fit.influence(*likeliest, model.scales, white)
    by_chance, by_model = _propagate(errors[0], influence), _propagate(errors[1], influence)
    overlap = data.overlap + _LINGERING * min(min(outer_scale, 1e6) / data.block_length, 0.5)
    by_blocks = overlap * overlap * _block_shifts(model, data, search, influence) * blocks / (blocks - 1)
    scatter = max(by_blocks / by_chance, 1.0)  # intermittency makes all sampling errors this much larger
    log_level, by_shear, gamma = _over_shear(found, priors, scatter)
    misfit = found[2, best] / scatter / max(len(white) - 3, 1)
    taylor, long_probe = _TAYLOR_ERROR * data.intensity, _LONG_PROBE_ERROR * min(1 / outer_scale, 4.0)
    variances = (
        2.25 * max(by_blocks, (by_chance + 2 * by_blocks) / 3),
        2.25 * (by_model + by_shear) + taylor * taylor + long_probe * long_probe,
    )
    noise = _draw(*likeliest, measured, model.fitted.first, lines[1])
    return BeamFit(
        blocks,
        math.exp(log_level),
        *variances,
        gamma,
        found[0, 0],
        found[1, 0],
        misfit,
        noise,
        lines,
        spectrum,
    )


@kernel_part
def _pool(sums: Floats, counts: Floats, first: int, measured: Floats, pairs: Floats) -> int:
    """Fill zeros with D and its pairs. Returns how many blocks have data; 0 unless all D is positive."""
    blocks = 0
    for block in range(len(sums)):
        blocks += counts[block, first] != 0
        for lag in range(len(pairs)):
            measured[lag] += sums[block, lag]
            pairs[lag] += counts[block, lag]
    for lag in range(len(pairs)):
        measured[lag] /= pairs[lag]
        blocks *= pairs[lag] > 0 and measured[lag] > 0
    return blocks


@kernel_part
def _likeliest(found: Floats, priors: Floats, scatter: float) -> int:
    """The index of the likeliest Γ, from what `scale_fit.best_scales` has `found`."""
    best = 0
    for g in range(len(priors)):
        if priors[g] - found[2, g] / (2 * scatter) > priors[best] - found[2, best] / (2 * scatter):
            best = g
    return best


@kernel_part
def _over_shear(found: Floats, priors: Floats, scatter: float) -> tuple[float, float, float]:
    """The mean and the variance of ln of the level, and the mean Γ, with each Γ weighed by its odds."""
    best = _likeliest(found, priors, scatter)
    most, origin = priors[best] - found[2, best] / (2 * scatter), math.log(found[0, best])
    total = mean = square = gamma = 0.0
    for g in range(len(priors)):
        weight, log = math.exp(priors[g] - found[2, g] / (2 * scatter) - most), math.log(found[0, g]) - origin
        total, gamma = total + weight, gamma + weight * GAMMAS[g]
        mean, square = mean + weight * log, square + weight * log * log
    return origin + mean / total, square / total - (mean / total) * (mean / total), gamma / total


@kernel_part
def _propagate(errors: Floats, influence: Floats) -> float:
    """The variance of ln of the level from one kind of error."""
    variance = 0.0
    for i in range(len(influence)):
        row = 0.0
        for j in range(len(influence)):
            row += errors[i, j] * influence[j]
        variance += row * influence[i]
    return variance


@kernel_part
def _block_shifts(model: BeamModel, data: BeamData, search: Search, influence: Floats) -> float:
    """The sum of the squares by which the blocks move ln of the level.

    A block should show the measured D, plus the change of the curves if the mean wind changed.
    """
    sums, counts, pairs, stretches, squares = data.sums, data.counts, search.pairs, model.by_stretch, 0.0
    first, level, node = model.fitted.first, search.found[0, 0], round(search.found[1, 0])
    for block in range(len(sums)):
        shift, own = 0.0, block * len(stretches) // len(sums)
        for lag in range(first, len(pairs)):
            change = stretches[own, node, lag] - model.curves[node, lag] if len(stretches) else 0.0
            expected = search.measured[lag] + level * change
            shift += (sums[block, lag] - counts[block, lag] * expected) * (
                influence[lag - first] / pairs[lag]
            )
        squares += shift * shift
    return squares


@kernel_part
def _draw(
    curves: Floats, ratios: Floats, level: float, node: float, measured: Floats, first: int, fitted: Floats
) -> float:
    """Fill `fitted` with the model, through D at the lag `first`. Returns the variance of the noise."""
    below = int(node)
    above, part = min(below + 1, len(curves) - 1), node - below
    for lag in range(len(fitted)):
        fitted[lag] = level * (curves[below, lag] + part * (curves[above, lag] - curves[below, lag]))
        fitted[lag] *= ratios[below, lag] + part * (ratios[above, lag] - ratios[below, lag])
    noise, constant = max(measured[0] - fitted[0], 0.0) / 2, measured[first] - fitted[first]
    for lag in range(len(fitted)):
        fitted[lag] += constant
    return float(noise)


def judge_beam(
    fit: BeamFit,
    first: int,
    separation: Floats,
    scales: Sequence[float],
    length: float,
    alpha: float,
    least_reach: float = 0.0,
) -> Estimate:
    """Flags and values of a fit from the lag `first` on, for a probe of `length` metres.

    `separation` is in m. Only a fit that holds has an `epsilon`.
    """
    estimate = Estimate([], {"separation": separation[first:], "structure_function": fit.lines[0, first:]})
    (measured, fitted), shortest = fit.lines.tolist(), separation.item(first)
    outer_scale, reach = (
        (length * scale_at(scales, fit.node), fit.reach) if fit.blocks else (math.nan, math.nan)
    )
    flat = measured[first] > 0.5 * measured[-1]
    if not reach < (1.5 if flat else 6.0) or outer_scale <= shortest > length:
        estimate.flags.append("noise" if flat and shortest < COARSE_STEP else "no_inertial_range")
        return estimate
    if outer_scale == math.inf and len(scales) > 1:
        estimate.flags.append("outer_scale_unresolved")
    if fit.misfit > _POOR_FIT:
        estimate.flags.append("slope")
    # At the end of the table, a smaller outer scale and a larger ε may fit as well.
    bounded = fit.node == 0 and len(scales) > 1
    epsilon = (fit.level / alpha) ** 1.5 / length
    least, most, is_uncertain = interval_of(epsilon, max(reach, least_reach, 1.5 * bounded))
    if is_uncertain:
        estimate.flags.append("uncertain")
    low, high = min(first + 2, len(measured) - 2), min(first + 7, len(measured) - 1)
    span, slopes = math.log(separation.item(high) / separation.item(low)), []
    for d in (measured, fitted):
        lower, upper = d[low] - 2 * fit.noise, d[high] - 2 * fit.noise
        slopes.append(math.log(upper / lower) / span if min(lower, upper) > 0 else math.nan)
    estimate.values.update(
        epsilon=epsilon,
        epsilon_low=least,
        epsilon_high=most,
        slope=slopes[0],
        slope_model=slopes[1],
        outer_scale=outer_scale,
        gamma=fit.gamma,
        noise_std=math.sqrt(fit.noise),
        structure_function_fit=fit.lines[1, first:],
    )
    return estimate


def corrected_sigma(fit: BeamFit, variance: float, lost: Floats) -> float:
    """The standard deviation at a point, given the variance that averaging has `lost` at each outer scale."""
    below = int(fit.node)
    lower, upper = lost.item(below), lost.item(min(below + 1, len(lost) - 1))
    taken = fit.isotropic_level * (lower + (fit.node - below) * (upper - lower))
    return math.sqrt(max(variance + taken - fit.noise, 0.0))


def given_shear(gamma: float) -> Floats:
    """ln of the probabilities of `GAMMAS` that stand for a known Γ."""
    place = np.interp(gamma, GAMMAS, np.arange(len(GAMMAS)))
    return np.asarray(np.log(np.maximum(1 - np.abs(np.arange(len(GAMMAS)) - place), 1e-300)))
