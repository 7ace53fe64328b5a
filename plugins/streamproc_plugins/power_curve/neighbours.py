"""The turbines that one is compared with, and their rows in a block."""

import math
from typing import NamedTuple

from streamproc.plugin import Asset, Site, Turbine, Window
from streamproc.site.curves import load_curve
from streamproc_plugins.power_curve import states
from streamproc_plugins.power_curve.expectation import Expectation, PowerModel, shared_model
from streamproc_plugins.power_curve.records import Record, Recorder, vane
from streamproc_plugins.power_curve.reduction import mean_direction
from streamproc_plugins.power_curve.settings import PowerSettings

Row = tuple[float, float, float, float]
NO_ROW: Row = (math.nan,) * 4

_FARTHEST = 5000.0  # m, beyond which two turbines do not share their weather
_LEAST = 0.05  # of rated, under which power says little


class Running(NamedTuple):
    """A neighbour that runs freely: its place among the neighbours, its row and its wind in m/s."""

    place: int
    row: Row
    wind_speed: float


def given_model(turbine: Turbine, site: Site, settings: PowerSettings) -> PowerModel | None:
    """The curve of the turbine's type, if it has one."""
    if turbine.type and site.turbine_types[turbine.type].curve:
        return shared_model(load_curve(site, turbine.type), settings.usual_ti)
    return None


def block_row(
    window: Window, recorder: Recorder, record: Record, expected: Expectation, model: PowerModel
) -> Row:
    """A normal window as `usual` wants it, or NaN in too little wind."""
    curve = model.curve
    if not expected.power > _LEAST * curve.rated_power:
        return NO_ROW
    power, per_speed = expected.power, max(expected.per_speed, 0.0)
    # A curve that was measured with cups already holds the cross wind of its own turbulence.
    ti, held = record.wind_speed_std / max(record.wind_speed, 1.0), curve.ti or curve.measured_ti
    if ti > held:
        power -= recorder.off_axis(window, ti) * (1 - (held / ti) ** 2) * per_speed
    direction = vane(window)[0]
    if math.isnan(direction):
        direction = mean_direction(window["nacelle_direction"])[0]
    return record.power / curve.rated_power, power / curve.rated_power, per_speed / expected.power, direction


class Neighbours:
    """The nearest turbines whose samples can be cut into the same windows."""

    def __init__(self, settings: PowerSettings, turbine: Turbine, site: Site, own_wind: bool) -> None:
        self._length, self._least, self._own_wind = settings.window, settings.min_coverage, own_wind
        chosen = _nearest(settings, turbine, site)
        self.names = tuple(other.name for other in chosen)
        by_nacelle = settings.model_copy(update={"wind_from": None})
        self._recorders = [Recorder(by_nacelle, other, site) for other in chosen]
        self._airs = [(name, own.air) for name, own in zip(self.names, self._recorders, strict=True)]
        self._models = [given_model(other, site, settings) for other in chosen]

    def temperatures(self, window: Window) -> list[float]:
        """°C, of those that have a window."""
        others = window.others
        return [air.temperature(others[name]) for name, air in self._airs if name in others]

    def running(self, window: Window, own: Record, fallback: PowerModel | None) -> list[Running]:
        """Those that run freely. They share the `own` record's density, and its wind if that is a mast's.

        One without a curve is read against the `fallback`; what is usual makes up for the difference.
        """
        found = []
        for place, name in enumerate(self.names):
            other, model, recorder = (
                window.others.get(name),
                self._models[place] or fallback,
                self._recorders[place],
            )
            if other is None or model is None:
                continue
            record, standing = recorder.read(other, own.density)
            if not self._own_wind and (own.wind_speed > 0 and not record.wind_speed > 0):
                record, standing = recorder.without_wind(other, own.density), other.standing("power")
                record = record._replace(wind_speed=own.wind_speed, wind_speed_std=own.wind_speed_std)
            if standing.coverage < self._least:
                continue
            expected = model.expect(record)
            if (
                states.classify(record, expected, model, model.curve.rated_power, self._length)
                == states.NORMAL
            ):
                row = block_row(other, recorder, record, expected, model)
                if row is not NO_ROW:
                    found.append(Running(place, row, record.wind_speed))
        return found


def _nearest(settings: PowerSettings, turbine: Turbine, site: Site) -> list[Turbine]:
    """By distance; without places, by their order in the site file."""
    order, places = {name: i for i, name in enumerate(site.assets)}, site.positions

    def distance(other: Asset) -> tuple[float, int]:
        placed = turbine.name in places and other.name in places
        apart = math.dist(places[turbine.name], places[other.name]) if placed else _FARTHEST
        return apart, abs(order[other.name] - order[turbine.name])

    others = [
        other
        for other in site.assets.values()
        if isinstance(other, Turbine)
        and other.name != turbine.name
        and (settings.assets is None or other.name in settings.assets)
        and other.period == turbine.period
        and distance(other)[0] <= _FARTHEST
    ]
    return sorted(others, key=distance)[: settings.neighbours]
