"""Fitting a wake model to one window of a farm (Hedevang 2012, D.2.3 to D.2.5)."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.physics.wakes import Farm, Floats, Ints, WakeModel, look_up, wake_deficits

FREE = 0.01
"""The modelled deficit under which a turbine counts as standing in free wind."""

_FRONT = 9
_SPEED_ERROR = 0.025  # of the free wind: terrain, calibration and the shape of a wake
_INDEPENDENT = 12  # turbines; the errors of more than these are taken to be shared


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


def wind_frame(farm: Farm, direction: float) -> tuple[Floats, Floats]:
    """Each turbine's metres downwind and across the wind."""
    east, north = -math.sin(math.radians(direction)), -math.cos(math.radians(direction))
    x, y = farm.places[:, 0], farm.places[:, 1]
    return x * east + y * north, y * east - x * north


def front_turbines(downwind: Floats, deficit: Floats, usable: Floats) -> Ints:
    """At most nine of the `usable` (non-zero) turbines: the foremost free ones, or else the least waked."""
    candidates = np.flatnonzero(usable)
    if len(candidates):
        candidates = candidates[deficit[candidates] <= deficit[candidates].min() + FREE]
    return candidates[np.argsort(downwind[candidates], kind="stable")[:_FRONT]]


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


def log_likelihood(deficit: Floats, speed: Floats, noise: float) -> Floats:
    """How well each case of `deficit` (turbines last) explains the pattern of `speed`, up to a constant.

    `speed` is over the free wind, with NaN for none, and `noise` its scatter. The level is fitted to each
    case, so that a poor first free wind does no harm. Errors follow Student's t with four degrees of
    freedom, so that one faulty turbine does not decide.
    """
    known = ~np.isnan(speed)
    count = int(known.sum())
    if count < 2:
        return np.zeros(deficit.shape[:-1])
    left, speed = 1 - deficit[..., known], speed[known]
    level = (left @ speed) / np.einsum("...i,...i", left, left)
    misfit = (speed / level[..., None] - left) ** 2 / (4 * (noise**2 + _SPEED_ERROR**2))
    return np.asarray(-2.5 * min(1.0, math.sqrt(_INDEPENDENT / count)) * np.log1p(misfit).sum(axis=-1))


def refine(flow: Flow, curves: Floats, power: Floats, direction: float, spread: float) -> Fit:
    """The direction and expansion that minimise Σ|P − P_model| / ΣP, near a direction found by search.

    `curves` holds each make's power at `SPEEDS`, and `power` the turbines' own, NaN for those left out.
    The error is flat wherever no wake meets a rotor, so a turn is charged for by its square over `spread`,
    the direction's standard error in degrees. Without any power the expansion and error are NaN.
    """
    known = ~np.isnan(power)
    total = float(power[known].sum())
    if total <= 0:
        return Fit(direction, math.nan, math.nan)
    weight = max(min(int(known.sum()), _INDEPENDENT) - 2, 0.1) / 2  # free wind and expansion use up two
    turns, expansions = spread * np.linspace(-2.4, 2.4, 7), expansions_of(flow.model, 8)
    low, high, ratio = expansions[0], expansions[-1], expansions[1] / expansions[0]
    for _ in range(2):
        speed = flow.free_wind * (1 - flow.deficits(direction + turns, expansions)[0])
        modelled = look_up(curves, flow.farm.make[known], speed[..., known])
        error = np.abs(modelled - power[known]).sum(axis=-1) / total
        cost = weight * np.log(error + 0.01) + (turns[:, None] / spread) ** 2 / 2
        d, e = np.unravel_index(np.argmin(cost), cost.shape)
        best = Fit(float(direction + turns[d]), float(expansions[e]), float(error[d, e]))
        turns = turns[d] + spread * np.linspace(-0.5, 0.5, 5)
        expansions = np.clip(expansions[e] * ratio ** np.linspace(-0.75, 0.75, 7), low, high)
    return best
