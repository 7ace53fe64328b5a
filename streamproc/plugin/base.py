"""The classes that plugins are derived from."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

from streamproc.core.results import Result
from streamproc.core.samples import Floats
from streamproc.plugin.charts import Chart, time_series
from streamproc.plugin.declarations import (
    COVERAGE,
    Flag,
    Output,
    Readings,
    WindowSettings,
)
from streamproc.plugin.events import EventKind
from streamproc.plugin.window import FarmWindow, Window, Windows
from streamproc.site import Asset, Site


class BasePlugin:
    """What `Plugin` and `FarmPlugin` share.

    An instance is small, synchronous and deterministic. It may remember earlier windows in its
    attributes, which `copy.deepcopy` must be able to copy: provisional results come from a copy.
    """

    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[Output, ...]]
    flags: ClassVar[tuple[Flag, ...]] = ()
    events: ClassVar[tuple[EventKind, ...]] = ()
    """The states of its results that become events."""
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
        """All that it remembers of earlier windows, with a `version` key; None if nothing.

        It may hold dictionaries, lists, text, numbers and numpy arrays. An array comes back exactly as it
        was; a NaN outside one comes back as None. The service calls this twice a minute. After a restart it
        calls `restore` and goes on with the next window, so results stay the same only if all is saved.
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

    in_bulk: bool = False
    """For the engine: whether this is a `BulkPlugin`."""

    slow: ClassVar[bool] = False
    """Whether a window takes milliseconds, as in a fit.

    The service then publishes the other plugins' results first, and runs its instances on several threads,
    unless it defines `save`. They must share nothing that changes.
    """

    urgent: ClassVar[bool] = False
    """Whether its results are of use only at once, as for a controller.

    The service then publishes them from a process of their own, which waits for no disk and no other
    plugin. They are sent once and not kept for the broker. It cannot define `save`, `partners` or `follows`.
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

    def reduce_many(self, windows: Windows) -> Sequence[Any] | None:
        """Something for each window, from its own samples alone, which `process` finds in `window.reduced`.

        With this, a plugin that learns or has partners can still read many windows' samples in one call, as
        soon as they close. A partner's window has what the partner's own instance gave. It must not change
        the plugin, and `process` must give the same without it. An asset with several series gets no call.
        """
        return None

    def alike(self) -> Hashable | None:
        """All that its methods for many windows have taken from its asset, if they can serve others too.

        Of the instances that give the same, one is called with the windows of all, where their assets share
        a kind and a rate and close a pane together. A subclass must define it again.
        """
        return None

    def process(self, window: Window) -> Readings:
        """The reading, or the labelled readings, of one window."""
        if isinstance(self, BulkPlugin):
            return BulkPlugin.process(self, window)
        raise NotImplementedError(f"{type(self).__name__} must define process")

    def __init_subclass__(cls, **options: Any) -> None:
        """The first release had no `BulkPlugin`: a `Plugin` defined its methods, and set `in_bulk`."""
        super().__init_subclass__(**options)
        if cls.__module__ != __name__ and "process_many" in vars(cls) and not issubclass(cls, BulkPlugin):
            message = (
                f"streamproc.plugin.Plugin.in_bulk is deprecated. Derive {cls.__name__} from BulkPlugin."
            )
            warnings.warn(message, DeprecationWarning, stacklevel=2)
            cls.in_bulk = cls.in_bulk
            cls.__bases__ = (*(base for base in cls.__bases__ if base is not Plugin), BulkPlugin)


class BulkPlugin(Plugin):
    """A plugin that takes many consecutive windows in one call, which makes a replay several times faster.

    It defines `summarize_many` and `process_many`. Neither may change the plugin, and a window's readings
    must not depend on which others come with it. They see an asset's first series only: for a lidar's
    beams and ranges, or for partners, define `summarize` and `process` as well.
    """

    in_bulk = True

    def summarize_many(self, panes: Windows) -> Floats:
        """A line of numbers for each pane."""
        raise NotImplementedError(f"{type(self).__name__} must define summarize_many")

    def process_many(self, windows: Windows) -> Iterable[Readings]:
        """What `process` would give for each window, those under `min_coverage` too; or `Columns`."""
        raise NotImplementedError(f"{type(self).__name__} must define process_many")

    def summarize(self, pane: Window) -> Floats | None:
        return self.summarize_many(Windows.of(pane))[0] if self.in_bulk else None

    def process(self, window: Window) -> Readings:
        (readings,) = self.process_many(Windows.of(window))
        return readings


class FarmPlugin(BasePlugin):
    """A computation on the same window of many assets."""

    def __init__(self, settings: Any, assets: Sequence[Asset], site: Site) -> None:
        self.settings, self.assets, self.site = settings, tuple(assets), site

    @classmethod
    def farm_charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        """Plots of the results of the farm and of all its assets together, such as a map."""
        return []

    def required(self, asset: Asset) -> tuple[str, ...] | None:
        """Channels in which an asset needs `min_coverage`, or it is left out of `window.assets`.

        By default they are the plugin's `inputs`; without those, None, for which any one channel will do.
        Return no channels to get every asset that has samples, and give each reading its `standing`.
        """
        return self.inputs.get(asset.kind)

    def summarize_many(self, panes: Windows) -> Floats:
        """What `summarize` would give for each pane, where assets of one kind and rate close one together."""
        raise NotImplementedError

    def process(self, window: FarmWindow) -> Readings:
        """The readings of the farm, and of its assets, which name their `asset`."""
        raise NotImplementedError(f"{type(self).__name__} must define process")
