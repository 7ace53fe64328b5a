"""A day's results, added up by turbine over slots of ten minutes at most."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.categories import CATEGORIES
from streamproc.core.samples import Floats
from streamproc.ledger import rows as row
from streamproc.ledger.fleet import Fleet
from streamproc.ledger.rows import LOSSES, Rows
from streamproc.physics.turbine.power import density_factor
from streamproc.store.history.files import DAY

SLOT = 600
NO_POWER = 5.0
"""kW. A turbine at rest reads a little above or below zero."""

SUMS = (
    *("seen", "produced", "consumed", *LOSSES),
    # The seconds of `seen` in which it stood in usable wind, by cause
    *("stopped", "waiting", "limit_stop", "ice_stop"),
    # ran held back, with the alarm on, or freely with it off; stood for the wind; or stood with no wind known
    *("limited", "icy", "alarmed", "free", "calm", "in_doubt"),
    # or has a loss that is still to be priced, with the kWh made in them and those that were published
    *("open", "open_made", "open_published"),
    # Seconds with a wind speed, and that in standard air times those
    *("with_wind", "wind"),
    # Seconds of unwaked running with the turbine's own wind, and wind and power times those
    *("on_curve", "curve_wind", "curve_power"),
    # Of those, the seconds with an expected power, and power and that times them
    *("with_expected", "measured", "expected"),
    # Seconds with a given curve, with a verdict on wakes, and with a loss by the neighbours' power
    *("given", "with_wakes", "by_neighbours"),
)
LARGEST = "open_state", "told", "onset"
"""The state of `open`, the place in `CATEGORIES` that `status` gives, and the alarm's onset. 0 is none."""


class Change(NamedTuple):
    """The alarm rose, or else the anemometer was found to have drifted."""

    turbine: int
    time: float
    onset: float
    loss: float
    """The share of power; NaN for the anemometer."""
    may_go_on: bool
    """Whether it is the day's first result, so that the day before tells if it is new."""


@dataclass
class Slots:
    """For each name in `SUMS` and `LARGEST`, `slots[name]` has a row by turbine and a column by slot."""

    edges: Floats
    arrays: dict[str, Floats]
    changes: list[Change] = field(default_factory=list)
    endings: dict[int, tuple[bool, bool]] = field(default_factory=dict)
    """By turbine, whether its last result had the alarm on, and whether a drift without it."""

    def __getitem__(self, name: str) -> Floats:
        return self.arrays[name]

    def mean(self, name: str, seconds: str) -> Floats:
        """One of the sums over the seconds that it was summed in; NaN without any."""
        return ratio(self[name], self[seconds])


def ratio(above: Any, below: Any, otherwise: float = np.nan) -> Floats:
    """`above / below` where `below` is positive."""
    out = np.full(np.broadcast(above, below).shape, otherwise)
    return np.asarray(np.divide(above, below, out=out, where=np.greater(below, 0)))


def add_up(parts: Iterable[Rows], day: int, cuts: Iterable[float], fleet: Fleet) -> Slots:
    """The slots of the day that begins then, which are also cut at `cuts`."""
    edges = np.union1d(np.arange(day, day + DAY + 1.0, SLOT), np.array([*cuts], float))
    table = np.zeros((len(SUMS) + len(LARGEST), len(fleet.names) * (len(edges) - 1)))
    shaped = table.reshape(len(table), len(fleet.names), len(edges) - 1)
    slots = Slots(edges, dict(zip((*SUMS, *LARGEST), shaped, strict=True)))
    for rows in parts:
        has_values = ~np.isnan(rows["energy_produced"])
        frozen, rows = _is_frozen(rows)[has_values], rows[has_values]
        if len(rows):
            own = {name: rows[name].astype(np.float64) for name in rows.dtype.names or ()}
            _spread(own, _amounts(own, rows["marks"], day, fleet) * ~frozen, edges, table)
            _note_changes(rows, slots)
    return slots


def _is_frozen(rows: Rows) -> Any:
    """Screening needs several repeats to call a record stuck. The first ones were frozen too."""
    frozen = np.zeros(len(rows), bool)
    for last in np.flatnonzero((rows["marks"][1:] & row.STUCK > 0) & (rows["power"][:-1] > NO_POWER)):
        same = rows[["turbine", "power", "wind_speed"]]
        while last > 0 and same[last] == same[last - 1]:
            frozen[last], last = True, last - 1
    return frozen


def _seen(rows: dict[str, Floats], whole: Any, day: int) -> Floats:
    """The seconds of data that each result accounts for. They lie just before its end."""
    before = np.where(np.diff(rows["turbine"], prepend=-1), day, np.roll(rows["time"], 1))
    elapsed, missing = rows["time"] - before, np.nan_to_num(rows["time_without_data"])
    filled = np.minimum(rows["window"] * np.nan_to_num(rows["coverage"], nan=1.0), elapsed)
    # A gap that began before this day, or results that are lost, leave only the window to go by.
    is_told = (missing > 0) & (missing <= elapsed) & ((missing < elapsed) | ~(rows["energy_produced"] > 0))
    is_whole = (missing == 0) & (elapsed <= rows["window"]) & ~whole & (before > day)
    return np.where(is_told | is_whole, elapsed - missing, filled)


