"""Virtual Doppler lidars."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from streamproc.core.samples import Batch
from streamproc.site.fields import SettingError
from streamproc_simulators.ambit import Field, Sensor
from streamproc_simulators.ambit.field import field_bytes
from streamproc_simulators.ambit.noise import Array
from streamproc_simulators.instruments.base import (
    Instrument,
    Station,
    TrueSeries,
    bearing_vector,
    sample_numbers,
    wind_axes,
)
from streamproc_simulators.instruments.sonic import Sonic
from streamproc_simulators.scenario import Scenario, VirtualLidar, VirtualProbe
from streamproc_simulators.timeline import Track, Weather

_CELLS = (64, 32)


@lru_cache(maxsize=256)
def beam_stencil(beam: Sensor, spacing: float) -> tuple[Array, Array]:
    """Points along a beam, and their weights, for one level of a field.

    They lie close enough for both the weights and the level's waves. A level holds only waves of a few
    cells, which the far tails of a CW beam average away, so the weights are cut there and not rescaled.
    """
    cw = beam.shape == "cw"
    reach = max(3 * beam.length, 12 * spacing) if cw else 4.5 * beam.length
    steps = [0.0]
    while steps[-1] < reach:
        smooth = math.hypot(beam.length / 2, steps[-1]) / 3 if cw else 0.8 * beam.length / (1 + beam.gate)
        steps.append(steps[-1] + (spacing**-4 + smooth**-4) ** -0.25)
    offsets = np.r_[-np.array(steps[:0:-1]), steps]
    return offsets, beam.weight(offsets) * np.gradient(offsets)


def describe_probe(probe: VirtualProbe) -> dict[str, Any]:
    """A probe as a site file has it."""
    if not probe.gate:
        return probe.model_dump(include={"type", "length"})
    pulse = probe.length * math.sqrt(1 - probe.gate**2 / 12)
    return {"type": probe.type, "pulse_std": pulse, "gate_length": probe.gate_length}


class Lidar(Instrument):
    """What staring and scanning lidars share."""

    def __init__(self, scenario: Scenario, weather: Weather, name: str, settings: VirtualLidar) -> None:
        super().__init__(scenario, weather)
        self.name, self.settings = name, settings
        self.probe_length = Track(scenario, "probe_length", settings.probe.length, name)
        rise = math.sin(math.radians(settings.elevation))
        scans = settings.mode == "vad"
        if scans and rise <= 0:
            raise SettingError(
                "a cone must open upward. Give an elevation like 60.", "assets", name, "elevation"
            )
        self.heights = [gate * rise if scans else scenario.wind.height for gate in settings.ranges]

    def describe(self) -> dict[str, dict[str, Any]]:
        settings = self.settings
        keys = {"kind", "mode", "rate", "elevation", "wind_from", "reference"}
        described = settings.model_dump(
            include=keys | ({"azimuth"} if settings.mode == "stare" else set()), exclude_none=True
        )
        dwell = 0.0 if settings.mode == "vad" or settings.sampling == "grid" else settings.dwell
        if dwell < 1:
            described["averaging_time"] = dwell / settings.rate
        described["probe"] = describe_probe(settings.probe)
        return {self.name: described | ({"range": settings.ranges[0]} if len(settings.ranges) == 1 else {})}

    def truth(self, start: int, stop: int) -> list[TrueSeries]:
        time, series = np.arange(start, stop) + 0.5, []
        for gate, height in zip(self.settings.ranges, self.heights, strict=True):
            values = self.weather.truth(time, height) | {"probe_length": self.probe_length(time)}
            if self.settings.mode == "stare":
                along = self.beam_in_wind_axes(time, height, self.settings.azimuth)
                sigmas = np.stack([values[f"sigma_{axis}"] for axis in "uvw"], axis=1)
                stress = 2 * along[:, 0] * along[:, 2] * values["u_star"] ** 2
                values["sigma_radial"] = np.sqrt(((along * sigmas) ** 2).sum(axis=1) - stress)
            series.append(
                TrueSeries(self.name, {"range": f"{gate:g}"} if len(self.heights) > 1 else {}, values)
            )
        return series

    def beam_in_wind_axes(self, time: Array, height: float, azimuth: Array | float) -> Array:
        """The beam's unit vector, downwind, left and up."""
        axes = wind_axes(self.weather.direction(time, height))
        return np.asarray(
            np.einsum("...ab,...b->...a", axes, bearing_vector(azimuth, self.settings.elevation))
        )

    def sensor(self, height: float, azimuth: float, time: float) -> tuple[Sensor, ...]:
        """The beam at one time."""
        x, y, z = self.beam_in_wind_axes(np.array(time), height, azimuth).round(12).tolist()
        probe = self.settings.probe
        return (Sensor((x, y, z), probe.type, float(self.probe_length(np.array(time))), probe.gate),)

    def knots(self) -> list[float]:
        """When the beam's angle to the wind, or its probe length, has changed."""
        # A wave keeps the wind between knots, where the blend of two lines falls a little short of either.
        degrees = 3.0 if self.scenario.wind.wave and self.settings.mode == "stare" else 10.0
        return self.weather.reference_direction.knots(degrees) + self.probe_length.knots(0.1, relative=True)

    def batch(self, time: Array, gates: list[Array], azimuth: Array | None = None) -> Batch:
        """A row for each ray and gate."""
        columns = {"radial_velocity": np.stack(gates, axis=1).ravel()}
        if azimuth is not None:
            columns["azimuth"] = np.repeat(azimuth, len(gates))
        if len(gates) > 1:
            columns["range"] = np.tile(np.array(self.settings.ranges, np.float64), len(time))
        return Batch(self.name, np.repeat(time, len(gates)), columns)


