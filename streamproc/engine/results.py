"""From a plugin's readings to results: checked against what it declares, and in Python's own types."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from streamproc.core.results import FARM, QUALITIES, Quality, Result, Value
from streamproc.core.samples import Ints
from streamproc.plan import Task
from streamproc.plugin import ENGINE_FLAGS, Columns, Flag, Output, Reading, Readings
from streamproc.plugin.window import Standing

NOTHING = Reading()

_WHOLE_NUMBERS = int, np.integer, np.bool_


class ResultMaker:
    """For one task. Every result gets the `remarks` as flags."""

    def __init__(self, task: Task, remarks: tuple[str, ...] = ()) -> None:
        self._task, self._remarks = task, remarks
        self._name, self._site, self._length = task.plugin.name, task.site.site, task.settings.window
        self.least = max(task.settings.min_coverage, 1e-300)  # no sample at all is always too few
        self._verdict = _verdicts(tuple(task.plugin.flags))
        self._outputs = {output.name: output for output in task.plugin.all_outputs()}
        self._nulls: dict[str, dict[str, Value]] = {}

    def add(
        self, readings: Readings, end: float, standing: Standing, out: list[Result], owner: str = ""
    ) -> None:
        """Add the results of one window, of the task's own asset or of a like one."""
        for reading in (readings,) if isinstance(readings, Reading) else readings or ():
            asset = reading.asset or owner or self._task.owner
            coverage, screening = reading.standing or standing
            nulls = self._nulls.get(asset) or self._null_values(asset)
            flags = (*screening, *reading.flags, *self._remarks)
            if coverage < self.least:
                flags += ("low_coverage",)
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
            values["coverage"] = float(coverage)
            quality, flags = self._verdict(flags)
            labels = {key: str(text) for key, text in reading.labels.items()} if reading.labels else {}
            out.append(
                Result(end, self._site, asset, self._name, self._length, labels, quality, [*flags], values)
            )

    def add_columns(
        self,
        columns: Columns,
        owners: Sequence[str],
        ends: list[float],
        standings: list[Standing],
        out: list[Result],
    ) -> None:
        """`add` for each window, whose assets are of one kind."""
        nulls = self._nulls.get(owners[0]) or self._null_values(owners[0])
        labels = [{key: str(text) for key, text in own.items()} for own in columns.labels] or [{}]
        if not nulls.keys() >= set(columns.names):
            raise _undeclared(dict.fromkeys(columns.names), nulls, owners[0])
        if columns.table.shape != (len(ends) * len(labels), len(columns.names)):
            raise ValueError(f"a table of the shape {columns.table.shape} does not fit {len(ends)} windows")
        table = np.full((len(columns.table), len(nulls)), np.nan)
        table[:, _places(tuple(nulls), columns.names)] = columns.table
        table[:, -1] = [standing.coverage for standing in columns.standings]
        cells = table.astype(object)
        cells[~np.isfinite(table)] = None
        lines = zip(cells.tolist(), columns.flags, columns.standings, strict=True)
        site, name, length, least, count = self._site, self._name, self._length, self.least, len(labels)
        for line, (row, remarks, (coverage, screening)) in enumerate(lines):
            window = line // count
            if standings[window].coverage < least:
                self.add(
                    None if line % count else NOTHING, ends[window], standings[window], out, owners[window]
                )
            elif coverage < least:
                self.add(columns.reading(line), ends[window], standings[window], out, owners[window])
            else:
                quality, flags = self._verdict(screening + remarks + self._remarks)
                values, own = dict(zip(nulls, row, strict=False)), labels[line % count].copy()
                out.append(
                    Result(ends[window], site, owners[window], name, length, own, quality, [*flags], values)
                )

    def _null_values(self, asset: str) -> dict[str, Value]:
        kind = FARM if asset == FARM else self._task.site.assets[asset].kind
        self._nulls[asset] = {
            name: None for name, output in self._outputs.items() if not output.kinds or kind in output.kinds
        }
        return self._nulls[asset]


@lru_cache(maxsize=64)
def _places(declared: tuple[str, ...], given: tuple[str, ...]) -> Ints:
    return np.array([declared.index(name) for name in given], np.int64)


@lru_cache(maxsize=64)
def _verdicts(declared: tuple[Flag, ...]) -> Callable[[tuple[str, ...]], tuple[Quality, tuple[str, ...]]]:
    return lru_cache(maxsize=512)(partial(_verdict, declared))


def _undeclared(values: dict[str, Any], declared: dict[str, Value], asset: str) -> ValueError:
    name = next(name for name in values if name not in declared)
    return ValueError(f'the value "{name}" is not among the outputs declared for {asset}')


def _verdict(declared: tuple[Flag, ...], flags: tuple[str, ...]) -> tuple[Quality, tuple[str, ...]]:
    """The quality that these flags allow, and each of them once, in order."""
    severity = {flag.name: QUALITIES.index(flag.quality) for flag in declared + ENGINE_FLAGS}
    if unknown := sorted(flag for flag in flags if flag not in severity):
        raise ValueError(f'the flag "{unknown[0]}" is not among the declared flags')
    return QUALITIES[max((severity[flag] for flag in flags), default=0)], tuple(sorted(set(flags)))


def _plain(value: Any, output: Output) -> Value:
    """A value in Python's own types, with None for what is not finite."""
    if value is None:
        return None
    if output.text:
        return str(value)
    if output.array:
        numbers = np.asarray(value, np.float64).tolist()
        return numbers if math.isfinite(sum(numbers)) else [x if x - x == 0 else None for x in numbers]
    if isinstance(value, _WHOLE_NUMBERS):
        return int(value)
    return float(value) if math.isfinite(value) else None
