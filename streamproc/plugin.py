"""The plugin API. Everything that a plugin needs can be imported from here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pydantic import model_validator

from streamproc.charts import Chart, Trace, by_labels, time_series
from streamproc.results import Quality, Result
from streamproc.samples import Floats, Ints
from streamproc.site import Asset, Lidar, Mast, Site, Sonic, Turbine
from streamproc.site.fields import Duration, Fraction, Model, Positive, PositiveDuration, SettingError
from streamproc.window import NO_LABELS, FarmWindow, Standing, Window, Windows

__all__ = [
    "Asset",
    "BasePlugin",
    "Chart",
    "Duration",
    "FarmPlugin",
    "FarmWindow",
    "Flag",
    "Floats",
    "Fraction",
    "Ints",
    "Lidar",
    "Mast",
    "Output",
    "Plugin",
    "Positive",
    "PositiveDuration",
    "Reading",
    "Readings",
    "Result",
    "SettingError",
    "Site",
    "Sonic",
    "Standing",
    "Trace",
    "Turbine",
    "Window",
    "WindowSettings",
    "Windows",
    "by_labels",
    "time_series",
]


@dataclass(frozen=True, slots=True)
class Output:
    """A value that a plugin gives: a number, an array of numbers, or text.

    With `interval`, it comes with `<name>_low` and `<name>_high`, which bound a 90 % interval.
    `kinds` limits it to some of the plugin's kinds of asset, or to "farm". An array with `buckets`, the
    upper edges, holds counts for each bucket and then for all above; it becomes a Prometheus histogram.
    """

    name: str
    unit: str
    help: str
    interval: bool = False
    array: bool = False
    text: bool = False
    kinds: tuple[str, ...] = ()
    buckets: tuple[float, ...] = ()

    def expand(self) -> tuple["Output", ...]:
        """This output and its bounds."""
        bounds = (("low", "Lower"), ("high", "Upper")) if self.interval else ()
        return self, *(
            Output(f"{self.name}_{end}", self.unit, f"{word} 90 % bound of {self.name}", kinds=self.kinds)
            for end, word in bounds
        )


@dataclass(frozen=True, slots=True)
class Flag:
    """A remark on a result, and the best quality that a result can have with it."""

    name: str
    quality: Quality
    help: str


COVERAGE = Output("coverage", "1", "Share of the window's samples that arrived and passed screening")

ENGINE_FLAGS = (
    Flag("low_coverage", "bad", "Fewer valid samples than min_coverage; the values are null"),
    Flag("incomplete", "suspect", "An asset went silent; the result is replaced if its backlog arrives"),
    Flag("out_of_range", "good", "Samples outside their limits were dropped"),
    Flag("spikes", "good", "Spikes were dropped"),
    Flag("diagnostic", "good", "Samples that the instrument marked as faulty were dropped"),
    Flag("stuck", "suspect", "A value repeated for too long, and was dropped from then on"),
    Flag("screened", "suspect", "Screening dropped more than 5 % of the window"),
    Flag("wrong_rate", "suspect", "More samples arrived than the asset's rate allows"),
)


class WindowSettings(Model):
    """The settings of every plugin. Subclass it to add more, or to change a default."""

    window: PositiveDuration = 600.0
    """Length of a window."""
    every: PositiveDuration = 10.0
    """Time between results. By default it is no longer than the window."""
    min_coverage: Fraction = 0.8
    """Share of valid samples under which a result is bad. The site's own is the default."""
    assets: tuple[str, ...] | None = None
    """The assets to run on. By default, all that fit."""

    @model_validator(mode="after")
    def _no_sample_is_skipped(self) -> Self:
        if self.every > self.window and "every" in self.model_fields_set:
            raise SettingError("longer than the window, which would skip samples. Shorten it.", "every")
        return self


class Reading:
    """A plugin's values for one window, as keyword arguments. What is left out, or NaN, is null.

    `flags` are names from the plugin's `flags`; the worst of them sets the quality. `labels` tell apart
    the readings of one window. `standing` is `window.standing(...)` of the channels that the reading
    rests on; by default, of the plugin's `required` ones. A farm-wide plugin names the `asset` that a
    reading is about, or none for the farm.
    """

    __slots__ = ("asset", "flags", "labels", "standing", "values")

    def __init__(
        self,
        *,
        flags: Iterable[str] = (),
        labels: Mapping[str, str] = NO_LABELS,
        standing: Standing | None = None,
        asset: str | None = None,
        **values: Any,
    ) -> None:
        self.flags, self.labels, self.standing, self.asset = flags, labels, standing, asset
        self.values = values


