"""Kernels that put samples in time order, and then on their grid. Times are microseconds."""

import math

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints


@kernel_part
def _copy(source: Floats, first: int, target: Floats, row: int, count: int) -> None:
    # Unsigned indices spare the test for a negative one, so that the loop is vectorised.
    for c in range(len(target)):
        for i in range(count):
            target[c, np.uint64(row + i)] = source[c, np.uint64(first + i)]


@kernel_part
def _first_from(time: Ints, low: int, high: int, t: int) -> int:
    """The first of rows `low` to `high` whose time is not before `t`."""
    while low < high:
        middle = (low + high) // 2
        if time[middle] < t:
            low = middle + 1
        else:
            high = middle
    return low


@kernel_part
def _follow_on(time: Ints, head: int, tail: int, new_time: Ints, pane: int, most: int) -> bool:
    """Append times, and tell whether each is later than the last and none can overflow its pane."""
    stop, faults = tail + len(new_time), 0
    for i in range(len(new_time)):
        time[np.uint64(tail + i)] = new_time[i]
    for i in range(max(tail, head + 1), stop):
        faults += time[np.uint64(i)] <= time[np.uint64(i - 1)]
    for i in range(max(tail, head + most), stop):
        faults += time[np.uint64(i)] - time[np.uint64(i - most)] < pane
    return faults == 0


@kernel
def insert(
    time: Ints, values: Floats, head: int, tail: int, new_time: Ints, new_values: Floats, pane: int, most: int
) -> tuple[int, int, int, int]:
    """Sort samples into rows `head` to `tail`. One with a known time only fills what its twin lacks.

    Returns the new tail and the counts of duplicates, of conflicts, and of samples beyond `most` a pane.
    """
    if _follow_on(time, head, tail, new_time, pane, most):
        _copy(new_values, 0, values, tail, len(new_time))
        return tail + len(new_time), 0, 0, 0
    duplicates = conflicts = overflow = 0
    for i in range(len(new_time)):
        t = new_time[i]
        at = tail
        if at > head and time[at - 1] >= t:
            at = _first_from(time, head, tail, t)
        if at < tail and time[at] == t:
            adds = differs = False
            for c in range(len(values)):
                x = new_values[c, i]
                if np.isnan(values[c, at]):
                    adds |= not np.isnan(x)
                    values[c, at] = x
                else:
                    differs |= not np.isnan(x) and x != values[c, at]
            conflicts += differs
            duplicates += not (differs or adds)
        elif at - most >= head and time[at - most] >= t // pane * pane:
            overflow += 1
        else:
            for j in range(tail, at, -1):
                time[j] = time[j - 1]
                for c in range(len(values)):
                    values[c, j] = values[c, j - 1]
            time[at] = t
            for c in range(len(values)):
                values[c, at] = new_values[c, i]
            tail += 1
    return tail, duplicates, conflicts, overflow


@kernel_part
def lay_out(
    waiting_time: Ints,
    waiting: Floats,
    head: int,
    tail: int,
    time: Ints,
    values: Floats,
    row: int,
    end: int,
    pane: int,
    interval: float,
    due: float,
) -> tuple[int, int, float]:
    """Move the samples before `end` to the grid, with a NaN row for each one that is missing.

    `due` is when the next sample is expected, counted from the pane's start; NaN at first. It follows
    the samples slowly, so that jitter and a drifting rate open no false gaps, and no sample is dropped
    for landing on another's slot. Returns the new head, row and `due`.
    """
    stop, start, uncopied = _first_from(waiting_time, head, tail, end), end - pane, head
    if interval and np.isnan(due):
        due = (waiting_time[head] - start) % interval
    for i in range(head, stop + 1):
        if interval:
            # At the pane's end a sample may yet arrive a little late for its slot: leave that slot open.
            until = (waiting_time[np.uint64(i)] - start if i < stop else pane) - 0.6 * interval
            if due < until:
                _copy(waiting, uncopied, values, row - (i - uncopied), i - uncopied)
                uncopied = i
            while due < until:
                time[row] = start + max(round(due), 0)
                for c in range(len(values)):
                    values[c, row] = np.nan
                row += 1
                due += interval
        if i < stop:
            time[np.uint64(row)] = t = waiting_time[np.uint64(i)]
            row += 1
            error = t - start - due
            due += interval + (0.05 * error if error > -1.5 * interval else error)
    _copy(waiting, uncopied, values, row - (stop - uncopied), stop - uncopied)
    return stop, row, due - pane


@kernel
def lay_out_panes(
    waiting_time: Ints,
    waiting: Floats,
    head: int,
    tail: int,
    time: Ints,
    values: Floats,
    row: int,
    end: int,
    pane: int,
    interval: float,
    due: float,
    edges: Ints,
) -> tuple[int, int, float]:
    """`lay_out` for the pane that ends at `end` and those after it. `edges` gets the row after each."""
    for p in range(len(edges)):
        place = waiting_time, waiting, head, tail, time, values, row
        head, row, due = lay_out(*place, end + p * pane, pane, interval, due)
        edges[p] = row
    return head, row, due


@kernel
def filled_panes(waiting_time: Ints, head: int, tail: int, end: int, pane: int, most: int) -> int:
    """How many panes in a row have a sample, from the one that ends at `end` on; at most `most`."""
    for p in range(most):
        stop = _first_from(waiting_time, head, tail, end + p * pane)
        if stop == head:
            return p
        head = stop
    return most


@kernel
def hold_out(
    waiting_time: Ints,
    waiting: Floats,
    head: int,
    tail: int,
    time: Ints,
    values: Floats,
    row: int,
    end: int,
    pane: int,
    interval: float,
    held: Floats,
) -> tuple[int, int, bool]:
    """Like `lay_out`, for values that come one by one: each slot takes the last that is still valid.

    `held` has for each channel its last value, the time of that, and how long it lasts. An infinite
    value ends a hold. Returns the new head and row, and whether any slot has a value.
    """
    filled = False
    first, last = math.ceil((end - pane - 0.5) / interval), math.ceil((end - 0.5) / interval)
    for slot in range(first, last + 1):
        while head < tail and waiting_time[head] < min((slot + 1) * interval - 0.5, end):
            for c in range(len(values)):
                if not np.isnan(waiting[c, head]):
                    held[c, 0], held[c, 1] = waiting[c, head], waiting_time[head]
            head += 1
        if slot < last:
            time[row] = round(slot * interval)
            for c in range(len(values)):
                valid = np.isfinite(held[c, 0]) and held[c, 1] + held[c, 2] >= time[row]
                values[c, row] = held[c, 0] if valid else np.nan
                filled |= valid
            row += 1
    return head, row, filled
