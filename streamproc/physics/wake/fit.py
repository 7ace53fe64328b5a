"""Fitting a wake model to one window of a farm (Hedevang 2012, D.2.3 to D.2.5)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.elementary import logarithm
from streamproc.physics.wake.models import MODELS, SPEEDS, Farm, WakeModel, sweep, wake_deficits
from streamproc.physics.wake.models import wind_frame as wind_frame

FREE = 0.01
"""The modelled deficit under which a turbine counts as standing in free wind."""

_FRONT = 9
_SPEED_ERROR = 0.025  # of the free wind: terrain, calibration and the shape of a wake
_INDEPENDENT = 12  # turbines; the errors of more than these are taken to be shared
_COARSE_TURNS, _FINE_TURNS = np.linspace(-2.4, 2.4, 7), np.linspace(-0.5, 0.5, 5)  # standard errors
_FINE_EXPANSIONS = np.linspace(-0.75, 0.75, 7)  # steps of the coarse search


class Flow(NamedTuple):
    """A farm with its model, and each turbine's free wind in m/s and share of its normal thrust."""

    farm: Farm
    model: WakeModel
    free_wind: Floats
    loading: Floats

    def deficits(self, directions: Floats, expansions: Floats) -> tuple[Floats, Ints]:
        """`wake_deficits` of this flow."""
        return wake_deficits(self.farm, self.free_wind, directions, expansions, self.model, self.loading)


class Fit(NamedTuple):
    """The best direction in degrees and expansion, and Σ|P − P_model| / ΣP there."""

    direction: float
    expansion: float
    error: float


def expansions_of(model: WakeModel, count: int) -> Floats:
    """Expansions that span what farms show, evenly in their logarithm."""
    low, high = (0.015, 0.14) if model == "jensen" else (0.1, 2.0)
    return low * (high / low) ** (np.arange(count) / (count - 1))


@kernel_part
def front_of(downwind: Floats, deficit: Floats, usable: NDArray[np.bool_]) -> Ints:
    """`front_turbines` for kernels."""
    least, front, count = math.inf, np.empty(_FRONT + 1, np.int64), 0
    for i in range(len(deficit)):
        least = min(least, deficit[i]) if usable[i] else least
    for i in range(len(deficit)):
        if usable[i] and deficit[i] <= least + FREE:
            at = count
            while at and downwind[front[at - 1]] > downwind[i]:
                front[at] = front[at - 1]
                at -= 1
            front[at], count = i, min(count + 1, _FRONT)
    return front[:count]


def front_turbines(downwind: Floats, deficit: Floats, usable: NDArray[Any]) -> Ints:
    """At most nine of the `usable` (non-zero) turbines: the foremost free ones, or else the least waked."""
    return front_of(
        np.asarray(downwind, np.float64), np.asarray(deficit, np.float64), np.asarray(usable, np.bool_)
    )


def crosswind_profile(across: Floats, front: Ints, speed: Floats) -> Floats:
    """The free wind at every turbine: a parabola through the `front` turbines' speeds, level past its ends.

    It takes five turbines at distinct places across the wind for a parabola, and three for a line.
    """
    at = across[front]
    places = 1 + int((np.diff(np.sort(at)) > 50).sum())
    if places < 3:
        return np.full(len(across), speed.mean())
    scaled = (np.clip(across, at.min(), at.max()) - at.mean()) / np.ptp(at)
    profile = np.polyval(np.polyfit(scaled[front], speed, 2 if places >= 5 else 1), scaled)
    return np.asarray(np.clip(profile, speed.min(), speed.max()))


@kernel
def log_likelihoods(deficit: Floats, speed: Floats, noise: float, sums: Floats) -> None:
    """Fill `sums` with `log_likelihood` of each column. One logarithm of a product is cheap."""
    count, variance = 0, 4 * (noise**2 + _SPEED_ERROR**2)
    for i in range(len(speed)):
        count += speed[i] == speed[i]
    weight = -2.5 * min(1.0, math.sqrt(_INDEPENDENT / max(count, 1)))
    work, taken = np.zeros((3, len(sums))), 0
    cross, per_level, product = work[0], work[1], work[2]
    for i in range(len(speed)):
        own, measured = deficit[i], speed[i]
        for case in range(len(sums) if measured == measured else 0):
            cross[case] += (1 - own[case]) * measured
            per_level[case] += (1 - own[case]) * (1 - own[case])
    for case in range(len(sums)):
        per_level[case], product[case], sums[case] = per_level[case] / cross[case], 1.0, 0.0
    for i in range(len(speed) if count >= 2 else 0):
        own, measured = deficit[i], speed[i]
        if measured == measured:
            taken += 1
            for case in range(len(sums)):
                error = measured * per_level[case] - (1 - own[case])
                product[case] *= 1 + error * error * (1 / variance)
            for case in range(len(sums) if taken == count or taken % 16 == 0 else 0):  # before it overflows
                sums[case], product[case] = sums[case] + weight * logarithm(product[case]), 1.0


