"""What is usual for a turbine: its power against its curve and its neighbours, by output and direction.

Each 10 minutes give up to 1 + 2n comparisons, for n neighbours. Each falls by 0.05 when 5 % of power is lost:

- the first is power over the curve's, less 1;
- the next n are that, less the same of a neighbour, which removes the weather that both share;
- the last n are the logarithm of power over a neighbour's, which no anemometer enters.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.turbine.power import AT_RATED

POWER, EXPECTED, SENSITIVITY, DIRECTION, COLUMNS = range(5)
"""The columns of a block, which has a row for the turbine and one for each neighbour.

Powers are shares of rated. The sensitivity is the share of power that one share more wind brings.
"""

LEAST = 0.05
"""The share of rated under which power says little, and makes no block."""

_LEVELS, _SECTORS = 13, 36  # the last level is rated power, and a further sector is for no direction
_WEIGHT, _SUM, _COUNT, _SQUARES = range(4)
_CLIP, _NARROWEST_CLIP = 3.0, 0.05  # standard deviations of what is learned, and the same as a share
_HEAVIEST = 8.0  # times the mean weight
_GAIN, _HASTE = 0.03, 8.0  # after a gain of this share, the past is forgotten so many times as fast
_METER_ERROR = 0.005
_MEMORY, _OWN_MEMORY = 3500.0, 6000.0  # blocks


@kernel_part
def _level(expected: float) -> int:
    return _LEVELS - 1 if expected > AT_RATED else int(math.sqrt(max(expected, 0.0)) * (_LEVELS - 1))


@kernel_part
def _sector(direction: float) -> int:
    """Loggers send whole degrees too, which rounding must not move off a sector's edge."""
    place = (direction + 1e-9) % 360 * _SECTORS / 360
    return _LEVELS + (int(place) % _SECTORS if direction == direction else _SECTORS)


@kernel_part
def comparison(block: Floats, row: int) -> float:
    """One comparison of a block. It is NaN where a turbine is missing."""
    neighbours, own = len(block) - 1, block[0, POWER] / block[0, EXPECTED]
    if row > neighbours:
        return math.log(block[0, POWER] / block[row - neighbours, POWER])
    return float(own - (block[row, POWER] / block[row, EXPECTED] if row else 1.0))


@kernel_part
def compare(
    block: Floats, row: int, centre: float, table: Floats, weights: Floats, sums: Floats, learn: bool
) -> tuple[float, float]:
    """A comparison's departure from the usual, and its weight, which is 1 on average. NaN and 0 without it.

    With `learn` it is added to `sums`, but for what lies far from the departure of late, `centre`.
    """
    neighbours, value = len(block) - 1, comparison(block, row)
    if not math.isfinite(value):
        return math.nan, 0.0
    other = row - neighbours if row > neighbours else row
    # The neighbour's direction is used, so that a jump of one encoder spoils one pair and not all.
    level = _level((block[0, EXPECTED] + block[other, EXPECTED]) / 2)
    sector = _sector(block[other, DIRECTION])
    sensitivity = (block[0, SENSITIVITY] + block[other, SENSITIVITY]) / 2
    by_level, by_sector = table[row, level, 0], sensitivity * table[row, sector, 0]
    residual, weight = value - by_level - by_sector, 1.0
    variance = table[row, level, 1] * table[row, sector, 1]
    unit = 1.0 if row > neighbours else max(1 + table[0, _level(block[0, EXPECTED]), 0], 0.5)
    if variance > 0 and level < _LEVELS - 1:
        # Where scatter is large it also lasts longer, so weights fall faster than 1 / variance.
        weight = min(1 / (variance * variance * weights[row]), _HEAVIEST)
    if learn:
        reach = max(_CLIP * math.sqrt(variance), _NARROWEST_CLIP) if variance > 0 else math.inf
        away = min(max(residual - unit * centre, -reach), reach)
        sums[row, level, _WEIGHT] += weight
        sums[row, level, _SUM] += weight * (unit * centre + away + by_level)
        sums[row, level, _COUNT] += 1
        sums[row, level, _SQUARES] += away * away
        if variance > 0:
            sums[row, sector, _WEIGHT] += weight * sensitivity * sensitivity
            sums[row, sector, _SUM] += weight * sensitivity * (unit * centre + away + by_sector)
            sums[row, sector, _COUNT] += 1
            sums[row, sector, _SQUARES] += away * away / table[row, level, 1]
    return residual / unit, weight


@kernel_part
def own_level(table: Floats, expected: float) -> tuple[float, float]:
    """The usual power over the curve's at this share of rated, and its scatter; 1 and 0 at first."""
    level = _level(expected)
    return 1 + table[0, level, 0], math.sqrt(table[0, level, 1])


@kernel_part
def neighbour_level(table: Floats, neighbour: int, expected: float) -> float:
    """The usual power over the curve's of a neighbour, counted from 0; 1 at first."""
    level = _level(expected)
    is_known = table[1 + neighbour, level, 1] > 0
    return float(1 + table[0, level, 0] - table[1 + neighbour, level, 0]) if is_known else 1.0


