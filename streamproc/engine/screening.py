"""Screening, once for all plugins: diagnostic words, range limits, stuck values and spikes.

A pane is screened when it closes, from its own samples and earlier ones. Later samples may still be on
their way, so looking at them would make results depend on the order of arrival.
"""

import math
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.core.times import MICROSECONDS
from streamproc.site import Asset
from streamproc.site.assets import Screening

Causes = NDArray[np.int8]

# Columns of the rules and of the memory; both have a row for each channel.
_LOW, _HIGH, _FLOOR, _THRESHOLD, STUCK_COLUMN, _VECTOR, _CALM, _POWER, _WITH = range(9)
_RUN_VALUE, _RUN_START, _RUN_LENGTH, _PREVIOUS, _AGE, _SLOW, _FAST, _DROPPED = range(8)
# Columns of a tally, in the order of `window.SCREEN_REASONS`.
_VALID, _OUT_OF_RANGE, _SPIKE, _IS_STUCK, _DIAGNOSTIC = range(5)

_LONGEST_SPIKE = 3  # samples; what stays away for longer is a change in the wind
_FIRST_STEPS, _STEPS_AFTER = 200, 8
_NO_POWER = 5.0  # kW; a turbine at rest reads a little above or below zero
_FEWEST_STUCK = 6  # samples; fewer repeats are chance, however slowly they come


def make_rules(asset: Asset, screening: Screening) -> tuple[Floats, Floats]:
    """The asset's screening as two tables: one row per channel, and one per gate and guarded channel."""
    rules = []
    names = [channel.name for channel in asset.channels]
    power = names.index("power") if "power" in names else 0
    for channel, hold in zip(asset.channels, asset.holds or repeat(0.0), strict=False):
        low, high = screening.limits.get(channel.name, (channel.low, channel.high))
        despike = screening.spikes and channel.spike and not asset.period and not hold
        stuck = (
            (screening.stuck_after or channel.stuck)
            if screening.stuck and channel.stuck and not hold
            else None
        )
        floor = channel.spike if despike else math.inf
        limit = stuck * MICROSECONDS if stuck else math.inf
        partner = names.index(channel.stuck_with or channel.name)
        rules.append(
            (low, high, floor, screening.spike_threshold, limit, channel.vector, channel.calm, power, partner)
        )
    gates = [
        (
            names.index(gate.channel),
            names.index(name),
            gate.low,
            gate.high,
            -1 if gate.bits is None else gate.bits,
        )
        for gate in asset.gates
        for name in gate.guards
    ]
    return np.array(rules, np.float64), np.array(gates, np.float64).reshape(-1, 5)


def new_memory(channels: int) -> Floats:
    """What screening remembers of a series from one pane to the next."""
    return np.full((channels, 8), np.nan)


@kernel_part
def _mark_gated(values: Floats, start: int, stop: int, gates: Floats, why: Causes) -> int:
    """Like the other tests, it notes the cause in `why` and returns how many samples it hit."""
    hits = 0
    for g in range(len(gates)):
        word, guarded, bits = values[int(gates[g, 0])][start:stop], int(gates[g, 1]), int(gates[g, 4])
        low, high, doubtful = gates[g, 2], gates[g, 3], 0
        for i in range(len(word)):
            doubtful += (word[i] < low) | (word[i] > high)
        for i in range(len(word) if doubtful or bits >= 0 else 0):
            if not np.isnan(word[i]):
                level = word[i] if bits < 0 else float(int(word[i]) & bits)
                if not low <= level <= high:
                    why[guarded, i] = _DIAGNOSTIC
                    hits += 1
    return hits


@kernel_part
def _mark_stuck(time: Ints, x: Floats, power: Floats, why: Causes, rules: Floats, memory: Floats) -> int:
    limit, calm = rules[STUCK_COLUMN], rules[_CALM]
    value, start, length, hits = memory[_RUN_VALUE], memory[_RUN_START], memory[_RUN_LENGTH], 0
    for i in range(len(x)):
        if why[i] or np.isnan(x[i]):
            continue
        if x[i] != value:
            value, start, length = x[i], float(time[i]), 1.0
        else:
            length += 1
            if value <= calm and power[i] <= _NO_POWER:
                continue
            if length >= _FEWEST_STUCK and time[i] - start >= limit:
                why[i] = _IS_STUCK
                hits += 1
    memory[_RUN_VALUE], memory[_RUN_START], memory[_RUN_LENGTH] = value, start, length
    return hits


@kernel_part
def _next_valid(x: Floats, why: Causes, i: int) -> int:
    i += 1
    while i < len(x) and (why[i] or np.isnan(x[i])):
        i += 1
    return i


@kernel_part
def _usual_step(x: Floats, why: Causes, i: int, most: int) -> float:
    """The mean absolute step from sample i on, in a way that a spike among them does not raise."""
    total, count = 0.0, 0
    older = old = np.nan
    j = _next_valid(x, why, i)
    while j < len(x) and count < most:
        step = abs(x[j] - x[i])
        if not np.isnan(older):
            total += min(step, older)
            count += 1
        older, old = old, step
        i, j = j, _next_valid(x, why, j)
    return 1.7 * total / count if count else np.nan  # 1.7: mean over the smaller of two, for a Gaussian


