"""Which columns of a table hold its times, and how they are to be read."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.site import Turbine
from streamproc.site_inference.draft import ASSUMED, Settings, few, nested
from streamproc.site_inference.timing import interval_of
from streamproc.sources.columns.headings import Headings
from streamproc.sources.columns.row_times import RowTimes
from streamproc.sources.columns.statements import (
    may_lack_summer,
    stated_order,
    stated_stamp,
    zone_in_heading,
    zone_name,
)
from streamproc.tables.numbers import to_numbers
from streamproc.tables.stamps import date_order, has_short_dates, parse_stamps, without_ends, year_place
from streamproc.tables.table import Guess, Table

# What makers' manuals say of their files' stamps.
_MAKERS = {
    r"^\W*TO[AB]\d": Guess("end", "as a Campbell logger stamps its tables"),
    r"\bNRG\b|Symphonie": Guess("start", "as an NRG logger stamps its records"),
    r"Greenbyte": Guess("start", "as Greenbyte stamps its exports"),
}


@dataclass
class Clock:
    """The times of a table's first rows, as the file writes them, and the settings for reading them."""

    columns: list[str]
    time: Floats
    settings: Settings
    stamp: Guess | None
    choices: list[str]
    """Sentences on the other columns that hold times."""


def find_clock(table: Table, rows: pl.DataFrame, implied: Settings) -> Clock | None:
    """None if no column holds times. `implied` is what the file's format says."""
    given = {key: guess for key, guess in implied.items() if key in ("columns.time", "day_first")}
    instants, by_content = _by_content(table, rows)
    for settings in (given, by_content):
        try:
            reader = _reader(table, rows, settings)
        except InputError:
            continue
        columns = reader.written.stamp
        order = {} if "day_first" in settings else _date_order(table, rows, columns)
        reading = {"day_first": Guess(True)} | settings | order
        time = _reader(table, rows, reading).of(rows, 0)
        lacks_hours = np.nansum(time % 86400) == 0 and "columns.date" in by_content.keys() - settings.keys()
        if 2 * np.isnan(time).sum() < len(time) and not lacks_hours:
            own = {} if "columns.time" in implied else settings
            others = [name for name in instants if name not in reader.columns and not implied][:10]
            stamp = _stamp(table, columns) or _stamp_beside(table, rows, time, others, reading)
            quoted = [few([f'"{name}"' for name in names]) for names in (columns, others)]
            choices = [f"the time is taken from {quoted[0]}, and not from {quoted[1]}."] if others else []
            return Clock(reader.columns, time, own | order | _zone(rows, reader), stamp, choices)
    return None


def _reader(table: Table, rows: pl.DataFrame, settings: Settings) -> RowTimes:
    probe = Turbine.model_validate(
        nested(settings) | {"name": "of this file", "timezone": "UTC", "rate": 1 / 600}
    )
    return RowTimes(Headings(table, probe), None, lambda _: iter([rows]))