Readings = Reading | Iterable[Reading] | None


class BasePlugin:
    """What `Plugin` and `FarmPlugin` share.

    An instance is small, synchronous and deterministic. It may remember earlier windows in its
    attributes, which `copy.deepcopy` must be able to copy: provisional results come from a copy.
    """

    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[Output, ...]]
    flags: ClassVar[tuple[Flag, ...]] = ()
    inputs: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The channels that it needs, by kind of asset. By default, those that hold the wind."""

    Settings: ClassVar[Any] = WindowSettings
    settings: WindowSettings
    site: Site

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        """Whether the plugin can run on this asset."""
        return asset.kind in cls.kinds

    @classmethod
    def all_outputs(cls) -> tuple[Output, ...]:
        """The declared outputs with their bounds, and the coverage that every result has."""
        return *(part for output in cls.outputs for part in output.expand()), COVERAGE

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        """Plots of one asset's results, which come in time order. By default, the first output over time."""
        first = cls.outputs[0]
        return [] if first.array or first.text else [time_series(results, first.name, first.help, first.unit)]

    def live_charts(self, results: Sequence[Result]) -> Iterable[Chart]:
        """Plots of one asset's latest results, for the live page. Another thread calls it: change nothing."""
        return self.charts(results)

    def summarize(self, pane: Window) -> Floats | None:
        """Reduce one pane of one series to a flat array of fixed length, found later in `summaries`.

        Override it to make a hop cost only what its new samples cost. It must not change the plugin.
        """
        return None

    def save(self) -> dict[str, Any] | None:
        """All that it remembers of earlier windows, as plain JSON data with a `version` key; None if nothing.

        The service calls this twice a minute. After a restart it calls `restore` and goes on with the
        next window, so results stay the same only if nothing is left out. JSON has no NaN: use None.
        """
        return None

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `save` gave, in this or an earlier version."""


class Plugin(BasePlugin):
    """A computation on each window of one asset.

    A constructor that finds a wrong setting raises `SettingError(message, *keys)`, with the keys that
    lead to it in the site file.
    """

    follows: ClassVar[str | None] = None
    """A farm-wide plugin whose result for this asset it wants, in `window.followed`.

    Where that plugin runs on the asset, each window waits for it.
    """

    in_bulk = False
    """Whether it defines `summarize_many` and `process_many` in place of `summarize` and `process`.

    A replay then costs one call for many hops. Neither may change the plugin, and a window's readings must
    not depend on which others come with it. It is for assets with one series.
    """

    slow: ClassVar[bool] = False
    """Whether a window takes milliseconds, as in a fit.

    The service then publishes the other plugins' results first, and runs its instances on several threads,
    unless it defines `save`. They must share nothing that changes.
    """

    def __init__(self, settings: Any, asset: Asset, site: Site) -> None:
        self.settings, self.asset, self.site = settings, asset, site

    def required(self) -> tuple[str, ...]:
        """Channels without which `process` is not called, and the result is bad.

        Return none to judge each reading by its own `standing`, as for heights or ranges.
        """
        return self.inputs.get(self.asset.kind, self.asset.main_channels)

    def partners(self) -> tuple[str, ...]:
        """Other assets whose windows it needs, in `window.others`."""
        return ()

    def process(self, window: Window) -> Readings:
        """The reading, or the labelled readings, of one window."""
        (readings,) = self.process_many(Windows.of(window))
        return readings

    def summarize(self, pane: Window) -> Floats | None:
        return self.summarize_many(Windows.of(pane))[0] if self.in_bulk else None

    def summarize_many(self, panes: Windows) -> Floats:
        """With `in_bulk`: a line for each pane."""
        raise NotImplementedError

    def process_many(self, windows: Windows) -> Iterable[Readings]:
        """With `in_bulk`: what `process` would give for each window, those under `min_coverage` too."""
        raise NotImplementedError(f"{type(self).__name__} must define process")


class FarmPlugin(BasePlugin):
    """A computation on the same window of many assets."""

    def __init__(self, settings: Any, assets: Sequence[Asset], site: Site) -> None:
        self.settings, self.assets, self.site = settings, tuple(assets), site

    @classmethod
    def farm_charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        """Plots of the results of the farm and of all its assets together, such as a map."""
        return []

    def process(self, window: FarmWindow) -> Readings:
        """The readings of the farm and of its assets. Each gives its own `standing`, or counts as whole."""
        raise NotImplementedError
