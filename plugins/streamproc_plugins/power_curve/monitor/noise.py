"""Running means of the comparisons at five time scales, and how far each wanders in a healthy turbine."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.numerics.ranks import median
from streamproc.plugin import Floats, kernel_part

OWN, BY_CURVES, BY_POWER = range(3)
"""The signals: the comparison with the turbine's own past, and the neighbours' median of the other two."""
MEAN, VARIANCE, WANDER = range(3)
"""The first index of `Noise.signals`."""
SCALES = np.array([12.0, 36.0, 108.0, 324.0, 972.0])
"""Time constants in blocks of mean weight: 2 hours to a week of running below rated power."""

_LAG = 6  # blocks
_SEEN, _NEXT, _LAGGED, _LATELY, _MISSED, _PAST = range(6)  # columns of `changes`; the last residuals follow
_BY_CHANCE = 1.25  # how far the variance at that lag may exceed the one at the next block, with no wander
_PRIOR = 2.0  # independent means that the wander of the scale below counts as
_SEASONS = 0.75  # of a turbine's own wander over hours: what is taken never to average out
_UNSHARED = 0.25  # of the neighbours' own departure
_AFTER_STEP = 0.3  # of the way to each block, by which the shortest mean then moves too
_FLOOR = 0.003
_CURVE_ERROR = 0.03
_MEMORY, _SHORT_MEMORY = 5000.0, 500.0  # blocks


@kernel_part
def _fill_past(changes: Floats, value: float) -> None:
    for i in range(_PAST, _PAST + _LAG):
        changes[i] = value


@kernel_part
def follow(found: Floats, span: float, means: Floats, changes: Floats) -> None:
    """Update each comparison's means, and its variance from changes, which a steady loss does not enter."""
    for row in range(len(changes)):
        residual, weight, own = found[row, 0], found[row, 1] * span, changes[row]
        if not weight:
            own[_MISSED] += span
            continue
        own[_MISSED] = 0.0
        for k in range(len(SCALES)):
            means[row, k] += -math.expm1(-weight / SCALES[k]) * (residual - means[row, k])
        if found[row, 2]:  # a step is no scatter, and would hide itself as such
            _fill_past(own, math.nan)
            means[row, 0] += _AFTER_STEP * (found[row, 2] > 1) * (residual - means[row, 0])
            continue
        scaled = residual * math.sqrt(weight)
        if math.isnan(own[_PAST]):  # whether the step has lasted or not, changes count from here
            _fill_past(own, scaled)
            continue
        seen = own[_SEEN]
        if seen:
            own[_NEXT] += ((scaled - own[_PAST]) ** 2 / 2 - own[_NEXT]) / seen
            lagged = (scaled - own[_PAST + int(min(seen, _LAG)) - 1]) ** 2 / 2
            own[_LAGGED] += (lagged - own[_LAGGED]) / seen
            own[_LATELY] += (lagged - own[_LATELY]) / min(seen, _SHORT_MEMORY)
        for i in range(_PAST + _LAG - 1, _PAST, -1):
            own[i] = own[i - 1]
        own[_PAST], own[_SEEN] = scaled, min(seen + 1, _MEMORY)


@kernel_part
def _median(
    means: Floats, changes: Floats, known: NDArray[np.bool_], rows: range, k: int, work: Floats
) -> tuple[float, int]:
    """Over the comparisons that have been made within this time scale, and how many those are."""
    count = 0
    for row in rows:
        if row == 0 or (known[row] and changes[row, _MISSED] < SCALES[k]):
            work[count], count = means[row, k], count + 1
    middle = median(work[:count]) if count else 0.0
    for row in rows:  # a neighbour that comes back starts from the others
        if row and changes[row, _MISSED] >= SCALES[k]:
            means[row, k] = middle
    return middle, count