def _by_content(table: Table, rows: pl.DataFrame) -> tuple[list[str], Settings]:
    """The columns of instants, and the settings for the first, or for a date with a time of day."""
    instants, dates, clocks = list[str](), list[str](), list[str]()
    for column in rows.gather_every(len(rows) // 100 + 1).iter_columns():
        if not len(cells := column.drop_nulls()) or column.name.startswith("\0"):
            continue
        if cells.dtype.is_nested() or cells.dtype in (pl.Duration, pl.Binary):
            continue
        text = without_ends(cells.cast(pl.String).str.replace(r"^(\d{12,14})\.0$", "${1}"), None)[0]
        time = np.fmin(parse_stamps(text, True)[0], parse_stamps(text, False)[0])
        if np.isnan(time).mean() < 0.2:
            (dates if np.nansum(time % 86400) == 0 else instants).append(column.name)
        elif text.str.contains(r"^\W*\d\d?:\d\d").all():
            clocks.append(column.name)
        elif _counts_from_1970(to_numbers(text, ".")[0]):
            instants.append(column.name)
    reason = "its cells are dates and times"
    if instants:
        first = max(instants, key=lambda name: bool(zone_in_heading(table, [name])))
        return instants, {"columns.time": Guess(first, reason)}
    if dates and clocks:
        return [], {"columns.date": Guess(dates[0], "its cells are dates"), "columns.time": Guess(clocks[0])}
    return [], {"columns.time": Guess(dates[0], reason)} if dates else {}


def _counts_from_1970(values: Floats) -> bool:
    """Whether these rise, and are seconds or their thousandths in the years 1995 to 2065."""
    rises = bool((np.diff(values) >= 0).mean() > 0.9) if len(values) > 1 else True
    in_years = (((values > 8e8 * scale) & (values < 3e9 * scale)).all() for scale in (1, 1e3, 1e6, 1e9))
    return rises and any(in_years)


def _date_order(table: Table, rows: pl.DataFrame, columns: list[str]) -> Settings:
    """`day_first`, where dates end with the year and anything shows their order."""
    name = columns[0]
    if rows[name].dtype != pl.String or len(columns) > 2 or not has_short_dates(rows[name]):
        return {}
    if (first := stated_order(table, columns)) is not None:
        return {"day_first": Guess(first, "as the heading says")}
    parts = (
        frame[name].str.extract(r"^(\D*\d+\D+\d+\D+\d+)").unique()
        for frame in table.frames([name], (), Counter())
    )
    dates = pl.concat(parts).drop_nulls().unique()
    days, months, _ = date_order(dates)
    if days and not year_place(dates.sort()):
        return {"day_first": Guess(True, f'{ASSUMED}: "{dates.min()!s}" has its year last')}
    if days or months:
        return {
            "day_first": Guess(
                days > months,
                f"some dates have over 12 in the {'first' if days > months else 'second'} place",
            )
        }
    spans = [np.ptp(np.nan_to_num(parse_stamps(dates, first)[0])) for first in (True, False)]
    if max(spans) > 10 * min(spans):
        return {
            "day_first": Guess(bool(spans[0] < spans[1]), "read the other way, days would be months apart")
        }
    digits = re.sub(r"\D", "", table.content.stem)
    for first in (True, False):
        day = np.datetime64(int(np.nan_to_num(parse_stamps(dates, first)[0]).min()), "s")
        if str(day)[:10].replace("-", "") in digits:
            return {"day_first": Guess(first, "the file's name has this date")}
    if dates.str.contains(r"^\W*\d+\.\d+\.").all():
        return {"day_first": Guess(True, "dates with dots have the day first")}
    return {}


def _zone(rows: pl.DataFrame, reader: RowTimes) -> Settings:
    if text := reader.zone_text or reader.written.zone:
        is_plain = (name := zone_name(text)) and not reader.written.zone and not may_lack_summer(text)
        return (
            {"timezone": Guess(name, f'the file says "{text[:40]}"')}
            if is_plain and not reader.is_fixed
            else {}
        )
    time, is_local = reader.written.read(rows.head(1000), lambda: True)
    if not is_local[~np.isnan(time)].any() and not np.isnan(time).all():
        return {}
    # Left unset, so that a later file's own statement still counts.
    return {"timezone": Guess(None, f"{ASSUMED}: UTC, as the times name no zone")}


def _stamp(table: Table, columns: list[str]) -> Guess | None:
    if stamp := stated_stamp(table, columns):
        return Guess(stamp, "the file says so")
    header = "\n".join(table.preamble)
    return next((guess for maker, guess in _MAKERS.items() if re.search(maker, header)), None)


def _stamp_beside(
    table: Table, rows: pl.DataFrame, time: Floats, others: list[str], reading: Settings
) -> Guess | None:
    """By another column that is one interval earlier or later, or is the same and names its stamp."""
    interval = interval_of(time, may_share=False)
    for name in others if interval else ():
        with suppress(InputError):
            settings = {"day_first": reading["day_first"], "columns.time": Guess(name)}
            lead = _reader(table, rows, settings).of(rows, 0) - time
            lead, stated = lead[~np.isnan(lead)], stated_stamp(table, [name], in_header=False)
            steps = round(float(np.median(lead)) / (interval or 1), 1) if len(lead) else None
            if steps == 0 and stated:
                return Guess(stated, f'"{name}" has the same times')
            if steps in (-1, 1) and (stated or (interval or 0) < 1800):  # an hour may be that of another zone
                side = "earlier" if steps < 0 else "later"
                return Guess("end" if steps < 0 else "start", f'"{name}" is one interval {side}')
    return None
