"""The site file as a whole."""

from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from streamproc.errors import suggest
from streamproc.results import FARM
from streamproc.site.assets import Asset, Mast, Screening, Sonic, Turbine
from streamproc.site.fields import (
    Duration,
    Fraction,
    Model,
    Name,
    Positive,
    PositiveDuration,
    RelativePath,
    SettingError,
)
from streamproc.site.lidar import Lidar

AnyAsset = Annotated[Turbine | Mast | Sonic | Lidar, Field(discriminator="kind")]


def split_address(address: str) -> tuple[str, int]:
    """Host and port of `host:port`. Without a host it is loopback."""
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'"{address}" is not an address. Write it like 127.0.0.1:9470.')
    return host.strip("[]") or "127.0.0.1", int(port)


def _address(address: str) -> str:
    split_address(address)
    return address


def _broker_url(url: str) -> str:
    # The message must not repeat the URL, which may hold a password.
    mend = "Write it like mqtt://127.0.0.1:1883."
    try:
        parts = urlsplit(url)
        valid = parts.scheme == "mqtt" and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(f"this is not a broker's URL. {mend}")
    return url


Address = Annotated[str, AfterValidator(_address)]


class Mqtt(Model):
    """The broker."""

    url: Annotated[str, AfterValidator(_broker_url)] | None = Field(default=None, repr=False)
    """Left out, the service starts a broker of its own."""
    listen: Address = "127.0.0.1:1883"
    """Where that embedded broker listens."""
    client_id: str | None = None
    """Names the session that the broker keeps while the service is away."""


class Http(Model):
    """The server for metrics and health."""

    listen: Address = "127.0.0.1:9470"


class TurbineType(Model):
    """What turbines of one make share."""

    rotor_diameter: Positive
    hub_height: Positive | None = None
    curve: RelativePath | None = None
    curve_ti: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """The turbulence intensity at which the curve holds."""
    turbulence_factor: Annotated[float, Field(gt=0, le=1.5)] | None = None


class Site(Model):
    """A wind farm or measurement site, and what to compute for it."""

    site: Name
    mqtt: Mqtt = Field(default_factory=Mqtt)
    http: Http = Field(default_factory=Http)
    state_dir: RelativePath = Field(default="state", validate_default=True)
    lateness: Duration = 5.0
    """How far out of order samples may arrive."""
    idle_timeout: PositiveDuration = 60.0
    """How long the service waits for a silent asset."""
    backlog: PositiveDuration = 3600.0
    """How far one asset may trail others before plugins that join them go on without it for good."""
    min_coverage: Fraction = 0.8
    screening: Screening = Field(default_factory=Screening)
    turbine_types: dict[str, TurbineType] = Field(default_factory=dict)
    assets: Annotated[dict[Name, AnyAsset], Field(min_length=1)]
    plugins: dict[str, dict[str, Any] | None] | None = None
    """Settings by plugin. Left out, every installed plugin runs where it fits."""

    def topic(self, asset: Asset) -> str:
        """Where the asset's samples arrive."""
        return asset.topic or f"wind/{self.site}/{asset.name}/data"

    def screening_of(self, asset: Asset) -> Screening:
        """The site's screening with the asset's own settings laid over it."""
        own = asset.screening.model_dump(exclude_unset=True)
        return self.screening.model_copy(
            update=own | {"limits": self.screening.limits | asset.screening.limits}
        )

    def lateness_of(self, asset: Asset) -> float:
        """The asset's lateness. For statistics it counts in whole periods, so that no record waits idly."""
        lateness = self.lateness if asset.lateness is None else asset.lateness
        return lateness // asset.period * asset.period if asset.period else lateness

    def idle_timeout_of(self, asset: Asset) -> float:
        """Seconds without a message after which the asset is silent."""
        return (asset.idle_timeout or self.idle_timeout) + (asset.interval or 0.0)

    @model_validator(mode="before")
    @classmethod
    def _name_assets(cls, raw: Any) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("assets"), dict):
            return raw
        assets = {
            name: asset | {"name": str(name)} if isinstance(asset, dict) else asset
            for name, asset in raw["assets"].items()
        }
        return raw | {"assets": assets}

    @model_validator(mode="after")
    def _check_assets(self) -> Self:
        topics: dict[str, str] = {}
        for name, asset in self.assets.items():
            if name == FARM:
                raise SettingError(
                    f'"{FARM}" names the results of the whole farm. Rename it.', "assets", name
                )
            if (other := topics.setdefault(self.topic(asset), name)) != name:
                raise SettingError(f"{other} has this topic too. Give each its own.", "assets", name, "topic")
            if isinstance(asset, Turbine) and asset.type and asset.type not in self.turbine_types:
                message = f'no turbine type "{asset.type}". {suggest(asset.type, self.turbine_types)}'
                raise SettingError(message, "assets", name, "type")
            for key, kinds in asset.references.items():
                if (target := getattr(asset, key)) is not None:
                    self._check_reference(target, kinds, "assets", name, key)
        channels = {channel.name for asset in self.assets.values() for channel in asset.channels}
        for name, (low, high) in self.screening.limits.items():
            if name not in channels:
                message = f'no asset has a channel "{name}". {suggest(name, sorted(channels))}'
                raise SettingError(message, "screening", "limits", name)
            if low >= high:
                raise SettingError("write the lower limit first.", "screening", "limits", name)
        return self

    def _check_reference(self, target: str, kinds: tuple[str, ...], *location: str) -> None:
        if target not in self.assets:
            fitting = [name for name, asset in self.assets.items() if asset.kind in kinds]
            raise SettingError(f'no asset "{target}". {suggest(target, fitting)}', *location)
        if (kind := self.assets[target].kind) not in kinds:
            raise SettingError(f"{target} is a {kind}. Name a {' or a '.join(kinds)}.", *location)
