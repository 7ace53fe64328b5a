"""Calling a plugin: for the windows of a group of its instances as one block, or for one at a time."""

import copy
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Self, TypeVar

import numpy as np

from streamproc.core.coded import Coded
from streamproc.core.errors import reraise_interrupt
from streamproc.core.notes import CHANGES, Note
from streamproc.core.results import FARM, Result, Results, ResultTable
from streamproc.core.samples import Floats
from streamproc.core.times import MICROSECONDS, microseconds
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.counters import PluginCounters
from streamproc.engine.new_samples import Given
from streamproc.engine.results import NOTHING, ResultMaker
from streamproc.plan import Task
from streamproc.plugin import (
    Block,
    Columns,
    FarmPlugin,
    FarmWindow,
    Reading,
    Standing,
    Stretch,
    Window,
    Windows,
)
from streamproc.plugin.adapters import calls_of
from streamproc.plugin.base import nearest
from streamproc.plugin.block import within
from streamproc.plugin.window import WHOLE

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
        self._calls = calls_of(self.plugin)
        self.summarizes = self._calls.summarize is not None
        self.group = task.plugin, self.window, self.every, self._calls.alike
        """What those have in common that `run_group` may take together."""
        self.peers: Mapping[str, Runner] = {}
        """The runners of its plugin, by owner."""
        self._maker = ResultMaker(task)
        plugin = self.plugin
        self._required = (
            {asset.name: plugin.required(asset) for asset in plugin.assets}
            if isinstance(plugin, FarmPlugin)
            else {task.owner: plugin.required()}
        )
        self.queue: list[Stretch] = []
        """The windows that are ready, until `run_group` takes them."""
        self.last_end = NEVER
        """The end of the last window that has had its results."""
        self.repeats_to = NEVER
        """Windows up to here had their results before a restart, and come again only under another site."""
        self.given = Given()
        self.knows_given = False
        """Whether `given` was saved, and need not be worked out again while the windows are rebuilt."""
        self.has_skipped = False
        """Whether its last window was kept from the plugin, so that a rebuild could not tell `given`."""
        self.is_provisional = self.is_aside = False
        self._failures = self._overruns = 0
        self.resting = 0.0
        self.muted = False
        """While set, windows are not processed: their results were given before a restart."""
        self.is_owing = False
        """Whether, although muted, it takes the windows after `last_end`. Its hop may have been longer."""
        self.noted: tuple[str, ...] = ()
        """The ids of the notes that the plugin has taken."""
        self._notes: tuple[Note, ...] = ()

    @property
    def summarizing(self) -> bool:
        """Whether panes are to be summarized."""
        return self.summarizes and self.resting < math.inf

    @property
    def is_sound(self) -> bool:
        """Whether its last window went well."""
        return not (self._failures or self._overruns or self.is_aside)

    def set_aside(self, windows: float = math.inf) -> None:
        """Skip this many windows."""
        self.resting, self.is_aside = windows, True

    def provisional(self) -> Self | None:
        """A copy whose results are flagged incomplete, and from which this runner learns nothing."""
        if self.is_aside or self.muted:
            return None
        twin, site = copy.copy(self), self.task.site
        twin.is_provisional, twin.queue, twin.given = True, [], self.given.copy()
        twin._maker = ResultMaker(self.task, ("incomplete",))
        shared = {id(part): part for part in (site, self.task.settings, *site.assets.values())}
        if (plugin := self.guarded(copy.deepcopy, self.plugin, shared)) is None:
            return None
        twin.plugin = plugin
        return twin

    def add(self, stretch: Stretch) -> None:
        """Queue windows that are ready."""
        if self.muted:
            self.repeats_to = self.last_end if self.is_owing else FOREVER
            if not self.knows_given and (times := within(stretch.times, NEVER, self.repeats_to)):
                for windows in stretch.part(times).members_by_window():
                    self._admit(windows)
        if stretch.times.start <= self.repeats_to:
            if not (times := within(stretch.times, self.repeats_to + 1, FOREVER)):
                return
            stretch = stretch.part(times)
        self.last_end, self.repeats_to, stretch.plugin = stretch.times[-1], NEVER, self.plugin
        if self.resting < math.inf:
            self.queue.append(stretch)

    def expect_notes(self, notes: Iterable[Note]) -> None:
        """Go by these from now on. One that is overdue is given before the next window."""
        if nearest(self.task.plugin, "take_note"):
            own = (note for note in notes if note.kind in CHANGES and note.asset in self.task.subjects)
            self._notes = tuple(sorted((n for n in own if n.id not in self.noted), key=lambda n: n.start))

    def give_notes(self) -> list[Stretch]:
        """Give the plugin those that are due. Returns the windows after the next one, and leaves them out."""
        while self._notes and self.queue and self.queue[0].times.start > microseconds(self._notes[0].start):
            self.guarded(self.plugin.take_note, note := self._notes[0])
            self._notes, self.noted = self._notes[1:], (*self.noted, note.id)
        if not self._notes:
            return []
        cut, queue = microseconds(self._notes[0].start), self.queue
        self.queue = [own.part(times) for own in queue if (times := within(own.times, NEVER, cut))]
        return [own.part(times) for own in queue if (times := within(own.times, cut + 1, FOREVER))]

    def summarize(self, panes: Windows, width: int | None) -> Floats | None:
        """The plugin's summaries, checked; None after a fault. That is counted only for a single pane."""
        return self.guarded(self._summaries, panes, width, counted=len(panes.times) == 1)

    def _summaries(self, panes: Windows, width: int | None) -> Floats:
        assert self._calls.summarize
        lines = np.asarray(self._calls.summarize(panes), np.float64)
        if lines.ndim != 2 or len(lines) != len(panes.times):
            raise ValueError(f"summaries of the shape {lines.shape} do not fit {len(panes)} panes")
        if width not in (None, lines.shape[1]):
            raise ValueError(f"summarize gave {lines.shape[1]} numbers, and before {width}")
        return lines

    def guarded(self, call: Callable[..., T], *given: object, counted: bool = True) -> T | None:
        """What a call into the plugin returns, with its time counted; None if it raises anything at all."""
        counters, began = self.counters, self.timer()
        counters.running += 1
        try:
            return call(*given)
        except BaseException:
            reraise_interrupt()
            if counted:
                self.fail()
            return None
        finally:
            counters.running -= 1
            counters.seconds += self.timer() - began

    def fail(self) -> None:
        """Count and log the exception that is being handled."""
        self.counters.errors += 1
        name = self.task.plugin.name
        log.exception("plugin %s failed on %s", name, self.task.owner, extra={"limit": ("plugin", name)})

    def _admit_all(self, stretch: Stretch) -> Floats:
        """`_admit` for a block, with `Windows.coverage`. A farm-wide plugin judges its assets itself."""
        owner, odd, least = self.task.owner, dict[tuple[str, int], int](), self._maker.least
        channels, stretch.since = self._required.get(owner), odd
        standings = stretch.windows.coverage(*channels) if channels else _whole(len(stretch.times))
        if not channels or min(shares := standings[:, 0].tolist()) >= least:
            self.has_skipped = not self.given.mark_all(stretch, self.window, odd)
            return standings
        for i, share in enumerate(shares):
            times = stretch.times[i : i + 1]
            self.has_skipped = share < least or not self.given.mark_all(stretch.part(times), self.window, odd)
        return standings

    def _one_by_one(self) -> Iterator[Result]:
        queue, self.queue = self.queue, []
        for stretch in queue:
            stretch.since = {}
            for windows in stretch.members_by_window():
                if self.resting:
                    self.resting -= 1
                    continue
                began = self.timer()
                self.counters.windows += 1
                results = self.guarded(self._process, stretch, windows)
                self._failures = self._failures + 1 if results is None else 0
                self._overruns = self._overruns + 1 if self.timer() - began > self.task.settings.every else 0
                if not self.is_sound and not self.is_provisional:
                    self._review()
                yield from results or ()

    def _review(self) -> None:
        name, owner = self.task.plugin.name, self.task.owner
        if self._failures >= _FAILURES or self._overruns >= _OVERRUNS:
            cause = "keeps failing" if self._failures else "takes longer than its hop"
            message = "plugin %s %s on %s, and is set aside for %d windows"
            log.error(message, name, cause, owner, _REST, extra={"limit": ("aside", name)})
            self.set_aside(_REST)
        elif self.is_aside:
            log.info("plugin %s works again on %s", name, owner)
            self.is_aside = False

    def _admit(self, windows: Mapping[str, Window]) -> dict[str, Standing]:
        """The standing of each asset that has results. Those with enough samples count as given."""
        standings = {n: _standing_of(windows[n], c) for n, c in self._required.items() if n in windows}
        given = [name for name, standing in standings.items() if standing.coverage >= self._maker.least]
        for name in windows if given and self.task.owner != FARM else given:
            window = windows[name]
            end = microseconds(window.end)
            since = self.given.mark(name, end - self.window, end) / MICROSECONDS
            for series in {window, *window.series}:
                series.previous_end = since
        count = len(windows) if given and self.task.owner != FARM else len(given)
        self.has_skipped = count < len(self.task.members)
        return standings

    def _process(self, stretch: Stretch, windows: dict[str, Window]) -> list[Result]:
        standings, window, results = self._admit(windows), stretch.assemble(windows), list[Result]()
        if isinstance(window, FarmWindow):
            return self._process_farm(window, standings)
        for name, own in windows.items() if self._calls.reduce else ():
            if (peer := self.peers.get(name)) and peer._calls.reduce and peer.group[:3] == self.group[:3]:
                own.reduced = peer._reduced(stretch.members[name], microseconds(window.end))
        standing = standings[self.task.owner]
        readings = NOTHING if standing.coverage < self._maker.least else self.plugin.process(window)  # type: ignore[arg-type]
        self._maker.add(readings, window.end, standing, results)
        return results

    def _reduced(self, spans: Sequence[tuple[range, Windows]], end: int) -> Any:
        windows = next(windows for ends, windows in spans if end in ends)
        return windows.read_once(self._reduce, range(end, end + 1))[0]

    def _reduce(self, windows: Windows) -> Sequence[Any]:
        def checked() -> Sequence[Any] | None:
            assert self._calls.reduce
            if (found := self._calls.reduce(windows)) is not None and len(found) != len(windows):
                raise ValueError(f"reduce_many gave {len(found)} items for {len(windows)} windows")
            return found

        return [None] * len(windows) if (found := self.guarded(checked)) is None else found

    def _process_farm(self, window: FarmWindow, standings: dict[str, Standing]) -> list[Result]:
        least, results = self._maker.least, list[Result]()
        enough = {name: window.assets[name] for name, found in standings.items() if found.coverage >= least}
        if not enough:
            self._maker.add(NOTHING, window.end, max(standings.values()), results)
            return results
        found = self.plugin.process(window._replace(assets=enough))  # type: ignore[arg-type]
        readings = [found] if isinstance(found, Reading) else list(found or ())
        if not any(channels != () for channels in self._required.values()):  # it judges them itself
            self._maker.add(readings, window.end, WHOLE, results)
            return results
        coverage = round(sum(standings[name].coverage for name in enough) / len(enough), 9)
        farm = Standing(max(coverage, least), ("assets_left_out",) if len(enough) < len(standings) else ())
        if named := {reading.asset for reading in readings} - {None, FARM}:
            readings += [Reading(asset=n) for n in standings if n not in enough and n not in named]
        for reading in readings:
            self._maker.add(reading, window.end, standings.get(reading.asset or FARM, farm), results)
        return results


