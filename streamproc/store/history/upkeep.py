"""Packing, thinning and deleting the history."""

import logging
import shutil
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from streamproc.core.results import Result
from streamproc.site.service import History
from streamproc.store.history.files import (
    ALL,
    DAY,
    FAULTS,
    HOUR,
    THINNED,
    Damage,
    Folder,
    blaming,
    rows_of,
    select,
    start_of,
)
from streamproc.store.history.mending import find_damage, mend
from streamproc.store.history.packs import Pack, thinned
from streamproc.store.history.reading import HistoryReader, Series, still_standing
from streamproc.store.history.tables import PACKS, RESULTS, SERIES, from_row

log = logging.getLogger(__name__)

_GRACE = 120.0  # seconds after its end for which an hour's results may still come
_RESERVE = 500_000_000  # bytes of the disk, or a tenth of a small one, that are left to the journal
_ROWS_AT_ONCE = 2000
_BY_IDS = "id IN (SELECT value FROM json_each(?))"
_SETTLED = 7 * DAY  # for which a few assets must agree with this server's clock before ages count from them
_CHECK_EVERY = 60.0  # seconds from one file's check to the next one's. Each has one a day at most.


class Upkeep:
    """Every step writes before it deletes, and can be done twice, so a crash loses nothing."""

    def __init__(self, folder: Folder, site: str, settings: History) -> None:
        self._folder, self._site, self.settings = folder, site, settings
        self._reader = HistoryReader(folder, site, patience=0)
        self.size, self.newest = 0, 0.0
        """Bytes on disk, and the time from which ages count."""
        self.is_full = False
        """Whether no more may be written."""
        self.problem: str | None = None
        self._checked: dict[Path, float] = {}
        self._next_check = time.monotonic() + _CHECK_EVERY

    def run(self, pause: Callable[[], object] = float) -> None:
        """Do all that is due. `pause` is called between small pieces of work."""
        try:
            problem = self._free_disk()
            try:
                self._keep_up(pause)
            except Damage as damage:
                damage.report()
                self._keep_up(pause)
        except FAULTS as error:
            problem = f"the history in {self._folder.path} cannot be kept up: {error}"
        if problem:
            log.error("%s. Samples and results go on.", problem, extra={"limit": "upkeep"})
        elif any(self._folder.damaged.glob("*")):
            problem = (
                f"a damaged part of the history is set aside in {self._folder.damaged}. "
                "Check the disk, and then delete that folder"
            )
        self.problem = problem

    def _keep_up(self, pause: Callable[[], object]) -> None:
        self._mend(pause)
        series = {one[:2]: one for one in self._reader.series()}
        span = self._reader.site_span(_SETTLED, series.values())
        # Not the server's time, or old samples would be deleted as they come.
        self.newest = min(span[1], time.time()) if span else 0.0
        self._keep_size(series, pause)
        if series and not self.is_full:
            with blaming(self._folder.new):
                self._pack(series, pause)
                for day in self._folder.days(ALL):
                    if day + DAY <= self.newest - self.settings.recent:
                        self._thin(day, series, pause)
                self._expire()
            self._keep_size(series, pause)

    def _mend(self, pause: Callable[[], object]) -> None:
        """The files in which damage was met, and now and then another, since most are seldom read."""
        folder, now = self._folder, time.monotonic()
        days = [path for _, path in folder.day_files()]
        paths = {request.with_suffix(".db") for request in folder.path.rglob("*.check")}
        if now > self._next_check:
            self._checked = {path: self._checked.get(path, now - 2 * DAY) for path in (folder.new, *days)}
            if self._checked[path := min(self._checked, key=self._checked.__getitem__)] < now - DAY:
                self._checked[path] = now
                paths.add(path)
            self._next_check = now + _CHECK_EVERY
        is_missing = folder.lacks_new()
        paths |= {folder.new} if is_missing else set()
        for path in sorted(paths, key=lambda path: path != folder.new):
            if path == folder.new and (is_missing or find_damage(folder, path, pause)):
                with folder.lock:
                    mend(folder, self._site, path)
            elif path in days and find_damage(folder, path, pause):
                mend(folder, self._site, path)
            path.with_suffix(".check").unlink(missing_ok=True)

    def _is_disk_low(self) -> bool:
        disk = shutil.disk_usage(self._folder.path.parent)
        return disk.free < min(_RESERVE, disk.total // 10)

    def _free_disk(self) -> str | None:
        """Delete history while the disk is measured to be short, so that samples can still be stored."""
        self.is_full = self._is_disk_low()
        if not self.is_full:
            return None
        shutil.rmtree(self._folder.damaged, ignore_errors=True)
        while self._is_disk_low() and self._delete_oldest():
            pass
        self.is_full = self._is_disk_low()
        return "the disk is nearly full, so history is being lost. Free some space"

    def _keep_size(self, series: dict[tuple[str, str], Series], pause: Callable[[], object]) -> None:
        while (size := self._folder.size()) > self.settings.size:
            if whole_days := self._folder.days(ALL):
                self._thin(whole_days[0], series, pause)
            elif not self._delete_oldest():
                break
        self.size = size

    def _delete_oldest(self) -> bool:
        """Returns whether there was a day to delete. Its hourly sums stay."""
        for _, path in self._folder.day_files()[:1]:
            path.unlink(missing_ok=True)
            message = "the history of %s is deleted, to make room"
            log.warning(message, path.stem, extra={"limit": "history room"})
            return True
        return False

    def _pack(self, series: dict[tuple[str, str], Series], pause: Callable[[], object]) -> None:
        """Move the hours that have ended out of `new.db`, and those of a clock that is ahead."""
        folder, ended = self._folder, start_of(self.newest - _GRACE, HOUR)
        query = "SELECT id, asset, plugin, time FROM results WHERE time > ? AND time <= ?"
        groups = defaultdict[tuple[int, str, str], list[int]](list)
        for span in ((0, ended), (ended + 3 * HOUR, 1e99)):
            for number, asset, plugin, end in select(folder.new, query, *span):
                groups[start_of(end, HOUR), asset, plugin].append(number)
        todo = sorted(key for key in groups if key[1:] in series)
        with closing(folder.connect(folder.new)) as new:
            while todo:
                day, done = start_of(todo[0][0] + 1, DAY), list[int]()
                path = folder.day(ALL, day)
                with blaming(path), closing(folder.connect(path)) as packs, packs:
                    while todo and todo[0][0] < day + DAY and len(done) < _ROWS_AT_ONCE:
                        pause()
                        hour, asset, plugin = key = todo.pop(0)
                        rows = rows_of(folder.new, RESULTS, _BY_IDS, str(groups[key]))
                        results = self._stored(packs, asset, plugin, hour)
                        results += [from_row(row[0], row[-1]) for row in rows]
                        _store(packs, series[asset, plugin], hour, results)
                        done += groups[key]
                with new:
                    new.execute(f"DELETE FROM results WHERE {_BY_IDS}", (str(done),))
            if groups:
                new.executescript("PRAGMA incremental_vacuum(1000)")

    def _thin(self, day: int, series: dict[tuple[str, str], Series], pause: Callable[[], object]) -> None:
        source, path = self._folder.day(ALL, day), self._folder.day(THINNED, day)
        with blaming(path), closing(self._folder.connect(path)) as target, target:
            if damage := find_damage(self._folder, source, pause):  # a wrong index would hide packs
                raise damage
            for key in select(source, "SELECT DISTINCT asset, plugin FROM packs"):
                one, kept = series.get(key, Series(key[0], key[1], 0.0, ())), list[Result]()
                old = self._stored(target, key[0], key[1], day)
                for *_, blob in rows_of(source, PACKS, "asset = ? AND plugin = ? ORDER BY start", *key):
                    pause()
                    old = still_standing(old, results := list(Pack.decode(blob).results(self._site, *key)))
                    kept += thinned(results, one.counters)
                _store(target, one, day, old + thinned(kept, one.counters))
        source.unlink(missing_ok=True)

    def _expire(self) -> None:
        folder, oldest = self._folder, self.newest - self.settings.age
        for day in folder.days(THINNED):
            if day + DAY <= oldest:
                folder.day(THINNED, day).unlink(missing_ok=True)
        oldest = oldest // DAY * DAY
        with folder.lock, closing(folder.connect(folder.new)) as new, new:
            new.execute("DELETE FROM sums WHERE span IN (?, ?) AND start < ?", (HOUR, DAY, oldest))
            older = map(Series.of, SERIES.get(new, "oldest < ?", oldest))
            SERIES.put(new, [series._replace(oldest=oldest).row() for series in older])

    def _stored(self, packs: sqlite3.Connection, asset: str, plugin: str, start: int) -> list[Result]:
        rows = PACKS.get(packs, "asset = ? AND plugin = ? AND start = ?", asset, plugin, start)
        return list(Pack.decode(rows[0][-1]).results(self._site, asset, plugin)) if rows else []


def _store(packs: sqlite3.Connection, series: Series, start: int, results: list[Result]) -> None:
    if results:
        row = series.asset, series.plugin, start, Pack.of(results, series.counters).encode()
        PACKS.put(packs, [row])
