"""Doppler lidars in the site file."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from streamproc.site import channels as known
from streamproc.site.assets import Describable, profile_channels
from streamproc.site.channels import Channel, Gate
from streamproc.site.fields import Duration, Model, Name, Positive, SettingError


class Probe(Model):
    """How a lidar averages along its beam: its length, or the optics or the pulse and gate that set it."""

    type: Literal["cw", "pulsed"]
    """A focused continuous-wave beam, or a pulsed one with range gates."""
    length: Positive | None = None
    """The probe length ℓ in metres. Of a cw lidar that has a `range`, it is the length at that range."""
    wavelength: Annotated[float, Field(gt=1e-7, lt=2e-5)] | None = None
    """Of a cw lidar's laser, in metres: about 1.55e-6."""
    beam_radius: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Metres from the axis at which a cw lidar's intensity at the lens has fallen to e⁻²."""
    pulse_std: Annotated[float, Field(ge=0)] | None = None
    """The pulse's standard deviation as metres of range: its full width at half maximum over 2.355."""
    gate_length: Positive | None = None
    """Metres of range that a gate spans."""
    gate_shape: Literal["flat", "gaussian"] = "flat"
    """How a gate weights its range."""

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        own = ("wavelength", "beam_radius") if self.type == "cw" else ("pulse_std", "gate_length")
        given = {key for key, value in self if value is not None} - {"type", "gate_shape"}
        if given not in ({"length"}, set(own)):
            raise SettingError(f"give a {self.type} probe either length, or {own[0]} and {own[1]}.")
        return self


class Beam(Model):
    """Where one of several fixed beams points, in degrees."""

    azimuth: float
    """Clockwise from north; on a nacelle, from the rotor's axis."""
    elevation: Annotated[float, Field(ge=-90, le=90)] = 0.0
    """Above the horizontal."""


class Lidar(Describable):
    """A Doppler lidar. Azimuth, elevation and range are fixed here or come with each sample."""

    kind: Literal["lidar"] = "lidar"
    mode: Literal["stare", "vad", "profile"]
    """Radial velocities along fixed beams or around a cone, or a profiler's own speeds at `heights`."""
    heights: tuple[Positive, ...] = ()
    """Metres above ground of a profile's levels."""
    azimuth: float | None = None
    """Degrees clockwise from north to where a fixed beam points."""
    elevation: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees above the horizontal."""
    range: Positive | None = None
    """Metres along the beam to the focus or gate."""
    range_along: Literal["beam", "axis"] = "beam"
    """For `inflow` and `preview`: whether ranges count along each beam, or along the rotor's axis."""
    beams: dict[Annotated[int, Field(ge=0)], Beam] = Field(default_factory=dict)
    """The angles of a staring lidar's beams, by the number in its samples' `beam`."""
    nacelle: bool = False
    """The lidar yaws with a turbine, and its azimuths count from the rotor's axis."""
    turbine: Name | None = None
    """The turbine on whose nacelle it stands. Its lateness is then 0 by default."""
    induction: bool = True
    """Whether `inflow` and `preview` allow for the rotor's slowing of the wind ahead of it."""
    height: Annotated[float, Field(ge=0)] | None = None
    """Metres from the ground to the lidar."""
    probe: Probe | None = None
    """How it averages along the beam. Without it there is no ε."""
    averaging_time: Duration | None = None
    """How long a sample averages. By default, all the time until the next sample of any beam."""
    wind_from: Name | None = None
    """The asset that gives the mean wind."""
    reference: Name | None = None
    """A sonic at the beam's focus, to check the lidar against."""
    min_cnr: float | None = None
    """Samples with a lower cnr, in dB, are dropped."""
    max_cnr: float | None = None
    """Samples with a higher cnr, in dB, are dropped, such as those from hard targets."""

    references: ClassVar[dict[str, tuple[str, ...]]] = {
        "wind_from": ("mast", "sonic", "turbine"),
        "reference": ("sonic",),
        "turbine": ("turbine",),
    }

    def _channels(self) -> tuple[Channel, ...]:
        if self.mode == "profile":
            return profile_channels(self.heights, bool(self.period))
        # The radial velocity of a scan swings with azimuth, so a jump is no sign of a spike.
        stares = self.mode == "stare"
        radial = known.RADIAL_VELOCITY if stares else replace(known.RADIAL_VELOCITY, spike=None)
        spread = (known.RADIAL_VELOCITY_STD,) if stares and self.period else ()
        width = (known.DOPPLER_WIDTH,) if stares and self.nacelle and not self.period else ()
        return (radial, *known.LIDAR, *(known.NACELLE_LIDAR if self.nacelle else ()), *spread, *width)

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
        if self.mode == "stare" and not (self.rate or (self.period and self.nacelle)):
            raise SettingError("a staring lidar needs rate: samples per second of each beam and range.")
        if self.mode == "profile" and not self.heights:
            raise SettingError("a profile needs heights. Add them, like heights: [40, 60, 80].")
        if self.mode == "profile" and not self.interval:
            raise SettingError("a profile needs rate, or period for statistics.")
        if self.mode != "profile" and self.heights:
            raise SettingError("heights go with mode: profile. Beams have a range instead.", "heights")
        if self.mode != "stare" and self.beams:
            raise SettingError("beams go with mode: stare. A scan's samples carry their own angles.", "beams")
        if self.averaging_time and self.rate and self.averaging_time * self.rate > 1.001:
            raise SettingError("longer than the time between two samples. Shorten it.", "averaging_time")
        if self.turbine and not self.nacelle:
            raise SettingError("turbine is for a lidar on a nacelle. Add nacelle: true.", "turbine")
        if self.mode != "stare" and self.reference:
            raise SettingError("only a staring lidar can be checked against a sonic. Remove it.", "reference")
        return self
