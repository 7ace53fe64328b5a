"""What is wrong now, by the power that is being lost."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median
from typing import Any

import numpy as np

from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.results import Result
from streamproc.core.words import energy_in_words, power_in_words
from streamproc.ledger.restating import COSTLY
from streamproc.ledger.rows import PLUGIN
from streamproc.pages.event_lists import kind_name, notes_on
from streamproc.pages.present import Present
from streamproc.sinks.latest import Latest

_SHORTFALL = "shortfall"
_LARGE, _LEAST, _BEYOND_CHANCE = 0.15, 50.0, 3.0  # of the expected power; kW; standard deviations
_RECENT = 60.0  # seconds over which the power that is being lost is averaged
_DOING = {
    "stopped": "is stopped",
    "curtailed": "is curtailed",
    "iced": "is iced",
    "underperforming": "makes less power than usual",
}


@dataclass
class _Wrong:
    asset: str
    kind: str
    message: str
    since: float | None = None
    power: float | None = None
    energy: float | None = None
    event: Event | None = None


def wrong_now(
    latest: Latest,
    present: Present,
    events: Sequence[Event],
    notes: Sequence[Note],
    provisional: Collection[str],
) -> list[dict[str, Any]]:
    """A state is listed as soon as a result shows it. Until it has its event, it is provisional."""
    calendar, lasting = latest.plan.site.calendar, {(event.asset, event.kind): event for event in events}
    found = {(one.asset, one.kind): one for one in (*_states(latest, present), *_absences(latest, present))}
    for key, event in lasting.items():
        if event.asset in present.lacks and event.kind != "silent":
            message = f"When last heard of: {event.message}"
        else:
            message = found[key].message if key in found and event.kind == "silent" else event.message
        ended = 0.0 if event.kind in COSTLY and event.asset not in present.lacks else None
        same = found.pop((event.asset, _SHORTFALL), None) if event.kind == "below_curve" else found.get(key)
        power = same.power if same else ended
        found[key] = _Wrong(*key, message, event.start, power, event.energy_lost, event)
    rows = []
    for one in sorted(found.values(), key=lambda one: (-_rank(one), one.asset)):
        is_provisional = one.kind != "silent" and (not one.event or one.event.id in provisional)
        about = ["Large shortfall, no alarm yet" if one.kind == _SHORTFALL else kind_name(one.kind)]
        about += [f"since {calendar.time_text(one.since)}"] if one.since else []
        about += [f"{energy_in_words(one.energy)} so far"] if one.energy is not None else []
        rows.append(
            {
                "id": one.event and one.event.id,
                "asset": one.asset,
                "kind": one.kind,
                "message": one.message,
                "losing": _losing(one),
                "about": " · ".join(about + ["provisional"] * is_provisional),
                "is_open": True,
                "notes": notes_on(one.event, notes, calendar) if one.event else [],
            }
        )
    return rows


def _rank(one: _Wrong) -> float:
    """A stop whose cost is unknown may be the costliest. A turbine without data may well be running."""
    if one.power is None:
        return (
            math.inf
            if one.kind in COSTLY and not one.message.startswith("When")
            else 0.5 * (one.kind == "silent")
        )
    return 1.0 if one.kind == "silent" else one.power


def _losing(one: _Wrong) -> str:
    if one.kind == "silent":
        return "" if one.power is None else f"{power_in_words(one.power)} unseen"
    if one.kind in COSTLY or one.power is not None:
        return "loss unknown" if one.power is None else power_in_words(one.power)
    return ""


def _absences(latest: Latest, present: Present) -> Iterator[_Wrong]:
    """A turbine could be making what the others do."""
    powers = [values["power"] for _, values in _turbines(present) if values["state"] in ("normal", "idle")]
    for name, lack in present.lacks.items():
        could = (
            max(median(powers), 0.0) if powers and latest.plan.site.assets[name].kind == "turbine" else None
        )
        yield _Wrong(name, "silent", lack, present.stamps.get(name), could)


def _turbines(present: Present) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for name, results in present.results.items():
        yield from (
            (name, r.values) for r in results if r.plugin == PLUGIN and r.values.get("power") is not None
        )


def _states(latest: Latest, present: Present) -> Iterator[_Wrong]:
    for name, results in present.results.items():
        for result in (result for result in results if result.plugin == PLUGIN):
            if result.quality == "bad":
                yield _Wrong(
                    name, "too_few_samples", f"{name} gives too few valid samples to tell what it does."
                )
            elif kind := _kind(result.values):
                yield _state(name, kind, latest.history(name, PLUGIN) or [result])
            elif isinstance(deviation := result.values["deviation"], float) and deviation < 0:
                yield from _shortfall(name, latest.history(name, PLUGIN) or [result])


def _kind(values: Mapping[str, Any]) -> str | None:
    if values["state"] in _DOING:
        return str(values["state"])
    return "stopped" if values["state"] is None and values["power"] <= 5 else None


def _hop(results: Sequence[Result]) -> float:
    return min((b.time - a.time for a, b in pairwise(results)), default=results[-1].window)


def _shortfall(name: str, results: Sequence[Result]) -> Iterator[_Wrong]:
    """Over the last stretch of running that is short by most, in standard deviations."""
    names, hop = ("deviation", "expected_power", "deviation_z"), _hop(results)
    running = takewhile(lambda r: r.values["state"] == "normal", reversed(results))
    rows = list(takewhile(lambda row: None not in row, ([r.values[n] for n in names] for r in running)))
    if rows:
        counts = np.arange(1, len(rows) + 1)
        deviation, expected, z = np.array(rows, float).cumsum(axis=0).T / counts
        beyond = -z * np.sqrt(np.maximum(counts * hop / results[-1].window, 1))
        short = -deviation.item(i := int(beyond.argmax()))
        if beyond[i] > _BEYOND_CHANCE and short > max(_LARGE * expected[i], _LEAST):
            message = f"{name} makes {100 * short / expected[i]:.0f} % less than its curve gives."
            seconds = (i + 1) * hop
            if seconds > len(results) * hop - results[-1].window:  # it began before the results at hand
                yield _Wrong(name, _SHORTFALL, message, power=short)
            else:
                since = results[-1].time - seconds
                yield _Wrong(name, _SHORTFALL, message, since, short, short * seconds / 3600)


def _state(name: str, kind: str, results: Sequence[Result]) -> _Wrong:
    """From the turbine's latest results, in time order."""
    hop = _hop(results)
    run = takewhile(lambda r: r.quality != "bad" and _kind(r.values) == kind, results[::-1])
    values: list[Mapping[str, Any]] = [result.values for result in list(run) or results[-1:]]
    since, message = results[-len(values)].time - hop, f"{name} {_DOING[kind]}."
    if values[0]["state"] is None:
        message = f"{name} makes no power, and its wind is unknown."
    if (values[0]["time_without_potential"] or 0.0) > hop / 2:
        return _Wrong(name, kind, message, since)
    losses = [own[f"lost_{kind}"] or 0.0 for own in values]
    count = max(min(round(_RECENT / hop), len(losses) - 1), 1)  # its first hop may be a part of one
    return _Wrong(name, kind, message, since, 3600 * sum(losses[:count]) / hop / count, sum(losses))
