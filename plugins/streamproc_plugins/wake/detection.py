"""Joining the model's deficits with the measured ones."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.physics.intervals import NORMAL_90
from streamproc.plugin import Floats
from streamproc_plugins.wake.free_wind import FreeWind
from streamproc_plugins.wake.search import Posterior
from streamproc_plugins.wake.turbines import Fleet, Mask, Measured, Operation, filled, quantile

_CALIBRATION = 0.02  # error of one turbine's speed against the others' that no averaging removes
_OWN_FAULT = 0.06  # further error of a speed from power alone, which any fault of the turbine lowers
_MODEL_ERROR = 0.3  # of the modelled deficit


class Verdict(NamedTuple):
    """For each turbine. `surprise` is measured less modelled deficit, and `tolerance` how large it may be."""

    probability: Floats
    deficit: Floats
    low: Floats
    high: Floats
    measured: Floats
    surprise: Floats
    tolerance: Floats


def judge(
    posterior: Posterior,
    free: FreeWind,
    operation: Operation,
    means: Measured,
    unsure: Mask,
    threshold: float,
) -> Verdict:
    """Take the model as a normal prior, and update it with the measured deficit and turbulence.

    With nothing upstream the prior is zero and narrow, so no shortfall makes a wake. The model counts
    for less at the `unsure` turbines, whose source may or may not be running.
    """
    std, measured = means.std, 1 - operation.speed / free.local
    shared = (operation.noise**2 + _CALIBRATION**2) * (1 + 1 / len(free.front))
    noise = shared + np.isnan(means.anemometer) * _OWN_FAULT**2
    prior = posterior.variance + (np.where(unsure, 1.0, _MODEL_ERROR) * posterior.deficit) ** 2
    surprise = measured - posterior.deficit
    gain = np.where(np.isnan(measured), 0.0, prior / (prior + noise))
    deficit = (posterior.deficit + gain * filled(surprise, 0.0)).clip(0, 0.9)
    error = np.sqrt((1 - gain) * prior + 0.002**2)
    z = (deficit - threshold) / (error * math.sqrt(2))
    probability = (1 + np.array([math.erf(x) for x in z.tolist()])) / 2
    # Turbulence is raised beside a wake too, and scatters widely, so it only moves the odds a little.
    ambient = quantile(std[free.front], 0.5)
    if ambient > 0:
        odds = np.exp(filled((2 * (std / ambient - 1.3)).clip(-0.5, 1.0), 0.0))
        probability = probability * odds / (probability * odds + 1 - probability)
    low, high = np.maximum(deficit - NORMAL_90 * error, 0), np.minimum(deficit + NORMAL_90 * error, 1)
    return Verdict(probability, deficit, low, high, measured, surprise, 0.05 + 2 * np.sqrt(prior + noise))


def power_lost(
    fleet: Fleet, measured: Measured, operation: Operation, free: FreeWind, deficit: Floats
) -> Floats:
    """The kW that each turbine would have made on top without wakes.

    It counts up from the curve at the turbine's own wind, so a shortfall below that curve is no part of it.
    """
    own = filled(operation.speed, free.local * (1 - deficit))
    speeds = np.array([own, own / (1 - deficit)])
    std = operation.ti * speeds[1]
    stirred = std + filled(measured.std - std, 0.0) * np.minimum(deficit / 0.1, 1)
    waked, unwaked = fleet.power(speeds * operation.thinning, np.array([stirred, std]) * operation.thinning)
    ceiling = np.where(operation.at_limit, 0.0, np.fmin(measured.limit, fleet.rated))
    lost = np.maximum(np.minimum(unwaked, ceiling) - np.minimum(waked, ceiling), 0)
    return np.asarray(lost * filled(operation.output, 1.0))
