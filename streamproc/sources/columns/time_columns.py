"""Which columns of a table hold its times, and what they say on the file's own clock."""

import re
from collections import Counter
from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.sources.columns.headings import Headings, list_columns
from streamproc.sources.columns.signals import words_of
from streamproc.sources.columns.statements import stated_stamp, zone_in_heading
from streamproc.tables.names import TIME_PARTS, simplify, split_unit
from streamproc.tables.numbers import to_numbers
from streamproc.tables.stamps import has_short_dates, parse_stamps, without_ends
from streamproc.tables.table import Table

_EXCEL_1970 = 25569
_CAMPBELL_EPOCH = 631152000  # 1990
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "ns": 1e9}
# Each part's seconds, and those of the unit that it divides.
_PARTS = {
    "hour": (3600, 86400),
    "minute": (60, 3600),
    "second": (1, 60),
    "millisecond": (1e-3, 1),
    "microsecond": (1e-6, 1),
    "nanosecond": (1e-9, 1),
}
_TIME_WORDS = re.compile(
    r"(?:(?:date|time|stamp|timestamp|datetime|zeit|utc|gmt|and|start|end|format|\d+) ?)+"
)
_FIRST_ROWS: WeakKeyDictionary[Table, dict[frozenset[str], pl.DataFrame]] = WeakKeyDictionary()


