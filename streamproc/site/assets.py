"""Turbines, masts and sonics in the site file."""

import math
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from streamproc.site import channels as known
from streamproc.site.asset_settings import Asset, Column, Screening
from streamproc.site.channels import Channel, Gate
from streamproc.site.fields import (
    Name,
    Positive,
    RelativePath,
    SettingError,
    StatusCategories,
)
from streamproc.site.iea43 import complete_mast

__all__ = ["Asset", "Column", "Describable", "Mast", "Screening", "Sonic", "Turbine", "profile_channels"]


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
    status_categories: StatusCategories = Field(default_factory=dict)
    """As the site's, for this turbine. Its own entries come first."""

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


class Describable(Asset):
    """An asset whose settings an IEA Wind Task 43 file can give."""

    iea43: RelativePath | None = None
    """An IEA Wind Task 43 data-model file, which gives the heights, columns, period, stamp and time zone."""
    iea43_location: str | None = None
    """The name of the file's measurement location, if it has several."""
    iea43_date: datetime | None = None
    """The logger's time at which to take the file's set-up. By default, that of its latest change."""

    @model_validator(mode="before")
    @classmethod
    def _from_iea43(cls, raw: Any, info: ValidationInfo) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("iea43"), str | Path):
            return raw
        return complete_mast(raw, (info.context or {}).get("folder", Path()))


class Mast(Describable):
    """Cups and vanes at several heights."""

    kind: Literal["mast"] = "mast"
    heights: Annotated[tuple[Positive, ...], Field(min_length=1)]
    """Metres above ground of every cup and vane."""

    default_rate = 1.0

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
    """Metres above ground."""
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
