"""One turbine's alarm, block by block: from the comparisons to the signals, the decision and the baseline."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.numerics.ranks import median
from streamproc.physics.turbine.alarm import baseline, constants, decision, means, standing
from streamproc.physics.turbine.alarm.decision import FINDING, Test
from streamproc.physics.turbine.alarm.means import BY_CURVES, BY_POWER, DURATIONS, OWN
from streamproc.physics.turbine.power import AT_RATED

BLOCK = 600.0
"""Seconds of running that make one block."""
RECENT_STEPS = 20.0
"""The time constant of `performance`."""
VALUES = (
    *(f"{name}{end}" for name in ("performance", "relative_performance") for end in ("", "_low", "_high")),
    "detectable_loss",
)
"""What `describe` gives."""

_FIRST_STAGE, _STAGE = 18.0, 500.0  # blocks that wait together to join the baseline
_SUSPECT = 0.4  # the evidence at which they wait up to three times as long
_MOST_AT_RATED = 108.0  # blocks
_Z_90, _Z_95 = 1.282, 1.645


class Arrays(NamedTuple):
    """The arrays of `Baseline`, `means` and `standing`, the newest block, and room to work."""

    table: Floats
    weights: Floats
    waiting: Floats
    known: NDArray[np.bool_]
    means: Floats
    like: NDArray[np.bool_]
    block: Floats
    work: Floats


@kernel_part
def _signal(now: Any, own: Arrays, signal: int) -> tuple[float, float]:
    """A signal's value in the block, and its weight."""
    neighbours, work = len(own.block) - 1, own.work
    first, count = (1 + (signal - 1) * neighbours, neighbours) if signal else (0, 1)
    centre = now.level[signal] if now.drift and signal != BY_POWER else 0.0
    total, used, has_baseline = 0.0, 0, signal > 0 and now.known[signal] > 0
    for i in range(count):
        row = first + i
        value, weight = baseline.compare(
            own.block, row, centre, own.table, own.weights, own.waiting, not now.on
        )
        counts = weight > 0 and (own.known[row] or not has_baseline)
        work[i] = value if counts else math.nan
        total, used = total + weight * counts, used + counts
    return median(work[:count]), total / count if used else 0.0


@kernel_part
def add(now: Any, own: Arrays, span: float, test: Test, time: float) -> None:
    """Take `own.block`: the means over `span` blocks of normal running, which end at `time` s."""
    gathered, counts, at_rated = now.gathered, True, own.block[0, baseline.EXPECTED] > AT_RATED
    now.time = time
    # Power hardly scatters at rated. That serves as the scatter only until the turbine has run below rated.
    untried = not (now.age or now.waiting or now.on)
    if untried and not (at_rated and now.steps):
        means.forget(own.means, time - span * BLOCK)
    for signal in range(3):
        value, weight = _signal(now, own, signal)
        if signal == OWN and at_rated:
            # Most losses hide at rated power, so a healthy block there only makes up for a short one.
            short = value < -test.least / 2
            counts = short or now.at_rated > 0
            now.at_rated = min(now.at_rated + 1, _MOST_AT_RATED) if short else max(now.at_rated - 1, 0)
        if weight and counts:
            gathered[signal, 0] += weight * span
            gathered[signal, 1] += weight * span * value
    state = now.on, now.drift
    if gathered[OWN, 0] >= 1 - 1e-9:  # while all cells scatter alike, a weight is 1 but for rounding
        _step(now, own.means, test, time, untried or not at_rated)
    if not (at_rated or now.drift or (now.on and now.age)):  # what came later is the alarm's to report
        standing.follow(now, own.block, own.like, own.means, span, own.work)
    if state != (now.on, now.drift):  # what waits is from before the change
        for i in range(own.waiting.size):
            own.waiting.flat[i] = 0.0
        now.waiting = 0.0
    elif not (at_rated or now.on):
        # Blocks join the baseline in stages that grow to some days, and wait while a change is suspected.
        stage = constants.DRIFT_BLOCKS if now.drift else min(max(2 * now.age, _FIRST_STAGE), _STAGE)
        now.waiting += span
        if now.waiting >= stage * (1 if now.suspicion < _SUSPECT else 3):
            now.accepts = span


