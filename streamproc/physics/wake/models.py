"""Engineering wake models with top-hat wakes (Hedevang 2012, D.2.2)."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.jit import inner_kernel, kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.elementary import unit_vector

WakeModel = Literal["jensen", "frandsen", "frandsen_semilinear"]

_STEP = 0.1
SPEEDS: Floats = np.arange(401, dtype=np.float64) * _STEP
"""The wind speeds in m/s at which curves are tabulated."""

MODELS = {"jensen": 0, "frandsen": 1, "frandsen_semilinear": 2}
"""As `sweep` knows them."""
_MAX_THRUST = 0.96  # momentum theory ends here, and Frandsen's initial width grows without bound towards 1
_MAX_DEFICIT = 0.9
_INDUCTION = np.linspace(0, 1 / 3, 201)
_IDEAL_THRUST = 4 * _INDUCTION * (1 - _INDUCTION)
_IDEAL_POWER = _IDEAL_THRUST * (1 - _INDUCTION)
_USUAL_THRUST = 0.8
_USUAL_POWER = float(np.interp(_USUAL_THRUST, _IDEAL_THRUST, _IDEAL_POWER))
_PIECES = 256  # of the table of circular segments


def _segment_table() -> Floats:
    """Cubic pieces, highest power first, of a unit circle's segment of height h ≤ 1 over h^1.5."""
    k = np.arange(1, 50)  # the series of the area, ∫ 2 √(2h − h²) dh
    series = np.r_[1 / 1.5, np.cumprod((k - 1.5) / (2 * k)) / (k + 1.5)] * math.sqrt(8)
    within = np.array([0.04, 0.31, 0.69, 0.96])
    heights = (np.arange(_PIECES + 1)[:, None] + within) / _PIECES
    return np.asarray(np.polyval(series[::-1], heights) @ np.linalg.inv(np.vander(within)).T)


_SEGMENT = _segment_table()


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
    directions = np.array(direction, np.float64, ndmin=1)
    expansions = np.array(expansion, np.float64, ndmin=1)
    free, load = np.empty(count), np.empty(count)
    free[:], load[:] = free_wind, loading
    return sweep(Farm(*farm), free, load, directions, expansions, MODELS[model])


def wind_frame(farm: Farm, direction: float) -> tuple[Floats, Floats]:
    """Each turbine's metres downwind and across the wind."""
    east, north = -math.sin(math.radians(direction)), -math.cos(math.radians(direction))
    x, y = farm.places[:, 0], farm.places[:, 1]
    return x * east + y * north, y * east - x * north


def look_up(table: Floats, make: Ints, speed: Floats) -> Floats:
    """Each turbine's row of `table`, given at `SPEEDS`, at its speed. Turbines are the last axis."""
    place = np.minimum(np.maximum(speed / _STEP, 0), len(SPEEDS) - 1.001)
    node = np.fmax(place, 0).astype(np.int64)
    at = node + make * table.shape[1]
    below = table.take(at)
    return np.asarray(below + (place - node) * (table.take(at + 1) - below))


def throttled_thrust(power_share: Floats) -> Floats:
    """The share of its normal thrust that a rotor exerts at this share of its power, by momentum theory."""
    thrust = np.interp(np.minimum(power_share, 1) * _USUAL_POWER, _IDEAL_POWER, _IDEAL_THRUST)
    return np.asarray(thrust / _USUAL_THRUST)


@kernel_part
def throttled(power_share: float) -> float:
    """`throttled_thrust` of one share."""
    power, node = max(min(power_share, 1.0), 0.0) * _USUAL_POWER, 0
    for step in (128, 64, 32, 16, 8, 4, 2, 1):
        node += step * (node + step < len(_IDEAL_POWER) and _IDEAL_POWER[node + step] <= power)
    slope = (_IDEAL_THRUST[node + 1] - _IDEAL_THRUST[node]) / (_IDEAL_POWER[node + 1] - _IDEAL_POWER[node])
    return float(slope * (power - _IDEAL_POWER[node]) + _IDEAL_THRUST[node]) / _USUAL_THRUST


