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

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.dissipation import beam_errors
from streamproc.physics.dissipation.estimate import COARSE_STEP, Estimate, add_epsilon, scale_at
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
_NO_ODDS, _NO_CHANGES = np.zeros(1), np.empty((0, 0))


class BeamData(NamedTuple):
    """A measured structure function, for the leading lags of the model."""

    sums: Floats
    """[block, lag] of the squared increments."""
    counts: Floats
    first: int
    """The index of the first lag to fit."""
    samples: float
    """How many valid samples there were, or their worth where they repeat the same eddies."""
    gaps: Floats | None = None
    """For each lag, the share of the valid samples whose partner is missing."""
    intensity: float = 0.0
    """The speed of the eddies at the longest lag over the speed at which they pass the beam."""
    peak: tuple[float, float] | None = None
    """The frequency in cycles per sample and the variance of a narrow peak that was taken out."""
    drift: float = 0.0
    """The mean squared change of the mean radial velocity from one sample to the next."""


class BeamModel(NamedTuple):
    """What a lidar should measure. Lengths are in probe lengths, unless `unit` says otherwise."""

    curves: Floats
    """[scale, lag] of isotropic turbulence. They may go on beyond the measured lags, and beyond `lags`."""
    lags: tuple[int, ...]
    separations: Floats
    """Of the measured lags."""
    scales: Sequence[float]
    ratios: Floats | None
    """[Γ, scale, measured lag] by which shear changes the curves; None for isotropic turbulence."""
    shear_odds: Callable[[Floats], Floats]
    """ln of the probability of each Γ by other measurements, given the index of the scale that each fits."""
    sway: Floats | None = None
    """[scale, lag]: the change of the curves when the wind sways about its mean direction."""
    by_block: Floats | None = None
    """[block, scale, lag] where the mean wind changed. `curves` is their mean."""


class BeamFit(NamedTuple):
    """A fitted model. Levels are α ε^⅔ in the units of the curves."""

    level: float
    reach: float
    """How far the 90 % interval of ln ε reaches to each side."""
    gamma: float
    isotropic_level: float
    node: float
    """The fractional index of the isotropic fit's outer scale."""
    misfit: float
    """The sum of squares for each degree of freedom: about 1 or less if the model holds."""
    measured: Floats
    fitted: Floats
    noise: float
    """The variance of white noise, by the first lag, which has the least turbulence."""
    spectrum: Floats
    """The model's spectrum with that noise, roughly: a row of cycles per sample, and one of power."""


def fit_beam(
    model: BeamModel, data: BeamData, blocks_overlap: float = 1.0, block_length: float = math.inf
) -> BeamFit | None:
    """The fit; None if D does not grow with the lag or if too few blocks have data.

    `blocks_overlap` widens the sampling error where the blocks share their eddies. So does an outer scale
    that comes near `block_length`, the probe lengths of air in a block.
    """
    first, stop, scales = data.first, data.sums.shape[1], model.scales
    sums, counts = np.ascontiguousarray(data.sums), np.ascontiguousarray(data.counts)
    measured, pairs = np.zeros(stop), np.zeros(stop)
    if (blocks := _pool(sums, counts, first, measured, pairs)) < 3:
        return None
    d, curves = measured[first:], np.ascontiguousarray(model.curves)
    ratios = np.ones((1, len(scales), stop)) if model.ratios is None else model.ratios
    rough = scale_fit.best_scales(curves, ratios[:1], measured, scale_fit.steps(len(d)) / d[1:])
    if not rough.item(0) > 0:
        return None
    errors, spectrum = _covariances(model, data, measured, rough.item(0), round(rough.item(1)))
    # The published methods have no outer scale, and weigh all lags alike.
    white = scale_fit.whitening(errors[0] + errors[1] if len(scales) > 1 else np.diag(d * d))
    found = scale_fit.best_scales(curves, ratios, measured, white)
    levels, nodes, costs = found.tolist()
    if not min(levels) > 0 or math.isnan(sum(levels)):
        return None
    priors = _NO_ODDS if model.ratios is None else model.shear_odds(found[1])
    best, outer_scale = _likeliest(found, priors, 1.0), scale_at(scales, nodes[0])
    influence = scale_fit.influence(curves, ratios[best], levels[best], nodes[best], scales, white)
    changes, node = _NO_CHANGES, round(nodes[0])
    if model.by_block is not None:
        changes = levels[0] * (model.by_block[:, node] - curves[node])
    by_chance, by_model = _propagate(errors, 0, influence), _propagate(errors, 1, influence)
    blocks_overlap += _LINGERING * min(min(outer_scale, 1e6) / block_length, 0.5)
    shifts = _block_shifts(sums, counts, measured, pairs, changes, influence)
    by_blocks = blocks_overlap**2 * shifts * blocks / (blocks - 1)
    scatter = max(by_blocks / by_chance, 1.0)  # intermittency makes all sampling errors this much larger
    log_level, by_shear, gamma = _over_shear(found, priors, scatter, GAMMAS)
    misfit = costs[best] / scatter / max(len(d) - 3, 1)
    model_variance = 2.25 * (by_model + by_shear) + (_TAYLOR_ERROR * data.intensity) ** 2
    model_variance += (_LONG_PROBE_ERROR * min(1 / outer_scale, 4.0)) ** 2
    chance = 2.25 * student_90(blocks - 1) ** 2 * max(by_blocks, (by_chance + 2 * by_blocks) / 3)
    reach = math.sqrt((chance + NORMAL_90**2 * model_variance) * max(misfit / 2, 1.0))
    fitted = np.empty(stop)
    noise = _draw(curves, ratios[best], levels[best], nodes[best], measured, first, fitted)
    return BeamFit(
        math.exp(log_level), reach, gamma, levels[0], nodes[0], misfit, measured, fitted, noise, spectrum
    )


