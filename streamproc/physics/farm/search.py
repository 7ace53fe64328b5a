"""The search over directions and expansions in one window, and what earlier windows have taught of both."""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.jit import kernel
from streamproc.physics.farm.dips import Dips
from streamproc.physics.farm.north import Bearing, wrap
from streamproc.physics.farm.operation import Mask, quantile
from streamproc.physics.wake_fit import Flow, expansions_of, log_likelihood
from streamproc.physics.wakes import Floats, Ints, WakeModel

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


def _student(misfit: Floats, scale: float) -> Floats:
    return np.asarray((1 + (misfit / scale) ** 2 / 4) ** -2.5)


class _Grid:
    """Directions to be weighed, and the tables that depend only on their differences."""

    def __init__(self, angles: Floats, stride: int) -> None:
        self.modelled = angles[::stride].copy()
        self.away: Floats = wrap(angles[:, None] - angles)
        self.angles, self.near = angles, np.exp(-((self.away / 4) ** 2) / 2)
        sway = np.exp(-((self.away[:, ::stride] / _MEANDER) ** 2) / 2)
        sway[sway < 1e-6] = 0  # numbers near underflow are slow
        self.sway: Floats = sway / sway.sum(axis=1, keepdims=True)
        """For each angle, the share of time that meandering gives to each of the `modelled` ones."""


@cache
def _grid(whole_circle: bool) -> _Grid:
    """The model runs every 2° on both, since meandering smooths over anything finer."""
    return _Grid(_CIRCLE, 1) if whole_circle else _Grid(_TURNS, 2)


@lru_cache(maxsize=256)
def _turn_weights(quarter_degrees: int) -> Floats:
    """The chance of each of `_TURNS`, for a direction with this error."""
    return _student(_TURNS, quarter_degrees / 4)


def _weigh(fit: Floats, prior: Floats, by_expansion: Floats, keep: float, share: float) -> Floats:
    """The chance of each direction and expansion. `by_expansion` learns from `share` of this window."""
    weight = np.exp(fit - np.fmax.reduce(fit, axis=None))
    _apply_priors(weight, prior, by_expansion, keep, share, np.zeros(_EXPANSIONS))
    return np.asarray(weight / weight.sum())


@kernel
def _apply_priors(
    weight: Floats, prior: Floats, by_expansion: Floats, keep: float, share: float, support: Floats
) -> None:
    best = 0.0
    for e in range(_EXPANSIONS):
        earlier = math.exp(by_expansion[e] - (e - 2.5) * (e - 2.5) / (2 * 1.3 * 1.3))
        for d in range(len(prior)):
            likelihood = max(weight[d, e], 1e-30) * prior[d]
            support[e] += likelihood
            weight[d, e] = likelihood * earlier
        best = max(best, support[e])
    for e in range(_EXPANSIONS):
        by_expansion[e] = keep * by_expansion[e] + share * max(math.log(support[e] / best), -3.0) / 2


@kernel
def _peak(weight: Floats, near: Floats, away: Floats) -> tuple[int, float, float, float]:
    """The highest peak's place, its centre's distance from that, its width, and the chance within 15°."""
    chance = np.zeros(len(weight))
    for d in range(len(weight)):
        for e in range(_EXPANSIONS):
            chance[d] += weight[d, e]
    top, most = 0, -1.0
    for d in range(len(chance)):
        total = 0.0
        for other in range(len(chance)):
            total += chance[other] * near[d, other]
        if total > most:
            top, most = d, total
    shift = square = within = 0.0
    for d in range(len(chance)):
        shift += chance[d] * near[top, d] * away[top, d] / most
        square += chance[d] * near[top, d] * away[top, d] ** 2 / most
        within += chance[d] * (abs(away[top, d]) <= 15)
    return top, shift, math.sqrt(max(square - shift * shift, 0.0)), within


def _moments(weight: Floats, deficit: Floats, source: Ints) -> tuple[Floats, Floats, Ints]:
    """Each turbine's mean deficit, its variance, and the source in the case that adds most to the mean."""
    sums, culprit = np.zeros((3, deficit.shape[2])), np.full(deficit.shape[2], -1, np.int64)
    _add_cases(weight, deficit, source, sums, culprit)
    return sums[0], np.maximum(sums[1] - sums[0] * sums[0], 0.0), culprit


