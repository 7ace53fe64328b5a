"""Results of `power_curve` as one array of records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

PLUGIN = "power_curve"
CAUSES = ("stopped", "curtailed", "iced", "underperforming", "wakes")
LOSSES = tuple(f"lost_{cause}" for cause in CAUSES)
STATES = {
    "normal": (NORMAL := 1),
    "underperforming": NORMAL,
    "stopped": (STOPPED := 2),
    "starting": STOPPED,
    "curtailed": (CURTAILED := 3),
    "iced": (ICED := 4),
    "idle": (CALM := 5),
    "cut_out": CALM,
}
"""Any other state, and none, is 0."""
AFTER_CALM, FROM_NEIGHBOURS, DRIFT, STUCK, WHOLE_WINDOW = (1 << bit for bit in range(5))
"""The bits of `marks`. With the last, the energies are those of the whole window."""

_MARKS = {
    "after_calm": AFTER_CALM,
    "from_neighbours": FROM_NEIGHBOURS,
    "anemometer_drift": DRIFT,
    "stuck": STUCK,
}
_EXACT = ("onset", "status", "energy_produced", "time_without_data", *LOSSES)
_ROUNDED = (
    *("power", "wind_speed", "air_density", "expected_power", "coverage", "waked", "learned"),
    *("alarm", "loss", "energy_consumed", "time_without_potential"),
)
ROW = np.dtype(
    [
        *((name, "f8") for name in ("time", *_EXACT)),
        *((name, "f4") for name in ("window", *_ROUNDED)),
        *(("turbine", "i2"), ("state", "i1"), ("marks", "i1")),
    ]
)
Rows = NDArray[np.void]


def to_rows(
    turbine: Any, time: Any, window: Any, flags: Sequence[Sequence[str]], columns: Mapping[str, Any]
) -> Rows:
    """From the columns of some results. `turbine` and `window` are one number, or one for each."""
    rows = np.empty(len(flags), ROW)
    rows["turbine"], rows["time"], rows["window"] = turbine, time, window
    for name in (*_EXACT, *_ROUNDED):
        rows[name] = np.asarray(columns.get(name, np.nan), np.float64)
    states = columns.get("state")
    rows["state"] = 0 if states is None else [STATES.get(state, 0) for state in states]
    kinds = dict(zip(map(id, flags), flags, strict=True))
    marks = {key: sum(_MARKS.get(flag, 0) for flag in own) for key, own in kinds.items()}
    rows["marks"] = [marks[key] for key in map(id, flags)]
    if (first_release := np.isnan(rows["energy_produced"]) & ~np.isnan(rows["power"])).any():
        _add_counters(rows, first_release, columns)
    return rows


def _add_counters(rows: Rows, chosen: NDArray[np.bool_], columns: Mapping[str, Any]) -> None:
    """Release 0.1.0 gave no counters, but what was lost over each whole window."""
    lost, wakes = (
        np.asarray(columns.get(name, np.nan), float) for name in ("energy_lost", "wake_energy_lost")
    )
    amounts = {
        "energy_produced": rows["power"].clip(0) * rows["window"] * rows["coverage"] / 3600,
        "lost_stopped": lost * (rows["state"] == STOPPED),
        "lost_curtailed": lost * (rows["state"] == CURTAILED),
        "lost_underperforming": lost * (rows["state"] == NORMAL) * (rows["alarm"] > 0),
        "lost_wakes": wakes,
        "time_without_potential": rows["window"] * np.isnan(lost),
        "marks": rows["marks"] | WHOLE_WINDOW,
    }
    for name, amount in amounts.items():
        rows[name] = np.where(chosen, amount, rows[name])


def in_order(rows: Rows) -> Rows:
    """By turbine and time. Of two for one time, the later stands."""
    order = np.lexsort((rows["time"], rows["turbine"]))
    time, turbine = rows["time"][order], rows["turbine"][order]
    is_last = np.append((np.diff(time) != 0) | (np.diff(turbine) != 0), True)
    standing: Rows = rows[order[is_last[: len(rows)]]]
    return standing
