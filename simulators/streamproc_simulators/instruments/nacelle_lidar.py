"""A virtual lidar on a nacelle, and the wind that its rotor feels.

Places are metres from the hub: ahead along the rotor's axis, to the right as the lidar looks, and up.
"""

import math
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from streamproc.core.samples import Batch
from streamproc.site.fields import SettingError
from streamproc_simulators.ambit import Field, Sensor
from streamproc_simulators.ambit.field import field_bytes
from streamproc_simulators.ambit.noise import Array, Blocks
from streamproc_simulators.instruments.base import Instrument, Station, TrueSeries, sample_numbers
from streamproc_simulators.instruments.lidar import beam_stencil, describe_probe
from streamproc_simulators.instruments.turbine import SPEEDS, curves
from streamproc_simulators.scenario import Scenario, VirtualNacelleLidar
from streamproc_simulators.timeline import Weather

_CELLS = (32, 32)
_BLOCK = 60  # seconds that are worked out at a time
_WAVELENGTH = 5.0  # of a level's eddies, in its cells
_TIP_SPEED_RATIO, _TIP_SPEED = 8.0, 80.0
_SLOWEST = 1.0  # m/s at which eddies come in a calm


def disc_rule(rings: int, spokes: int) -> tuple[Array, Array]:
    """Places on a rotor of radius 1, and their weights in a mean over it."""
    squares, weights = np.polynomial.legendre.leggauss(rings)
    radii = np.sqrt((squares + 1) / 2).repeat(spokes)
    angles = 2 * np.pi * (np.arange(spokes) + np.arange(rings)[:, None] / 2).ravel() / spokes
    places = np.column_stack((0 * radii, radii * np.cos(angles), radii * np.sin(angles)))
    return places, weights.repeat(spokes) / (2 * spokes)


def induced(places: Array) -> Array:
    """The velocity that a rotor adds at these places ahead of it, in radii, over a U∞.

    Upstream, an evenly loaded rotor acts as a disc of sources: it slows the wind, and spreads it outward.
    """
    sources, weights = disc_rule(32, 48)
    apart = places[:, None] - sources
    return np.asarray(np.einsum("s,psa->pa", weights / 2, apart / (apart**2).sum(-1, keepdims=True) ** 1.5))


