"""Timestamps written as text. Results are seconds since 1970 on the clock that the text shows."""

import calendar
import re
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.core.samples import Floats

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SHORT_DATE = r"^\W*(?:[A-Za-z]{3,9},? )?(?<a>\d\d?)[-/. ]+(?<b>\d\d?)[-/., ]+(?<c>\d{4}|\d\d)(\D|$)"
_ANY = (
    r"^(?:[a-z]{3,9},? )??(?<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?<b>\d\d?|[a-z]{3,9})[-/., ]+(?<c>\d{1,4})"
    r"(?:[t_, ]+(?<hour>\d\d?)[:.](?<minute>\d\d)(?:[:.](?<second>\d\d(?:[.,]\d+)?))?)?"
    r" *(?<half>[ap]m)? *(?<utc>z|utc|gmt)? *(?:(?<sign>[-+])(?<zh>\d\d?):?(?<zm>\d\d)?)?$"
)
_FIXED = (
    r"(?a)((?:\d{4}([-/])\d\d\2\d\d|\d\d([-/.])\d\d\3\d{4})([T ])\d\d:\d\d(:\d\d)?)"
    r"(?:\.\d+)?(Z|[-+](?:0\d|1[0-4]):(?:00|30|45))?"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d)?"
_SPAN = rf"^(?P<start>(?:.*[^\d:])?(?P<a>{_CLOCK})) ?(?:-|–|to|bis) ?(?:\S+ )?(?P<b>{_CLOCK})$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d)?"


def parse_stamps(cells: pl.Series, day_first: bool) -> tuple[Floats, NDArray[np.bool_]]:
    """The times, NaN where unreadable, and which of them name their zone and so are UTC already."""
    time, zoned = _parse_like_first(cells, day_first)
    if len(rest := np.flatnonzero(np.isnan(time))):
        time[rest], zoned[rest] = _parse_any(cells.gather(rest), day_first)
    return time, zoned


def _parse_like_first(cells: pl.Series, day_first: bool) -> tuple[Floats, NDArray[np.bool_]]:
    """The cells that share the first one's shape. Polars is several times quicker on a fixed width."""
    if not (first := re.fullmatch(_FIXED, str(cells.drop_nulls().first()))):
        return np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    order = ("%Y", "%m", "%d") if first[2] else ("%d", "%m", "%Y") if day_first else ("%m", "%d", "%Y")
    layout = f"{(first[2] or first[3]).join(order)}{first[4]}%H:%M{':%S' if first[5] else ''}"
    width, zone = len(first[1]), first[6] or ""
    whole = cells.str.head(width).str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    tail = cells.str.slice(width).str.head(-len(zone)) if zone else cells.str.slice(width)
    fraction = tail.cast(pl.Float64, strict=False).to_numpy()
    fraction = np.where(tail.str.starts_with(".").fill_null(False) & bool(first[5]), fraction, np.nan)
    fraction[(tail == "").fill_null(False).to_numpy()] = 0
    east = datetime.fromisoformat(f"2000-01-01T00:00{zone}").utcoffset() or timedelta()
    time = whole.to_physical().to_numpy() / 1e6 - east.total_seconds() + fraction
    # %Y takes a two-digit year literally.
    time[(time < -2e9) | ~cells.str.ends_with(zone).fill_null(False).to_numpy()] = np.nan
    return time, np.full(len(cells), bool(zone))


