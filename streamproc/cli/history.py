"""What `report` and `export` share: a site's history, and the span of it that is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import time_option
from streamproc.core.errors import InputError
from streamproc.core.times import format_instant

if TYPE_CHECKING:
    from streamproc.plan import Plan
    from streamproc.store.history import HistoryReader

From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="By default, the first result.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default, the newest result.")]


@contextmanager
def open_history(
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
        first, last = span_of(since, until, span)
        if first > span[1] or last < span[0]:
            held = " to ".join(map(format_instant, span))
            raise InputError(f"the history runs from {held}. Choose a time within it.")
        yield plan, history, max(first, span[0]), min(last, span[1])
    except FAULTS as error:
        raise OSError(f"the history in {folder} cannot be copied: {error}") from None


def span_of(since: str | None, until: str | None, usual: tuple[float, float]) -> tuple[float, float]:
    first = time_option("--from", since) if since else usual[0]
    last = time_option("--to", until) if until else usual[1]
    if since and until and first > last:
        raise InputError("--from is later than --to. Swap them.")
    return first, last
