"""Where the ledger's results come from, a day of UTC at a time."""

import math
import tempfile
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from streamproc.core.results import FARM, ResultTable
from streamproc.ledger.rows import PLUGIN, ROW, Rows, in_order, to_rows
from streamproc.store.history import HistoryReader
from streamproc.store.history.files import DAY, HOUR

DIRECTION = np.dtype([("time", "f8"), ("degrees", "f4"), ("of_farm", "?")])
_WITH_DIRECTIONS = "wake", "wind_stats"
_AT_ONCE = 100_000  # rows
_FEW = 5  # turbines, up to which the history is asked for each, and not for all


class Source(Protocol):
    """A day is named by its start, and has the results that end after that and up to its own end."""

    def spans(self) -> dict[str, tuple[float, float]]:
        """By turbine, from the start of its first result to the end of its last."""

    def versions(self, days: Iterable[int]) -> dict[int, Hashable]:
        """For those of the days that have results, something that changes with them."""

    def rows(self, day: int, places: Mapping[str, int]) -> Iterator[Rows]:
        """The rows of these turbines, some whole ones at a time, by `turbine` and time. That is its place."""

    def directions(self, day: int) -> NDArray[np.void]:
        """The wind's, as `DIRECTION`: the farm's by `wake`, and each asset's own."""


class FromHistory:
    """A service's history. An hour whose results have been deleted or damaged comes from its sums."""

    def __init__(self, history: HistoryReader) -> None:
        self.history = history

    def spans(self) -> dict[str, tuple[float, float]]:
        return {one.asset: (one.oldest, one.newest) for one in self.history.series(None, PLUGIN)}

    def versions(self, days: Iterable[int]) -> dict[int, Hashable]:
        spans = self.spans().values()
        first, last = min((a for a, _ in spans), default=0), max((b for _, b in spans), default=0)
        return self.history.versions(day for day in days if first < day + DAY and day < last)

    def rows(self, day: int, places: Mapping[str, int]) -> Iterator[Rows]:
        held: list[Rows] = []
        for name, rows in self._by_turbine(day, places):
            rows["turbine"] = places[name]
            held.append(rows)
            if sum(map(len, held)) > _AT_ONCE:
                yield in_order(np.concatenate(held))
                held = []
        if held:
            yield in_order(np.concatenate(held))

    def directions(self, day: int) -> NDArray[np.void]:
        packs = (found for plugin in _WITH_DIRECTIONS for found in self.history.packs(plugin, day))
        parts = [_directions(pack.time, pack.columns, asset == FARM) for asset, pack in packs]
        return np.concatenate([np.empty(0, DIRECTION), *parts])

    def _by_turbine(self, day: int, wanted: Mapping[str, int]) -> Iterator[tuple[str, Rows]]:
        summed = self.history.sums_by(DAY, PLUGIN, day, day + 1)
        sums = {name: amounts for _, name, amounts in summed if name in wanted}
        asked: Sequence[str | None] = sorted(wanted) if len(wanted) <= _FEW else [None]
        packs = (
            found for name in asked for found in self.history.packs(PLUGIN, day, name) if found[0] in wanted
        )
        for name, own in groupby(packs, itemgetter(0)):
            parts = [
                to_rows(0, p.time, [x[0] for x in p.about], [x[3] for x in p.about], p.columns)
                for _, p in own
            ]
            yield name, self._completed(name, day, np.concatenate(parts), sums.pop(name, {}))
        for name, amounts in sums.items():
            yield name, self._completed(name, day, np.empty(0, ROW), amounts)

    def _completed(self, name: str, day: int, rows: Rows, sums: dict[str, float]) -> Rows:
        if not _lacks(rows, sums):
            return rows
        for start, _, amounts in self.history.sums_by(HOUR, PLUGIN, day, day + DAY, name):
            if _lacks(rows[own := (rows["time"] > start) & (rows["time"] <= start + HOUR)], amounts):
                values = {"coverage": 1.0, "energy_produced": 0.0} | amounts
                rows = np.concatenate([rows[~own], to_rows(0, start + HOUR, HOUR, [()], values)])
        return rows