def run_group(runners: Sequence[Runner]) -> list[ResultTable]:
    """The results of the windows that runners of one `group` have queued.

    They go to a block plugin in one call. They go one at a time to a simple plugin, and after a fault, so
    that it costs only its own window.
    """
    tables: list[ResultTable] = []
    while runners:
        later = {own: rest for own in runners if (rest := own.give_notes())}
        tables += _run_queues(runners)
        for own in (runners := list(later)):
            own.queue = later[own]
    return tables


def _run_queues(runners: Sequence[Runner]) -> list[ResultTable]:
    tables, together = [], [own for own in runners if own.queue and own._calls.process and own.is_sound]
    if together:
        lead, before, began = together[0], [own.given.copy() for own in together], together[0].timer()
        found = lead.guarded(_run_block, together, counted=False)
        count = sum([len(stretch.times) for own in together for stretch in own.queue])
        overran = lead.timer() - began > count * lead.task.settings.every
        for own, given in zip(together, before, strict=True):
            if found is None:
                own.given = given
            else:
                own.queue, own._overruns = [], int(overran)
        tables = found or []
        lead.counters.windows += 0 if found is None else count
    singly = [result for own in runners if own.queue for result in own._one_by_one()]
    return tables + Results.of(singly).tables if singly else tables


def _run_block(runners: Sequence[Runner]) -> list[ResultTable]:
    stretches, standings, lead = list[Stretch](), list[Floats](), runners[0]
    for runner in runners:
        for stretch in runner.queue:
            standings.append(runner._admit_all(stretch))
            stretches += stretch.evenly_new()
    block, places = Block(stretches), np.arange(len(stretches)).repeat([len(own.times) for own in stretches])
    owners = Coded([own.owner for own in stretches], places)
    each = Columns.standings_of(np.concatenate(standings))
    assert lead._calls.process
    return lead._maker.tables(lead._calls.process(block), owners, block.ends, Coded.of(each))


@lru_cache(maxsize=16)
def _whole(windows: int) -> Floats:
    return np.tile((WHOLE.coverage, WHOLE.bits), (windows, 1))


def _standing_of(window: Window, channels: tuple[str, ...] | None) -> Standing:
    """As `FarmPlugin.required` means it."""
    if channels is None:
        return max(window.standing(channel.name) for channel in window.asset.channels)
    return window.standing(*channels) if channels else WHOLE
