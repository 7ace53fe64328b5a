"""The mean wind that carries turbulence through a fixed beam."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.physics.dissipation.stare import wind_differs
from streamproc.physics.dissipation.wind_change import WindChange, follow_wind
from streamproc.physics.lidar import probe, vad
from streamproc.physics.series import moments, trends
from streamproc.physics.turbulence import surface_layer
from streamproc.plugin import Floats, Lidar, Mast, Sonic, Turbine, Window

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
    yaw: float = 0.0
    """Radians clockwise from where the wind comes from to where the beam points."""


class PartnerWind:
    """The mean wind in another asset's window. A level with too few valid samples is left out.

    It keeps no reference to the window, so lidars can have one in common through `Window.shared`.
    """

    def __init__(self, window: Window, min_coverage: float) -> None:
        self._speeds: dict[float, float] = {}
        self._directions: dict[float, float] = {}
        self._vanes: dict[float, Floats] = {}  # their sines are dear, and a beam needs only the nearest
        self._cups: dict[float, Floats] = {}
        self._changes: dict[object, WindChange] = {}
        self._winds: dict[float | None, tuple[float, float]] = {}
        self._length, asset = window.length, window.asset
        self.is_sonic = isinstance(asset, Sonic)
        self._components = [window[name][:: math.ceil(window.rate)] for name in "uvw" if self.is_sonic]
        self._heading = window["nacelle_direction"] if isinstance(asset, Turbine) else None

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
                self._cups[height] = window[f"wind_speed{at}"]
                self._speeds[height] = moments.summarize((self._cups[height],)).item(1)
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
        if height not in self._winds:
            self._winds[height] = self._interpolate(height)
        return self._winds[height]

    def _interpolate(self, height: float | None) -> tuple[float, float]:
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

    def change(self, height: float | None, nacelle: bool = False) -> WindChange:
        """How the wind changed at the level nearest to a height, as a lidar on a `nacelle` or not sees it."""
        changes = self._changes
        if (height, nacelle) not in changes:
            levels = list(self._speeds)
            z = height or levels[len(levels) // 2]
            cup, vane = (
                min(each, key=lambda level: abs(level - z), default=0.0) for each in (levels, self._vanes)
            )
            if (cup, vane, nacelle) not in changes:
                changes[cup, vane, nacelle] = self._follow(cup, vane, nacelle)
            changes[height, nacelle] = changes[cup, vane, nacelle]
        return changes[height, nacelle]

    def _follow(self, cup: float, vane: float, nacelle: bool) -> WindChange:
        direction, upward = self._vanes.get(vane), None
        if self.is_sonic:
            u, v, upward = self._components
            speed, direction = np.hypot(u, v), -np.degrees(np.arctan2(v, u))
        else:
            speed = self._cups[cup]
        on_turbine = self._heading is not None
        if nacelle and self._heading is not None and direction is not None:
            direction = direction - self._heading
        change = follow_wind(speed, direction, self._length, upward, point=not on_turbine)
        (low, slow), *_, (high, fast) = 2 * list(self._speeds.items())
        if high > 1.3 * low and min(slow, fast) > 0:
            change = change._replace(shear_exponent=math.log(fast / slow) / math.log(high / low))
        # A nacelle follows a turn that a mast sees.
        return change._replace(turn=None) if nacelle and not on_turbine else change


def beam_height(lidar: Lidar, sight: Sight) -> float | None:
    """Metres from the ground to where a beam measures; None if the site file does not say."""
    height = (lidar.height or 0.0) + (sight.range or 0.0) * math.sin(math.radians(sight.elevation))
    return (
        height if height > 0 and (lidar.height is not None or (height > 10 and not lidar.nacelle)) else None
    )


def change_by_beams(sights: Sequence[Sight], radials: Sequence[Floats], duration: float) -> WindChange:
    """How the level wind changed, by the beams at one range. One beam alone shows only the speed."""
    if min(map(len, radials)) < trends.PARTS:
        return WindChange()
    means, direction = np.array([trends.part_means(radial) for radial in radials]), None
    beams = np.array([probe.beam_vector(sight.azimuth, sight.elevation)[:2] for sight in sights])
    if len(sights) > 1 and not np.isnan(beams).any() and np.linalg.cond(beams) < 2 * vad.MAX_DILUTION:
        east, north = np.linalg.pinv(beams) @ means
        speed, direction = np.hypot(east, north), np.degrees(np.arctan2(east, north))
    else:
        speed = np.abs(means).mean(axis=0)
    return follow_wind(speed, direction, duration, point=False)


def from_partner(lidar: Lidar, sight: Sight, partner: PartnerWind) -> Advection | None:
    """The partner's wind at the beam's height, taken as level."""
    rise, height = math.radians(sight.elevation), beam_height(lidar, sight)
    placed, (speed, direction) = height is not None, partner.at(height)
    if not speed > 0:
        return Advection(0.0, 0.0)
    flags: tuple[str, ...] = ()
    yaw = math.radians(sight.azimuth - (0 if lidar.nacelle else direction))
    along = abs(math.cos(rise) * math.cos(yaw))
    if math.cos(rise) < 0.05:
        along, yaw = 0.0, math.pi / 2
    elif math.isnan(along):
        along, flags = min(abs(sight.radial) / speed, 1.0), ("wind_assumed",)
        yaw = math.acos(math.copysign(min(along / math.cos(rise), 1.0), -sight.radial))
    elif not placed and partner.sheared and along > _ALIGNED:
        speed = abs(sight.radial) / along
    elif wind_differs(sight.radial, speed, along):
        flags = ("wind_mismatch",)
    if not placed and partner.sheared and along <= _ALIGNED:
        flags += ("wind_assumed",)
    return Advection(speed, math.acos(along), flags, yaw)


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
            own = abs(sight.radial) / along if along > _ALIGNED else speed
            return Advection(
                own, math.acos(along), (), math.radians(sight.azimuth) - math.atan2(-wind.east, -wind.north)
            )
    yawed = lidar.nacelle and not math.isnan(sight.azimuth)
    yaw = math.radians(sight.azimuth) if yawed else math.pi * (sight.radial > 0)
    along = abs(math.cos(math.radians(sight.elevation)) * math.cos(yaw))
    if along < _ALIGNED:
        return None
    return Advection(abs(sight.radial) / along, math.acos(along), () if yawed else ("wind_assumed",), yaw)
