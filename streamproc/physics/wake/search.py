"""The search over directions and expansions in one window, and what earlier windows have taught of both."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.elementary import dot, exponential
from streamproc.physics.wake.dips import Dips
from streamproc.physics.wake.fit import expansions_of, log_likelihoods
from streamproc.physics.wake.models import MODELS, Farm, WakeModel, sweep
from streamproc.physics.wake.north import Bearing, wrap

_TURNS = np.arange(-24.0, 25.0)  # degrees from the direction that the turbines give
_CIRCLE = np.arange(0.0, 360.0, 2.0)
_EXPANSIONS = 6
_MEMORY = 1800.0  # s, of the expansion
_MEANDER = 2.5  # degrees by which a wake's place is blurred


class Posterior(NamedTuple):
    """The wind direction with its standard error, and each turbine's modelled deficit."""

    direction: float
    spread: float
    deficit: Floats
    variance: Floats
    source: Ints


@kernel_part
def _student(misfit: Any, scale: float) -> Any:
    base = 1 + (misfit / scale) ** 2 / 4
    return 1 / (base * base * np.sqrt(base))


class Grid(NamedTuple):
    """Directions to be weighed, and the tables that depend only on their differences."""

    angles: Floats
    modelled: Floats
    away: Floats
    near: Floats
    sway: Floats
    """[modelled, angle]: the share of an angle's time that meandering gives to each modelled one."""


def _grid(angles: Floats, stride: int) -> Grid:
    away = wrap(angles[:, None] - angles)
    sway = np.exp(-((away[:, ::stride] / _MEANDER) ** 2) / 2)
    sway[sway < 1e-6] = 0
    near = np.exp(-((away / 4) ** 2) / 2)
    near[near < 1e-100] = 0  # numbers near underflow are slow
    return Grid(angles, angles[::stride].copy(), away, near, (sway.T / sway.sum(axis=1)).copy())


GRIDS = _grid(_TURNS, 2), _grid(_CIRCLE, 1)
"""With a bearing, and without. The model runs every 2° on both, since meandering blurs anything finer."""


class Learned(NamedTuple):
    """The expansions that are tried, and the log-likelihood of each by earlier windows."""

    model: int
    expansions: Floats
    by_expansion: Floats
    heading: Floats
    """The last window's direction, as an array of one."""


@kernel_part
def search(
    learned: Learned,
    grid: Grid,
    farm: Farm,
    free_wind: Floats,
    loading: Floats,
    speed: Floats,
    noise: float,
    bearing: Bearing,
    north: Any,
    fresh: float,
    length: float,
) -> Posterior:
    """Weigh every case by this window and earlier ones, and learn from `fresh` seconds of new data.

    `speed` is each turbine's wind over its free wind, and `noise` its scatter. Without a `bearing` the whole
    circle is searched, and the direction is NaN unless the wakes single one out.
    """
    count, has_bearing, heading = len(speed), bearing.direction == bearing.direction, learned.heading[0]
    origin = bearing.direction - north.offset if has_bearing else 0.0
    prior, directions = np.empty(len(grid.angles)), np.empty(len(grid.modelled))
    scale = round(4 * math.hypot(bearing.scatter, max(north.spread, 1.0))) / 4 if has_bearing else 6.0
    for d in range(len(prior)):
        chance = _student(
            grid.angles[d] if has_bearing else (grid.angles[d] - heading + 180) % 360 - 180, scale
        )
        prior[d] = chance if has_bearing else 1 + 30 * chance if heading == heading else 1.0
    for d in range(len(directions)):
        directions[d] = origin + grid.modelled[d]
    deficit, source = sweep(farm, free_wind, loading, directions, learned.expansions, learned.model)
    swayed, weight = np.zeros((count, _EXPANSIONS, len(prior))), np.empty((_EXPANSIONS, len(prior)))
    _meander(grid.sway, deficit, swayed)
    log_likelihoods(swayed.reshape(count, -1), speed, noise, weight.reshape(-1))
    _apply_priors(weight, prior, learned.by_expansion, math.exp(-fresh / _MEMORY), fresh / length)
    top, shift, spread, within = _peak(weight, grid.near, grid.away)
    learned.heading[0] = (
        (origin + grid.angles[top] - shift) % 360 if has_bearing or within >= 0.6 else math.nan
    )
    return Posterior(learned.heading[0], max(spread, 0.3), *_moments(grid.sway, weight, deficit, source))


@kernel_part
def _meander(sway: Floats, deficit: Floats, swayed: Floats) -> None:
    """Add the `deficit` [modelled, expansion, turbine] to `swayed` [turbine, expansion, angle]."""
    for i in range(len(swayed)):
        for d in range(len(sway)):
            for e in range(_EXPANSIONS):
                own = deficit[d, e, i]
                for a in range(sway.shape[1] if own else 0):
                    swayed[i, e, a] += sway[d, a] * own