class StaringLidar(Lidar):
    """A fixed beam, whose weighting in space is applied to the kernel. Each gate has eddies of its own.

    With a `sonic` at its focus, both sample one record at a common multiple of their rates.
    """

    def __init__(
        self, scenario: Scenario, weather: Weather, name: str, settings: VirtualLidar, sonic: Sonic | None
    ) -> None:
        super().__init__(scenario, weather, name, settings)
        self._sonic, self._rate = sonic, settings.rate
        dwell: tuple[float, ...] = (settings.dwell / settings.rate,)
        paths = sonic.sensors if sonic else ()
        if sonic:
            self.heights, dwell = [sonic.height], (0.0, 0.0, 0.0, *dwell)
            ratio = Fraction(sonic.settings.rate / settings.rate).limit_denominator(1000)
            self._rate *= ratio.numerator
            if self._rate > 2000:
                message = "its rate and the sonic's have no common multiple under 2 kHz. Use rounder rates."
                raise SettingError(message, "assets", name, "rate")
        beam = lru_cache(maxsize=8)(partial(self.sensor, self.heights[0], settings.azimuth))
        self._stations = [
            Station(
                (scenario.seed, name, gate),
                weather,
                z,
                self._rate,
                lambda t: paths + beam(t),
                self.knots(),
                dwell,
            )
            for gate, z in enumerate(self.heights)
        ]

    def describe(self) -> dict[str, dict[str, Any]]:
        return super().describe() | (self._sonic.describe() if self._sonic else {})

    def memory(self) -> float:
        return sum(station.memory() for station in self._stations)

    def truth(self, start: int, stop: int) -> list[TrueSeries]:
        return super().truth(start, stop) + (self._sonic.truth(start, stop) if self._sonic else [])

    def sample(self, start: int, stop: int) -> list[Batch]:
        numbers = sample_numbers(start, stop, self._rate)
        records = [station.read(numbers) for station in self._stations]
        own = numbers % round(self._rate / self.settings.rate) == 0
        time, height = numbers[own] / self._rate, self.heights[0]
        mean = (
            self.weather.speed(time, height)
            * self.beam_in_wind_axes(time, height, self.settings.azimuth)[:, 0]
        )
        batches = [self.batch(time, [mean + record[own, -1] for record in records])]
        if self._sonic:
            rows = numbers % round(self._rate / self._sonic.settings.rate) == 0
            batches.append(self._sonic.from_paths(numbers[rows] / self._rate, records[0][rows, :3]))
        return batches


