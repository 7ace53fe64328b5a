"""Which results may be shown as the present. Old or absent data must never look current."""

import time
from collections.abc import Collection, Mapping

from streamproc.core.results import FARM, Result
from streamproc.core.words import duration_in_words
from streamproc.sinks.latest import Latest
from streamproc.site import Asset, Site

_LATE = 600.0  # seconds by which a logger's clock or its link may be out


def longest_age(site: Site, asset: Asset) -> float:
    """The seconds after which an asset's newest sample is old."""
    return _LATE + site.idle_timeout_of(asset) + 2 * (asset.interval or 0.0)


class Present:
    """`heard` is when each asset's last samples came, and `clocks` what they were stamped with."""

    def __init__(
        self, latest: Latest, heard: Mapping[str, float], silent: Collection[str], clocks: Mapping[str, float]
    ) -> None:
        self._site, self.now, every = latest.plan.site, time.time(), dict[str, list[Result]]()
        for result in latest.current():
            every.setdefault(result.asset, []).append(result)
        self.stamps = {name: max(r.time for r in own) for name, own in every.items() if name != FARM} | dict(
            clocks
        )
        self.ages = {
            name: self.now - min(heard.get(name, stamp), stamp) for name, stamp in self.stamps.items()
        }
        """By asset, the seconds since its newest sample was taken."""
        lacks = {name: self._lack(asset, name in silent) for name, asset in self._site.assets.items()}
        self.lacks = {name: lack for name, lack in lacks.items() if lack}
        """By asset that has no current data, a sentence that says why."""
        times = [stamp for name, stamp in self.stamps.items() if name not in self.lacks]
        self.results = {
            name: own for name, own in every.items() if name in self.stamps.keys() - self.lacks.keys()
        }
        """By asset, its current results."""
        if own := [r for r in every.get(FARM, ()) if times and r.time > max(times) - r.window - _LATE]:
            self.results[FARM] = own
        self.newest = max(times or self.stamps.values(), default=None)

    def warning(self) -> str | None:
        """For the banner, if no asset has current data."""
        if len(self.lacks) < len(self._site.assets):
            return None
        if self.newest is None:
            return "No data have come since the service started."
        return f"No current data. The newest are {self._dated(self.newest)}."

    def _lack(self, asset: Asset, is_silent: bool) -> str | None:
        if (stamp := self.stamps.get(asset.name)) is None:
            return f"{asset.name} has sent no data since the service started."
        if stamp > self.now + longest_age(self._site, asset):
            return f"The data of {asset.name} are {self._dated(stamp)}. Check its clock."
        if is_silent:
            return f"{asset.name} sends no data. Its newest are {self._dated(stamp)}."
        if stamp < self.now - longest_age(self._site, asset):
            return f"{asset.name} sends old data: its newest are {self._dated(stamp)}."
        return None

    def _dated(self, stamp: float) -> str:
        apart = duration_in_words(abs(self.now - stamp))
        return (
            f"from {self._site.calendar.time_text(stamp)}, {apart} {'ago' if stamp <= self.now else 'ahead'}"
        )
