"""The first release's judgement of a structure function's fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.physics.dissipation.estimate import COARSE_STEP
from streamproc.physics.dissipation.estimate import MIN_LAGS as MIN_LAGS
from streamproc.physics.dissipation.estimate import choose_lags as choose_lags
from streamproc.physics.dissipation.structure_fit import Fit
from streamproc.physics.numerics.intervals import student_90
from streamproc.plugin import Floats
from streamproc_plugins.dissipation.flags import FLAGS as FLAGS
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.taylor import judge_taylor

_MAX_ERROR = 0.75  # of ln ε: the interval then spans a factor of 15
_SLOPE_TOLERANCE = 0.2


def taylor_flags(speed: float, sigma: float, settings: DissipationSettings) -> tuple[list[str], bool]:
    """`judge_taylor` with the settings' own `max_ti`."""
    return judge_taylor(speed, sigma, settings, settings.max_ti)


def judge(
    fit: Fit,
    first: int,
    separation: Floats,
    unit: float,
    scales: Sequence[float],
    alpha: float,
    probe: float = 0.0,
) -> tuple[list[str], dict[str, Any]]:
    """Flags and values of a fit to the lags from `first` on. Only a fit that holds has an `epsilon`.

    `separation` is in m. The curves, and their outer `scales`, were in lengths of `unit` m.
    `probe` is a lidar's probe length in m.
    """
    level, error, blocks, slope, model_slope, slope_error, levels, _, (node, *_), measured, fitted, *_ = fit
    values: dict[str, Any] = {"separation": separation[first:], "structure_function": measured[first:-1]}
    if blocks < 3:
        return ["no_inertial_range"], values
    vague, shortest = not error < _MAX_ERROR, separation.item(first)
    if vague or not min(levels) > 0:
        # Behind a probe as long as the outer scale, a larger ε and a smaller scale look much the same.
        flat = measured[first] > 0.5 * measured[-2]
        if not min(levels) > 0 or flat or not probe or not error < 3:
            return ["noise" if flat and shortest < COARSE_STEP else "no_inertial_range"], values
    flags, outer_scale = [], math.inf
    if node < len(scales) - 1:
        below = int(node)
        outer_scale = unit * scales[below] * (scales[below + 1] / scales[below]) ** (node - below)
    elif len(scales) > 1:
        flags.append("outer_scale_unresolved")
    if outer_scale <= shortest > probe:
        return ["no_inertial_range"], values
    if vague:
        flags.append("uncertain")
    if (off := abs(slope - model_slope)) > _SLOPE_TOLERANCE and not off <= 3 * slope_error:
        flags.append("slope")
    values["epsilon"] = epsilon = (level / alpha) ** 1.5 / unit
    factor = math.exp(student_90(int(blocks) - 1) * error)
    values["epsilon_low"], values["epsilon_high"] = epsilon / factor, epsilon * factor
    values["slope"], values["slope_model"] = slope if slope_error < 0.5 else math.nan, model_slope
    values["outer_scale"], values["structure_function_fit"] = outer_scale, fitted[first:-1]
    return flags, values


def lidar_noise(fit: Fit) -> float:
    """The noise's variance by the first lag, which has the least turbulence and so the least model error."""
    return max(fit.measured.item(0) - fit.fitted.item(0) + fit.constants[0], 0.0) / 2


def corrected_sigma(fit: Fit, variance: float, lost: Floats) -> dict[str, float]:
    """A lidar's noise and true standard deviation, given what averaging has `lost` at each outer scale."""
    noise = lidar_noise(fit)
    variance += fit.level * np.interp(fit.nodes[0], np.arange(len(lost)), lost) - noise
    return {"noise_std": math.sqrt(noise), "sigma_corrected": math.sqrt(max(variance, 0.0))}
