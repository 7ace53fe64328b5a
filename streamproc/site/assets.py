"""The instruments and turbines of a site."""

import math
import re
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, StrictInt, ValidationInfo, model_validator

from streamproc.errors import suggest
from streamproc.site import channels as known
from streamproc.site.channels import Channel, Gate
from streamproc.site.fields import (
    Duration,
    Model,
    Name,
    Positive,
    PositiveDuration,
    RelativePath,
    SettingError,
    Zone,
)
from streamproc.site.iea43 import complete_mast
from streamproc.site.units import conversion


class Column(Model):
    """Where a source keeps a channel: value = sign × (scale × raw + offset), in `unit`."""

    name: StrictInt | str | None = None
    """The source's name for it, or its position from 1 in a file without a header."""
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    sign: Literal[1, -1] = 1

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str | int) else value

    @model_validator(mode="after")
    def _counts_from_one(self) -> Self:
        if isinstance(self.name, int) and self.name < 1:
            raise ValueError("columns are counted from 1.")
        return self


class Screening(Model):
    """Which samples are dropped before any plugin sees them."""

    spikes: bool = True
    spike_threshold: Annotated[float, Field(ge=3)] = 10.0
    """How many times the usual step between samples a spike must jump."""
    stuck: bool = True
    stuck_after: PositiveDuration | None = None
    """How long a value may repeat, in place of each channel's own time."""
    limits: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Lowest and highest plausible value by channel, in place of the built-in ones."""


class Asset(Model):
    """What every kind of asset has."""

    name: str = Field(default="", exclude=True)
    kind: str
    rate: Annotated[float, Field(gt=0, le=10_000)] | None = None
    """Samples per second, of each beam and range."""
    period: PositiveDuration | None = None
    """Length of the interval, for an asset that delivers statistics."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a statistic is stamped with."""
    x: float | None = None
    y: float | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    topic: str | None = None
    """Where its samples arrive. By default, wind/<site>/<asset>/data."""
    payload: Literal["json", "value", "telegraf", "influx", "csijson", "sparkplug"] = "json"
    """The format of its messages."""
    match: dict[str, str] = Field(default_factory=dict)
    """Tags or fields that pick its records from a topic that assets share."""
    hold: Duration | dict[str, Duration] | None = None
    """How long a value that is sent only on change stays valid: one time for all, or by channel."""
    timezone: Zone = "UTC"
    day_first: bool | None = None
    missing: tuple[float, ...] = ()
    """Numbers that stand for a missing value in this asset's data."""
    columns: dict[str, Column] = Field(default_factory=dict)
    lateness: Duration | None = None
    idle_timeout: PositiveDuration | None = None
    screening: Screening = Field(default_factory=Screening)

    default_rate: ClassVar[float | None] = None
    references: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Settings that name another asset, and the kinds which that asset may be of."""

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """What the asset can deliver, its series keys aside."""
        return self._channels()

    def _channels(self) -> tuple[Channel, ...]:
        raise NotImplementedError

    @property
    def main_channels(self) -> tuple[str, ...]:
        """The channels that a plugin needs unless it says otherwise."""
        return ()

    @property
    def series_keys(self) -> tuple[Channel, ...]:
        """Columns that split the samples into series, as a lidar's range does."""
        return ()

    @property
    def gates(self) -> tuple[Gate, ...]:
        """Channels in which the instrument judges its own samples."""
        return ()

    @property
    def interval(self) -> float | None:
        """Seconds between the samples of a series, or None where they come irregularly."""
        rate = self.rate or self.default_rate
        return self.period or (1 / rate if rate else None)

    @property
    def holds(self) -> tuple[float, ...] | None:
        """Seconds for which each channel is held; None if samples come as whole rows."""
        if self.hold is None and self.payload not in ("value", "sparkplug"):
            return None
        hold = self.hold or 0.0
        return tuple(hold.get(c.name, 0.0) if isinstance(hold, dict) else hold for c in self.channels)

    @property
    def zone(self) -> tzinfo:
        """The zone of times that name none."""
        if self.timezone[0] in "+-":
            offset = datetime.fromisoformat(f"2000-01-01T00:00{self.timezone}").tzinfo
            assert offset is not None
            return offset
        return ZoneInfo(self.timezone)

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if self.rate and self.period:
            raise SettingError("give rate for samples or period for statistics, not both.", "period")
        if self.period and not self.stamp:
            raise SettingError(
                "say which end of its interval a record is stamped with: add stamp: start or stamp: end.",
                "period",
            )
        if self.stamp and not self.period:
            raise SettingError("stamp goes with period. Add period: 10min, or remove stamp.", "stamp")
        return self

    @model_validator(mode="after")
    def _check_payload(self) -> Self:
        if self.holds is not None and (self.series_keys or not self.interval):
            raise SettingError(
                "beams need whole rows: they cannot be held, or sent value by value.", "payload"
            )
        names = [channel.name for channel in self.channels]
        for name in self.hold if isinstance(self.hold, dict) else ():
            if name not in names:
                raise SettingError(f'no channel "{name}". {suggest(name, names)}', "hold", name)
        if self.payload == "sparkplug" and not re.fullmatch(r"spBv1\.0(/[^/]+){2,3}", self.topic or ""):
            raise SettingError(
                "Sparkplug needs topic: spBv1.0/<group>/<node>, and /<device> if any.", "topic"
            )
        return self

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        for first, second in (("x", "y"), ("latitude", "longitude")):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise SettingError(f"give both {first} and {second}, or neither.")
        if self.topic is not None and (not self.topic or set(self.topic) & set("+#\0")):
            raise SettingError("write one topic in full, without the wildcards + and #.", "topic")
        return self

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        units = {channel.name: channel.unit for channel in self.channels + self.series_keys}
        for name, column in self.columns.items():
            if name in ("time", "date", "asset"):
                continue
            if name not in units:
                message = f'a {self.kind} has no channel "{name}". {suggest(name, ["time", *units])}'
                raise SettingError(message, "columns", name)
            try:
                conversion(column.unit or units[name], units[name])
            except ValueError as error:
                raise SettingError(str(error), "columns", name, "unit") from None
        for name, (low, high) in self.screening.limits.items():
            if name not in units:
                message = f'a {self.kind} has no channel "{name}". {suggest(name, units)}'
                raise SettingError(message, "screening", "limits", name)
            if low >= high:
                raise SettingError("write the lower limit first.", "screening", "limits", name)
        return self


