"""Putting a sound file in the place of a damaged one, and making the sums agree with what is left."""

import copy
import logging
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from streamproc.store.history.files import DAY, HOUR, Damage, Folder, blaming, has_table, reading, rows_of
from streamproc.store.history.holes import add_holes
from streamproc.store.history.packs import Pack
from streamproc.store.history.reading import HistoryReader, Series
from streamproc.store.history.tables import HOLES, PACKS, RESULTS, SERIES, SUMS, Row, Table, from_row

log = logging.getLogger(__name__)

_SIDE_FILES = ("-wal", "-shm", "-journal")
_ROWS_A_PAUSE = 100


def find_damage(folder: Folder, path: Path, pause: Callable[[], object] = float) -> Damage | None:
    """Read all of a file. A fault of the disk or the rights is raised, since the file may be sound."""
    try:
        with blaming(path), reading(path) as database:
            for table in _tables(folder, path) if database else ():
                assert database
                if has_table(database, table):
                    for count, row in enumerate(
                        database.execute(f"SELECT {table.columns} FROM {table.name}")
                    ):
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


def compare_sums(folder: Folder, site: str, days: Iterable[int]) -> None:
    """For these days: add up the hours that lack their sums, and mark those that lack results as holes."""
    reader = HistoryReader(folder, site, patience=0)
    counted = [series for series in reader.series() if series.counters]
    with blaming(folder.new), closing(folder.connect(folder.new)) as database:
        for day, series in ((day, series) for day in days for series in counted):
            found, key = reader.hourly_sums(series, day), series[:2]
            stored = {row[0]: row[2] for row in reader.sums_by(HOUR, key[1], day, day + DAY, key[0])}
            total: Counter[str] = Counter()
            for amounts in (found | stored).values():
                total.update(amounts)
            sums = [(HOUR, hour, x) for hour, x in found.items()] + [(DAY, day, total)] * bool(
                found or stored
            )
            short = [hour for hour, amounts in stored.items() if not _agree(amounts, found.get(hour))]
            with database:
                rows = ((span, start, *key, msgspec.json.encode(x)) for span, start, x in sums)
                SUMS.put(database, rows, replace=False)
                add_holes(database, key, [(hour, hour + HOUR) for hour in short], is_summed=True)


def _agree(stored: dict[str, float], found: dict[str, float] | None) -> bool:
    if found is None:
        return False
    return all(math.isclose(stored.get(n, 0), found.get(n, 0), abs_tol=1e-6) for n in {*stored, *found})


def _tables(folder: Folder, path: Path) -> tuple[Table, ...]:
    return (RESULTS, SUMS, SERIES, HOLES) if path == folder.new else (PACKS,)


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
    if SERIES in lost or {RESULTS, SUMS} <= lost:
        found, known = _series_in_results(draft), {series[:2]: series for series in reader.series()}
        with closing(draft.connect(draft.new)) as database, database:
            SERIES.put(database, (series.row() for series in found.values()), replace=False)
            for key, series in (known | found).items() if {RESULTS, SUMS} <= lost else ():
                add_holes(database, key, [(series.newest if key in found else series.oldest, math.inf)])
    if lost - {HOLES}:
        summed = {row[1] for row in rows_of(draft.new, SUMS, "span = ?", DAY)}
        compare_sums(draft, site, sorted({*reader.days(), *summed}))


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
