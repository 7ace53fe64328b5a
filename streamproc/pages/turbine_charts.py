"""A turbine's power curve, power and state over a stretch of time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from streamproc.core.events import Event
from streamproc.core.results import Result
from streamproc.ledger import Ledger
from streamproc.pages.wording import STATE_NAMES
from streamproc.plugin import Chart, Trace

_POINTS, _BARS, _STEPS = 2000, 60, 370
_NO_DATA = "No data"
_LONGEST = 400 * 86_400


def turbine_charts(results: Sequence[Result], since: float, until: float) -> Iterator[Chart]:
    """From `power_curve`'s results, evenly spread and in time order."""
    usable: list[tuple[float, dict[str, Any]]] = [
        (r.time, r.values) for r in results if r.values.get("power") is not None
    ]
    if usable:
        spacing = median([b.time - a.time for a, b in pairwise(results)] or [results[0].window])
        yield _curve([values for _, values in usable[:: -(-len(usable) // _POINTS)]])
        yield _states(results, spacing * max((until - since) / _BARS // spacing, 2))
        yield _power(usable, max((until - since) / _STEPS, spacing))


def alarm_chart(ledger: Ledger, asset: str, since: float, until: float, alarms: Sequence[Event]) -> Chart:
    """Its power in free running against its neighbours' and its curve, from before the `alarms`' onsets."""
    onsets = [event.start for event in alarms if event.start > until - _LONGEST]
    since = min([since, *(onset - max((until - onset) / 2, 7200) for onset in onsets)])
    since, own = max(since, ledger.spans[asset][0]), ledger.fleet.names.index(asset)
    step = next(
        step for step in (600, 3600, 6 * 3600, 86_400, 7 * 86_400) if until - since < 100 * step or step > 1e5
    )
    sums, others = np.zeros((4, int((until - since) // step) + 1)), ledger.fleet.neighbours[own, :4]
    for slots in ledger.slots(since, until, {own, *others.tolist()}):
        runs = slots["free"] + slots["alarmed"] > 0.9 * np.diff(slots.edges)
        energy, both = slots["produced"] * runs, runs[others] & runs[own] & (slots["produced"][others] > 0)
        theirs = (energy[others] * both).sum(axis=0) / both.sum(axis=0).clip(1)
        inside = (slots.edges[:-1] >= since) & (slots.edges[:-1] <= until)
        places = ((slots.edges[:-1] - since) // step).astype(int)[inside]
        parts = (
            energy[own] * (theirs > 0),
            theirs,
            slots["measured"][own] / 3600,
            slots["expected"][own] / 3600,
        )
        sums += [np.bincount(places, part[inside], sums.shape[1]) for part in parts]
    x, traces = (since + step * (np.arange(sums.shape[1]) + 0.5)).tolist(), []
    for name, (above, below) in ("Against its neighbours", sums[:2]), ("Against its curve", sums[2:]):
        enough = below > 0.2 * below.mean()  # in little wind, the ratio says little
        y = [round(100 * a / b, 1) if ok else None for a, b, ok in zip(above, below, enough, strict=True)]
        traces += [Trace(name, x, y)] * bool(enough.any())
    shown = [y for trace in traces for y in trace.y if y is not None]
    traces += [Trace("Onset", [t, t], [min(shown) - 2, max(shown) + 2], "dashed") for t in onsets if shown]
    return Chart("Power against its neighbours and its curve", "Time (UTC)", "%", traces, "time")


def _curve(rows: list[dict[str, Any]]) -> Chart:
    rows = [row for row in rows if row["wind_speed"] is not None]
    traces, bins = [], defaultdict(list)
    for state, name in STATE_NAMES.items():
        if own := [row for row in rows if row["state"] == state]:
            speeds, powers = ([round(row[key], 2) for row in own] for key in ("wind_speed", "power"))
            traces.append(Trace(name, speeds, powers, "points"))
    for row in rows:
        if row["expected_power"] is not None:
            bins[round(2 * row["wind_speed"])].append((row["wind_speed"], row["expected_power"]))
    line = [[median(column) for column in zip(*bins[key], strict=True)] for key in sorted(bins)]
    traces.append(Trace("Expected", [x for x, _ in line], [y for _, y in line]))
    return Chart("Power curve", "Wind speed (m/s)", "kW", traces)


def _power(rows: list[tuple[float, dict[str, Any]]], step: float) -> Chart:
    groups = defaultdict(list)
    for time, values in rows:
        groups[round(time / step)].append(values)
    places = sorted({*groups, *(key + 1 for key in groups if key + 2 not in groups)})[
        :-1
    ]  # a hole breaks the line

    def means(name: str) -> list[float | None]:
        known = ([row[name] for row in groups.get(key, ()) if row[name] is not None] for key in places)
        return [round(sum(numbers) / len(numbers), 1) if numbers else None for numbers in known]

    x = [key * step for key in places]
    traces = [Trace("Expected", x, means("expected_power"), "dashed"), Trace("Power", x, means("power"))]
    return Chart("Power and what the wind should give", "Time (UTC)", "kW", traces, "time")


def _states(results: Sequence[Result], step: float) -> Chart:
    counts = defaultdict[int, Counter[str]](Counter)
    for result in results:
        counts[int((result.time - 1e-3) // step)][
            STATE_NAMES.get(str(result.values.get("state")), _NO_DATA)
        ] += 1
    keys = range(min(counts), max(counts) + 1)
    x, bars = [(key + 0.5) * step for key in keys], [counts[key] or Counter([_NO_DATA]) for key in keys]
    traces = [
        Trace(name, x, [round(100 * bar[name] / bar.total(), 1) for bar in bars], "bars")
        for name in (*STATE_NAMES.values(), _NO_DATA)
        if any(bar[name] for bar in bars)
    ]
    return Chart("State over time", "Time (UTC)", "% of the time", traces, "time", y_range=(0, 100))
