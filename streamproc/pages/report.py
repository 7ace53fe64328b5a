"""One self-contained HTML page: the ledger's findings, the curves and the events, and then the plots."""

import html
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamproc.core.results import FARM, QUALITIES, Result
from streamproc.pages.assets import STATIC, safe_charts, static_files, to_json
from streamproc.pages.charts import for_people
from streamproc.pages.data_coverage import doubts
from streamproc.pages.findings import Findings
from streamproc.pages.gathering import Gathered, of_tables
from streamproc.pages.measured_curves import curves_section
from streamproc.pages.reference import summary
from streamproc.pages.site_turbulence import turbulence_section
from streamproc.pages.thinning import thinned
from streamproc.pages.wording import title_of
from streamproc.plugin import ENGINE_FLAGS, BasePlugin, FarmPlugin
from streamproc.plugin.charts import Chart, Trace, time_series
from streamproc.sinks.files import as_tables
from streamproc.site.calendar import Calendar

_MOST_POINTS = 3000  # of one trace
_MOST_BYTES = 4_000_000  # of data; with the plotting library, the page stays under 10 MB
_EVENTS = 25


def write_report(results: Iterable[Result], plugins: Mapping[str, type[BasePlugin]], out: Path) -> int:
    """`write_page` for these results. Returns how many its plots show."""
    with closing(of_tables(as_tables(results), plugins)) as found:
        return write_page(found, out)


def write_page(found: Gathered, out: Path) -> int:
    """Returns how many results its plots show."""
    since, until, plugins, calendar = found.since, found.until, found.plugins, found.ledger.fleet.calendar
    data: dict[str, Any] = {
        "title": ", ".join(found.sites),
        "span": f"{calendar.time_text(since)} to {calendar.time_text(until)} {calendar.zone}",
        "findings": Findings(found.ledger, since, until).to_page(_EVENTS),
        "curves": curves_section(found.ledger, since, until),
        "turbulence": turbulence_section(found.winds(since, until), found.plan.site if found.plan else None),
    }
    kept = sorted(found.sample(since, until), key=lambda r: r.time)
    grouped = dict[str, dict[str, list[Result]]]()
    for result in kept:
        grouped.setdefault(result.plugin, {}).setdefault(result.asset, []).append(result)
    sections = [_section(name, plugins.get(name), assets) for name, assets in sorted(grouped.items())]
    data["doubts"] = [*doubts(grouped, plugins, until - since), *found.remarks()]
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


def _drawn(sections: list[dict[str, Any]], points: int, calendar: Calendar) -> list[dict[str, Any]]:
    """With no trace longer than `points`."""

    def drawn(part: dict[str, Any]) -> dict[str, Any]:
        return part | {"charts": [for_people(thinned(chart, points), calendar) for chart in part["charts"]]}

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
