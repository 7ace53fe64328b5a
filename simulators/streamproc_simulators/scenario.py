"""Scenario files: a site, its wind, and what happens to both."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streamproc.core.errors import InputError, suggest
from streamproc.core.times import parse_instant
from streamproc.site.document import Document
from streamproc.site.fields import Duration, Fraction, Model, Name, Positive, PositiveDuration, SettingError
from streamproc_simulators.ambit.spectra import Turbulence
from streamproc_simulators.climate import PERIOD, Climate
from streamproc_simulators.disturbances import Jet, Rain, SlowCup, Vibration, Wave

BUNDLED = Path(__file__).parent / "scenarios"

Speed = Annotated[float, Field(ge=0, le=70)]
Noise = Annotated[float, Field(ge=0, le=10)]
Rate = Annotated[float, Field(ge=0.01, le=1000)]
Height = Annotated[float, Field(gt=0, le=2000)]
Intensity = Annotated[float, Field(gt=0, le=1)]


def _instant(value: object) -> float:
    seconds = parse_instant(value.isoformat() if isinstance(value, datetime) else str(value))
    if not 0 <= seconds < 1e11 or seconds % 1:
        raise ValueError("give a whole second from 1970 on, like 2026-01-01T00:00:00Z.")
    return seconds


class Wind(Model):
    """The mean wind at the start."""

    speed: Speed = 8.0
    """In m/s."""
    direction: float = 270.0
    """Where it comes from, in degrees clockwise from north."""
    height: Height = 80.0
    """Where speed and direction hold."""
    shear_exponent: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """Of the power law by which the speed grows with height."""
    veer: float = 0.0
    """Degrees clockwise per 100 m of height."""
    wave: Wave | None = None
    """Ramps, waves or fronts that repeat."""
    jet: Jet | None = None
    """A layer of faster wind."""


class ScenarioTurbulence(Turbulence):
    """The field and its strength: `epsilon`, or an `intensity` that keeps σ_u in step with the wind."""

    epsilon: Annotated[float, Field(gt=0, le=100)] = 0.01
    """The dissipation rate in m²/s³."""
    intensity: Intensity | None = None
    """σ_u over the mean speed, in place of epsilon."""

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if self.intensity and "epsilon" in self.model_fields_set:
            raise SettingError("give epsilon or intensity, not both.", "intensity")
        return self

    def shape(self) -> Turbulence:
        """The field alone."""
        given = self.model_fields_set & set(Turbulence.model_fields)
        return Turbulence(**{key: getattr(self, key) for key in given})


class VirtualAsset(Model):
    """What every virtual instrument has."""

    kind: str
    """turbine, mast, sonic, lidar or nacelle_lidar."""
    noise: Noise = 0.0
    """Standard deviation of white noise on the wind, in m/s."""
    dropouts: Fraction = 0.0
    """Share of samples without a value."""
    spikes: Fraction = 0.0
    """Share of samples with a spike of 5 to 15 m/s."""
    clock_offset: Annotated[float, Field(ge=-3600, le=3600)] = 0.0
    """Seconds by which its clock is ahead."""
    rain: Rain | None = None
    """Bursts of noise on the wind."""
    vibration: Vibration | None = None
    """A narrow peak in the spectrum of the wind."""


class VirtualSonic(VirtualAsset):
    """A sonic whose three paths stand at 60° to the horizontal."""

    kind: Literal["sonic"]
    rate: Rate = 20.0
    """Samples per second."""
    height: Height | None = None
    """Metres above ground. By default, the wind's height."""
    path_length: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Metres between two transducers. 0 measures at a point."""
    azimuth: float = 90.0
    """The bearing that the u axis points to."""
    tilt: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """Degrees by which the u axis points upward."""


class VirtualMast(VirtualAsset):
    """A cup and a vane at each height."""

    kind: Literal["mast"]
    rate: Rate = 1.0
    """Samples per second."""
    heights: Annotated[tuple[Height, ...], Field(min_length=1, max_length=50)]
    """Metres above ground."""
    slow_cups: tuple[SlowCup, ...] = ()
    """Cups in the tower's shadow, or with ice."""

    @model_validator(mode="after")
    def _slow_cups_exist(self) -> Self:
        for index, cup in enumerate(self.slow_cups):
            if cup.height not in self.heights:
                raise SettingError("the mast has no cup there. Give one of its heights.", "slow_cups", index)
        return self


