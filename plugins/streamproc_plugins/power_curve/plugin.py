"""The plugin: for each window a record, its state, its deviation and its energy."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from streamproc.physics.power_fit import SCATTER
from streamproc.plugin import Asset, Chart, Reading, Result, Site, Turbine, Window
from streamproc.site.curves import USUAL_TURBULENCE_FACTOR
from streamproc_plugins.power_curve import charts, icing, ledger, states
from streamproc_plugins.power_curve.activity import METER_ERROR, RAMP, Activity, hidden_outage, is_standing
from streamproc_plugins.power_curve.air import Thermometer
from streamproc_plugins.power_curve.blocks import Blocks
from streamproc_plugins.power_curve.events import EVENTS
from streamproc_plugins.power_curve.expectation import Expectation, PowerModel
from streamproc_plugins.power_curve.learning import Learner
from streamproc_plugins.power_curve.monitor import Monitor
from streamproc_plugins.power_curve.neighbours import NO_ROW, Neighbours, block_row, given_model
from streamproc_plugins.power_curve.outputs import FLAGS, OUTPUTS
from streamproc_plugins.power_curve.records import BLOCK, Record, RecordPlugin
from streamproc_plugins.power_curve.reduction import mean
from streamproc_plugins.power_curve.settings import PowerSettings

_CALM = 0.5  # m/s
_VERSION = 3  # of the saved state
_UNKNOWN = Expectation()
_CAUSES = {
    states.STOPPED: ledger.STOPPED,
    states.STARTING: ledger.STOPPED,
    states.CURTAILED: ledger.CURTAILED,
    states.ICED: ledger.ICED,
}


class _Wake(NamedTuple):
    """Whether the turbine is waked, its deficit if so, and the kW that wakes cost it."""

    waked: int | None = None
    deficit: float = 0.0
    cost: float = math.nan


class _Assessment(NamedTuple):
    """`state` is None without a wind speed. `low` is whether power suggests ice."""

    state: str | None
    expected: Expectation
    low: bool = False
    from_neighbours: bool = False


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
        self._scatter = SCATTER * math.sqrt(max(BLOCK / settings.window, 1.0))
        self._neighbours = Neighbours(settings, asset, site, self._recorder.own_wind)
        self._monitor = Monitor(self._neighbours.names, settings.alarm_loss, settings.alarm_evidence)
        self._thermometer, self._activity = Thermometer(), Activity()
        self._blocks, self._ledger = Blocks(), ledger.Ledger()
        self._weighed, self._highest, self._hop_stood = 0.0, 0.0, -BLOCK
        # What the alarm and a learned curve rest on. When it changes, they no longer hold.
        self._basis = [
            self._recorder.source.name,
            round(float(self._given.curve.power.sum()), 3) if self._given else None,
            str(settings.learn_from) if self._learner or settings.learn_from else None,
        ]

    def partners(self) -> tuple[str, ...]:
        return (*super().partners(), *self._neighbours.names)

    def alike(self) -> Hashable:
        return bool(self.asset.period)

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return charts.history(results)

    def live_charts(self, results: Sequence[Result]) -> Iterable[Chart]:
        model = self._model
        return charts.present(results, model.curve if model else None)

    @property
    def _model(self) -> PowerModel | None:
        return self._learner.model if self._learner else self._given

    def process(self, window: Window) -> Reading:
        recorder, learner, model = self._recorder, self._learner, self._model
        temperature = self._thermometer.check(
            recorder.air.temperature(window), lambda: self._neighbours.temperatures(window), window.end
        )
        record, standing = recorder.read(window, recorder.air.density(window, temperature))
        least = max(self.settings.min_coverage, 1e-9)
        if standing.coverage < least:
            record, standing = recorder.without_wind(window, record.density), window.standing("power")
        if standing.coverage < least:
            self._ledger.enter(window, None, math.nan, math.nan)
            return Reading(standing=standing)
        self._highest = max(self._highest, record.power)
        rated = self._rated or max(model.curve.rated_power if model else 0.0, self._highest)
        wake = _wake(window.followed)
        found = self._assess(window, record, rated, wake.deficit, temperature)
        state, expected = found.state, found.expected
        learning = learner is not None and not learner.covers(record)
        deviation = z = rotor_ti = math.nan
        if state == states.NORMAL:
            if model:
                deviation = record.power - expected.power
                z = deviation / math.hypot(self._scatter * expected.per_std, METER_ERROR * rated)
                rotor_ti = model.ti_from_power(record) if record.power_std >= 0 else math.nan
            sound = not (found.low or self._activity.icing.on or self._thermometer.is_awaited(window.end))
            if sound and (recorder.own_wind or not wake.waked):
                if model and window.start >= self._weighed and not learning:
                    self._weigh(window, record, expected, model, temperature)
                if learner:
                    learner.add(record, window.start, window.end)
            state = states.UNDERPERFORMING if self._monitor.finding.on else state
        if learner:
            learner.work(window.end)
        shortfall, wake_cost = self._shares(
            0.0 if state == states.IDLE else expected.power - record.power, wake
        )
        self._enter(window, record, state, found, rated, wake)
        hours, finding = self.settings.window / 3600, self._monitor.finding
        flags = self._flags(state, record, found, bool(wake.waked), learning)
        if state == states.STARTING and self._activity.follows_calm(window.start):
            flags.append("after_calm")
        reading = Reading(flags=flags, standing=standing)
        reading.values = {  # several times cheaper than as many keyword arguments
            "deviation": deviation,
            "power": record.power,
            "expected_power": expected.power,
            "state": state,
            "alarm": int(finding.on),
            "deviation_z": z,
            "energy_lost": max(shortfall, 0.0) * hours,
            "wake_energy_lost": wake_cost * hours,
            "waked": wake.waked,
            "evidence": finding.evidence,
            "wind_speed": record.wind_speed,
            "ti": record.wind_speed_std / record.wind_speed if record.wind_speed >= _CALM else math.nan,
            "ti_from_power": rotor_ti,
            "air_density": record.density,
            "learned": learner.progress if learner else math.nan,
            **self._monitor.values,
            **self._ledger.close(),
        }
        return reading

    def _assess(
        self, window: Window, record: Record, rated: float, deficit: float, temperature: float
    ) -> _Assessment:
        model, activity = self._model, self._activity
        expected = felt = model.expect(record) if model else _UNKNOWN
        outage = None
        if self._neighbours.names and is_standing(record) and not expected.power > 0.5 * rated and rated > 0:
            running = self._neighbours.running(window, record, model)
            outage = hidden_outage(record, running, self._monitor.usual, rated)
        if outage:
            expected = Expectation(outage.potential)
            state = states.CURTAILED if record.limit < 0.98 * rated else states.STOPPED
        elif math.isnan(record.wind_speed) and not record.stuck:
            return _Assessment(None, _UNKNOWN)
        else:
            if deficit and not self._recorder.own_wind:  # judge it by the wind that reaches it
                record = record._replace(wind_speed=record.wind_speed * (1 - deficit))
                felt = model.expect(record) if model else felt
            state = states.classify(record, felt, model, rated, self.settings.window)
        if state == states.CURTAILED and states.falls_short(record, mean(window["power_limit"]), rated):
            state = states.NORMAL
        state = activity.after_standing(state, record, felt, rated, window.start, window.end)
        low = None
        if temperature < icing.THAWED and state == states.NORMAL and felt.power > 0.05 * rated:
            low = self._is_low(record.power, felt, rated)
        state = activity.with_ice(state, low, outage, temperature, 0.0 if low is None else window.new.length)
        if state in (states.STUCK, states.CUT_OUT):
            expected = _UNKNOWN if state == states.STUCK else Expectation(max(record.power, 0.0))
        return _Assessment(state, expected, bool(low) and temperature <= icing.FREEZING, bool(outage))

    def _is_low(self, power: float, expected: Expectation, rated: float) -> bool:
        finding = self._monitor.finding
        usual, scatter = self._monitor.usual.own(expected.power / rated)
        usual *= expected.power * (1 - finding.loss * finding.on)
        return icing.is_low(power, usual, scatter * expected.power or self._scatter * expected.per_std)

    def _weigh(
        self, window: Window, record: Record, expected: Expectation, model: PowerModel, temperature: float
    ) -> None:
        own = block_row(window, self._recorder, record, expected, model)
        if own is NO_ROW:
            return
        self._weighed, rows = window.end, [own] + [NO_ROW] * len(self._neighbours.names)
        for place, row, _ in self._neighbours.running(window, record, model):
            if not (temperature <= icing.FREEZING and icing.is_low(row[0], row[1], 0.15 * row[1])):
                rows[1 + place] = row
        if block := self._blocks.add(rows, self.settings.window):
            self._monitor.add(*block)

    def _shares(self, shortfall: float, wake: _Wake) -> tuple[float, float]:
        """The kW that fall to the state's cause and to wakes. A free wind's expected power holds both."""
        if self._recorder.own_wind or not (wake.cost > 0 and shortfall == shortfall):
            return shortfall, wake.cost
        cost = min(wake.cost, max(shortfall, 0.0))
        return shortfall - cost, cost

    def _enter(
        self, window: Window, record: Record, state: str | None, found: _Assessment, rated: float, wake: _Wake
    ) -> None:
        """Enter the hop in the ledger. Its potential is what is usual for the turbine in its wind."""
        potential, cause = found.expected.power, _CAUSES.get(state or "")
        if state == states.UNDERPERFORMING:
            loss = self._monitor.present_loss
            shortfall = min(record.power / (1 - loss), max(rated, record.power)) - record.power
            self._ledger.enter(window, ledger.UNDERPERFORMING, shortfall, wake.cost)
            return
        if not cause:
            unknown = state in (None, states.STUCK) and is_standing(record)
            self._ledger.enter(window, None, math.nan if unknown else 0.0, wake.cost)
            return
        hop = window.new
        whole = hop is window
        own = record if whole else self._recorder.read(hop, record.density)[0]
        if not found.from_neighbours and (model := self._model):
            if not whole and own.wind_speed >= 0:  # the rotor feels k of this hop's gust, as of any other
                gust = model.curve.turbulence_factor * (own.wind_speed - record.wind_speed)
                potential = model.expect(own._replace(wind_speed=record.wind_speed + gust)).power
            if potential > 0:
                potential = min(potential * self._monitor.usual.own(potential / rated)[0], rated)
        if not whole:  # the window's state outlasts its cause
            self._hop_stood = hop.end if own.off or own.halted or is_standing(own) else self._hop_stood
            ended = hop.start >= self._hop_stood + RAMP if cause == ledger.STOPPED else math.isnan(own.limit)
            if ended and (cause == ledger.STOPPED or record.limit >= 0) and not math.isnan(own.off):
                cause = None
        shortfall, wake_cost = self._shares(max(potential, 0.0) - max(own.power, 0.0), wake)
        self._ledger.enter(window, cause, shortfall, wake_cost)

    def _flags(
        self, state: str | None, record: Record, found: _Assessment, waked: bool, learning: bool
    ) -> list[str]:
        flags = [] if state == states.NORMAL else [state or "no_wind_speed"]
        if waked:
            flags.append("waked")
        if self._monitor.finding.drift:
            flags.append("anemometer_drift")
        if found.from_neighbours:
            flags.append("from_neighbours")
        if found.from_neighbours or state in (None, states.STUCK):
            return flags
        if learning or math.isnan(found.expected.power):
            flags.append("learning" if self._learner else "outside_curve")
        if math.isnan(record.wind_speed_std):
            flags.append("no_turbulence")
        if self._given and self._given.curve.ti_assumed:
            flags.append("curve_ti_assumed")
        return flags

    def save(self) -> dict[str, Any]:
        activity = self._activity
        return {
            "version": _VERSION,
            "basis": self._basis.copy(),
            "marks": [self._weighed, activity.stopped, self._highest, activity.stood, self._hop_stood],
            "learner": self._learner.save() if self._learner else None,
            "monitor": self._monitor.save(),
            "blocks": vars(self._blocks).copy(),
            "thermometer": vars(self._thermometer).copy(),
            "icing": vars(activity.icing).copy(),
            "ledger": vars(self._ledger) | {"carried": self._ledger.carried.copy()},
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(f"this state has version {state['version']}. Upgrade streamproc.")
        activity, current = self._activity, state["version"] >= 3
        if current:
            self._thermometer = Thermometer(**state["thermometer"])
            self._ledger, activity.icing = ledger.Ledger(**state["ledger"]), icing.Icing(**state["icing"])
        if state["basis"] != self._basis:
            return
        self._weighed, activity.stopped, self._highest, *later = state["marks"]
        activity.stood, self._hop_stood = later or (activity.stopped,) * 2
        if self._learner:
            self._learner.restore(state["learner"])
        if current:  # earlier versions held evidence against the curve alone, which says nothing of wander
            self._monitor.restore(state["monitor"])
            self._blocks = Blocks(**state["blocks"])


def _wake(result: Result | None) -> _Wake:
    values: Mapping[str, Any] = result.values if result else {}
    waked, lost = values.get("waked"), values.get("power_lost")
    return _Wake(
        waked, (values.get("deficit") or 0.0) if waked else 0.0, math.nan if lost is None else max(lost, 0.0)
    )
