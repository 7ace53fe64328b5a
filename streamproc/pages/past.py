"""What the page shows of a day, a week or a year, as plain data."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from streamproc.core.events import Event
from streamproc.pages import ledger
from streamproc.pages.assets import safe_charts
from streamproc.pages.calendar import Calendar
from streamproc.pages.findings import Findings
from streamproc.pages.turbine_charts import turbine_charts
from streamproc.plan import Plan
from streamproc.plugin import Chart
from streamproc.store.history import HistoryReader

DAYS = {"day": 1, "week": 7, "year": 365}
_EVENTS = 50
_TURBINE_RESULTS, _OTHER_RESULTS = 4500, 400


def period(
    plan: Plan,
    history: HistoryReader,
    events: Callable[[float, float], list[Event]],
    length: str,
    last_day: date | None,
    asset: str | None,
    with_charts: bool = True,
) -> dict[str, Any]:
    """The farm or one asset, over the days that end with `last_day`: by default, the newest."""
    calendar, days = Calendar(plan.site.display_timezone), timedelta(DAYS[length])
    first, newest = history.site_span() or (time.time(),) * 2
    newest = min(newest, time.time() + 3600)  # whatever a clock that is ahead may say
    today = calendar.day_of(newest)
    last_day = last_day or today
    first_day = last_day - days + timedelta(1)
    start, stop = calendar.midnight(first_day), calendar.midnight(last_day + timedelta(1))
    since, until = max(start, first), min(stop, newest)
    findings = Findings.of_history(history, events(start, stop), since, max(until, since), calendar, asset)
    page = findings.to_page(_EVENTS)
    if asset and with_charts and since < until:
        page["charts"] = [
            *map(calendar.localized, _charts(plan, history, asset, since, until)),
            *page["charts"],
        ]
    title = calendar.date_text(last_day)
    return page | {
        "title": title if length == "day" else f"{calendar.date_text(first_day)} to {title}",
        "earlier": str(last_day - days) if first < start else None,
        "later": str(min(last_day + days, today)) if last_day < today else None,
        "is_empty": since >= until,
    }


def _charts(plan: Plan, history: HistoryReader, asset: str, since: float, until: float) -> Iterator[Chart]:
    names = [series.plugin for series in history.series(asset) if series.plugin in plan.plugins]
    if ledger.PLUGIN in names:
        step = (until - since) / _TURBINE_RESULTS
        yield from turbine_charts(
            list(history.results(since, until, asset, ledger.PLUGIN, step)), since, until
        )
        return
    step = (until - since) / _OTHER_RESULTS
    for name in names:
        # A chart breaks its line where results are more than a window apart.
        results = [
            replace(r, window=max(r.window, 2 * step))
            for r in history.results(since, until, asset, name, step)
        ]
        yield from safe_charts(name, plan.plugins[name].charts, results) if results else ()
