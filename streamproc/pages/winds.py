"""The 10-minute winds of one place, for the site's turbulence."""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.results import ResultTable
from streamproc.core.samples import Floats
from streamproc.physics.mast.site_turbulence import SiteTurbulence, TurbulenceSums
from streamproc.site import Site
from streamproc.store.history import HistoryReader
from streamproc.store.history.files import DAY

_PLUGIN, _WINDOW = "wind_stats", 600
_VALUES = "wind_speed", "wind_speed_std", "wind_direction"
_DOUBTS = {"slow_cup", "stuck", "screened"}
_AT_ONCE = 10_000  # rows
_TABLE = """CREATE TABLE winds (asset, height, time, speed, sigma, direction,
    PRIMARY KEY (asset, height, time)) WITHOUT ROWID"""
_PLACES = """SELECT asset, height, count(sigma), count(direction) FROM winds
    WHERE time > ? AND time <= ? GROUP BY asset, height"""
_RECORDS = """SELECT cup.speed, cup.sigma, vane.direction FROM winds AS cup
    LEFT JOIN winds AS vane ON (vane.asset, vane.height, vane.time) = (cup.asset, ?, cup.time)
    WHERE cup.asset = ? AND cup.height = ? AND cup.time > ? AND cup.time <= ?"""


class Measured(NamedTuple):
    """The turbulence at one place."""

    asset: str
    height: float
    """In m; 0 if the results name none."""
    turbulence: SiteTurbulence


class Winds:
    """Of masts, sonics and lidars. A nacelle's anemometer stands behind the rotor, so turbines give none.

    They wait in a temporary file, where a later result replaces an earlier one.
    """

    def __init__(self, site: Site | None) -> None:
        self._site, self._file = site, sqlite3.connect("", check_same_thread=False)
        self._file.execute(_TABLE)

    def close(self) -> None:
        """Delete the file."""
        self._file.close()

    def add(self, table: ResultTable) -> None:
        """Take results. Without a site file, only heights tell an instrument from a turbine."""
        kinds = {a.kind for n in set(table.asset) if (a := self._site.assets.get(n))} if self._site else set()
        if table.plugin == _PLUGIN and (kinds - {"turbine"} or any(table.labels)):
            flags = [verdict[1] for verdict in table.verdicts]
            self.take(np.asarray(table.time), table.window, table.asset, table.labels, flags, table.columns)

    def take(
        self,
        time: Floats,
        window: float,
        assets: Sequence[str],
        labels: Sequence[Mapping[str, str]],
        flags: Sequence[Sequence[str]],
        columns: Mapping[str, Any],
    ) -> None:
        """Take results of `wind_stats`, as columns. Of windows that overlap, those on the clock count."""
        if window != _WINDOW or not columns.keys() >= {*_VALUES}:
            return
        rows, whole = [], np.flatnonzero(time % _WINDOW == 0)
        table = np.array([time, *(columns[name] for name in _VALUES)], float)[:, whole]
        for row, values in zip(whole.tolist(), table.T.tolist(), strict=True):
            asset = self._site and self._site.assets.get(assets[row])
            if (asset.kind != "turbine" if asset else labels[row]) and _DOUBTS.isdisjoint(flags[row]):
                height = labels[row].get("height") or getattr(asset, "height", None) or 0
                rows.append((assets[row], float(height), *values))
        self._file.executemany("REPLACE INTO winds VALUES (?, ?, ?, ?, ?, ?)", rows)

    def between(self, since: float, until: float) -> Measured | None:
        """At the place nearest to hub height, of those that have over half as many records as any.

        The direction is that of its instrument's nearest such vane.
        """
        places = self._file.execute(_PLACES, (since, until)).fetchall()
        makes = self._site.turbine_types.values() if self._site else ()
        hub = max((make.hub_height for make in makes if make.hub_height), default=1000.0)
        if not (cup := _nearest([(*place[:2], place[2]) for place in places], hub)):
            return None
        vane = _nearest([(*place[:2], place[3]) for place in places if place[0] == cup[0]], cup[1]) or cup
        sums, found = TurbulenceSums(), self._file.execute(_RECORDS, (vane[1], *cup, since, until))
        while rows := found.fetchmany(_AT_ONCE):
            sums.add(*np.array(rows, float).T)
        return Measured(*cup, sums.result())


def winds_of_history(
    history: HistoryReader, site: Site, since: float, until: float, only: str | None = None
) -> Measured | None:
    """`Winds.between` for all instruments in a history, or for one."""
    days = [day for day in history.days() if since - DAY < day < until]
    with closing(Winds(site)) as winds:
        for name in (n for n, asset in site.assets.items() if asset.kind != "turbine" and only in (None, n)):
            for _, pack in (found for day in days for found in history.packs(_PLUGIN, day, name)):
                windows, labels, _, flags = zip(*pack.about, strict=True)
                winds.take(pack.time, windows[0], [name] * len(labels), labels, flags, pack.columns)
        return winds.between(since, until)


def _nearest(places: list[tuple[str, float, int]], height: float) -> tuple[str, float] | None:
    most = max((count for *_, count in places), default=0)
    enough = [(asset, own) for asset, own, count in places if 2 * count > most]
    return min(enough, key=lambda place: abs(place[1] - height), default=None)
