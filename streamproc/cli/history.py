"""A site's history, for the commands that read it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import time_option
from streamproc.core.errors import InputError
from streamproc.core.times import format_instant, parse_instant

if TYPE_CHECKING:
    from streamproc.plan import Plan
    from streamproc.store.history import HistoryReader

From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="By default, the first result.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default, the newest result.")]


@contextmanager
def open_history(site: Path) -> Iterator[tuple["Plan", "HistoryReader", tuple[float, float]]]:
    """A site's history, and the time that it spans."""
    from streamproc.plan import load_plan
    from streamproc.store.history import HistoryReader
    from streamproc.store.history.files import FAULTS

    plan = load_plan(site)
    folder = plan.site.state_dir
    history = HistoryReader(folder, plan.site.site)
    try:
        if not (span := history.span()):
            raise InputError(f"{folder}: holds no history. Has the service run with this site file?")
        yield plan, history, span
    except FAULTS as error:
        raise OSError(f"the history in {folder} cannot be read: {error}") from None


def span_of(
    since: str | None,
    until: str | None,
    held: tuple[float, float],
    parse: Callable[[str], float] = parse_instant,
) -> tuple[float, float]:
    """What `--from` and `--to` ask for, by default all that is `held`. It must have a part of that."""
    first = time_option("--from", since, parse) if since else held[0]
    last = time_option("--to", until, parse) if until else held[1]
    if since and until and first > last:
        raise InputError("--from is later than --to. Swap them.")
    if first > held[1] or last < held[0]:
        raise InputError(
            f"the results run from {' to '.join(map(format_instant, held))}. Choose a time within that."
        )
    return first, last
