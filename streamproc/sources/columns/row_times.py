"""When each row of a table was measured."""

import re
from collections.abc import Callable, Iterator
from datetime import tzinfo
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats, Ints
from streamproc.core.times import LAST_INSTANT, format_instant
from streamproc.site.fields import to_zone
from streamproc.sources.columns.headings import Headings, list_columns
from streamproc.sources.columns.statements import (
    SEASONS,
    may_lack_summer,
    stated_order,
    stated_stamp,
    zone_in_heading,
    zone_name,
    zone_text,
)
from streamproc.sources.columns.time_columns import TimeColumns, between
from streamproc.tables.local_time import ended_on_old_clock, second_pass, utc_readings
from streamproc.tables.stamps import both_readings, date_order, year_place
from streamproc.tables.table import ROW
from streamproc.tables.time_faults import half_day_back, late_midnights, summer_time_change

_LIKELY_YEARS = range(1998, 2061)  # a count from 2000, or from 1904, lands outside them


class RowTimes:
    """Times for one asset's rows, from one column, from several, or from `start` and the asset's rate.

    What one frame cannot settle (day or month first, which pass of a repeated hour) is settled by
    reading all the asset's rows through `rows`, once and only if the question comes up.
    """

    def __init__(
        self, headings: Headings, start: float | None, rows: Callable[[list[str]], Iterator[pl.DataFrame]]
    ) -> None:
        table, asset = self._table, self._asset = headings.table, headings.asset
        self._start, self._rows = start, rows
        written = self.written = TimeColumns(headings, start)
        self.columns, self.doubts = written.columns, written.doubts
        if not self.columns and start is None:
            raise InputError(
                f"{table.content}: no time column. {list_columns(table)} Name it on asset {asset.name}, like "
                "columns: {time: NAME}, or date the first row with --start 2026-01-01T10:00:00Z."
            )
        if not self.columns and asset.interval is None:
            raise InputError(f"{table.content}: --start needs a rate or period. Give asset {asset.name} one.")
        self.zone_text = zone_text(table, written.stamp)
        """The words in which the file gives its zone."""
        self.is_fixed = bool(
            re.fullmatch(r"(?i)(utc|gmt)[^a-z]*", zone_in_heading(table, written.stamp) or "")
        )
        """Whether the time's heading gives UTC or an offset from it."""
        self._first_zone = None
        if written.zone and self.columns and not zone_in_heading(table, written.stamp):
            cells = written.first_rows([written.zone])[written.zone].cast(pl.String).str.strip_chars(' "')
            self._first_zone = cells.replace("", None).drop_nulls().first()
            self.zone_text = str(self._first_zone or "") or self.zone_text
        self._zone = self._stated_zone() or asset.zone
        self._last = -1, np.nan
        """How many rows have been read, and the time of the last as it is written."""
        if asset.stamp and (stamp := stated_stamp(table, written.stamp)) not in (None, asset.stamp):
            raise InputError(
                f"{table.content}: the file says that its times are the {stamp} of each interval. "
                f"Set stamp: {stamp} on asset {asset.name}."
            )

    @property
    def numeric(self) -> bool:
        """Whether the column has been seen to hold numbers, which are quicker read as such."""
        return self.written.numeric

    def _stated_zone(self) -> tzinfo | None:
        """The zone that the file states. The site file overrules all but an offset in the time's heading."""
        asset, text, stamp = self._asset, self.zone_text, self.written.stamp
        is_set = "timezone" in asset.model_fields_set
        if not text:
            if not is_set and re.search(r"(?i)lo[ck]al|\bLST\b", " ".join(stamp)):
                self.doubts.append(
                    f'"{stamp[-1]}" is read as UTC (if it is not, set timezone of {asset.name})'
                )
            return None
        name, said = zone_name(text), f'the file gives the time zone "{text[:40]}"'
        if name and self.is_fixed:
            return to_zone(name)
        if is_set:
            self._first_zone = None
            if name and any(to_zone(name).utcoffset(day) != asset.zone.utcoffset(day) for day in SEASONS):
                self.doubts.append(f"{said}, and timezone of {asset.name} overrules it")
            return None
        zone, mend = self._known_zone(text), f"(if not, set timezone of {asset.name})"
        if may_lack_summer(text):
            self.doubts.append(f"{said}, read as having no summer time {mend}")
        elif "/" not in text and len({zone.utcoffset(day) for day in SEASONS}) > 1:
            self.doubts.append(f"{said}, read as having summer time {mend}")
        return zone

    def _known_zone(self, text: str) -> tzinfo:
        if (name := zone_name(text)) is None:
            raise InputError(
                f'{self._table.content}: the file gives the time zone "{text[:40]}", which is not known. '
                f'Set timezone on asset {self._asset.name}, like Europe/Berlin or "+01:00".'
            )
        return to_zone(name)

    def of(self, frame: pl.DataFrame, done: int) -> Floats:
        """Epoch seconds, NaN where unreadable, of rows that follow `done` others."""
        if not self.columns:
            assert self._start is not None and self._asset.interval is not None
            return self._start + (done + np.arange(len(frame), dtype=np.float64)) * self._asset.interval
        time, local = self._on_clock(frame)
        if not done:
            self._check_year(time)
        if not local.any():
            return time
        time = self._in_order(frame, time, done)
        first, second = utc_readings(np.where(local, time, np.nan), self._zone)
        if second is not first:
            # The instant at which clocks go forward is a fair stamp for the interval that it ends.
            if (skipped := (second < first) & (first % 3600 != 0)).any():
                row = int(skipped.argmax())
                raise InputError(
                    f"{self._table.place(frame[ROW][row])}: {format_instant(time[row])[:-1]} is no time in "
                    f"{self._zone}, where clocks went forward then. If the logger keeps standard time, set "
                    f'timezone on asset {self._asset.name} to an offset like "+01:00".'
                )
            closing = self._closes_hour(time, local, first, second)
            if (second > first).any() or closing.any():
                late, unplaced = (np.isin(frame[ROW].to_numpy(), rows) for rows in self._repeated_hours)
                before = utc_readings(time - 1, self._zone)[0] + 1
                first = np.where(unplaced, np.nan, np.where(late, second, np.where(closing, before, first)))
        return np.where(local, first, time)

    def _closes_hour(
        self, time: Floats, local: NDArray[np.bool_], first: Floats, second: Floats
    ) -> NDArray[np.bool_]:
        """The times that end the hour which repeats. A record may end its first pass with one, too."""
        closing: NDArray[np.bool_] = local & (time % 1800 == 0) & (first == second) & bool(self._asset.period)
        before, after = utc_readings(time[closing] - 1, self._zone)
        closing[closing] = after > before
        return closing

    def _on_clock(self, frame: pl.DataFrame) -> tuple[Floats, NDArray[np.bool_]]:
        """The times as written, and which of them are local. Rows with a zone of their own are in UTC."""
        time, local = self.written.read(frame, lambda: self._day_first)
        time = between(time, -2e9, LAST_INSTANT)
        if self._first_zone and self.written.zone:
            cells = frame[self.written.zone].cast(pl.String).str.strip_chars(' "').fill_null("")
            for cell in set(cells.filter(local & ~np.isnan(time)).unique()) - {self._first_zone, ""}:
                own = local & (cells == cell).to_numpy()
                time = np.where(own, utc_readings(time, self._known_zone(cell))[1], time)
                local = local & ~own
        return time, local

    def _check_year(self, time: Floats) -> None:
        if not len(known := time[:1000][~np.isnan(time[:1000])]):
            return
        year = np.datetime64(int(np.median(known)), "s").item().year
        if 1970 <= year < 1974:
            self.written.doubt(
                "times lie in the early 1970s: if they count from the file's start, give --start"
            )
        elif year not in _LIKELY_YEARS:
            self.written.doubt(
                f"times lie in the year {year} (check the logger's clock, or give the start of its count in "
                "seconds since 1970, like columns: {time: {offset: 946684800}})"
            )

    def _in_order(self, frame: pl.DataFrame, time: Floats, done: int) -> Floats:
        """Local times, with the faults mended or named that their order shows."""
        time = np.append(self._last[1] if self._last[0] == done else np.nan, time)
        self._last, steps = (done + len(frame), time[-1]), np.diff(time)
        if (steps < 0).any():
            if (late := late_midnights(time)).any():
                self.written.doubt("times of 00:00 that follow the end of their own day, read as 24:00")
                time = time + 86400 * late
            if row := half_day_back(time):
                raise InputError(
                    f"{self._table.place(frame[ROW][row - 1])}: times go back by 12 hours, as on a 12-hour "
                    "clock without AM and PM. Export them with 24 hours."
                )
        is_open = not self.zone_text and "timezone" not in self._asset.model_fields_set
        if is_open and (np.abs(steps) > 1700).any() and (row := summer_time_change(time)):
            self.written.doubt(
                f"times skip or repeat an hour on {format_instant(time[row])[:10]}, as at a change of summer "
                f"time, and are read as UTC (set timezone of {self._asset.name})"
            )
        return time[1:]

    @cached_property
    def _day_first(self) -> bool:
        given, name = self._asset.day_first, self._asset.name
        given = stated_order(self._table, self.written.stamp) if given is None else given
        days, months, doubt, example, year = 0, 0, None, None, None
        for frame in self._rows(self.columns):
            cells = self.written.cells(frame).cast(pl.String)
            example = example or cells.drop_nulls().first()
            more_days, more_months, either = date_order(cells)
            if (year := year_place(cells) or year) == "first":
                raise InputError(
                    f"{self._table.content}: its dates begin with a year of two digits, which cannot be told "
                    "from a day. Write the year in full."
                )
            days, months = days + more_days, months + more_months
            if doubt is None and either is not None:
                doubt = cells[either]
            if given is not None or max(days, months) > 100:
                break
        if given is not None and (months if given else days) > (days if given else months):
            raise InputError(
                f"{self._table.content}: its dates have the {'month' if given else 'day'} first. "
                f"Set day_first: {str(not given).lower()} on asset {name}."
            )
        if given is None and doubt and min(days, months) * 10 >= max(days, months):
            raise InputError(f"{self._table.content}: {both_readings(doubt)} Set day_first on asset {name}.")
        if given is None and not year and (short := re.search(r"\d+\D+\d+\D+\d+", str(example))):
            self.doubts.append(f'dates like "{short[0]}" are read with the year last (if so, set day_first)')
        return days >= months if given is None else given

    @cached_property
    def _repeated_hours(self) -> tuple[Ints, Ints]:
        """The rows from the second pass of such an hour, and those that could be from either."""
        rows, times, closes, lowest, highest, trend = [], [], [], np.inf, -np.inf, 0.0
        for frame in self._rows(self.columns):
            time, local = self._on_clock(frame)
            first, second = utc_readings(np.where(local, time, np.nan), self._zone)
            closing = self._closes_hour(time, local, first, second)
            rows.append(frame[ROW].to_numpy()[(second > first) | closing])
            times.append(time[(second > first) | closing])
            closes.append(closing[(second > first) | closing])
            sure = time[second == first]
            lowest, highest = sure.min(initial=lowest), sure.max(initial=highest)
            trend += np.nansum(np.sign(np.diff(time)))
        row = np.concatenate(rows).astype(np.int64)
        time = np.concatenate(times)
        closing = np.concatenate(closes)
        late, unplaced = closing.copy(), np.zeros(len(row), bool)
        for day in np.unique((time[~closing]) // 86400):
            hour = (time - closing) // 86400 == day
            if (verdict := ended_on_old_clock(time[hour], closing[hour], trend < 0)) is not None:
                late[hour] = verdict
                continue
            hour &= ~closing
            verdict = second_pass(time[hour], lowest < time[hour][0], highest > time[hour][0], trend < 0)
            if verdict is not None:
                late[hour] = verdict
                continue
            cause = (
                f"{format_instant(time[hour][0])[:-1]} came twice in {self._zone}, "
                "and the order of the rows does not tell which is meant"
            )
            if lowest > highest:
                place = self._table.place(row[hour][0])
                raise InputError(f"{place}: {cause}. Write times with their offset, or in UTC.")
            unplaced[hour] = True
            self.doubts.append(f"hour skipped: {cause}")
        return row[late], row[unplaced]

    def refusal(self, frame: pl.DataFrame) -> InputError:
        """The error for a file in which no time can be read, given rows of it."""
        cell = " ".join(str(frame[column][0] or "") for column in self.written.stamp)
        column = self.written.stamp[-1]
        return InputError(
            f'{self._table.place(frame[ROW][0])}: "{cell[:60]}" in column "{column}" is not a date '
            "and time. Write epoch seconds or ISO 8601 like 2026-01-01T10:00:00Z, or name other columns on "
            f"asset {self._asset.name}, like columns: {{date: NAME, time: NAME}}."
        )
