"""The energy of each hop: what was produced, and what was lost to which cause."""

import math
from dataclasses import dataclass, field

from streamproc.plugin import Window
from streamproc_plugins.power_curve.reduction import flows

STOPPED, CURTAILED, ICED, UNDERPERFORMING = (
    "lost_stopped",
    "lost_curtailed",
    "lost_iced",
    "lost_underperforming",
)
_BLANK = dict.fromkeys((STOPPED, CURTAILED, ICED, UNDERPERFORMING), 0.0)


@dataclass
class Ledger:
    """Every second is entered once. A result without values hands its seconds on to the next one."""

    entered_to: float | None = None
    carried: list[float] = field(default_factory=lambda: [0.0] * 5)
    """kWh produced, consumed and lost to wakes, and seconds without data and without a potential."""
    cause: str | None = None
    lost: float = 0.0
    surplus: float = 0.0
    """kWh by which earlier hops with this cause beat their potential. It is set against later shortfalls."""

    def enter(self, window: Window, cause: str | None, shortfall: float, wake_cost: float) -> None:
        """Take its new part. `shortfall`, NaN if unknown, and `wake_cost` are mean kW while that has data."""
        own, start, end, rate = window.reduced, window.previous_end, window.end, window.rate
        if own and own.hop == end - start and self.entered_to is not None:
            (made, drawn, count), length = own.flows, own.hop
        else:
            hop = window.new
            (made, drawn, count), start, length = flows(hop["power"]), hop.start, hop.length
            if self.entered_to is None:  # the time before a stream began is not missing
                self.entered_to = max(start, hop.time.item(0)) if len(hop) else end
                length = end - self.entered_to
        seconds = min(count / rate, length) if rate > 0 else length * bool(count)
        hours, carried = seconds / 3600, self.carried
        if count:
            carried[0] += made / count * hours
            carried[1] += drawn / count * hours
        carried[2] += wake_cost * hours if wake_cost > 0 else 0.0
        carried[3] += length - seconds + max(start - self.entered_to, 0.0)
        self.entered_to = max(self.entered_to, end)
        if math.isnan(shortfall):
            carried[4] += seconds
            return
        # The anemometer leads or lags the rotor from hop to hop. Counting only shortfalls would add that up.
        net = shortfall * hours - (self.surplus if cause == self.cause else 0.0) if cause else 0.0
        self.cause, self.lost, self.surplus = cause, max(net, 0.0), max(-net, 0.0)

    def close(self) -> dict[str, float]:
        """The outputs for all that has been entered since the last time."""
        produced, consumed, wakes, without_data, without_potential = self.carried
        values = _BLANK | {
            "energy_produced": produced,
            "energy_potential": produced + self.lost + wakes,
            "energy_consumed": consumed,
            "lost_wakes": wakes,
            "time_without_data": without_data,
            "time_without_potential": without_potential,
        }
        if self.cause:
            values[self.cause] = self.lost
        self.carried, self.lost = [0.0] * 5, 0.0
        return values
