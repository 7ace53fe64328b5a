"""What the live page shows, as plain data. Its shape is private to the page."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.results import FARM, QUALITIES, Result
from streamproc.core.words import duration_in_words
from streamproc.pages.assets import safe_charts
from streamproc.pages.charts import for_people
from streamproc.pages.event_lists import NOTE_NAMES
from streamproc.pages.instruments import headlines, is_main
from streamproc.pages.present import Present
from streamproc.pages.wording import (
    facts,
    farm_in_words,
    place_of,
    remarks,
    title_of,
    turbine_in_words,
    unit_text,
)
from streamproc.pages.wrong_now import wrong_now
from streamproc.plugin import BasePlugin, FarmPlugin, Output
from streamproc.sinks.latest import Latest

_FOR_ANALYSTS = ("turbine_response",)  # shown only in the asset's own view
_ON_THE_MAP = {
    "wake": ("waked", "source", "deficit", "free_wind_speed", "wind_direction", "wake_loss"),
    "power_curve": ("deviation", "power", "expected_power", "alarm", "state"),
    "wind_stats": ("wind_speed", "wind_direction"),
}


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def value_text(result: Result, output: Output) -> str | None:
    """A value with its unit and interval, for people; None if it is null or an array."""
    value, low, high = (result.values.get(output.name + end) for end in ("", "_low", "_high"))
    if value is None or isinstance(value, list):
        return None
    if isinstance(value, str):
        return value
    text = f"{_number(value)} {unit_text(output.unit)}".strip().replace(" °", "°")
    bounded = isinstance(low, float) and isinstance(high, float)
    return f"{text} [{_number(low)}, {_number(high)}]" if bounded else text  # type: ignore[arg-type]


def in_words(results: Sequence[Result], plugins: Mapping[str, type[BasePlugin]]) -> list[str]:
    """An asset in a few phrases, from its newest results. One that is in doubt says so."""
    usable = _usable(results)
    texts = turbine_in_words(usable)
    told = ("power_curve", "wake", "wind_stats") if "power_curve" in usable else ("wake",) if texts else ()
    for name in (name for name in plugins if name in usable and name not in (*told, *_FOR_ANALYSTS)):
        where = f" at {place}" if (place := place_of(usable[name].labels)) else ""
        where += " (in doubt)" * (usable[name].quality != "good")
        texts += [f"{label} {text}{where}" for label, text in facts(usable[name], plugins[name])][:1]
    return texts


def _usable(results: Sequence[Result]) -> dict[str, Result]:
    """By plugin, the last of those with the best quality."""
    ranked = sorted(results, key=lambda result: -QUALITIES.index(result.quality))
    return {result.plugin: result for result in ranked if result.quality != "bad"}


def overview(
    latest: Latest,
    problem: str | None,
    heard: Mapping[str, float],
    silent: Collection[str],
    aside: list[str],
    events: Sequence[Event] = (),
    mends: Sequence[str] = (),
    clocks: Mapping[str, float] = {},
    notes: Sequence[Note] = (),
    provisional: Collection[str] = (),
) -> dict[str, Any]:
    """The site at a glance, with its open `events`, and what else needs mending."""
    site, plugins, present = latest.plan.site, latest.plan.plugins, Present(latest, heard, silent, clocks)
    rows, usable_of, calendar = [], {}, site.calendar
    for name in [*([FARM] if FARM in present.results else []), *site.assets]:
        results = [result for result in present.results.get(name, ()) if result.plugin not in _FOR_ANALYSTS]
        asset, usable = site.assets.get(name), _usable(results)
        make, usable_of[name] = site.turbine_types.get(getattr(asset, "type", None) or ""), usable
        doubts = (
            f"{place_of(r.labels)}: {text}".removeprefix(": ")
            for r in results
            for text in remarks(r, plugins[r.plugin], least=1)
            if r.plugin == "wind_stats" or (r is usable.get(r.plugin, r) and not r.labels)
        )
        rows.append(
            {
                "name": name,
                "kind": asset.kind if asset else FARM,
                "place": site.positions.get(name),
                "diameter": make.rotor_diameter if make else None,
                "age": present.ages.get(name),
                "lack": present.lacks.get(name),
                "quality": max((result.quality for result in results), key=QUALITIES.index, default=None),
                "headlines": in_words(results, plugins),
                "remarks": list(dict.fromkeys(doubts)),
                "values": {
                    p: {k: usable[p].values.get(k) for k in keys}
                    for p, keys in _ON_THE_MAP.items()
                    if p in usable
                },
            }
        )
    turbines = sum(task.plugin.name == "power_curve" for task in latest.plan.tasks)
    return {
        "site": site.site,
        "problem": problem,
        "aside": aside,
        "mends": mends,
        "stale": present.warning(),
        "time_text": present.newest and f"{calendar.time_text(present.newest, seconds=True)} {calendar.zone}",
        "local_time": f"{calendar.local(present.now):%Y-%m-%dT%H:%M}",
        "zone": calendar.zone,
        "summary": farm_in_words(usable_of, turbines),
        "wrong": wrong_now(latest, present, events, notes, provisional),
        "note_kinds": NOTE_NAMES if site.http.operator_secret() else None,
        "assets": rows,
    }


def details(latest: Latest, asset: str, plugins: Mapping[str, BasePlugin]) -> list[dict[str, Any]]:
    """For each plugin of one asset, its newest values and its charts. Its own plugins come first.

    An instrument's begin with one that has no plugin, for its main values and their charts.
    """
    history, sections, calendar = latest.history(asset), list[dict[str, Any]](), latest.plan.site.calendar
    for name, plugin in sorted(
        plugins.items(), key=lambda x: (x[0] in _FOR_ANALYSTS, isinstance(x[1], FarmPlugin))
    ):
        results = [result for result in history if result.plugin == name]
        series = [
            {
                "labels": place_of(result.labels),
                "when": f"{duration_in_words(result.window)} to {calendar.local(result.time):%H:%M:%S}",
                "facts": list(facts(result, type(plugin))),
                "time": result.time,
                "window": result.window,
                "quality": result.quality,
                "remarks": remarks(result, type(plugin)),
                "values": [
                    (output.name, text, output.help)
                    for output in (*plugin.outputs, plugin.all_outputs()[-1])
                    if (text := value_text(result, output))
                ],
            }
            for result in {result.series: result for result in results}.values()
        ]
        charts = safe_charts(name, plugin.live_charts, results) if results else []
        sections.append(
            {
                "plugin": name,
                "title": title_of(name),
                "series": series,
                "charts": [for_people(chart, calendar) for chart in charts],
            }
        )
    if (own := latest.plan.site.assets.get(asset)) and own.kind != "turbine":
        main = [
            chart for section in sections for chart in section["charts"] if is_main(section["plugin"], chart)
        ]
        for section in sections:
            section["charts"] = [
                chart for chart in section["charts"] if not is_main(section["plugin"], chart)
            ]
        sections.insert(0, {"plugin": None, "headlines": headlines(history, plugins, own), "charts": main})
    return sections