def profile_channels(heights: tuple[float, ...], statistics: bool) -> tuple[Channel, ...]:
    """Speed and direction at each height, and the standard deviation where statistics are delivered."""
    quantities = [known.WIND_SPEED, known.WIND_DIRECTION, *([known.WIND_SPEED_STD] if statistics else [])]
    return tuple(quantity.at(height) for quantity in quantities for height in dict.fromkeys(heights))


class Turbine(Asset):
    """A turbine's SCADA."""

    kind: Literal["turbine"] = "turbine"
    type: str | None = None
    """A key of `turbine_types`."""
    north_offset: float | dict[str, float] | None = None
    """Degrees that its directions read too high, for `wake`: one number, or one from each date on."""

    default_rate = 1.0

    @cached_property
    def north_offsets(self) -> tuple[tuple[float, float], ...]:
        """Each offset after the epoch second from which it holds, in time order."""
        if not isinstance(self.north_offset, dict):
            return () if self.north_offset is None else ((-math.inf, self.north_offset),)
        dated: dict[float, float] = {}
        for date, offset in self.north_offset.items():
            try:
                moment = datetime.fromisoformat(date)
            except ValueError:
                message = "not a date. Write it like 2026-03-01, or 2026-03-01T12:00."
                raise SettingError(message, "north_offset", date) from None
            dated[moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()] = offset
        return tuple(sorted(dated.items()))

    @model_validator(mode="after")
    def _check_north(self) -> Self:
        if any(abs(offset) > 360 for _, offset in self.north_offsets):
            raise SettingError("more than a full turn. Give degrees from -360 to 360.", "north_offset")
        return self

    def _channels(self) -> tuple[Channel, ...]:
        return known.TURBINE + ((known.WIND_SPEED_STD, known.POWER_STD) if self.period else ())

    @property
    def main_channels(self) -> tuple[str, ...]:
        return ("wind_speed",)


class Mast(Asset):
    """Cups and vanes at several heights."""

    kind: Literal["mast"] = "mast"
    heights: Annotated[tuple[Positive, ...], Field(min_length=1)]
    """Metres above ground of every cup and vane."""
    iea43: RelativePath | None = None
    """An IEA Wind Task 43 data-model file, which gives the heights, columns, period, stamp and time zone."""
    iea43_location: str | None = None
    """The name of the file's measurement location, if it has several."""
    iea43_date: datetime | None = None
    """The logger's time at which to take the file's set-up. By default, that of its latest change."""

    default_rate = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_iea43(cls, raw: Any, info: ValidationInfo) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("iea43"), str | Path):
            return raw
        return complete_mast(raw, (info.context or {}).get("folder", Path()))

    @property
    def cup_heights(self) -> tuple[float, ...]:
        """The heights in order, without those where `columns` names a vane and, unlike elsewhere, no cup."""
        heights = sorted(set(self.heights))
        named = [z for z in heights if f"wind_speed_{z:g}" in self.columns]
        return tuple(
            z for z in heights if z in named or not named or f"wind_direction_{z:g}" not in self.columns
        )

    def _channels(self) -> tuple[Channel, ...]:
        return (*profile_channels(self.heights, bool(self.period)), known.TEMPERATURE, known.PRESSURE)


class Sonic(Asset):
    """A three-dimensional sonic anemometer with right-handed axes, w up."""

    kind: Literal["sonic"] = "sonic"
    rate: Annotated[float, Field(gt=0, le=10_000)]
    height: Positive | None = None
    path_length: Annotated[float, Field(ge=0, le=1)] | None = None
    """Metres between two transducers."""
    azimuth: float = 90.0
    """The bearing that the u axis points to. By default u is east and v north."""
    diagnostic_mask: Annotated[int, Field(ge=0, lt=2**52)] | None = None
    """The bits of `diagnostic` that mean a fault. By default all do."""
    shear_from: Name | None = None
    """The mast or profiling lidar that gives the shear at the sonic's height."""

    references: ClassVar[dict[str, tuple[str, ...]]] = {"shear_from": ("mast", "lidar")}

    @model_validator(mode="after")
    def _shear_has_a_height(self) -> Self:
        if self.shear_from and not self.height:
            raise SettingError("the shear is taken at the sonic's height. Add height.", "shear_from")
        return self

    def _channels(self) -> tuple[Channel, ...]:
        return known.SONIC

    @property
    def main_channels(self) -> tuple[str, ...]:
        return ("u", "v", "w")

    @property
    def gates(self) -> tuple[Gate, ...]:
        return (Gate("diagnostic", ("u", "v", "w", "temperature"), 0, 0, self.diagnostic_mask),)
