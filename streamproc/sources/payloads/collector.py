"""Gathering one asset's records into a batch."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, chain
from operator import itemgetter
from statistics import mode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Batch, Batches
from streamproc.site import Asset
from streamproc.sources.columns import Source, find_column, map_columns
from streamproc.sources.payloads.arrival import ARRIVED, ArrivalClock
from streamproc.sources.payloads.instants import TimeReader, to_seconds
from streamproc.sources.payloads.message import MAX_FIELDS, MAX_SAMPLES, Record, Rejected, quote
from streamproc.sources.payloads.quality import Judge, find_marks, without_member
from streamproc.sources.payloads.stated_units import stated_units, unit_fields
from streamproc.sources.payloads.values import to_number
from streamproc.sources.plausibility import zero_winds
from streamproc.sources.record_times import edge_period, on_edges
from streamproc.tables.missing import missing_codes
from streamproc.tables.names import split_unit
from streamproc.tables.units import channel_unit

_FLOATS = frozenset({float})
_WIDTH = 8  # bytes of a packed float
_NEW_NAMES = 25_000  # in one message, since matching them to channels is slow


@dataclass(frozen=True, slots=True, eq=False)
class _Shape:
    """Where records with one set of names keep their time and channels."""

    sources: dict[str, Source]
    get: "itemgetter[Any]"
    date: str | None
    has_rate: bool
    converted: tuple[str, ...]
    """The channels that are not taken as they are sent."""
    marks: dict[str, list[tuple[str, Judge]]]
    """By channel, the fields that hold its quality."""
    likeness: str
    """The same for all shapes whose rows become channels in the same way."""
    unit_fields: tuple[str, ...]
    """The fields that state units. Each set of their values has a shape of its own."""
    wrong_units: tuple[tuple[str, str], ...]
    """The channels that are sent in a unit which does not convert, and that unit."""


_Run = tuple[_Shape, list[bytes], list[list[bytes]]]
"""Records of one shape in a row, as packed floats: either single samples, or blocks of lists."""


def as_sent(asset: Asset, names: Sequence[str]) -> Asset:
    """The asset without the `columns` that describe its files, where a message uses a channel's own name."""
    columns = {
        channel: column
        for channel, column in asset.columns.items()
        if not isinstance(column.name, int) and (channel not in names or find_column(channel, names, column))
    }
    return asset.model_copy(update={"columns": columns})


