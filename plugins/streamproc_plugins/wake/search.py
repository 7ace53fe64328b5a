"""The search over directions and expansions, and what earlier windows have taught about both."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from streamproc.physics.wake_fit import Flow, expansions_of, log_likelihood
from streamproc.physics.wakes import Ints, WakeModel
from streamproc.plugin import Floats
from streamproc_plugins.wake.north import Bearing, wrap

_TURNS = np.arange(-30.0, 31.0)  # degrees from the turbines' common reading
_APART = np.abs(_TURNS[:, None] - _TURNS).astype(np.int64)
_CIRCLE = np.arange(0.0, 360.0, 2.0)
_EXPANSIONS = 6
_EXPANSION_PRIOR = -(((np.arange(_EXPANSIONS) - 2.5) / 1.3) ** 2) / 2  # its logarithm
_SECTORS = 36
_MEMORY = 1800.0  # s of one sector, so that a steady wind cannot pile up the model's own error
_MEANDER = 2.5  # degrees by which a wake's place is blurred
_RIVALS = (np.array([90.0, 180.0, 270.0])[:, None] + np.arange(-9.0, 10.0, 3.0)).ravel()
_DOUBT_FLAGGED, _DOUBT_MOST = 10.0, 30.0


class Posterior(NamedTuple):
    """The wind direction with its standard error, and each turbine's modelled deficit."""

    direction: float
    spread: float
    deficit: Floats
    variance: Floats
    source: Ints


def _student(misfit: Floats, scale: float) -> Floats:
    return np.asarray((1 + (misfit / scale) ** 2 / 4) ** -2.5)


def _normalized(weight: Floats) -> Floats:
    return np.asarray(weight / weight.sum())


class _Grid:
    """Directions to be weighed, and the tables that depend only on their differences."""

    def __init__(self, angles: Floats, stride: int) -> None:
        self.angles, self.stride = angles, stride
        self._away = wrap(angles[:, None] - angles)
        self._near = np.exp(-((self._away / 4) ** 2) / 2)
        sway = np.exp(-((self._away[:, ::stride] / _MEANDER) ** 2) / 2)
        self.sway: Floats = sway / sway.sum(axis=1, keepdims=True)
        """For each angle, the share of time that meandering gives to every `stride`th one."""

    def peak(self, weight: Floats) -> tuple[float, float]:
        """The centre and width of the highest peak. A mean over several peaks would lie in none."""
        top = (weight * self._near).sum(axis=1).argmax()
        near, away = _normalized(weight * self._near[top]), self._away[top]
        shift = float(near @ away)
        return float(self.angles[top] - shift), math.sqrt(near @ (away - shift) ** 2)


@cache
def _grid(whole_circle: bool) -> _Grid:
    """The model runs every 2° on both, since meandering smooths over anything finer."""
    return _Grid(_CIRCLE, 1) if whole_circle else _Grid(_TURNS, 2)


def _blur(scatter: float) -> Floats:
    """For each common offset, the chance of each of `_TURNS`."""
    blur = _student(np.arange(len(_TURNS), dtype=np.float64), scatter).take(_APART)
    return np.asarray(blur / blur.sum(axis=1, keepdims=True))