def _lacks(rows: Rows, sums: dict[str, float]) -> bool:
    names = "energy_produced", "lost_stopped"
    return any(sums.get(name, 0.0) > np.nansum(rows[name]) + 1e-3 for name in names)


class Spool:
    """Results in any order, of which a later one replaces an earlier. They wait in a temporary file."""

    def __init__(self, with_directions: bool = False) -> None:
        self._file, self._with_directions = tempfile.TemporaryFile(), with_directions  # noqa: SIM115
        self._places: dict[str, int] = {}
        self._first, self._last = np.empty(0), np.empty(0)
        self._held = defaultdict[np.dtype[Any], list[Rows]](list)
        self._count = 0
        self._pieces = defaultdict[tuple[np.dtype[Any], int], list[tuple[int, int]]](list)

    def close(self) -> None:
        """Delete the file."""
        self._file.close()

    def add(self, table: ResultTable) -> None:
        """Take results. Those of other plugins are passed over."""
        if table.plugin == PLUGIN:
            places = {n: self._places.setdefault(n, len(self._places)) for n in dict.fromkeys(table.asset)}
            turbines, flags = [places[name] for name in table.asset], [x[1] for x in table.verdicts]
            part = to_rows(turbines, table.time, table.window, flags, table.columns)
        elif self._with_directions and table.plugin in _WITH_DIRECTIONS:
            part = _directions(table.time, table.columns, [asset == FARM for asset in table.asset])
        else:
            return
        self._held[part.dtype].append(part)
        self._count += len(part)
        if self._count > _AT_ONCE:
            self._write()

    def spans(self) -> dict[str, tuple[float, float]]:
        self._write()
        return {name: (self._first.item(i), self._last.item(i)) for name, i in self._places.items()}

    def versions(self, days: Iterable[int]) -> dict[int, Hashable]:
        self._write()
        return {day: len(self._pieces[ROW, day]) for day in days if (ROW, day) in self._pieces}

    def rows(self, day: int, places: Mapping[str, int]) -> Iterator[Rows]:
        rows = self._read(ROW, day)
        rows["turbine"] = np.array([places.get(name, -1) for name in self._places], int)[rows["turbine"]]
        rows = in_order(rows[rows["turbine"] >= 0])
        starts = np.unique(rows["turbine"].searchsorted(rows["turbine"][::_AT_ONCE]))
        return iter(np.split(rows, starts[1:]) if len(rows) else ())

    def directions(self, day: int) -> NDArray[np.void]:
        return self._read(DIRECTION, day)

    def _write(self) -> None:
        for kind, parts in self._held.items():
            rows = np.concatenate(parts)
            days = (np.ceil(rows["time"] / DAY).astype(np.int64) - 1) * DAY
            order = days.argsort(kind="stable")
            found, starts = np.unique(days[order], return_index=True)
            for day, own in zip(found.tolist(), np.split(rows[order], starts[1:]), strict=False):
                self._pieces[kind, day].append((self._file.seek(0, 2), own.nbytes))
                self._file.write(own.tobytes())
            if kind == ROW:
                self._widen_spans(rows)
        self._held.clear()
        self._count = 0

    def _widen_spans(self, rows: Rows) -> None:
        more = len(self._places) - len(self._first)
        self._first = np.append(self._first, [math.inf] * more)
        self._last = np.append(self._last, [-math.inf] * more)
        filled = np.round(rows["window"] * np.nan_to_num(rows["coverage"], nan=1.0))  # from the window's end
        np.minimum.at(self._first, rows["turbine"], rows["time"] - np.where(filled, filled, rows["window"]))
        np.maximum.at(self._last, rows["turbine"], rows["time"])

    def _read(self, kind: np.dtype[Any], day: int) -> Rows:
        self._write()
        raw = bytearray()
        for place, size in self._pieces.get((kind, day), ()):
            self._file.seek(place)
            raw += self._file.read(size)
        return np.frombuffer(raw, kind)


def _directions(time: Any, columns: Any, of_farm: Any) -> NDArray[np.void]:
    found = np.empty(len(time), DIRECTION)
    found["time"], found["of_farm"] = time, of_farm
    found["degrees"] = np.asarray(columns.get("wind_direction", np.nan), np.float64)
    return found.compress(~np.isnan(found["degrees"]))
