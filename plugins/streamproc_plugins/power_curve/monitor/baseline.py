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

from streamproc.physics.turbine.power import AT_RATED
from streamproc.plugin import Floats, kernel_part

POWER, EXPECTED, SENSITIVITY, DIRECTION = range(4)
"""The columns of a block, which has a row for the turbine and one for each neighbour.

Powers are shares of rated. The sensitivity is the share of power that one share more wind brings.
"""

_LEVELS, _SECTORS = 13, 36  # the last level is rated power, and a further sector is for no direction
_WEIGHT, _SUM, _COUNT, _SQUARES = range(4)
_CLIP, _NARROWEST_CLIP = 2.0, 0.05  # standard deviations from the recent mean, and the same as a share
_STEP = 6  # blocks in a row beyond the clip, which under an alarm are a step and no outliers
_CLEAN, _PLAIN = 0.03, 4.0  # with less scatter than this, a block this many times as far out can be a step
_SURE = 4  # such blocks in a row that are one; the two ends of an unreported curtailment give fewer
_HEAVIEST = 4.0  # times the mean weight
_METER_ERROR = 0.005
_MEMORY, _OWN_MEMORY = 3500.0, 6000.0  # blocks


@kernel_part
def _level(expected: float) -> int:
    return _LEVELS - 1 if expected > AT_RATED else int(math.sqrt(max(expected, 0.0)) * (_LEVELS - 1))


@kernel_part
def _sector(direction: float) -> int:
    return _LEVELS + (
        int(direction % 360 * _SECTORS / 360) % _SECTORS if direction == direction else _SECTORS
    )


@kernel_part
def compare(
    block: Floats,
    means: Floats,
    table: Floats,
    weights: Floats,
    sums: Floats,
    learn: bool,
    alarm: bool,
    out: Floats,
) -> None:
    """Put into `out` for each comparison: its departure, clipped about its mean over some hours; its weight,
    which is 0 where a turbine is missing; and 1 if it may be a step, 2 if it is.
    """
    neighbours = len(block) - 1
    for row in range(len(out)):
        other = 1 + (row - 1) % neighbours if row else 0
        value = block[0, POWER] / block[0, EXPECTED] - 1
        if row > neighbours:
            value = math.log(block[0, POWER] / block[other, POWER])
        elif row:
            value -= block[other, POWER] / block[other, EXPECTED] - 1
        out[row, 0] = out[row, 1] = out[row, 2] = 0.0
        if not math.isfinite(value):
            continue
        # The neighbour's direction is used, so that a jump of one encoder spoils one pair and not all.
        level = _level((block[0, EXPECTED] + block[other, EXPECTED]) / 2)
        sector = _sector(block[other, DIRECTION])
        sensitivity = (block[0, SENSITIVITY] + block[other, SENSITIVITY]) / 2
        by_level, by_sector = table[row, level, 0], sensitivity * table[row, sector, 0]
        residual, weight = value - by_level - by_sector, 1.0
        variance = table[row, level, 1] * table[row, sector, 1]
        unit = 1.0 if row > neighbours else max(1 + table[0, _level(block[0, EXPECTED]), 0], 0.5)
        if variance > 0:
            reach = max(_CLIP * math.sqrt(variance), _NARROWEST_CLIP)
            away, run = residual - unit * means[row, 1], weights[row, 2]
            side = 0.0 if abs(away) <= reach else math.copysign(1.0, away)
            weights[row, 2] = run = side + (run if run * side > 0 else 0.0)
            clean = variance < _CLEAN**2 and level < _LEVELS - 2 and abs(away) > _PLAIN * math.sqrt(variance)
            out[row, 2] = out[0, 2] if row else (1.0 + (abs(run) >= _SURE)) * clean
            if side and not (out[row, 2] > 1 or (alarm and abs(run) > _STEP)):
                residual = unit * means[row, 1] + side * reach
        if variance > 0 and level < _LEVELS - 1:
            # Where scatter is large it also lasts longer, so weights fall faster than 1 / variance.
            weight = 1 / (variance * variance)
            weights[row, 0] = min(weights[row, 0] + 1, _MEMORY)
            usual = weights[row, 1] or weight
            weights[row, 1] = usual + (min(weight, _HEAVIEST * usual) - usual) / weights[row, 0]
            weight = min(weight / weights[row, 1], _HEAVIEST)
        out[row, 0], out[row, 1] = residual / unit, weight
        if learn:
            sums[row, level, _WEIGHT] += weight
            sums[row, level, _SUM] += weight * (residual + by_level)
            sums[row, level, _COUNT] += 1
            sums[row, level, _SQUARES] += residual * residual
        if learn and variance > 0:
            sums[row, sector, _WEIGHT] += weight * sensitivity * sensitivity
            sums[row, sector, _SUM] += weight * sensitivity * (residual + by_sector)
            sums[row, sector, _COUNT] += 1
            sums[row, sector, _SQUARES] += residual * residual / table[row, level, 1]


