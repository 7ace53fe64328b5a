"""From the fits of a sonic's structure functions to ε, its interval and its flags."""

import math
from typing import NamedTuple

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.dissipation.estimate import COARSE_STEP, interval_of, scale_at
from streamproc.physics.dissipation.structure_fit import Fits
from streamproc.physics.numerics.intervals import NORMAL_90

VALUES = (
    *("epsilon", "epsilon_low", "epsilon_high", "epsilon_u", "epsilon_v", "epsilon_w"),
    *("slope", "slope_model", "noise_std", "outer_scale", "vibration_frequency"),
)
"""The columns of numbers. The last is left to the caller."""
FLAGS = (
    *("noise", "no_inertial_range", "slope", "near_ground"),
    *("components_disagree", "uncertain", "outer_scale_unresolved"),
)
_NOISE, _NO_RANGE, _SLOPE, _NEAR_GROUND, _DISAGREE, _UNCERTAIN, _UNRESOLVED, DOUBTFUL = (
    1 << bit for bit in range(len(FLAGS) + 1)
)
"""The bit after those of `FLAGS` says that the samples are worth a search for noise and slow swaying."""

_MAX_ERROR = 0.75  # of ln ε: the interval then spans a factor of 15
_SLOPE_TOLERANCE = 0.2
_EVEN = 1.03  # the unevenness of the blocks' ε that steady turbulence has


class Setting(NamedTuple):
    """What holds for all windows of a sonic. Lengths are in steps between samples."""

    alpha: float
    path_loss: float
    lags: Floats
    scales: Floats
    """The outer scales that are tried."""
    students: Floats
    """`student_90` for each number of blocks."""


@kernel
def judge(
    setting: Setting,
    fits: Fits,
    variances: Floats,
    columns: Ints,
    shares: Floats,
    steps: Floats,
    errors: Floats,
    values: Floats,
    bits: Ints,
) -> None:
    """Fill in each window's `VALUES` that hold, and its `bits`.

    `variances` are those of u at each scale, `steps` the metres between samples, and `errors` further
    standard errors of ln ε.
    """
    for i in range(len(values)):
        fit, levels, constants, nodes = fits.scalars[i], fits.parts[i, 0], fits.parts[i, 1], fits.parts[i, 2]
        level, error, blocks, slope, model_slope, slope_error = fit[0], fit[1], fit[2], fit[3], fit[4], fit[5]
        first, last, tie, step, own = columns[i, 0], columns[i, 1] - 1, columns[i, 2], steps[i], values[i]
        measured, fitted, shortest = fits.lines[i, 0], fits.lines[i, 1], step * setting.lags[first]
        if blocks >= 3 and not (error < _MAX_ERROR and level > 0 and levels[0] > 0):
            flat = measured[first] > 0.5 * measured[last] and shortest < COARSE_STEP
            bits[i] = DOUBTFUL | (_NOISE if flat else _NO_RANGE)
            continue
        if blocks < 3 or step * scale_at(setting.scales, nodes[0]) <= shortest:
            bits[i] = DOUBTFUL | _NO_RANGE
            continue
        unit = (1.0 if fit[6] < _EVEN else fit[6] / _EVEN) / step / setting.alpha**1.5
        for c in range(3):
            own[3 + c] = levels[c] ** 1.5 * unit if levels[c] > 0 else 0.0
        own[0], reach = level**1.5 * unit, setting.students[int(blocks)] * error
        own[1], own[2], is_uncertain = interval_of(own[0], math.hypot(reach, NORMAL_90 * errors[i]))
        noise = (constants[0] + constants[1] + constants[2]) / 3 + level * setting.path_loss / step ** (2 / 3)
        own[6], own[7] = slope if slope_error < 0.5 else math.nan, model_slope
        own[8] = 0.0 if noise < 0 else math.sqrt(noise / 2)
        off, near_ground = abs(slope - model_slope), shares[i, 1] == 0
        bits[i] = _UNCERTAIN * is_uncertain | _NEAR_GROUND * near_ground
        if off > _SLOPE_TOLERANCE and not off <= 3 * slope_error:
            bits[i] |= _SLOPE
        if _disagree(own[3], own[4], own[5], near_ground):
            bits[i] |= _DISAGREE | DOUBTFUL
        if (
            measured[tie] > 1.15 * fitted[tie]
            or max(constants[0], constants[1], constants[2]) > 0.3 * measured[first]
            or not (off < 0.15 or off < 2.5 * slope_error)
        ):
            bits[i] |= DOUBTFUL
        if len(variances) > 1:  # in steady wind, this scale scatters less than the fit's
            node = _node_of(variances, (measured[-1] - constants[0] / 2) / levels[0])
            own[9] = step * scale_at(setting.scales, node)
            bits[i] |= _UNRESOLVED * (node >= len(variances) - 1)


@kernel_part
def _node_of(variances: Floats, variance: float) -> float:
    """Where among the scales the variance of u is explained."""
    above = 1
    while above < len(variances) - 1 and not variance < variances[above]:
        above += 1
    part = (variance - variances[above - 1]) / (variances[above] - variances[above - 1])
    return float(above - 1 + (0.0 if part < 0 else part))


@kernel_part
def _disagree(u: float, v: float, w: float, near_ground: bool) -> bool:
    """Whether the components' ε differ by more than on sound sonics, which lose w first and then v."""
    if near_ground:
        return not (u / 3 < v < 1.7 * u and u / 8 < w < 1.7 * u)
    return max(u, v) > 1.7 * min(u, v) or not 1 / 2 < 2 * w / (u + v) < 1.7
