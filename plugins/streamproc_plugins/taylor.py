"""When time may be turned into distance by Taylor's hypothesis: the test, its settings and its flags."""

import math

from streamproc.physics.turbulence import taylor
from streamproc.plugin import Flag, Positive, WindowSettings

CALM = Flag("calm", "bad", "The mean wind is too weak to turn time into distance")
HIGH_TI = Flag("high_ti", "suspect", "Turbulence is too strong for Taylor's hypothesis to hold well")


class TaylorSettings(WindowSettings):
    """The settings of a plugin that takes turbulence as frozen."""

    calm: Positive = taylor.CALM
    """Mean speed in m/s under which Taylor's hypothesis is not applied, and what rests on it is null."""
    suspect_ti: Positive = taylor.SUSPECT_TI
    """Turbulence intensity above which Taylor's hypothesis is weak, and the result suspect."""


def judge_taylor(
    speed: float, sigma: float, settings: TaylorSettings, max_ti: float = math.inf
) -> tuple[list[str], bool]:
    """Flags on turning time into distance, and whether it can be done at all. A NaN speed is calm.

    A plugin that gives a `max_ti` declares the flag `taylor_fails`.
    """
    return taylor.frozen_flags(speed, sigma, settings.calm, settings.suspect_ti, max_ti)
