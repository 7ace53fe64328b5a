"""The alarm of a saved state of an earlier version, in today's form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamproc.physics.turbine.alarm import decision, means, monitor

_NEXT, _SEEN = 1, 0  # columns of its changes from block to block: half their mean square, and their count
_HOURS = 1  # its time scale of some hours


def upgraded(state: Mapping[str, Any], version: int, time: float) -> Mapping[str, Any]:
    """From version 3 on. `time` is the end of the last block."""
    if version == 4:  # it kept no level of the last days
        return {**state, "means": np.insert(state["means"], [means.BEFORE, means.RECENT - 1], 0.0, axis=2)}
    return _from_running_means(state, time) if version == 3 else state


def _from_running_means(state: Mapping[str, Any], time: float) -> dict[str, Any]:
    """The baseline, the scatter and an alarm that is on are kept. Wander over days is learned anew.

    Version 3 kept no onset, so the `time` stands in.
    """
    old, changes, count = state["finding"], np.asarray(state["wander"]["changes"]), len(state["neighbours"])
    level = np.asarray(state["wander"]["signals"])[0, :, _HOURS]
    table = means.new_table()
    for signal, rows in enumerate(np.split(changes, [1, 1 + count])):
        if seen := rows[:, _SEEN].sum():
            table[0, signal, means.PAIRS] = rows[:, _SEEN].max() - 1
            table[0, signal, means.ALLAN] = np.sum(rows[:, _NEXT] * rows[:, _SEEN]) / seen
    shared = old["signal"] == means.OWN and (not count or level[means.BY_CURVES] > level[means.OWN] / 2)
    finding = {name: old[name] for name in ("evidence", "at_rated", "age", "waiting", "on", "drift")}
    finding |= {
        "level": level,
        "level_steps": np.full(3, monitor.RECENT_STEPS),
        "steps": 1,
        "onset": time,
        "drift_onset": time,
        "shift": level[means.BY_CURVES],
    }
    if old["on"]:
        finding |= {"loss": old["loss"], "cause": decision.FARM if shared else decision.TURBINE}
        since = table[means.DURATIONS, : 1 if shared else 3]
        since[:, means.STEPS] = since[:, means.WEIGHT] = old["loss_weight"]
        since[:, means.SUM] = since[:, means.CLIPPED] = -old["loss"] * old["loss_weight"]
    table[..., means.ONSET] = time
    return {**state, "finding": finding, "means": table}
