"""From a plugin's readings to results: the one place that checks what a plugin gives.

What leaves here is declared, and of a type and size that every sink can write.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.core.coded import Coded
from streamproc.core.results import FARM, QUALITIES, Column, Result, Results, ResultTable, Value, Verdict
from streamproc.core.samples import Ints
from streamproc.plan import Task
from streamproc.plugin import ENGINE_FLAGS, Columns, Flag, Output, Reading, Readings
from streamproc.plugin.window import Standing

NOTHING = Reading()

_WHOLE_NUMBERS = int, np.integer, np.bool_


class ResultMaker:
    """Turns one task's readings into results. Every result gets the `remarks` as flags."""

    def __init__(self, task: Task, remarks: tuple[str, ...] = ()) -> None:
        self._task = task
        self._name, self._site, self._length = task.plugin.name, task.site.site, task.settings.window
        self.least = max(task.settings.min_coverage, 1e-300)  # no sample at all is always too few
        self._verdict = _verdicts(tuple(task.plugin.flags), remarks)
        self._outputs = {output.name: output for output in task.plugin.all_outputs()}
        self._numbers = _numbers(tuple(self._outputs.values()))
        self._nulls: dict[str, dict[str, Value]] = {}

    def add(
        self, readings: Readings, end: float, standing: Standing, out: list[Result], owner: str = ""
    ) -> None:
        """Add the results of one window, of the task's own asset or of a like one."""
        for reading in (readings,) if isinstance(readings, Reading) else readings or ():
            asset = reading.asset or owner or self._task.owner
            coverage, screening = reading.standing or standing
            nulls = self._nulls.get(asset) or self._null_values(asset)
            if coverage < self.least:
                values = nulls.copy()
            else:
                values = nulls | reading.values
                if len(values) > len(nulls):
                    raise _undeclared(values, nulls, asset)
                for name, value in reading.values.items():
                    if type(value) is float:
                        if value - value:
                            values[name] = None
                    elif value is not None:
                        values[name] = _plain(value, self._outputs[name])
            values["coverage"] = _coverage(coverage)
            quality, flags = self._verdict(tuple(screening), tuple(reading.flags), coverage < self.least)
            labels = _labels(reading.labels) if reading.labels else {}
            out.append(
                Result(end, self._site, asset, self._name, self._length, labels, quality, [*flags], values)
            )

    def tables(
        self, found: Iterable[Readings], owners: Coded[str], ends: list[float], standings: Coded[Standing]
    ) -> list[ResultTable]:
        """The results of a block, whose windows have these owners, ends and standings."""
        if not isinstance(found, Columns):
            results = list[Result]()
            for readings, end, standing, owner in zip(found, ends, standings, owners, strict=True):
                self.add(
                    NOTHING if standing.coverage < self.least else readings, end, standing, results, owner
                )
            return Results.of(results).tables
        labels, each = [_labels(own) for own in found.labels] or [{}], len(found.labels) or 1
        windows: Ints | slice = np.arange(len(ends)).repeat(each) if each > 1 else slice(None)
        if found.subjects is not None:
            windows = np.array([w for w, _ in found.subjects], np.int64)
            assets = Coded.of([n for _, n in found.subjects])
        else:
            assets = owners[windows]
        own = Coded.of(found.standings) if found.standings else standings[windows]
        times = np.array(ends)[windows].tolist()
        count, table = len(times), np.asarray(found.table, np.float64)
        lengths = {len(own) for own in (found.flags, found.standings, *found.others.values())} - {0, count}
        if table.shape != (count, len(found.names)) or lengths:
            raise ValueError(f"the columns do not all have a line for each of {count} readings")
        flags: Coded[tuple[str, ...]] = Coded.of(found.flags) if found.flags else Coded.all((), count)
        labelled, kept = Coded[Mapping[str, str]](labels, np.arange(count) % each), None
        if min(standings.kinds).coverage < self.least:  # then one result, as if without the plugin
            short = np.flatnonzero(standings.where(lambda standing: standing.coverage < self.least))
            lines, kept = short * each, np.ones(count, np.bool_)
            own, flags = own.put(lines, standings[short]), flags.put(lines, Coded.all((), len(lines)))
            labelled = labelled.put(lines, Coded.all({}, len(lines)))
            kept[lines[:, None] + np.arange(1, each)] = False
        shares = [_coverage(standing[0]) for standing in own.kinds]
        coverage, numbers, low = np.array(shares)[own.codes], np.array(table.T, order="C"), None
        numbers[np.isinf(numbers)] = np.nan
        if min(shares, default=1.0) < self.least:
            numbers[:, low := np.flatnonzero(coverage < self.least)] = np.nan
        verdicts = own.paired(
            flags, lambda standing, more: self._verdict(standing[1], more, standing[0] < self.least)
        )
        columns: dict[str, Column] = dict(zip(found.names, numbers, strict=True)) | {"coverage": coverage}
        self._check_numbers(found.names, assets[0] if count else FARM)
        for name, cells in found.others.items():
            columns[name] = self._checked(name, cells, low)
        whole = ResultTable(self._site, self._name, self._length, times, assets, labelled, verdicts, columns)
        return self._by_kind(whole, assets, kept)

    def _check_numbers(self, names: tuple[str, ...], asset: str) -> None:
        if (name := next((name for name in names if name not in self._numbers), None)) is None:
            return
        if name not in self._outputs:
            raise _undeclared([name], {}, asset)
        raise ValueError(f'the output "{name}" is no number, so its column belongs in `others`')

    def _checked(self, name: str, cells: Sequence[Any], nulls: Ints | None) -> Sequence[Value]:
        if not (output := self._outputs.get(name)):
            raise _undeclared([name], {}, "any asset")
        own = Coded(cells, np.arange(len(cells))) if output.array else Coded.of(cells)
        plain = Coded([_plain(cell, output) for cell in own.kinds], own.codes)
        return plain if nulls is None else plain.put(nulls, Coded.all(None, len(nulls)))

    def _by_kind(
        self, whole: ResultTable, assets: Coded[str], kept: NDArray[np.bool_] | None
    ) -> list[ResultTable]:
        """A table for the `kept` results of each kind of asset, with just the values declared for it."""
        declared = {name: self._nulls.get(name) or self._null_values(name) for name in assets.kinds}
        layouts, tables = {id(nulls): nulls for nulls in declared.values()}, []
        for nulls in layouts.values():
            own = kept
            if len(layouts) > 1:
                own = assets.where(lambda name: declared[name] is nulls) & (True if kept is None else kept)  # noqa: B023
            part = whole if own is None else whole.take(np.flatnonzero(own))
            none = np.full(len(part), np.nan) if nulls.keys() - part.columns.keys() else ()
            part.columns = {name: part.columns.get(name, none) for name in nulls}
            tables.append(part)
        return tables

    def _null_values(self, asset: str) -> dict[str, Value]:
        if asset != FARM and asset not in self._task.site.assets:
            raise ValueError(f"a reading names {asset!r}, which is no asset of the site")
        kind = FARM if asset == FARM else self._task.site.assets[asset].kind
        self._nulls[asset] = _nulls(tuple(self._outputs.values()), kind)
        return self._nulls[asset]


