"""`streamproc report`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.console import refuse_overwrite, say
from streamproc.cli.history import From, To, open_history, span_of
from streamproc.core.errors import InputError

_REPORT_RESULTS = 300_000  # that a report from the history draws its plots from


def report(
    results: Annotated[
        list[Path],
        typer.Argument(
            help="What replay or run wrote with --out; or a site file, for its service's history."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    since: From = None,
    until: To = None,
    events: Annotated[
        Path | None, typer.Option(help="What replay wrote with --events, for the causes from a status log.")
    ] = None,
) -> None:
    """Make one self-contained page: the findings, and then the plots."""
    from streamproc.pages.report import without_wrong_clocks, write_report
    from streamproc.plan.discovery import installed_plugins
    from streamproc.sinks.events import read_events
    from streamproc.sinks.files import read_results

    refuse_overwrite(out, [*results, *filter(None, [events])])
    if any(path.suffix.lower() in (".yaml", ".yml") for path in results):
        if len(results) > 1 or events:
            raise InputError("give either one site file, for its history, or files of results.")
        say(f"Wrote {out} from {_report_history(results[0], out, since, until)} results.")
        return
    plugins, skipped, (first, last) = installed_plugins(), list[int](), span_of(since, until, (0.0, math.inf))
    found = (r for path in results for r in read_results(path, plugins, skipped) if first <= r.time <= last)
    kept, strays = (list(found), set()) if since and until else without_wrong_clocks(found)
    count = write_report(kept, plugins, out, events=read_events(events) if events else (), strays=strays)
    if skipped:
        say(f"Lines that were cut short, and left out: {', '.join(map(str, skipped[:20]))}")
    say(f"Wrote {out} from {count} results.")


def _report_history(site: Path, out: Path, since: str | None, until: str | None) -> int:
    from streamproc.pages.calendar import Calendar
    from streamproc.pages.findings import Findings
    from streamproc.pages.report import write_report
    from streamproc.store.database import read_events
    from streamproc.store.history.files import DAY

    with open_history(site, since, until) as (plan, history, first, last):
        low, high = history.site_span() or (first, last)
        strays = {
            s.asset
            for s in history.series()
            if (s.newest > high and not until) or (s.oldest < low - DAY and not since)
        }
        if first <= high and low <= last:
            first, last = first if since else max(first, low), last if until else min(last, high)
        events = read_events(plan.site.state_dir, first, last)
        findings = Findings.of_history(history, events, first, last, Calendar(plan.site.display_timezone))
        step = (last - first) * len(history.series()) / _REPORT_RESULTS
        return write_report(
            history.results(first, last, step=step), plan.plugins, out, findings, step, strays=strays
        )
