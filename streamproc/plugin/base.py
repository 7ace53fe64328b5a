"""The classes that plugins are derived from."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

from streamproc.core.notes import Note
from streamproc.core.results import Result
from streamproc.core.samples import Floats
from streamproc.plugin.block import Block, Stretch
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

    @classmethod
    def process_block(cls, block: Block) -> Iterable[Readings]:
        """In place of `process`: `Columns` for many windows of many assets, or the readings of each.

        A window's readings must not depend on which others come with it. Windows under `min_coverage` come
        too. After an exception the same windows come again, one at a time.
        """
        raise NotImplementedError(f"{cls.__name__} must define process or process_block")

    def process(self, window: Any) -> Readings:
        """The readings of one window."""
        return next(iter(self.process_block(Block([Stretch.of(self, window)]))), None)

    def summarize(self, pane: Window) -> Floats | None:
        """Reduce one pane of one series to a flat array of fixed length, found later in `summaries`.

        Override it to make a hop cost only what its new samples cost. It must not change the plugin.
        """
        return self.summarize_many(Windows.of(pane))[0] if nearest(type(self), "summarize_many") else None

    def summarize_many(self, panes: Windows) -> Floats:
        """In a block plugin, in place of `summarize`: a line for each of many panes of one series."""
        raise NotImplementedError(f"{type(self).__name__} must define summarize_many")

    def take_note(self, note: Note) -> None:
        """Act on an operator's `repair`, `anemometer`, `upgrade` or `false_alarm` for one of its assets.

        It is called once, before the first window that ends after the note's `start`.
        """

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
    """Whether `summarize_many` and `process_many` are used, as in a `BulkPlugin`."""

    slow: ClassVar[bool] = False
    """Whether a window takes milliseconds, as in a fit.

    The service then publishes the other plugins' results first, and runs its instances on several threads,
    unless it defines `save`. They must share nothing that changes.
    """

    urgent: ClassVar[bool] = False
    """Whether its results are of use only at once, as for a controller.

    The service then publishes them from a process of their own, which waits for no disk and no other
    plugin. They are sent once and not kept for the broker. It cannot define `partners` or `follows`.
    That process starts from what the service's own instance saved last.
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

        A partner's window has what the partner's own instance gave. It must not change the plugin, and
        `process` must give the same without it. An asset with several series gets no call.
        """
        return None

    def alike(self) -> Hashable | None:
        """Only the windows of instances that give the same share a block. A subclass must define it again."""
        return None

    def process(self, window: Window) -> Readings:
        """The reading, or the labelled readings, of one window."""
        if nearest(type(self), "process_block", "process_many") != "process_many":
            return super().process(window)
        (readings,) = self.process_many(Windows.of(window))
        return readings

    def process_many(self, windows: Windows) -> Iterable[Readings]:
        """With `in_bulk`: `process_block` for the windows of its own asset."""
        raise NotImplementedError(f"{type(self).__name__} must define process_many")


class BulkPlugin(Plugin):
    """A plugin that defines `summarize_many` and `process_many`, for one asset at a time.

    Neither may change the plugin. They see an asset's first series only: for a lidar's beams and ranges, or
    for partners, define `summarize` and `process` as well.
    """

    in_bulk = True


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

    def process(self, window: FarmWindow) -> Readings:
        """The readings of the farm, and of its assets, which name their `asset`."""
        return super().process(window)


def nearest(plugin: type[BasePlugin], *methods: str) -> str | None:
    """Which of these methods the plugin defines, or the nearest of its own base classes. The first wins."""
    bases = (base for base in plugin.__mro__ if base.__module__ != __name__)
    return next((method for base in bases for method in methods if method in vars(base)), None)
