"""The plugin: the wind at each range, and a misalignment that lasts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from streamproc.plugin import (
    Asset,
    Chart,
    EventKind,
    Flag,
    Lidar,
    Output,
    Plugin,
    PositiveDuration,
    Reading,
    Result,
    Sign,
    Site,
    Spell,
    Window,
    WindowSettings,
    time_series,
)
from streamproc_plugins.inflow.estimation import Estimator, is_in_doubt
from streamproc_plugins.inflow.turbulence import CupVariance
from streamproc_plugins.nacelle import BEAMS_MISSING, REVERSED_SIGN, TOO_FEW_BEAMS, Mounting, is_on_nacelle

_MEMORY, _LEAST_SEEN = 43_200.0, 10_800.0  # seconds of running in the mean misalignment
_RUNNING = 4.0  # m/s from which a turbine follows the wind
_STANDING = 0.03  # the induction factor under which it is taken to stand
_ENDS = 0.6  # of max_misalignment
_VERSION = 2  # 1 had no widths


def _misaligned(result: Result) -> Sign | None:
    return (
        None if result.values.get("mean_misalignment") is None else Sign(float("misaligned" in result.flags))
    )


def _say(spell: Spell) -> str:
    angle = spell.means.get("mean_misalignment", 0.0)
    side, verb = "right" if angle > 0 else "left", "has come" if spell.is_open else "came"
    whence = f"from {abs(angle):.0f}° to the {side} of the rotor"
    return spell.sentence(f"At {spell.asset} the wind {verb} {whence} for {spell.duration}")


class Inflow(Plugin):
    """Speed, yaw misalignment, shear, veer and turbulence ahead of a rotor, from a nacelle lidar."""

    name = "inflow"
    kinds = ("lidar",)
    outputs = (
        Output("wind_speed", "m/s", "Speed at hub height; over all ranges, the free wind's", interval=True),
        Output("yaw_misalignment", "deg", "The wind's direction less the rotor's, clockwise", interval=True),
        Output("shear_exponent", "1", "Exponent of the power law through the beams' heights", interval=True),
        Output("veer", "deg/m", "Clockwise turn of the wind with height", interval=True),
        Output("ti", "1", "Turbulence intensity along the beams, which the probe's length lowers"),
        Output("ti_corrected", "1", "Turbulence intensity as a cup there would measure it; null above 0.5"),
        Output("availability", "1", "Share of the beams' samples that were not blocked"),
        Output("free_wind_speed", "m/s", "Over all ranges: the speed without the rotor", interval=True),
        Output("induction", "1", "Over all ranges: the share by which the rotor slows the wind at itself"),
        Output("mean_misalignment", "deg", "Over all ranges: its mean over about 12 h of running"),
        Output(
            "lost_misaligned", "kWh", "What a lasting misalignment cost since the last result", counter=True
        ),
    )
    flags = (
        TOO_FEW_BEAMS,
        REVERSED_SIGN,
        Flag("calm", "bad", "Under 1 m/s blows along the beams"),
        Flag(
            "no_such_wind",
            "bad",
            "No wind gives these speeds along the beams, as when one meets a hard target",
        ),
        BEAMS_MISSING,
        Flag("beams_disagree", "suspect", "The beams need a rare shear or veer, as in a wake on one of them"),
        Flag("noisy_beam", "suspect", "One beam scatters over twice as much as the others"),
        Flag("no_rotor", "suspect", "No turbine with a type is named, so the rotor's slowing is left in"),
        Flag("shear_assumed", "good", "The beams give no shear, so 0.15 takes the speed to hub height"),
        Flag("misaligned", "good", "The mean misalignment is over max_misalignment"),
    )
    events = (
        EventKind(
            "misaligned",
            "the rotor does not face the wind",
            lasts="2d",
            clears="12h",
            cost="lost_misaligned",
            means=("mean_misalignment",),
            read=_misaligned,
            say=_say,
        ),
    )

    class Settings(WindowSettings):
        every: PositiveDuration = 60.0
        """Time between results. By default it is no longer than the window."""
        max_misalignment: Annotated[float, Field(gt=0, le=45)] = 4.0
        """Degrees of mean misalignment from which it is flagged, and after two days an event."""

    settings: Settings

    def __init__(self, settings: Settings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        assert isinstance(asset, Lidar)
        mounting = Mounting(asset, site)
        self._estimator = Estimator(mounting, len(asset.beams), settings.min_coverage)
        self._curve, self._cup = mounting.curve, CupVariance(asset, mounting.heights[1])
        self._mean, self._seen, self._is_off = 0.0, 0.0, False

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        return is_on_nacelle(asset, site, cls.name)

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        over_all = [result for result in results if not result.labels] or results
        yield time_series(over_all, "wind_speed", "Free wind at hub height", "m/s")
        yield time_series(over_all, "yaw_misalignment", "Yaw misalignment", "deg")

    def required(self) -> tuple[str, ...]:
        return ()

    def process(self, window: Window) -> list[Reading]:
        readings = self._estimator.readings(window, self._cup)
        free, seconds = readings[-1], window.new.length
        speed = free.values.get("wind_speed", math.nan)
        if not is_in_doubt(free) and speed >= _RUNNING and not free.values["induction"] < _STANDING:
            self._seen = min(self._seen + seconds, _MEMORY)
            self._mean += (free.values["yaw_misalignment"] - self._mean) * min(seconds / self._seen, 1.0)
            if self._seen >= _LEAST_SEEN:
                self._is_off = abs(self._mean) > self.settings.max_misalignment * (
                    _ENDS if self._is_off else 1
                )
                free.flags = [*free.flags, *["misaligned"] * self._is_off]
                free.values["mean_misalignment"] = self._mean
                free.values["lost_misaligned"] = self._cost(speed) * self._is_off * seconds / 3600
        return readings

    def _cost(self, speed: float) -> float:
        """In kW. Below rated, power falls as the square of the angle's cosine."""
        if self._curve is None:
            return math.nan
        felt = speed * math.cos(math.radians(self._mean)) ** (2 / 3)
        lower, full = np.interp([felt, speed], self._curve.wind_speed, self._curve.power)
        return max(float(full - lower), 0.0)

    def save(self) -> dict[str, Any]:
        misalignment = {"mean": self._mean, "seen": self._seen, "is_off": self._is_off}
        return {"version": _VERSION, "widths": dict(self._cup.widths)} | misalignment

    def restore(self, state: Mapping[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(f"this state has version {state['version']}. Upgrade streamproc.")
        self._mean, self._seen, self._is_off = state["mean"], state["seen"], state["is_off"]
        self._cup.widths = dict(state.get("widths", {}))
