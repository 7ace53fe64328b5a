"""What the page shows of today, or of a day, week, month or year, as plain data."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from streamproc.ledger import Ledger
from streamproc.ledger.rows import PLUGIN
from streamproc.pages.assets import safe_charts
from streamproc.pages.charts import for_people
from streamproc.pages.event_lists import event_lines, note_row
from streamproc.pages.findings import Findings
from streamproc.pages.present import longest_age
from streamproc.pages.site_turbulence import turbulence_section
from streamproc.pages.turbine_charts import alarm_chart, turbine_charts
from streamproc.pages.winds import winds_of_history
from streamproc.plan import Plan
from streamproc.plugin import Chart
from streamproc.store.history import HistoryReader

RANGES = "now", "day", "week", "month", "year"
_EVENTS, _NOTES = 15, 10
_TURBINE_RESULTS, _OTHER_RESULTS = 4500, 400


def period(
    plan: Plan, history: HistoryReader, ledger: Ledger, length: str, day: date | None, asset: str | None
) -> dict[str, Any]:
    """The farm or one asset, in the time that `day` lies in: by default the newest day that has results.

    A week ends with that day. `now` is this server's today, with the events that have ended since yesterday.
    """
    site, calendar, now = plan.site, plan.site.calendar, time.time()
    first, newest = history.site_span() or (now, now)
    is_current = newest > now - min(longest_age(site, one) for one in site.assets.values())
    today, present = calendar.local(now).date(), min(newest, now + 3600) if is_current else now
    day = today if length == "now" else day or min(calendar.day_of(newest), today)
    first_day, next_day = _days(length, day)
    start, stop = calendar.midnight(first_day), calendar.midnight(next_day)
    since, until = max(start, first), min(stop, present)
    page = Findings(ledger, since, max(until, since), asset).to_page(_EVENTS * (length != "now"))
    if length == "now":
        since_yesterday = ledger.restated(ledger.events(calendar.midnight(today - timedelta(1)), now + 3600))
        ended = [event for event in since_yesterday if event.end is not None and asset in (None, event.asset)]
        page["costliest"], page["event_count"] = event_lines(ended, ledger.notes, calendar, 0, stop, _EVENTS)
        notes = sorted(
            (n for n in ledger.notes if asset in (None, n.asset)), key=lambda note: -(note.made or 0)
        )
        page["notes"] = [note_row(note, calendar) for note in notes[:_NOTES]]
    if asset and since < until and (length != "now" or asset in ledger.spans):
        charts = _charts(plan, history, ledger, asset, since, until)
        page["charts"] = [*(for_people(chart, calendar) for chart in charts), *page["charts"]]
    if asset and length in RANGES[2:]:
        turbulence = turbulence_section(winds_of_history(history, site, since, until, asset), site)
        page |= {part: [*more, *page[part]] for part, more in (turbulence or {}).items()}
    titles = {
        "week": f"{calendar.date_text(first_day)} to {calendar.date_text(day)}",
        "month": f"{day:%B %Y}",
    }
    later = day + timedelta(7) if length == "week" else next_day
    return page | {
        "title": (titles | {"year": str(day.year)}).get(length, calendar.date_text(day)),
        "date": str(day),
        "earlier": str(first_day - timedelta(1)) if first < start else None,
        "later": str(min(later, today)) if next_day <= today else None,
        "is_empty": since >= until,
    }


def _days(length: str, day: date) -> tuple[date, date]:
    """The first day, and the one after the last."""
    if length == "month":
        return day.replace(day=1), (day.replace(day=1) + timedelta(31)).replace(day=1)
    if length == "year":
        return date(day.year, 1, 1), date(day.year + 1, 1, 1)
    return day - timedelta(6 * (length == "week")), day + timedelta(1)


def _charts(
    plan: Plan, history: HistoryReader, ledger: Ledger, asset: str, since: float, until: float
) -> Iterator[Chart]:
    names = [series.plugin for series in history.series(asset) if series.plugin in plan.plugins]
    if PLUGIN in names:
        alarms = [e for e in ledger.events(since, until) if e.asset == asset and e.kind == "underperforming"]
        if (chart := alarm_chart(ledger, asset, since, until, alarms)).traces:
            yield chart
        step = (until - since) / _TURBINE_RESULTS
        yield from turbine_charts(list(history.results(since, until, asset, PLUGIN, step)), since, until)
        return
    step = (until - since) / _OTHER_RESULTS
    for name in names:
        # A chart breaks its line where results are more than a window apart.
        results = [
            replace(r, window=max(r.window, 2 * step))
            for r in history.results(since, until, asset, name, step)
        ]
        yield from safe_charts(name, plan.plugins[name].charts, results) if results else ()
