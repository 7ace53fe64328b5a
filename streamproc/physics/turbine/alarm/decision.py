"""Whether power has stepped down, since when, by how much, and why.

It is the generalised likelihood ratio test for a change in the mean (Siegmund and Venkatraman 1995), over a
dozen onsets. Each cause moves the three signals in its own pattern:

| Cause          | `OWN` | `BY_CURVES` | `BY_POWER` |
|----------------|-------|-------------|------------|
| this turbine   | falls | falls       | falls      |
| its anemometer | moves | moves       |            |
| the whole farm | falls |             |            |
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.turbine.alarm import constants, means
from streamproc.physics.turbine.alarm.means import BY_CURVES, BY_POWER, DURATIONS, OWN, STEPS

CAUSES = "", "turbine", "farm", "anemometer"
NONE, TURBINE, FARM, ANEMOMETER = range(4)
CLEARS, CEILING = 0.2, 1.3
"""The evidence at which an alarm ends, and the most that is shown. It rises at 1."""
_ALMOST = 0.99
_DRIFT_ENDS = 2.0  # times the evidence that ends an alarm: a drift that ends too soon comes back as one

FINDING = np.dtype(
    [
        ("evidence", "f8"),
        ("suspicion", "f8"),  # the evidence of any change, whatever its cause
        ("cause", "i8"),  # of the alarm
        ("loss", "f8"),  # the share of power lost since the onset
        ("onset", "f8"),
        ("shift", "f8"),  # by which a drifted anemometer has moved power over the curve's
        ("drift_onset", "f8"),
        ("level", "f8", 3),  # each signal's recent mean, and the steps in it
        ("level_steps", "f8", 3),
        ("run", "f8", 3),  # steps in a row that lay far above that mean, or below it if negative
        ("known", "u1", 3),  # which signals have a baseline
        ("gathered", "f8", (3, 2)),  # each signal's weight and weighted sum, for the next step
        ("steps", "i8"),
        ("time", "f8"),  # the end of the last block
        ("at_rated", "f8"),  # blocks that fell short at rated power, less the healthy ones since
        ("age", "f8"),  # blocks in the baseline, and those that wait to join it
        ("waiting", "f8"),
        ("accepts", "f8"),  # the span of the last block, if `Monitor.accept` is due
        ("standing", "f8", 5),  # as `standing` keeps it
        ("on", "?"),
        ("drift", "?"),
        ("below_curve", "?"),
        ("rescaled", "?"),  # an operator has said that the curve is no measure for this turbine
    ],
    align=True,
)
"""What is held of a turbine now. Kernels call a record of it `now`."""


class Test(NamedTuple):
    """The least loss that is looked for, and the log-likelihood ratio that one step would need."""

    least: float
    threshold: float


class _Mean(NamedTuple):
    value: float
    clipped: float
    precision: float
    """1 over its variance; 0 for a signal that is missing."""


@kernel_part
def _mean(now: Any, table: Floats, k: int, signal: int) -> _Mean:
    weight = table[k, signal, means.WEIGHT]
    if not weight or (now.drift and signal != BY_POWER):
        return _Mean(0.0, 0.0, 0.0)
    precision = 1 / (
        means.variance(table, signal, table[k, signal, STEPS]) + table[DURATIONS, signal, means.VARIANCE]
    )
    value = table[k, signal, means.SUM] / weight
    value = as_share(value) if signal == BY_POWER else value
    return _Mean(value, table[k, signal, means.CLIPPED] / weight, precision)


@kernel_part
def as_share(logarithm: float) -> float:
    """exp(x) − 1, to within 0.02 down to a loss of half."""
    return logarithm / (1 - min(logarithm, 1.0) / 2)


@kernel_part
def _joined(one: _Mean, other: _Mean) -> _Mean:
    precision = one.precision + other.precision
    share = other.precision / precision if precision else 0.0
    value = one.value + share * (other.value - one.value)
    return _Mean(value, one.clipped + share * (other.clipped - one.clipped), precision)


@kernel_part
def _ratio(loss: float, precision: float, least: float) -> float:
    """The log-likelihood ratio of this loss, but at least `least`, against none."""
    return (loss * loss - min(loss - least, 0.0) ** 2) * precision / 2


@kernel_part
def threshold(test: Test, steps: float) -> float:
    """The log-likelihood ratio that a mean over so many steps needs."""
    return test.threshold * (1 - constants.RELIEF * math.log(min(max(steps, 1.0), 1000.0)))


@kernel_part
def _weigh(now: Any, table: Floats, k: int, test: Test) -> tuple[float, int, float, float]:
    """Since one onset: the evidence of a change, its likeliest cause, the evidence for that, and its size."""
    own, curves, power = _mean(now, table, k, 0), _mean(now, table, k, 1), _mean(now, table, k, 2)
    both, steps, least = _joined(curves, power), table[k, OWN, STEPS], test.least
    # The log-likelihood ratio of a loss, which moves both signals alike, against the anemometer.
    apart = curves.precision * power.precision / both.precision if both.precision else 0.0
    isolation = (power.value**2 * power.precision - (curves.value - power.value) ** 2 * apart) / 2
    needed = threshold(test, steps)
    sure, single = abs(isolation) / (constants.ISOLATION * needed), constants.SINGLE * test.threshold
    if isolation >= 0:
        cause, size = TURBINE, both.value
        # By power alone, as while the anemometer has drifted, it may be the neighbours that have gained.
        limit = needed if curves.precision else max(needed, single)
        is_clean = curves.precision > 0 and means.is_clean(table, BY_CURVES)  # half a deep loss counts
        evidence = _ratio(max(-both.clipped, -size / 2 * is_clean), both.precision, least) / limit
        sure /= min((size / constants.LARGE_LOSS) ** 2, 2.0) + 1e-9
        sure *= own.value <= constants.MOVED * size or not own.precision  # or the neighbours have gained
    else:
        cause, size = ANEMOMETER, curves.value
        evidence = _ratio(abs(curves.clipped), curves.precision, least) / needed
        sure *= own.value / size > 0.5  # or it is the neighbours' anemometers
    clean = now.known[OWN] > 0 and not now.known[BY_CURVES] and means.is_clean(table, OWN)
    deep = constants.DEEP_STEPS if now.known[BY_CURVES] else constants.DEEP_STEPS_ALONE
    fall = max(-own.clipped, -own.value * min(steps / deep, 1.0) / 2)
    shared = _ratio(fall, own.precision, least) / (min(needed, single) if clean else single)
    shared *= now.known[OWN] > 0 or not table[0, BY_CURVES, means.PAIRS]  # until then `standing` judges
    if shared > evidence and (curves.value > constants.MOVED * own.value or not curves.precision):
        evidence, cause, size = shared, FARM, own.value
        sure = -size * steps / constants.LEAST_LOST  # the weather makes small dips that last for hours
    return min(evidence, steps / constants.FEWEST_STEPS), cause, sure, size


@kernel_part
def _ended(now: Any, table: Floats, test: Test) -> tuple[float, int]:
    """The evidence that the change which was found is over, and the row with the likeliest end."""
    best, row, size = 0.0, 0, -now.loss if now.on else now.shift
    for k in range(DURATIONS):
        steps = table[k, OWN, STEPS]
        if not now.on:
            weight = table[k, BY_CURVES, means.WEIGHT]
            value = table[k, BY_CURVES, means.SUM] / weight if weight else 0.0
            mean = _Mean(value, value, 1 / means.variance(table, BY_CURVES, table[k, BY_CURVES, STEPS]))
        elif now.cause == FARM:  # the loss was measured from the same baseline, whose doubt drops out
            value = _mean(now, table, k, OWN).value
            mean = _Mean(value, value, 1 / means.variance(table, OWN, steps))
        else:
            mean = _of_cause(now, table, k)
        ratio = (size / 2 - mean.value) * size * mean.precision
        left = _ratio(mean.value * math.copysign(1.0, size), mean.precision, test.least)
        ratio *= left < 1  # a loss that has only become smaller goes on
        if now.on and (now.cause == TURBINE or _mean(now, table, k, BY_CURVES).value < size / 2):
            power = _mean(now, table, k, BY_POWER)  # whatever the anemometers say
            if power.value > size / 4:
                ratio = max(ratio, (size / 2 - power.value) * size * power.precision)
        if ratio > 0:
            found = ratio / (constants.RECOVERY * (1.0 if now.on else _DRIFT_ENDS) * threshold(test, steps))
            found = min(found, steps / constants.FEWEST_STEPS)
            best, row = (found, k) if found > best else (best, row)
    return best, row


@kernel_part
def _of_cause(now: Any, table: Floats, k: int) -> _Mean:
    if now.cause == FARM:
        return _mean(now, table, k, OWN)
    return _joined(_mean(now, table, k, BY_CURVES), _mean(now, table, k, BY_POWER))


@kernel_part
def _take_levels(now: Any, table: Floats, k: int) -> None:
    """Let the recent means start at a row's onset, if they reach back beyond it."""
    for signal in range(3):
        if 0 < table[k, signal, STEPS] < 3 * now.level_steps[signal]:
            now.level[signal] = table[k, signal, means.SUM] / table[k, signal, means.WEIGHT]
            now.level_steps[signal] = min(table[k, signal, STEPS], now.level_steps[signal])