@kernel_part
def _step(now: Any, table: Floats, test: Test, time: float, learn: bool) -> None:
    for signal in range(3):
        weight, total = now.gathered[signal, 0], now.gathered[signal, 1]
        now.gathered[signal, 0] = now.gathered[signal, 1] = 0.0
        if weight:
            value, level = total / weight, now.level[signal]
            reach = max(constants.CLIP * math.sqrt(means.variance(table, signal, 1.0)), 1.5 * test.least)
            reach = reach if table[0, signal, means.PAIRS] >= constants.FEWEST_STEPS else math.inf
            side = math.copysign(1.0, value - level) * (abs(value - level) > 2 * reach)
            now.run[signal] = run = side + (now.run[signal] if now.run[signal] * side > 0 else 0.0)
            if abs(run) >= constants.FEWEST_STEPS:  # no outliers, but a sudden change
                level, now.level_steps[signal], now.run[signal] = value, 0.0, 0.0
                if signal == BY_CURVES and means.is_clean(table, signal):
                    # Power scatters far more and would stay clipped, as if the anemometer had changed.
                    now.level_steps[BY_POWER] = 0.0
            clipped, away = min(max(value, -reach), reach), min(max(value - level, -reach), reach)
            means.add(table, signal, level + away, clipped if now.age else level + away, weight)
            now.level_steps[signal] = steps = min(now.level_steps[signal] + 1, RECENT_STEPS)
            now.level[signal] = level + away / steps
    means.tabulate(table, now.age > 0 and not now.known[BY_CURVES])
    for signal in range(3):  # a young baseline is a short mean itself, and at first the curve stands in
        doubt = means.variance(table, signal, max(now.age / 2, 1.0))
        unknown = (
            math.inf if signal or now.rescaled else constants.CURVE_ERROR**2 + 2 * table[0, OWN, means.ALLAN]
        )
        table[DURATIONS, signal, means.VARIANCE] = doubt + (0.0 if now.known[signal] else unknown)
    decision.decide(now, table, test, time)
    now.steps += 1
    waits = now.suspicion >= 1 and not now.known[BY_CURVES]  # for `LEAST_LOST`, and must not pass for wander
    means.renew(table, now.steps, time, learn and not (now.on or now.drift or waits))


@kernel_part
def present_loss(now: Any, table: Floats) -> float:
    """The share of power lost in the last hours, by the signals that show the alarm's cause."""
    level = now.level[OWN]
    if now.cause == decision.TURBINE:
        curves = table[DURATIONS - 4, BY_CURVES, means.VARIANCE]
        power = table[DURATIONS - 4, 2, means.VARIANCE]
        share = 1.0 if now.drift else curves / (curves + power)
        level = (1 - share) * now.level[BY_CURVES] + share * decision.as_share(now.level[BY_POWER])
    return float(min(-level, 0.9)) if level < 0 else 0.0


@kernel_part
def describe(now: Any, table: Floats, test: Test, values: Floats) -> None:
    """Fill in the `VALUES`. Those that cannot be told yet are NaN."""
    doubt = table[DURATIONS, :, means.VARIANCE]
    for i in range(2):
        signal = BY_POWER if now.drift else BY_CURVES if i else OWN
        variance = means.variance(table, signal, 2 * now.level_steps[signal] - 1) + doubt[signal]
        level = decision.as_share(now.level[signal]) if now.drift else now.level[signal]
        level, reach = 1 + level if variance < math.inf else math.nan, _Z_95 * math.sqrt(variance)
        values[3 * i], values[3 * i + 1], values[3 * i + 2] = level, level - reach, level + reach
    k = 6  # a mean of about a day: over longer, a loss that is not found joins the baseline
    own, curves = table[k, OWN, means.VARIANCE] + doubt[OWN], table[k, 1, means.VARIANCE] + doubt[1]
    power = table[k, BY_POWER, means.VARIANCE] + doubt[BY_POWER]
    alone = (math.sqrt(2 * constants.SINGLE * test.threshold) + _Z_90) * math.sqrt(own)
    among = (math.sqrt(2 * decision.threshold(test, float(1 << k))) + _Z_90) / math.sqrt(
        1 / curves + 1 / power
    )
    loss = min(alone, max(among, 2 * _Z_90 * math.sqrt(power)))  # power alone must show half of it
    values[6] = min(max(loss, test.least), 1.0) if now.steps else math.nan


