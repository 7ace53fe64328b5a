"""The 10-minute winds of one place, for the site's turbulence."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from streamproc.core.results import ResultTable
from streamproc.core.samples import Floats
from streamproc.site import Site
from streamproc.store.history import HistoryReader
from streamproc.store.history.files import DAY

_PLUGIN, _WINDOW = "wind_stats", 600
_VALUES = "wind_speed", "wind_speed_std", "wind_direction"
_DOUBTS = {"slow_cup", "stuck", "screened"}
Place = tuple[str, str]
"""An asset, and its height or nothing."""


class Winds:
    """Of masts, sonics and lidars. A nacelle's anemometer stands behind the rotor, so turbines give none."""

    def __init__(self, site: Site | None) -> None:
        self._site, self._parts = site, defaultdict[Place, list[Floats]](list)

    @classmethod
    def of_history(
        cls, history: HistoryReader, site: Site, since: float, until: float, only: str | None = None
    ) -> Self:
        """Of all such assets, or of one."""
        winds, days = cls(site), [day for day in history.days() if since - DAY < day < until]
        for name in (n for n, asset in site.assets.items() if asset.kind != "turbine" and only in (None, n)):
            for _, pack in (found for day in days for found in history.packs(_PLUGIN, day, name)):
                windows, labels, _, flags = zip(*pack.about, strict=True)
                winds._take(pack.time, windows[0], [name] * len(labels), labels, flags, pack.columns)
        return winds.between(since, until)

    def add(self, table: ResultTable) -> None:
        """Take results. Without a site file, only heights tell an instrument from a turbine."""
        kinds = {a.kind for n in set(table.asset) if (a := self._site.assets.get(n))} if self._site else set()
        if table.plugin == _PLUGIN and (kinds - {"turbine"} or any(table.labels)):
            flags = [verdict[1] for verdict in table.verdicts]
            self._take(np.asarray(table.time), table.window, table.asset, table.labels, flags, table.columns)

    def between(self, since: float, until: float) -> Self:
        """Those of a time."""
        winds = type(self)(self._site)
        for place, parts in self._parts.items():
            winds._parts[place] = [part[:, (part[0] > since) & (part[0] <= until)] for part in parts]
        return winds

    def best(self) -> tuple[str, Floats] | None:
        """The place nearest to hub height that has half as many as any, in words; and its speeds, their
        standard deviations and its directions. A height without a vane takes the nearest one's.
        """
        tables = {place: np.hstack(parts) for place, parts in self._parts.items()}
        counts = {place: np.isfinite(table[2]).sum() for place, table in tables.items()}
        hubs = (
            [make.hub_height for make in self._site.turbine_types.values() if make.hub_height]
            if self._site
            else []
        )
        places = sorted(tables, key=lambda place: abs(float(place[1] or 0) - max(hubs, default=1000)))
        if not (place := next((p for p in places if 2 * counts[p] > max(counts.values())), None)):
            return None
        table = tables[place][:, np.unique(tables[place][0], return_index=True)[1]]
        for other in (tables[p] for p in places if p[0] == place[0] and np.isnan(table[3]).all()):
            _, own, theirs = np.intersect1d(table[0], other[0], return_indices=True)
            table[3, own] = other[3, theirs]
        return place[0] + f" at {place[1]} m" * bool(place[1]), table[1:, np.isfinite(table[2])]

    def _take(
        self,
        time: Floats,
        window: float,
        assets: Sequence[str],
        labels: Sequence[Mapping[str, str]],
        flags: Sequence[Sequence[str]],
        columns: Mapping[str, Any],
    ) -> None:
        if window != _WINDOW or not columns.keys() >= {*_VALUES}:
            return
        rows, table = (
            defaultdict[Place, list[int]](list),
            np.array([time, *(columns[n] for n in _VALUES)], float),
        )
        for row in np.flatnonzero(time % _WINDOW == 0).tolist():
            asset = self._site and self._site.assets.get(assets[row])
            if (asset.kind != "turbine" if asset else labels[row]) and _DOUBTS.isdisjoint(flags[row]):
                rows[assets[row], labels[row].get("height", "")].append(row)
        for place, own in rows.items():
            self._parts[place].append(table[:, own])
