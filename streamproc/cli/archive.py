"""`streamproc archive`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import (
    SiteFile,
    progress_bar,
    refuse_overwrite,
    say,
    time_option,
)
from streamproc.core.errors import InputError

if TYPE_CHECKING:
    pass


def archive(
    site: SiteFile,
    out: Annotated[Path, typer.Option(metavar="FILE.parquet", help="The archive to write; replay reads it.")],
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only messages received from then on.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only messages received before then.")
    ] = None,
) -> None:
    """Copy the journal to Parquet. The service may be running."""
    from streamproc.plan import load_plan
    from streamproc.store.archive import is_journal, write_archive

    folder = load_plan(site).site.state_dir
    refuse_overwrite(out, [site])
    if out.suffix.lower() != ".parquet":
        raise InputError(f"{out}: an archive is Parquet. End the name in .parquet.")
    if not is_journal(folder):
        raise InputError(f"{folder}: holds no journal. Has the service run with this site file?")
    first = time_option("--since", since) if since else -math.inf
    last = time_option("--until", until) if until else math.inf
    with progress_bar("Archiving") as progress:
        count = write_archive(folder, out, first, last, progress)
    say(f"Wrote {count} messages to {out}.")
