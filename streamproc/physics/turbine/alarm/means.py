"""Each signal's means since a dozen possible onsets, and how far such means wander in a healthy turbine.

The mean in row k starts afresh every 2^k steps, and the rows take turns, so there is an onset of about every
age. The change from one full mean to the next gives the Allan variance at that duration, which a lasting loss
enters only once. Half the sum of those from a duration on is the variance of a mean that long (Schlossberger
and Howe, NIST, "Analysis of powers-of-two calculations of the Allan variance").
"""

import math

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.turbine.alarm import constants

OWN, BY_CURVES, BY_POWER = range(3)
"""The signals: the comparison with the turbine's own curve, and the neighbours' median of the other two."""
DURATIONS = 12
"""The rows of the table. One more, at this index, holds the likeliest onset so that it is not lost."""
ONSET, STEPS, WEIGHT, SUM, CLIPPED, LAST, _PENDING, PAIRS, ALLAN, VARIANCE, COLUMNS = range(11)
"""The table is indexed by row, signal and these. The columns before `LAST` belong to the onset.

The `VARIANCE` of the last row is that of the signal's baseline.
"""

# Kernels are compiled anew when a value that their file names has changed, so this file names them all.
_CONSTANTS = tuple(value for name, value in vars(constants).items() if name.isupper())
_FLOOR = 0.003  # no mean is surer than this
_MEMORY, _FEWEST_PAIRS = 4096.0, 16.0  # of an Allan variance: steps, but at least so many pairs
_BY_CHANCE = 2.0  # over the root of the pairs: the share by which scatter alone may raise an Allan variance
_HOURS = 5  # the row of some hours
_OUTLIER = 9.0  # times the Allan variance


def new_table() -> Floats:
    """The table of means for a turbine that has had no step."""
    table = np.zeros((DURATIONS + 1, 3, COLUMNS))
    table[..., LAST] = table[..., _PENDING] = math.nan
    return table


@kernel_part
def add(table: Floats, signal: int, value: float, clipped: float, weight: float) -> None:
    """Put one step of a signal into the means since every onset."""
    for k in range(DURATIONS + 1):
        table[k, signal, STEPS] += 1
        table[k, signal, WEIGHT] += weight
        table[k, signal, SUM] += weight * value
        table[k, signal, CLIPPED] += weight * clipped


@kernel_part
def _start(table: Floats, k: int, signal: int, onset: float, last: float) -> None:
    for column in range(LAST):
        table[k, signal, column] = 0.0
    table[k, signal, ONSET], table[k, signal, LAST] = onset, last


@kernel_part
def restart(table: Floats, onset: float, rows: int) -> None:
    """Forget the onsets of the first `rows`, but not the wander."""
    for k in range(rows):
        for signal in range(3):
            _start(table, k, signal, onset, math.nan)
            table[k, signal, _PENDING] = math.nan


@kernel_part
def forget(table: Floats, onset: float) -> None:
    """Forget the wander too."""
    restart(table, onset, DURATIONS + 1)
    for k in range(DURATIONS):
        for signal in range(3):
            table[k, signal, PAIRS] = 0.0


@kernel_part
def keep(table: Floats, k: int) -> None:
    """Make a row's onset the likeliest."""
    for signal in range(3):
        for column in range(LAST):
            table[DURATIONS, signal, column] = table[k, signal, column]


@kernel_part
def renew(table: Floats, count: int, onset: float, learn: bool) -> None:
    """Start the rows afresh whose turn it is after `count` steps. With `learn` their means show wander."""
    for k in range(DURATIONS):
        length = 1 << k
        for signal in range(3 if count & (length - 1) == length >> 1 else 0):
            own = table[k, signal]
            mean = own[CLIPPED] / own[WEIGHT] if learn and 2 * own[STEPS] > length else math.nan
            change = (mean - own[LAST]) ** 2 / 2
            if k > 1:  # it waits a turn, so that a loss is found before it can pass for wander
                change, own[_PENDING] = own[_PENDING], change
            if change == change:
                own[PAIRS] = min(own[PAIRS] + 1, max(_MEMORY / length, _FEWEST_PAIRS))
                change = (
                    min(change, (_OUTLIER / 3 if is_clean(table, signal) else _OUTLIER) * own[VARIANCE])
                    if k
                    else change
                )
                own[ALLAN] += (change - own[ALLAN]) / own[PAIRS]
            _start(table, k, signal, onset, mean)


@kernel_part
def tabulate(table: Floats, alone: bool) -> None:
    """Fill the column of variances. A duration that has seldom been seen leans on the one below.

    Some wander is assumed there even if none has shown at shorter durations. A turbine that is
    `alone` has no other signal, so it drops that assumption as its means over hours come in.
    """
    for signal in range(3):
        white = table[0, signal, ALLAN]
        chance, wander = white, 0.0
        least = constants.POWER_WANDER if signal == BY_POWER else constants.WANDER
        least = min(least**2, constants.MOST_WANDER**2 * white * min(white / constants.CLEAN**2, 1.0))
        if alone:
            pairs = table[_HOURS, signal, PAIRS]
            least = constants.WANDER**2 * (not is_clean(table, signal)) / (1 + pairs / constants.PRIOR_PAIRS)
        table[0, signal, VARIANCE] = white / 2
        for k in range(1, DURATIONS):
            chance, pairs = chance / 2, table[k, signal, PAIRS]
            prior = max(constants.CARRIED_WANDER * wander, least)
            seen = max(table[k, signal, ALLAN] - chance * (1 + _BY_CHANCE / math.sqrt(pairs + 1)), 0.0)
            wander = prior + (seen - prior) * pairs / (pairs + constants.PRIOR_PAIRS)
            table[k, signal, VARIANCE] = (chance + wander) / 2
        total = _FLOOR**2 if table[0, signal, PAIRS] else math.inf
        for k in range(DURATIONS - 1, -1, -1):
            total += table[k, signal, VARIANCE]
            table[k, signal, VARIANCE] = total


@kernel_part
def is_clean(table: Floats, signal: int) -> bool:
    """Whether a signal scatters less than on real turbines with cups. Such data are taken to wander less."""
    return bool(table[0, signal, ALLAN] < constants.CLEAN**2)


@kernel_part
def variance(table: Floats, signal: int, steps: float) -> float:
    """The variance of a healthy turbine's mean over so many steps; infinite over none."""
    if steps < 1 or not table[0, signal, PAIRS]:
        return math.inf
    k = 0
    while k < DURATIONS - 2 and steps >= 2 << k:
        k += 1
    longer = table[k + 1, signal, VARIANCE]
    return float(longer + (table[k, signal, VARIANCE] - longer) * max((2 << k) / steps - 1, 0.0))