class Collector:
    """Checks records as they come, and turns runs of like ones into arrays in one step."""

    def __init__(self, asset: Asset) -> None:
        self._asset, self._read_time = asset, TimeReader(asset)
        self._shape_of = lru_cache(maxsize=256)(self._new_shape)
        self._names_left = 0
        self._arrival = ArrivalClock(asset) if asset.clock == "arrival" else None
        self._ends_holds, self._period = asset.holds is not None, edge_period(asset)
        self._fault: Rejected | None = None
        self.rejected: Counter[tuple[str, str]] = Counter()
        """Single values, by channel and reason."""
        self._runs: list[_Run] = []

    def add(self, records: Sequence[Record], received: float, retained: bool = False) -> bool:
        """Take a message's records. Returns whether any had a channel of the asset.

        Every value that can be read is taken before the last fault is raised.
        """
        used, self._fault, self._names_left = False, None, _NEW_NAMES
        for record in self._arrival.stamp(records, received, retained) if self._arrival else records:
            try:
                used |= self._add(record, received)
            except Rejected as rejection:
                self._fault = rejection
        if self._fault:
            raise self._fault
        return used

    def _add(self, record: Record, received: float) -> bool:
        if len(record) > MAX_FIELDS:
            raise Rejected("too_large", f"it has more than {MAX_FIELDS} fields")
        shape = self._shape_of(tuple(record))
        if shape is None:
            return False
        if shape.unit_fields or shape.wrong_units:
            shape = self._with_units(shape, record)
        row = shape.get(record)
        block = None
        if (shape.marks or not _FLOATS.issuperset(map(type, row))) and not (
            block := _plain_lists(shape, record, row)
        ):
            row = self._check(shape, record, row, received)
            if type(row[0]) is not float:
                block = [_packer(len(line))(*line) for line in row]
        runs = self._runs
        if not runs or runs[-1][0] is not shape or runs[-1][1 if block else 2]:
            runs.append((shape, [], []))
        if block:
            runs[-1][2].append(block)
        else:
            runs[-1][1].append(_packer(len(row))(*row))
        return True

    def _with_units(self, shape: _Shape, record: Record) -> _Shape:
        units = (record[field] for field in shape.unit_fields)
        shape = self._shape_of(tuple(record), tuple(x[:40] if type(x) is str else "" for x in units)) or shape
        for channel, unit in shape.wrong_units:
            detail = (
                f"{channel} states the unit {quote(unit)}, which does not convert. Set its unit in columns"
            )
            self._drop(channel, Rejected("wrong_unit", detail))
        return shape

    def take(self) -> Batch | None:
        """All samples since the last call, in order of arrival."""
        runs, self._runs = self._runs, []
        return Batch.join([self._as_batches([self], [run]).batch(0) for run in runs]) if runs else None

    @staticmethod
    def take_all(collectors: Iterable["Collector"]) -> list[Batch | Batches]:
        """`take` for each. Those whose records have one and the same shape become arrays together."""
        taken, alike = list[Batch | Batches](), dict[object, tuple[list[Collector], list[_Run]]]()
        for collector in collectors:
            if len(runs := collector._runs) == 1 and (runs[0][1] or all(block[0] for block in runs[0][2])):
                owners, theirs = alike.setdefault((runs[0][0].likeness, not runs[0][1]), ([], []))
                owners.append(collector)
                theirs.append(runs.pop())
            elif batch := collector.take():
                taken.append(batch)
        largest_first = sorted(alike.values(), key=lambda table: -len(table[0]))
        return [*(Collector._as_batches(owners, runs) for owners, runs in largest_first), *taken]

    @staticmethod
    def _as_batches(owners: list["Collector"], runs: list[_Run]) -> Batches:
        first, shape = owners[0], runs[0][0]
        batches = _unpacked([owner._asset.name for owner in owners], runs)
        table, names = batches.table, batches.names
        if np.count_nonzero(table < -99):
            for line, channel in enumerate(names):
                if channel != "diagnostic":  # there a code means a fault
                    _blank(owners, batches, channel, missing_codes(table[line]))
        for channel in shape.converted:
            line = names.index(channel)
            table[line] = shape.sources[channel].convert(table[line])
        if "u" in names and np.count_nonzero(table[names.index("u")]) < len(batches.time):
            zeros = zero_winds(dict(zip(names, table, strict=True)))
            for channel in set(names) - {"diagnostic"} if len(zeros) else ():
                _blank(owners, batches, channel, zeros)
        if first._ends_holds:  # a signal that is sent without a value has none from then on
            table[np.isnan(table)] = math.inf
        if first._period:
            batches.time = on_edges(batches.time, first._period)
        return batches

    def _new_shape(self, names: tuple[str, ...], units: tuple[str, ...] = ()) -> _Shape | None:
        self._names_left -= max(len(names), 25)
        if self._names_left < 0 or sum(map(len, names)) > 30 * MAX_FIELDS:
            raise Rejected("too_large", "its field names are too long, or differ too much between records")
        asset = as_sent(self._asset, names)
        sources = self._sources(names, {})
        fields = unit_fields([source.column for source in sources.values()], names)
        stating = tuple(dict.fromkeys(fields.values()))
        if units:
            sources = self._sources(
                names, stated_units(asset, sources, fields, dict(zip(stating, units, strict=True)))
            )
        if not sources:
            return None
        date = find_column("date", names, asset.columns.get("date"))
        time = ARRIVED if self._arrival else find_column("time", names, asset.columns.get("time"))
        if time is None:
            found = ", ".join(map(quote, names[:12]))
            raise Rejected("bad_time", f"it has no time among {found}. Set columns, or clock: arrival")
        get = itemgetter(time, *(source.column for source in sources.values()))
        converted = tuple(name for name, source in sources.items() if source != Source(source.column))
        marks = {key: find_marks(source.column, names, asset) for key, source in sources.items()}
        marks = {key: found for key, found in marks.items() if found}
        ways = [(key, replace(source, column="")) for key, source in sources.items()]
        likeness = repr((ways, self._ends_holds, self._period))
        wrong = tuple((key, source.wrong_unit) for key, source in sources.items() if source.wrong_unit)
        return _Shape(sources, get, date, "rate" in names, converted, marks, likeness, stating, wrong)

    def _sources(self, names: tuple[str, ...], units: dict[str, str]) -> dict[str, Source]:
        """The channels among these fields, and among those named like `power.value` or `power [MW]`."""
        paths, own = dict[str, str](), dict[str, str | None]()
        for name in names:
            label, unit = split_unit(signal := without_member(name))
            for key in {signal, label if channel_unit(unit) else signal} - {name}:
                paths[key], own[key] = name, units.get(name) or unit
        stated = {key: unit for key, unit in own.items() if unit}
        members = map_columns(as_sent(self._asset, list(paths)), paths, stated) if paths else {}
        sources = {key: replace(found, column=paths[found.column]) for key, found in members.items()}
        return sources | map_columns(as_sent(self._asset, names), names, units)

    def _check(self, shape: _Shape, record: Record, row: Sequence[Any], received: float) -> list[Any]:
        """A row of numbers, or lists: time, the channels, and last the seconds to add to each time."""
        time, *values = row
        date = record[shape.date] if shape.date else None
        if not (lengths := [len(x) for x in row if type(x) is list]):
            time, values = self._time(time, date, received), list(map(self._number, shape.sources, values))
            for i, name in enumerate(shape.sources if shape.marks else ()):
                if any(self._is_bad(name, judge, record[mark]) for mark, judge in shape.marks.get(name, ())):
                    values[i] = math.nan
            return [time, *values]
        if type(time) is not list and not self._are_samples(shape, record):
            return self._check(
                shape, record, [time, *(tuple(x) if type(x) is list else x for x in values)], received
            )
        if (count := len(time) if type(time) is list else mode(lengths)) > MAX_SAMPLES:
            raise Rejected("too_large", f"it has more than {MAX_SAMPLES} samples")
        offsets: Sequence[float] = (0.0,) * count
        if type(time) is not list:
            time = [self._time(time, date, received)] * count
            offsets = self._offsets(shape, record, count)
        elif not _FLOATS.issuperset(map(type, time)):
            dates = date if type(date) is list and len(date) == count else [date] * count
            time = [self._time_or_nan(text, day, received) for text, day in zip(time, dates, strict=True)]
        for i, (name, x) in enumerate(zip(shape.sources, values, strict=True)):
            values[i] = self._column(name, x, count)
            for mark, judge in shape.marks.get(name, ()):
                marks = record[mark] if type(record[mark]) is list else [record[mark]] * count
                if len(marks) == count:
                    pairs = zip(values[i], marks, strict=True)
                    values[i] = [math.nan if self._is_bad(name, judge, one) else x for x, one in pairs]
        return [time, *values, offsets]

    def _are_samples(self, shape: _Shape, record: Record) -> bool:
        """False for a record of single values, among which a list is one bad field."""
        main = [record[s.column] for name, s in shape.sources.items() if name in self._asset.main_channels]
        return shape.has_rate or not main or any(type(x) is list for x in main)

    def _column(self, channel: str, values: Any, count: int) -> list[float]:
        is_list = type(values) is list
        if is_list and len(values) == count:
            return (
                values
                if _FLOATS.issuperset(map(type, values))
                else [self._number(channel, x) for x in values]
            )
        if not is_list and (count < 2 or values is None or channel not in self._asset.main_channels):
            return [self._number(channel, values)] * count
        detail = f"{channel} has {len(values) if is_list else 1} values for {count} samples"
        self._drop(channel, Rejected("wrong_length", detail), count)
        return [math.nan] * count

    def _number(self, channel: str, value: Any) -> float:
        if (number := to_number(channel, value)) is None:
            self._drop(
                channel, Rejected("wrong_type", f"{channel} is {quote(value)}, and must be a number or null")
            )
        return math.nan if number is None else number

    def _is_bad(self, channel: str, judge: Judge, mark: Any) -> bool:
        if bad := judge(mark):
            shown = mark if type(mark) in (int, float, bool) else quote(mark)
            detail = f"{channel} has the quality {shown}. If that means good, list it in good_quality"
            self._drop(channel, Rejected("bad_quality", detail))
        return bad

    def _drop(self, channel: str, fault: Rejected, count: int = 1) -> None:
        self.rejected[channel, fault.reason] += count
        self._fault = fault

    def _time_or_nan(self, time: Any, date: Any, received: float) -> float:
        try:
            return self._time(time, date, received)
        except Rejected as rejection:
            self._fault = rejection
            return math.nan

    def _offsets(self, shape: _Shape, record: Record, count: int) -> Sequence[float]:
        """Lists under one time are consecutive samples, or else the gates of one ray."""
        if shape.has_rate:
            return memoryview(_steps(count, _interval(record))).cast("d")
        keys = (shape.sources.get(key.name) for key in self._asset.series_keys)
        if count < 2 or any(source and type(record[source.column]) is list for source in keys):
            return (0.0,) * count
        raise Rejected(
            "wrong_length", f'it has one time for {count} samples. Send a list of times, or "rate"'
        )

    def _time(self, time: Any, date: Any, received: float) -> float:
        if type(time) is str:
            joined = type(date) is str and not set(time[:5]) & set("-/.")
            return self._read_time(f"{date} {time}" if joined else time, received)
        return _epoch(time)