class VirtualProbe(Model):
    """How a beam averages: as a Lorentzian of half-width ℓ/2, or as a Gaussian of standard deviation ℓ."""

    type: Literal["cw", "pulsed"]
    """cw has the Lorentzian, pulsed the Gaussian."""
    length: Annotated[float, Field(ge=0.1, le=1000)]
    """ℓ in metres."""
    gate_length: Positive | None = None
    """Metres of a pulsed lidar's flat range gate. The Gaussian pulse makes up the rest: ℓ² = σ² + L²/12."""

    @model_validator(mode="after")
    def _gate_fits(self) -> Self:
        if self.gate_length and (self.type == "cw" or self.gate_length > 3.4 * self.length):
            raise SettingError("needs a pulsed probe, and must be at most 3.4 times length.", "gate_length")
        return self

    @property
    def gate(self) -> float:
        """The flat gate's length over ℓ; 0 without one."""
        return (self.gate_length or 0.0) / self.length


class VirtualLidar(VirtualAsset):
    """A lidar that stares, or scans a cone."""

    kind: Literal["lidar"]
    mode: Literal["stare", "vad"]
    """A fixed beam, or a cone."""
    rate: Rate = 10.0
    """Samples per second at each range."""
    azimuth: float = 270.0
    """Degrees clockwise from north to where a fixed beam points."""
    elevation: Annotated[float, Field(ge=-90, le=90)] = 0.0
    """Degrees above the horizontal."""
    range: Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=200)]
    """Metres along the beam: one number, or a list of gates."""
    probe: VirtualProbe
    """How it averages along the beam."""
    wind_from: str | None = None
    """Copied into the site file."""
    reference: str | None = None
    """A sonic at the focus, which then sees the same eddies."""
    rays: Annotated[int, Field(ge=3, le=3600)] = 50
    """Rays in one turn of a cone."""
    dwell: Fraction = 1.0
    """The share of the time between samples over which a staring beam averages."""
    sampling: Literal["kernel", "grid"] = "kernel"
    """`grid` has a staring beam weight the three-dimensional field point by point, as a cone does."""

    @property
    def ranges(self) -> tuple[float, ...]:
        """The ranges of the lidar's gates, in m."""
        return self.range if isinstance(self.range, tuple) else (self.range,)


class VirtualBeam(Model):
    """Where a nacelle lidar's beam points, in degrees."""

    azimuth: Annotated[float, Field(ge=-45, le=45)]
    """Clockwise from the rotor's axis."""
    elevation: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """Above that axis."""


_FOUR_BEAMS = tuple(VirtualBeam(azimuth=a, elevation=e) for e in (12.5, -12.5) for a in (-15, 15))


class VirtualNacelleLidar(VirtualAsset):
    """A lidar that looks ahead through a rotor. It has its own turbulence, and sees no wakes."""

    kind: Literal["nacelle_lidar"]
    turbine: Name
    """One of the turbines; or a new name, for one that sends nothing."""
    type: str
    """The turbine's: a key of `turbine_types`."""
    rate: Rate = 1.0
    """Samples per second of each beam and range. The beams take turns."""
    beams: Annotated[tuple[VirtualBeam, ...], Field(min_length=2, max_length=50)] = Field(
        default_factory=lambda: _FOUR_BEAMS
    )
    """By default four, 15° to each side and 12.5° up and down."""
    range: Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=50)]
    """Metres along the beam: one number, or a list of gates."""
    probe: VirtualProbe = Field(default_factory=lambda: VirtualProbe(type="pulsed", length=13))
    """How it averages along the beam. By default it is pulsed, with a length of 13 m."""
    above_hub: Annotated[float, Field(ge=-20, le=20)] = 3.0
    """Metres from the hub up to the lidar."""
    yaw_misalignment: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """The mean wind's direction at the hub less the rotor's, in degrees clockwise."""
    tilt: Annotated[float, Field(ge=-20, le=20)] = 0.0
    """Degrees by which its front is up."""
    roll: Annotated[float, Field(ge=-20, le=20)] = 0.0
    """Degrees by which its right side is down."""
    blocked: Fraction = 0.25
    """Share of samples that meet a blade."""
    induction: bool = True
    """Whether the rotor slows the wind ahead of it."""
    evolution: Annotated[float, Field(ge=0, le=10)] = 1.0
    """How fast eddies change on their way: at 1 they last their turnover time, and at 0 they are frozen."""

    @property
    def ranges(self) -> tuple[float, ...]:
        """The ranges of the lidar's gates, in m."""
        return tuple(sorted(set(self.range))) if isinstance(self.range, tuple) else (self.range,)


class VirtualTurbine(VirtualAsset):
    """A turbine with 1 Hz SCADA, or with 10-minute statistics in a scenario that has a `climate`."""

    kind: Literal["turbine"]
    type: str
    """A key of `turbine_types`."""
    x: float
    """Metres east."""
    y: float
    """Metres north."""
    north_offset: float | None = None
    """Degrees that its directions read too high. By default, drawn with the scenario's `north_error`."""