class Monitor:
    """What the alarm has learned of one turbine, for `add` to work on."""

    def __init__(self, neighbours: Sequence[str], like: Sequence[bool]) -> None:
        self._neighbours, count = list(neighbours), len(neighbours)
        self._baseline = usual = baseline.Baseline(count)
        self._signals = np.repeat([OWN, BY_CURVES, BY_POWER], [1, count, count])
        self.finding = np.zeros(1, FINDING)
        learned = usual.table, usual.weights, usual.waiting, usual.known, means.new_table()
        block, work = np.zeros((1 + count, baseline.COLUMNS)), np.zeros(1 + count)
        self.arrays = Arrays(*learned, np.array(like, np.bool_), block, work)

    def accept(self) -> None:
        """Take the waiting blocks into the baseline, if that is due."""
        if not (span := self.finding["accepts"].item()):
            return
        now, usual, table = self.finding[0], self._baseline, self.arrays.means
        usual.accept(now["waiting"], span, table[0, self._signals, means.ALLAN], now["drift"])
        known = np.bincount(self._signals, usual.known, 3) > 0
        renewed = (known & (now["known"] == 0)) | (now["drift"] & (np.arange(3) != BY_POWER))
        # Their departures so far were from another baseline.
        table[:, renewed, means.STEPS : means.LAST], table[:, renewed, means.LAST] = 0.0, math.nan
        now["level"][renewed], now["known"] = 0.0, known
        now["age"] = (now["age"] * (not now["drift"]) + now["waiting"]) * known[OWN]
        now["waiting"], now["accepts"], now["drift"], now["shift"] = 0, 0, False, 0

    def repaired(self) -> None:
        """End the alarm now. The earlier baseline stays, and evidence is gathered afresh."""
        now = self.finding[0]
        means.restart(self.arrays.means, now["time"], DURATIONS + 1)
        for name in "on", "cause", "loss", "evidence", "suspicion", "level", "level_steps", "run", "gathered":
            now[name] = 0
        now["waiting"] = now["at_rated"] = now["standing"] = now["below_curve"] = self.arrays.waiting[:] = 0
        now["drift_onset"] = now["time"]

    def false_alarm(self) -> None:
        """End the alarm and any drift, and make the present level the usual one.

        With nothing found, the note is about an event that is over or of another kind, and changes nothing.
        """
        if any(self.finding[name] for name in ("on", "drift", "below_curve")):
            self.upgraded()

    def new_anemometer(self) -> None:
        """Take the wind to be on a new scale from now on. Power against the neighbours' still counts."""
        now = self.finding[0]
        if now["cause"] != decision.TURBINE:
            self.repaired()
        self._forget(self._signals != BY_POWER)

    def upgraded(self) -> None:
        """Learn a new baseline from now on."""
        self.repaired()
        self._forget(self._signals >= OWN)

    def _forget(self, rows: NDArray[np.bool_]) -> None:
        now = self.finding[0]
        self._baseline.forget(rows)
        now["known"] = np.bincount(self._signals, self._baseline.known, 3) > 0
        now["age"], now["waiting"], now["drift"], now["shift"], now["rescaled"] = 1, 0, False, 0, True

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        finding = {name: self.finding[name][0] for name in FINDING.names or () if name != "known"}
        return {
            "neighbours": self._neighbours.copy(),
            "finding": {name: x.copy() if x.ndim else x.item() for name, x in finding.items()},
            "usual": self._baseline.save(),
            "means": self.arrays.means.copy(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `save` gave, but for neighbours that are no longer the turbine's."""
        saved, count, rows = state["neighbours"], len(self._neighbours), [(0, 0)]
        for i, name in enumerate(self._neighbours, 1):
            if name in saved:
                j = 1 + saved.index(name)
                rows += [(i, j), (count + i, len(saved) + j)]
        for name, value in state["finding"].items():
            self.finding[name] = value
        self._baseline.restore(state["usual"], rows)
        self.arrays.means[:] = state["means"]
        self.finding["known"] = np.bincount(self._signals, self._baseline.known, 3) > 0