class GridLidar(Lidar):
    """A beam that weights a three-dimensional field point by point. Rays are instantaneous.

    Under a cone each level of the field also drifts at the speed of its own eddies, so that the pattern
    changes in calm air while its statistics at each instant stay the same.
    """

    def __init__(self, scenario: Scenario, weather: Weather, name: str, settings: VirtualLidar) -> None:
        super().__init__(scenario, weather, name, settings)
        self._scans = settings.mode == "vad"
        self._spacing = settings.probe.length / 6
        self._rays = settings.rays if self._scans else 1
        # What the grid lacks passes a cone's focus as fast as the focus goes round.
        lap = 2 * math.pi * math.cos(math.radians(settings.elevation)) * settings.rate / self._rays
        self._fine = [
            Station(
                (scenario.seed, name, gate),
                weather,
                height,
                settings.rate,
                lru_cache(maxsize=8)(partial(self._fine_sensor, height)),
                self.knots(),
                grid=self._spacing,
                motion=lap * settings.ranges[gate] if self._scans else 0.0,
            )
            for gate, height in enumerate(self.heights)
        ]

    @cached_property
    def _field(self) -> Field:
        return Field((self.scenario.seed, self.name, "field"), self.weather.turbulence, self._spacing, _CELLS)

    def _fine_sensor(self, height: float, time: float) -> tuple[Sensor, ...]:
        (beam,) = self.sensor(height, self.settings.azimuth, time)
        return (replace(beam, axis=(0, 1, 0)) if self._scans else beam,)  # a cone's beam moves sideways

    def memory(self) -> float:
        extent = 2 * max(self.settings.ranges) + 10 * max(self.weather.reference_speed.values)
        coarse = field_bytes(self.weather.turbulence, self._spacing, _CELLS, extent)
        return coarse + sum(station.memory() for station in self._fine)

    def sample(self, start: int, stop: int) -> list[Batch]:
        return [
            Batch.join([self._sample(second, min(second + 10, stop)) for second in range(start, stop, 10)])
        ]

    def _sample(self, start: int, stop: int) -> Batch:
        settings, weather = self.settings, self.weather
        numbers = sample_numbers(start, stop, settings.rate)
        time, ray = numbers / settings.rate, numbers % self._rays
        azimuth = (settings.azimuth + ray * 360 / self._rays) % 360
        middle = self.heights[len(self.heights) // 2]
        axes = self.beam_in_wind_axes(time, middle, azimuth)
        travelled = weather.reference_speed.integral(time) * weather.profile(middle)
        stirring = float(weather.amplitude(np.array(0.0))) if self._scans else 0.0

        def drift(spacing: float) -> Array:
            return np.asarray(
                travelled + stirring * min(4 * spacing, weather.turbulence.length_scale) ** (1 / 3) * time
            )

        lengths = (self.probe_length(time) / settings.probe.length).round(2) * settings.probe.length
        large = np.empty((len(self.heights), len(time)))
        for length in np.unique(lengths).tolist():
            rows = lengths == length
            stencil = partial(
                beam_stencil, Sensor((1, 0, 0), settings.probe.type, length, settings.probe.gate)
            )
            every = np.tile(axes[rows], (len(large), 1))
            points = every * np.repeat(settings.ranges, rows.sum())[:, None]
            moved = partial(lambda rows, spacing: np.tile(drift(spacing)[rows], len(large)), rows)
            large[:, rows] = (
                (self._field.sample(points, every, stencil, moved) * every)
                .sum(axis=1)
                .reshape(len(large), -1)
            )
        gates = []
        for height, coarse, station in zip(self.heights, large, self._fine, strict=True):
            mean = weather.speed(time, height) * self.beam_in_wind_axes(time, height, azimuth)[:, 0]
            gates.append(mean + coarse * weather.amplitude(time) + station.read(numbers)[:, 0])
        return self.batch(time, gates, azimuth if self._scans else None)
