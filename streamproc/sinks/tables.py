"""Results as CSV or Parquet: a row for each, a column `label_<name>` for each label, and one for each value.

CSV holds flags apart by spaces, and arrays as JSON. Parquet's metadata key `streamproc.results` holds
the format version.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import accumulate, chain, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.results import Result, Results, with_nulls
from streamproc.core.times import format_instant, parse_instant
from streamproc.plugin import BasePlugin

METADATA = {"streamproc.results": "1"}
_FIXED = ("time", "site", "asset", "plugin", "window", "quality", "flags")
_FORMULA = r"^['=+\-@\t\r]"


def column_of(value: str) -> str:
    """The column of a value: its name, or `value_<name>` where that would be taken for another column."""
    return f"value_{value}" if value in _FIXED or value.startswith("label_") else value


def to_frame(results: Sequence[Result], plugins: Mapping[str, type[BasePlugin]], csv: bool) -> pl.DataFrame:
    """A table with every value that the plugins declare, so that all parts of a file look alike."""
    tables = Results.of(results).tables
    edges = [0, *accumulate(map(len, tables))]
    which = np.repeat(np.arange(len(tables)), np.diff(edges))

    def texts(cells: Iterable[Iterable[str | None]]) -> pl.Series:
        return pl.Series(list(chain.from_iterable(cells)), dtype=pl.String)

    times = np.fromiter(chain.from_iterable(table.time for table in tables), np.float64, edges[-1])
    verdicts = {verdict: " ".join(verdict[1]) for table in tables for verdict in set(table.verdicts)}
    columns: dict[str, pl.Series] = {
        "time": texts([map(format_instant, times.tolist())])
        if csv
        else pl.Series(np.rint(times * 1e6).astype(np.int64)).cast(pl.Datetime("us", "UTC")),
        "site": texts([[table.site for table in tables]]).gather(which),
        "asset": texts(table.asset for table in tables),
        "plugin": texts([[table.plugin for table in tables]]).gather(which),
        "window": pl.Series(np.array([table.window for table in tables], np.float64)[which]),
        "quality": texts(map(itemgetter(0), table.verdicts) for table in tables),
        "flags": texts(map(verdicts.__getitem__, table.verdicts) for table in tables),
    }
    for key in sorted({key for table in tables for labels in filter(None, table.labels) for key in labels}):
        columns[f"label_{key}"] = texts([labels.get(key) for labels in table.labels] for table in tables)
    kinds: dict[str, set[str]] = {}
    for output in (output for plugin in plugins.values() for output in plugin.all_outputs()):
        kinds.setdefault(output.name, set()).add(
            "text" if output.text else "array" if output.array else "number"
        )
    numbers = {name: np.full(edges[-1], np.nan) for name, kind in kinds.items() if kind == {"number"}}
    others: dict[str, list[Any]] = {name: [None] * edges[-1] for name in kinds if name not in numbers}
    for table, (first, stop) in zip(tables, pairwise(edges), strict=True):
        for name, column in table.columns.items():
            if name in numbers:
                numbers[name][first:stop] = column
            elif name in others:
                others[name][first:stop] = with_nulls(column)
    for name, kind in kinds.items():
        if name in numbers:
            series = pl.Series(numbers[name], nan_to_null=True)
        elif kind == {"array"} and not csv:
            series = _lists(others[name])
        else:
            cells = others[name]
            series = texts(
                [(c if c is None or type(c) is str else msgspec.json.encode(c).decode() for c in cells)]
            )
        columns[column_of(name)] = series
    frame = pl.DataFrame(columns)
    if csv:
        frame = frame.with_columns(
            _as_text(pl.col(name)) for name, kind in frame.schema.items() if kind == pl.String
        )
    return frame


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


def _as_text(column: pl.Expr) -> pl.Expr:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = column.str.contains(_FORMULA) & column.cast(pl.Float64, strict=False).is_null()
    return pl.when(risky).then("'" + column).otherwise(column).name.keep()


def read_table_results(path: Path, plugins: Mapping[str, type[BasePlugin]]) -> Iterator[Result]:
    """The results of a file that `to_frame` filled."""
    try:
        csv = path.suffix.lower() == ".csv"
        frame = (
            pl.read_csv(path, infer_schema=False, glob=False) if csv else pl.read_parquet(path, glob=False)
        )
        if csv:
            frame = frame.select(pl.all().str.strip_prefix("'"))
        outputs = {
            name: {column_of(o.name): o for o in plugin.all_outputs()} for name, plugin in plugins.items()
        }
        for row in frame.iter_rows(named=True):
            time, site, asset, plugin, window, quality, flags = (row.pop(name) for name in _FIXED)
            labels: dict[str, str] = {}
            values, declared = {}, outputs.get(plugin, {})
            for name, cell in row.items():
                if name.startswith("label_"):
                    labels |= {} if cell is None else {name[6:]: cell}
                elif name in declared:
                    encoded = isinstance(cell, str) and not declared[name].text
                    values[declared[name].name] = msgspec.json.decode(cell) if encoded else cell
            time = parse_instant(time) if csv else time.timestamp()
            yield Result(
                time, site, asset, plugin, float(window), labels, quality, (flags or "").split(), values
            )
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