def _blank(owners: list[Collector], batches: Batches, channel: str, rows: NDArray[np.intp]) -> None:
    """Make these values missing, and count them for the assets that sent them."""
    batches.table[batches.names.index(channel), rows] = math.nan
    for index in np.searchsorted(batches.edges, rows, "right").tolist():
        owners[index - 1].rejected[channel, "no_value"] += 1


def _epoch(time: Any) -> float:
    if type(time) not in (int, float) or not abs(time) < 1e30:
        raise Rejected("bad_time", f"its time is {quote(time)}. Send epoch seconds or ISO 8601")
    return float(time)


def _interval(record: Record) -> float:
    rate = to_number("rate", record["rate"])
    if rate is None or not 1e-9 < rate < 1e9:
        raise Rejected("wrong_type", "its rate is not a positive number")
    return 1 / rate


def _plain_lists(shape: _Shape, record: Record, row: Sequence[Any]) -> list[bytes] | None:
    """What `Collector._check` would give, packed, for the usual message: floats in lists of one length."""
    time, count = row[0], len(row[1]) if type(row[1]) is list else 0
    if shape.marks or not 0 < count <= MAX_SAMPLES:
        return None
    pack, lines, is_paced = _packer(count), [], shape.has_rate and type(time) in (float, int)
    for values in row[is_paced:]:
        if type(values) is not list or len(values) != count or not _FLOATS.issuperset(map(type, values)):
            return None
        lines.append(pack(*values))
    if is_paced:
        return [_packer(1)(_epoch(time)) * count, *lines, _steps(count, _interval(record))]
    return [*lines, bytes(_WIDTH * count)]


def _unpacked(assets: list[str], runs: list[_Run]) -> Batches:
    """The numbers as they were sent."""
    shape, is_single, _ = runs[0]
    names = tuple(shape.sources)
    if is_single:
        counts, rows = [len(run[1]) for run in runs], [row for run in runs for row in run[1]]
        table = np.ndarray((len(rows), 1 + len(names)), np.float64, b"".join(rows)).T.copy()
        time = to_seconds(table[0])
    else:
        counts = [sum([len(block[0]) for block in run[2]]) // _WIDTH for run in runs]
        lines = chain.from_iterable(zip(*[block for run in runs for block in run[2]], strict=True))
        table = np.ndarray((2 + len(names), sum(counts)), np.float64, bytearray().join(lines))
        time = to_seconds(table[0]) + table[-1]
    return Batches(assets, [0, *accumulate(counts)], time, names, table[1 : 1 + len(names)])


@lru_cache(maxsize=64)
def _packer(count: int) -> Callable[..., bytes]:
    """It takes floats several times sooner than numpy takes them from a list."""
    return struct.Struct(f"{count}d").pack


@lru_cache(maxsize=8)
def _steps(count: int, interval: float) -> bytes:
    return (np.arange(count) * interval).tobytes()
