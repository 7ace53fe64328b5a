"""The alarm: whether a turbine has lost power, or its anemometer has drifted, or it only wanders."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.turbine.power import AT_RATED
from streamproc.plugin import Floats, kernel_part
from streamproc_plugins.power_curve.monitor import baseline, noise
from streamproc_plugins.power_curve.monitor.baseline import EXPECTED
from streamproc_plugins.power_curve.monitor.noise import (
    BY_CURVES,
    BY_POWER,
    MEAN,
    OWN,
    SCALES,
    VARIANCE,
    WANDER,
)

VALUES = (
    *(f"{name}{end}" for name in ("performance", "relative_performance") for end in ("", "_low", "_high")),
    "detectable_loss",
)
"""What `describe` gives."""

_CLEARS, _HELD, _CEILING, _UNCONFIRMED = 0.2, 0.25, 1.3, 0.9  # of the evidence that raises the alarm
_PER_SCALE = 0.187  # of that evidence: a scale three times longer has fewer chances to reach it
_CONFIRMS, _REFUTES = 1.7, 2.5  # log-likelihood ratios by which power alone decides between loss and drift
_LEANS, _PLAIN, _DEEP = 0.6, 12.0, 0.12  # less will do for a fall of so many deviations and so large a share
_SUPPORT = 1.0  # of that ratio, which adds to the evidence; the two signals share the rest
# The same, of no loss against the loss that was found, by scale: a longer mean has fewer chances to mislead.
_RECOVERED = 6.0, 4.0, 2.0, 1.0, 0.5
_TOO_SMALL = 0.7  # of the least loss looked for: a smaller one raises no alarm, and ends one
_HALF_WIDTH = 1.9  # of a 90 % interval: Student's t with 7 degrees of freedom, as wander is seldom seen
_SUSPECT = 2.0  # standard deviations at which new blocks are kept out of what is usual
_FIRST_STAGE, _STAGE = 18.0, 500.0  # blocks that wait together to be accepted
_LONGEST_WAIT = 3 * _STAGE
_DRIFT_SHOWN = 2000.0  # blocks after which a changed anemometer starts to become the usual one


@kernel_part
def _freedom(signals: Floats, signal: int, k: int) -> float:
    """Of Student's t. Wander has heavy tails over hours, and scatter that averages out has none."""
    return float(1.5 * (SCALES[k] / SCALES[0]) / max(signals[WANDER, signal, 0], 0.03) ** 2)


@kernel_part
def _evidence(signals: Floats, signal: int, k: int, loss: float, least: float, threshold: float) -> float:
    """The log-likelihood ratio of this `loss`, but at least `least`, against none, over its threshold."""
    freedom = _freedom(signals, signal, k)
    scale = signals[VARIANCE, signal, k] * freedom
    ratio = (1 + loss * loss / scale) / (1 + min(loss - least, 0.0) ** 2 / scale)
    return float((freedom + 1) / 2 * math.log(ratio) / (threshold * (1 - _PER_SCALE * k)))


@kernel_part
def _judge(
    signals: Floats, least: float, threshold: float, on: bool, drift: bool
) -> tuple[float, int, int, float, float, float, float]:
    """The evidence of a loss with its signal and scale, then that of any change against the neighbours.

    Last come the log-likelihood ratio by which power alone shows that change too, over all scales and at
    the longest, and the largest departure in standard deviations.
    """
    means, variances = signals[MEAN], signals[VARIANCE]
    agreement = longest = evidence = change = departure = 0.0
    for k in range(len(SCALES)):
        longest = (
            means[BY_CURVES, k] * (means[BY_POWER, k] - means[BY_CURVES, k] / 2) / variances[BY_POWER, k]
        )
        agreement += min(max(longest, -2.0), 2.0) / 2  # neighbouring scales share their data
    best = scale = 0
    support = 0.0 if on else _SUPPORT * min(max(agreement, 0.0), 3.0) / threshold
    for k in range(len(SCALES)):
        own, relative = means[OWN, k], means[BY_CURVES, k]
        change = max(change, _evidence(signals, BY_CURVES, k, abs(relative), least, threshold))
        departure = max(departure, -own / math.sqrt(variances[OWN, k]))
        departure = max(departure, abs(relative) / math.sqrt(variances[BY_CURVES, k]))
        needed = _LEANS if own < -max(_PLAIN * math.sqrt(variances[OWN, k]), _DEEP) else _CONFIRMS
        for signal in range(3):
            found = _evidence(signals, signal, k, -means[signal, k], least, threshold)
            if signal == BY_POWER:
                confirmed = drift
                found *= 0.5 * drift  # this signal is judged alone, and has the heaviest tails
            elif signal == OWN:  # what the neighbours do not share could be the anemometer
                alone = relative < own / 3 and variances[BY_POWER, k] < math.inf
                confirmed = not alone or agreement >= needed
            else:  # a neighbour that has gained is no loss
                confirmed = agreement >= _CONFIRMS and own <= 0
                found += support / (1 - _PER_SCALE * k) if -relative > least else 0.0
            if drift and signal != BY_POWER and agreement < _CONFIRMS + _REFUTES:
                found = 0.0
            if not (on or (confirmed and -means[signal, k] > _TOO_SMALL * least)):
                found = min(found, _UNCONFIRMED)
            if found > evidence:
                evidence, best, scale = found, signal, k
    return evidence, best, scale, change, agreement, longest, departure


