"""Plugins' charts as the pages show them."""

import re
from dataclasses import replace
from datetime import timedelta

from streamproc.plugin import Chart
from streamproc.site.calendar import Calendar

_PLACES = (
    (re.compile(r"\bheight ([\d.]+)(?! m)\b"), r"\1 m"),
    (re.compile(r"\brange ([\d.]+)(?! m)\b"), r"range \1 m"),
)


def for_people(chart: Chart, calendar: Calendar) -> Chart:
    """With heights and ranges in metres, and the site's own clock on an axis of time."""
    traces = [replace(x, name=_named(x.name), group=x.group and _named(x.group)) for x in chart.traces]
    if chart.x_axis != "time" or calendar.zone == "UTC":
        return replace(chart, traces=traces)

    def on_clock(instant: float | None) -> float | None:
        return instant and instant + (calendar.local(instant).utcoffset() or timedelta()).total_seconds()

    traces = [replace(trace, x=list(map(on_clock, trace.x))) for trace in traces]
    return replace(chart, x_label=f"Time ({calendar.zone})", traces=traces)


def _named(name: str) -> str:
    for pattern, words in _PLACES:
        name = pattern.sub(words, name)
    return name
