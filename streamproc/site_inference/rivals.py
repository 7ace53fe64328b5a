"""Where several columns could hold one signal, or a heading could mislead: what the values say."""

from collections.abc import Callable, Mapping

import numpy as np

from streamproc.core.samples import Floats
from streamproc.sources.columns.signals import Signal, words_of
from streamproc.sources.plausibility import correlation, only_rises

Signals = dict[str, list[Signal]]
"""By channel without a height, the likeliest first."""
_OF_FARMS = {"park", "windpark", "farm", "windfarm", "plant", "site", "substation", "pcc", "wf", "wpp"}
_MOST_RIVALS = 200


class Evidence:
    """Ranks a table's signals by their values, and keeps the reason for each that it sets back."""

    def __init__(self, values: Callable[[str], Floats], time: Floats) -> None:
        self._values, self._time = values, time
        self.against: dict[str, str] = {}
        """By heading."""
        self.refuted: list[Signal] = []
        """Those that cannot be what their heading suggests."""

    def refute(self, signal: Signal, reason: str) -> None:
        """Note that a column cannot be what its heading suggests."""
        self.against[signal.heading] = reason
        self.refuted.append(signal)

    def rank(self, signals: Signals) -> Signals:
        """The same without those that are refuted, and with those last that the values speak against."""
        ranked: Signals = {}
        # Wind and power first, since the others are tested against them.
        for channel in sorted(signals, key=lambda channel: channel not in ("wind_speed", "power")):
            kept = []
            for signal in signals[channel]:
                if reason := self._refutes(signal, signals):
                    self.refute(signal, reason)
                else:
                    kept.append(signal)
            if len(kept) > 1:
                self.against |= self._weaker(kept[:_MOST_RIVALS], signals | ranked)
            ranked[channel] = sorted(kept, key=lambda signal: signal.heading in self.against)
        return {channel: ranked[channel] for channel in signals if ranked[channel]}

    def _first(self, signals: Signals, channel: str) -> Floats | None:
        return self._values(signals[channel][0].heading) if signals.get(channel) else None

    def _refutes(self, signal: Signal, signals: Signals) -> str | None:
        if signal.statistic == "std" or signal.quantity not in (
            "wind_direction",
            "power_limit",
            "power",
            *"uvw",
        ):
            return None
        every = self._values(signal.heading)
        if len(every) < 10 or not len(values := every[np.isfinite(every)]):
            return None
        if signal.quantity == "wind_direction":
            return self._refutes_direction(signal, values, signals)
        if signal.quantity == "power_limit":
            return "it follows the wind" if len(np.unique(values[:5000])) > 0.5 * len(values[:5000]) else None
        if signal.quantity == "power":
            is_bare = not signal.unit and words_of(signal.heading)[:1] == ["p"]
            if is_bare and 0 < values.std() < 0.02 * values.mean():
                return "it is as steady as a pressure"
            rises = only_rises(self._time, every, self._first(signals, "wind_speed"))
            return "it only rises, as a counter of energy does" if rises else None
        return "its mean has been removed" if self._is_fluctuation(signal, signals) else None

    def _is_fluctuation(self, signal: Signal, signals: Signals) -> bool:
        """Whether a sonic's component lacks the mean that another column has."""
        sets: dict[tuple[str, ...], dict[str, Signal]] = {}
        for other in (other for key in "uvw" for other in signals.get(key, ())):
            sets.setdefault(other.words, {}).setdefault(other.quantity, other)
        if self.has_mean_wind(sets[signal.words]):
            return False
        whole = [own for own in sets.values() if self.has_mean_wind(own)]
        twins = [own[signal.quantity] for own in whole if signal.quantity in own]
        alike = (
            correlation(self._values(twin.heading), self._values(signal.heading)) > 0.8 for twin in twins
        )
        return any(len(own) == 3 for own in whole) or any(alike)

    def has_mean_wind(self, components: Mapping[str, Signal]) -> bool:
        """Whether u or v has a mean that is not near zero. That of w is so anyway."""
        return not all(self._has_no_mean(components[key]) for key in "uv" if key in components)

    def _has_no_mean(self, signal: Signal) -> bool:
        values = self._values(signal.heading)
        values = values[np.isfinite(values)]
        return len(values) > 10 and bool(abs(values.mean()) < 0.1 * values.std())

    def _refutes_direction(self, signal: Signal, values: Floats, signals: Signals) -> str | None:
        if (values < 0).mean() > 0.1 and (np.abs(values) < 60).mean() > 0.8:
            return "it stays near zero, as a vane's angle to the nacelle does"
        speeds = signals.get("wind_speed", [])
        is_own = any(word.isdecimal() or word in ("nacelle", "nac", "sensor") for word in signal.words)
        is_foreign = (
            signal.words and not is_own and any(s.words == signal.words for s in speeds[1:] if not s.height)
        )
        if is_foreign and "nacelle_direction" in signals and speeds[0].words != signal.words:
            return "it is named like another wind speed than the turbine's, such as a reanalysis"
        return None

    def _weaker(self, rivals: list[Signal], signals: Signals) -> dict[str, str]:
        """Why some of a channel's columns are worse than the best."""
        values = {signal.heading: self._values(signal.heading) for signal in rivals}
        quantity, reasons = rivals[0].quantity, dict[str, str]()
        other = {"power": "wind_speed", "wind_speed": "power"}.get(quantity, "")
        # Heights of a mast are no rivals, and any of them may follow a turbine's power best.
        level = [s.heading for s in rivals if not s.height and s.statistic == "mean"]
        if (reference := self._first(signals, other)) is not None:
            fits = {name: abs(correlation(values[name], reference)) for name in level}
            best = max(fits.values(), default=0)
            reasons |= {
                n: f"it follows {other} less closely"
                for n, fit in fits.items()
                if fit < best - 0.15 and best > 0.7
            }
        if quantity == "power":
            reasons |= {s.heading: "it is named as the whole farm's" for s in rivals if is_of_farm(s)}
            tops = {name: np.fmax.reduce(values[name], initial=0) for name in level}
            for signal in (s for s in rivals if s.unit == "kW" and tops.get(s.heading, 0) > 30_000):
                reasons[signal.heading] = "it is more than any turbine makes"
        shared = [name for name in values if self._is_shared(values[name])]
        reasons |= dict.fromkeys(shared, "it is the same for all assets at each time")
        filled = {name: int(np.isfinite(x).sum()) for name, x in values.items()}
        reasons |= {
            n: "it is mostly empty" for n, count in filled.items() if count < 0.5 * max(filled.values())
        }
        reasons |= {
            n: "it never changes"
            for n, x in values.items()
            if filled[n] > 10 and np.nanmin(x) == np.nanmax(x)
        }
        return reasons if len(reasons) < len(values) else {}

    def _is_shared(self, values: Floats) -> bool:
        order = np.argsort(self._time, kind="stable")
        steps = np.diff(values[order])[np.diff(self._time[order]) == 0]
        return len(steps := steps[~np.isnan(steps)]) > 10 and not steps.any()


def is_of_farm(signal: Signal) -> bool:
    """Whether a heading's words make it the whole farm's."""
    return bool(_OF_FARMS.intersection(signal.words))
