"""Doppler lidars in the site file."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from streamproc.site import channels as known
from streamproc.site.assets import Asset, profile_channels
from streamproc.site.channels import Channel, Gate
from streamproc.site.fields import Model, Name, Positive, SettingError


class Probe(Model):
    """How a lidar averages along its beam."""

    type: Literal["cw", "pulsed"]
    length: Positive
    """The probe length ℓ in metres."""


class Lidar(Asset):
    """A Doppler lidar. Azimuth, elevation and range are fixed here or come with each sample."""

    kind: Literal["lidar"] = "lidar"
    mode: Literal["stare", "vad", "profile"]
    """Radial velocities along fixed beams or around a cone, or a profiler's own speeds at `heights`."""
    heights: tuple[Positive, ...] = ()
    """Metres above ground of a profile's levels."""
    azimuth: float | None = None
    elevation: Annotated[float, Field(ge=-90, le=90)] | None = None
    range: Positive | None = None
    probe: Probe | None = None
    wind_from: Name | None = None
    """The asset that gives the mean wind."""
    reference: Name | None = None
    """A sonic at the beam's focus, to check the lidar against."""
    min_cnr: float | None = None
    max_cnr: float | None = None

    references: ClassVar[dict[str, tuple[str, ...]]] = {
        "wind_from": ("mast", "sonic", "turbine"),
        "reference": ("sonic",),
    }

    def _channels(self) -> tuple[Channel, ...]:
        if self.mode == "profile":
            return profile_channels(self.heights, bool(self.period))
        # The radial velocity of a scan swings with azimuth, so a jump is no sign of a spike.
        stares = self.mode == "stare"
        return (known.RADIAL_VELOCITY if stares else replace(known.RADIAL_VELOCITY, spike=None), *known.LIDAR)

    @property
    def main_channels(self) -> tuple[str, ...]:
        return () if self.mode == "profile" else ("radial_velocity",)

    @property
    def series_keys(self) -> tuple[Channel, ...]:
        if self.mode == "profile":
            return ()
        return (known.LIDAR_BEAM, known.LIDAR_RANGE) if self.mode == "stare" else (known.LIDAR_RANGE,)

    @property
    def gates(self) -> tuple[Gate, ...]:
        if self.mode == "profile":
            return ()
        low = -float("inf") if self.min_cnr is None else self.min_cnr
        high = float("inf") if self.max_cnr is None else self.max_cnr
        return Gate("valid", self.main_channels, low=0.5), Gate("cnr", self.main_channels, low, high)

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.mode == "stare" and not self.rate:
            raise SettingError("a staring lidar needs rate: samples per second of each beam and range.")
        if self.mode == "profile" and not self.heights:
            raise SettingError("a profile needs heights. Add them, like heights: [40, 60, 80].")
        if self.mode == "profile" and not self.interval:
            raise SettingError("a profile needs rate, or period for statistics.")
        if self.mode != "profile" and self.heights:
            raise SettingError("heights go with mode: profile. Beams have a range instead.", "heights")
        if self.mode != "stare" and self.reference:
            raise SettingError("only a staring lidar can be checked against a sonic. Remove it.", "reference")
        return self