@kernel_part
def _is_spike(x: Floats, why: Causes, i: int, previous: float, limit: float, threshold: float) -> bool:
    """Whether a jump beyond `limit` comes back at once, and stands out from what follows too."""
    jump = abs(x[i] - previous)
    j = i
    for _ in range(_LONGEST_SPIKE):
        j = _next_valid(x, why, j)
        if j >= len(x):
            return bool(jump > 1.5 * limit)  # the pane ends here, so only one side can be judged
        if abs(x[j] - previous) < 0.3 * jump:
            return not 0.5 * threshold * _usual_step(x, why, j, _STEPS_AFTER) > jump
    return False


@kernel_part
def _mark_spikes(x: Floats, why: Causes, floor: float, threshold: float, memory: Floats) -> int:
    if np.isnan(memory[_SLOW]):
        a = _next_valid(x, why, -1)
        usual = _usual_step(x, why, a, _FIRST_STEPS)
        if np.isnan(usual):
            return 0
        b = _next_valid(x, why, a)
        c = _next_valid(x, why, b)
        memory[_PREVIOUS] = max(min(x[a], x[b]), min(max(x[a], x[b]), x[c]))
        memory[_AGE], memory[_SLOW], memory[_FAST], memory[_DROPPED] = 0.0, usual, usual, 0.0
    previous, age, dropped = memory[_PREVIOUS], memory[_AGE], memory[_DROPPED]
    slow, fast, hits = memory[_SLOW], memory[_FAST], 0
    for i in range(len(x)):
        age += 1
        if why[i] or np.isnan(x[i]):
            continue
        step = abs(x[i] - previous)
        growth = 1.0 if age == 1 else age ** (1 / 3)  # how turbulent steps grow across a gap
        if step > floor and dropped < _LONGEST_SPIKE:
            # The fast scale follows bursts, so that real intermittency raises its own limit.
            limit = max(threshold * max(slow, fast) * growth, floor)
            if step > limit and _is_spike(x, why, i, previous, limit, threshold):
                why[i] = _SPIKE
                dropped += 1
                hits += 1
                continue
        if age != 1:
            step /= growth
        slow, fast = 0.99 * slow + 0.01 * step, 0.85 * fast + 0.15 * step
        previous, age, dropped = x[i], 0.0, 0.0
    memory[_PREVIOUS], memory[_AGE], memory[_DROPPED] = previous, age, dropped
    memory[_SLOW], memory[_FAST] = slow, fast
    return hits


@kernel_part
def screen(
    time: Ints,
    values: Floats,
    start: int,
    stop: int,
    rules: Floats,
    gates: Floats,
    memory: Floats,
    marks: Ints,
    mark: int,
    totals: Ints,
) -> None:
    """Screen rows `start` to `stop` in place, write line `mark` of the marks, and add to `totals`."""
    channels, rows = len(rules), stop - start
    why = np.zeros((channels + 1, rows), np.int8)  # the last line is for all components of a vector
    hits = _mark_gated(values, start, stop, gates, why)
    marks[mark, 0] = marks[mark - 1, 0] + rows
    for c in range(channels):
        x, reason = values[c][start:stop], why[c]
        low, high = max(rules[c, _LOW], -1e300), min(rules[c, _HIGH], 1e300)
        present = outside = 0
        for i in range(rows):
            present += x[i] == x[i]
            outside += (x[i] < low) | (x[i] > high)
        for column in range(1 + 5 * c, 6 + 5 * c):
            marks[mark, column] = marks[mark - 1, column]
        marks[mark, 1 + 5 * c + _VALID] += present
        totals[c, _VALID] += present
        if not present:
            memory[c, _AGE] += rows
            continue
        for i in range(rows if outside else 0):
            if (x[i] < low or x[i] > high) and not reason[i]:
                reason[i] = _OUT_OF_RANGE
        hits += outside
        if rules[c, STUCK_COLUMN] < np.inf:
            power = values[int(rules[c, _POWER])][start:stop]
            hits += _mark_stuck(time[start:stop], x, power, reason, rules[c], memory[c])
        if rules[c, _FLOOR] < np.inf:
            hits += _mark_spikes(x, reason, rules[c, _FLOOR], rules[c, _THRESHOLD], memory[c])
        for i in range(rows if hits and rules[c, _VECTOR] else 0):
            if reason[i] == _SPIKE or reason[i] == _OUT_OF_RANGE:
                why[channels, i] = reason[i]
    for c in range(channels if hits else 0):
        for i in range(rows):
            cause = why[c, i] if why[c, i] or not rules[c, _VECTOR] else why[channels, i]
            if cause == _IS_STUCK and why[int(rules[c, _WITH]), i] != _IS_STUCK:
                continue
            if cause and not np.isnan(values[c, start + i]):
                values[c, start + i] = np.nan
                marks[mark, 1 + 5 * c + cause] += 1
                marks[mark, 1 + 5 * c + _VALID] -= 1
                totals[c, cause] += 1
                totals[c, _VALID] -= 1


@kernel
def screen_panes(
    time: Ints,
    values: Floats,
    start: int,
    edges: Ints,
    rules: Floats,
    gates: Floats,
    memory: Floats,
    marks: Ints,
    mark: int,
    totals: Ints,
) -> None:
    """`screen` for panes one after another. `edges` has the row after each."""
    for p in range(len(edges)):
        screen(time, values, start, edges[p], rules, gates, memory, marks, mark + p, totals)
        start = edges[p]
