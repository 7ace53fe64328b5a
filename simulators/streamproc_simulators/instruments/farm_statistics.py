"""A virtual wind farm that gives 10-minute statistics, cheaply enough for years."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from streamproc.core.results import FARM
from streamproc.core.samples import Batch
from streamproc.core.times import format_instant
from streamproc_simulators.ambit.noise import Array, generator
from streamproc_simulators.climate import DAY, HOUR, PERIOD, Air, wandering, weather
from streamproc_simulators.instruments.base import WAKED, Instrument
from streamproc_simulators.instruments.turbine import AIR_DENSITY, SPEEDS, curves
from streamproc_simulators.scenario import Scenario, VirtualTurbine
from streamproc_simulators.timeline import Track, Weather

TURBULENCE_FACTOR = 0.8
_GUSTS, _GUST_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_GUST_WEIGHTS /= _GUST_WEIGHTS.sum()
_SWAY = math.radians(3.0)  # of the direction within a record
_FEATHERED = 88.0  # degrees
Columns = dict[str, Array]


class FarmStatistics(Instrument):
    """Each record is stamped at its end. The whole run is computed at once, at the first call."""

    def __init__(self, scenario: Scenario, weather: Weather, turbines: dict[str, VirtualTurbine]) -> None:
        super().__init__(scenario, weather)
        assert scenario.climate
        self._climate, self._turbines = scenario.climate, turbines
        self._makes = {name: scenario.turbine_types[turbine.type] for name, turbine in turbines.items()}

    def describe(self) -> dict[str, dict[str, Any]]:
        shared = {"period": "10min", "stamp": "end", "altitude": self._climate.altitude}
        keys = {"kind", "type", "x", "y"}
        return {name: turbine.model_dump(include=keys) | shared for name, turbine in self._turbines.items()}

    def memory(self) -> float:
        return 8.0 * (25 * len(self._turbines) + 100) * self.scenario.duration / PERIOD

    def sample(self, start: int, stop: int) -> list[Batch]:
        rows = self._rows(start, stop)
        return [
            Batch(name, self._ends[rows], {channel: x[rows] for channel, x in measured.items()})
            for name, (measured, _) in self._records.items()
        ]

    def true_records(self, start: int, stop: int) -> list[dict[str, Any]]:
        """The truth of the records that are stamped in these seconds, shaped like results."""
        rows, air, names = self._rows(start, stop), self._air, list(self._turbines)
        tables = {name: {k: x[rows] for k, x in true.items()} for name, (_, true) in self._records.items()}
        totals = {key: sum(tables[name][key] for name in names) for key in ("power", "wake_power_lost")}
        ambient = zip(
            ("free_wind_speed", "wind_direction", "temperature", "air_density"),
            (air.speed, air.direction, air.temperature, air.density),
            strict=True,
        )
        tables[FARM] = {key: x[rows] for key, x in ambient} | {k: np.asarray(x) for k, x in totals.items()}
        lists = {name: np.array(list(table.values())).T.round(6).tolist() for name, table in tables.items()}
        found = []
        for i, end in enumerate(self._ends[rows].tolist()):
            where = {"time": format_instant(self.scenario.start + end), "site": self.scenario.site}
            for name, table in tables.items():
                values: dict[str, Any] = dict(zip(table, lists[name][i], strict=True))
                if name != FARM:
                    values["waked"] = int(values["deficit"] >= WAKED)
                    values["source"] = names[int(values["source"])] if values["waked"] else None
                found.append(where | {"asset": name, "window": PERIOD, "labels": {}, "values": values})
        return found

    def _rows(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self._ends, [start, stop]).tolist())

    @cached_property
    def _ends(self) -> Array:
        return np.arange(PERIOD, self.scenario.duration, PERIOD, dtype=np.float64)

    @cached_property
    def _air(self) -> Air:
        scenario, wind = self.scenario, self.scenario.wind
        time, intensity = scenario.start + self._ends, scenario.turbulence.intensity or 0.1
        return weather(self._climate, scenario.seed, time, wind.speed, wind.direction, intensity)

    def _process(self, asset: str, name: str, memory: float = 1.0) -> Array:
        return wandering((self.scenario.seed, asset, name), len(self._ends), memory)

    def _setting(self, name: str, key: str, initial: float) -> Array:
        """The timeline's value as a mean over each record."""
        track = Track(self.scenario, key, initial, name)
        return np.asarray((track.integral(self._ends) - track.integral(self._ends - PERIOD)) / PERIOD).round(
            5
        )

    def _free_wind(self, name: str) -> Array:
        """The terrain speeds the wind up or slows it by direction, and no two places have quite the same."""
        air, rng = self._air, generator(self.scenario.seed, name, "terrain")
        waves = np.sin(np.radians(air.direction)[:, None] * [1, 2, 3] + rng.uniform(0, 2 * np.pi, 3))
        local = 0.015 * waves.sum(axis=1) + 0.35 * air.intensity * self._process(name, "local", 1200.0)
        return np.asarray(air.speed * self.weather.profile(self._makes[name].hub_height) * np.exp(local))

    def _power(self, name: str, speed: Array, intensity: Array, limit: Array | float = math.inf) -> Array:
        """The means of power and of its square, over the gusts that the rotor feels."""
        standard = speed * np.cbrt(self._air.density / AIR_DENSITY)
        gusts = standard[:, None] * (1 + TURBULENCE_FACTOR * intensity[:, None] * _GUSTS)
        power = np.interp(gusts, SPEEDS, np.maximum.accumulate(curves(self._makes[name])[0]))
        power = np.minimum(power, np.reshape(limit, (-1, 1))) * (speed < 25)[:, None]
        return np.array([(power * _GUST_WEIGHTS).sum(axis=1), (power**2 * _GUST_WEIGHTS).sum(axis=1)])

    def _wakes(self, name: str, thrusts: Columns) -> tuple[Array, Array]:
        """The deficit and its main source, from Gaussian wakes (Bastankhah and Porté-Agel 2014)."""
        air, own, angle = self._air, self._turbines[name], np.radians(self._air.direction)
        parts = np.zeros((len(thrusts), len(angle)))
        for part, (other, thrust) in zip(parts, thrusts.items(), strict=True):
            east, north = self._turbines[other].x - own.x, self._turbines[other].y - own.y
            behind = east * np.sin(angle) + north * np.cos(angle)
            aside, diameter = east * np.cos(angle) - north * np.sin(angle), self._makes[other].rotor_diameter
            width = 0.25 * diameter + (0.38 * air.intensity + 0.004) * np.maximum(behind, 2 * diameter)
            depth = 1 - np.sqrt(1 - np.minimum(thrust * diameter**2 / (8 * width**2), 0.9))
            blurred = width**2 + (self._makes[name].rotor_diameter / 4) ** 2
            swayed = blurred + (_SWAY * behind) ** 2
            share = width**2 / np.sqrt(blurred * swayed) * np.exp(-(aside**2) / (2 * swayed))
            part[:] = depth * share * (behind > 0)
        return np.sqrt((parts**2).sum(axis=0)), parts.argmax(axis=0).astype(np.float64)

    @cached_property
    def _records(self) -> dict[str, tuple[Columns, Columns]]:
        free, thrusts = {name: self._free_wind(name) for name in self._turbines}, {}
        for name, make in self._makes.items():
            power, thrust = (np.interp(free[name], SPEEDS, curve) for curve in curves(make))
            allowed = np.minimum(self._setting(name, "power_limit", make.rated_power) / (power + 1e-9), 1)
            thrusts[name] = thrust * allowed * (1 - self._setting(name, "stop", 0.0))
        return {name: self._turbine(name, free[name], *self._wakes(name, thrusts)) for name in free}

    def _turbine(self, name: str, free: Array, deficit: Array, source: Array) -> tuple[Columns, Columns]:
        """What one turbine reports, and what is true."""
        air, rated = self._air, self._makes[name].rated_power
        speed, intensity = free * (1 - deficit), np.hypot(air.intensity, 0.5 * deficit)
        limit, stop = self._setting(name, "power_limit", rated), self._setting(name, "stop", 0.0)
        loss = self._setting(name, "power_loss", 0.0)
        ice = air.ice * generator(self.scenario.seed, name, "ice").uniform(0.3, 0.7)
        ideal = self._power(name, speed, intensity)[0]
        (held, square) = self._power(name, speed, intensity, limit)
        kept = (1 - loss) * (1 - ice)
        power = held * kept * (1 - stop)
        spilt = 1 - (held + 1) / (ideal + 1)
        pitch = np.maximum(4.5 * np.maximum(speed - 11, 0) ** 0.65, 14 * np.sqrt(np.maximum(spilt, 0)))
        gain, north = self._setting(name, "anemometer_gain", 1.0), self._north(name)
        cups = speed * gain * self._misreading(name, intensity)
        measured = {
            "power": power,
            "power_std": np.sqrt(np.maximum(square * kept**2 * (1 - stop) - power**2, 0)),
            "wind_speed": cups,
            "wind_speed_std": cups * intensity * np.exp(0.1 * self._process(name, "spread")),
            "wind_direction": (air.direction + north + self._veering(name, "vane", speed)) % 360,
            "nacelle_direction": (air.direction + north + 1.5 * self._veering(name, "yaw", speed)) % 360,
            "pitch": pitch + (_FEATHERED - pitch) * stop,
            "temperature": air.temperature + 0.5 * self._process(name, "thermometer", 5 * DAY),
        }
        true = {
            "free_wind_speed": free,
            "deficit": deficit,
            "source": source,
            "power": power,
            "expected_power": ideal,
            "wake_power_lost": np.maximum(self._power(name, free, air.intensity)[0] - ideal, 0),
            "power_loss": loss,
            "ice_loss": ice,
            "stopped": stop,
            "curtailed": 1.0 * (held < 0.98 * ideal),
            "anemometer_gain": gain,
            "north_offset": north,
        }
        return measured, true

    def _misreading(self, name: str, intensity: Array) -> Array:
        """The anemometer's wind over the rotor's. Below rated, power moves by about three times as much."""
        shared = 0.7 * self._process(FARM, "wander", 2 * DAY) + 0.5 * self._air.stability
        own = 0.4 * self._process(name, "wander", 3 * HOUR) + 0.3 * self._process(name, "drift", 4 * DAY)
        calibration = 0.015 * generator(self.scenario.seed, name, "cups").standard_normal()
        scatter = 0.2 * intensity * self._process(name, "scatter")
        return np.asarray(np.exp(self._climate.wander / 3 * (shared + own) + calibration + scatter))

    def _north(self, name: str) -> Array:
        given = self._turbines[name].north_offset
        drawn = self.scenario.north_error * generator(self.scenario.seed, name, "north").standard_normal()
        drift = self._climate.north_drift * self._process(name, "north drift", 200 * DAY)
        return self._setting(name, "north_offset", drawn if given is None else given) + drift

    def _veering(self, name: str, sensor: str, speed: Array) -> Array:
        """Degrees by which a reading strays from the farm's wind: far, and for hours, in light wind."""
        return np.asarray((2 + 40 / (1 + speed**2)) * self._process(name, sensor, HOUR / 2))