class TimeColumns:
    """One asset's stamp, in one column or in several, and the finer parts that other columns add to it."""

    def __init__(self, headings: Headings, start: float | None) -> None:
        table, asset = self._table, self._asset = headings.table, headings.asset
        self._start = start
        self.doubts: list[str] = []
        found = {key: headings.find(key) for key in ("date", "time")}
        for key, column in found.items():
            if column is None and key in asset.columns and asset.columns[key].name:
                raise InputError(
                    f'{table.content}: no column "{asset.columns[key].name}" for the {key} of asset '
                    f"{asset.name}. {list_columns(table)} Correct `columns` on the asset."
                )
        self._date, self._time = found["date"], found["time"]
        if not any(key in asset.columns and asset.columns[key].name for key in found):
            self._prefer_utc()
        kinds = {} if table.fixed_format else self._other_columns()
        self.zone = kinds.get("zone")
        """The column with each row's zone or offset."""
        self._half = kinds.get("half") if self._time else None
        if self._time and (self._date or "year" in kinds) and self._holds_hhmm(self._time):
            kinds["hour"], self._time = self._time, None
        self._calendar = self._calendar_columns(kinds)
        if not (self._date or self._time or self._calendar) and self._is_campbell(kinds.get("second")):
            self._time = kinds.pop("second")
        self._is_local_count = self._is_campbell(self._time)
        unit = asset.columns["time"].unit if "time" in asset.columns else None
        self._unit = unit or headings.units.get(self._time or self._date or "", "")
        self._per_second: float | None = None
        self._parts: dict[str, float] = {}
        if self.stamp:
            self._add_parts(kinds)
        self.numeric = len(self.columns) == 1 and self.columns[0] in table.numeric
        """Whether the column has been seen to hold numbers, which are quicker read as such."""

    @property
    def stamp(self) -> list[str]:
        """The columns of the date and of the time."""
        return list(dict.fromkeys(filter(None, (*self._calendar, self._date, self._time))))

    @property
    def columns(self) -> list[str]:
        """All that are read."""
        return [*self.stamp, *self._parts, *filter(None, (self._half, self.zone))] if self.stamp else []

    def first_rows(self, columns: list[str]) -> pl.DataFrame:
        """The table's first rows, whichever assets they are of."""
        known = _FIRST_ROWS.setdefault(self._table, {})
        if (key := frozenset(columns)) not in known:
            empty = pl.DataFrame(schema=dict.fromkeys(columns, pl.String))
            frames = filter(len, self._table.frames(columns, (), Counter()))
            known[key] = next(frames, empty).select(dict.fromkeys(columns).keys()).head(5000).rechunk()
        return known[key]

    def _prefer_utc(self) -> None:
        """Of a local time and one that states its zone, take the second. Name one for the other stamp."""
        table, own = self._table, list(filter(None, (self._date, self._time)))
        hints = (
            name for name in table.names if re.search(r"(?i)utc|gmt|start|end", name) and name not in own
        )
        others = [name for name in hints if _TIME_WORDS.fullmatch(" ".join(words_of(name)))] if own else []
        zoned = [
            name
            for name in others
            if zone_in_heading(table, [name]) and not stated_stamp(table, [name], False)
        ]
        if zoned and not zone_in_heading(table, own):
            date = next((name for name in zoned if re.search(r"(?i)^(?!.*time).*date", name)), None)
            time = next((name for name in zoned if name != date), None)
            cells = (
                self.first_rows([time])[time].cast(pl.String).drop_nulls()
                if time
                else pl.Series([], dtype=pl.String)
            )
            if len(cells) and (date or cells.str.contains(r"\d{4}|\d\D\d+\D\d+\D+\d+:").all()):
                self._date, self._time = date, time
            else:
                self.doubts.append(f'column "{zoned[0]}" looks like the time in UTC, and is not used')
        for name in others if self._asset.stamp and not stated_stamp(table, own, False) else ():
            if stated_stamp(table, [name], False) == self._asset.stamp:
                self.doubts.append(
                    f'"{own[-1]}" is read as the {self._asset.stamp} of each interval, and column "{name}" '
                    f"is not used (if it should be, name it as the time of {self._asset.name})"
                )

    def _other_columns(self) -> dict[str, str]:
        """The columns whose headings name a part of the time, by that part."""
        taken = {self._date, self._time, *(given.name for given in self._asset.columns.values())}
        kinds: dict[str, str] = {}
        for name in (name for name in self._table.names if name not in taken and len(name) < 40):
            word = simplify(split_unit(name)[0])
            # MM is the month before the day, and the minute after it.
            kind = (
                ("minute" if "month" in kinds else "month")
                if re.match(r"mm\d*$", word)
                else TIME_PARTS.get(word)
            )
            if word == "offset" and re.fullmatch(r"[-+]\d\d:?\d\d", self._table.labels().get(name, [""])[0]):
                kind = "zone"
            if kind:
                kinds.setdefault(kind, name)
        return kinds

    def _calendar_columns(self, kinds: dict[str, str]) -> list[str]:
        """Year, month and day, or year and its day, where no other column has the date."""
        choices = (("year", "month", "day"), ("year", "doy"))
        keys = next((keys for keys in choices if kinds.keys() >= set(keys)), ())
        if not keys or self._date or (self._time and not self._holds_clock(self._time)):
            return []
        return [kinds[key] for key in keys]

    def _holds_clock(self, column: str) -> bool:
        cells = self.first_rows([column])[column].cast(pl.String).drop_nulls()
        return 2 * cells.str.contains(r"^\W*(1899-12-3\d[T ])?\d\d?:\d\d").sum() > len(cells)

    def _holds_hhmm(self, column: str) -> bool:
        cells = self.first_rows([column])[column].cast(pl.String).drop_nulls()
        return bool(
            cells.str.contains(r"^(([01]?\d|2[0-4])?[0-5])?\d$").all() and cells.str.contains(r"\d{3}").any()
        )

    def _is_campbell(self, column: str | None) -> bool:
        """Whether it counts seconds from 1990, as in a file that was converted from TOB1."""
        is_toa5 = any("TOA5" in line for line in self._table.preamble[:1])
        return column == "SECONDS" and (is_toa5 or "NANOSECONDS" in self._table.names)

    def _add_parts(self, kinds: dict[str, str]) -> None:
        """Take each part that the stamp lacks. One that it has already, such as its own hour, is left."""
        if "summer" in kinds and not self.zone:
            self.doubts.append(f'column "{kinds["summer"]}" looks like a part of the time, and is not used')
        if not self._time and "hour" in kinds and self._holds_clock(kinds["hour"]):
            self._time = kinds.pop("hour")
        if not (parts := [kind for kind in _PARTS if kind in kinds]):
            return
        rows = self.first_rows([*self.columns, *(kinds[kind] for kind in parts)])
        for kind in parts:
            column, (seconds, within) = kinds[kind], _PARTS[kind]
            time = np.fmin(self.read(rows, lambda: True)[0], self.read(rows, lambda: False)[0])
            values = to_numbers(rows[column], self._table.decimal or ".")[0]
            time, values = (x[np.isfinite(time) & np.isfinite(values)] for x in (time, values))
            if (time % within).any() or not len(time):
                continue
            if kind == "hour" and values.max() > 24 and (values % 100 < 60).all():
                seconds, within = 0, 2400  # written as hhmm
            has_hour = kind == "hour" or self._time or self._parts
            fits = values.min() >= 0 and values.max() * (seconds or 1) <= within
            is_whole = bool((values % 1 == 0).all()) or kind in ("hour", "second")
            # "Min" may be a minimum, and "Hours" a counter. A true part divides the stamps evenly.
            steps = np.diff(np.unique(time + values * seconds))
            divides = len(steps) >= len(set(time)) and (
                seconds < 1 or np.mean(steps == np.median(steps)) > 0.6
            )
            is_steady = not self._time and not np.ptp(values) and simplify(column) != "hours"
            is_plain = simplify(column) == kind or is_steady
            if has_hour and fits and is_whole and (divides or is_plain or not seconds):
                self._parts[column] = seconds
            else:
                self.doubts.append(f'column "{column}" looks like a part of the time, and is not used')
        self._per_second = None  # the asset's own rows settle it

    def read(self, frame: pl.DataFrame, day_first: Callable[[], bool]) -> tuple[Floats, NDArray[np.bool_]]:
        """The times as written, NaN where unreadable, and which of them are local."""
        cells = self.cells(frame)
        if isinstance(cells.dtype, pl.Datetime | pl.Date):
            time = cells.dt.epoch("us").to_numpy() / 1e6
            local = np.full(len(time), getattr(cells.dtype, "time_zone", None) is None)
        elif cells.dtype.is_numeric() or _are_numbers(cells):
            time, is_local = self._from_numbers(self._numbers(cells))
            local = np.full(len(time), is_local)
        else:
            cells, lengths = without_ends(cells, self._asset.period)
            time, zoned = parse_stamps(cells, has_short_dates(cells) and day_first())
            time = time + lengths if lengths is not None and self._asset.stamp == "end" else time
            local = ~zoned
        if len(self._calendar) == 2:
            day = self._numbers(frame[self._calendar[1]])
            time = time + 86400 * ((np.floor(day) if self._parts or self._time else day) - 1)
        for column, seconds in self._parts.items():
            part = between(self._numbers(frame[column]), -1e-9, 86401 / seconds if seconds else 2401)
            time = time + (part * seconds if seconds else part // 100 * 3600 + part % 100 * 60)
        return time, local

    def cells(self, frame: pl.DataFrame) -> pl.Series:
        """The stamp of each row as one cell."""
        date = self._from_calendar(frame) if self._calendar else frame[self._date] if self._date else None
        last = frame[self._time] if self._time else date
        assert last is not None
        if not last.dtype.is_numeric() and not isinstance(last.dtype, pl.Datetime | pl.Date):
            last = last.cast(pl.String)
        if self._half and last.dtype == pl.String:
            last = last + " " + frame[self._half].cast(pl.String).fill_null("")
        if date is None or self._time in (None, self._date):
            return last
        if last.dtype.is_numeric() or _are_numbers(last):
            clock = pl.Series(self._numbers(last)).fill_nan(None)
            if (clock > 1e8).any():
                return clock
            if not (clock > 1).any() and _are_numbers(date.cast(pl.String)):
                return clock + pl.Series(self._numbers(date))
        # A spreadsheet gives a date the time 00:00, and a time of day a date in 1899.
        clock = last.cast(pl.String).str.strip_chars(' "').str.replace(r"^1899-12-3\d[T ]", "")
        day = date.cast(pl.String).str.strip_chars(' "').str.replace(r"[T ]00:00(:00(\.0+)?)?$", "")
        return clock.zip_with(
            clock.str.contains(r"^\d+[-/]|^\d+\.\d+\.\d{4}").fill_null(True), day + " " + clock
        )

    def _from_calendar(self, frame: pl.DataFrame) -> pl.Series:
        year, *rest = (
            frame[column].cast(pl.String).str.strip_chars(' "').str.replace(r"\.0+$", "")
            for column in self._calendar
        )
        year = year.str.replace(r"^([0-6]\d)$", "20${1}").str.replace(r"^([7-9]\d)$", "19${1}")
        return year + "-" + rest[0] + "-" + rest[1] if len(rest) == 2 else year + "-01-01"

    def _numbers(self, cells: pl.Series) -> Floats:
        return to_numbers(cells, self._table.decimal or ".")[0]

    def _from_numbers(self, values: Floats) -> tuple[Floats, bool]:
        values = between(values, -1e20, 1e20)
        if (given := self._asset.columns.get("time")) and (given.scale != 1 or given.offset):
            values = values * given.scale + given.offset
        elif self._is_local_count:
            self.doubt('column "SECONDS" is read as counting from 1990, as Campbell loggers do')
            return values + _CAMPBELL_EPOCH, True
        if self._per_second is None:
            if not len(finite := values[~np.isnan(values)]):
                return values, False
            self._typical = float(np.median(finite, overwrite_input=True))
            self._per_second = self._scale(finite)
            self.numeric = len(self.columns) == 1
        if self._per_second < 1:
            return np.round((values - _EXCEL_1970) * 86400, 3), True
        if any(1.97e7 * scale < self._typical < 2.1e7 * scale for scale in self._compact_scales()):
            digits = pl.Series(values).cast(pl.Int64, strict=False).cast(pl.String)
            return parse_stamps(digits.str.pad_end(12, "0"), False)[0], True
        if self._typical / self._per_second < 1e8 and self._start is not None:
            return self._start + values / self._per_second, False
        return values / self._per_second, False

    def _compact_scales(self) -> tuple[float, ...]:
        """Times like 202601011000 have minutes or seconds. Only a column of dates may be like 20260101."""
        return (1e4, 1e6) if self._time else (1, 1e2, 1e4, 1e6)

    def _scale(self, values: Floats) -> float:
        """Units per second. The size tells, since instruments have not logged before 1973."""
        if self._typical < 1e11 and self._unit in _PER_SECOND:
            return _PER_SECOND[self._unit]
        if _EXCEL_1970 < self._typical < 73050:
            # Excel's days or seconds since midnight: the step between rows tells which.
            steps = np.diff(np.unique(values))
            if not len(steps) or not self._time or np.median(steps) < (self._asset.interval or 1) / 300:
                return 1 / 86400
        return next((scale for scale in (1.0, 1e3, 1e6) if self._typical < 1e11 * scale), 1e9)

    def doubt(self, words: str) -> None:
        """Add to `doubts`, once."""
        if words not in self.doubts:
            self.doubts.append(words)


def _are_numbers(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return False
    sample = cells.gather_every(len(cells) // 50 + 1).drop_nulls()
    return 2 * sample.str.contains(r"^\W*\d+([.,]\d*)?([eE][-+]?\d+)?\W*$").sum() > len(sample)


def between(values: Floats, low: float, high: float) -> Floats:
    """NaN in place of the values outside these bounds."""
    if values.min(initial=np.inf) > low and values.max(initial=-np.inf) < high:
        return values
    return np.where((values > low) & (values < high), values, np.nan)
