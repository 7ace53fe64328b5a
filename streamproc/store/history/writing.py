"""Adding results to the history. No fault here ever stops the service."""

import logging
import math
import os
import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from streamproc.core.results import Result
from streamproc.site.service import History
from streamproc.store.history.files import DAY, FAULTS, HOUR, Damage, Folder, blaming, start_of
from streamproc.store.history.mending import mend
from streamproc.store.history.reading import HistoryReader, Series
from streamproc.store.history.tables import RESULTS, SERIES, SUMS
from streamproc.store.history.upkeep import Upkeep

log = logging.getLogger(__name__)

_MOST_HELD = 5000
_MOST_WAITING = 50_000  # results, while the upkeep mends a file
_EVERY = 1.0  # seconds between writes
_OF_ASSETS = "span = ? AND start = ? AND asset IN (SELECT value FROM json_each(?))"
_Hour = tuple[str, str, int]


class HistoryWriter:
    """One thread adds results. `upkeep` packs, thins and deletes them, and belongs on another."""

    def __init__(self, state_dir: Path, site: str, settings: History) -> None:
        self._folder, self._site = Folder(state_dir), site
        self._reader = HistoryReader(self._folder, site, patience=0)
        self.upkeep = Upkeep(self._folder, site, settings)
        self.counters: Mapping[str, Sequence[str]] = {}
        """By plugin, the outputs that are added up."""
        self._database: sqlite3.Connection | None = None
        self._file: os.stat_result | None = None
        self._held: list[tuple[Result, bytes, bool]] = []
        self._written, self._fault = 0.0, ""
        self.lost = 0
        """Results that could not be kept."""

    @property
    def problem(self) -> str | None:
        """Why history is being lost; None if it is not."""
        return self._fault or self.upkeep.problem

    def add(self, results: Sequence[Result], texts: Sequence[bytes], replace: bool = True) -> None:
        """Take results with their JSON. Without `replace`, those that the history has stay as they are."""
        self._held += [(result, text, replace) for result, text in zip(results, texts, strict=True)]
        if len(self._held) >= _MOST_HELD:
            self.write()

    def stored(self, since: float, until: float, of: Collection[tuple[str, str]]) -> list[Result] | None:
        """The results of these assets and plugins in a span, those just added too; None if it cannot tell."""
        self.write()
        with suppress(*FAULTS):
            return (
                None
                if self._fault or self.upkeep.is_full
                else list(self._reader.results(since, until, of=of))
            )
        return None

    def write_if_due(self) -> None:
        """Write what it holds, at most once a second."""
        if time.monotonic() > self._written + _EVERY:
            self.write()

    def write(self, durably: bool = False) -> None:
        """Write what it holds. That outlives the process; with `durably`, a power cut too."""
        held, self._held = self._held, []
        if self.upkeep.is_full:
            self.lost, held = self.lost + len(held), []
        try:
            with self._folder.lock, blaming(self._folder.new):
                if held:
                    self._written = time.monotonic()
                    self._insert(self._open(), held)
                    self._fault = ""
                if durably and self._database:
                    self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except FAULTS as error:
            self.close()
            if isinstance(error, Damage):
                error.report()
                if not durably and len(held) < _MOST_WAITING:
                    self._held = held
                    return
            self.lost += len(held)
            self._fault = f"the history in {self._folder.path} cannot be written: {error}"
            message = "%s. Samples and results go on, but are not kept there."
            log.error(message, self._fault, extra={"limit": "history"})

    def close(self) -> None:
        """Close the file. The next write opens it again."""
        database, self._database = self._database, None
        if database:
            database.close()

    def _open(self) -> sqlite3.Connection:
        """SQLite would go on writing to a file that has been moved, deleted or replaced."""
        folder = self._folder
        if self._database and self._file:
            with suppress(FileNotFoundError):
                if os.path.samestat(self._file, folder.new.stat()):
                    return self._database
            if not folder.new.exists():
                log.warning("%s is gone, so a new one is started", folder.new)
        self.close()
        if folder.lacks_new():
            mend(folder, self._site, folder.new)
        self._database, self._file = folder.connect(folder.new), folder.new.stat()
        return self._database

    def _insert(self, database: sqlite3.Connection, held: list[tuple[Result, bytes, bool]]) -> None:
        added, changed = defaultdict[_Hour, Counter[str]](Counter), set[_Hour]()
        known = {row[:2]: Series.of(row) for row in SERIES.get(database)}
        newest, oldest = {key: one.newest for key, one in known.items()}, dict[tuple[str, str], float]()
        for result, _, _ in held:
            key = result.asset, result.plugin
            oldest[key] = min(first_second(result), oldest.get(key, math.inf))
            if names := self.counters.get(result.plugin):
                hour = *key, start_of(result.time, HOUR)
                # It may replace one, so its hour is added up anew.
                if result.time <= newest.get(key, -math.inf):
                    changed.add(hour)
                added[hour].update(
                    {n: x for n in names if isinstance(x := result.values.get(n), int | float)}
                )
            newest[key] = max(result.time, newest.get(key, -math.inf))
        series = {
            key: Series(
                *key,
                newest[key],
                tuple(self.counters.get(key[1], ())),
                min(first, known[key].oldest) if key in known else first,
            )
            for key, first in oldest.items()
        }
        with database:
            for replace in (False, True):
                rows = (
                    (float(r.time), r.asset, r.plugin, repr(r.series[2]), text)
                    for r, text, how in held
                    if how is replace
                )
                RESULTS.put(database, rows, replace)
            SERIES.put(database, (one.row() for one in series.values()))
            _add_to_sums(database, {hour: added[hour] for hour in added.keys() - changed})
        corrections = {}
        for hour in changed:
            corrections[hour] = self._reader.sums_of_hour(series[hour[:2]], hour[2])
            corrections[hour].subtract(_sums_of(database, HOUR, [hour])[hour])
        with database:
            _add_to_sums(database, corrections)


def first_second(result: Result) -> float:
    """Where its samples begin, if it is the first of a series. That one's window is filled from its end."""
    coverage = result.values.get("coverage")
    return result.time - ((isinstance(coverage, float) and round(result.window * coverage)) or result.window)


def _sums_of(database: sqlite3.Connection, span: int, keys: Collection[_Hour]) -> dict[_Hour, Counter[str]]:
    sums = {key: Counter[str]() for key in keys}
    for start in {key[2] for key in keys}:
        names = msgspec.json.encode([key[0] for key in keys if key[2] == start]).decode()
        for _, _, asset, plugin, amounts in SUMS.get(database, _OF_ASSETS, span, start, names):
            if (asset, plugin, start) in sums:
                sums[asset, plugin, start].update(msgspec.json.decode(amounts))
    return sums


def _add_to_sums(database: sqlite3.Connection, hours: Mapping[_Hour, Counter[str]]) -> None:
    for span in (HOUR, DAY):
        keys = {hour: (*hour[:2], hour[2] - hour[2] % span) for hour in hours}
        sums = _sums_of(database, span, {*keys.values()})
        for hour, key in keys.items():
            sums[key].update(hours[hour])
        texts = ((key, msgspec.json.encode({k: x for k, x in own.items() if x})) for key, own in sums.items())
        SUMS.put(database, [(span, start, asset, plugin, text) for (asset, plugin, start), text in texts])
