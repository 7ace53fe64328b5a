"""Events from the states that results show. The same results give the same events."""

import copy
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import msgspec

from streamproc.core.errors import reraise_interrupt
from streamproc.core.events import Event, event_id
from streamproc.core.results import Result, ResultTable
from streamproc.events.sensors import SENSOR, is_sensor_fault
from streamproc.plan.discovery import event_kinds
from streamproc.plugin import BasePlugin, EventKind, Sign, Spell
from streamproc.plugin.base import nearest

log = logging.getLogger(__name__)

_SET_BACK = 3  # older results in a row, after which the series is followed from there
_LONGEST_GAP = 7 * 86_400.0  # seconds without results, across which a state is not taken to have lasted
_CLEAR = Sign(0.0), Sign(0.0, False)
Series = tuple[str, str, tuple[tuple[str, str], ...]]


@dataclass(slots=True)
class _Run:
    """A state that has shown, and may have become an event."""

    start: float
    end: float
    seen: float = 0.0
    """The end of the last window that showed it."""
    held: float = 0.0
    absent: float = 0.0
    cost: float = 0.0
    sums: dict[str, list[float]] = field(default_factory=dict)
    is_open: bool = False
    unpriced: float = 0.0
    """The seconds in which its cost could not be told."""


@dataclass(slots=True)
class _Track:
    site: str
    time: float
    hop: float
    older: int = 0
    runs: dict[str, _Run] = field(default_factory=dict)


def _checked(sign: object) -> Sign | None:
    """What a plugin's `read` gave, in Python's own types."""
    if sign is None:
        return None
    if not isinstance(sign, Sign) or not math.isfinite(sign.share):
        raise TypeError(f"read gave {sign!r:.80}. Give None, or a Sign with a share from 0 to 1.")
    since = float(sign.since) if sign.since is not None and sign.since >= 0 else None
    return Sign(float(sign.share), None if sign.alarm is None else bool(sign.alarm), since)


