"""What a stretch of time comes to: the energy, what was lost and why, and the events. For page and report."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from streamproc.core.events import Event
from streamproc.core.results import Result
from streamproc.core.words import duration_in_words, energy_in_words, share_in_words
from streamproc.pages import ledger
from streamproc.pages.calendar import Calendar, Unit, unit_for
from streamproc.plugin import Chart, Trace
from streamproc.store.history import HistoryReader
from streamproc.store.history.files import DAY, HOUR
from streamproc.store.history.holes import Span, seconds_within

CAUSE_NAMES = {
    "stopped": "Stops",
    "curtailed": "Curtailment",
    "iced": "Ice",
    "underperforming": "Underperformance",
    "wakes": "Wakes",
}
_KIND_NAMES = {
    "silent": "No data",
    "clock": "Wrong clock",
    "sensor": "Sensor fault",
    "north_jump": "North has jumped",
}
_WORTH_TELLING = 0.5  # kWh


def event_row(event: Event, calendar: Calendar, until: float) -> dict[str, Any]:
    """An event as the pages list it."""
    return {
        "id": event.id,
        "asset": event.asset,
        "kind": _KIND_NAMES.get(event.kind, event.kind.replace("_", " ").capitalize()),
        "message": event.message,
        "when": f"{'since ' if event.end is None else ''}{calendar.time_text(event.start)}",
        "day": str(calendar.local(event.start).date()),
        "duration": duration_in_words(max((until if event.end is None else event.end) - event.start, 0)),
        "is_open": event.end is None,
        "cost": event.energy_lost or 0.0,
    }


def by_cost(events: Iterable[Event]) -> list[Event]:
    """The costliest first, and then the newest."""
    return sorted(events, key=lambda event: (-(event.energy_lost or 0.0), -event.start))


@dataclass(frozen=True)
class Findings:
    """`sums` has each turbine's counters, and `parts` the same by the start of each `unit` of time."""

    since: float
    until: float
    calendar: Calendar
    sums: Mapping[str, Mapping[str, float]]
    parts: Mapping[float, Mapping[str, Mapping[str, float]]]
    events: Sequence[Event]
    spans: Mapping[str, Span] = field(default_factory=dict)
    """By turbine, from its first result to its last."""
    gaps: Mapping[str, Sequence[Span]] = field(default_factory=dict)
    """By turbine, the times without data in between."""

    @property
    def unit(self) -> Unit:
        """Of `parts`."""
        return unit_for(self.until - self.since)

    @classmethod
    def of_results(cls, results: Sequence[Result], events: Sequence[Event], calendar: Calendar) -> Self:
        """From results in time order."""
        first, until = results[0], results[-1].time
        coverage = first.values.get("coverage")  # a first window is filled from its end
        filled = first.window * (coverage if isinstance(coverage, float) and 0 < coverage < 1 else 1)
        since = first.time - math.ceil(filled - 1e-6)
        hours = defaultdict[tuple[float, str], Counter[str]](Counter)
        spans, gaps = dict[str, Span](), defaultdict[str, list[Span]](list)
        for result in results:
            if result.plugin == ledger.PLUGIN:
                amounts = {
                    n: x for n in ledger.COUNTERS if isinstance(x := result.values.get(n), int | float)
                }
                hours[(result.time - 1e-3) // HOUR * HOUR, result.asset].update(amounts)
                start, last = spans.get(result.asset, (result.time - result.window,) * 2)
                spans[result.asset] = start, result.time
                if missing := amounts.get("time_without_data"):
                    gaps[result.asset].append((last, last + missing))
        sums = defaultdict[str, Counter[str]](Counter)
        for (_, asset), amounts_of_hour in hours.items():
            sums[asset].update(amounts_of_hour)
        parts = _gather(((*key, x) for key, x in hours.items()), HOUR, unit_for(until - since), calendar)
        return cls(since, until, calendar, {n: x for n, x in sums.items() if x}, parts, events, spans, gaps)

    @classmethod
    def of_history(
        cls,
        history: HistoryReader,
        events: Sequence[Event],
        since: float,
        until: float,
        calendar: Calendar,
        asset: str | None = None,
    ) -> Self:
        """From the history's sums. In a long time, its days are those of UTC."""
        span = HOUR if until - since < 10 * DAY else DAY
        rows = history.sums_by(span, ledger.PLUGIN, since - span + 1, until, asset)
        sums = {name: x for name, x in history.sums(ledger.PLUGIN, since, until, asset).items() if x}
        spans = {one.asset: (one.oldest, one.newest) for one in history.series(asset, ledger.PLUGIN)}
        gaps = defaultdict[str, list[Span]](list)
        for event in (event for event in events if event.kind == "silent"):
            gaps[event.asset].append((event.start, event.end or until))
        parts = _gather(rows, span, unit_for(until - since), calendar)
        return cls(since, until, calendar, sums, parts, events, spans, gaps)

    def to_page(self, most_events: int) -> dict[str, Any]:
        """As plain data."""
        book, calendar = ledger.ledger(self.sums), self.calendar
        lost, stood = book["total"]["lost"], self._seconds_stood()
        longest = sorted(self.events, key=lambda event: event.start - (event.end or self.until))
        turbines = sorted(book["turbines"], key=_own_loss, reverse=True)
        return {
            "sentences": list(self._sentences(book, sum(stood.values()))),
            "causes": [
                {"cause": name, "energy": lost[cause], "text": energy_in_words(lost[cause])}
                for cause, name in CAUSE_NAMES.items()
                if self.sums
            ],
            "turbines": [self._turbine_row(entry, stood[entry["asset"]]) for entry in turbines],
            "charts": [calendar.localized(chart) for chart in self._charts()],
            "costliest": [
                event_row(event, calendar, self.until) for event in by_cost(self.events)[:most_events]
            ],
            "longest": [event_row(event, calendar, self.until) for event in longest[:most_events]],
            "event_count": len(self.events),
        }

    def _seconds_stood(self) -> defaultdict[str, float]:
        seconds = defaultdict[str, float](float)
        for event in self.events:
            if event.kind == "stopped":
                start, end = self._within(event.asset, event.start, event.end or self.until)
                unseen = ((max(a, start), min(b, end)) for a, b in self.gaps.get(event.asset, ()))
                seconds[event.asset] += max(end - start - seconds_within(unseen), 0)
        return seconds

    def _within(self, asset: str, start: float, end: float) -> Span:
        first, last = self.spans.get(asset, (start, end))
        return max(start, first, self.since), min(end, last, self.until)

    def _availability(self, stood: float, entries: Iterable[Mapping[str, Any]]) -> str:
        spans = ((self._within(x["asset"], self.since, self.until), x["time_without_data"]) for x in entries)
        known = sum(max(end - start - unknown, 0) for (start, end), unknown in spans)
        return share_in_words(max(1 - stood / known, 0)) if known > 0 else "unknown"

    def _turbine_row(self, entry: dict[str, Any], stood: float) -> dict[str, Any]:
        return {
            "asset": entry["asset"],
            "produced": energy_in_words(entry["produced"]),
            "availability": self._availability(stood, [entry]),
            "lost": [energy_in_words(x) if x >= _WORTH_TELLING else "" for x in entry["lost"].values()],
            "lost_share": 100 * sum(entry["lost"].values()) / entry["potential"]
            if entry["potential"]
            else None,
        }

    def _sentences(self, book: dict[str, Any], stood: float) -> Iterable[str]:
        total, turbines = book["total"], book["turbines"]
        if not total["potential"]:
            return
        who = turbines[0]["asset"] if len(turbines) == 1 else "The farm"
        share = share_in_words(total["produced"] / total["potential"])
        yield (
            f"{who} produced {energy_in_words(total['produced'])}, {share} of its potential. "
            f"Availability was {self._availability(stood, turbines)}."
        )
        worst = max(turbines, key=_own_loss)
        if _own_loss(worst) >= _WORTH_TELLING:
            yield self._worst(worst, len(turbines) > 1)
        waked = max(turbines, key=lambda entry: sum(entry["lost"].values()))
        if waked is not worst and total["lost"]["wakes"] >= _WORTH_TELLING:
            lost = energy_in_words(sum(waked["lost"].values()))
            yield f"With wakes counted, {waked['asset']} lost most: {lost}."
        unknown = total["time_without_data"] + total["time_without_potential"]
        if (part := min(unknown / len(turbines) / max(self.until - self.since, 1), 1)) >= 0.001:
            yield f"For {share_in_words(part)} of the time, power or wind was missing, so losses are unknown."

    def _worst(self, entry: dict[str, Any], of_several: bool) -> str:
        name, cause = entry["asset"], max(ledger.CAUSES[:-1], key=entry["lost"].get)
        parts = {
            start: _own_loss(ledger.entry(sums[name])) for start, sums in self.parts.items() if name in sums
        }
        total, main = energy_in_words(_own_loss(entry)), energy_in_words(entry["lost"][cause])
        text = (
            f"Wakes aside, {name} lost {'most: ' * of_several}{total}, "
            f"{'all' if total == main else f'of which {main}'} to {CAUSE_NAMES[cause].lower()}."
        )
        if len(parts) > 1:
            start = max(parts, key=lambda start: parts[start])
            when = self.calendar.unit_text(start, self.unit)
            text += f" The worst was {when}, with {energy_in_words(parts[start])}."
        return text

    def _charts(self) -> Iterable[Chart]:
        starts, traces = sorted(self.parts), []
        totals = [ledger.ledger(self.parts[start])["total"]["lost"] for start in starts]
        factor, unit = (1e-3, "MWh") if any(sum(lost.values()) > 5000 for lost in totals) else (1.0, "kWh")
        middles = [
            s + {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY}[self.unit] / 2 for s in starts
        ]
        for cause, name in CAUSE_NAMES.items():
            if any(lost[cause] for lost in totals):
                traces.append(Trace(name, middles, [factor * lost[cause] for lost in totals], "bars"))
        if traces and len(starts) > 1:
            yield Chart(f"Energy lost in each {self.unit}", "Time (UTC)", unit, traces, "time")


def _own_loss(entry: dict[str, Any]) -> float:
    """Without wakes, which nobody can mend."""
    return float(sum(entry["lost"].values()) - entry["lost"]["wakes"])


def _gather(
    rows: Iterable[tuple[float, str, Mapping[str, float]]], span: int, unit: Unit, calendar: Calendar
) -> dict[float, dict[str, dict[str, float]]]:
    parts, starts = defaultdict[float, dict[str, dict[str, float]]](dict), dict[float, float]()
    for start, asset, amounts in rows:
        if start not in starts:
            starts[start] = calendar.unit_start(start + span / 2, unit)
        sums = parts[starts[start]].setdefault(asset, {})
        for name, amount in amounts.items():
            sums[name] = sums.get(name, 0.0) + amount
    return parts
