"""`streamproc note`."""

import getpass
from contextlib import suppress
from typing import Annotated

import typer

from streamproc.cli.console import SiteFile, say, time_option
from streamproc.core.errors import InputError
from streamproc.core.notes import KINDS, make_note


def note(
    site: SiteFile,
    asset: Annotated[str | None, typer.Argument(help="A turbine or instrument, or farm.")] = None,
    kind: Annotated[str | None, typer.Argument(help=", ".join(KINDS))] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When it was. By default, now.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="When it ended.")] = None,
    text: Annotated[str, typer.Option(help="What to say of it.")] = "",
    event: Annotated[str | None, typer.Option(metavar="ID", help="The event that it is about.")] = None,
    by: Annotated[str | None, typer.Option(help="Who says so. By default, the user's name.")] = None,
    withdraw: Annotated[str | None, typer.Option(metavar="ID", help="Take that note back instead.")] = None,
) -> None:
    """Tell the service what the data do not show, and print the note's id. The service may be running."""
    from streamproc.plan import load_plan
    from streamproc.store import StoreError
    from streamproc.store.notes import Notebook

    own = load_plan(site).site
    notebook = Notebook(own.state_dir)
    with suppress(KeyError, OSError):  # in a container, the user may have no name
        by = getpass.getuser() if by is None else by
    try:
        if withdraw:
            if not notebook.withdraw(withdraw):
                raise InputError(f'--withdraw: no note "{withdraw}". `streamproc export --notes` lists them.')
            say("The note is withdrawn.")
            return
        start = time_option("--at", at or "now", own.calendar.parse)
        end = until and time_option("--until", until, own.calendar.parse)
        given = {
            "asset": asset,
            "kind": kind,
            "start": start,
            "end": end,
            "event": event,
            "text": text,
            "by": by,
        }
        print(notebook.add(make_note(given, own.assets, float)).id)
    except ValueError as error:
        raise InputError(str(error)) from None
    except StoreError as error:
        raise OSError(str(error)) from None
