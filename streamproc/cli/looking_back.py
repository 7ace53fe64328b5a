"""The commands that show what has been: `report` and `export`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import SiteFile, refuse_overwrite, say, time_option
from streamproc.core.errors import InputError, suggest
from streamproc.core.times import format_instant

if TYPE_CHECKING:
    from streamproc.plan import Plan
    from streamproc.store.history import HistoryReader

From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="By default, the first result.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default, the newest result.")]

_REPORT_RESULTS = 300_000  # that a report from the history draws its plots from
_AT_ONCE = 5000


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
    plugins, skipped, (first, last) = installed_plugins(), list[int](), _times(since, until, (0.0, math.inf))
    found = (r for path in results for r in read_results(path, plugins, skipped) if first <= r.time <= last)
    kept, strays = (list(found), set()) if since and until else without_wrong_clocks(found)
    count = write_report(kept, plugins, out, events=read_events(events) if events else (), strays=strays)
    if skipped:
        say(f"Lines that were cut short, and left out: {', '.join(map(str, skipped[:20]))}")
    say(f"Wrote {out} from {count} results.")


def export(
    site: SiteFile,
    out: Annotated[Path, typer.Option(help="A .jsonl, .csv or .parquet file for the results.")],
    since: From = None,
    until: To = None,
    asset: Annotated[str | None, typer.Option(help="Only this asset.")] = None,
    plugin: Annotated[str | None, typer.Option(help="Only this plugin.")] = None,
    events: Annotated[Path | None, typer.Option(help="Also write the events to such a file.")] = None,
) -> None:
    """Copy results from the service's history. The service may be running."""
    from streamproc.plan.discovery import installed_plugins
    from streamproc.sinks.events import write_events
    from streamproc.sinks.files import open_results, result_format
    from streamproc.store.database import read_events

    for path in filter(None, (out, events)):
        refuse_overwrite(path, [site])
        result_format(path)
    if events == out:
        raise InputError("--events and --out name one file. Give each its own.")
    with _history(site, since, until) as (plan, history, first, last):
        for key, name in (("asset", asset), ("plugin", plugin)):
            if name is not None and name not in (known := [getattr(s, key) for s in history.series()]):
                raise InputError(f'--{key}: the history has no {key} "{name}". {suggest(name, known)}')
        names = {series.plugin for series in history.series(asset, plugin)}
        plugins = installed_plugins() | plan.plugins if names - plan.plugins.keys() else plan.plugins
        if (unknown := sorted(names - plugins.keys())) and result_format(out) != ".jsonl":
            raise InputError(
                f"the columns of the plugin {unknown[0]} are unknown. Export to .jsonl, or give --plugin."
            )
        found, count = history.results(first, last, asset, plugin), 0
        with open_results(out, {name: plugins[name] for name in plugins if name in names}) as write:
            while some := list(islice(found, _AT_ONCE)):
                write(some)
                count += len(some)
        if events:
            write_events(events, read_events(plan.site.state_dir, first, last, asset))
    say(f"Wrote {count} results to {out}.")


def _report_history(site: Path, out: Path, since: str | None, until: str | None) -> int:
    from streamproc.pages.calendar import Calendar
    from streamproc.pages.findings import Findings
    from streamproc.pages.report import write_report
    from streamproc.store.database import read_events
    from streamproc.store.history.files import DAY

    with _history(site, since, until) as (plan, history, first, last):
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


@contextmanager
def _history(
    site: Path, since: str | None, until: str | None
) -> Iterator[tuple["Plan", "HistoryReader", float, float]]:
    """A site's history, and the part of the given time that it has."""
    from streamproc.plan import load_plan
    from streamproc.store.history import HistoryReader
    from streamproc.store.history.files import FAULTS

    plan = load_plan(site)
    folder = plan.site.state_dir
    history = HistoryReader(folder, plan.site.site)
    try:
        if not (span := history.span()):
            raise InputError(f"{folder}: holds no history. Has the service run with this site file?")
        first, last = _times(since, until, span)
        if first > span[1] or last < span[0]:
            held = " to ".join(map(format_instant, span))
            raise InputError(f"the history runs from {held}. Choose a time within it.")
        yield plan, history, max(first, span[0]), min(last, span[1])
    except FAULTS as error:
        raise OSError(f"the history in {folder} cannot be copied: {error}") from None


def _times(since: str | None, until: str | None, usual: tuple[float, float]) -> tuple[float, float]:
    first = time_option("--from", since) if since else usual[0]
    last = time_option("--to", until) if until else usual[1]
    if since and until and first > last:
        raise InputError("--from is later than --to. Swap them.")
    return first, last