class VirtualTurbineType(Model):
    """A pitch-regulated turbine."""

    rotor_diameter: Annotated[float, Field(ge=5, le=400)] = 90.0
    """In metres."""
    hub_height: Height = 80.0
    """Metres above ground."""
    rated_power: Annotated[float, Field(gt=0, le=25_000)] = 2000.0
    """In kW."""


class Event(Model):
    """Changes that begin `at` a time, take `over` to complete, and are undone at `until`."""

    at: Duration
    """Time since the scenario's start."""
    over: Duration = 0.0
    """How long the change takes. By default it is a step."""
    until: Duration | None = None
    """Time since the scenario's start at which it is undone. By default it stays."""
    asset: str | None = None
    """Whose change it is. None for the weather, which is the whole site's."""
    wind_speed: Speed | None = None
    """The new mean speed in m/s. 0 is a calm."""
    wind_direction: float | None = None
    """The new direction, to which the wind turns the short way."""
    epsilon: Annotated[float, Field(gt=0, le=100)] | None = None
    """The new dissipation rate in m²/s³."""
    intensity: Intensity | None = None
    """The new turbulence intensity."""
    power_limit: Annotated[float, Field(ge=0)] | None = None
    """Curtails a turbine to so many kW."""
    power_loss: Fraction | None = None
    """The share of its power that a turbine falls short by."""
    stop: Literal[True] | None = None
    """Stops a turbine."""
    north_offset: float | None = None
    """Degrees that a turbine's directions then read too high."""
    anemometer_gain: Annotated[float, Field(gt=0, le=2)] | None = None
    """The factor by which a turbine's anemometer then reads wrong. It needs a `climate`."""
    probe_length: Positive | None = None
    """A lidar's true probe length in metres, as when it loses focus."""
    stuck: str | None = None
    """A channel that repeats its last value."""
    iced: str | None = None
    """A speed channel that slows to 40 %."""
    gap: Literal[True] | None = None
    """The asset's samples are lost."""
    backlog: Literal[True] | None = None
    """The asset's samples are held, and sent at `until`."""
    clock_jump: float | None = None
    """Seconds added to the asset's timestamps."""

    @property
    def changes(self) -> dict[str, Any]:
        """What it sets."""
        return self.model_dump(exclude={"at", "over", "until", "asset"}, exclude_none=True)


WEATHER = ("wind_speed", "wind_direction", "epsilon", "intensity")
_ONLY_FOR = dict.fromkeys(("power_limit", "power_loss", "stop", "north_offset"), "turbine") | {
    "probe_length": "lidar"
}


class Faults(Model):
    """What the network does to every asset's messages, each of which holds one second."""

    duplicates: Fraction = 0.0
    """Share of messages that are sent twice."""
    reorder: Annotated[Duration, Field(le=3600)] = 0.0
    """The longest random delay."""
    garbage: Fraction = 0.0
    """Malformed messages, as a share of the good ones."""


class Truth(Model):
    """The windows for which true values are given."""

    window: Annotated[PositiveDuration, Field(multiple_of=1, le=86_400)] = 600.0
    """Length of a window."""
    every: Annotated[PositiveDuration, Field(multiple_of=1)] = 10.0
    """Time between windows."""


AnyVirtual = Annotated[
    VirtualSonic | VirtualMast | VirtualLidar | VirtualNacelleLidar | VirtualTurbine,
    Field(discriminator="kind"),
]


