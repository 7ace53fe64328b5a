"""What every kind of asset has in the site file."""

import re
from datetime import tzinfo
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from streamproc.core.errors import suggest
from streamproc.site.channels import Channel, Gate
from streamproc.site.fields import (
    Altitude,
    Duration,
    Encoding,
    Fraction,
    Model,
    PositiveDuration,
    SettingError,
    Zone,
    to_zone,
)
from streamproc.tables.units import conversion


class Column(Model):
    """Where a source keeps a channel: value = sign × (scale × raw + offset), in `unit`."""

    name: StrictInt | str | None = None
    """The source's name for it, or its position from 1 in a file without a header. "" reads none."""
    unit: str | None = None
    """The source's unit, such as W, K or km/h. By default, the channel's own."""
    scale: float = 1.0
    """Multiplies the raw number."""
    offset: float = 0.0
    """Is added after the scale."""
    sign: Literal[1, -1] = 1
    """-1 for a source that counts the other way."""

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
    """Whether spikes are dropped."""
    spike_threshold: Annotated[float, Field(ge=3)] = 10.0
    """How many times the usual step between samples a spike must jump."""
    stuck: bool = True
    """Whether a value that repeats for too long is dropped."""
    stuck_after: PositiveDuration | None = None
    """How long a value may repeat, in place of each channel's own time."""
    limits: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Lowest and highest plausible value by channel, in place of the built-in ones."""

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        for name, (low, high) in self.limits.items():
            if low >= high:
                raise SettingError("write the lower limit first.", "limits", name)
        return self


class Asset(Model):
    """What every kind of asset has."""

    name: str = Field(default="", exclude=True)
    kind: str
    """turbine, mast, sonic or lidar."""
    rate: Annotated[float, Field(gt=0, le=10_000)] | None = None
    """Samples per second, of each beam and range."""
    period: PositiveDuration | None = None
    """Length of the interval, for an asset that delivers statistics."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a statistic is stamped with."""
    x: float | None = None
    """Metres east of any origin."""
    y: float | None = None
    """Metres north of that origin."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north, in place of x and y."""
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    """Degrees east."""
    altitude: Altitude | None = None
    """Metres of the ground above the sea, in place of the site's."""
    topic: str | None = None
    """Where its samples arrive. By default, wind/<site>/<asset>/data."""
    payload: Literal["json", "value", "telegraf", "influx", "csijson", "sparkplug"] = "json"
    """The format of its messages."""
    match: dict[str, str] = Field(default_factory=dict)
    """Tags or fields that pick its records from a topic that assets share."""
    hold: Duration | dict[str, Duration] | None = None
    """How long a value that is sent only on change stays valid: one time for all, or by channel."""
    clock: Literal["device", "arrival"] = "device"
    """Whose time its messages get: their own, or this server's at their arrival. Files keep their own."""
    good_quality: tuple[bool | float | str, ...] | Literal["any"] | None = None
    """The quality marks that mean a good value, or any. By default, those of OPC and Sparkplug."""
    timezone: Zone = "UTC"
    """Of times that name none: a name like Europe/Berlin, or an offset like +01:00."""
    day_first: bool | None = None
    """Whether 03/04/2025 is 3 April. Needed only where the dates leave it open."""
    files: tuple[str, ...] = ()
    """Names of its files, like mast_*.csv, for a replay in which nothing else says whose they are."""
    encoding: Encoding | None = None
    """The code page of its files, in place of the site's."""
    min_availability: Fraction = 0.8
    """A record in a file counts as missing if the availability that the file states for it is lower."""
    missing: tuple[float, ...] = ()
    """Numbers that stand for a missing value in this asset's data."""
    columns: dict[str, Column] = Field(default_factory=dict)
    """By channel, and for time, date and asset: the source's name for it, or all of a column's keys."""
    lateness: Duration | None = None
    """In place of the site's."""
    idle_timeout: PositiveDuration | None = None
    """In place of the site's."""
    screening: Screening = Field(default_factory=Screening)
    """Laid over the site's."""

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
        return to_zone(self.timezone)

    @field_validator("files", mode="before")
    @classmethod
    def _from_one_name(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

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
        for name in self.screening.limits:
            if name not in units:
                message = f'a {self.kind} has no channel "{name}". {suggest(name, units)}'
                raise SettingError(message, "screening", "limits", name)
        return self
