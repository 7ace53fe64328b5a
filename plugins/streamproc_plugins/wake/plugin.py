"""The farm-wide plugin: one fit and one verdict for each window."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamproc.physics.wake import scan
from streamproc.physics.wake.curves import CurveLearner
from streamproc.physics.wake.tracking import Options, Tracker
from streamproc.plugin import (
    FARM,
    Asset,
    Block,
    Chart,
    Columns,
    FarmPlugin,
    Floats,
    Result,
    Site,
    Turbine,
    Windows,
)
from streamproc_plugins.wake import charts, turbines
from streamproc_plugins.wake.events import EVENTS
from streamproc_plugins.wake.outputs import FLAGS, OUTPUTS
from streamproc_plugins.wake.settings import WakeSettings
from streamproc_plugins.wake.turbines import Fleet

_VERSION = 3  # of the saved state
# Those that are no floats come first.
_VALUES = tuple(
    dict.fromkeys(("waked", "source", "waked_turbines", *scan.FARM_VALUES, *scan.TURBINE_VALUES, "x", "y"))
)
_OF_FARM, _OF_TURBINE = ([*map(_VALUES.index, names)] for names in (scan.FARM_VALUES, scan.TURBINE_VALUES))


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
        self._names, self._places = fleet.names, fleet.farm.places[:, :2]
        options = Options(
            settings.window,
            settings.model,
            settings.free_wind == "heterogeneous",
            settings.frame == "co_moving",
            settings.threshold,
            settings.hysteresis,
            settings.learn_north,
        )
        learners = {make: CurveLearner(rotor) for make, rotor in fleet.rotors.items()}
        self._tracker = Tracker(fleet, members, options, learners)

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        kind = site.turbine_types.get(asset.type or "") if isinstance(asset, Turbine) else None
        return bool(kind and asset.name in site.positions)

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return charts.asset_charts(results)

    @classmethod
    def farm_charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return charts.farm_charts(results)

    def summarize_many(self, panes: Windows) -> Floats:
        return turbines.summarize_many(panes)

    def required(self, asset: Asset) -> tuple[str, ...]:
        return ()  # a turbine with few samples still casts a wake

    @classmethod
    def process_block(cls, block: Block) -> Columns:
        self: Wake = block.stretches[0].plugin
        names, least = self._names, self.settings.min_coverage
        lines = np.concatenate(
            [own.table(self._read, names, turbines.WIDTH) for own in block.stretches], axis=1
        )
        lines = np.ascontiguousarray(lines.transpose(1, 2, 0))
        found = self._tracker.run(lines[:, : turbines.MEANS].copy(), np.array(block.ends))
        # Each window has the farm's reading, and then that of each turbine that has a window.
        standings = np.zeros((2, len(lines), 1 + len(names)))
        standings[:, :, 1:] = lines[:, turbines.COVERAGE :].transpose(1, 0, 2)
        standings[0, :, 0] = _farm_coverage(standings[0, :, 1:], least)
        windows, subjects = np.nonzero(standings[0] == standings[0])
        table = np.full((*standings[0].shape, len(_VALUES)), np.nan)
        table[:, 0, _OF_FARM], table[:, 1:, _OF_TURBINE] = found.farm, found.turbines
        table[:, 1:, -2:] = self._places
        table, assets = table[windows, subjects], np.array([FARM, *names], object)
        waked, source, count = (np.where(x == x, x, -1).astype(np.int64) for x in table[:, :3].T)
        return Columns(
            _VALUES[3:],
            table[:, 3:],
            Columns.flags_of(found.flags[windows, subjects], scan.FLAGS),
            Columns.standings_of(standings[:, windows, subjects].T),
            others={
                "waked": Columns.coded((0, 1, None), waked),
                "source": Columns.coded((*names, None), source),
                "waked_turbines": Columns.coded((*range(len(names) + 1), None), count),
            },
            subjects=list(zip(windows.tolist(), assets[subjects].tolist(), strict=True)),
        )

    def _read(self, windows: Windows) -> Floats:
        return turbines.read_lines(windows, self.settings.min_coverage)

    def save(self) -> dict[str, Any]:
        return {"version": _VERSION} | self._tracker.save()

    def restore(self, state: Mapping[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(f"this state has version {state['version']}. Upgrade streamproc.")
        self._tracker.restore(state)


def _farm_coverage(shares: Floats, least: float) -> Floats:
    """In each window, the mean coverage of the turbines that count, or else the best of the rest."""
    counts = shares >= least
    mean = np.where(counts, shares, 0.0).cumsum(axis=1)[:, -1] / np.maximum(counts.sum(axis=1), 1)
    worst = np.where(counts, shares, np.inf).min(axis=1)
    best = np.fmax.reduce(shares, axis=1)
    return np.asarray(np.where(counts.any(axis=1), np.maximum(mean.round(9), worst), best))