def _amounts(rows: dict[str, Floats], marks: Any, day: int, fleet: Fleet) -> Floats:
    """For each of `SUMS` and `LARGEST`, what each result gives."""
    whole, state = marks & row.WHOLE_WINDOW > 0, rows["state"]
    seen = _seen(rows, whole, day)
    scale = np.where(whole, ratio(seen, rows["window"] * rows["coverage"], 0.0), 1.0)
    made, drawn, stop, limit, ice, under, wakes = (
        np.nan_to_num(rows[name]).clip(0) * scale for name in ("energy_produced", "energy_consumed", *LOSSES)
    )
    stands, borrowed = made * 3600 <= NO_POWER * seen, marks & row.FROM_NEIGHBOURS > 0
    hindered = (state >= row.STOPPED) & (state <= row.ICED)
    is_open = hindered & ((rows["time_without_potential"] > 0.5 * seen) | (borrowed & (rows["learned"] < 1)))
    priced = ~is_open
    stop_share = np.where(stands & (state == row.STOPPED), 1.0, ratio(stop, stop + made + limit + ice, 0.0))
    stopped = seen * np.where(stands & (stop > 0), 1.0, stop_share) * priced
    rest = seen * priced - stopped
    is_iced = (state == row.ICED) | (ice > limit)
    is_limited = ((state == row.CURTAILED) | (limit > 0)) & ~is_iced
    plain, waits = rest * ~(is_iced | is_limited), marks & row.AFTER_CALM > 0
    running, alarm = plain * (state == row.NORMAL), rows["alarm"] > 0
    wind = np.nan_to_num(rows["wind_speed"] * density_factor(rows["air_density"]), nan=-1.0)
    with_wind = seen * ((wind >= 0) & (state > 0))
    on_curve = (running + plain * (state == row.CALM) * (wind < 10)) * (wind >= 0) * ~(rows["waked"] > 0)
    power, expected = np.nan_to_num(rows["power"]).clip(0), np.nan_to_num(rows["expected_power"], nan=-1e9)
    with_expected = on_curve * (expected > -1e9) * (state == row.NORMAL)
    amounts = (
        *(seen, made, drawn, stop * priced, limit * priced, ice * priced, under, wakes),
        *(stopped * ~waits, stopped * waits, rest * is_limited * stands, rest * is_iced * stands),
        *(rest * is_limited * ~stands, rest * is_iced * ~stands, running * alarm, running * ~alarm),
        *(plain * (state == row.CALM) * stands, plain * (state == 0) * stands),
        *(seen * is_open, made * is_open, (stop + limit + ice) * is_open),
        *(with_wind, with_wind * wind),
        *(on_curve, on_curve * wind, on_curve * power),
        *(with_expected, with_expected * power, with_expected * expected.clip(0)),
        seen * (np.isnan(rows["learned"]) & (expected > -1e9)),
        *(seen * (~np.isnan(rows["waked"]) | (wakes > 0)), seen * (borrowed & priced)),
        *(state * is_open, _told(rows, fleet), np.nan_to_num(rows["onset"]) * alarm),
    )
    return np.array(amounts)


def _told(rows: dict[str, Floats], fleet: Fleet) -> Floats:
    told = np.zeros(len(rows["status"]))
    if any(fleet.categories):
        known = np.flatnonzero(~np.isnan(rows["status"]))
        pairs, which = np.unique(rows["turbine"][known] + 1j * rows["status"][known], return_inverse=True)
        names = (fleet.categories[int(pair.real)].get(pair.imag) for pair in pairs.tolist())
        told[known] = np.array([[*CATEGORIES].index(name) if name else 0 for name in names])[which]
    return told


def _spread(rows: dict[str, Floats], values: Floats, edges: Floats, table: Floats) -> None:
    """Each result's amounts go to the slots that its seconds lie in, in proportion."""
    end, count = rows["time"], len(edges) - 1
    start = end - np.maximum(values[0], 1e-3)
    last = (edges.searchsorted(end - 1e-4) - 1).clip(0)
    first = np.minimum((edges.searchsorted(start + 1e-4) - 1).clip(0), last)
    which = np.repeat(np.arange(len(end)), last - first + 1)
    slot = first[which] + np.arange(len(which)) - which.searchsorted(which)
    places = rows["turbine"].astype(int)[which] * count + slot
    if len(which) > len(end):
        overlap = np.minimum(end[which], edges[slot + 1]) - np.maximum(start[which], edges[slot])
        values = values[:, which]
        values[: len(SUMS)] *= overlap / np.bincount(which, overlap)[which]
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    if len(starts) < len(places):
        sums, largest = values[: len(SUMS)], values[len(SUMS) :]
        values = np.vstack([np.add.reduceat(sums, starts, 1), np.maximum.reduceat(largest, starts, 1)])
    table[:, places[starts]] = values


def _note_changes(rows: Rows, slots: Slots) -> None:
    rows = rows[~np.isnan(rows["alarm"])]
    is_first = np.diff(rows["turbine"], prepend=-1) != 0
    alarm = rows["alarm"] > 0
    drift = (rows["marks"] & row.DRIFT > 0) & ~alarm
    begins = (alarm & (is_first | ~np.roll(alarm, 1))) | (drift & (is_first | ~np.roll(drift, 1)))
    for i in np.flatnonzero(begins & ~np.isnan(rows["onset"])):
        turbine, time, onset, loss = rows[["turbine", "time", "onset", "loss"]][i].tolist()
        slots.changes.append(Change(turbine, time, onset, loss, is_first[i]))
    for i in np.flatnonzero(np.roll(is_first, -1)):
        slots.endings[int(rows["turbine"][i])] = alarm[i], drift[i]