def _parse_any(cells: pl.Series, day_first: bool) -> tuple[Floats, NDArray[np.bool_]]:
    text = cells.str.strip_chars(" \t\u00a0\"'=").str.to_lowercase()
    text = text.str.replace(r"(\d:\d\d:\d\d):(\d{3})$", "${1}.${2}")  # milliseconds after a colon
    text = text.str.replace(_COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}").str.replace(r":(z?)$", "${1}")
    parts = text.str.extract_groups(_ANY).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    def month_name(name: str) -> pl.Expr:
        return pl.col(name).str.head(3).replace_strict(_MONTHS, range(1, 13), default=None)

    a, b, c, hour = number("a"), number("b"), number("c"), number("hour").fill_null(0)
    year_first = a > 31
    day_leads = month_name("b").is_not_null() | (month_name("a").is_null() & pl.lit(day_first))
    year = pl.when(year_first).then(a).when(c < 70).then(c + 2000).when(c < 100).then(c + 1900).otherwise(c)
    month = pl.coalesce(
        month_name("a"), month_name("b"), pl.when(year_first | day_leads).then(b).otherwise(a)
    )
    day = pl.when(year_first).then(c).when(day_leads).then(a).otherwise(b)
    date = pl.format("{}-{}-{}", *(x.cast(pl.Int32) for x in (year, month, day))).str.to_date(
        "%Y-%m-%d", strict=False
    )
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * (pl.col("half") == "pm"))
    minute, second = number("minute").fill_null(0), number("second").fill_null(0)
    clock = hour * 3600 + minute * 60 + second
    east = (number("zh") * 3600 + number("zm").fill_null(0) * 60) * pl.when(pl.col("sign") == "-").then(
        -1
    ).otherwise(1)
    # A date alone is midnight, as Excel writes it; 24:00 is how loggers end a day.
    valid = (clock <= 86400) & (minute < 60) & (second < 61) & (year >= 1900)
    valid &= ((east % 900 == 0) & (east.abs() <= 14 * 3600)).fill_null(True)
    result = parts.select(
        time=pl.when(valid).then(date.cast(pl.Float64) * 86400 + clock - east.fill_null(0)),
        zoned=pl.col("utc").is_not_null() | pl.col("sign").is_not_null(),
    )
    return result["time"].to_numpy(), result["zoned"].to_numpy()


def without_ends(cells: pl.Series, period: float | None) -> tuple[pl.Series, Floats | None]:
    """Cells like `10:00-10:10` as their starts and their lengths in seconds; any others as they are.

    An offset from UTC looks the same, but does not keep step with the time before it.
    """
    first = re.match(_SPAN, str(cells.drop_nulls().first()).strip(' "')[:80])
    if not first or first["a"].count(":") != first["b"].count(":"):
        return cells, None
    parts = cells.str.strip_chars(' "').str.extract_groups(_SPAN).struct.unnest()
    start, end = (parse_stamps("1970-01-01 " + parts[name], False)[0] for name in "ab")
    length = (end - start) % 86400
    usual = np.nanmedian(np.append(length, 0) if np.isnan(length).all() else length)
    if (length == usual).sum() > 0.8 * parts["a"].count() and (parts["a"].n_unique() > 1 or usual == period):
        return parts["start"], length
    return cells, None


def date_order(cells: pl.Series) -> tuple[int, int, int | None]:
    """How many cells must be day first, how many month first, and the first that could be either."""
    parts = cells.str.extract_groups(_SHORT_DATE).struct.unnest()
    a, b = (parts[name].cast(pl.Int32, strict=False) for name in "ab")
    either = ((a <= 12) & (b <= 12) & (a != b) & (a > 0) & (b > 0)).arg_true()
    return (
        int(((a > 12) & (b <= 12)).sum()),
        int(((b > 12) & (a <= 12)).sum()),
        either[0] if len(either) else None,
    )


def year_place(cells: pl.Series) -> Literal["first", "last"] | None:
    """Where dates like 24-02-01 have their year, if anything tells. A day counts on from row to row."""
    parts = cells.str.extract_groups(_SHORT_DATE).struct.unnest()
    a, b, c = (parts[name].cast(pl.Int32, strict=False) for name in "abc")
    if ((a.diff() == 0) & (b.diff() == 0) & (c.diff().abs() == 1) & (c <= 31)).any():
        return "first"
    is_last = (c > 31) | (c == 0) | (b > 12) | ((c.diff() == 0) & (a.diff().abs() + b.diff().abs() == 1))
    return "last" if is_last.any() else None


def has_short_dates(cells: pl.Series) -> bool:
    """Whether the year comes last, judged from a sample of the cells."""
    return bool(cells.gather_every(len(cells) // 200 + 1).str.contains(_SHORT_DATE).any())


def both_readings(cell: str) -> str:
    """Why a date like 03/04/2025 is refused."""
    match = re.search(r"(\d+)\D+(\d+)\D+\d+", cell)
    assert match
    a, b = int(match[1]), int(match[2])
    return f'"{match[0]}" could be {a} {calendar.month_name[b]} or {b} {calendar.month_name[a]}.'
