"""Files of results, by their ending."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from itertools import islice
from operator import attrgetter
from pathlib import Path

from streamproc.core.errors import InputError
from streamproc.core.results import Result, Results, ResultTable
from streamproc.plugin import BasePlugin
from streamproc.sinks.json_lines import lines_by_time, read_lines

Plugins = Mapping[str, type[BasePlugin]]

_TABLES = (".csv", ".parquet")
_ROWS = 20_000


def result_format(path: Path | None) -> str:
    """`.jsonl`, `.csv` or `.parquet`; or an `InputError` if no such file can be written there."""
    suffix = path.suffix.lower() if path else ".jsonl"
    if suffix not in (".jsonl", ".ndjson", *_TABLES):
        raise InputError(f"{path}: cannot tell the format. End the name in .jsonl, .csv or .parquet.")
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise InputError(f"{path}: cannot be written. Name a file in a folder that exists.")
    return suffix.replace("ndjson", "jsonl")


@contextmanager
def open_results(path: Path | None, plugins: Plugins) -> Iterator[Callable[[Sequence[Result]], object]]:
    """A function that writes results to a `.jsonl`, `.csv` or `.parquet` file, or to standard output.

    They are held until there are many, and those are written by time.
    """
    held: list[ResultTable] = []

    def write(results: Sequence[Result], last: bool = False) -> None:
        held.extend(Results.of(results).tables)
        if last or sum(map(len, held)) >= _ROWS:
            add(Results(held))
            held.clear()

    with _opened(path, plugins) as add:
        yield write
        write([], last=True)


@contextmanager
def _opened(path: Path | None, plugins: Plugins) -> Iterator[Callable[[Results], object]]:
    suffix = result_format(path)
    if path is None or suffix not in _TABLES:
        with path.open("wb") if path else nullcontext(sys.stdout.buffer) as file:
            yield lambda results: file.writelines(lines_by_time(results))
            file.flush()
        return
    from streamproc.sinks.tables import METADATA, to_frame
    from streamproc.tables.spool import ParquetSpool

    with ParquetSpool(path, METADATA) as spool:
        yield lambda results: spool.add(to_frame(results, plugins, suffix == ".csv"))


def read_results(path: Path, plugins: Plugins, skipped: list[int]) -> Iterator[Result]:
    """The results of a file, or of a folder of Parquet parts. Lines cut short go into `skipped`."""
    for part in _parts(path):
        if part.suffix.lower() in _TABLES:
            from streamproc.sinks.tables import read_table_results

            yield from read_table_results(part, plugins)
        else:
            yield from read_lines(part, skipped)


def read_result_tables(path: Path, plugins: Plugins, skipped: list[int]) -> Iterator[ResultTable]:
    """The same as columns, some at a time. Only those of one series keep their order."""
    for part in _parts(path):
        if part.suffix.lower() in _TABLES:
            from streamproc.sinks.tables import read_tables

            yield from read_tables(part, plugins)
        else:
            yield from as_tables(read_lines(part, skipped))


def as_tables(results: Iterable[Result]) -> Iterator[ResultTable]:
    """Some results at a time, those of a plugin together."""
    rest = iter(results)
    while some := list(islice(rest, _ROWS // 4)):
        yield from Results.of(sorted(some, key=attrgetter("plugin"))).tables


def _parts(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path.")
    return sorted(path.glob("plugin=*/*.parquet")) if path.is_dir() else [path]
