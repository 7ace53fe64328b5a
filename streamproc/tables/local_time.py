"""From the times on a local clock to UTC, across both daylight-saving changes."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats

_STEP = 900  # every zone changes its offset on a quarter of an hour
_EPOCH = datetime(1970, 1, 1)


def utc_readings(local: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Each local time in UTC by the offset before a change and by the one after it.

    They are equal but in the hour that repeats (the second is later) and the one skipped (earlier).
    """
    if (fixed := zone.utcoffset(None)) is not None:
        utc = local - fixed.total_seconds()
        return utc, utc

    def offsets(seconds: Floats, fold: int) -> Floats:
        moments = ((_EPOCH + timedelta(seconds=s)).replace(fold=fold) for s in seconds.tolist())
        return np.array([(zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments])

    known = np.nan_to_num(local)
    days, day = np.unique(known // 86400, return_inverse=True)
    morning = offsets(days * 86400, 0)
    first = local - morning[day]
    second = first.copy()
    if (changing := (morning != offsets((days + 1) * 86400, 1))[day]).any():
        steps, step = np.unique(known[changing] // _STEP, return_inverse=True)
        first[changing] = local[changing] - offsets(steps * _STEP, 0)[step]
        second[changing] = local[changing] - offsets(steps * _STEP, 1)[step]
    return first, second


def second_pass(local: Floats, before: bool, after: bool, backwards: bool) -> NDArray[np.bool_] | None:
    """Which of one repeated hour's rows, in file order, are from its second pass. None if nothing tells.

    `before` and `after` say whether the file has times on that side of the hour.
    """
    steps = np.diff(local) * (-1 if backwards else 1)
    # Rows a few seconds out of order are not the clock going back.
    resets = np.flatnonzero(steps < -60)
    if len(local) == 2 and steps[0] == 0:  # hourly records
        resets = np.array([0])
    if len(resets) == 1:
        return np.asarray((np.arange(len(local)) > resets[0]) != backwards)
    if len(resets) == 0 and before != after:
        return np.full(len(local), after)
    return None


def ended_on_old_clock(
    local: Floats, closing: NDArray[np.bool_], backwards: bool
) -> NDArray[np.bool_] | None:
    """As `second_pass`, if the record that ends as clocks go back has the old clock's time. Else None.

    `closing` are the rows with the time that ends the hour, such as 03:00.
    """
    order = slice(None, None, -1 if backwards else 1)
    local, closing = local[order], closing[order]
    again = np.flatnonzero(closing[:-1] & ~closing[1:])
    if closing.tolist() == [False, True, True]:  # hourly records
        again = np.array([1])
    if len(again) != 1 or (np.diff(local) < -60).sum() > 1 or closing[: again[0]].all():
        return None
    return np.asarray(np.arange(len(local)) > again[0])[order]
