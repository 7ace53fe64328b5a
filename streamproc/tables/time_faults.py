"""Faults of a clock that show in the order of a table's times. Times are seconds on that clock."""

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats

_HOUR, _DAY = 3600, 86400
_SUNDAY = 3  # 1970 began on a Thursday
_MONTHS_OF_RETURN = (3, 4, 9, 10, 11)
# A gap of an hour is common, so it counts only in the weeks in which America, Europe and Australia change.
_WEEKS_OF_SKIP = {3: (*range(8, 15), *range(25, 32)), 10: range(1, 8)}


def _in_order(time: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The first row and the time of each run of equal times, in the direction in which time mostly runs.

    Both are empty if the rows have no order.
    """
    rows = np.flatnonzero(~np.isnan(time))
    rows = rows[np.diff(time[rows], prepend=np.nan) != 0]
    forward = float((np.diff(time[rows]) > 0).mean()) if len(rows) > 1 else 1.0
    rows = rows if forward >= 0.75 else rows[::-1] if forward <= 0.25 else rows[:0]
    return rows, time[rows]


def late_midnights(time: Floats) -> NDArray[np.bool_]:
    """The rows of 00:00 with the date of the day that they end: between its 23:50 and the next 00:10."""
    rows, ordered = _in_order(time)
    before, after = np.append(np.nan, ordered)[:-1] - ordered, np.append(ordered, np.nan)[1:] - ordered
    is_late = (ordered % _DAY == 0) & (before >= _DAY - _HOUR) & (before < _DAY) & ~(after < _DAY)
    starts = np.zeros(len(time), np.int64)
    starts[rows] = rows
    return np.isin(np.maximum.accumulate(starts), rows[is_late]) & ~np.isnan(time)


def half_day_back(time: Floats) -> int | None:
    """The first row at which a clock of 12 hours begins anew."""
    rows, ordered = _in_order(time)
    back = np.flatnonzero((np.diff(ordered) > -12 * _HOUR) & (np.diff(ordered) <= -11 * _HOUR))
    return int(rows[back[0] + 1]) if len(back) and np.ptp(ordered % _DAY) < 12 * _HOUR else None


def summer_time_change(time: Floats) -> int | None:
    """The first row after times skip or repeat one hour, early on a Sunday in spring or autumn."""
    rows, ordered = _in_order(time)
    if len(steps := np.diff(ordered)) < 3 or (usual := float(np.median(steps))) >= _HOUR:
        return None
    for step in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) < max(0.1 * usual, 1)).tolist():
        day, clock = divmod(ordered[step] + usual, _DAY)
        date = np.datetime64(int(day), "D").item()
        is_skip = steps[step] > 0
        in_season = (
            date.day in _WEEKS_OF_SKIP.get(date.month, ()) if is_skip else date.month in _MONTHS_OF_RETURN
        )
        on_the_hour = abs((clock + usual / 2) % _HOUR) < 2 * usual
        if day % 7 == _SUNDAY and clock < 4.5 * _HOUR and on_the_hour and in_season:
            return int(rows[step + 1])
    return None
