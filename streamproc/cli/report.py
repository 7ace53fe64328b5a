"""`streamproc report`."""

from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.accounts import EventsFile, OfSite, Request, Sources, opened
from streamproc.cli.console import Notes, refuse_overwrite, say
from streamproc.cli.history import From, To


def report(
    results: Sources,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    since: From = None,
    until: To = None,
    events: EventsFile = None,
    site: OfSite = None,
    notes: Notes = None,
) -> None:
    """Make one self-contained page for an owner: what was made and lost, curves, events and plots."""
    from streamproc.pages.report import write_page

    request = Request(results, site, events, notes, since, until)
    refuse_overwrite(out, request.files)
    with opened(request, for_report=True) as found:
        write_page(found, out)
    say(f"Wrote {out}.")
