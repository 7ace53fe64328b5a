"""What the engine hands to sinks."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby, repeat
from typing import Any, Literal, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamproc.core.coded import Coded
from streamproc.core.times import format_instant

Quality = Literal["good", "suspect", "bad"]
Value = float | int | str | list[float | None] | None

QUALITIES: tuple[Quality, ...] = ("good", "suspect", "bad")
FARM = "farm"


@dataclass(slots=True)
class Result:
    """One plugin's values for one window.

    Attributes
    ----------
    time
        The window's end, in epoch seconds.
    site, asset, plugin
        Their names. The asset of a value for the whole farm is `farm`.
    window
        The window's length, in s.
    labels
        What tells apart the results of one window, such as a `height` or a `range`.
    quality
        `good`, `suspect` or `bad`.
    flags
        Remarks, which give the reason for any quality but `good`.
    values
        By name. None stands where a method does not hold.
    """

    time: float
    site: str
    asset: str
    plugin: str
    window: float
    labels: Mapping[str, str]
    quality: Quality
    flags: list[str]
    values: dict[str, Value]

    @property
    def series(self) -> tuple[str, str, tuple[tuple[str, str], ...]]:
        """Asset, plugin and labels. With `time` they identify a result within a site."""
        return self.asset, self.plugin, tuple(sorted(self.labels.items())) if self.labels else ()

    def to_dict(self) -> dict[str, Any]:
        """The published object."""
        return {
            "time": format_instant(self.time),
            "site": self.site,
            "asset": self.asset,
            "plugin": self.plugin,
            "window": int(self.window) if self.window.is_integer() else self.window,
            "labels": self.labels,
            "quality": self.quality,
            "flags": self.flags,
            "values": self.values,
        }

    def to_json(self) -> bytes:
        """The published object as strict JSON on one line."""
        return msgspec.json.encode(self.to_dict())


Verdict = tuple[Quality, tuple[str, ...]]
"""A result's quality and its flags."""
Column = NDArray[np.float64] | Sequence[Value]
"""One value of many results: an array of floats with NaN for null, or the values themselves."""


@dataclass(slots=True)
class ResultTable:
    """Results of one plugin that have the same values, as columns. A `Result` is a row, made on demand."""

    site: str
    plugin: str
    window: float
    time: Sequence[float]
    asset: Sequence[str]
    labels: Sequence[Mapping[str, str]]
    verdicts: Sequence[Verdict]
    columns: Mapping[str, Column]
    _lines: dict[tuple[str, ...], NDArray[np.float64]] = field(default_factory=dict)

    @staticmethod
    def of(results: Sequence[Result]) -> "ResultTable":
        """At least one result. All have the same site, plugin, window and names of values."""
        first, values = results[0], zip(*(result.values.values() for result in results), strict=True)
        rows = [(r.time, r.asset, r.labels, (r.quality, tuple(r.flags))) for r in results]
        time, asset, labels, verdicts = zip(*rows, strict=True)
        columns = dict(zip(first.values, values, strict=True))
        return ResultTable(first.site, first.plugin, first.window, time, asset, labels, verdicts, columns)

    def __len__(self) -> int:
        return len(self.time)

    def __iter__(self) -> Iterator[Result]:
        return self.rows(slice(None))

    def rows(self, which: slice) -> Iterator[Result]:
        """Some of its results."""
        site, plugin, window, names = self.site, self.plugin, self.window, tuple(self.columns)
        values = zip(*(with_nulls(column[which]) for column in self.columns.values()), strict=True)
        heads = self.time[which], self.asset[which], self.labels[which], self.verdicts[which]
        for time, asset, labels, (quality, flags), row in zip(
            *heads, chain(values, repeat(())), strict=False
        ):
            named = dict(zip(names, row, strict=False))
            yield Result(time, site, asset, plugin, window, dict(labels), quality, [*flags], named)

    def views(self) -> Iterator[Result]:
        """Its results, only to be read. A column is converted when one of its values is first asked for."""
        site, plugin, window, lists = self.site, self.plugin, self.window, _Lists(self.columns)
        heads: Any = enumerate(zip(self.time, self.asset, self.labels, self.verdicts, strict=True))
        for row, (time, asset, labels, (quality, flags)) in heads:
            values: Any = _Row(lists, row)
            yield Result(time, site, asset, plugin, window, labels, quality, [*flags], values)

    def take(self, rows: NDArray[np.int64]) -> "ResultTable":
        """The chosen results."""
        places = rows.tolist()

        def chosen(column: Any) -> Any:
            return column[rows] if isinstance(column, np.ndarray | Coded) else [column[row] for row in places]

        heads = map(chosen, (self.time, self.asset, self.labels, self.verdicts))
        columns = {name: chosen(column) for name, column in self.columns.items()}
        return ResultTable(self.site, self.plugin, self.window, *heads, columns)  # type: ignore[call-arg]

    def lines(self, names: tuple[str, ...]) -> NDArray[np.float64]:
        """These values of each result, with NaN for null and for a value that they lack."""
        if names not in self._lines:
            columns = [np.asarray(self.columns.get(name, [None] * len(self)), np.float64) for name in names]
            self._lines[names] = np.column_stack(columns)
        return self._lines[names]


def with_nulls(column: Column) -> Sequence[Value]:
    """A column's values, with None for NaN."""
    if not isinstance(column, np.ndarray):
        return column
    values: list[Value] = column.tolist()
    return values if not math.isnan(sum(values)) else [x if x == x else None for x in values]  # type: ignore[arg-type]


class _Lists(dict[str, Sequence[Value] | None]):
    """A table's columns `with_nulls`, each made when it is needed; None for one that it lacks."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self.columns = columns

    def __missing__(self, name: str) -> Sequence[Value] | None:
        return self.setdefault(name, with_nulls(self.columns[name]) if name in self.columns else None)


class _Row(Mapping[str, Value]):
    __slots__ = ("_lists", "_row")

    def __init__(self, lists: _Lists, row: int) -> None:
        self._lists, self._row = lists, row

    def get(self, name: str, default: Any = None) -> Any:
        return default if (column := self._lists[name]) is None else column[self._row]

    def __getitem__(self, name: str) -> Value:
        if (column := self._lists[name]) is None:
            raise KeyError(name)
        return column[self._row]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lists.columns)

    def __len__(self) -> int:
        return len(self._lists.columns)


class Results(Sequence[Result]):
    """Tables end to end. The sinks read the `tables`; as a sequence it makes the rows, once."""

    __slots__ = ("_rows", "tables")

    def __init__(self, tables: Iterable[ResultTable] = ()) -> None:
        self.tables = [table for table in tables if table]
        self._rows: Sequence[Result] | None = None

    @staticmethod
    def of(results: Sequence[Result]) -> "Results":
        """The same results in the same order, with a table for each run of like ones."""
        if isinstance(results, Results):
            return results
        whole = Results(ResultTable.of([*run]) for _, run in groupby(results, layout_of))
        whole._rows = results
        return whole

    def __len__(self) -> int:
        return sum(map(len, self.tables))

    def __iter__(self) -> Iterator[Result]:
        return iter(cast(Sequence[Result], self[:]))

    def __getitem__(self, index: Any) -> Any:
        if self._rows is None:
            self._rows = [*chain.from_iterable(self.tables)]
        return self._rows[index]


def layout_of(result: Result) -> Hashable:
    """What the results of one table have in common."""
    return result.site, result.plugin, result.window, tuple(result.values)
