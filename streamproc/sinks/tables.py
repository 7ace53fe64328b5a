"""Results as CSV or Parquet: a row for each, a column `label_<name>` for each label, and one for each value.

CSV holds flags apart by spaces, and arrays as JSON. Parquet's metadata key `streamproc.results` holds
the format version.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from itertools import accumulate, chain, islice, pairwise
from operator import attrgetter, itemgetter, methodcaller
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
import polars as pl

from streamproc.core.coded import Coded
from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.results import Column, Result, Results, ResultTable, with_nulls
from streamproc.core.times import format_instant, parse_instant
from streamproc.plugin import BasePlugin

T = TypeVar("T")

METADATA = {"streamproc.results": "1"}
_FIXED = ("time", "site", "asset", "plugin", "window", "quality", "flags")
_AT_ONCE = 50_000  # rows
_FORMULA = r"^['=+\-@\t\r]"


def column_of(value: str) -> str:
    """The column of a value: its name, or `value_<name>` where that would be taken for another column."""
    return f"value_{value}" if value in _FIXED or value.startswith("label_") else value


def to_frame(results: Sequence[Result], plugins: Mapping[str, type[BasePlugin]], csv: bool) -> pl.DataFrame:
    """By time, with every value that the plugins declare, so that all parts of a file look alike."""
    tables = Results.of(results).tables
    edges = [0, *accumulate(map(len, tables))]
    times = np.fromiter(chain.from_iterable(table.time for table in tables), np.float64, edges[-1])
    order = times.argsort(kind="stable")

    def joined(parts: Iterable[Sequence[T]]) -> Coded[T]:
        whole = Coded.join(parts)
        return Coded(whole.kinds, whole.codes[order])

    def texts(cells: Coded[T], text: Callable[[T], str | None] = _text) -> pl.Series:
        return pl.Series(list(map(text, cells.kinds)), dtype=pl.String).gather(cells.codes)

    def values(name: str) -> Coded[Any]:
        return joined(_cells(table, name) for table in tables)

    own, verdicts = joined(Coded.all(t, len(t)) for t in tables), joined(Coded.of(t.verdicts) for t in tables)
    columns: dict[str, pl.Series] = {
        "time": texts(Coded.of_numbers(times[order], format_instant))
        if csv
        else pl.Series(np.rint(times[order] * 1e6).astype(np.int64)).cast(pl.Datetime("us", "UTC")),
        "site": texts(own, attrgetter("site")),
        "asset": texts(joined(table.asset for table in tables)),
        "plugin": texts(own, attrgetter("plugin")),
        "window": pl.Series(np.array([table.window for table in own.kinds], np.float64)[own.codes]),
        "quality": texts(verdicts, itemgetter(0)),
        "flags": texts(verdicts, lambda verdict: " ".join(verdict[1])),
    }
    labels = joined(table.labels for table in tables)
    for key in sorted({key for kind, _ in labels.counts() for key in kind}):
        columns[f"label_{key}"] = texts(labels, methodcaller("get", key))
    kinds: dict[str, set[str]] = {}
    for output in (output for plugin in plugins.values() for output in plugin.all_outputs()):
        kinds.setdefault(output.name, set()).add(
            "text" if output.text else "array" if output.array else "number"
        )
    for name, kind in kinds.items():
        if kind == {"number"}:
            numbers = np.empty(edges[-1])
            for table, (first, stop) in zip(tables, pairwise(edges), strict=True):
                numbers[first:stop] = table.columns.get(name, np.nan)
            series = pl.Series(numbers.take(order), nan_to_null=True)
        else:
            series = _lists(list(values(name))) if kind == {"array"} and not csv else texts(values(name))
        columns[column_of(name)] = series
    frame = pl.DataFrame(columns)
    if csv:
        frame = frame.with_columns(
            _as_text(pl.col(name)) for name, kind in frame.schema.items() if kind == pl.String
        )
    return frame


def _cells(table: ResultTable, name: str) -> Sequence[Any]:
    return with_nulls(table.columns[name]) if name in table.columns else Coded.all(None, len(table))


def _text(cell: object) -> str | None:
    return cell if cell is None or type(cell) is str else msgspec.json.encode(cell).decode()


def _lists(cells: list[list[float | None] | None]) -> pl.Series:
    """polars takes one flat array many times sooner than a list for each row."""
    rows = [row for row, cell in enumerate(cells) if cell is not None]
    if not rows:
        return pl.repeat(None, len(cells), dtype=pl.List(pl.Float64), eager=True)
    own = [cells[row] or [] for row in rows]
    lengths = np.fromiter(map(len, own), np.int64, len(own))
    flat = pl.Series(np.array(list(chain.from_iterable(own)), np.float64), nan_to_null=True)
    spans = pl.DataFrame({"first": lengths.cumsum() - lengths, "length": lengths})
    lists = spans.with_columns(own=pl.lit(flat.implode()).list.slice("first", pl.col("length")))["own"]
    places = np.full(len(cells), np.nan)
    places[rows] = np.arange(len(rows))
    return lists.gather(pl.Series(places, nan_to_null=True).cast(pl.UInt32))


def events_frame(events: Sequence[Event], csv: bool) -> pl.DataFrame:
    """A table with a column for each key of the published object."""
    schema = {field.name: pl.Float64 if field.name == "energy_lost" else pl.String for field in fields(Event)}
    frame = pl.DataFrame([event.to_dict() for event in events], schema)
    if csv:
        return frame.with_columns(_as_text(pl.col(name)) for name in ("site", "asset", "message"))
    return frame.with_columns(
        pl.col("start", "end").str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_zone="UTC")
    )


def plain_frame(
    rows: Sequence[Mapping[str, Any]], names: Sequence[str], texts: Collection[str]
) -> pl.DataFrame:
    """For a CSV file: these columns, which are numbers unless they are among `texts`."""
    frame = pl.DataFrame(rows, {name: pl.String if name in texts else pl.Float64 for name in names})
    return frame.with_columns(_as_text(pl.col(name)) for name in names if name in texts)


def _as_text(column: pl.Expr) -> pl.Expr:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = column.str.contains(_FORMULA) & column.cast(pl.Float64, strict=False).is_null()
    return pl.when(risky).then("'" + column).otherwise(column).name.keep()


def read_table_results(path: Path, plugins: Mapping[str, type[BasePlugin]]) -> Iterator[Result]:
    """The results of a file that `to_frame` filled, in their order."""
    for frame in _frames(path):
        runs = frame.with_columns(_run=pl.struct("site", "plugin", "window").rle_id()).partition_by("_run")
        yield from chain.from_iterable(_to_table(run, plugins, path) for run in runs)


def read_tables(path: Path, plugins: Mapping[str, type[BasePlugin]]) -> Iterator[ResultTable]:
    """The same as columns, some at a time. Only those of one plugin keep their order."""
    for frame in _frames(path):
        yield from (_to_table(own, plugins, path) for own in frame.partition_by("site", "plugin", "window"))


@contextmanager
def _as_results(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        pl.exceptions.PolarsError,
        msgspec.DecodeError,
        KeyError,
        ValueError,
        TypeError,
        AttributeError,
    ) as error:
        cause = f"it has no column {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise InputError(
            f"{path}: not a table of results: {cause}. Give what replay wrote with --out."
        ) from None


def _frames(path: Path) -> Iterator[pl.DataFrame]:
    """Slices of a file, so that memory does not grow with it."""
    with _as_results(path):
        csv = path.suffix.lower() == ".csv"
        scan = pl.scan_csv(path, infer_schema=False, glob=False) if csv else pl.scan_parquet(path, glob=False)
        if absent := [name for name in _FIXED if name not in scan.collect_schema()]:
            raise KeyError(absent[0])
        if not csv:
            for first in range(0, scan.select(pl.len()).collect().item(), _AT_ONCE):
                yield scan.slice(first, _AT_ONCE).collect(engine="in-memory")
            return
        with path.open("rb") as file:
            head = file.readline()
            while text := b"".join(islice(file, _AT_ONCE)):
                while text.count(b'"') % 2 and (rest := file.readline()):  # a cell with a line break
                    text += rest
                yield pl.read_csv(head + text, infer_schema=False).select(pl.all().str.strip_prefix("'"))


def _to_table(frame: pl.DataFrame, plugins: Mapping[str, type[BasePlugin]], path: Path) -> ResultTable:
    with _as_results(path):
        site, plugin, window = frame.select("site", "plugin", "window").row(0)
        if frame["time"].dtype == pl.String:
            time = _decoded(frame.select("time"), lambda row: parse_instant(row["time"]))
        else:
            time = (frame["time"].dt.epoch("us").to_numpy() / 1e6).tolist()
        columns: dict[str, Column] = {}
        for output in plugins[plugin].all_outputs() if plugin in plugins else ():
            if (cells := frame.get_column(column_of(output.name), default=None)) is None:
                continue
            if cells.dtype == pl.String and output.array:
                columns[output.name] = [cell and msgspec.json.decode(cell) for cell in cells]
            else:
                plain = output.text or output.array
                columns[output.name] = cells.to_list() if plain else cells.cast(pl.Float64).to_numpy()
        verdicts = _decoded(
            frame.select("quality", "flags"), lambda x: (x["quality"], (*(x["flags"] or "").split(),))
        )
        labels = _decoded(
            frame.select("plugin", "^label_.*$"),
            lambda row: {key[6:]: cell for key, cell in row.items() if key != "plugin" and cell is not None},
        )
        assets = _decoded(frame.select("asset"), itemgetter("asset"))
        return ResultTable(site, plugin, float(window), time, assets, labels, verdicts, columns)


def _decoded(frame: pl.DataFrame, decode: Callable[[dict[str, Any]], T]) -> list[T]:
    """`decode` of each row. It is called once for those that are equal."""
    kinds = frame.unique().with_row_index("_kind")
    found = np.empty(len(kinds), object)
    for place, row in enumerate(kinds.drop("_kind").iter_rows(named=True)):
        found[place] = decode(row)
    places = frame.join(kinds, frame.columns, "left", nulls_equal=True, maintain_order="left")["_kind"]
    return list(found[places.to_numpy()].tolist())
