"""Queries of the history. They may run in any thread or process, beside the service."""

import heapq
import math
import time as clock
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamproc.core.results import Result
from streamproc.store.history.files import ALL, DAY, HOUR, THINNED, Damage, Folder, rows_of, select, start_of
from streamproc.store.history.packs import Pack
from streamproc.store.history.site_time import believed_times
from streamproc.store.history.tables import PACKS, RESULTS, SERIES, SUMS, Row, from_row

_decode = msgspec.json.Decoder().decode


class Series(NamedTuple):
    """An asset and plugin that has results."""

    asset: str
    plugin: str
    newest: float
    counters: tuple[str, ...]
    oldest: float = math.inf

    @classmethod
    def of(cls, row: Row) -> "Series":
        """From its row."""
        return cls(row[0], row[1], row[2], tuple(row[4].decode().split()), row[3])

    def row(self) -> Row:
        """The series as a row of its table."""
        return *self[:2], float(self.newest), float(self.oldest), " ".join(self.counters).encode()


class HistoryReader:
    """`pause` is called between small pieces of work, and may wait so that other threads go first.

    At a damaged file it waits `patience` seconds for the service to mend that, and then raises `Damage`.
    """

    def __init__(
        self, state_dir: Path | Folder, site: str, pause: Callable[[], object] = float, patience: float = 15.0
    ) -> None:
        self._folder = state_dir if isinstance(state_dir, Folder) else Folder(state_dir)
        self._site, self._pause, self._patience = site, pause, patience

    def series(self, asset: str | None = None, plugin: str | None = None) -> list[Series]:
        """All, or those of one asset or plugin."""
        where = "asset = coalesce(?, asset) AND plugin = coalesce(?, plugin) ORDER BY asset, plugin"
        rows = self._read(rows_of, self._folder.new, SERIES, where, asset, plugin)
        return list(map(Series.of, rows))

    def span(self) -> tuple[float, float] | None:
        """From the start of the first result's window to the newest result; None if there is none."""
        series = self.series()
        return (min(one.oldest for one in series), max(one.newest for one in series)) if series else None

    def site_span(self, settled: float = 0.0, known: Collection[Series] = ()) -> tuple[float, float] | None:
        """The history's span without the times that only wrong clocks gave. See `believed_times`.

        A caller that has just read `series` gives them as `known`.
        """
        if not (series := known or self.series()):
            return None
        spans = [(one.asset, one.oldest, one.newest) for one in series]
        low, high = believed_times(self.days(), spans, clock.time(), settled)
        firsts = [one.oldest for one in series if low - DAY <= one.oldest <= high]
        lasts = [one.newest for one in series if low <= one.newest <= high]
        for one in series:
            if one.newest > high:
                lasts += (r.time for r in self.results(high - DAY, high, one.asset, one.plugin, DAY))
        return min(firsts, default=low), max(lasts, default=high)

    def results(
        self,
        since: float,
        until: float,
        asset: str | None = None,
        plugin: str | None = None,
        step: float = 0.0,
        of: Collection[tuple[str, str]] | None = None,
    ) -> Iterator[Result]:
        """The results from `since` to `until`, by time, asset, plugin and labels.

        With `step`, only those of the last time in each such stretch. With `of`, of these assets and plugins.
        """
        series = [one for one in self.series(asset, plugin) if of is None or one[:2] in of]
        for day, has_new in self._days(since, until):
            new = self._new(max(since, day), min(until, day + DAY), asset, plugin) if has_new else {}
            each = (self._of_day(one, day, since, until, step, new.get(one[:2], [])) for one in series)
            yield from heapq.merge(*each, key=lambda result: result.time)

    def packs(self, plugin: str, day: int, asset: str | None = None) -> Iterator[tuple[str, Pack]]:
        """All results of a plugin on the day that begins then, one asset after another, in time order."""
        new = self._new(math.nextafter(day, math.inf), day + DAY, asset, plugin)
        where = f"plugin = ? AND {'asset = ?' if asset else '? IS NULL'}"  # coalesce would bypass the index
        rows = self._read(rows_of, self._folder.day(THINNED, day), PACKS, where, plugin, asset)
        thinned = {row[0]: [row] for row in rows}
        for one in self.series(asset, plugin):
            for pack in self._packs(one, day, day, day + DAY, new[one[:2]], thinned.get(one.asset, [])):
                yield one.asset, pack

    def versions(self, days: Iterable[int]) -> dict[int, Hashable]:
        """For each of these days, something that changes whenever its results do."""
        query = "SELECT count(*), max(id) FROM results WHERE time > ? AND time <= ?"
        fresh, found = {day for day, has_new in self._days(0, math.inf) if has_new}, dict[int, Hashable]()
        for day in days:
            parts = self._read(select, self._folder.new, query, day, day + DAY) if day in fresh else []
            for shelf in (ALL, THINNED):
                with suppress(OSError):
                    status = self._folder.day(shelf, day).stat()
                    parts.append((status.st_mtime_ns, status.st_size))
            found[day] = tuple(parts)
        return found

    def sums_by(
        self, span: int, plugin: str, first: float, stop: float, asset: str | None = None
    ) -> list[tuple[int, str, dict[str, float]]]:
        """Start, asset and sums of each hour or day that starts from `first` up to `stop`."""
        where = "span = ? AND start >= ? AND start < ? AND plugin = ? AND asset = coalesce(?, asset)"
        rows = self._read(rows_of, self._folder.new, SUMS, where, span, first, stop, plugin, asset)
        return [(start, name, _decode(amounts)) for _, start, name, _, amounts in rows]

    def sums_of_hour(self, series: Series, start: int) -> Counter[str]:
        """From the results themselves."""
        sums, end = Counter[str](), start + HOUR
        new = self._new(start, end, series.asset, series.plugin)[series[:2]]
        for pack in self._packs(series, start_of(end, DAY), start, end, new):
            sums.update(pack.sums(start, end))
        return sums

    def hourly_sums(self, series: Series, day: int) -> dict[int, dict[str, float]]:
        """By the start of each hour of a day that has results: their sums, from the results themselves."""
        new = self._new(day, day + DAY, series.asset, series.plugin)[series[:2]]
        return {
            hour: pack.sums(hour, hour + HOUR)
            for pack in self._packs(series, day, day, day + DAY, new)
            for hour in {start_of(time, HOUR) for time in pack.time.tolist()}
        }

    def days(self) -> list[int]:
        """The starts of the days that have results."""
        return [day for day, _ in self._days(0, math.inf)]

    def _read(self, read: Callable[..., list[Any]], *arguments: object) -> list[Any]:
        try:
            return read(*arguments)
        except Damage as damage:
            damage.report()
            deadline = clock.monotonic() + self._patience
            while damage.request.exists() and clock.monotonic() < deadline:
                clock.sleep(0.05)
        return read(*arguments)

    def _days(self, since: float, until: float) -> list[tuple[int, bool]]:
        """The days that have results, and whether `new.db` has some of them."""
        # In the order in which results move, here and below, so that none is missed while it does.
        query, days, time = "SELECT min(time) FROM results WHERE time >= ?", set(), since
        while (
            time := (self._read(select, self._folder.new, query, time) or [[None]])[0][0]
        ) is not None and time <= until:
            days.add(day := start_of(time, DAY))
            time = math.nextafter(day + DAY, math.inf)
        every = {*days, *self._folder.days(ALL), *self._folder.days(THINNED)}
        return [(day, day in days) for day in sorted(every) if day + DAY >= since and day < until]

    def _new(
        self, since: float, until: float, asset: str | None, plugin: str | None
    ) -> dict[tuple[str, str], list[tuple[float, bytes]]]:
        where = """time BETWEEN ? AND ? AND asset = coalesce(?, asset) AND plugin = coalesce(?, plugin)
            ORDER BY time"""
        rows = defaultdict(list)
        found = self._read(rows_of, self._folder.new, RESULTS, where, since, until, asset, plugin)
        for time, name, source, _, text in found:
            rows[name, source].append((time, text))
        return rows

    def _of_day(
        self,
        series: Series,
        day: int,
        since: float,
        until: float,
        step: float,
        new: list[tuple[float, bytes]],
    ) -> Iterator[Result]:
        packs = self._packs(series, day, since, until, new)
        pack = next(packs, None)
        while pack:
            following, time = next(packs, None) if step else None, pack.time
            wanted = (time >= since) & (time <= until)
            if step and wanted.any():
                times = np.unique(time[wanted])
                then = following.time[0] if following and following.time[0] <= until else math.inf
                wanted &= np.isin(time, times[np.diff(np.ceil(np.append(times, then) / step)) > 0])
            yield from pack.results(self._site, series.asset, series.plugin, np.flatnonzero(wanted))
            pack = following if step else next(packs, None)

    def _packs(
        self,
        series: Series,
        day: int,
        since: float,
        until: float,
        new: list[tuple[float, bytes]],
        thinned_rows: list[Row] | None = None,
    ) -> Iterator[Pack]:
        """The packs of one day, in time order and without overlap."""
        folder, key = self._folder, series[:2]
        fresh = {
            hour: list(rows) for hour, rows in groupby(new, lambda row: start_of(row[0], HOUR)) if hour >= day
        }
        where = "asset = ? AND plugin = ? AND start >= ? AND start < ?"
        rows = self._read(rows_of, folder.day(ALL, day), PACKS, where, *key, max(since, day) - HOUR, until)
        packed = {start: blob for _, _, start, blob in rows}
        if thinned_rows is None:
            thinned_rows = self._read(rows_of, folder.day(THINNED, day), PACKS, where, *key, day, day + 1)
        thinned = [Pack.decode(row[-1]) for row in thinned_rows]
        hours = sorted(fresh.keys() | packed.keys())
        self._pause()
        if thinned and not hours:
            yield thinned[0]
            return
        old = [result for pack in thinned for result in pack.results(self._site, *key)]
        for hour in sorted({*hours, *(start_of(result.time, HOUR) for result in old)}):
            self._pause()
            if hour not in fresh and not old:
                yield Pack.decode(packed[hour])
                continue
            results = list(Pack.decode(packed[hour]).results(self._site, *key)) if hour in packed else []
            results += [from_row(*row) for row in fresh.get(hour, ())]
            kept = still_standing([r for r in old if start_of(r.time, HOUR) == hour], results)
            yield Pack.of(kept + results, series.counters)


def still_standing(thinned: list[Result], others: list[Result]) -> list[Result]:
    """The thinned results that stand for none of the `others`.

    Each stands for those of its window length up to its own time: for the provisional or for the final ones.
    """
    times = defaultdict(list)
    for result in others if thinned else ():
        times[result.series, math.ceil(result.time / result.window)].append(result.time)
    return [
        r for r in thinned if r.time < min(times.get((r.series, math.ceil(r.time / r.window)), [math.inf]))
    ]