@kernel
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
        if not (pairs[lag] > 0 and measured[lag] > 0):
            return 0
    return blocks


@kernel
def _likeliest(found: Floats, priors: Floats, scatter: float) -> int:
    """The index of the likeliest Γ, from what `scale_fit.best_scales` has `found`."""
    best = 0
    for g in range(len(priors)):
        if priors[g] - found[2, g] / (2 * scatter) > priors[best] - found[2, best] / (2 * scatter):
            best = g
    return best


@kernel
def _over_shear(found: Floats, priors: Floats, scatter: float, gammas: Floats) -> tuple[float, float, float]:
    """The mean and the variance of ln of the level, and the mean Γ, with each Γ weighed by its odds."""
    best = _likeliest(found, priors, scatter)
    most, origin = priors[best] - found[2, best] / (2 * scatter), math.log(found[0, best])
    total = mean = square = gamma = 0.0
    for g in range(len(priors)):
        weight, log = math.exp(priors[g] - found[2, g] / (2 * scatter) - most), math.log(found[0, g]) - origin
        total, gamma = total + weight, gamma + weight * gammas[g]
        mean, square = mean + weight * log, square + weight * log * log
    return origin + mean / total, square / total - (mean / total) * (mean / total), gamma / total


@kernel
def _propagate(errors: Floats, kind: int, influence: Floats) -> float:
    """The variance of ln of the level from one kind of error."""
    variance = 0.0
    for i in range(len(influence)):
        row = 0.0
        for j in range(len(influence)):
            row += errors[kind, i, j] * influence[j]
        variance += row * influence[i]
    return variance


@kernel
def _block_shifts(
    sums: Floats, counts: Floats, measured: Floats, pairs: Floats, changes: Floats, influence: Floats
) -> float:
    """The sum of the squares by which the blocks move ln of the level.

    A block should show the `measured` D, plus its row of `changes` if the mean wind changed.
    """
    first, squares = len(pairs) - len(influence), 0.0
    for block in range(len(sums)):
        shift = 0.0
        for lag in range(first, len(pairs)):
            expected = measured[lag] + (changes[block, lag] if len(changes) else 0.0)
            shift += (sums[block, lag] - counts[block, lag] * expected) * (
                influence[lag - first] / pairs[lag]
            )
        squares += shift * shift
    return squares


@kernel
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


def _covariances(
    model: BeamModel, data: BeamData, measured: Floats, level: float, node: int
) -> tuple[Floats, Floats]:
    """The covariances of D at the fitted lags from sampling and from the model's errors, and the spectrum."""
    first, stop, curve = data.first, len(measured), level * model.curves[node]
    noise, lags = (
        max(measured.item(0) - curve.item(0), 0.0) / 2,
        beam_errors.fitted_lags(model.lags, first, stop),
    )
    errors = np.zeros((2, stop - first, stop - first))
    spectrum = lags.add_sampling(errors[0], curve, noise, data.samples, data.gaps)
    if len(model.scales) > 1:
        sway = None if model.sway is None else level * model.sway[node]
        lags.add_model(errors[1], curve, model.separations, model.scales[node], data.drift, sway)
        if data.peak:
            lags.add_peak(errors[1], *data.peak)
    return errors, spectrum


def judge_beam(
    fit: BeamFit | None, model: BeamModel, data: BeamData, length: float, alpha: float
) -> Estimate:
    """Flags and values of a fit, for a probe of `length` metres. Only a fit that holds has an `epsilon`."""
    first, separation = data.first, length * model.separations
    if fit:
        measured = fit.measured
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            measured = data.sums.sum(axis=0) / data.counts.sum(axis=0)
    estimate = Estimate([], {"separation": separation[first:], "structure_function": measured[first:]})
    outer_scale = length * scale_at(model.scales, fit.node) if fit else math.nan
    flat, shortest = measured.item(first) > 0.5 * measured.item(-1), separation.item(first)
    if fit is None or not fit.reach < (1.5 if flat else 6.0) or outer_scale <= shortest > length:
        estimate.flags.append("noise" if flat and shortest < COARSE_STEP else "no_inertial_range")
        return estimate
    if outer_scale == math.inf and len(model.scales) > 1:
        estimate.flags.append("outer_scale_unresolved")
    if fit.misfit > _POOR_FIT:
        estimate.flags.append("slope")
    # At the end of the table, a smaller outer scale and a larger ε may fit as well.
    bounded = fit.node == 0 and len(model.scales) > 1
    add_epsilon(estimate, (fit.level / alpha) ** 1.5 / length, max(fit.reach, 1.5 * bounded))
    low, high = min(first + 2, len(measured) - 2), min(first + 7, len(measured) - 1)
    span, slopes = math.log(separation.item(high) / separation.item(low)), []
    for d in (measured, fit.fitted):
        lower, upper = d.item(low) - 2 * fit.noise, d.item(high) - 2 * fit.noise
        slopes.append(math.log(upper / lower) / span if min(lower, upper) > 0 else math.nan)
    estimate.values.update(
        slope=slopes[0],
        slope_model=slopes[1],
        outer_scale=outer_scale,
        gamma=fit.gamma,
        noise_std=math.sqrt(fit.noise),
        structure_function_fit=fit.fitted[first:],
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
