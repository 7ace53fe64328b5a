"""Engineering wake models with top-hat wakes (Hedevang 2012, D.2.2)."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.physics.jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
WakeModel = Literal["jensen", "frandsen", "frandsen_semilinear"]

_STEP = 0.1
SPEEDS: Floats = np.arange(401, dtype=np.float64) * _STEP
"""The wind speeds in m/s at which curves are tabulated."""

_MODELS = {"jensen": 0, "frandsen": 1, "frandsen_semilinear": 2}
_MAX_THRUST = 0.96  # momentum theory ends here, and Frandsen's initial width grows without bound towards 1
_MAX_WIDENING = 3.0  # Frandsen's β at that thrust
_MAX_DEFICIT = 0.9
_INDUCTION = np.linspace(0, 1 / 3, 201)
_IDEAL_THRUST = 4 * _INDUCTION * (1 - _INDUCTION)
_IDEAL_POWER = _IDEAL_THRUST * (1 - _INDUCTION)
_USUAL_THRUST = 0.8


class Farm(NamedTuple):
    """Turbines. `places` has a row for each: metres east, metres north, hub height and rotor radius.

    `thrust` has a row of thrust coefficients at `SPEEDS` for each make, and `make` is each turbine's row.
    """

    places: Floats
    make: Ints
    thrust: Floats


def wake_deficits(
    farm: Farm,
    free_wind: ArrayLike,
    direction: ArrayLike,
    expansion: ArrayLike,
    model: WakeModel = "jensen",
    loading: ArrayLike = 1.0,
) -> tuple[Floats, Ints]:
    """The share of its free wind that each turbine loses, and the turbine that takes most of it (or −1).

    Both have the shape (direction, expansion, turbine). `free_wind` in m/s and `loading`, the share of its
    normal thrust that a turbine exerts, are one number or one for each turbine. `direction` is where the
    wind comes from, in degrees. `expansion` is Jensen's k or Frandsen's α.

    Jensen: a wake of radius R + kx takes (1 − √(1 − C_T)) (R/R_w)². Frandsen: one of radius
    R √max(β, αx/2R) takes (1 − √(1 − 2 C_T (R/R_w)²))/2. Both are weighted by the exact overlap with the
    rotor, and add in squares; the semi-linear model adds the terms under Frandsen's root instead. C_T is
    taken at each turbine's own speed, and is at most 0.96. A case with NaN in it gives NaN.
    """
    count = len(farm.places)
    directions, expansions = (np.array(x, np.float64, ndmin=1) for x in (direction, expansion))
    free, load = np.empty(count), np.empty(count)
    free[:], load[:] = free_wind, loading
    shape = len(directions), len(expansions), count
    deficit, source = np.full(shape, np.nan), np.full(shape, -1, np.int64)
    if not math.isfinite(free.sum() + load.sum()):
        return deficit, source
    order = np.arange(count)
    if count > 30 and len(directions):  # the kernel sorts by insertion, which is quick only from close by
        angle = np.radians(np.nan_to_num(directions[0]))
        order = np.argsort(-farm.places[:, 0] * np.sin(angle) - farm.places[:, 1] * np.cos(angle))
    work = np.empty((4 + len(expansions), count))
    _sweep(*farm, free, load, directions, expansions, _MODELS[model], order, work, deficit, source)
    return deficit, source


def look_up(table: Floats, make: Ints, speed: Floats) -> Floats:
    """Each turbine's row of `table`, given at `SPEEDS`, at its speed. Turbines are the last axis."""
    place = np.clip(speed / _STEP, 0, len(SPEEDS) - 1.001)
    node = np.nan_to_num(place).astype(np.int64)
    below = table[make, node]
    return np.asarray(below + (place - node) * (table[make, node + 1] - below))


def throttled_thrust(power_share: Floats) -> Floats:
    """The share of its normal thrust that a rotor exerts at this share of its power, by momentum theory."""
    usual = np.interp(_USUAL_THRUST, _IDEAL_THRUST, _IDEAL_POWER)
    thrust = np.interp(np.clip(power_share, 0, 1) * usual, _IDEAL_POWER, _IDEAL_THRUST)
    return np.asarray(thrust / _USUAL_THRUST)