@kernel_part
def combine(
    found: Floats,
    learning: float,
    means: Floats,
    changes: Floats,
    known: NDArray[np.bool_],
    squares: Floats,
    out: Floats,
) -> None:
    """Fill `out` with each signal's means, their variances, and the share of those that is wander."""
    neighbours, last, work = len(means) // 2, len(SCALES), np.empty(len(means))
    for signal in range(3):
        rows = range(1 + (signal - 1) * neighbours, 1 + signal * neighbours) if signal else range(1)
        white = lagged = lately = weight = used = 0.0
        for row in rows:
            if row == 0 or known[row]:
                white, lagged = white + changes[row, _NEXT], lagged + changes[row, _LAGGED]
                lately += changes[row, _LATELY]
                weight, used = weight + found[row, 1] * learning * known[row], used + 1
        unrest = max(lately / lagged, 1.0) if lagged > 0 else 1.0  # some seasons are noisier at every scale
        white, lagged, weight = white / max(used, 1), lagged / max(used, 1), weight / max(used, 1)
        wander, floor = 2 * max(lagged - _BY_CHANCE * white, 0.0), 0.0
        squares[1, signal, last] += weight
        for k in range(last):
            mean, count = _median(means, changes, known, rows, k, work)
            chance, independent = white / (2 * SCALES[k]), squares[0, signal, last] / (2 * SCALES[k])
            seen = squares[0, signal, k] / (2 * SCALES[k])
            variance = (seen + _PRIOR * (chance + wander)) / (independent + _PRIOR)
            # A variance from few means is itself uncertain, and what chance may have added is no wander.
            wander = max(variance - chance * (1 + min(4 / math.sqrt(independent + 1e-9), 1.0)), 0.0)
            if k == 0 and signal == OWN:
                floor = _SEASONS**2 * wander
            variance = max(variance, floor) * unrest + _FLOOR**2
            if not known[0]:
                variance += _CURVE_ERROR**2 + 4 * white
            squares[1, signal, k] += weight * min(mean * mean, 9 * variance)
            if signal == BY_CURVES:  # what moves all turbines does not move them quite alike
                variance += (_UNSHARED * (out[MEAN, OWN, k] - mean)) ** 2
            out[MEAN, signal, k], out[WANDER, signal, k] = mean, wander / variance
            out[VARIANCE, signal, k] = variance * math.sqrt(used / count) if count else math.inf


@kernel_part
def accept(squares: Floats, blocks: float) -> None:
    """Count the wander of the last `blocks` as a healthy turbine's."""
    for signal in range(3):
        for k in range(squares.shape[2]):
            kept = math.exp(-blocks / _MEMORY) * squares[0, signal, k]
            squares[0, signal, k], squares[1, signal, k] = kept + squares[1, signal, k], 0.0


@kernel_part
def restart(means: Floats, changes: Floats, row: int) -> None:
    """Start a comparison's means from the usual value again."""
    total = 0.0
    for i in range(_PAST, _PAST + _LAG):
        total += changes[row, i]
    for i in range(_PAST, _PAST + _LAG):
        changes[row, i] -= total / _LAG
    for k in range(len(SCALES)):
        means[row, k] = 0.0


class Noise:
    """What has not been seen at a long time scale is taken to be as large as at the scale below."""

    def __init__(self, neighbours: int) -> None:
        rows = 1 + 2 * neighbours
        self.means = np.zeros((rows, len(SCALES)))
        self.changes = np.zeros((rows, _PAST + _LAG))
        self.squares = np.zeros((2, 3, len(SCALES) + 1))  # accepted and waiting; the last column is weight
        self.signals = np.zeros((3, 3, len(SCALES)))
        """Means, their variances and the share of those that is wander, each by signal and time scale."""

    @property
    def scatter(self) -> Floats:
        """Each comparison's variance from one block to the next."""
        return self.changes[:, _NEXT]

    def odd_pairs(self, least: float) -> NDArray[np.bool_]:
        """The comparisons with a neighbour that has departed from the others by more than half of `least`."""
        neighbours = len(self.means) // 2
        mean, variance, _ = self.signals[:, BY_CURVES, 3]
        odd = np.abs(self.means[1 : 1 + neighbours, 3] - mean) > max(2 * math.sqrt(variance), least / 2)
        return np.concatenate(([False], odd, odd))

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        arrays = self.means, self.changes, self.squares, self.signals
        return {
            name: x.copy() for name, x in zip(("means", "changes", "squares", "signals"), arrays, strict=True)
        }

    def restore(self, state: dict[str, Any], rows: list[tuple[int, int]]) -> None:
        """As `Baseline.restore`."""
        for row, saved in rows:
            self.means[row], self.changes[row] = state["means"][saved], state["changes"][saved]
        self.squares[:], self.signals[:] = state["squares"], state["signals"]
