"""Joining the model's deficits with the measured ones."""

import math
from typing import NamedTuple

from streamproc.core.jit import kernel_part
from streamproc.physics.numerics.intervals import NORMAL_90
from streamproc.physics.wake.operation import Measured, Operation

_CALIBRATION = 0.02  # error of one turbine's speed against the others' that no averaging removes
_OWN_FAULT = 0.06  # further error of a speed from power alone, which any fault of the turbine lowers
_MODEL_ERROR = 0.3  # of the modelled deficit
# A short window sees one swing of a meandering wake, and the model their mean. The share by which that widens
# an interval, and the seconds in which swings average out, are set by benchmarks/wake_dynamiks.py.
_MEANDERING, _MEANDER_TIME = 0.8, 100.0


class Verdict(NamedTuple):
    """For a turbine. `surprise` is measured less modelled deficit, and `tolerance` how large it may be."""

    probability: float
    deficit: float
    low: float
    high: float
    measured: float
    surprise: float
    tolerance: float


class Front(NamedTuple):
    """How many front turbines give the free wind, and the median of their standard deviations in m/s."""

    turbines: int
    std: float


@kernel_part
def judge(
    model: float,
    variance: float,
    free: float,
    front: Front,
    operation: Operation,
    means: Measured,
    i: int,
    unsure: bool,
    threshold: float,
    length: float,
) -> Verdict:
    """Take the `model`'s deficit as a normal prior, and update it with what turbine `i` has measured.

    With nothing upstream the prior is zero and narrow, so no shortfall makes a wake. The model counts for
    less where it is `unsure` whether the source runs. `length` is the window's, in seconds.
    """
    measured, widening = 1 - operation.speed[i] / free, 1 + _MEANDERING / (1 + (length / _MEANDER_TIME) ** 2)
    noise = (operation.noise**2 + _CALIBRATION**2) * (1 + 1 / front.turbines)
    noise += math.isnan(means.anemometer[i]) * _OWN_FAULT**2
    prior, surprise = variance + ((1.0 if unsure else _MODEL_ERROR) * model) ** 2, measured - model
    gain = prior / (prior + noise) if measured == measured else 0.0
    deficit = min(max(model + (gain * surprise if gain else 0.0), 0.0), 0.9)
    error = math.sqrt((1 - gain) * prior + 0.002**2)
    reach = NORMAL_90 * math.sqrt(widening**2 * (1 - gain) * prior + 0.002**2)
    probability = (1 + math.erf((deficit - threshold) / (error * math.sqrt(2)))) / 2
    if front.std > 0 and means.std[i] == means.std[i]:
        # Turbulence is raised beside a wake too, and scatters widely, so it only moves the odds a little.
        odds = math.exp(min(max(2 * (means.std[i] / front.std - 1.3), -0.5), 1.0))
        probability = probability * odds / (probability * odds + 1 - probability)
    low, high = max(deficit - reach, 0.0), min(deficit + reach, 1.0)
    return Verdict(probability, deficit, low, high, measured, surprise, 0.05 + 2 * math.sqrt(prior + noise))
