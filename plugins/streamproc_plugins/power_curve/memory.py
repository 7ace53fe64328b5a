"""What `power_curve` remembers of a turbine besides its alarm and curve, and how that is saved."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc_plugins.power_curve import ledger
from streamproc_plugins.power_curve.lines import Record
from streamproc_plugins.power_curve.records import BLOCK

NOW = np.dtype(
    [
        ("highest", "f8"),  # kW
        # The ends of the last window that the alarm took, in which the turbine was stopped, in which it stood
        # at all, and of the last hop in which it stood.
        *((name, "f8") for name in ("weighed", "stopped", "stood", "hop_stood")),
        ("temperature", "f8"),
        ("temperature_time", "f8"),
        ("against_ice", "f8"),  # s for which power has said otherwise than `iced`
        ("not_ice", "f8"),  # s of low power that ice does not explain
        ("entered_to", "f8"),
        ("carried", "f8", len(ledger.CARRIED)),
        ("cause", "i8"),
        ("lost", "f8"),
        ("surplus", "f8"),  # kWh by which earlier hops with this cause beat their potential
        ("block_seconds", "f8"),  # that have been gathered for the alarm's next block
        ("learn_next", "f8"),  # the earliest start of the next record for the learner
        ("to_learn", "f8", len(Record._fields)),  # a record that the scan has left for it
        ("has_record", "?"),
        ("iced", "?"),
    ],
    align=True,
)
_MARKS = "weighed", "stopped", "highest", "stood", "hop_stood"


def new_memory() -> NDArray[np.void]:
    """The memory of a turbine that has had no window, as an array of one record."""
    now = np.zeros(1, NOW)
    now["stopped"] = now["stood"] = now["hop_stood"] = -BLOCK
    now["temperature"], now["entered_to"], now["cause"] = math.nan, math.nan, ledger.NO_CAUSE
    return now


def save(memory: NDArray[np.void]) -> dict[str, Any]:
    """A turbine's memory as the parts of the saved state."""
    now: dict[str, Any] = {
        name: None if x != x else x for name in NOW.names or () for x in memory[name].tolist()
    }
    books = {name: now[name] for name in ("entered_to", "carried", "lost", "surplus")}
    return {
        "marks": [now[name] for name in _MARKS],
        "thermometer": {"last": now["temperature"], "time": now["temperature_time"]},
        "icing": {"on": now["iced"], "contrary": now["against_ice"], "unexplained": now["not_ice"]},
        "ledger": books | {"cause": (*ledger.CAUSES, None)[now["cause"]]},
    }


def restore(memory: NDArray[np.void], state: Mapping[str, Any], with_marks: bool) -> None:
    """Take back what `save` gave, in this or an earlier version."""
    found: dict[str, Any] = {}
    if state["version"] >= 3:
        thermometer, icing, cause = state["thermometer"], state["icing"], state["ledger"]["cause"]
        found |= {"temperature": thermometer["last"], "temperature_time": thermometer["time"]}
        found |= {
            "iced": icing["on"],
            "against_ice": icing["contrary"],
            "not_ice": icing.get("unexplained", 0),
        }
        found |= state["ledger"] | {"cause": ledger.CAUSES.index(cause) if cause else ledger.NO_CAUSE}
    if with_marks:
        found |= dict(zip(_MARKS, [*state["marks"], *[state["marks"][1]] * 2], strict=False))
    for name, value in found.items():
        memory[name] = math.nan if value is None else value