class Evidence:
    """Log-likelihoods from earlier windows: of the turbines' common offset, the expansion and the layout."""

    def __init__(self, model: WakeModel, learn_north: bool, surveyed: bool) -> None:
        self._expansions, self._learn_north = expansions_of(model, _EXPANSIONS), learn_north
        self._first_guess = _student(_TURNS, 2.0 if surveyed else 4.0)
        self._by_sector = np.zeros((_SECTORS, len(_TURNS)))
        self._by_expansion = np.zeros(_EXPANSIONS)
        self._doubt = 0.0
        self._heading: float | None = None

    @property
    def common_offset(self) -> float:
        """Degrees that the turbines' common reading is too high."""
        return -_grid(False).peak(self._turn_weights())[0] if self._learn_north else 0.0

    @property
    def contradicted(self) -> bool:
        """Whether a turned layout, or one without wakes, has lately explained the data much better."""
        return self._doubt > _DOUBT_FLAGGED

    def forget_north(self) -> None:
        """Start afresh on the common offset."""
        self._by_sector[:] = 0

    def search(
        self, flow: Flow, speed: Floats, noise: float, bearing: Bearing | None, fresh: float, length: float
    ) -> Posterior:
        """Weigh every case by this window and earlier ones, and learn from `fresh` seconds of new data.

        `speed` is each turbine's wind over its free wind, and `noise` its scatter. Without a `bearing` the
        whole circle is searched, and the direction is NaN unless the wakes single one out.
        """
        grid, origin = _grid(not bearing), bearing.direction if bearing else 0.0
        directions = origin + grid.angles
        if bearing:
            blur = _blur(bearing.scatter)
            expected = _normalized(self._turn_weights() @ blur)
        elif self._heading is None:
            expected = _normalized(np.ones(len(_CIRCLE)))
        else:
            expected = _normalized(1 + 30 * _student(wrap(_CIRCLE - self._heading), 6.0))
        deficit, source = flow.deficits(directions[:: grid.stride], self._expansions)
        swayed = grid.sway @ deficit.reshape(len(deficit), -1)
        fit = log_likelihood(swayed.reshape(len(directions), _EXPANSIONS, -1), speed, noise)
        likelihood = np.maximum(np.exp(fit - fit.max()), 1e-30)
        expansions = _normalized(np.exp(self._by_expansion + _EXPANSION_PRIOR))
        weight = likelihood * expected[:, None] * expansions
        explained = fit.max() + math.log(weight.sum())
        weight = _normalized(weight)
        by_direction = weight.sum(axis=1)
        turn, spread = grid.peak(by_direction)
        direction = origin + turn
        if not bearing and by_direction[np.abs(wrap(directions - direction)) <= 15].sum() < 0.6:
            direction = math.nan
        self._heading = None if math.isnan(direction) else direction

        if fresh:
            keep, share = math.exp(-fresh / _MEMORY), fresh / length
            support = np.log(expected @ likelihood)
            self._by_expansion = (
                keep * self._by_expansion + share * np.maximum(support - support.max(), -3) / 2
            )
            if bearing:
                support = np.log(blur @ (likelihood @ expansions))
                sector = self._by_sector[int(bearing.direction * _SECTORS / 360) % _SECTORS]
                sector[:] = keep * sector + self._learn_north * share * np.maximum(
                    support - support.max(), -6
                )
                lead = self._best_rival(flow, speed, noise, bearing.direction) - explained
                lead = max(lead, -3) if lead < 0 else min(max(lead - 1.5, 0), 3)
                self._doubt = min(max(self._doubt + lead * fresh / max(length, 300), 0.0), _DOUBT_MOST)

        weight = (grid.sway.T @ weight).ravel()
        deficit, source = deficit.reshape(len(weight), -1), source.reshape(len(weight), -1)
        parts = weight[:, None] * deficit
        mean = parts.sum(axis=0)
        variance = np.maximum(np.einsum("ci,ci->i", parts, deficit) - mean**2, 0)
        culprit = source[parts.argmax(axis=0), np.arange(len(mean))]
        return Posterior(direction % 360, max(spread, 0.3), mean, variance, culprit)

    def _turn_weights(self) -> Floats:
        if not self._learn_north:
            return _normalized(_student(_TURNS, 1.0))
        total = self._by_sector.sum(axis=0)
        return _normalized(self._first_guess * np.exp(np.maximum(total - total.max(), -40)))

    def _best_rival(self, flow: Flow, speed: Floats, noise: float, direction: float) -> float:
        """The log-likelihood of the best other story: the layout turned by right angles, or no wakes."""
        deficit = flow.deficits(direction + _RIVALS, self._expansions[2:4])[0]
        fit = log_likelihood(deficit, speed, noise).reshape(3, -1)
        turned = np.logaddexp.reduce(fit, axis=1).max() - math.log(fit.shape[1])
        return max(float(turned), float(log_likelihood(np.zeros((1, len(speed))), speed, noise)[0]))

    def save(self) -> dict[str, Any]:
        """All of it as plain data."""
        return {
            "sectors": {str(i): row.tolist() for i, row in enumerate(self._by_sector) if row.any()},
            "expansions": self._by_expansion.tolist(),
            "doubt": self._doubt,
            "heading": self._heading,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave."""
        for i, row in state["sectors"].items():
            self._by_sector[int(i)] = row
        self._by_expansion = np.array(state["expansions"])
        self._doubt, self._heading = state["doubt"], state["heading"]
