"""Notes of the samples that came out of turn, and when it is time to work them in."""

import math
import statistics
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from streamproc.engine import Engine
from streamproc.engine.unused import Cause
from streamproc.site import Asset

_MOST = 2000
_SLACK = 60.0  # seconds by which clocks may differ, and between two spans that count as one
_QUIET = 1.0  # seconds without a further note, after which a backlog is taken to have arrived
_IMMINENT = 8.0  # seconds for which a reader of the history waits for that
_LONGEST = 600.0  # seconds for which one that goes on arriving is waited for


@dataclass(slots=True)
class Arrear:
    """An asset's samples with stamps from `first` to `last`, noticed in these groups of the journal."""

    asset: str
    cause: Cause
    first: float
    last: float
    since: int
    until: int
    is_open: bool = True
    """Whether they are still to be worked in."""
    noticed: float = 0.0
    """When, by this server's clock."""

    @property
    def is_of_refusal(self) -> bool:
        """Whether the engine refused those samples. If not, it used them, and must do so again."""
        return self.cause in ("late", "ahead")

    def covers(self, first: int, last: int) -> bool:
        """Whether it bears on these groups. A sample that is ahead is refused only after a while."""
        return last <= self.until and (self.cause == "ahead" or first >= self.since)


class Arrears:
    """One pipeline's arrears. Closed ones are kept, since they tell which samples the engine refused."""

    def __init__(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        self._engine, self._assets = engine, engine.plan.site.assets
        self.notes = [Arrear(*row) for row in saved.get("notes", ()) if row[0] in self._assets]
        self.began: float = saved.get("began") or math.inf
        """The earliest time with which any asset began. What is older fills no gap."""
        self._newest: dict[tuple[str, Cause], Arrear] = {}
        self._noted: dict[str, tuple[float, float]] = {}  # by asset: when first, and when last

    def save(self) -> dict[str, Any]:
        """The arrears as plain data, for a checkpoint."""
        return {"notes": list(map(astuple, self.notes)), "began": self.began}

    def take(self, engine: Engine, group: int, now: float) -> None:
        """Note what an engine could not use of a group, which was received at `now`."""
        for name, cause, first, last in engine.take_unused():
            slack, note = _slack(self._assets[name]), self._newest.get((name, cause))
            # No backlog comes from the future.
            is_open = first <= now + slack or (engine.clock(name) or 0.0) > now + slack
            if note and note.is_open == is_open and first - slack <= note.last and note.first <= last + slack:
                note.first, note.last, note.until = min(first, note.first), max(last, note.last), group
            else:
                self.add(Arrear(name, cause, first, last, group, group, is_open, now))
            self._noted[name] = self._noted.get(name, (now,))[0], now

    def add(self, note: Arrear) -> None:
        """The oldest make room, the closed ones first."""
        self.notes.append(note)
        self._newest[note.asset, note.cause] = note
        if len(self.notes) > _MOST:
            self.notes.remove(next((old for old in self.notes if not old.is_open), self.notes[0]))

    def forget(self, oldest: int) -> None:
        """The journal now begins with this group."""
        self.notes = [note for note in self.notes if note.until >= oldest]
        self.notes = [note for note in self.notes if note.is_open or note.is_of_refusal]

    def is_imminent(self, now: float) -> bool:
        """Whether samples have just come that are about to change the history. Any thread may ask."""
        recent = [note for note in self.notes.copy() if note.is_open and 0 <= now - note.noticed < _IMMINENT]
        return any(note.last <= (self._engine.clock(note.asset) or 0.0) for note in recent)

    def due(
        self, part: Collection[str], heard: Mapping[str, float], now: float
    ) -> tuple[list[Arrear], dict[str, float]]:
        """The notes to work in now for assets that are joined, and up to which time each asset is believed.

        Nothing more is added to the notes that it gives.
        """
        clocks = {name: c for name in self._assets if (c := self._engine.clock(name)) is not None}
        notes = [note for note in self.notes if note.is_open and note.asset in part and note.asset in clocks]
        horizons = {name: clocks[name] for name in part if name in clocks}
        wrong = {note.asset for note in notes if self._is_ahead(note, clocks, now)}
        noted = [self._noted[name] for name in part if name in self._noted]
        waited = now - min((first for first, _ in noted), default=-math.inf)
        is_quiet = now - max((last for _, last in noted), default=-math.inf) > _QUIET
        if not (is_quiet or waited > (_QUIET if wrong else _LONGEST)):
            return [], {}
        horizons |= {name: now + _slack(self._assets[name]) for name in wrong}
        for note in sorted((note for note in notes if note.is_of_refusal), key=lambda note: note.first):
            if now - heard.get(note.asset, 0.0) > _QUIET and self._is_reached(note, horizons, clocks):
                horizons[note.asset] = max(horizons[note.asset], note.last)
        middle = statistics.median_high([clocks[name] for name in horizons] or [0.0])
        due = [note for note in notes if self._is_complete(note, horizons[note.asset], middle)]
        if due:
            self._newest = {key: note for key, note in self._newest.items() if key[0] not in part}
            self._noted = {name: times for name, times in self._noted.items() if name not in part}
        return due, horizons

    def _is_ahead(self, note: Arrear, clocks: Mapping[str, float], now: float) -> bool:
        """Whether the asset's clock alone lies in this server's future, and its samples are back."""
        limit = now + _slack(self._assets[note.asset])
        others = [clock for name, clock in clocks.items() if name != note.asset]
        is_back = note.cause == "late" and note.last <= limit < clocks[note.asset]
        return is_back and statistics.median_low(others or [now]) <= limit

    def _is_reached(self, note: Arrear, horizons: Mapping[str, float], clocks: Mapping[str, float]) -> bool:
        """Whether a backlog has come up to samples that were ahead of it, or another asset is as far."""
        asset = self._assets[note.asset]
        others = max((clock for name, clock in clocks.items() if name != note.asset), default=-math.inf)
        return note.first <= horizons[note.asset] + _slack(asset) or note.last <= others + _slack(asset)

    def _is_complete(self, note: Arrear, horizon: float, middle: float) -> bool:
        if note.cause != "unjoined":
            return note.last <= horizon
        apart = max(self._engine.plan.site.backlog / 2, _slack(self._assets[note.asset]))
        return note.last <= middle and (abs(horizon - middle) <= apart or self._engine.is_silent(note.asset))


def _slack(asset: Asset) -> float:
    return max(_SLACK, 2.5 * (asset.interval or 0.0))