class NacelleLidar(Instrument):
    """Beams that take turns. The rotor follows the mean wind at once, but for its misalignment."""

    def __init__(
        self, scenario: Scenario, weather: Weather, name: str, settings: VirtualNacelleLidar
    ) -> None:
        super().__init__(scenario, weather)
        self._name, self._settings = name, settings
        self._is_alone = settings.turbine not in scenario.assets
        make = scenario.turbine_types[settings.type]
        self._radius, self._hub, self._thrust = make.rotor_diameter / 2, make.hub_height, curves(make)[1]
        self._ranges, self._spacing = np.array(settings.ranges, np.float64), make.rotor_diameter / 16
        self._beams = np.array([self._leaning(beam.azimuth, beam.elevation) for beam in settings.beams])
        self._gates = self._beams[:, None] * self._ranges[:, None] + [0, 0, settings.above_hub]
        if self._hub + min(self._gates[..., 2].min(), -self._radius) < 1:
            message = "a beam or the rotor meets the ground. Shorten range, or raise the hub_height."
            raise SettingError(message, "assets", name)
        if self._gates[..., 0].min() < self._radius / 5:
            message = f"a gate lies within {self._radius / 5:.0f} m of the rotor. Move it farther out."
            raise SettingError(message, "assets", name, "range")
        cos, sin = (f(math.radians(settings.yaw_misalignment)) for f in (math.cos, math.sin))
        self._to_wind = np.array([[-cos, -sin, 0], [-sin, cos, 0], [0, 0, 1]])  # downwind, left and up
        self._probe = Sensor((1, 0, 0), settings.probe.type, settings.probe.length, settings.probe.gate)
        # Eddies finer than the grid do not last from one gate to the next.
        line = partial(Station, weather=weather, height=self._hub, rate=settings.rate, grid=self._spacing)
        self._fine = [
            line((scenario.seed, name, i), sensors=lambda _: (self._probe,))
            for i in range(self._gates[..., 0].size)
        ]
        self._rays = Blocks(self._ray_block, max(round(_BLOCK * settings.rate), 1))

    def describe(self) -> dict[str, dict[str, Any]]:
        settings = self._settings
        lidar = {"kind": "lidar", "mode": "stare", "rate": settings.rate, "nacelle": True}
        lidar |= {"turbine": settings.turbine, "height": self._hub + settings.above_hub}
        lidar |= {"beams": {i: beam.model_dump() for i, beam in enumerate(settings.beams)}}
        lidar |= {"probe": describe_probe(settings.probe), "averaging_time": 0.0}
        lidar |= {} if settings.induction else {"induction": False}
        host = {settings.turbine: {"kind": "turbine", "type": settings.type}}
        return {self._name: lidar} | (host if self._is_alone else {})

    def memory(self) -> float:
        extent = self._ranges.max() + 600 * max(self.weather.reference_speed.values)
        coarse = 2 * field_bytes(self.weather.turbulence, self._spacing, _CELLS, extent)
        return float(coarse + sum(station.memory() for station in self._fine))

    def sample(self, start: int, stop: int) -> list[Batch]:
        settings, numbers = self._settings, sample_numbers(start, stop, self._settings.rate)
        first = int(numbers[0]) if len(numbers) else 0
        radial, time = self._rays.read(first, first + len(numbers)), self._times(numbers)
        clear = ~self._is_blocked(time)[..., None]
        columns: dict[str, Any] = {
            "radial_velocity": np.where(clear, radial, 0.0),  # a blade moves across the beam
            "valid": clear,
            "beam": np.arange(len(self._beams))[:, None],
            "range": self._ranges,
            "tilt": settings.tilt,
            "roll": settings.roll,
        }
        rows = {name: np.broadcast_to(x, radial.shape).astype(float).ravel() for name, x in columns.items()}
        return [Batch(self._name, time.repeat(len(self._ranges)), rows)]

    def rotor_wind(self, time: Array) -> Array:
        """The mean over the rotor of the free wind along its axis, in m/s, at these rising times."""
        places, weights = disc_rule(4, 12)
        pieces = np.array_split(time, len(time) // 600 + 1)
        return np.concatenate(
            [-(self._free_wind(t, self._radius * places)[..., 0] * weights).sum(axis=1) for t in pieces]
        )

    def truth(self, start: int, stop: int) -> list[TrueSeries]:
        time, weather = np.arange(start, stop) + 0.5, self.weather
        axis = np.outer([0, *self._ranges * self._beams[:, 0].mean()], [1, 0, 0])
        winds, factor = self._free_wind(time, axis), self._induction(time)
        winds[:, 1:] += self._deficit(time)[:, None, None] * induced(axis[1:] / self._radius)
        # The part along the mean wind, so that a window's mean is the speed of its mean vector.
        downwind, left, _ = np.moveaxis((winds[..., None, :] * self._to_wind).sum(axis=-1), -1, 0)
        turned = np.degrees(np.arctan2(left, weather.speed(time, self._hub)[:, None]))
        shared = {
            "shear_exponent": np.full(len(time), weather.shear_exponent(self._hub)),
            "veer": np.full(len(time), weather.wind.veer / 100),
        }
        each = [
            {"wind_speed": u, "yaw_misalignment": self._settings.yaw_misalignment - angle} | shared
            for u, angle in zip(downwind.T, turned.T, strict=True)
        ]
        each[0] |= {"free_wind_speed": downwind[:, 0], "induction": factor}
        each[0] |= {"rotor_wind_speed": self.rotor_wind(time)}
        labels = [{}, *({"range": f"{gate:g}"} for gate in self._ranges)]
        return [TrueSeries(self._name, *series) for series in zip(labels, each, strict=True)]

    @cached_property
    def _fields(self) -> list[Field]:
        """The eddies that reach the rotor, and those that die on their way."""
        key, turbulence = (self.scenario.seed, self._name), self.weather.turbulence
        return [Field((*key, which), turbulence, self._spacing, _CELLS) for which in ("felt", "passing")]

    def _leaning(self, azimuth: float, elevation: float) -> tuple[float, float, float]:
        """A beam's unit vector. Each pair of axes is a complex plane, which roll or tilt turns."""
        level = math.cos(math.radians(elevation)) * np.exp(1j * math.radians(azimuth))
        across = complex(level.imag, math.sin(math.radians(elevation)))
        across *= np.exp(-1j * math.radians(self._settings.roll))
        upright = complex(level.real, across.imag) * np.exp(1j * math.radians(self._settings.tilt))
        return upright.real, across.real, upright.imag

    def _times(self, numbers: Array) -> Array:
        """[round, beam]."""
        return np.asarray(
            (numbers[:, None] + np.arange(len(self._beams)) / len(self._beams)) / self._settings.rate
        )

    def _is_blocked(self, time: Array) -> Array:
        """Three blades pass each beam. A lower beam meets them nearer their roots, where they are wider."""
        tip = copy(self.weather.reference_speed)
        tip.values = np.clip(_TIP_SPEED_RATIO * np.array(tip.values), 25, _TIP_SPEED).tolist()
        turns = tip.integral(time) / (2 * np.pi * self._radius) + 0.1 * np.sin(time / 11)  # its speed wanders
        _, right, up = self._beams.T
        phase = 3 * (turns - np.arctan2(right, up + 0.3) / (2 * np.pi)) % 1
        return np.asarray(phase < self._settings.blocked * (1 - 1.5 * (up - up.mean())))

    def _induction(self, time: Array) -> Array:
        thrust = np.interp(self.weather.speed(time, self._hub), SPEEDS, self._thrust)
        return np.asarray(self._settings.induction * (0.5 - 0.5 * np.sqrt(1 - thrust)))

    def _deficit(self, time: Array) -> Array:
        return np.asarray(self._induction(time) * self.weather.speed(time, self._hub))

    def _travel(self, time: Array, places: Array) -> Array:
        """[time, place] of the seconds that the air there takes to the rotor's plane."""
        steps = (np.arange(24) + 0.5) / 24
        ahead = places[:, :1] * steps / self._radius
        share = 1 - np.cos(np.arctan2(1, ahead))  # the solid angle of the rotor, over 2π
        slow = (1 / (1 - self._induction(time)[..., None] * share)).mean(axis=-1)
        upwind = -(places * self._to_wind[0]).sum(axis=1) + places[:, 0] * (slow - 1)
        return np.asarray(upwind / np.maximum(self.weather.speed(time, self._hub), _SLOWEST))

    def _mean_wind(self, arrival: Array, places: Array) -> Array:
        """[time, place, axis]. A change of the mean speed comes with the air, as a gust does."""
        weather, rises = self.weather, places[:, 2]
        speed = weather.reference_speed(arrival) * [weather.profile(self._hub + rise) for rise in rises]
        angle = np.radians(self._settings.yaw_misalignment + weather.wind.veer * rises / 100)
        return np.asarray(-speed[..., None] * np.column_stack((np.cos(angle), np.sin(angle), 0 * angle)))

    def _in_field(self, arrival: Array, places: Array) -> Array:
        """Where the air that arrives at these times lies in the fields, as rows."""
        weather = self.weather
        points = np.broadcast_to(places @ self._to_wind.T, (*arrival.shape, 3)).copy()
        points[..., 0] = -weather.reference_speed.integral(arrival) * weather.profile(self._hub)
        return points.reshape(-1, 3)

    def _free_wind(self, time: Array, places: Array) -> Array:
        """[time, place, axis], with the eddies as they will be at the rotor."""
        arrival = time[:, None] + self._travel(time[:, None], places)
        eddies = self._fields[0].sample(self._in_field(arrival, places)).reshape(*arrival.shape, 3, 1)
        eddies = (eddies * self._to_wind).sum(axis=-2) * self.weather.amplitude(arrival)[..., None]
        return np.asarray(self._mean_wind(arrival, places) + eddies)

    def _ray_block(self, block: int) -> Array:
        """[round, beam, range] of the radial velocities."""
        numbers, gates = block * self._rays.size + np.arange(self._rays.size), len(self._ranges)
        time = self._times(numbers).repeat(gates, axis=1)
        places, beams = self._gates.reshape(-1, 3), self._beams.repeat(gates, axis=0)
        travel = self._travel(time, places)
        mean = self._mean_wind(time + travel, places)
        mean += self._deficit(time)[..., None] * induced(places / self._radius)
        radial = (mean * beams).sum(axis=-1) + self._eddies(time + travel, travel, places, beams)
        radial += np.hstack([station.read(numbers) for station in self._fine])
        return np.asarray(radial.reshape(len(numbers), -1, gates))

    def _eddies(self, arrival: Array, travel: Array, places: Array, beams: Array) -> Array:
        """Along the beams. An eddy of wavenumber k lasts its turnover time, ε^−⅓ k^−⅔."""
        amplitude = self.weather.amplitude(arrival).ravel()

        def lives(spacing: float) -> Array:
            rate = self._settings.evolution * amplitude * (2 * np.pi / (_WAVELENGTH * spacing)) ** (2 / 3)
            return np.asarray(rate * np.abs(travel.ravel()))

        points, stencil = self._in_field(arrival, places), partial(beam_stencil, self._probe)
        axes = np.tile(beams @ self._to_wind.T, (len(arrival), 1))
        felt, passing = self._fields
        velocity = felt.sample(points, axes, stencil, gain=lambda spacing: np.exp(-lives(spacing)))
        if self._settings.evolution:
            # These slip by a few cells in a lifetime, so that they too differ from one range to the next.
            velocity += passing.sample(
                points,
                axes,
                stencil,
                drift=lambda spacing: 3 * spacing * np.minimum(lives(spacing), 30),
                gain=lambda spacing: np.sqrt(1 - np.exp(-2 * lives(spacing))),
            )
        return np.asarray(((velocity * axes).sum(axis=1) * amplitude).reshape(arrival.shape))
