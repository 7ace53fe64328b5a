"""The farm-wide plugin: one fit and one verdict for each window."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamproc.physics.wake_fit import FREE, Fit, Flow, refine
from streamproc.physics.wakes import throttled_thrust
from streamproc.plugin import (
    Asset,
    Chart,
    FarmPlugin,
    FarmWindow,
    Flag,
    Floats,
    Output,
    Reading,
    Result,
    Site,
    Standing,
    Turbine,
    Window,
)
from streamproc_plugins.wake import charts, turbines
from streamproc_plugins.wake.detection import Verdict, judge, power_lost
from streamproc_plugins.wake.free_wind import carried, free_wind
from streamproc_plugins.wake.north import Compass, wrap
from streamproc_plugins.wake.search import Evidence, Posterior
from streamproc_plugins.wake.settings import WakeSettings
from streamproc_plugins.wake.turbines import Fleet, Mask, Measured, Operation

_TURBINE, _FARM = ("turbine",), ("farm",)
_MISPLACED, _MISPLACED_MOST = 1800.0, 7200.0  # s for which a turbine has contradicted the model, net
_POOR_FIT = 0.35


class Wake(FarmPlugin):
    """Which turbines stand in a wake, whose wake it is, and what it costs."""

    name = "wake"
    kinds = _TURBINE
    inputs = {"turbine": ("power", "wind_speed", "nacelle_direction")}
    outputs = (
        Output("deficit", "1", "Share of its wind speed that wakes take", interval=True, kinds=_TURBINE),
        Output(
            "waked", "", "1 when wakes take 5 % (the threshold) or more of its wind speed", kinds=_TURBINE
        ),
        Output("wake_probability", "1", "Probability that the deficit reaches the threshold", kinds=_TURBINE),
        Output(
            "source", "", "The turbine that causes most of it; null unless waked", text=True, kinds=_TURBINE
        ),
        Output("wake_loss", "1", "Share of the farm's power without wakes that wakes take", kinds=_FARM),
        Output("power_lost", "kW", "Power that wakes take, by the power curve"),
        Output("free_wind_speed", "m/s", "Wind without wakes, at the turbine's or the mean hub height"),
        Output("wind_direction", "deg", "Where the wind comes from, by turbines and wakes", kinds=_FARM),
        Output("expansion", "1", "The fitted wake expansion: Jensen's k or Frandsen's α", kinds=_FARM),
        Output("fit_error", "1", "Σ|P − P_model| / ΣP over the turbines that run freely", kinds=_FARM),
        Output("waked_turbines", "", "How many turbines are waked", kinds=_FARM),
        Output("model_deficit", "1", "The deficit by the fitted model", kinds=_TURBINE),
        Output(
            "measured_deficit", "1", "Its wind's shortfall from the free wind, of any cause", kinds=_TURBINE
        ),
        Output(
            "north_offset", "deg", "How much too high its directions read, given and learned", kinds=_TURBINE
        ),
        Output("x", "m", "Its place, east", kinds=_TURBINE),
        Output("y", "m", "Its place, north", kinds=_TURBINE),
    )
    flags = (
        Flag(
            "stopped", "good", "The turbine makes no power in a wind that would allow it, and casts no wake"
        ),
        Flag("curtailed", "good", "The turbine is held well below its curve, and casts a weaker wake"),
        Flag("from_anemometers", "good", "Power gives no wind near cut-in or rated, so anemometers gave it"),
        Flag("assumed_thrust", "good", "A curve has no thrust coefficients, so generic ones are used"),
        Flag("no_wakes", "good", "No wake meets a rotor, so there is no expansion to fit"),
        Flag("no_power", "good", "No turbine reports power while running freely, so nothing is fitted to it"),
        Flag("turbines_missing", "good", "Some turbines gave too few samples; totals leave them out"),
        Flag("source_silent", "good", "The source gave no power, and is taken to be running"),
        Flag("unexplained_deficit", "good", "Its wind is much weaker than the farm's wakes explain"),
        Flag(
            "north_jump",
            "suspect",
            "A direction jumped against the others' in the last hour, and is relearned",
        ),
        Flag("layout_mismatch", "suspect", "Wakes keep falling elsewhere: check the coordinates and north"),
        Flag("poor_fit", "suspect", "The model misses the turbines' power by more than 35 %"),
        Flag(
            "no_free_turbine",
            "suspect",
            "No unwaked turbine gave a speed, so the free wind rests on the model",
        ),
        Flag("no_vanes", "suspect", "No turbine gave a direction, so it comes from the wakes alone"),
        Flag("no_direction", "bad", "No turbine gave a direction, and the wakes single none out"),
        Flag("no_free_wind", "bad", "No anemometer works, and no power lies between cut-in and rated"),
    )

    Settings = WakeSettings
    settings: WakeSettings

    def __init__(self, settings: WakeSettings, assets: Sequence[Asset], site: Site) -> None:
        super().__init__(settings, assets, site)
        members = [asset for asset in assets if isinstance(asset, Turbine)]
        self._fleet = Fleet(members, site, settings.shear_exponent)
        self._index = {name: i for i, name in enumerate(self._fleet.names)}
        self._compass = Compass(members, settings.learn_north)
        self._evidence = Evidence(settings.model, settings.learn_north, self._compass.surveyed)
        self._waked = np.full(len(members), 0.5)  # one half until known
        self._misplaced = np.zeros(len(members))
        self._history: list[list[float]] = []
        self._calibration = 1.0
        self._learned_to: float | None = None
        self._last: float | None = None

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

    def process(self, window: FarmWindow) -> list[Reading]:
        settings, fleet, length = self.settings, self._fleet, self.settings.window
        fresh = self._advance(window.end)
        measured = turbines.measure(window.assets, self._index, settings.min_coverage)
        operation = turbines.interpret(fleet, measured, length, self._calibration)
        if not math.isnan(operation.calibration):
            self._calibration += min(fresh / 3600, 1) * (operation.calibration - self._calibration)
        if self._compass.apply_given(window.end - length / 2):
            self._evidence.forget_north()
        bearing = self._compass.read(measured, operation.output != 0, fresh)
        if np.isnan(operation.speed).all():
            return self._nothing(measured, "no_free_wind")

        # The front turbines depend on the direction, so the search starts from the higher speeds.
        first = turbines.quantile(operation.speed / fleet.shear, 0.8) * fleet.shear
        loading = throttled_thrust(np.nan_to_num(operation.output, nan=1.0))
        flow = Flow(fleet.farm, settings.model, first * operation.thinning, loading)
        posterior = self._evidence.search(
            flow, operation.speed / first, operation.noise, bearing, fresh, length
        )
        if math.isnan(posterior.direction):
            return self._nothing(measured, "no_direction")
        varying = settings.free_wind == "heterogeneous"
        free = free_wind(fleet, operation, posterior.direction, posterior.deficit, varying)
        if settings.frame == "co_moving":
            free = carried(free, fleet, posterior.direction, window.end, self._history)
        power = np.where(operation.output == 1, measured.power, np.nan)
        flow = flow._replace(free_wind=free.local * operation.thinning)
        fit = refine(flow, operation.curves, power, posterior.direction, posterior.spread)

        unsure = np.isnan(operation.output)[posterior.source] & (posterior.deficit > FREE)
        verdict = judge(posterior, free, operation, measured.std, unsure, settings.threshold)
        known = np.isfinite(measured.power) | np.isfinite(measured.anemometer)
        waked = verdict.probability > 0.5 + settings.hysteresis * (1 - 2 * self._waked)
        self._waked = np.where(known, waked, 0.5)
        misplaced = self._track_places(posterior, verdict, np.where(unsure, 0.0, fresh))
        lost = power_lost(fleet, measured, operation, free, verdict.deficit)

        shared = free.flags + _raised(
            layout_mismatch=self._evidence.contradicted,
            no_vanes=bearing is None,
            assumed_thrust=fleet.assumed_thrust,
        )
        own_flags = {
            "stopped": operation.stopped,
            "curtailed": (operation.output > 0) & ((operation.output < 1) | operation.at_limit),
            "source_silent": unsure,
            "unexplained_deficit": verdict.surprise > verdict.tolerance,
            "north_jump": self._compass.jumped,
            "layout_mismatch": misplaced,
        }
        columns = {
            "deficit": verdict.deficit,
            "deficit_low": verdict.low,
            "deficit_high": verdict.high,
            "waked": waked.astype(int),
            "wake_probability": verdict.probability,
            "source": np.where(waked, np.array([*fleet.names, None])[posterior.source], np.array(None)),
            "power_lost": lost,
            "free_wind_speed": free.local,
            "model_deficit": posterior.deficit,
            "measured_deficit": verdict.measured,
            "north_offset": np.where(
                np.isnan(measured.vane) & np.isnan(measured.yaw),
                np.nan,
                wrap(self._compass.offsets + self._evidence.common_offset),
            ),
            "x": fleet.farm.places[:, 0],
            "y": fleet.farm.places[:, 1],
        }
        flags = shared + _raised(
            layout_mismatch=misplaced.sum() > max(1, 0.1 * len(misplaced)),
            north_jump=self._compass.jumped.any(),
            turbines_missing=not known.all(),
            no_wakes=posterior.deficit[known].max() < FREE,
        )
        farm = self._farm(measured, operation, fit, lost, known, flags)
        farm.values.update(free_wind_speed=free.speed, waked_turbines=int((waked & known).sum()))
        return [farm, *self._turbines(measured, columns, shared, own_flags)]

    def _advance(self, end: float) -> float:
        """The seconds of this window that nothing has been learned from. A gap ends short-term memory."""
        if self._last is None or not 0 < end - self._last <= self.settings.window + 1e-6:
            self._waked[:], self._history = 0.5, []
        since = math.inf if self._learned_to is None else end - self._learned_to
        self._last = end
        if since > 0:
            self._learned_to = end
        return min(max(since, 0.0), self.settings.window)

    def _track_places(self, posterior: Posterior, verdict: Verdict, fresh: Floats) -> Mask:
        """Which turbines keep having deep wakes that the model lacks, or lacking those that it has."""
        wrong = np.abs(verdict.surprise) > np.minimum(verdict.tolerance, 0.15)
        wrong &= np.minimum(verdict.measured, posterior.deficit) < 0.05
        right = np.abs(verdict.surprise) < 0.1
        step = np.where(wrong, 1.0, np.where(posterior.deficit > 0.1, -1.0, -0.25) * right)
        self._misplaced = np.clip(self._misplaced + step * fresh, 0, _MISPLACED_MOST)
        return self._misplaced > _MISPLACED

    def _standing(self, measured: Measured) -> Standing:
        """The farm's: the mean coverage of the turbines that count, or else the best of the rest."""
        shares = [standing.coverage for standing in measured.standings.values()]
        counted = [share for share in shares if share >= self.settings.min_coverage]
        return Standing(max(round(sum(counted) / len(counted), 9), min(counted)) if counted else max(shares))

    def _nothing(self, measured: Measured, flag: str) -> list[Reading]:
        self._waked[:] = 0.5
        farm = Reading(flags=[flag], standing=self._standing(measured))
        places = self._fleet.farm.places
        return [farm, *self._turbines(measured, {"x": places[:, 0], "y": places[:, 1]}, [flag], {})]

    def _farm(
        self, measured: Measured, operation: Operation, fit: Fit, lost: Floats, known: Mask, flags: list[str]
    ) -> Reading:
        total = float(lost[known].sum())
        made = turbines.power_made(self._fleet, measured, operation)[known].sum()
        return Reading(
            flags=flags + _raised(no_power=math.isnan(fit.error), poor_fit=fit.error > _POOR_FIT),
            standing=self._standing(measured),
            wind_direction=fit.direction % 360 % 360,  # a tiny negative angle first rounds to 360
            expansion=math.nan if "no_wakes" in flags else fit.expansion,
            fit_error=fit.error,
            power_lost=total,
            wake_loss=total / (made + total) if made > 0 else math.nan,
        )

    def _turbines(
        self, measured: Measured, columns: Mapping[str, Any], shared: list[str], own: Mapping[str, Mask]
    ) -> list[Reading]:
        flags = [shared] * len(self._index)
        for flag, raised in own.items():
            for i in np.flatnonzero(raised).tolist():
                flags[i] = [*flags[i], flag]
        rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        readings = []
        for i, standing in measured.standings.items():
            readings.append(Reading(asset=self._fleet.names[i], standing=standing, flags=flags[i]))
            readings[-1].values = dict(zip(columns, rows[i], strict=True))
        return readings

    def save(self) -> dict[str, Any]:
        return {
            "version": 1,
            "places": dict(zip(self._fleet.names, self._fleet.farm.places[:, :2].tolist(), strict=True)),
            "compass": self._compass.save(),
            "evidence": self._evidence.save(),
            "turbines": {
                name: [self._waked.item(i), self._misplaced.item(i)] for name, i in self._index.items()
            },
            "history": [list(entry) for entry in self._history],
            "calibration": self._calibration,
            "learned_to": self._learned_to,
            "last": self._last,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._compass.restore(state["compass"])
        self._calibration, self._learned_to = state["calibration"], state["learned_to"]
        if state["places"] == self.save()["places"]:  # what wakes taught holds for one layout only
            self._waked, self._misplaced = np.array([state["turbines"][name] for name in self._index]).T
            self._evidence.restore(state["evidence"])
            self._history, self._last = [list(entry) for entry in state["history"]], state["last"]


def _raised(**flags: object) -> list[str]:
    return [name for name, raised in flags.items() if raised]