@kernel_part
def own_level(table: Floats, expected: float) -> tuple[float, float]:
    """The usual power over the curve's at this share of rated, and its scatter; 1 and 0 at first."""
    level = _level(expected)
    return 1 + table[0, level, 0], math.sqrt(table[0, level, 1])


@kernel_part
def beside(table: Floats, neighbour: int, row: Floats) -> float:
    """The turbine's usual share of rated power while a neighbour, counted from 0, has this block row."""
    own = table[1 + len(table) // 2 + neighbour]
    ratio = own[_level(row[EXPECTED]), 0] + row[SENSITIVITY] * own[_sector(row[DIRECTION]), 0]
    return float(min(row[POWER] * math.exp(ratio), 1.0))


def _beyond_chance(mean: float, variance: float) -> float:
    """A mean with this variance, drawn to 0 so far as chance explains it, so that a true curve stays."""
    return mean * max(1 - 4 * variance / (mean * mean + 1e-300), 0.0)


class Baseline:
    """The mean and variance of each comparison. New blocks wait until they are accepted or dropped."""

    def __init__(self, neighbours: int) -> None:
        self._neighbours, rows = neighbours, 1 + 2 * neighbours
        self._accepted = np.zeros((rows, _LEVELS + _SECTORS + 1, 4))
        self.waiting = np.zeros_like(self._accepted)
        self.weights = np.zeros((rows, 3))  # the mean weight's count, that mean, and the clipped in a row
        self.table = np.zeros((*self._accepted.shape[:2], 2))
        self.known = np.zeros(rows, np.bool_)
        """Which comparisons have a usual value. Until then the curve stands in for it."""

    def accept(self, blocks: float, scatter: Floats, new_anemometer: bool, odd: NDArray[np.bool_]) -> None:
        """Take in the waiting `blocks`. `scatter` is each comparison's variance from block to block.

        The `odd` comparisons count for little: their neighbour has a fault, whose end is no loss here.
        """
        self.waiting[odd & self.known] *= 0.1
        first = self.waiting[~self.known]
        # Departures from the curve hold its error too, which is no scatter.
        first[..., _SQUARES] = first[..., _COUNT] * scatter[~self.known, None]
        self.waiting[~self.known] = (
            first * (first[..., _COUNT].sum(axis=1) >= min(blocks, 18) / 2)[:, None, None]
        )
        keep = np.full(len(self.known), math.exp(-blocks / _MEMORY))
        keep[0] = math.exp(-blocks / _OWN_MEMORY)
        keep[: 1 + self._neighbours] *= 0.5 if new_anemometer else 1.0
        keep[~self.waiting.any(axis=(1, 2))] = 1  # nothing is forgotten of a silent neighbour
        keep[odd] **= 0.1
        self._accepted = keep[:, None, None] * self._accepted + self.waiting
        self.waiting[:] = 0
        self._tabulate()

    def _tabulate(self) -> None:
        """Cells with few blocks lean on their comparison's mean over all cells."""
        self.known[:] = self._accepted[:, : _LEVELS - 1, _COUNT].sum(axis=1) > 0
        self.table[:, _LEVELS:, 1] = 1
        for row in np.flatnonzero(self.known).tolist():
            weight, total, count, squares = self._accepted[row, :_LEVELS].T
            overall, scatter = total[:-1].sum() / weight[:-1].sum(), squares[:-1].sum() / count[:-1].sum()
            overall = _beyond_chance(overall, scatter / count[:-1].sum())
            means = np.append(np.full(_LEVELS - 1, overall), 0.0)
            variance = (squares + 6 * scatter) / (count + 6)
            departure = (total - weight * means) / (weight + 6)
            chance = variance / (count + 6)  # levels differ only so far as their spread exceeds this
            spread = max(float(np.average(departure**2 - chance, weights=count)), 0.0) + 1e-12
            self.table[row, :_LEVELS, 0] = means + departure * spread / (spread + chance)
            self.table[row, :_LEVELS, 1] = variance + _METER_ERROR**2
            weight, total, count, squares = self._accepted[row, _LEVELS:].T
            if weight.sum() > 0 and squares.sum() > 0:
                doubt = 20 if row > self._neighbours else 120  # wakes make power ratios depend on direction
                self.table[row, _LEVELS:, 0] = (total - weight * total.sum() / weight.sum()) / (
                    weight + doubt
                )
                self.table[row, _LEVELS:, 1] = (squares * count.sum() / squares.sum() + 20) / (count + 20)

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        return {
            "accepted": self._accepted.copy(),
            "waiting": self.waiting.copy(),
            "weights": self.weights.copy(),
        }

    def restore(self, state: dict[str, Any], rows: list[tuple[int, int]]) -> None:
        """Take back what `save` gave. `rows` pairs each comparison that still exists with its saved row."""
        for row, saved in rows:
            self._accepted[row], self.waiting[row] = state["accepted"][saved], state["waiting"][saved]
            self.weights[row] = state["weights"][saved]
        self._tabulate()
