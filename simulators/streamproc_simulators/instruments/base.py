"""What virtual instruments share."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.samples import Batch
from streamproc_simulators.ambit import Line, Sensor
from streamproc_simulators.ambit.line import LineNoise, line_taps
from streamproc_simulators.ambit.noise import Array, Key
from streamproc_simulators.scenario import Scenario
from streamproc_simulators.timeline import Weather

WAKED = 0.05  # the share of its wind speed that wakes must take for a turbine to be waked


class TrueSeries(NamedTuple):
    """True values of one asset and labels, one for each second."""

    asset: str
    labels: dict[str, str]
    values: dict[str, Array]


class Instrument:
    """Makes the samples of one or more assets. Constructors are cheap: they compute no field.

    Times are seconds from the scenario's start. Stretches are asked for in order and without holes.
    """

    def __init__(self, scenario: Scenario, weather: Weather) -> None:
        self.scenario, self.weather = scenario, weather

    def describe(self) -> dict[str, dict[str, Any]]:
        """The instrument's assets as a site file has them."""
        raise NotImplementedError

    def memory(self) -> float:
        """About how many bytes it will need."""
        raise NotImplementedError

    def sample(self, start: int, stop: int) -> list[Batch]:
        """The perfect samples of these seconds."""
        raise NotImplementedError

    def truth(self, start: int, stop: int) -> list[TrueSeries]:
        """The truth in these seconds."""
        raise NotImplementedError


def sample_numbers(start: int, stop: int, rate: float) -> Array:
    """The numbers of the samples in a stretch of time."""
    return np.arange(math.ceil(round(start * rate, 6)), math.ceil(round(stop * rate, 6)))


def wind_axes(direction: Array) -> Array:
    """Downwind, left and up as the rows of a matrix in east, north and up; of shape (..., 3, 3)."""
    sine, cosine = np.sin(np.radians(direction)), np.cos(np.radians(direction))
    zero = np.zeros_like(sine)
    return np.moveaxis(
        np.array([[-sine, -cosine, zero], [cosine, -sine, zero], [zero, zero, zero + 1]]), (0, 1), (-2, -1)
    )


def bearing_vector(azimuth: Array | float, elevation: float) -> Array:
    """The unit vector in east, north and up; of shape (..., 3)."""
    turn, rise = np.radians(azimuth), math.radians(elevation)
    return np.stack(
        (np.sin(turn) * math.cos(rise), np.cos(turn) * math.cos(rise), np.full_like(turn, math.sin(rise))), -1
    )


class Station:
    """The turbulence at co-located sensors while wind and sensors change.

    At knots along the timeline there is a `Line` for the conditions of that moment. All are driven by one
    noise, so the record passes from each to the next without a seam.
    """

    def __init__(
        self,
        key: Key,
        weather: Weather,
        height: float,
        rate: float,
        sensors: Callable[[float], tuple[Sensor, ...]],
        knots: Sequence[float] = (),
        dwell: tuple[float, ...] | None = None,
        grid: float = 0.0,
        motion: float = 0.0,
    ) -> None:
        """`sensors` gives them at a time, and changes at `knots`. `dwell` is in seconds.

        `motion` is the sensors' own speed across the wind.
        """
        self._motion = motion
        self._weather, self._height, self._rate = weather, height, rate
        self._sensors, self._dwell, self._grid, self._key = sensors, dwell, grid, key
        self._knots = np.unique([-1.0, *knots, *weather.reference_speed.knots(0.1, relative=True)])
        self._noise: LineNoise | None = None
        self._kept = 32 if weather.wind.wave else 4  # a wave comes back to the same few conditions
        self._line = lru_cache(maxsize=self._kept)(self._make_line)

    def memory(self) -> float:
        """About how many bytes its kernels need."""
        step = min(self._step(knot) for knot in self._knots)
        sensors = self._sensors(0.0)
        taps = line_taps(self._weather.turbulence, step, max(sensor.length for sensor in sensors))
        return 80.0 * taps * len(sensors) ** 2 * min(len(self._knots), self._kept)

    def read(self, numbers: Array) -> Array:
        """The fluctuations in m/s at these rising sample numbers, a column for each sensor."""
        time = numbers / self._rate
        out = np.zeros((len(time), len(self._sensors(0.0))))
        if not len(time):
            return out
        place = np.interp(time, self._knots, np.arange(len(self._knots)))
        for knot in range(math.floor(place[0]), math.ceil(place[-1]) + 1):
            weight = 1 - np.abs(place - knot)
            if len(rows := np.flatnonzero(weight > 0)):
                near = slice(rows[0], rows[-1] + 1)
                wanted, at = numbers[near], self._knots[knot]
                line = self._line(self._step(at), self._sensors(at))
                out[near] += weight[near, None] * line.read(wanted[0], wanted[-1] + 1)[wanted - wanted[0]]
        return np.asarray(out * self._weather.amplitude(time)[:, None])

    def _step(self, time: float) -> float:
        speed = math.hypot(float(self._weather.sweep(np.array(time), self._height)), self._motion)
        return (round(speed, 6) if self._weather.wind.wave else speed) / self._rate

    def _make_line(self, step: float, sensors: tuple[Sensor, ...]) -> Line:
        turbulence = self._weather.turbulence
        self._noise = self._noise or LineNoise(self._key, turbulence, self._step(0.0), len(sensors))
        dwell = self._dwell and tuple(seconds * self._rate * step for seconds in self._dwell)
        return Line(self._noise, turbulence, step, sensors, dwell, self._grid)
