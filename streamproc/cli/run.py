"""`streamproc run`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.console import SiteFile, refuse_overwrite


def run(
    site: SiteFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.jsonl", help="Also append results to this file.")
    ] = None,
) -> None:
    """Run the service: samples in over MQTT; results out to MQTT, Prometheus and the live page."""
    hung_up: list[int] = []
    if hasattr(signal, "SIGHUP"):  # which would end the process, until the service has its own handler
        signal.signal(signal.SIGHUP, lambda number, _: hung_up.append(number))

    import asyncio

    from streamproc.connection.loop import run_loop
    from streamproc.core.errors import InputError
    from streamproc.service import Service

    refuse_overwrite(out, [site])
    if out and out.suffix.lower() in (".csv", ".parquet"):
        raise InputError(f"{out}: the service appends JSON Lines only. End the name in .jsonl.")
    hung_up.clear()  # the site file is yet to be read
    service = Service(site, out)

    async def serve() -> int:
        asyncio.get_running_loop().call_soon(lambda: service.reload() if hung_up else None)
        return await service.run()

    raise typer.Exit(run_loop(serve()))