@kernel_part
def decide(now: Any, table: Floats, test: Test, time: float) -> None:
    """Update the finding after a step, which ended at this `time`."""
    best, row, cause, size = 0.0, DURATIONS, NONE, 0.0
    now.suspicion = strength = of_anemometer = 0.0
    for k in range(DURATIONS if now.on else 0, DURATIONS + 1):
        evidence, likeliest, sure, found = _weigh(now, table, k, test)
        now.suspicion = max(now.suspicion, evidence)
        of_anemometer = max(of_anemometer, evidence * (likeliest == ANEMOMETER and found < 0))
        if min(evidence, sure) > best:
            best, strength, row, cause, size = min(evidence, sure), evidence, k, likeliest, found
    if cause != ANEMOMETER and of_anemometer > strength:  # another onset explains more without a loss
        best = min(best, _ALMOST)
    over, end = _ended(now, table, test) if now.on or now.drift else (0.0, 0)
    if now.on:
        mean = _of_cause(now, table, DURATIONS)
        now.loss = -mean.value if mean.precision else now.loss
        lasting = _ratio(now.loss, mean.precision, test.least) / threshold(test, table[row, OWN, STEPS])
        lasting = min(lasting, 2 * now.loss / test.least - 1)  # a loss well under the least fades too
        lasting = 1 - (1 - CLEARS) * (1 - lasting) / (1 - constants.FADED)  # `CLEARS` at `FADED`
        now.evidence = min(lasting if mean.precision else 1.0, CEILING - (CEILING - CLEARS) * over)
        if now.evidence > CLEARS and not (cause == ANEMOMETER and best >= 1):
            return
        # Still low by its anemometer, though not against the neighbours' power: it was the anemometer.
        curves = _mean(now, table, end, BY_CURVES)
        if curves.precision and max(curves.value, _mean(now, table, end, OWN).value) < -now.loss / 2:
            cause, best, size = ANEMOMETER, 1.0, curves.value
        now.drift_onset = time  # a drift that goes on does not explain this loss
        now.on, now.cause, now.loss, now.evidence = False, NONE, 0.0, 0.0
    else:
        means.keep(table, row)
        now.evidence = 0.0 if cause == ANEMOMETER else min(best, CEILING)
        if best >= 1 and cause != ANEMOMETER:
            now.on, now.cause, now.loss, now.onset = True, cause, -size, table[row, OWN, means.ONSET]
            _take_levels(now, table, row)
            means.restart(table, time, DURATIONS)
            return
        if best < 1 and over < 1:
            return
        now.drift = False
    if cause == ANEMOMETER and best >= 1:
        now.drift, now.shift, now.drift_onset, end = True, size, table[row, OWN, means.ONSET], row
    _take_levels(now, table, end)
    means.restart(table, time, DURATIONS + 1)