@kernel
def _add_cases(weight: Floats, deficit: Floats, source: Ints, sums: Floats, culprit: Ints) -> None:
    """The rows of `sums` are the mean, the mean square and the largest part of the mean."""
    for d in range(len(weight)):
        for e in range(_EXPANSIONS):
            for i in range(len(culprit)):
                part = weight[d, e] * deficit[d, e, i]
                sums[0, i] += part
                sums[1, i] += part * deficit[d, e, i]
                if part > sums[2, i]:
                    sums[2, i], culprit[i] = part, source[d, e, i]


class Evidence:
    """What earlier windows have shown of north, the layout and the wakes' expansion."""

    def __init__(self, model: WakeModel, learn_north: bool, surveyed: bool) -> None:
        self._expansions, self._learn_north = expansions_of(model, _EXPANSIONS), learn_north
        self.dips = Dips(learn_north, surveyed)
        self._by_expansion = np.zeros(_EXPANSIONS)
        self._heading: float | None = None

    @property
    def common_offset(self) -> float:
        """Degrees that the turbines' common reading is too high."""
        return self.dips.north.offset

    @property
    def contradicted(self) -> bool:
        """Whether the dips in many directions contradict the layout."""
        return self.dips.north.wrong_layout

    def forget_north(self) -> None:
        """Start afresh on the common offset."""
        self.dips.forget()

    def search(
        self,
        flow: Flow,
        speed: Floats,
        noise: float,
        bearing: Bearing | None,
        fresh: float,
        length: float,
        running: Mask | None = None,
    ) -> Posterior:
        """Weigh every case by this window and earlier ones, and learn from `fresh` seconds of new data.

        `speed` is each turbine's wind over its free wind, and `noise` its scatter. Without a `bearing` the
        whole circle is searched, and the direction is NaN unless the wakes single one out. `running` says
        which turbines are known to run freely; by default, those with their full thrust.
        """
        grid, north = _grid(not bearing), self.dips.north
        origin = bearing.direction - north.offset if bearing else 0.0
        if bearing:
            prior = _turn_weights(round(4 * math.hypot(bearing.scatter, max(north.spread, 1.0))))
        elif self._heading is None:
            prior = np.ones(len(_CIRCLE))
        else:
            prior = 1 + 30 * _student(wrap(_CIRCLE - self._heading), 6.0)
        deficit, source = flow.deficits(origin + grid.modelled, self._expansions)
        swayed = grid.sway @ deficit.reshape(len(deficit), -1)
        fit = log_likelihood(swayed.reshape(len(prior), _EXPANSIONS, -1), speed, noise)
        weight = _weigh(fit, prior, self._by_expansion, math.exp(-fresh / _MEMORY), fresh / length)
        top, shift, spread, within = _peak(weight, grid.near, grid.away)
        direction = (origin + grid.angles.item(top) - shift) % 360 if bearing or within >= 0.6 else math.nan
        self._heading = None if math.isnan(direction) else direction
        if fresh and bearing:
            running = flow.loading > 0.99 if running is None else running
            self.dips.add(
                flow.farm, bearing.direction, speed, running, quantile(flow.free_wind, 0.5), noise, fresh
            )
        return Posterior(direction, max(spread, 0.3), *_moments(grid.sway.T @ weight, deficit, source))

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        return {"dips": self.dips.save(), "expansions": self._by_expansion.tolist(), "heading": self._heading}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave."""
        self._by_expansion, self._heading = np.array(state["expansions"], np.float64), state["heading"]
        if "dips" in state:
            self.dips.restore(state["dips"])
        elif state["sectors"] and self._learn_north:
            # The first release saved log-likelihoods of turns up to 30°. Their best is now the first guess.
            turns, support = np.arange(-30.0, 31.0), np.sum(list(state["sectors"].values()), axis=0)
            best = -turns.item((support + np.log(_student(turns, 4.0))).argmax())
            self.dips.north.offset = self.dips.north.guess = best
