"""Whether a fit can be believed, and the values that it gives."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any

from streamproc.physics.structure_fit import Fit, student_90
from streamproc.plugin import Flag, Floats
from streamproc_plugins.dissipation.settings import DissipationSettings

FLAGS = (
    Flag("calm", "bad", "Too little wind to carry turbulence past the instrument; ε is null"),
    Flag("taylor_fails", "bad", "The turbulence intensity is above max_ti; ε is null"),
    Flag("high_ti", "suspect", "The turbulence intensity is above suspect_ti, where ε reads high"),
    Flag("noise", "bad", "The structure function's growth is lost in noise; ε is null"),
    Flag("no_inertial_range", "bad", "Too few usable separations lie below the outer scale; ε is null"),
    Flag("slope", "suspect", "The structure function's slope is far from the model's"),
    Flag("components_disagree", "suspect", "ε from u, v and w differ by more than a factor of 1.5"),
    Flag(
        "outer_scale_unresolved", "good", "The variance is more than any outer scale explains, as in a trend"
    ),
    Flag("unknown_rate", "bad", "The samples do not come at the asset's rate; ε is null"),
)

MIN_LAGS = 4
_MAX_ERROR = 0.75  # of ln ε: the interval then spans a factor of 15
_SLOPE_TOLERANCE = 0.2


def choose_lags(lags: Sequence[int], shortest: float, longest: float) -> tuple[int, int] | None:
    """The range of indices of the lags between these bounds, lengthened to `MIN_LAGS`; None if they end."""
    first = bisect_left(lags, shortest)
    stop = max(bisect_right(lags, longest), first + MIN_LAGS)
    return (first, stop) if stop <= len(lags) else None


def taylor_flags(speed: float, sigma: float, settings: DissipationSettings) -> tuple[list[str], bool]:
    """Flags on turning time into distance, and whether it can be done at all."""
    if not speed >= settings.calm:
        return ["calm"], False
    if sigma > settings.max_ti * speed:
        return ["taylor_fails"], False
    return ["high_ti"] if sigma > settings.suspect_ti * speed else [], True


def judge(
    fit: Fit, first: int, separation: Floats, unit: float, scales: Sequence[float], alpha: float
) -> tuple[list[str], dict[str, Any]]:
    """Flags and values of a fit to the lags from `first` on. Only a fit that holds has an `epsilon`.

    `separation` is in m. The curves, and their outer `scales`, were in lengths of `unit` m.
    """
    values: dict[str, Any] = {"separation": separation[first:], "structure_function": fit.measured[first:-1]}
    if fit.blocks < 3:
        return ["no_inertial_range"], values
    if not (min(fit.levels) > 0 and fit.error < _MAX_ERROR):
        flat = fit.measured[first] > 0.5 * fit.measured[-2]
        return ["noise" if flat else "no_inertial_range"], values
    flags, outer_scale = [], math.inf
    node = fit.nodes[0]
    if node < len(scales) - 1:
        below = int(node)
        outer_scale = unit * scales[below] * (scales[below + 1] / scales[below]) ** (node - below)
    elif len(scales) > 1:
        flags.append("outer_scale_unresolved")
    if outer_scale < separation[first] or (len(scales) > 1 and node == 0):
        return ["no_inertial_range"], values
    if abs(fit.slope - fit.model_slope) > max(_SLOPE_TOLERANCE, 3 * fit.slope_error):
        flags.append("slope")
    epsilon = (fit.level / alpha) ** 1.5 / unit
    factor = math.exp(student_90(int(fit.blocks) - 1) * fit.error)
    values.update(
        epsilon=epsilon,
        epsilon_low=epsilon / factor,
        epsilon_high=epsilon * factor,
        slope=fit.slope,
        slope_model=fit.model_slope,
        outer_scale=outer_scale,
        structure_function_fit=fit.fitted[first:-1],
    )
    return flags, values
