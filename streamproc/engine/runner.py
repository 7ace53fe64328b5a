"""Calling one plugin instance, and turning its readings into results."""

import copy
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self, TypeGuard, TypeVar

import numpy as np

from streamproc.core.results import FARM, Result
from streamproc.core.samples import Floats
from streamproc.core.times import microseconds
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.counters import PluginCounters
from streamproc.engine.given import Given
from streamproc.engine.results import NOTHING, ResultMaker
from streamproc.plan import Task
from streamproc.plugin import (
    BasePlugin,
    BulkPlugin,
    Columns,
    FarmPlugin,
    Plugin,
    Reading,
)
from streamproc.plugin.window import WHOLE, FarmWindow, Standing, Window, Windows

log = logging.getLogger(__name__)

T = TypeVar("T")

_FAILURES = 10  # in a row, after which an instance is set aside
_OVERRUNS = 3  # likewise
_REST = 60  # windows for which it stays aside before it is tried again


class Runner:
    """Runs one task. Whatever its plugin raises is logged and counted, and goes no further.

    An instance that keeps failing, or keeps taking longer than its hop, is set aside for a while.
    """

    def __init__(self, task: Task, counters: PluginCounters, timer: Callable[[], float]) -> None:
        self.task, self.counters, self.timer = task, counters, timer
        self.plugin = task.build()
        self.window, self.every = microseconds(task.settings.window), microseconds(task.settings.every)
        self.pane = math.gcd(self.window, self.every)
        bulk = isinstance(self.plugin, BulkPlugin) and self.plugin.in_bulk
        self.summarizes = bulk or task.plugin.summarize not in (BasePlugin.summarize, BulkPlugin.summarize)
        self.summarizes_all = task.owner == FARM and self.summarizes and _is_kept(task.plugin, "summarize")
        """Whether it is farm-wide, and takes the panes of many assets in one call."""
        self.in_bulk = (
            bulk
            and _is_kept(task.plugin, "process", "summarize")
            and not task.site.assets[task.owner].series_keys
        )
        reduces = issubclass(task.plugin, Plugin) and task.plugin.reduce_many is not Plugin.reduce_many
        reduces = reduces and not task.site.assets[task.owner].series_keys
        self.reduces: object = (task.plugin, self.window, self.every) if reduces else None
        """If it defines `reduce_many`: what those have in common that can use each other's."""
        takes_many = self.in_bulk or self.reduces
        self.alike = self.plugin.alike() if takes_many and _serves_others(self.plugin) else None
        """What other instances must give for this one to take their windows; None if it cannot."""
        self._maker = ResultMaker(task)
        self._least = self._maker.least
        self._required = () if isinstance(self.plugin, FarmPlugin) else self.plugin.required()
        self._required_of = (
            {asset.name: self.plugin.required(asset) for asset in self.plugin.assets}
            if isinstance(self.plugin, FarmPlugin)
            else {}
        )
        self.last_end = NEVER
        """The end of the last window that has had its results."""
        self.repeats_to = NEVER
        """Windows up to here had their results before a restart, and come again only if the site has
        changed.
        """
        self.given = Given()
        self.knows_given = False
        """Whether `given` was saved, and need not be worked out again while the windows are rebuilt."""
        self.has_skipped = False
        """Whether its last window was kept from the plugin, so that a rebuild could not tell `given`."""
        self.is_provisional = False
        self._failures = self._overruns = 0
        self.resting = 0.0
        self._aside = False
        self.muted = False
        """While set, windows are not processed: their results were given before a restart."""
        self.put_off: list[Mapping[str, Window]] | None = None
        """While it is a list, windows go there, for `catch_up`."""

    @property
    def summarizing(self) -> bool:
        """Whether panes are to be summarized."""
        return self.summarizes and self.resting < math.inf

    @property
    def is_sound(self) -> bool:
        """Whether its last window went well."""
        return not (self._failures or self._overruns or self._aside)

    def set_aside(self, windows: float = math.inf) -> None:
        """Skip this many windows."""
        self.counters.set_aside += not self._aside
        self.resting, self._aside = windows, True

    def provisional(self) -> Self | None:
        """A copy whose results are flagged incomplete, and from which this runner learns nothing."""
        if self._aside or self.muted:
            return None
        twin = copy.copy(self)
        twin.is_provisional, twin.put_off, twin.given = True, None, Given(self.given.ends)
        twin._maker, site = ResultMaker(self.task, ("incomplete",)), self.task.site
        shared = [site, self.task.settings, *site.assets.values()]
        try:
            twin.plugin = copy.deepcopy(self.plugin, {id(part): part for part in shared})
        except Exception:
            self.fail()
            return None
        return twin

    def run(self, windows: Mapping[str, Window], out: list[Result]) -> None:
        """Process the members' windows of one time, and add the results to `out`."""
        if self.muted:
            if not self.knows_given:
                self._admit(windows)
            return
        if self.put_off is not None:
            self.put_off.append(windows)
            return
        end = microseconds(next(iter(windows.values())).end)
        if end <= self.repeats_to:
            return
        self.last_end, self.repeats_to = end, NEVER
        if self.resting:
            self.resting -= 1
            return
        counters, began = self.counters, self.timer()
        counters.windows += 1
        counters.running += 1
        try:
            out += self._process(windows)
            self._failures = 0
        except Exception:
            self.fail()
            self._failures += 1
        counters.running -= 1
        seconds = self.timer() - began
        counters.seconds += seconds
        self._overruns = self._overruns + 1 if seconds > self.task.settings.every else 0
        if not self.is_sound and not self.is_provisional:
            self._review()

    def catch_up(self) -> list[Result]:
        """Process the windows that were put off, and put off no more."""
        waiting, self.put_off, results = self.put_off or [], None, list[Result]()
        for windows in waiting:
            self.run(windows, results)
        return results

    def summarize_many(self, panes: Windows) -> Floats:
        """The plugin's summaries, checked."""
        assert isinstance(self.plugin, BulkPlugin | FarmPlugin)
        summaries = self.plugin.summarize_many(panes)
        if len(summaries) != len(panes):
            raise ValueError(f"summarize_many gave {len(summaries)} lines for {len(panes)} panes")
        return summaries

    def try_summaries(self, panes: Windows) -> Floats | None:
        """`summarize_many` with its time counted; None after a fault, which is not counted."""
        return self._try(lambda: np.asarray(self.summarize_many(panes), np.float64))

    def reduce(self, windows: Windows) -> Sequence[Any]:
        """What `reduce_many` gives for each window. After a fault, which is counted, that is None."""
        plugin = self.plugin
        assert isinstance(plugin, Plugin)

        def checked() -> Sequence[Any] | None:
            found = plugin.reduce_many(windows)
            if found is not None and len(found) != len(windows):
                raise ValueError(f"reduce_many gave {len(found)} items for {len(windows)} windows")
            return found

        found = None if self.resting == math.inf else self._try(checked, self.fail)
        return [None] * len(windows) if found is None else found

    def run_many(self, windows: Windows, out: list[Result], runners: Sequence["Runner"] = ()) -> None:
        """`run` for each window in one call to the plugin. After a fault they go one by one.

        Where the windows are those of several assets, `runners` has that of each.
        """
        if self.muted:
            return
        counters, began, results = self.counters, self.timer(), None
        owners = [runner.task.owner for runner in runners] or [self.task.owner] * len(windows)
        counters.running += 1
        with suppress(Exception):
            repeats = any(runner.repeats_to != NEVER for runner in runners or (self,))
            results = None if repeats else self._process_many(windows, owners)
        counters.running -= 1
        seconds = self.timer() - began
        counters.seconds += seconds
        if results is None or seconds > len(windows) * self.task.settings.every:
            for runner, window in zip(runners or [self] * len(windows), windows, strict=True):
                runner.run({runner.task.owner: window}, out)
            return
        counters.windows += len(windows)
        end = microseconds(windows.ends[-1])
        for runner in runners or (self,):
            runner.last_end = end
        out += results

    def _try(self, call: Callable[[], T], on_fault: Callable[[], None] = lambda: None) -> T | None:
        counters, began = self.counters, self.timer()
        counters.running += 1
        try:
            return call()
        except Exception:
            on_fault()
            return None
        finally:
            counters.running -= 1
            counters.seconds += self.timer() - began

    def _review(self) -> None:
        name, owner = self.task.plugin.name, self.task.owner
        if self._failures >= _FAILURES or self._overruns >= _OVERRUNS:
            cause = "keeps failing" if self._failures else "takes longer than its hop"
            message = "plugin %s %s on %s, and is set aside for %d windows"
            log.error(message, name, cause, owner, _REST, extra={"limit": ("aside", name)})
            self.set_aside(_REST)
        elif self._aside:
            log.info("plugin %s works again on %s", name, owner)
            self._aside = False
            self.counters.set_aside -= 1

    def set_back(self, time: int) -> None:
        """The clock of an asset that it reads has been set back to `time`."""
        self.repeats_to = NEVER

    def oldest(self) -> int:
        """The end of the oldest window that it has been given and not yet processed."""
        return FOREVER

    def fail(self) -> None:
        """Count and log the exception that is being handled."""
        self.counters.errors += 1
        name = self.task.plugin.name
        log.exception("plugin %s failed on %s", name, self.task.owner, extra={"limit": ("plugin", name)})

    def _admit(self, windows: Mapping[str, Window]) -> dict[str, Standing]:
        """The standing of each asset that has results. Those with enough samples count as given."""
        if self._required_of:
            standings = {n: _standing_of(windows[n], c) for n, c in self._required_of.items() if n in windows}
            given = [name for name, standing in standings.items() if standing.coverage >= self._least]
        else:
            owner = self.task.owner
            standings = {owner: windows[owner].standing(*self._required) if self._required else WHOLE}
            given = list(windows) if standings[owner].coverage >= self._least else []
        self.given.mark_all(windows, given)
        self.has_skipped = len(given) < len(self.task.members)
        return standings

    def _process(self, windows: Mapping[str, Window]) -> list[Result]:
        plugin, task, standings, results = self.plugin, self.task, self._admit(windows), list[Result]()
        if isinstance(plugin, FarmPlugin):
            return self._process_farm(plugin, windows, standings)
        window, standing = windows[task.owner], standings[task.owner]
        if len(task.members) > 1:
            window.others = {name: windows[name] for name in task.members[1:] if name in windows}
        readings = NOTHING if standing.coverage < self._least else plugin.process(window)
        self._maker.add(readings, window.end, standing, results)
        return results

    def _process_farm(
        self, plugin: FarmPlugin, windows: Mapping[str, Window], standings: dict[str, Standing]
    ) -> list[Result]:
        any_window, results = next(iter(windows.values())), list[Result]()
        end = any_window.end
        enough = {name: windows[name] for name, found in standings.items() if found.coverage >= self._least}
        if not enough:
            self._maker.add(NOTHING, end, max(standings.values()), results)
            return results
        found = plugin.process(FarmWindow(any_window.start, end, enough))
        readings = [found] if isinstance(found, Reading) else list(found or ())
        if not any(channels != () for channels in self._required_of.values()):  # it judges them itself
            self._maker.add(readings, end, WHOLE, results)
            return results
        coverage = round(sum(standings[name].coverage for name in enough) / len(enough), 9)
        farm = Standing(
            max(coverage, self._least), ("assets_left_out",) if len(enough) < len(standings) else ()
        )
        if named := {reading.asset for reading in readings} - {None, FARM}:
            readings += [Reading(asset=n) for n in standings if n not in enough and n not in named]
        for reading in readings:
            self._maker.add(reading, end, standings.get(reading.asset or FARM, farm), results)
        return results

    def _process_many(self, windows: Windows, owners: Sequence[str]) -> list[Result]:
        assert isinstance(self.plugin, BulkPlugin)
        standings = windows.standing(*self._required) if self._required else [WHOLE] * len(windows)
        found, results = self.plugin.process_many(windows), list[Result]()
        if isinstance(found, Columns):
            self._maker.add_columns(found, owners, windows.ends, standings, results)
            return results
        for readings, end, standing, owner in zip(found, windows.ends, standings, owners, strict=True):
            self._maker.add(
                NOTHING if standing.coverage < self._least else readings, end, standing, results, owner
            )
        return results


def _standing_of(window: Window, channels: tuple[str, ...] | None) -> Standing:
    """As `FarmPlugin.required` means it."""
    if channels is None:
        return max(window.standing(channel.name) for channel in window.asset.channels)
    return window.standing(*channels) if channels else WHOLE


def _serves_others(plugin: BasePlugin) -> TypeGuard[Plugin]:
    """False for a subclass that does not say so again, since it may take more from its asset."""
    return isinstance(plugin, Plugin) and "alike" in vars(type(plugin)) and not plugin.slow


def _is_kept(plugin: type[BasePlugin], *methods: str) -> bool:
    """False for a subclass that changes a method for one window, which that for many would pass by."""

    def depth(method: str) -> int:
        return next(depth for depth, base in enumerate(plugin.__mro__) if method in vars(base))

    return all(depth(f"{method}_many") <= depth(method) for method in methods)