def generic_thrust(wind_speed: Floats, power: Floats) -> Floats:
    """Thrust coefficients for a power curve that has none.

    They are 0.8 from cut-in to the best power coefficient, and then fall with it as momentum theory says.
    """
    efficiency = power / np.maximum(wind_speed, 0.1) ** 3
    best = int(np.argmax(np.where(power > 0.2 * power.max(), efficiency, 0)))
    share = np.where(np.arange(len(power)) < best, 1.0, efficiency / efficiency[best])
    return np.where(power > 0.002 * power.max(), _USUAL_THRUST * throttled_thrust(share), 0.0)


@kernel
def overlap(distance: float, wake: float, rotor: float) -> float:
    """The share of a rotor's disc that lies in a wake's, from their centres' distance and their radii."""
    if distance >= wake + rotor:
        return 0.0
    if distance <= abs(wake - rotor):
        return min(wake * wake / (rotor * rotor), 1.0)
    chord = (distance * distance + rotor * rotor - wake * wake) / (2 * distance)
    half = math.sqrt(max(rotor * rotor - chord * chord, 0.0))
    lens = rotor * rotor * math.acos(max(min(chord / rotor, 1.0), -1.0))
    lens += wake * wake * math.acos(max(min((distance - chord) / wake, 1.0), -1.0))
    return max(lens - distance * half, 0.0) / (math.pi * rotor * rotor)


@kernel
def _sweep(
    places: Floats,
    make: Ints,
    thrust: Floats,
    free: Floats,
    loading: Floats,
    directions: Floats,
    expansions: Floats,
    model: int,
    order: Ints,
    work: Floats,
    deficit: Floats,
    source: Ints,
) -> None:
    """Fill `deficit` and `source`, going downwind. The neighbours in reach serve all expansions."""
    widest = 0.0
    for e in range(len(expansions)):
        if expansions[e] > widest:
            widest = expansions[e]
    for d in range(len(directions)):
        east, north = -math.sin(directions[d] * math.pi / 180), -math.cos(directions[d] * math.pi / 180)
        if east != east:
            continue
        for i in range(len(order)):  # rows of work: along, across, neighbours, their offsets, √(1 − C_T)
            work[0, i] = places[i, 0] * east + places[i, 1] * north
            work[1, i] = places[i, 1] * east - places[i, 0] * north
        for a in range(1, len(order)):
            i, b = order[a], a
            while b > 0 and work[0, order[b - 1]] > work[0, i]:
                order[b] = order[b - 1]
                b -= 1
            order[b] = i
        for a in range(len(order)):
            i, near = order[a], 0
            for b in range(a):
                j = order[b]
                behind, aside, radius = work[0, i] - work[0, j], work[1, i] - work[1, j], places[j, 3]
                if model == 0:
                    reach = radius + widest * behind
                else:
                    reach = math.sqrt(radius * max(_MAX_WIDENING * radius, widest * behind / 2))
                if abs(aside) < reach + places[i, 3] and behind > 1e-6:
                    above = places[i, 2] - places[j, 2]
                    work[2, near], work[3, near] = j, math.sqrt(aside * aside + above * above)
                    near += 1
            for e in range(len(expansions)):
                if not expansions[e] >= 0:
                    continue
                total = deepest = 0.0
                for b in range(near):
                    j = int(work[2, b])
                    behind, radius, slip = work[0, i] - work[0, j], places[j, 3], work[4 + e, j]
                    if model == 0:
                        wake = radius + expansions[e] * behind
                    else:
                        wake = radius * math.sqrt(max(1 + 1 / slip, expansions[e] * behind / radius) / 2)
                    if work[3, b] >= wake + places[i, 3]:
                        continue
                    share = overlap(work[3, b], wake, places[i, 3]) * radius * radius / (wake * wake)
                    term = share * (1 - slip if model == 0 else 1 - slip * slip)
                    if model == 1:
                        term = (1 - math.sqrt(max(1 - 2 * term, 0.0))) / 2
                    total += term if model == 2 else term * term
                    if term > deepest:
                        deepest, source[d, e, i] = term, j
                lost = (1 - math.sqrt(max(1 - 2 * total, 0.0))) / 2 if model == 2 else math.sqrt(total)
                lost = deficit[d, e, i] = min(lost, _MAX_DEFICIT)
                place = min(max(free[i] * (1 - lost) / _STEP, 0.0), thrust.shape[1] - 1.001)
                node = int(place)
                ct = thrust[make[i], node] + (place - node) * (
                    thrust[make[i], node + 1] - thrust[make[i], node]
                )
                work[4 + e, i] = math.sqrt(1 - min(max(ct * loading[i], 0.0), _MAX_THRUST))