def log_likelihood(deficit: Floats, speed: Floats, noise: float) -> Floats:
    """How well each case of `deficit` (turbines last) explains the pattern of `speed`, up to a constant.

    `speed` is over the free wind, with NaN for none, and `noise` its scatter. The level is fitted to each
    case, so that a poor first free wind does no harm. Errors follow Student's t with four degrees of
    freedom, so that one faulty turbine does not decide.
    """
    sums = np.empty(deficit.shape[:-1])
    cases = np.array(np.reshape(deficit, (sums.size, len(speed))).T, np.float64, order="C")
    log_likelihoods(cases, np.array(speed, np.float64), float(noise), sums.reshape(-1))
    return sums


@kernel_part
def _least_error(
    deficit: Floats, curves: Floats, make: Ints, free_wind: Floats, power: Floats, turns: Floats
) -> tuple[int, int, float]:
    """The best case and its error. `turns` are in standard errors."""
    total, known = 0.0, 0
    for value in power:
        if value == value:
            total, known = total + value, known + 1
    weight = max(min(known, _INDEPENDENT) - 2, 0.1) / 2  # free wind and expansion use up two
    best, least = (0, 0, math.nan), math.inf
    for d in range(len(turns) if total > 0 else 0):
        for e in range(deficit.shape[1]):
            error = 0.0
            for i in range(len(power)):
                place = free_wind[i] * (1 - deficit[d, e, i]) / SPEEDS[1]
                if power[i] == power[i] and place == place:
                    place, curve = min(max(place, 0.0), curves.shape[1] - 1.001), curves[make[i]]
                    node = int(place)
                    error += abs(curve[node] + (place - node) * (curve[node + 1] - curve[node]) - power[i])
            cost = weight * logarithm(error / total + 0.01) + turns[d] ** 2 / 2
            if cost < least:
                best, least = (d, e, error / total), cost
    return best


def _refinements(model: WakeModel) -> Floats:
    """The coarse expansions, and below each of them its fine ones."""
    coarse = expansions_of(model, 8)
    fine = np.outer(coarse, (coarse[1] / coarse[0]) ** _FINE_EXPANSIONS).clip(coarse[0], coarse[-1])
    return np.vstack((coarse, fine.T))


_EXPANSIONS = np.array([_refinements(model) for model in MODELS])  # type: ignore[arg-type]


def refine(flow: Flow, curves: Floats, power: Floats, direction: float, spread: float) -> Fit:
    """The direction and expansion that minimise Σ|P − P_model| / ΣP, near a direction found by search.

    `curves` holds each make's power at `SPEEDS`, and `power` the turbines' own, NaN for those left out.
    The error is flat wherever no wake meets a rotor, so a turn is charged for by its square over `spread`,
    the direction's standard error in degrees. Without any power the expansion and error are NaN.
    """
    winds, loading, curves, power = (
        np.array(x, np.float64) for x in (flow.free_wind, flow.loading, curves, power)
    )
    farm, ones = Farm(*flow.farm), np.ones(len(power))
    return best_fit(farm, MODELS[flow.model], winds * ones, loading * ones, curves, power, direction, spread)


@kernel_part
def best_fit(
    farm: Farm,
    model: int,
    free_wind: Floats,
    loading: Floats,
    curves: Floats,
    power: Floats,
    direction: float,
    spread: float,
) -> Fit:
    """`refine` for kernels: a coarse search, and then a fine one around its best case."""
    turn, column, fit = 0.0, 0, Fit(direction, math.nan, math.nan)
    for fine in range(2):
        steps, cases = len(_FINE_TURNS) if fine else len(_COARSE_TURNS), _EXPANSIONS.shape[2] - fine
        turns, directions, expansions = np.empty(steps), np.empty(steps), np.empty(cases)
        for d in range(steps):
            turns[d] = turn + _FINE_TURNS[d] if fine else _COARSE_TURNS[d]
            directions[d] = direction + spread * turns[d]
        for e in range(cases):
            expansions[e] = _EXPANSIONS[model, 1 + e, column] if fine else _EXPANSIONS[model, 0, e]
        deficit = sweep(farm, free_wind, loading, directions, expansions, model)[0]
        best, column, error = _least_error(deficit, curves, farm.make, free_wind, power, turns)
        if math.isnan(error):
            break
        turn, fit = turns[best], Fit(directions[best], expansions[column], error)
    return fit
