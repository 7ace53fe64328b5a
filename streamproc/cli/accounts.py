"""What `ledger`, `uplift` and `report` share: the ledger of files of results, or of a site's history."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import say
from streamproc.cli.history import open_history, span_of
from streamproc.core.errors import InputError

if TYPE_CHECKING:
    from streamproc.pages.gathering import Gathered
    from streamproc.plan import Plan

Sources = Annotated[
    list[Path],
    typer.Argument(
        metavar="RESULTS...|SITE.yaml",
        help="What replay or run wrote with --out; or a site file, for its service's history.",
    ),
]
OfSite = Annotated[
    Path | None,
    typer.Option(
        "--site", metavar="SITE.yaml", help="With results: the site file, for its types, zone and price."
    ),
]
EventsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="With results: what replay wrote with --events, for its status logs."),
]


@dataclass(frozen=True)
class Request:
    """A command's arguments."""

    sources: list[Path]
    site: Path | None = None
    events: Path | None = None
    notes: Path | None = None
    since: str | None = None
    until: str | None = None

    @property
    def files(self) -> list[Path]:
        """All that it reads."""
        return [*self.sources, *filter(None, (self.site, self.events, self.notes))]


@contextmanager
def opened(request: Request, for_report: bool = False, with_directions: bool = False) -> Iterator["Gathered"]:
    """Its `since` and `until` are those asked for. Times without a zone are in the site's."""
    if not any(path.suffix.lower() in (".yaml", ".yml") for path in request.sources):
        with closing(found := _of_files(request, for_report, with_directions)):
            yield _narrowed(found, request)
        return
    if len(request.sources) > 1 or request.events or request.site:
        raise InputError("give either one site file, for its history, or files of results.")
    from streamproc.pages.gathering import of_history
    from streamproc.sinks.notes import read_notes

    with open_history(request.sources[0]) as (plan, history, _):
        site = plan.site
        notes = read_notes(request.notes, site.assets, site.calendar) if request.notes else []
        yield _narrowed(of_history(plan, history, notes), request)


def _of_files(request: Request, for_report: bool, with_directions: bool) -> "Gathered":
    from streamproc.pages.gathering import of_tables
    from streamproc.plan import load_plan
    from streamproc.plan.discovery import installed_plugins
    from streamproc.sinks.events import read_events
    from streamproc.sinks.files import read_result_tables
    from streamproc.sinks.notes import read_notes

    plan: Plan | None = load_plan(request.site) if request.site else None
    plugins, skipped = installed_plugins() | (plan.plugins if plan else {}), list[int]()
    tables = (table for path in request.sources for table in read_result_tables(path, plugins, skipped))
    events = read_events(request.events) if request.events else None
    found = of_tables(tables, plugins, plan, events, for_report, with_directions or bool(request.notes))
    if request.notes:
        assets = [*found.ledger.fleet.names, *(plan.site.assets if plan else found.assets)]
        found.ledger.notes = tuple(read_notes(request.notes, assets, found.ledger.fleet.calendar))
    if skipped:
        say(f"Lines that were cut short, and left out: {', '.join(map(str, skipped[:20]))}")
    return found


def _narrowed(found: "Gathered", request: Request) -> "Gathered":
    """Time that is asked for and has no results is unobserved, but for the future."""
    first, last = span_of(request.since, request.until, found.whole, found.ledger.fleet.calendar.parse)
    if request.since and request.until:
        found.strays = set()
    if request.since or last <= found.since:
        found.since = first
    if request.until or first >= found.until:
        found.until = min(last, max(time.time(), found.whole[1]))
    return found
