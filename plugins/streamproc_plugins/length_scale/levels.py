"""What each cup, lidar level or sonic measured in a window, and whether it can be used."""

import math
from dataclasses import dataclass

import numpy as np

from streamproc.physics.mast import shear
from streamproc.physics.mast.length import STIRRING, Gusts, gusts_of_samples
from streamproc.physics.numerics import arrays
from streamproc.physics.series import moments
from streamproc.physics.turbulence import surface_layer
from streamproc.plugin import Asset, Lidar, Mast, Sonic, Standing, Window


@dataclass(slots=True)
class Level:
    """The wind at one height. `faults` are the flags for which it is left out of the profile."""

    height: float
    standing: Standing
    speed: float = math.nan
    sigma: float = math.nan
    u_star: float = math.nan
    faults: tuple[str, ...] = ()
    gusts: Gusts | None = None
    """Where more is known than `sigma`."""

    def set_gusts(self, gusts: Gusts) -> None:
        """Take σ without the change of the mean wind."""
        self.gusts, self.sigma = gusts, gusts.sigma


def profile_heights(asset: Asset) -> tuple[float, ...]:
    """The rising heights at which an asset measures the mean speed; none if it gives no profile."""
    if isinstance(asset, Mast):
        return asset.cup_heights
    return tuple(sorted(set(asset.heights))) if isinstance(asset, Lidar) else ()


def read_profile(window: Window, heights: tuple[float, ...], min_coverage: float) -> list[Level]:
    """The levels of a mast or profiler."""
    levels = [_read_level(window, z, min_coverage) for z in heights]
    sound = [level for level in levels if not level.faults]
    if isinstance(window.asset, Mast) and any(level.speed > STIRRING for level in sound):
        columns = zip(*((level.height, level.speed, level.sigma) for level in sound), strict=True)
        for index in shear.slowed_cups(*columns):
            sound[index].faults = ("iced",)
    return levels


def _read_level(window: Window, height: float, min_coverage: float) -> Level:
    channel = f"wind_speed_{height:g}"
    level = Level(height, window.standing(channel))
    if not level.standing.coverage or level.standing.coverage < min_coverage:
        level.faults = ("low_coverage",)
        return level
    level.speed = moments.summarize((window[channel],)).item(1)
    frozen = "stuck" in level.standing.flags
    if window.asset.period:
        means, stds = window[channel], window[f"wind_speed_std_{height:g}"]
        level.sigma = moments.pooled_std(means, stds, min_coverage)
        frozen |= not stds[~np.isnan(means)].all()
    else:
        level.set_gusts(gusts_of_samples(window[channel], window.rate))
    if not level.speed > 0:
        level.faults = ("low_wind",)
    elif frozen or level.sigma < 1e-9:
        level.faults = ("stuck_cup",)
    return level


def vane_direction(window: Window, height: float, min_coverage: float) -> float:
    """The mean direction at the working vane nearest to a height; NaN if none works."""
    assert isinstance(window.asset, Mast | Lidar)
    for z in sorted(window.asset.heights, key=lambda z: abs(z - height)):
        channel = f"wind_direction_{z:g}"
        coverage, flags = window.standing(channel)
        if coverage and coverage >= min_coverage and "stuck" not in flags:
            return moments.mean_direction(window[channel])
    return math.nan


def read_sonic(window: Window, sonic: Sonic) -> tuple[Level, float]:
    """A sonic's level in its mean-wind axes, and its wind direction."""
    mean, speed, axes, stress = surface_layer.mean_wind(window["u"], window["v"], window["w"])
    assert sonic.height
    level = Level(sonic.height, window.standing("u", "v", "w"), speed)
    level.set_gusts(gusts_of_samples(arrays.frozen(axes[0] @ [window[name] for name in "uvw"]), window.rate))
    level.u_star = surface_layer.friction_velocity(stress[0, 2], stress[1, 2])
    if "stuck" in level.standing.flags or level.sigma < 1e-9:
        level.faults = ("stuck_cup",)
    return level, surface_layer.wind_direction(mean[0], mean[1], sonic.azimuth)
