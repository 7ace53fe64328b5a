"""The alarm of release 0.1.0, a cumulative sum of evidence. `power_curve` no longer uses it."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamproc.plugin import Window, Windows
from streamproc_plugins.power_curve import neighbours
from streamproc_plugins.power_curve.records import Recorder

BLOCK = 600.0  # s
SCATTER = 0.25  # of σ_u
_MOST_PER_BLOCK = 0.2  # of the threshold, so that no less than 50 minutes raise the alarm
_CLEARS, _CEILING = 0.2, 1.3  # likewise
_MEMORY = 144  # blocks over which the scatter is learned
_LAG = 6  # blocks
_PRIOR = 3  # blocks that the published scatter counts as
_BY_CHANCE = 1.25  # how far the slow variance may exceed the other with no correlation
_MODEL_ERROR = 0.01  # of expected power; it keeps smooth air from making every small deviation certain


class Block(NamedTuple):
    """Means over a stretch of normal running, in kW."""

    shortfall: float
    expected: float
    per_std: float
    cross_wind: float
    """The shortfall that gusts across the rotor may explain."""
    wake: float
    """The shortfall that a wake may explain, by slowing the rotor's wind more than the anemometer's."""


@dataclass
class Alarm:
    """Every field is plain data, to be saved."""

    on: bool = False
    evidence: float = 0.0
    firm: float = 0.0
    """The evidence after the last block in which a small loss would have shown."""
    variance: float = SCATTER**2
    """Of residuals, in units of σ_u · dP/dU, as neighbouring blocks show it."""
    slow_variance: float = SCATTER**2
    """The same, as blocks an hour apart show it."""
    blocks: int = 0
    recent: list[float] = field(default_factory=list)
    seconds: float = 0.0
    sums: list[float] = field(default_factory=lambda: [0.0] * len(Block._fields))

    def add(self, part: Block, seconds: float, rated: float, loss: float, threshold: float) -> None:
        """Take a window that overlaps no earlier one. Short ones are gathered until they fill a block."""
        self.sums = [total + seconds * value for total, value in zip(self.sums, part, strict=True)]
        self.seconds += seconds
        if self.seconds >= BLOCK:
            block = Block(*(total / self.seconds for total in self.sums))
            self.seconds, self.sums = 0.0, [0.0] * len(part)
            if block.expected > 0.05 * rated:
                self._weigh(block, rated, loss, threshold)

    def save(self) -> dict[str, Any]:
        """The fields, which the constructor takes back. `dataclasses.asdict` is thirty times slower."""
        return vars(self) | {"recent": self.recent.copy(), "sums": self.sums.copy()}

    def _weigh(self, block: Block, rated: float, loss: float, threshold: float) -> None:
        excess = block.shortfall - block.cross_wind - block.wake
        floor = math.hypot(_MODEL_ERROR * block.expected, 0.001 * rated)
        scatter = math.hypot(self._scatter() * block.per_std, floor)
        # Healthy is as short as cross wind allows. Faulty is short by `loss`, or by half of it beyond that.
        gap = max(loss * block.expected - block.cross_wind, loss * block.expected / 2)
        ratio = gap / scatter * min(max((excess - gap / 2) / scatter, -4.0), 4.0)
        step = min(max(ratio, -_MOST_PER_BLOCK * threshold), _MOST_PER_BLOCK * threshold)
        # At rated power or in a wake a small loss hides, so such blocks take back only what their like added.
        blind = block.expected > 0.95 * rated or block.wake > 0
        self.evidence = min(max(self.evidence + step, self.firm if blind else 0.0), _CEILING * threshold)
        self.firm = min(self.firm, self.evidence) if blind else self.evidence
        self.on = self.evidence > _CLEARS * threshold if self.on else self.evidence >= threshold
        if block.per_std > 5 * floor:
            self._learn_scatter((block.shortfall - block.cross_wind) / block.per_std)

    def _scatter(self) -> float:
        """Real residuals drift for hours with shear and stability, so that blocks are not independent."""
        correlation = min(max(1 - _BY_CHANCE * self.variance / self.slow_variance, 0.0), 0.8)
        return math.sqrt(self.variance * (1 + correlation)) / (1 - correlation)

    def _learn_scatter(self, residual: float) -> None:
        """From the changes between blocks, which a steady loss does not enter."""
        if self.recent:
            self.blocks = min(self.blocks + 1, _MEMORY)
            self.variance = self._updated(self.variance, residual - self.recent[-1])
            self.slow_variance = self._updated(self.slow_variance, residual - self.recent[0])
        self.recent = [*self.recent, residual][-_LAG:]

    def _updated(self, variance: float, change: float) -> float:
        return variance + (min(change**2 / 2, 9 * variance + 0.01) - variance) / (self.blocks + _PRIOR)


def off_axis(self: Recorder, window: Window, ti: float) -> float:
    """`Recorder.off_axis`: the share of a cup's speed that blows across the rotor."""
    return neighbours.off_axis(self.cross_wind, self.lines(Windows.of(window, whole=False))[0], ti)