@kernel_part
def _apply_priors(weight: Floats, prior: Floats, by_expansion: Floats, keep: float, share: float) -> None:
    """Turn log-likelihoods into chances. `by_expansion` learns from `share` of this window."""
    best, total, most, support, earlier = 0.0, 0.0, -math.inf, np.empty(_EXPANSIONS), np.empty(_EXPANSIONS)
    for e in range(_EXPANSIONS):
        for d in range(len(prior)):
            most = max(most, weight[e, d])
    for e in range(_EXPANSIONS):
        for d in range(len(prior)):
            weight[e, d] = max(exponential(max(weight[e, d] - most, -100.0)), 1e-30)
        earlier[e] = math.exp(by_expansion[e] - (e - 2.5) * (e - 2.5) / (2 * 1.3 * 1.3))
        support[e] = dot(weight[e], prior)
        total += support[e] * earlier[e]
        best = max(best, support[e])
    for e in range(_EXPANSIONS):
        by_expansion[e] = keep * by_expansion[e] + share * max(math.log(support[e] / best), -3.0) / 2
        for d in range(len(prior)):
            weight[e, d] *= prior[d] * (earlier[e] / total)


@kernel_part
def _peak(weight: Floats, near: Floats, away: Floats) -> tuple[int, float, float, float]:
    """The highest peak's place, its centre's distance from that, its width, and the chance within 15°."""
    chance = np.zeros(len(near))
    for e in range(_EXPANSIONS):
        for d in range(len(chance)):
            chance[d] += weight[e, d]
    top, most = 0, -1.0
    for d in range(len(chance)):
        total = dot(chance, near[d])
        if total > most:
            top, most = d, total
    shift = square = within = 0.0
    for d in range(len(chance)):
        shift += chance[d] * near[top, d] * away[top, d] * (1 / most)
        square += chance[d] * near[top, d] * away[top, d] ** 2 * (1 / most)
        within += chance[d] * (abs(away[top, d]) <= 15)
    return top, shift, math.sqrt(max(square - shift * shift, 0.0)), within


@kernel_part
def _moments(sway: Floats, weight: Floats, deficit: Floats, source: Ints) -> tuple[Floats, Floats, Ints]:
    """Each turbine's mean deficit, its variance, and the source in the case that adds most to the mean."""
    count = deficit.shape[2]
    mean = np.zeros(count)
    square = np.zeros(count)
    largest = np.zeros(count)
    culprit = np.empty(count, np.int64)
    for i in range(count):
        culprit[i] = -1
    for d in range(len(sway)):
        for e in range(_EXPANSIONS):
            share = dot(sway[d], weight[e])
            for i in range(count):
                part = share * deficit[d, e, i]
                mean[i] += part
                square[i] += part * deficit[d, e, i]
                if part > largest[i]:
                    largest[i], culprit[i] = part, source[d, e, i]
    for i in range(count):
        square[i] = max(square[i] - mean[i] * mean[i], 0.0)
    return mean, square, culprit


class Evidence:
    """What earlier windows have shown of north, the layout and the wakes' expansion."""

    def __init__(self, model: WakeModel, learn_north: bool, surveyed: bool) -> None:
        self._learn_north, self.dips = learn_north, Dips(learn_north, surveyed)
        expansions = expansions_of(model, _EXPANSIONS)
        self.learned = Learned(MODELS[model], expansions, np.zeros(_EXPANSIONS), np.full(1, np.nan))

    @property
    def common_offset(self) -> float:
        """Degrees that the turbines' common reading is too high."""
        return float(self.dips.north["offset"].item())

    @property
    def contradicted(self) -> bool:
        """Whether the dips in many directions contradict the layout."""
        return bool(self.dips.north["wrong_layout"].item())

    def forget_north(self) -> None:
        """Start afresh on the common offset."""
        self.dips.forget()

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        heading, support = self.learned.heading.item(), self.learned.by_expansion.tolist()
        return {
            "dips": self.dips.save(),
            "expansions": support,
            "heading": heading if heading == heading else None,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave."""
        self.learned.by_expansion[:], self.learned.heading[:] = state["expansions"], [state["heading"]]
        if "dips" in state:
            self.dips.restore(state["dips"])
        elif state["sectors"] and self._learn_north:
            # The first release saved log-likelihoods of turns up to 30°. Their best is now the first guess.
            turns, support = np.arange(-30.0, 31.0), np.sum(list(state["sectors"].values()), axis=0)
            best = -turns.item((support + np.log(_student(turns, 4.0))).argmax())
            self.dips.north["offset"] = self.dips.north["guess"] = best
