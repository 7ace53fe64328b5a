"""Whether a turbine is well under its curve and its like neighbours. No baseline enters this, so it also
names a turbine that has been short from the first day."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.numerics.ranks import median
from streamproc.physics.turbine.alarm import baseline, means
from streamproc.physics.turbine.alarm.means import BY_POWER

_SHORT = 0.08  # of power; healthy turbines of one type differ by less. Half as much clears the finding.
_SCATTER = 0.25  # the least that is assumed of one block
_SURE = 2.0  # standard deviations
_MEMORY = 1500.0  # blocks
_BLOCKS, _WEIGHT = 3, 4  # places in `now.standing`, after each signal's mean


@kernel_part
def follow(
    now: Any, block: Floats, like: NDArray[np.bool_], table: Floats, span: float, work: Floats
) -> None:
    """Take a block below rated power. `table` is that of `means`.

    `like` says first whether the turbine's curve is its type's, and then which neighbours should match it.
    """
    neighbours, found, weight = len(block) - 1, now.standing, span * block[0, baseline.EXPECTED]
    for signal in range(BY_POWER, -1, -1):
        for i in range(neighbours if signal else 0):
            row = 1 + (signal - 1) * neighbours + i
            work[i] = baseline.comparison(block, row) if like[1 + i] else math.nan
        value = median(work[:neighbours]) if signal else baseline.comparison(block, 0)
        if math.isnan(value):
            return
        if signal == BY_POWER:
            found[_BLOCKS] = min(found[_BLOCKS] + span, _MEMORY)
            found[_WEIGHT] = found[_WEIGHT] * (1 - span / _MEMORY) + weight
        found[signal] += (value - found[signal]) * weight / found[_WEIGHT]
    below = True
    for signal in range(0 if like[0] else 1, 3):
        wander = _SURE * math.sqrt(means.variance(table, signal, found[_BLOCKS] / span))
        doubt = max(wander, _SCATTER / math.sqrt(found[_BLOCKS]))
        # Wakes and terrain move power against the neighbours', so that only has to rule out the anemometer.
        least = _SHORT * (0.5 if now.below_curve or signal == BY_POWER else 1.0)
        below = below and found[signal] < -least - doubt * (not now.below_curve)
    now.below_curve = (
        below and (now.below_curve or not now.rescaled) and found[BY_POWER] < found[means.BY_CURVES] / 2
    )
