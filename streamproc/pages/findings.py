"""What a stretch of time comes to, by the ledger: sentences, tables and a chart. For page and report."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamproc.core.categories import CATEGORIES
from streamproc.core.errors import InputError
from streamproc.core.results import FARM
from streamproc.core.samples import Floats
from streamproc.core.words import duration_in_words, energy_in_words, share_in_words
from streamproc.ledger import Ledger
from streamproc.ledger.columns import Row, figures
from streamproc.ledger.uplift import LONGEST, uplift
from streamproc.pages.charts import for_people
from streamproc.pages.event_lists import event_lines, note_row
from streamproc.pages.wording import uplift_in_words
from streamproc.plugin import Chart, Trace
from streamproc.site.calendar import unit_for

CAUSE_NAMES = {
    "lost_stopped": "Stops",
    "lost_curtailed": "Curtailment",
    "lost_iced": "Ice",
    "lost_underperforming": "Underperformance",
    "lost_wakes": "Wakes",
}
_BASES = {
    "own_curve": "each turbine's own curve",
    "type_curve": "the type's given curve",
    "neighbours_curve": "the curve of like neighbours",
    "neighbours_power": "the neighbours' power",
}
_WORTH_TELLING = 0.5  # kWh
_UNKNOWN = "unknown"


class Findings:
    """What a span of time shows of the farm, or of one asset."""

    def __init__(self, ledger: Ledger, since: float, until: float, asset: str | None = None) -> None:
        self._ledger, self._since, self._until, self._asset = ledger, since, until, asset
        fleet, self._unit = ledger.fleet, unit_for(until - since)
        self._calendar, self._edges = fleet.calendar, fleet.calendar.edges(since, until, self._unit)
        chosen = [i for i, name in enumerate(fleet.names) if asset in (None, name) and since < until]
        self._totals = ledger.totals(self._edges)[:, chosen] if chosen else np.zeros((0, 0, 0))
        self._turbines = {
            fleet.names[i]: self._row(x) for i, x in zip(chosen, self._totals.sum(0), strict=True)
        }
        self._all = self._row(self._totals.sum(axis=(0, 1))) if chosen else {}
        self._in_megawatt_hours = self._all.get("energy_produced", 0) + _lost(self._all) >= 1e6

    def to_page(self, most_events: int) -> dict[str, Any]:
        """The findings as plain data for the page."""
        ledger, span = self._ledger, (self._since, self._until)
        events = [e for e in ledger.events(*span) if self._asset in (None, e.asset) and e.start < self._until]
        notes = [note for note in ledger.notes if self._asset in (None, note.asset) or note.asset == FARM]
        lines, count = event_lines(ledger.restated(events), notes, self._calendar, *span, most_events)
        within = [
            note for note in notes if note.start <= self._until and (note.end or note.start) >= self._since
        ]
        turbines = sorted(self._turbines.items(), key=lambda item: (_is_told(item[1]), -_own_loss(item[1])))
        return {
            "sentences": [*self._sentences(), *self._upgrades()],
            "causes": [
                {"cause": name, "energy": self._all[key] or 0.0, "text": _in_words(self._all[key])}
                for key, name in (CAUSE_NAMES if self._all else {}).items()
            ],
            "has_data": self._all.get("availability_time") is not None,
            "unseen": [self._unobserved(self._all)] if self._all and _has_gaps(self._all) else [],
            "heads": list(self._cells(self._all)) if self._all else [],
            "unit": "MWh" if self._in_megawatt_hours else "kWh",
            "turbines": [self._turbine(name, row) for name, row in turbines],
            "months": list(self._months()),
            "total": list(self._cells(self._all).values()) if self._all else [],
            "categories": list(self._categories()),
            "charts": [for_people(chart, self._calendar) for chart in self._charts()],
            "costliest": lines,
            "event_count": count,
            "notes": [note_row(note, self._calendar) for note in within[::-1]],
        }

    def _row(self, totals: Floats) -> Row:
        return figures(totals, self._ledger.fleet)

    def _energy(self, kilowatt_hours: float | None, unit: bool = False) -> str:
        """With the same digits throughout, so that sums can be checked."""
        if kilowatt_hours is None:
            return _UNKNOWN
        if self._in_megawatt_hours:
            return f"{kilowatt_hours / 1000:,.1f}" + " MWh" * unit
        return f"{kilowatt_hours:,.0f}" + " kWh" * unit

    def _money(self, row: Row) -> str:
        return _UNKNOWN if row["money_lost"] is None else f"{row['money_lost']:,.0f}"

    def _cells(self, row: Row) -> dict[str, str]:
        """By heading. Causes that cost nothing in all are left out."""
        causes = {key: name for key, name in CAUSE_NAMES.items() if self._all[key] != 0}
        cells = {"Made": self._energy(row["energy_produced"])}
        cells |= {name: self._energy(row[key]) for key, name in causes.items()}
        cells["Potential"] = self._energy(row["energy_potential"])
        if self._ledger.fleet.prices:
            cells[f"Money lost {self._ledger.fleet.currency}".strip()] = self._money(row)
        return cells | {
            "Available, time": _share(row["availability_time"]),
            "Available, energy": _share(row["availability_energy"]),
            "Technical, time": _share(row["technical_availability_time"]),
            "Hours without data": f"{row['hours_unobserved']:,.1f}",
        }

    def _turbine(self, name: str, row: Row) -> dict[str, Any]:
        potential = row["energy_potential"]
        return {
            "asset": name,
            "cells": list(self._cells(row).values()),
            "availability": _share(row["availability_time"]),
            "lost_share": 100 * _lost(row) / potential if potential else None,
        }

    def _months(self) -> Iterator[dict[str, Any]]:
        months = [self._calendar.unit_start(edge, "month") for edge in self._edges[:-1]]
        for month in sorted(set(months)) if self._all and len(set(months)) > 1 else ():
            row = self._row(self._totals[np.equal(months, month)].sum(axis=(0, 1)))
            start = self._calendar.local(month)
            yield {
                "name": f"{start:%B %Y}",
                "day": str(start.date()),
                "cells": list(self._cells(row).values()),
            }

    def _categories(self) -> Iterator[list[str]]:
        for key, name in CATEGORIES.items() if self._all else ():
            if (hours := self._all[f"hours_{key}"]) > 0:
                share = share_in_words(hours / self._all["hours"])
                yield [name, f"{hours:,.1f}", share, self._energy(self._all[f"kwh_{key}"])]

    def _sentences(self) -> Iterator[str]:
        if not (row := self._all):
            return
        who = next(iter(self._turbines)) if len(self._turbines) == 1 else "The farm"
        if row["availability_time"] is None:
            yield f"{who} gave no data in this time, so what it made and lost is unknown."
        else:
            yield self._total(who, row)
            yield (
                f"Availability was {_share(row['availability_time'])} by time and "
                f"{_share(row['availability_energy'])} by energy. Technical availability was "
                f"{_share(row['technical_availability_time'])} and "
                f"{_share(row['technical_availability_energy'])}."
            )
        if _has_gaps(row):
            yield self._unobserved(row)
        for name in [name for name, own in self._turbines.items() if not _is_told(own)][:3]:
            yield f"{name} stood or was held back, and nothing tells what it could have made."
        name, worst = max(self._turbines.items(), key=lambda item: _own_loss(item[1]))
        if _own_loss(worst) >= _WORTH_TELLING:
            yield self._worst(name, worst)
        if row["potential_from"] and _own_loss(row) >= _WORTH_TELLING:
            error = row["potential_error"]
            sure = "Its error is not known yet" if error is None else f"Allow ± {energy_in_words(error)}"
            yield f"What stops, limits and ice cost rests mostly on {_BASES[row['potential_from']]}. {sure}."

    def _total(self, who: str, row: Row) -> str:
        made = f"{who} made {self._energy(row['energy_produced'], True)}"
        if not (potential := row["energy_potential"]):
            return f"{made}. {'What it lost is unknown' if potential is None else 'It lost nothing'}."
        least = "at least " * (not all(map(_is_told, self._turbines.values())))
        worth = (
            "" if row["money_lost"] is None else f", worth {self._money(row)} {self._ledger.fleet.currency}"
        )
        lost = f"{least}{self._energy(_lost(row), True)}{worth.rstrip()}"
        seen = " in the time with data" * _has_gaps(row)
        return f"{made} and lost {lost}: {share_in_words(_lost(row) / potential)} of its potential{seen}."

    def _unobserved(self, row: Row) -> str:
        name, most = max(self._turbines.items(), key=lambda item: item[1]["hours_unobserved"])
        hours = duration_in_words(3600 * most["hours_unobserved"])
        whose = f" ({name} most, {hours})" if len(self._turbines) > 1 else f" ({hours})"
        share = share_in_words(row["hours_unobserved"] / row["hours"])
        text = f"For {share} of the time there are no data{whose}. "
        if (energy := row["energy_unobserved"]) is None:
            return text + "What could have been made in it is unknown."
        return text + f"By the neighbours, {self._energy(energy, True)} could have been made in it."

    def _worst(self, name: str, row: Row) -> str:
        cause = max(list(CAUSE_NAMES)[:-1], key=lambda key: row[key] or 0.0)
        total, main = energy_in_words(_own_loss(row)), energy_in_words(row[cause])
        text = (
            f"Wakes aside, {name} lost {'most: ' * (len(self._turbines) > 1)}{total}, "
            f"{'all' if total == main else f'of which {main}'} to {CAUSE_NAMES[cause].lower()}."
        )
        parts = [_own_loss(self._row(own)) for own in self._totals[:, [*self._turbines].index(name)]]
        if len(parts) > 1:
            when = self._calendar.unit_text(self._edges[int(np.argmax(parts))], self._unit)
            text += f" The worst was {when}, with {energy_in_words(max(parts))}."
        return text

    def _upgrades(self) -> Iterator[str]:
        for note in self._ledger.notes:
            if (
                note.kind == "upgrade"
                and note.asset in self._turbines
                and 0 < self._until - note.start < LONGEST
            ):
                day = self._calendar.date_text(self._calendar.local(note.start))
                if self._asset or self._until - self._since > 8 * 86_400:  # it reads up to two years
                    try:
                        found = uplift(
                            self._ledger, note.asset, note.start, note.start - LONGEST, self._until
                        )
                        yield uplift_in_words(note.asset, f"its upgrade on {day}", found)
                    except InputError as error:
                        yield f"The uplift of the upgrade on {day} is not known yet. {error}"

    def _charts(self) -> Iterator[Chart]:
        rows = [self._row(own.sum(axis=0)) for own in self._totals]
        factor, unit = (1e-3, "MWh") if any(_lost(row) > 5000 for row in rows) else (1.0, "kWh")
        names = CAUSE_NAMES | {"energy_unobserved": "No data"}
        traces = [
            Trace(name, self._places(), [round(factor * (row[key] or 0.0), 3) for row in rows], "bars")
            for key, name in names.items()
            if any(row[key] for row in rows)
        ]
        if traces and len(rows) > 1:
            axis = (
                ("", unit, traces, "category")
                if self._unit == "month"
                else ("Time (UTC)", unit, traces, "time")
            )
            yield Chart(f"Energy lost in each {self._unit}", *axis)  # type: ignore[arg-type]

    def _places(self) -> Sequence[float | str]:
        if self._unit == "month":
            return [f"{self._calendar.local(edge):%b %Y}" for edge in self._edges[:-1]]
        half = 1800 if self._unit == "hour" else 43_200
        return [self._calendar.unit_start(start, self._unit) + half for start, _ in pairwise(self._edges)]


def _lost(row: Row) -> float:
    """As far as it is known."""
    return float(sum(row.get(key) or 0.0 for key in CAUSE_NAMES))


def _own_loss(row: Row) -> float:
    """Without wakes, which nobody can mend."""
    return _lost(row) - float(row["lost_wakes"] or 0.0)


def _has_gaps(row: Row) -> bool:
    return bool(row["hours_unobserved"] >= 0.001 * row["hours"])


def _is_told(row: Row) -> bool:
    return row["energy_potential"] is not None


def _share(share: float | None) -> str:
    return _UNKNOWN if share is None else share_in_words(share)


def _in_words(kilowatt_hours: float | None) -> str:
    return _UNKNOWN if kilowatt_hours is None else energy_in_words(kilowatt_hours)