class Spells:
    """Follows each series of final results. `changes` gets an event when it opens, and when it closes."""

    def __init__(self, plugins: Mapping[str, type[BasePlugin]], changes: list[Event]) -> None:
        self._kinds = {name: {k.name: k for k in event_kinds(plugin)} for name, plugin in plugins.items()}
        self._changes, self._tracks = changes, dict[Series, _Track]()
        # The `read` of an older plugin may count on `values` being a dict.
        self._of_blocks = {name for name, plugin in plugins.items() if nearest(plugin, "process_block")}
        self._sensor_source: dict[str, str] = {}
        self._since: dict[Series, float] = {}
        self.on_provisional: Callable[[Result], object] = id

    def watch_sensors(self, asset: str, plugin: str) -> None:
        """Take the asset's sensor faults from this plugin's flags. One is enough, since all have the same."""
        self._sensor_source[asset] = plugin

    def add(self, results: Iterable[Result]) -> None:
        """Take results. Provisional ones are passed over, or given to `on_provisional`."""
        for result in results:
            if result.plugin in self._kinds and (self._kinds[result.plugin] or self._senses(result)):
                (self.on_provisional if "incomplete" in result.flags else self.take)(result)

    def add_table(self, table: ResultTable) -> None:
        """`add`, without making the rows of a plugin that shows no event."""
        sources = set(map(self._sensor_source.get, set(table.asset)))
        if self._kinds.get(table.plugin) or table.plugin in sources:
            self.add(table.views() if table.plugin in self._of_blocks else table)

    def take(self, result: Result) -> None:
        """Follow a series to its next result."""
        if not (track := self._advance(result)):
            return
        kinds, runs = self._kinds[result.plugin].values(), track.runs
        senses = self._senses(result) and (SENSOR.name in runs or is_sensor_fault(result))
        for kind in (*kinds, SENSOR) if senses else kinds:
            try:
                sign = kind.sign(result)
                if kind.name not in runs and (sign is None or (type(sign) is Sign and sign in _CLEAR)):
                    continue  # as for most results
                sign = _checked(sign)
            except BaseException:
                reraise_interrupt()
                log.exception(
                    "the event %s of %s failed", kind.name, result.plugin, extra={"limit": kind.name}
                )
            else:
                self._step(track, kind, sign, result)

    def reached(self, series: Series) -> float:
        """The time of its last result."""
        return self._tracks[series].time if series in self._tracks else -math.inf

    def followed_since(self) -> dict[tuple[str, str], float]:
        """By asset and kind of event, the time from which it has itself followed the results."""
        series = sorted(self._since.items(), key=lambda item: item[1])
        return {(asset, name): time for (asset, plugin, _), time in series for name in self._kinds[plugin]}

    def events_of(self, series: Series) -> list[Event]:
        """The open events of one series of results."""
        runs = self._tracks[series].runs if series in self._tracks else {}
        return [self._event(series, name, run, True) for name, run in runs.items() if run.is_open]

    def fork(self, series: Series, changes: list[Event]) -> "Spells":
        """A copy that follows this one series from where it has come, and gives its own `changes`."""
        twin = copy.copy(self)
        twin._changes = changes
        twin._tracks = {series: copy.deepcopy(self._tracks[series])} if series in self._tracks else {}
        return twin

    def close_all(self) -> None:
        """End every event where it was last seen."""
        for key, track in self._tracks.items():
            for name in list(track.runs):
                self._close(key, name)

    def adopt(self, other: "Spells") -> None:
        """Follow the series that another follows from where it has come."""
        self._tracks |= other._tracks

    def open(self) -> list[Event]:
        """The events that still last, with their cost so far."""
        return [event for key, track in self._tracks.items() if track.runs for event in self.events_of(key)]

    def state(self) -> list[Any]:
        """As plain data. Each open event comes along, so that it can be closed if its plugin has gone."""
        return [
            [
                key,
                msgspec.to_builtins(track),
                {n: asdict(self._event(key, n, r, False)) for n, r in track.runs.items() if r.is_open},
            ]
            for key, track in self._tracks.items()
        ]

    def restore(self, state: list[Any], running: set[tuple[str, str]]) -> None:
        """Go on from a `state`, for the assets and plugins that are still `running`."""
        for (asset, plugin, labels), track, events in state:
            known = [
                *self._kinds.get(plugin, ()),
                *[SENSOR.name] * (self._sensor_source.get(asset) == plugin),
            ]
            kept = known if (asset, plugin) in running else []
            self._changes += [Event(**event) for name, event in events.items() if name not in kept]
            if kept:
                runs = {name: _Run(**run) for name, run in track["runs"].items() if name in kept}
                key = asset, plugin, tuple(map(tuple, labels))
                self._tracks[key], self._since[key] = _Track(**track | {"runs": runs}), track["time"]

    def _senses(self, result: Result) -> bool:
        return self._sensor_source.get(result.asset) == result.plugin

    def _advance(self, result: Result) -> _Track | None:
        """The series' track, moved to this result; None for one of an old backlog."""
        track = self._tracks.get(key := result.series)
        if track is None:
            track = self._tracks[key] = _Track(result.site, result.time, result.window)
            self._since[key] = result.time
        elif track.time < result.time <= track.time + _LONGEST_GAP:
            track.hop = step if (step := result.time - track.time) <= result.window else track.hop
        elif result.time <= track.time and track.older < _SET_BACK:
            track.older += 1
            return None
        else:
            for name in list(track.runs):
                self._close(key, name)
        track.time, track.older = result.time, 0
        return track

    def _step(self, track: _Track, kind: EventKind, sign: Sign | None, result: Result) -> None:
        run, patience = track.runs.get(kind.name), max(float(kind.clears), 2 * track.hop)
        if run and not run.is_open and result.time - track.hop - run.seen >= patience:
            run = None
            del track.runs[kind.name]
        if sign and (sign.share > 0 or (sign.alarm and not run)):
            run = track.runs[kind.name] = self._extend(run, sign, track.hop, kind, result)
        if not run:
            return
        if isinstance(cost := result.values.get(kind.cost or ""), int | float):
            run.cost += cost
        if sign and sign.share and isinstance(seconds := result.values.get(kind.unpriced or ""), int | float):
            run.unpriced += seconds
        if not sign:
            return
        run.absent = 0.0 if sign.share > 0 else run.absent + track.hop
        lasted = run.end - run.start if kind.whole_window else run.held
        if not run.is_open and (lasted >= float(kind.lasts) if sign.alarm is None else sign.alarm):
            run.is_open, run.start = True, min(sign.since, result.time) if sign.since else run.start
            self._changes.append(self._event(result.series, kind.name, run, True))
        elif run.is_open and (run.absent >= patience if sign.alarm is None else not sign.alarm):
            self._close(result.series, kind.name)

    @staticmethod
    def _extend(run: _Run | None, sign: Sign, hop: float, kind: EventKind, result: Result) -> _Run:
        """A state that holds for part of a hop began late in its first hop, and ended early in its last."""
        held = hop * (min(sign.share, 1.0) or 1.0)
        if run is None:
            run = _Run(round(result.time - held, 3), result.time)
        else:
            lag = result.window if kind.whole_window else hop
            run.end = max(round(result.time - lag + held, 3), run.end)
        run.seen, run.held = result.time, run.held + held
        for name in kind.means:
            if isinstance(value := result.values.get(name), int | float):
                total, count = run.sums.get(name, (0.0, 0.0))
                run.sums[name] = [total + value, count + 1]
        return run

    def _close(self, key: Series, name: str) -> None:
        if (run := self._tracks[key].runs.pop(name)).is_open:
            self._changes.append(self._event(key, name, run, False))

    def _event(self, key: Series, name: str, run: _Run, is_open: bool) -> Event:
        (asset, plugin, labels), site = key, self._tracks[key].site
        kind = self._kinds.get(plugin, {}).get(name, SENSOR)
        is_unpriced = run.unpriced > 0.5 * run.held
        cost = round(run.cost, 3) if kind.cost and not is_unpriced else None
        means = {value: total / count for value, (total, count) in run.sums.items()}
        seconds = (run.seen if is_open and kind.whole_window else run.end) - run.start
        spell = Spell(asset, seconds, is_open, cost, means, dict(labels), is_unpriced)
        try:
            message = str.encode(str(kind.message(spell))).decode()
        except BaseException:
            reraise_interrupt()
            log.exception("the event %s of %s failed", name, plugin, extra={"limit": name})
            message = EventKind(name, kind.help).message(spell)
        identity = event_id(site, asset, name, run.start, plugin, labels)
        return Event(identity, site, asset, name, run.start, None if is_open else run.end, cost, message)
