"""The site file as a whole."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from streamproc.core.errors import InputError, suggest
from streamproc.core.results import FARM
from streamproc.site.assets import Asset, Mast, Screening, Sonic, Turbine
from streamproc.site.calendar import Calendar
from streamproc.site.channels import power_limits, status_code
from streamproc.site.fields import (
    Altitude,
    Duration,
    Encoding,
    Fraction,
    Model,
    Name,
    PositiveDuration,
    RelativePath,
    SettingError,
    StatusCategories,
    Zone,
    raise_all,
)
from streamproc.site.geography import to_plane
from streamproc.site.layout import Layout, apply_layout
from streamproc.site.lidar import Lidar
from streamproc.site.opcua import OpcUaServer, check_nodes
from streamproc.site.prices import Price, Prices, read_prices
from streamproc.site.service import History, Http, Mqtt, Receiver, Retention, SparkplugHost
from streamproc.site.turbine_types import TurbineType as TurbineType

AnyAsset = Annotated[Turbine | Mast | Sonic | Lidar, Field(discriminator="kind")]


class Site(Model):
    """A wind farm or measurement site, and what to compute for it."""

    site: Name
    """The site's name in topics, results and metrics."""
    mqtt: Mqtt = Field(default_factory=Mqtt)
    """The broker. Left out, an embedded one on loopback."""
    sparkplug: SparkplugHost = Field(default_factory=SparkplugHost)
    """What is done when Sparkplug messages have been lost."""
    opcua: OpcUaServer | tuple[OpcUaServer, ...] = ()
    """The server, or a list of servers, that `bridge opcua` reads."""
    http: Http = Field(default_factory=Http)
    """Where metrics, health and the live page are served."""
    state_dir: RelativePath = Field(default="state", validate_default=True)
    """Where the journal, the outbox and learned state are kept."""
    retention: Retention = Field(default_factory=Retention)
    """How much of the journal is kept."""
    history: History = Field(default_factory=History)
    """How long results and events are kept."""
    lateness: Duration = 5.0
    """How far out of order samples may arrive."""
    idle_timeout: PositiveDuration = 60.0
    """How long the service waits for a silent asset."""
    backlog: PositiveDuration = 3600.0
    """How far one asset may trail others before plugins that join them go on without it for good."""
    plugin_timeout: PositiveDuration = 120.0
    """How long one call of a plugin may take before it counts as hanging."""
    min_coverage: Fraction = 0.8
    """The default of every plugin's min_coverage."""
    screening: Screening = Field(default_factory=Screening)
    """Which samples are dropped, unless an asset's own screening says otherwise."""
    display_timezone: Zone = "UTC"
    """That of the days and months of ledger, page and report. Assets' own times have their `timezone`."""
    price: Price | None = None
    """What a MWh earns: one number, one from each time on, or a CSV file of times and prices."""
    currency: Annotated[str, Field(max_length=10)] = ""
    """That of `price`, like EUR."""
    status_categories: StatusCategories = Field(default_factory=dict)
    """The category of IEC 61400-26-1 for a code or message of a status log, or a value of `status`."""
    notify: tuple[Receiver, ...] = ()
    """Who is told of events."""
    altitude: Altitude | None = None
    """Metres of the ground above the sea. It gives the air's pressure where there is no barometer."""
    turbine_types: dict[str, TurbineType] = Field(default_factory=dict)
    """Makes of turbine, by a name of your choice."""
    layout: Layout | None = None
    """A CSV or windIO file that places turbines, and adds those that `assets` lacks."""
    assets: Annotated[dict[Name, AnyAsset], Field(min_length=1)]
    """Turbines and instruments, by the name that topics and results use."""
    encoding: Encoding | None = None
    """The code page of files that are not Unicode, like cp1250. By default their spelling tells it."""
    skip_files: tuple[str, ...] = ()
    """Names of files that a replay passes over, like meter_*.csv, also inside an archive."""
    plugin_files: tuple[RelativePath, ...] = ()
    """Python files whose plugins count as installed. They are run with the service's rights."""
    plugins: dict[str, dict[str, Any] | None] | None = None
    """Settings by plugin. Left out, every installed plugin runs where it fits."""

    _folder: Path = PrivateAttr(default_factory=Path)

    def model_post_init(self, context: Any, /) -> None:
        self._folder = (context or {}).get("folder", self._folder)

    @property
    def folder(self) -> Path:
        """What its paths are relative to."""
        return self._folder

    @property
    def opcua_servers(self) -> tuple[OpcUaServer, ...]:
        """`opcua`, whether it is one or a list."""
        return (self.opcua,) if isinstance(self.opcua, OpcUaServer) else self.opcua

    def topic(self, asset: Asset) -> str:
        """Where the asset's samples arrive."""
        return asset.topic or f"wind/{self.site}/{asset.name}/data"

    @cached_property
    def positions(self) -> dict[str, tuple[float, float]]:
        """Metres east and north of the assets that have a place. Latitudes count from the site's middle."""
        assets = self.assets.items()
        on_globe = {
            n: (a.latitude, a.longitude)
            for n, a in assets
            if a.latitude is not None and a.longitude is not None
        }
        on_plane = {n: (a.x, a.y) for n, a in assets if a.x is not None and a.y is not None}
        return on_plane if len(on_plane) >= len(on_globe) else to_plane(on_globe)

    @property
    def files(self) -> list[Path]:
        """The curves, layout, prices, descriptions of masts and plugins that the site file names."""
        curves = [make.curve for make in self.turbine_types.values() if make.curve]
        curves += [self.price] if isinstance(self.price, Path) else []
        described = filter(None, (getattr(asset, "iea43", None) for asset in self.assets.values()))
        return [*curves, *described, *([self.layout.file] if self.layout else []), *self.plugin_files]

    @property
    def calendar(self) -> Calendar:
        """The site's days and months, in its `display_timezone`."""
        return Calendar(self.display_timezone)

    def prices(self) -> Prices | None:
        """`price` over time. A file is read at each call, since it grows."""
        return None if self.price is None else read_prices(self.price, self.calendar)

    def categories_of(self, asset: Asset) -> dict[object, str]:
        """A turbine's `status_categories`, by the number that stands for each code or message."""
        given = self.status_categories | getattr(asset, "status_categories", {})
        return {status_code(code): category for code, category in given.items()}

    def screening_of(self, asset: Asset) -> Screening:
        """The site's screening with the asset's own settings laid over it, and power's limits by its type."""
        own = asset.screening.model_dump(exclude_unset=True)
        limits = {"power": power_limits(rated)} if (rated := self.rated_power_of(asset)) else {}
        return self.screening.model_copy(
            update=own | {"limits": limits | self.screening.limits | asset.screening.limits}
        )

    def rated_power_of(self, asset: Asset) -> float | None:
        """In kW, by a turbine's type or its curve; None if the site file does not tell."""
        if not isinstance(asset, Turbine) or asset.type is None:
            return None
        make = self.turbine_types[asset.type]
        if make.rated_power or not make.curve:
            return make.rated_power
        from streamproc.site.curves.formats import listed_rating  # its package loads Numba

        return listed_rating(make.curve, make, asset.type)

    def altitude_of(self, asset: Asset) -> float | None:
        """Metres above the sea of the ground under an asset; None if the site file does not say."""
        return self.altitude if asset.altitude is None else asset.altitude

    def lateness_of(self, asset: Asset) -> float:
        """The asset's lateness. For statistics it counts in whole periods, so that no record waits idly."""
        usual = 0.0 if isinstance(asset, Lidar) and asset.turbine else self.lateness
        lateness = usual if asset.lateness is None else asset.lateness
        return lateness // asset.period * asset.period if asset.period else lateness

    def idle_timeout_of(self, asset: Asset) -> float:
        """Seconds without a message after which the asset is silent."""
        return (asset.idle_timeout or self.idle_timeout) + (asset.interval or 0.0)

    @model_validator(mode="before")
    @classmethod
    def _name_assets(cls, raw: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, dict) and raw.get("layout") is not None:
            raw = apply_layout(raw, (info.context or {}).get("folder", Path()))
        if not isinstance(raw, dict) or not isinstance(raw.get("assets"), dict):
            return raw
        assets = {
            name: asset | {"name": str(name)} if isinstance(asset, dict) else asset
            for name, asset in raw["assets"].items()
        }
        return raw | {"assets": assets}

    @model_validator(mode="after")
    def _check_assets(self) -> Self:
        raise_all(list(self._faults()))
        return self

    def _faults(self) -> Iterator[SettingError]:
        topics: dict[str, str] = {}
        for name, asset in self.assets.items():
            if name == FARM:
                yield SettingError(
                    f'"{FARM}" names the results of the whole farm. Rename it.', "assets", name
                )
            other = topics.setdefault(self.topic(asset), name)
            by_tags = asset.match and self.assets[other].match and asset.match != self.assets[other].match
            if other != name and not by_tags and asset.payload != "sparkplug":
                message = f"{other} has this topic too. Give each its own, or tell them apart with match."
                yield SettingError(message, "assets", name, "topic")
            if isinstance(asset, Turbine) and asset.type and asset.type not in self.turbine_types:
                message = f'no turbine type "{asset.type}". {suggest(asset.type, self.turbine_types)}'
                yield SettingError(message, "assets", name, "type")
            for key, kinds in asset.references.items():
                if (target := getattr(asset, key)) is not None:
                    yield from self._reference_faults(target, kinds, "assets", name, key)
        try:
            check_nodes(self.opcua_servers, self.assets)
        except SettingError as fault:
            yield fault
        try:
            self.prices()
        except (ValueError, InputError) as fault:
            yield SettingError(str(fault), "price")
        placed = {name for name, a in self.assets.items() if a.x is not None or a.latitude is not None}
        if others := sorted(placed - set(self.positions)):
            yield SettingError(
                "the others are placed another way. Use x and y for all, or latitude and longitude.",
                "assets",
                others[0],
            )
        channels = {channel.name for asset in self.assets.values() for channel in asset.channels}
        for name in self.screening.limits:
            if name not in channels:
                message = f'no asset has a channel "{name}". {suggest(name, sorted(channels))}'
                yield SettingError(message, "screening", "limits", name)

    def _reference_faults(
        self, target: str, kinds: tuple[str, ...], *location: str
    ) -> Iterator[SettingError]:
        if target not in self.assets:
            fitting = [name for name, asset in self.assets.items() if asset.kind in kinds]
            yield SettingError(f'no asset "{target}". {suggest(target, fitting)}', *location)
        elif (kind := self.assets[target].kind) not in kinds:
            yield SettingError(f"{target} is a {kind}. Name a {' or a '.join(kinds)}.", *location)
