"""Putting a sound file in the place of a damaged one, with the sums that the results still give."""

import copy
import logging
import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from streamproc.store.history.files import DAY, HOUR, Damage, Folder, blaming, reading, rows_of
from streamproc.store.history.packs import Pack
from streamproc.store.history.reading import HistoryReader, Series
from streamproc.store.history.tables import PACKS, RESULTS, SERIES, SUMS, Row, Table, from_row

log = logging.getLogger(__name__)

_SIDE_FILES = ("-wal", "-shm", "-journal")
_ROWS_A_PAUSE = 100


def find_damage(folder: Folder, path: Path, pause: Callable[[], object] = float) -> Damage | None:
    """Read all of a file. A fault of the disk or the rights is raised, since the file may be sound."""
    try:
        with blaming(path), reading(path) as database:
            for table in _tables(folder, path) if database else ():
                assert database
                for count, row in enumerate(database.execute(f"SELECT {table.columns} FROM {table.name}")):
                    table.checked(row)
                    if not count % _ROWS_A_PAUSE:
                        pause()
            if database and database.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                raise ValueError("it fails SQLite's check")
    except Damage as damage:
        return damage
    return None


def mend(folder: Folder, site: str, path: Path) -> None:
    """Copy the sound rows of a file to a new one, and move the old one to `damaged`. It may be absent."""
    draft, spare = copy.copy(folder), path.with_suffix(".mending")
    draft.new = spare if path == folder.new else folder.new
    for end in ("", *_SIDE_FILES):
        Path(f"{spare}{end}").unlink(missing_ok=True)
    with closing(draft.connect(spare)) as database, database:
        lost = {table for table in _tables(folder, path) if not _copy_rows(path, table, database)}
    if path == folder.new:
        _restore_sums(draft, site, lost)
    if path.exists():
        folder.damaged.mkdir(exist_ok=True, mode=0o700)
        aside = (
            folder.damaged
            / f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{path.parent.name}-{path.name}"
        )
        for end in ("", *_SIDE_FILES):
            with suppress(FileNotFoundError):
                Path(f"{path}{end}").replace(f"{aside}{end}")
        log.error("%s is damaged, and is moved to %s. The history goes on with its sound part.", path, aside)
    for end in _SIDE_FILES:
        Path(f"{path}{end}").unlink(missing_ok=True)
    spare.replace(path)


def add_up(folder: Folder, site: str, days: Iterable[int], anew: bool = False) -> None:
    """Add up the hours of these days that lack their sums, or with `anew` all that have results."""
    reader = HistoryReader(folder, site, patience=0)
    counted = [series for series in reader.series() if series.counters]
    with blaming(folder.new), closing(folder.connect(folder.new)) as database:
        for day in days:
            stored, rows = defaultdict[tuple[str, str], dict[int, dict[str, float]]](dict), list[Row]()
            for plugin in {series.plugin for series in counted}:
                for start, asset, amounts in reader.sums_by(HOUR, plugin, day, day + DAY):
                    stored[asset, plugin][start] = amounts
            for series in counted:
                found, total = reader.hourly_sums(series, day), Counter[str]()
                hours = stored[series[:2]] | found if anew else found | stored[series[:2]]
                for amounts in hours.values():
                    total.update(amounts)
                sums = [*((HOUR, hour, x) for hour, x in hours.items()), *[(DAY, day, total)] * bool(hours)]
                rows += [(span, start, *series[:2], msgspec.json.encode(x)) for span, start, x in sums]
            with database:
                SUMS.put(database, rows, replace=anew)


def _tables(folder: Folder, path: Path) -> tuple[Table, ...]:
    return (RESULTS, SUMS, SERIES) if path == folder.new else (PACKS,)


def _copy_rows(path: Path, table: Table, target: sqlite3.Connection) -> bool:
    """Returns whether all were sound. A damaged page ends a scan, so a second starts at the other end."""
    faults = list[Damage]()

    def sound(order: str) -> Iterator[Row]:
        with blaming(path), closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as source:
            source.text_factory = lambda text: text.decode(errors="replace")
            source.execute("PRAGMA writable_schema = ON")  # or a file that is cut short gives nothing
            by = f"span {order}, start {order}" if table is SUMS else f"rowid {order}"
            for row in source.execute(f"SELECT {table.columns} FROM {table.name} ORDER BY {by}"):
                try:
                    with blaming(path):
                        row = table.checked(row)
                except Damage as damage:
                    faults.append(damage)
                else:
                    yield row

    for order in ("ASC", "DESC") if path.exists() else ():
        try:
            table.put(target, sound(order))
            return not faults
        except Damage as damage:
            faults.append(damage)
    return False


def _restore_sums(draft: Folder, site: str, lost: set[Table]) -> None:
    """Make up for the rows that a new `new.db` lacks, from the results of all days."""
    for _, path in draft.day_files():
        if lost and find_damage(draft, path):
            mend(draft, site, path)
    reader = HistoryReader(draft, site, patience=0)
    if SERIES in lost:
        with closing(draft.connect(draft.new)) as database, database:
            SERIES.put(database, (one.row() for one in _series_in_results(draft).values()), replace=False)
    if lost:
        summed = {row[1] for row in rows_of(draft.new, SUMS, "span = ?", DAY)}
        add_up(draft, site, sorted({*reader.days(), *summed}))


def _series_in_results(folder: Folder) -> dict[tuple[str, str], Series]:
    found: dict[tuple[str, str], Series] = {}

    def note(asset: str, plugin: str, first: float, last: float, counters: Iterable[str] = ()) -> None:
        old = found.get((asset, plugin), Series(asset, plugin, last, ()))
        names = tuple(sorted({*old.counters, *counters}))
        found[asset, plugin] = Series(asset, plugin, max(old.newest, last), names, min(old.oldest, first))

    for _, path in folder.day_files():
        for asset, plugin, _, blob in rows_of(path, PACKS):
            pack = Pack.decode(blob)
            note(asset, plugin, float(pack.time[0] - pack.about[0][0]), float(pack.time[-1]), pack.counters)
    for end, asset, plugin, _, text in rows_of(folder.new, RESULTS):
        note(asset, plugin, end - from_row(end, text).window, end)
    return found
