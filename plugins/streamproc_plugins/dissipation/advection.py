"""The mean wind that carries turbulence through a fixed beam."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.physics import moments, probe, surface_layer, vad
from streamproc.plugin import Floats, Lidar, Mast, Sonic, Window

_ALIGNED = 0.7  # cos β from which a beam measures the speed better than a cup at an unknown height does


class Sight(NamedTuple):
    """One beam and range: its angles in degrees, its range in m and its mean radial velocity."""

    azimuth: float
    elevation: float
    range: float | None
    radial: float


class Advection(NamedTuple):
    """The mean wind's speed in m/s and its angle to the beam, from 0 to π/2."""

    speed: float
    beta: float
    flags: tuple[str, ...] = ()


class PartnerWind:
    """The mean wind in another asset's window. A level with too few valid samples is left out."""

    def __init__(self, window: Window, min_coverage: float) -> None:
        self._speeds: dict[float, float] = {}
        self._directions: dict[float, float] = {}
        self._vanes: dict[float, Floats] = {}  # their sines are dear, and a beam needs only the nearest
        asset = window.asset

        def covered(*channels: str) -> bool:
            return window.standing(*channels).coverage >= max(min_coverage, 1e-9)

        if isinstance(asset, Sonic):
            if covered("u", "v", "w"):
                u, v, w = moments.summarize((window["u"], window["v"], window["w"]))[1:4].tolist()
                self._speeds[1.0] = math.hypot(u, v, w)
                self._directions[1.0] = surface_layer.wind_direction(u, v, asset.azimuth)
            return
        levels = {z: f"_{z:g}" for z in sorted(asset.heights)} if isinstance(asset, Mast) else {1.0: ""}
        for height, at in levels.items():
            if covered(f"wind_speed{at}"):
                self._speeds[height] = moments.summarize((window[f"wind_speed{at}"],)).item(1)
            if covered(f"wind_direction{at}"):
                self._vanes[height] = window[f"wind_direction{at}"]

    def __bool__(self) -> bool:
        return bool(self._speeds)

    @property
    def sheared(self) -> bool:
        """Whether the speed differs by over a tenth between levels."""
        return max(self._speeds.values()) > 1.1 * min(self._speeds.values())

    def at(self, height: float | None) -> tuple[float, float]:
        """Speed, linear in ln z through the two nearest levels, and direction at the nearest; NaN if none.

        Without a height, it is that of the middle level.
        """
        levels = list(self._speeds)
        z = height or levels[len(levels) // 2]
        speed = self._speeds[levels[0]]
        if len(levels) > 1:
            above = min(max(bisect_left(levels, z), 1), len(levels) - 1)
            low, high = levels[above - 1], levels[above]
            part = math.log(min(max(z, levels[0] / 2), 2 * levels[-1]) / low) / math.log(high / low)
            speed = self._speeds[low] + part * (self._speeds[high] - self._speeds[low])
        vane = min(self._vanes or self._directions, key=lambda level: abs(level - z), default=None)
        if vane is None:
            return speed, math.nan
        if vane not in self._directions:
            self._directions[vane] = moments.mean_direction(self._vanes[vane])
        return speed, self._directions[vane]


def from_partner(lidar: Lidar, sight: Sight, partner: PartnerWind) -> Advection | None:
    """The partner's wind at the beam's height, taken as level."""
    rise = math.radians(sight.elevation)
    height = (lidar.height or 0.0) + (sight.range or 0.0) * math.sin(rise)
    placed = height > 0 and (lidar.height is not None or (height > 10 and not lidar.nacelle))
    speed, direction = partner.at(height if placed else None)
    if not speed > 0:
        return Advection(0.0, 0.0)
    flags: tuple[str, ...] = ()
    along = abs(math.cos(rise) * math.cos(math.radians(sight.azimuth - (0 if lidar.nacelle else direction))))
    if math.cos(rise) < 0.05:
        along = 0.0
    elif math.isnan(along):
        along, flags = min(abs(sight.radial) / speed, 1.0), ("wind_assumed",)
    elif not placed and partner.sheared and along > _ALIGNED:
        speed = abs(sight.radial) / along
    elif abs(abs(sight.radial) - along * speed) > 0.5 + 0.2 * speed:
        flags = ("wind_mismatch",)
    if not placed and partner.sheared and along <= _ALIGNED:
        flags += ("wind_assumed",)
    return Advection(speed, math.acos(along), flags)


def from_beams(lidar: Lidar, sight: Sight, fellows: Sequence[Sight]) -> Advection | None:
    """The level wind that the beams at one range share. One beam alone is taken to face the wind."""
    aimed = [(s.azimuth, s.elevation, s.radial) for s in fellows if not math.isnan(s.azimuth)]
    if len(aimed) > 1 and not math.isnan(sight.azimuth):
        rays: Floats = vad.make_rays(*np.array(aimed).T)
        if wind := vad.solve(vad.products(rays), vertical=False):
            east, north, _ = probe.beam_vector(sight.azimuth, sight.elevation)
            speed = math.hypot(wind.east, wind.north)
            along = min(abs(east * wind.east + north * wind.north) / speed, 1.0) if speed else 1.0
            # Under shear each beam has a speed of its own.
            return Advection(abs(sight.radial) / along if along > _ALIGNED else speed, math.acos(along))
    yawed = lidar.nacelle and not math.isnan(sight.azimuth)
    along = abs(
        math.cos(math.radians(sight.elevation)) * math.cos(math.radians(sight.azimuth if yawed else 0))
    )
    if along < _ALIGNED:
        return None
    return Advection(abs(sight.radial) / along, math.acos(along), () if yawed else ("wind_assumed",))
