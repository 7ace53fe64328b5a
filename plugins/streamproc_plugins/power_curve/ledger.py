"""The energy of each hop: what was produced, and what was lost to which cause.

Every second is entered once. A result without values hands its seconds on to the next one.
"""

import math
from typing import Any

from streamproc.plugin import Floats, kernel_part
from streamproc_plugins.power_curve.lines import DRAWN, MADE, POWER_COUNT

CAUSES = STOPPED, CURTAILED, ICED, UNDERPERFORMING = (
    "lost_stopped",
    "lost_curtailed",
    "lost_iced",
    "lost_underperforming",
)
NO_CAUSE, BY_STOP, BY_CURTAILMENT, BY_ICE, BY_UNDERPERFORMANCE = range(-1, 4)
"""Places in `CAUSES`."""
CARRIED = "energy_produced", "energy_consumed", "lost_wakes", "time_without_data", "time_without_potential"
VALUES = (*CAUSES, *CARRIED, "energy_potential")
"""What `close` gives."""
_PRODUCED, _CONSUMED, _WAKES, _WITHOUT_DATA, _WITHOUT_POTENTIAL = range(5)


@kernel_part
def enter(
    now: Any,
    hop: Floats,
    start: float,
    end: float,
    rate: float,
    cause: int,
    shortfall: float,
    wake_cost: float,
) -> None:
    """Take the line of a hop. `shortfall`, NaN if unknown, and `wake_cost` are mean kW while it has data."""
    count, carried, length = hop[POWER_COUNT], now.carried, end - start
    seconds = min(count / rate, length) if rate > 0 else length * (count > 0)
    hours = seconds / 3600
    if count:
        carried[_PRODUCED] += hop[MADE] / count * hours
        carried[_CONSUMED] += hop[DRAWN] / count * hours
    carried[_WAKES] += wake_cost * hours if wake_cost > 0 else 0.0
    carried[_WITHOUT_DATA] += length - seconds + max(start - now.entered_to, 0.0)
    now.entered_to = max(now.entered_to, end)
    if math.isnan(shortfall):
        carried[_WITHOUT_POTENTIAL] += seconds
        return
    # The anemometer leads or lags the rotor from hop to hop. Counting only shortfalls would add that up.
    net = shortfall * hours - (now.surplus if cause == now.cause else 0.0) if cause != NO_CAUSE else 0.0
    now.cause, now.lost, now.surplus = cause, max(net, 0.0), max(-net, 0.0)


@kernel_part
def close(now: Any, values: Floats) -> None:
    """Fill in the `VALUES` for all that has been entered since the last time."""
    carried = now.carried
    for cause in range(4):
        values[cause] = now.lost if cause == now.cause else 0.0
    values[9], now.lost = carried[_PRODUCED] + now.lost + carried[_WAKES], 0.0
    for i in range(5):
        values[4 + i], carried[i] = carried[i], 0.0
