"""`streamproc demo`."""

from typing import Annotated

import typer

from streamproc.cli.console import duration_option


def demo(
    duration: Annotated[
        str | None, typer.Option(help="End after this long, like 30s. By default, at Ctrl-C.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the page and metrics are.")
    ] = None,
) -> None:
    """Watch a simulated farm live: embedded broker, every plugin, a table here and a page in the browser."""
    from streamproc.cli.demo_service import run_demo

    raise typer.Exit(run_demo(duration_option("--duration", duration) if duration else None, http))
