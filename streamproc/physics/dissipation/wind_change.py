"""What an anemometer beside a lidar tells of a window: how the mean wind changed, and how sheared it was."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.dissipation.beam_fit import USUAL_SHEAR
from streamproc.physics.lidar.shear_tables import POINT_SEPARATIONS
from streamproc.physics.numerics import arrays
from streamproc.physics.series import increments, moments, trends

_SEPARATION = 250.0  # m; over less, sheared turbulence has as much v as isotropic turbulence
_PLAUSIBLE = (0.2, 3.0)  # D_vv / D_uu; beyond this a vane is slow, stuck or loose
# Kelly (2018) finds 70 % of length scales between 15 and 75 m. Strong shear with a scale of a few metres fits
# a lidar's data as well as isotropy with a usual one, and is far rarer.
_USUAL_SCALE, _SCALE_SPREAD = 35.0, 0.8
# ln of the probability of each Γ in a wind without shear, and in one with strong shear.
_BY_SHEAR = np.log([(0.85, 0.1), (0.09, 0.15), (0.04, 0.35), (0.02, 0.4)])
_POINT_STEP = math.log(POINT_SEPARATIONS[1] / POINT_SEPARATIONS[0])


class WindChange(NamedTuple):
    """The wind during a window. An array has a value for each of `trends.PARTS`, or is None if steady."""

    speed: Floats | None = None
    """Over the window's mean."""
    turn: Floats | None = None
    """Radians clockwise from the window's mean direction."""
    anisotropy: tuple[float, ...] = ()
    """ln(D_vv / D_uu) and, from a sonic, ln(D_ww / D_uu) at `separation` metres, give or take `error`."""
    separation: float = math.nan
    error: float = math.nan
    shear_exponent: float = math.nan

    @property
    def persistence(self) -> float:
        """The length of the mean wind vector over the mean speed, as far as the turn shortens it."""
        return 1.0 if self.turn is None else max(float(np.cos(self.turn).sum()) / len(self.turn), 0.3)

    @property
    def shear_signs(self) -> "ShearSigns":
        """For `shear_odds`."""
        lateral, upward = (*self.anisotropy, math.nan, math.nan)[:2]
        return self.shear_exponent, lateral, upward, self.separation, self.error


ShearSigns = tuple[float, float, float, float, float]


@kernel_part
def shear_odds(signs: ShearSigns, scales: Floats, table: Floats) -> Floats:
    """ln of the probability of each of `shear_tables.GAMMAS`, given its fitted length scale in m.

    `table` is `shear_tables.point_table`.
    """
    exponent, measured, error, odds = signs[0], signs[1:3], signs[4], np.empty(len(USUAL_SHEAR))
    separation = signs[3] / POINT_SEPARATIONS[0]
    for g in range(len(odds)):
        odds[g] = USUAL_SHEAR[g]
        if exponent == exponent:
            odds[g] = _BY_SHEAR[g, 0] + min(abs(exponent) / 0.1, 1.0) * (_BY_SHEAR[g, 1] - _BY_SHEAR[g, 0])
        unusual = math.log(min(scales[g] / _USUAL_SCALE, 4.0)) / _SCALE_SPREAD
        odds[g] -= unusual * unusual / 2
        for c in range((measured[0] == measured[0]) + (measured[1] == measured[1])):
            place, last = math.log(max(separation / scales[g], 1.0)) / _POINT_STEP, table.shape[1] - 1
            below = int(place) if place < last else last - 1
            lower, upper = table[g, below, c], table[g, below + 1, c]
            misfit = (measured[c] - lower - min(place - below, 1.0) * (upper - lower)) / error
            odds[g] -= misfit * misfit / 2
    return odds


def follow_wind(
    speed: Floats,
    direction: Floats | None,
    duration: float,
    upward: Floats | None = None,
    *,
    point: bool = True,
) -> WindChange:
    """From evenly spaced speeds in m/s and directions in degrees that span `duration` seconds.

    `upward` is a sonic's w. Without `point`, the series are not those of a free point sensor, and tell
    nothing of the shear.
    """
    if len(speed) < trends.PARTS:
        return WindChange()
    means = trends.part_means(speed)
    known = means[~np.isnan(means)]
    if not len(known) or not (mean := float(known.sum()) / len(known)) > 0:
        return WindChange()
    distance, veering, turn = mean * duration, None, None
    ramp = trends.find_trend(means, distance)
    if direction is not None and not math.isnan(centre := moments.mean_direction(arrays.frozen(direction))):
        veering = direction - centre
        veering = np.radians(veering - 360 * np.floor((veering + 180) / 360))
        turn = trends.find_trend(trends.part_means(veering), distance)
    change = WindChange(ramp and np.maximum(1 + ramp.change / mean, 0.1), turn and turn.change)
    if veering is None or not point:
        return change
    rows = len(speed)
    lag = max(round(min(_SEPARATION / distance, 1 / 12) * rows), 1)
    along = speed - ramp.at_rows(rows) if ramp else speed
    across = mean * (veering - turn.at_rows(rows) if turn else veering)
    u, v, *w = (_structure(x, lag) for x in (along, across, upward) if x is not None)
    if not (_PLAUSIBLE[0] * u < v < _PLAUSIBLE[1] * u and all(x > 0 for x in w)):
        return change
    return change._replace(
        anisotropy=tuple(math.log(x / u) for x in (v, *w)),
        separation=lag / rows * distance,
        error=math.sqrt(0.1**2 + 1.2 * lag / rows),
    )


def _structure(x: Floats, lag: int) -> float:
    count, squares = increments.scalar_sums(arrays.frozen(x), 0, len(x), np.array([lag])).tolist()
    return float(squares / count) if count else math.nan