@lru_cache(maxsize=256)
def _nulls(outputs: tuple[Output, ...], kind: str) -> dict[str, Value]:
    return {output.name: None for output in outputs if not output.kinds or kind in output.kinds}


@lru_cache(maxsize=64)
def _numbers(outputs: tuple[Output, ...]) -> frozenset[str]:
    return frozenset(output.name for output in outputs if not (output.text or output.array))


@lru_cache(maxsize=64)
def _verdicts(declared: tuple[Flag, ...], remarks: tuple[str, ...]) -> Callable[..., Verdict]:
    return lru_cache(maxsize=512)(partial(_verdict, declared, remarks))


def _undeclared(values: Iterable[str], declared: dict[str, Value], asset: str) -> ValueError:
    name = next(name for name in values if name not in declared)
    return ValueError(f'the value "{name}" is not among the outputs declared for {asset}')


def _verdict(
    declared: tuple[Flag, ...],
    remarks: tuple[str, ...],
    screening: tuple[str, ...],
    own: tuple[str, ...],
    low: bool,
) -> Verdict:
    """The quality that these flags allow, and each of them once, in order."""
    severity = {flag.name: QUALITIES.index(flag.quality) for flag in declared + ENGINE_FLAGS}
    flags = {*remarks, *screening, *own, *["low_coverage"] * bool(low)}
    if unknown := flags - severity.keys():
        raise ValueError(f'the flag "{min(map(str, unknown))}" is not among the declared flags')
    return QUALITIES[max((severity[flag] for flag in flags), default=0)], tuple(sorted(map(_text, flags)))


def _coverage(share: float) -> float:
    if not math.isfinite(share):
        raise ValueError(f"a standing has the coverage {share}, which is no share")
    return float(share)


def _labels(labels: Mapping[str, Any]) -> dict[str, str]:
    return {_text(key): _text(text) for key, text in labels.items()}


def _text(value: object) -> str:
    """As a plain `str`. UnicodeError if it cannot be written as UTF-8."""
    text = str(value)
    return text if type(text) is str and text.isascii() else str.encode(text).decode()


def _plain(value: Any, output: Output) -> Value:
    """A value in Python's own types, with None for what is not finite."""
    if value is None:
        return None
    if output.text:
        return _text(value)
    if output.array:
        if (array := np.asarray(value, np.float64)).ndim != 1:
            raise ValueError(f'the value "{output.name}" has the shape {array.shape}. Give a flat array.')
        numbers: list[Any] = array.tolist()
        return numbers if math.isfinite(sum(numbers)) else [x if x - x == 0 else None for x in numbers]
    if isinstance(value, _WHOLE_NUMBERS) and abs(int(value)) < 2**63:
        return int(value)
    return float(value) if math.isfinite(value) else None