@kernel_part
def _smallest_loss(signals: Floats, threshold: float) -> float:
    """The loss that raises the alarm nine times in ten, at the best of the scales that fill within weeks."""
    smallest = math.inf
    for signal in range(BY_POWER):
        for k in range(len(SCALES) - 1):
            freedom, variance = _freedom(signals, signal, k), signals[VARIANCE, signal, k]
            rise = math.expm1(2 * threshold * (1 - _PER_SCALE * k) / (freedom + 1))
            loss = math.sqrt(variance * freedom * rise) + 1.28 * math.sqrt(variance)
            smallest = min(
                smallest, max(loss, 2 * math.sqrt(signals[VARIANCE, BY_POWER, k])) if signal else loss
            )
    return smallest


@kernel_part
def _level(signals: Floats, signal: int) -> tuple[float, float, float]:
    """1 plus the signal's mean, and its 90 % bounds, at the shortest scale that is nearly the sharpest."""
    means, variances, k = signals[MEAN, signal], signals[VARIANCE, signal], 0
    while k < 3 and variances[k] > max(1.5 * variances[3], 0.01**2):
        if (means[k] - means[k + 1]) ** 2 > 4 * variances[k]:  # the longer one has yet to follow a change
            break
        k += 1
    if variances[k] == math.inf:
        return math.nan, math.nan, math.nan
    level, reach = 1 + signals[MEAN, signal, k], _HALF_WIDTH * math.sqrt(variances[k])
    return level, level - reach, level + reach


FINDING = np.dtype(
    [  # what the monitor holds now; durations are in blocks of 10 minutes
        ("evidence", "f8"),
        ("signal", "i8"),  # that raised the alarm
        ("scale", "i8"),  # the longest that has led the evidence since
        ("loss", "f8"),  # the share of power lost, as a mean since the alarm rose
        ("loss_weight", "f8"),
        ("drift_age", "f8"),
        (
            "at_rated",
            "f8",
        ),  # blocks that fell short at rated power, and that healthy ones have not made up for
        *((name, "f8") for name in ("age", "waiting", "wander_waiting")),
        ("accepts", "f8"),  # the span of the last block, if `Monitor.accept` is due
        ("on", "?"),
        ("drift", "?"),
    ],
    align=True,
)


class Arrays(NamedTuple):
    """Those of `Baseline` and `Noise`; the block that is being gathered, and its comparisons."""

    table: Floats
    weights: Floats
    waiting: Floats
    known: NDArray[np.bool_]
    means: Floats
    changes: Floats
    squares: Floats
    signals: Floats
    block: Floats
    found: Floats


@kernel_part
def present_loss(now: Any, signals: Floats) -> float:
    """The share of power lost in the last hours, by the signal that raised the alarm."""
    short, long = signals[MEAN, now.signal, 0], signals[MEAN, now.signal, 1]
    return float(
        min(max(-(short if (short - long) ** 2 > 4 * signals[VARIANCE, now.signal, 0] else long), 0.0), 0.9)
    )


@kernel_part
def add(now: Any, own: Arrays, span: float, least: float, threshold: float) -> None:
    """Take `own.block`: the means over `span` blocks of normal running, with the columns of `baseline`."""
    learn, found, signals = (
        not (now.on or (now.drift and now.drift_age < _DRIFT_SHOWN)),
        own.found,
        own.signals,
    )
    baseline.compare(own.block, own.means, own.table, own.weights, own.waiting, learn, now.on, found)
    if own.block[0, EXPECTED] > AT_RATED:
        # Most losses hide at rated power, so a healthy block there only makes up for a short one.
        short = found[0, 0] < -least / 2
        if not (short or now.at_rated):
            return
        now.at_rated = min(now.at_rated + 1, SCALES[2]) if short else now.at_rated - 1
    noise.follow(found, span, own.means, own.changes)
    noise.combine(
        found, span * (not (now.on or now.drift)), own.means, own.changes, own.known, own.squares, signals
    )
    evidence, signal, scale, change, agreement, longest, departure = _judge(
        signals, least, threshold, now.on, now.drift
    )
    if now.on:
        now.scale = max(now.scale, scale)
        # One good hour must not end the alarm, only for it to rise again.
        for k in range(now.scale, min(now.scale + 2, len(SCALES))):
            evidence = max(evidence, _HELD) if signals[MEAN, now.signal, k] < -least / 2 else evidence
        if _has_recovered(now, signals, span * found[0, 1], least):
            evidence = 0.0
            for row in range(len(found)):
                noise.restart(own.means, own.changes, row)
        now.on = evidence > _CLEARS
    elif evidence >= 1:
        now.on, now.signal, now.scale = True, signal, scale
        now.loss, now.loss_weight = -signals[MEAN, signal, scale], SCALES[scale]
        now.drift = now.drift and signal == BY_POWER
    if now.drift:
        now.drift, now.drift_age = change > _CLEARS, now.drift_age + span
    elif change >= 1 and agreement < -_REFUTES and (longest < -_REFUTES or not now.on):
        now.drift, now.drift_age, now.on, evidence = True, 0.0, False, 0.0
    now.evidence = min(evidence, _CEILING)
    _learn(now, own.squares, own.waiting, span, learn, departure < _SUSPECT)


