"""One self-contained HTML page from results: the findings, and then the plots."""

import html
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.results import FARM, QUALITIES, Result
from streamproc.events.log import in_order
from streamproc.events.spells import Spells
from streamproc.pages.assets import STATIC, safe_charts, static_files, to_json
from streamproc.pages.calendar import Calendar
from streamproc.pages.data_coverage import doubts
from streamproc.pages.findings import Findings
from streamproc.pages.reference import summary
from streamproc.pages.thinning import thinned
from streamproc.pages.wording import title_of
from streamproc.plugin import ENGINE_FLAGS, BasePlugin, FarmPlugin
from streamproc.plugin.charts import Chart, Trace, time_series
from streamproc.store.history.files import DAY, start_of
from streamproc.store.history.site_time import believed_times

_MOST_POINTS = 3000  # of one trace
_MOST_BYTES = 4_000_000  # of data; with the plotting library, the page stays under 10 MB
_EVENTS = 100
_STRAYS = (
    "Some results of {} are dated far from the others, as by a wrong clock, and are left out. "
    "Give --from and --to to see them."
)


def without_wrong_clocks(results: Iterable[Result]) -> tuple[list[Result], set[str]]:
    """The results at the site's own times, and the assets that have others too.

    An asset that was measured at another time altogether stays, unless that is in the future.
    """
    every, spans, now = list(results), dict[str, tuple[str, float, float]](), time.time()
    for result in every:
        _, first, last = spans.get(result.asset, ("", result.time, result.time))
        spans[result.asset] = result.asset, min(first, result.time), max(last, result.time)
    if not every:
        return [], set()
    low, high = believed_times(sorted({start_of(r.time, DAY) for r in every}), list(spans.values()), now)
    judged = {r.asset for r in every if low <= r.time <= high or r.time > now}
    kept = [r for r in every if low <= r.time <= high or r.asset not in judged]
    return kept, {
        name for name, first, last in spans.values() if name in judged and (first < low or last > high)
    }


def write_report(
    results: Iterable[Result],
    plugins: Mapping[str, type[BasePlugin]],
    out: Path,
    findings: Findings | None = None,
    step: float = 0.0,
    events: Sequence[Event] = (),
    strays: Collection[str] = (),
) -> int:
    """Write the page. Returns how many results it shows, of which a later one replaces an earlier.

    `findings` are made from the results, unless those are only one in each `step` of a longer history.
    An event in the results takes its message from the one with its id among `events`.
    `strays` are the assets of which some results have been left out for their times.
    """
    kept = sorted({(r.site, r.series, r.time): r for r in results}.values(), key=lambda r: r.time)
    if not kept:
        raise InputError("there are no results to report on. Check that replay gave any.")
    sites = sorted({result.site for result in kept})
    if len(sites) > 1:
        kept = [replace(result, asset=f"{result.site}/{result.asset}") for result in kept]
    if not findings:
        told = {event.id: event.message for event in events}
        found = [replace(e, message=told.get(e.id, e.message)) for e in _events(kept, plugins)]
        findings = Findings.of_results(kept, found, Calendar())
    grouped: dict[str, dict[str, list[Result]]] = {}
    for result in kept:
        # A chart breaks its line where results are more than a window apart.
        shown = replace(result, window=2 * step) if 2 * step > result.window else result
        grouped.setdefault(result.plugin, {}).setdefault(result.asset, []).append(shown)
    calendar = findings.calendar
    sections = [_section(name, plugins.get(name), assets) for name, assets in sorted(grouped.items())]
    data = {
        "title": ", ".join(sites),
        "span": f"{calendar.time_text(findings.since)} to {calendar.time_text(findings.until)} "
        f"{calendar.zone}",
        "findings": findings.to_page(_EVENTS),
        "doubts": [
            *doubts(grouped, plugins, findings.until - findings.since),
            *(_STRAYS.format(", ".join(sorted(strays))),) * bool(strays),
        ],
    }
    points = _MOST_POINTS
    while (
        len(embedded := to_json(data | {"plugins": _drawn(sections, points, calendar)})) > _MOST_BYTES
        and points > 20
    ):
        points = max(int(points * min(0.9 * _MOST_BYTES / len(embedded), 0.8)), 20)
    files = static_files()
    scripts = [
        *(files[f"/page/{name}.js"] for name in ("plotly.min", "charts", "findings")),
        STATIC / "report.js",
    ]
    text = embedded.decode().replace("<", "\\u003c")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(str(data['title']))}: streamproc report</title>",
        f"<style>{files['/page/style.css'].read_text('utf-8')}</style>",
        f'<body><script id="data" type="application/json">{text}</script>',
        *(f"<script>{script.read_text('utf-8')}</script>" for script in scripts),
    ]
    out.write_text("\n".join(parts), encoding="utf-8")
    return len(kept)


def _events(results: Sequence[Result], plugins: Mapping[str, type[BasePlugin]]) -> list[Event]:
    changes: list[Event] = []
    spells = Spells(plugins, changes)
    for asset in {result.asset for result in results}:
        spells.watch_sensors(asset, "wind_stats")
    spells.add(results)
    return in_order([*changes, *spells.open()])


def _drawn(sections: list[dict[str, Any]], points: int, calendar: Calendar) -> list[dict[str, Any]]:
    """With no trace longer than `points`."""

    def drawn(part: dict[str, Any]) -> dict[str, Any]:
        return part | {"charts": [calendar.localized(thinned(chart, points)) for chart in part["charts"]]}

    return [drawn(section) | {"assets": list(map(drawn, section["assets"]))} for section in sections]


def _section(name: str, plugin: type[BasePlugin] | None, assets: dict[str, list[Result]]) -> dict[str, Any]:
    names = sorted(assets, key=lambda asset: (asset != FARM, asset))
    everything = sorted((result for results in assets.values() for result in results), key=lambda r: r.time)
    together = (
        safe_charts(name, plugin.farm_charts, everything) if plugin and issubclass(plugin, FarmPlugin) else []
    )
    meanings = {flag.name: flag.help for flag in (plugin.flags if plugin else ()) + ENGINE_FLAGS}
    counts = Counter(flag for result in everything for flag in result.flags)
    shares = [
        Trace(
            q, names, [100 * sum(r.quality == q for r in assets[a]) / len(assets[a]) for a in names], "bars"
        )
        for q in QUALITIES
    ]
    draw = plugin.charts if plugin else _plain_charts
    return {
        "name": f"{title_of(name)} ({name})",
        "summary": summary(plugin)
        if plugin
        else "This plugin is not installed here, so its values are drawn plainly.",
        "charts": [
            *together,
            Chart("Quality of results", "", "% of results", shares, "category"),
        ],
        "flags": [
            (flag, f"{100 * n / len(everything):.3g} %", meanings.get(flag, ""))
            for flag, n in counts.most_common()
        ],
        "assets": [
            {
                "name": asset,
                "charts": [*safe_charts(name, draw, assets[asset]), _coverage(assets[asset])],
            }
            for asset in names
        ],
    }


def _plain_charts(results: Sequence[Result]) -> list[Chart]:
    names = dict.fromkeys(
        name for r in results for name, value in r.values.items() if isinstance(value, int | float)
    )
    return [
        time_series(results, name, name, "")
        for name in names
        if not name.endswith(("_low", "_high", "coverage"))
    ]


def _coverage(results: Sequence[Result]) -> Chart:
    unbroken = [replace(result, quality="good") for result in results]
    return replace(time_series(unbroken, "coverage", "Data coverage", "share of samples"), y_range=(0, 1.05))