@kernel_part
def beside(table: Floats, neighbour: int, row: Floats) -> float:
    """The turbine's usual share of rated power while a neighbour, counted from 0, has this block row."""
    own = table[1 + len(table) // 2 + neighbour]
    ratio = own[_level(row[EXPECTED]), 0] + row[SENSITIVITY] * own[_sector(row[DIRECTION]), 0]
    return float(min(row[POWER] * math.exp(ratio), 1.0))


def _beyond_chance(mean: Floats, variance: Floats) -> Floats:
    """A mean with this variance, drawn to 0 so far as chance explains it, so that a true curve stays."""
    return mean * np.maximum(1 - 4 * variance / (mean * mean + 1e-300), 0.0)


def _mean_weight(variance: Floats, count: Floats) -> Floats:
    """Of each column's cells, with none counted as over `_HEAVIEST` times that mean."""
    weight, mean = variance**-2, np.full(variance.shape[1], np.inf)
    for _ in range(4):
        mean = (np.minimum(weight, _HEAVIEST * mean) * count).sum(axis=0) / count.sum(axis=0)
    return mean


class Baseline:
    """The mean and variance of each comparison. New blocks wait until they are accepted or dropped."""

    def __init__(self, neighbours: int) -> None:
        self._neighbours, rows = neighbours, 1 + 2 * neighbours
        self._accepted = np.zeros((rows, _LEVELS + _SECTORS + 1, 4))
        self.waiting = np.zeros_like(self._accepted)
        self.weights = np.ones(rows)  # each comparison's mean weight, by the table as it is now
        self.table = np.zeros((*self._accepted.shape[:2], 2))
        self.known = np.zeros(rows, np.bool_)
        """Which comparisons have a usual value. Until then the curve stands in for it."""

    def accept(self, blocks: float, span: float, scatter: Floats, new_anemometer: bool) -> None:
        """Take in the waiting `blocks`, which came `span` at a time with the variance `scatter` between them.

        With a `new_anemometer`, they replace all that was learned with the old one.
        """
        first = self.waiting[~self.known]
        # Departures from the curve hold its error too, which is no scatter.
        first[..., _SQUARES] = first[..., _COUNT] * scatter[~self.known, None]
        self.waiting[~self.known] = (
            first * (first[..., _COUNT].sum(axis=1) >= min(blocks / span, 18) / 2)[:, None, None]
        )
        keep = np.full(len(self.known), math.exp(-blocks / _MEMORY))
        keep[0] = math.exp(-blocks / _OWN_MEMORY)
        keep[: 1 + self._neighbours] *= 0.0 if new_anemometer else 1.0
        keep[self._gained()] **= _HASTE
        keep[~self.waiting.any(axis=(1, 2))] = 1  # nothing is forgotten of a silent neighbour
        self._accepted = keep[:, None, None] * self._accepted + self.waiting
        self.waiting[:] = 0
        self._tabulate()

    def forget(self, rows: NDArray[np.bool_]) -> None:
        """Drop all that was learned of these comparisons."""
        self._accepted[rows] = self.waiting[rows] = self.table[rows] = 0
        self._tabulate()

    def _gained(self) -> NDArray[np.bool_]:
        """The comparisons that have risen, with most of their kind. A stale baseline would hide a loss."""
        weight, total = self.waiting[:, : _LEVELS - 1, _WEIGHT], self.waiting[:, : _LEVELS - 1, _SUM]
        risen = (total - weight * (self.table[:, : _LEVELS - 1, 0] + _GAIN)).sum(axis=1) > 0
        most = 2 * risen[1:].reshape(2, self._neighbours).sum(axis=1) > self._neighbours
        return np.asarray(risen & np.append(True, most.repeat(self._neighbours)))

    def _tabulate(self) -> None:
        """Cells with few blocks lean on their comparison's mean over all cells."""
        self.known[:] = self._accepted[:, : _LEVELS - 1, _COUNT].sum(axis=1) > 0
        self.table[:, _LEVELS:, 1] = 1
        rows = np.flatnonzero(self.known)
        weight, total, count, squares = self._accepted[rows, :_LEVELS].T  # each by level and row
        blocks = count[:-1].sum(axis=0)
        overall, scatter = total[:-1].sum(axis=0) / weight[:-1].sum(axis=0), squares[:-1].sum(axis=0) / blocks
        means = np.outer(np.arange(_LEVELS) < _LEVELS - 1, _beyond_chance(overall, scatter / blocks))
        variance = (squares + 6 * scatter) / (count + 6)
        departure = (total - weight * means) / (weight + 6)
        chance = variance / (count + 6)  # levels differ only so far as their spread exceeds this
        spread = np.maximum(((departure**2 - chance) * count).sum(axis=0) / count.sum(axis=0), 0.0) + 1e-12
        self.table[rows, :_LEVELS, 0] = (means + departure * spread / (spread + chance)).T
        self.table[rows, :_LEVELS, 1] = variance.T + _METER_ERROR**2
        self.weights[rows] = _mean_weight(self.table[rows, : _LEVELS - 1, 1].T, count[:-1])
        rows = rows[(self._accepted[rows, _LEVELS:][..., [_WEIGHT, _SQUARES]].sum(axis=1) > 0).all(axis=1)]
        weight, total, count, squares = self._accepted[rows, _LEVELS:].T
        doubt = np.where(rows > self._neighbours, 20, 120)  # wakes make power ratios depend on direction
        overall, scatter = total.sum(axis=0) / weight.sum(axis=0), squares.sum(axis=0) / count.sum(axis=0)
        self.table[rows, _LEVELS:, 0] = ((total - weight * overall) / (weight + doubt)).T
        self.table[rows, _LEVELS:, 1] = ((squares / scatter + 20) / (count + 20)).T
        self.weights[rows] *= _mean_weight(self.table[rows, _LEVELS:, 1].T, count)

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        return {"accepted": self._accepted.copy(), "waiting": self.waiting.copy()}

    def restore(self, state: dict[str, Any], rows: list[tuple[int, int]]) -> None:
        """Take back what `save` gave. `rows` pairs each comparison that still exists with its saved row."""
        for row, saved in rows:
            self._accepted[row], self.waiting[row] = state["accepted"][saved], state["waiting"][saved]
        self._tabulate()