@kernel_part
def _has_recovered(now: Any, signals: Floats, weight: float, least: float) -> bool:
    """Long means stay low for days after a repair, so the shorter ones decide."""
    means, variances = signals[MEAN, now.signal], signals[VARIANCE, now.signal]
    now.loss_weight = min(now.loss_weight + weight, 1500.0)
    lately = means[1 if now.loss_weight >= 3 * SCALES[1] else 0]  # at first the longer mean has yet to fall
    now.loss += (-lately - now.loss) * weight / now.loss_weight
    loss, lowest = max(now.loss, least), math.inf
    for k in range(now.scale + 1):
        # A mean that is longer than the loss so far has not yet fallen, and cannot decide alone.
        lowest = min(lowest, means[k])
        decides = SCALES[k] <= now.loss_weight or lowest > -loss / 2
        if decides and (means[k] + loss / 2) * loss / variances[k] > _RECOVERED[k]:
            return True
    # A turbine that does clearly better than it used to has lost nothing, whatever its neighbours gain.
    gains = signals[MEAN, OWN, 2] > max(math.sqrt(signals[VARIANCE, OWN, 2]), least)
    return bool(gains or now.loss < _TOO_SMALL * least)


@kernel_part
def _learn(now: Any, squares: Floats, waiting: Floats, span: float, learn: bool, calm: bool) -> None:
    """Blocks join the baseline in stages that grow to some days, and wait while a loss is suspected."""
    stage = min(max(2 * now.age, _FIRST_STAGE), _STAGE)
    now.wander_waiting += span
    if not now.on and now.wander_waiting >= (stage if calm else 2 * _STAGE):
        noise.accept(squares, now.wander_waiting)
        now.wander_waiting = 0.0
    if now.on or not learn:
        for i in range(waiting.size if now.waiting or learn else 0):
            waiting.flat[i] = 0.0
        now.waiting = 0.0
        return
    now.waiting += span
    if now.waiting >= (stage if calm or now.drift else _LONGEST_WAIT if now.age else 2 * stage):
        now.accepts = span


@kernel_part
def describe(now: Any, signals: Floats, least: float, threshold: float, values: Floats) -> None:
    """Fill in the `VALUES`, which are NaN before the first block."""
    for i in range(2):
        signal = BY_POWER if now.drift else BY_CURVES if i else OWN
        values[3 * i], values[3 * i + 1], values[3 * i + 2] = _level(signals, signal)
    values[6] = min(max(_smallest_loss(signals, threshold), least), 1.0)
    for i in range(0 if signals[VARIANCE, OWN, 0] else len(values)):
        values[i] = math.nan


class Monitor:
    """What the alarm has learned of one turbine, for `add` to work on."""

    def __init__(self, neighbours: Sequence[str], least_loss: float) -> None:
        self._neighbours, self._least, count = list(neighbours), least_loss, len(neighbours)
        self._baseline, self._noise = usual, wander = baseline.Baseline(count), noise.Noise(count)
        self.finding = np.zeros(1, FINDING)
        block, found = np.zeros((1 + count, baseline.DIRECTION + 1)), np.zeros((1 + 2 * count, 3))
        learned = usual.table, usual.weights, usual.waiting, usual.known
        self.arrays = Arrays(
            *learned, wander.means, wander.changes, wander.squares, wander.signals, block, found
        )

    def accept(self) -> None:
        """Take the waiting blocks into the baseline, if that is due."""
        now, usual, wander = self.finding[0], self._baseline, self._noise
        if span := now["accepts"]:
            before = usual.known.copy()
            usual.accept(now["waiting"] / span, wander.scatter, now["drift"], wander.odd_pairs(self._least))
            for row in np.flatnonzero(usual.known & ~before).tolist():
                noise.restart(wander.means, wander.changes, row)
            now["age"], now["waiting"], now["accepts"] = now["age"] + now["waiting"] * usual.known[0], 0, 0

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        return {
            "neighbours": self._neighbours.copy(),
            "finding": {name: self.finding[name].item() for name in FINDING.names or () if name != "accepts"},
            "usual": self._baseline.save(),
            "wander": self._noise.save(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave, but for neighbours that are no longer the turbine's."""
        saved, count, rows = state["neighbours"], len(self._neighbours), [(0, 0)]
        for i, name in enumerate(self._neighbours, 1):
            if name in saved:
                j = 1 + saved.index(name)
                rows += [(i, j), (count + i, len(saved) + j)]
        for name, value in state["finding"].items():
            self.finding[name] = value
        self._baseline.restore(state["usual"], rows)
        self._noise.restore(state["wander"], rows)
