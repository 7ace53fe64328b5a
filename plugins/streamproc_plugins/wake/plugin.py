"""The farm-wide plugin: one fit and one verdict for each window."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from streamproc.physics.farm.tracking import TURBINE_VALUES, Options, Tracker, turbine_flags
from streamproc.plugin import (
    Asset,
    Chart,
    FarmPlugin,
    FarmWindow,
    Floats,
    Reading,
    Result,
    Site,
    Standing,
    Turbine,
    Window,
    Windows,
)
from streamproc_plugins.wake import charts, turbines
from streamproc_plugins.wake.events import EVENTS
from streamproc_plugins.wake.outputs import FLAGS, OUTPUTS
from streamproc_plugins.wake.settings import WakeSettings
from streamproc_plugins.wake.turbines import Fleet

_VERSION = 2  # of the saved state


class Wake(FarmPlugin):
    """Which turbines stand in a wake, whose wake it is, and what it costs."""

    name = "wake"
    kinds = ("turbine",)
    inputs = {"turbine": ("power", "wind_speed", "nacelle_direction")}
    outputs = OUTPUTS
    flags = FLAGS
    events = EVENTS

    Settings = WakeSettings
    settings: WakeSettings

    def __init__(self, settings: WakeSettings, assets: Sequence[Asset], site: Site) -> None:
        super().__init__(settings, assets, site)
        members = [asset for asset in assets if isinstance(asset, Turbine)]
        fleet = Fleet(members, site, settings.shear_exponent)
        self._index = {name: i for i, name in enumerate(fleet.names)}
        self._sources, self._places = [*fleet.names, None], fleet.farm.places[:, :2].tolist()
        options = Options(
            settings.window,
            settings.model,
            settings.free_wind == "heterogeneous",
            settings.frame == "co_moving",
            settings.threshold,
            settings.hysteresis,
            settings.learn_north,
        )
        self._tracker = Tracker(fleet, members, options)

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        kind = site.turbine_types.get(asset.type or "") if isinstance(asset, Turbine) else None
        return bool(kind and kind.curve and asset.name in site.positions)

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return charts.asset_charts(results)

    @classmethod
    def farm_charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return charts.farm_charts(results)

    def summarize(self, pane: Window) -> Floats:
        return turbines.summarize(pane)

    def summarize_many(self, panes: Windows) -> Floats:
        return turbines.summarize_many(panes)

    def required(self, asset: Asset) -> tuple[str, ...]:
        return ()  # a turbine with few samples still casts a wake

    def process(self, window: FarmWindow) -> list[Reading]:
        measured = turbines.measure(window.assets, self._index, self.settings.min_coverage)
        found = self._tracker.step(measured, window.end)
        farm = Reading(flags=[*found.flags, *found.farm_flags], standing=self._standing(measured.standings))
        farm.values = dict(found.farm)
        readings, rows = [farm], None if found.turbines is None else found.turbines.tolist()
        for i, standing in measured.standings.items():
            reading = Reading(asset=self._sources[i], standing=standing, flags=found.flags)
            values = reading.values
            if rows:
                values = reading.values = dict(zip(TURBINE_VALUES, rows[i], strict=True))
                values["waked"], values["source"] = int(values["waked"]), self._sources[int(values["source"])]
                reading.flags = (*found.flags, *turbine_flags(found.marks[i]))
            values["x"], values["y"] = self._places[i]
            readings.append(reading)
        return readings

    def _standing(self, standings: Mapping[int, Standing]) -> Standing:
        """The farm's: the mean coverage of the turbines that count, or else the best of the rest."""
        shares = [standing.coverage for standing in standings.values()]
        counted = [share for share in shares if share >= self.settings.min_coverage]
        return Standing(max(round(sum(counted) / len(counted), 9), min(counted)) if counted else max(shares))

    def save(self) -> dict[str, Any]:
        return {"version": _VERSION} | self._tracker.save()

    def restore(self, state: Mapping[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(f"this state has version {state['version']}. Upgrade streamproc.")
        self._tracker.restore(state)
