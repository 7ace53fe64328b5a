"""The plugin: it reads each turbine's windows once, and runs the scan over them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from streamproc.physics.turbine.alarm.monitor import Monitor
from streamproc.physics.turbine.power_fit import SCATTER
from streamproc.plugin import (
    USUAL_TURBULENCE_FACTOR,
    Asset,
    Block,
    Chart,
    Columns,
    Floats,
    Ints,
    Note,
    Result,
    Site,
    Stretch,
    Turbine,
)
from streamproc_plugins.power_curve import charts, earlier_alarm, lines, memory, scan, states
from streamproc_plugins.power_curve.events import EVENTS
from streamproc_plugins.power_curve.expectation import PowerModel, tables_of
from streamproc_plugins.power_curve.learning import Learner
from streamproc_plugins.power_curve.neighbours import given_model, nearest
from streamproc_plugins.power_curve.outputs import FLAGS, OUTPUTS
from streamproc_plugins.power_curve.records import BLOCK, Record, RecordPlugin
from streamproc_plugins.power_curve.settings import PowerSettings

_VERSION = 5  # of the saved state
_STATES = (*states.NAMES, None)


class PowerCurve(RecordPlugin):
    """Power against the curve and the neighbours, the turbine's state, an alarm, and an energy ledger."""

    inputs = {"turbine": ("power", "wind_speed")}
    follows = "wake"
    outputs = OUTPUTS
    flags = FLAGS
    events = EVENTS

    def __init__(self, settings: PowerSettings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        assert isinstance(asset, Turbine)
        make = site.turbine_types[asset.type] if asset.type else None
        self._given = given_model(asset, site, settings)
        self._rated = self._given.curve.rated_power if self._given else make.rated_power if make else None
        k = (make.turbulence_factor if make else None) or USUAL_TURBULENCE_FACTOR
        self._learner = None if self._given else Learner(settings, asset.name, k, self._rated)
        others = nearest(settings, asset, site)
        self._turbines = (asset.name, *(other.name for other in others))
        self._models = [given_model(other, site, settings) for other in others]
        like = [
            bool((self._given and model) or (asset.type and other.type == asset.type))
            for other, model in zip(others, self._models, strict=True)
        ]
        self._monitor = Monitor(self._turbines[1:], [self._given is not None, *like])
        self._peers = np.array([other.type == asset.type for other in others], np.bool_)
        self._memory = memory.new_memory()
        self._tables: Floats | None = None
        self._setup = scan.Setup(
            *(settings.window, max(settings.min_coverage, 1e-9), 1 / (asset.interval or math.nan)),
            rated=float(self._rated or 0),
            scatter=SCATTER * math.sqrt(max(BLOCK / settings.window, 1.0)),
            own_wind=float(self._recorder.own_wind),
            cross_wind=self._recorder.cross_wind,
            usual_density=self._recorder.usual_air[0],
            usual_pressure=self._recorder.usual_air[1],
            alarm_loss=settings.alarm_loss,
            alarm_evidence=settings.alarm_evidence,
            ti_assumed=float(bool(self._given and self._given.curve.ti_assumed)),
            learns=float(self._learner is not None),
            settled_from=math.nan,
            settled_to=math.nan,
            fit_due=math.nan,
        )
        # What the alarm and a learned curve rest on. When it changes, they no longer hold.
        self._basis = [
            self._recorder.source.name,
            round(float(self._given.curve.power.sum()), 3) if self._given else None,
            str(settings.learn_from) if self._learner or settings.learn_from else None,
        ]

    def partners(self) -> tuple[str, ...]:
        return (*super().partners(), *self._turbines[1:])

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return charts.history(results)

    def live_charts(self, results: Sequence[Result]) -> Iterable[Chart]:
        model = self._model
        return charts.present(results, model.curve if model else None)

    @property
    def _model(self) -> PowerModel | None:
        return self._learner.model if self._learner else self._given

    @classmethod
    def process_block(cls, block: Block) -> Columns:
        count, first = len(block), 0
        values, codes = np.full((count, len(scan.VALUES)), np.nan), np.zeros((count, 3), np.int64)
        standings, wakes = np.empty((count, 2)), block.followed("waked", "deficit", "power_lost")
        for stretch in block.stretches:
            rows = slice(first, first := first + len(stretch.times))
            stretch.plugin._scan(stretch, wakes[rows], values[rows], codes[rows], standings[rows])
        others = {
            "state": Columns.coded(_STATES, codes[:, scan.STATE]),
            "alarm": Columns.coded((0, 1), codes[:, scan.ALARM]),
            "waked": Columns.coded((0, 1, None), np.fmin(wakes[:, 0], 2)),
        }
        flags = Columns.flags_of(codes[:, scan.REMARKS], scan.FLAGS)
        return Columns(scan.VALUES, values, flags, Columns.standings_of(standings), others=others)

    def _scan(self, stretch: Stretch, wakes: Floats, values: Floats, codes: Ints, standings: Floats) -> None:
        """Fill `values`, `codes` and `standings`."""
        recorder, learner, now, new = self._recorder, self._learner, self._memory, stretch.new
        table = stretch.table(recorder.lines, self._turbines, lines.WIDTH)
        is_whole = new.length == self.settings.window
        hops = table[0] if is_whole else recorder.lines(new)
        for place, window in enumerate(() if recorder.own_wind else stretch):
            recorder.take_source(table[0, place], window)
            if not is_whole:
                recorder.take_source(hops[place], window.new)
        times = _times(stretch.times, self.settings.window, new.length)
        if math.isnan(now["entered_to"].item()):  # the time before a stream began is not missing
            hop, times = next(iter(new)), times.copy()
            now["entered_to"] = times[0, 2] = max(hop.start, hop.time.item(0)) if len(hop) else hop.end
        first, setup = 0, self._setup
        while first < len(values):
            if learner:
                learner.work(-math.inf)
                now["learn_next"], (low, high) = learner.next_start, learner.settled or (math.nan, math.nan)
                setup = setup._replace(
                    settled_from=float(low), settled_to=float(high), fit_due=learner.due or math.nan
                )
            if learner or self._tables is None:
                # A neighbour without a curve is read against this turbine's. The baseline makes up for that.
                self._tables = tables_of((self._model, *[model or self._model for model in self._models]))
            state = now, self._monitor.finding, self._monitor.arrays, self._tables, self._peers
            stop = scan.scan(setup, *state, table, hops, wakes, times, first, values, codes, standings)
            self._monitor.accept()
            if learner:
                values[first:stop, -1] = learner.progress
                self._learn(learner, times.item(stop - 1, 0), times.item(stop - 1, 3), values[stop - 1])
            first = stop

    def _learn(self, learner: Learner, start: float, end: float, values: Floats) -> None:
        """What the scan has left to do for its last window, which has these values."""
        now = self._memory[0]
        learner.next_start = float(now["learn_next"])
        if now["has_record"]:
            learner.add(Record._make(now["to_learn"].tolist()), start, end)
            now["has_record"] = False
        if not np.isnan(values[:-1]).all():
            learner.work(end)
            values[-1] = learner.progress

    def take_note(self, note: Note) -> None:
        monitor = self._monitor
        self._memory["block_seconds"] = 0.0  # a block does not span the change
        if note.kind == "repair":
            monitor.repaired()
        elif note.kind == "false_alarm":
            monitor.false_alarm()
        elif note.kind == "anemometer":
            monitor.new_anemometer()
        else:
            monitor.upgraded()
        if self._learner and note.kind in ("anemometer", "upgrade"):
            self._learner.drop_records()

    def save(self) -> dict[str, Any]:
        seconds = self._memory["block_seconds"].item()
        return memory.save(self._memory) | {
            "version": _VERSION,
            "basis": self._basis.copy(),
            "learner": self._learner.save() if self._learner else None,
            "monitor": self._monitor.save(),
            "blocks": {"sums": self._monitor.arrays.block.copy() if seconds else None, "seconds": seconds},
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(f"this state has version {state['version']}. Upgrade streamproc.")
        memory.restore(self._memory, state, holds := state["basis"] == self._basis)
        if holds and self._learner:
            self._learner.restore(state["learner"])
        # Earlier versions held evidence against the curve alone, which says nothing of wander.
        if holds and state["version"] >= 3:
            saved, time = state["monitor"], self._memory["weighed"].item()
            self._monitor.restore(earlier_alarm.upgraded(saved, time) if state["version"] == 3 else saved)
            if np.shape(state["blocks"]["sums"]) == (block := self._monitor.arrays.block).shape:
                block[:], self._memory["block_seconds"] = state["blocks"]["sums"], state["blocks"]["seconds"]


@lru_cache(maxsize=4)
def _times(ends: range, window: float, new: float) -> Floats:
    """As the scan takes them. The turbines of a block mostly have the same."""
    times: Floats = np.subtract.outer(np.array(ends) / 1e6, (window, new, new, 0.0))
    return times