def generic_thrust(wind_speed: Floats, power: Floats) -> Floats:
    """Thrust coefficients for a power curve that has none.

    They are 0.8 from cut-in to the best power coefficient, and then fall with it as momentum theory says.
    """
    efficiency = power / np.maximum(wind_speed, 0.1) ** 3
    best = int(np.argmax(np.where(power > 0.2 * power.max(), efficiency, 0)))
    share = np.where(np.arange(len(power)) < best, 1.0, efficiency / efficiency[best])
    return np.where(power > 0.002 * power.max(), _USUAL_THRUST * throttled_thrust(share), 0.0)


@inner_kernel
def _segment(height: float) -> float:
    """The area of a unit circle's segment, to 1e-13. An arc cosine would double the time of `sweep`."""
    minor = max(min(height, 2 - height), 0.0)
    piece = np.uint32(minor * _PIECES if minor > 0 else 0.0)
    x = minor * _PIECES - piece
    cubic = ((_SEGMENT[piece, 0] * x + _SEGMENT[piece, 1]) * x + _SEGMENT[piece, 2]) * x + _SEGMENT[piece, 3]
    area: float = cubic * (minor * math.sqrt(minor))
    return math.pi - area if height > 1 else area


@inner_kernel
def overlap(distance: float, wake: float, rotor: float) -> float:
    """The share of a rotor's disc that lies in a wake's, from their centres' distance and their radii."""
    if distance >= wake + rotor:
        return 0.0
    if distance <= abs(wake - rotor):
        return min(wake * wake / (rotor * rotor), 1.0)
    depth = (wake + rotor - distance) / (2 * distance * wake * rotor)  # the discs share a segment of each
    lens = rotor * rotor * _segment(depth * (distance + wake - rotor) * wake)
    lens += wake * wake * _segment(depth * (distance + rotor - wake) * rotor)
    return lens * (1 / (math.pi * rotor * rotor))


@kernel_part
def _sort(order: Ints, key: Floats) -> None:
    for a in range(1, len(order)):
        i, b = order[a], a
        while b > 0 and key[order[b - 1]] > key[i]:
            order[b] = order[b - 1]
            b -= 1
        order[b] = i


@inner_kernel
def _upwind(
    along: Floats, across: Floats, i: int, depth: float, margin: float, slope: float, near: Ints
) -> int:
    """Put into `near` the turbines whose wedge holds turbine i, and count them.

    `across` rises, and `depth` is how far the turbine stands behind the farm's front.
    """
    x, y, strip = along[i], across[i], margin + slope * depth
    first = last = i
    while first > 0 and across[first] > y - strip:
        first = max(first - 8, 0)
    while last < len(across) and across[last] < y + strip:
        last = min(last + 8, len(across))
    found = 0
    for j in range(np.uint64(first), np.uint64(last)):
        near[np.uint64(found)] = j  # kept or overwritten: a branch here would often be guessed wrong
        found += (abs(y - across[j]) < margin + slope * (x - along[j])) & (x - along[j] > 1e-6)
    return found


@inner_kernel
def _slip(farm: Farm, i: int, speed: float, loading: float) -> float:
    """√(1 − C_T) of a turbine in this wind."""
    place = min(max(speed / _STEP, 0.0), farm.thrust.shape[1] - 1.001)
    node, row = int(place), farm.make[i]
    thrust = farm.thrust[row, node] + (place - node) * (farm.thrust[row, node + 1] - farm.thrust[row, node])
    return math.sqrt(1 - min(max(thrust * loading, 0.0), _MAX_THRUST))


@kernel
def sweep(
    farm: Farm, free: Floats, loading: Floats, directions: Floats, expansions: Floats, model: int
) -> tuple[Floats, Ints]:
    """`wake_deficits` for kernels."""
    count, cases = len(farm.places), len(expansions)
    deficit = np.empty((len(directions), cases, count))
    source = np.empty((len(directions), cases, count), np.int64)
    work, order = np.empty((7 + cases, max(count, cases))), np.empty((5, max(count, cases)), np.int64)
    _sweep(farm, free, loading, directions, expansions, model, deficit, source, work, order)
    return deficit, source