class Scenario(Model):
    """A synthetic site."""

    site: Name = "virtual"
    """The site's name."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same samples."""
    start: Annotated[float, BeforeValidator(_instant)] = 1_767_225_600.0
    """The time of the first sample, in ISO 8601 or epoch seconds."""
    duration: PositiveDuration = 3600.0
    """How much time is simulated."""
    wind: Wind = Field(default_factory=Wind)
    """The mean wind at the start."""
    turbulence: ScenarioTurbulence = Field(default_factory=ScenarioTurbulence)
    """The turbulence, which all assets have alike."""
    climate: Climate | None = None
    """Seasons and weather, about the mean `wind`. Turbines then give 10-minute statistics."""
    turbine_types: dict[Name, VirtualTurbineType] = Field(default_factory=dict)
    """Makes of turbine, by name."""
    north_error: Annotated[float, Field(ge=0, le=180)] = 0.0
    """Standard deviation in degrees of the turbines' north offsets."""
    assets: Annotated[dict[Name, AnyVirtual], Field(min_length=1)]
    """Virtual turbines and instruments, by name."""
    timeline: tuple[Event, ...] = ()
    """What changes, and when."""
    faults: Faults = Field(default_factory=Faults)
    """What the network does to messages."""
    truth: Truth = Field(default_factory=Truth)
    """The windows for which true values are given."""
    plugins: dict[str, dict[str, Any] | None] | None = None
    """Copied into the site file."""

    @model_validator(mode="after")
    def _check_assets(self) -> Self:
        paired: set[str] = set()
        names = set(self.assets)
        places: dict[tuple[float, float], str] = {}
        for name, asset in self.assets.items():
            if (
                isinstance(asset, VirtualTurbine | VirtualNacelleLidar)
                and asset.type not in self.turbine_types
            ):
                mend = suggest(asset.type, self.turbine_types)
                raise SettingError(f'no turbine type "{asset.type}". {mend}', "assets", name, "type")
            if isinstance(asset, VirtualNacelleLidar):
                host = self.assets.get(asset.turbine)
                if asset.turbine in names and not (
                    isinstance(host, VirtualTurbine) and host.type == asset.type
                ):
                    message = "this name is taken. Name a turbine of this type, or give a new name."
                    raise SettingError(message, "assets", name, "turbine")
                names.add(asset.turbine)
            if isinstance(asset, VirtualTurbine):
                if (asset.x, asset.y) in places:
                    raise SettingError(f"{places[asset.x, asset.y]} stands here. Move one.", "assets", name)
                places[asset.x, asset.y] = name
            if isinstance(asset, VirtualLidar) and asset.reference:
                sonics = [n for n, other in self.assets.items() if other.kind == "sonic" and n not in paired]
                if asset.reference not in sonics:
                    message = (
                        f'no sonic "{asset.reference}" without a lidar. {suggest(asset.reference, sonics)}'
                    )
                    raise SettingError(message, "assets", name, "reference")
                if (asset.mode, asset.sampling, len(asset.ranges)) != ("stare", "kernel", 1):
                    message = "needs mode: stare, one range and the default sampling."
                    raise SettingError(message, "assets", name, "reference")
                paired.add(asset.reference)
        return self

    @model_validator(mode="after")
    def _check_climate(self) -> Self:
        for index, event in enumerate(self.timeline):
            if event.anemometer_gain and not self.climate:
                raise SettingError("needs a climate. Add climate: {}.", "timeline", index, "anemometer_gain")
            if self.climate and event.asset is None and event.changes:
                raise SettingError("the climate makes the weather. Remove one of them.", "timeline", index)
        if not self.climate:
            return self
        for name, asset in self.assets.items():
            if asset.kind != "turbine" or asset.rain or asset.vibration:
                raise SettingError("a climate is for turbines, without rain or vibration.", "assets", name)
        if self.wind.wave:
            raise SettingError("the climate makes the weather. Remove one of them.", "wind", "wave")
        if any(getattr(self.truth, key) != PERIOD for key in self.truth.model_fields_set):
            raise SettingError("with a climate, the truth is that of each record. Remove this.", "truth")
        if self.start % PERIOD or self.duration <= PERIOD:
            message = "needs a start at a whole 10 minutes, and a duration of more than that."
            raise SettingError(message, "climate")
        return self

    @model_validator(mode="after")
    def _check_timeline(self) -> Self:
        unused = "epsilon" if self.turbulence.intensity else "intensity"
        for index, event in enumerate(self.timeline):
            if not event.changes:
                raise SettingError("changes nothing. Add, for example, wind_speed: 12.", "timeline", index)
            if event.until is not None and event.until < event.at + max(event.over, 1e-3):
                raise SettingError("comes before the change is complete.", "timeline", index, "until")
            if event.backlog and event.until is None:
                raise SettingError("needs until, the time at which it is sent.", "timeline", index, "backlog")
            if event.asset is not None and event.asset not in self.assets:
                message = f'no asset "{event.asset}". {suggest(event.asset, self.assets)}'
                raise SettingError(message, "timeline", index, "asset")
            for key in event.changes:
                if key == unused:
                    raise SettingError(f"turbulence is not set by {key} here.", "timeline", index, key)
                if (key in WEATHER) != (event.asset is None):
                    mend = "holds for the whole site: remove asset." if event.asset else "needs an asset."
                    raise SettingError(mend, "timeline", index, key)
                if event.asset and (kind := _ONLY_FOR.get(key)) and self.assets[event.asset].kind != kind:
                    raise SettingError(f"{event.asset} is no {kind}.", "timeline", index, key)
        return self


def bundled_names() -> list[str]:
    """The scenarios that come with the package."""
    return sorted(path.stem for path in BUNDLED.glob("*.yaml"))


def open_scenario(name: str | Path) -> Document:
    """A bundled scenario by its name, or a scenario file."""
    if name in bundled_names():
        return Document(BUNDLED / f"{name}.yaml")
    if not Path(name).is_file():
        raise InputError(f'no scenario or file "{name}". {suggest(str(name), bundled_names())}')
    return Document(Path(name))