@kernel_part
def _sweep(
    farm: Farm,
    free: Floats,
    loading: Floats,
    directions: Floats,
    expansions: Floats,
    model: int,
    deficit: Floats,
    source: Ints,
    work: Floats,
    order: Ints,
) -> None:
    """It goes downwind, and the neighbours in reach serve all expansions.

    Unsigned indices spare Numba its test for negative ones.
    """
    places, count, cases = farm.places, len(farm.places), len(expansions)
    along, across, sorted_along, sorted_across = work[0], work[1], work[2], work[3, :count]
    total, deepest, unwaked, slips = work[4], work[5], work[6], work[7:]  # the last two are of `_slip`
    by_along = order[0, :count]
    by_across = order[1, :count]
    near = order[2]
    rank = order[3]
    culprit = order[4]
    widest = largest = given = 0.0
    for i in range(count):
        largest, given = max(largest, places[i, 3]), given + free[i] + loading[i]
    for i in range(count if math.isfinite(given) else 0):
        by_along[i], by_across[i], unwaked[i] = i, i, _slip(farm, i, free[i], loading[i])
    for e in range(cases):
        widest = max(widest, expansions[e])
    # No wake is wider than margin + slope · x. Frandsen's is a parabola, so a tangent to it serves.
    margin, slope = (largest, widest) if model == 0 else (2.5 * largest, widest / 20)
    for d in range(len(directions)):
        west, south = unit_vector(directions[d])
        is_known = math.isfinite(west + given)
        for e in range(cases):
            for i in range(count):
                deficit[d, e, i], source[d, e, i] = 0.0 if is_known and expansions[e] >= 0 else math.nan, -1
        if not is_known:
            continue
        for i in range(count):
            along[i] = -places[i, 0] * west - places[i, 1] * south
            across[i] = places[i, 0] * south - places[i, 1] * west
        _sort(by_along, along)
        _sort(by_across, across)
        for b in range(count):
            i = by_across[b]
            rank[i], sorted_along[b], sorted_across[b] = b, along[i], across[i]
        for a in range(count):
            i = by_along[a]
            x, y, height, rotor = along[i], across[i], places[i, 2], places[i, 3]
            depth = x - along[by_along[0]]
            found = _upwind(sorted_along, sorted_across, rank[i], depth, margin + rotor, slope, near)
            for e in range(cases):
                total[e], deepest[e], culprit[e], slips[e, i] = 0.0, 0.0, -1, unwaked[i]
            for b in range(found):
                j = by_across[np.uint64(near[b])]
                u = np.uint64(j)
                behind, aside, above = x - along[u], y - across[u], height - places[u, 2]
                distance, radius = math.sqrt(aside * aside + above * above), places[u, 3]
                for e in range(cases):
                    slip = slips[e, u]
                    if model == 0:
                        wake = radius + expansions[e] * behind
                    else:
                        wake = radius * math.sqrt(max(1 + 1 / slip, expansions[e] * behind / radius) / 2)
                    if distance >= wake + rotor:
                        continue
                    share = radius * radius / (wake * wake)
                    if distance + rotor > wake:
                        share *= overlap(distance, wake, rotor)
                    term = share * (1 - slip if model == 0 else 1 - slip * slip)
                    if model == 1:
                        term = (1 - math.sqrt(max(1 - 2 * term, 0.0))) / 2
                    total[e] += term if model == 2 else term * term
                    # Frandsen's near wakes can be equally deep. Then the foremost is the source.
                    if term > deepest[e] or (term == deepest[e] > 0 and along[u] < along[culprit[e]]):
                        deepest[e], culprit[e] = term, j
            for e in range(cases if found else 0):
                if expansions[e] >= 0 and culprit[e] >= 0:
                    lost = (
                        (1 - math.sqrt(max(1 - 2 * total[e], 0.0))) / 2 if model == 2 else math.sqrt(total[e])
                    )
                    deficit[d, e, i], source[d, e, i] = min(lost, _MAX_DEFICIT), culprit[e]
                    slips[e, i] = _slip(farm, i, free[i] * (1 - deficit[d, e, i]), loading[i])
