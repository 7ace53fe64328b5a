"""`streamproc replay`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import (
    Notes,
    Speed,
    Start,
    is_site_file,
    progress_bar,
    refuse_overwrite,
    say,
)
from streamproc.core.errors import InputError

if TYPE_CHECKING:
    from streamproc.replay.inputs import Inputs
    from streamproc.site import Site


def open_inputs(site: "Site", files: list[str], start: str | None, out: Path | None) -> "Inputs":
    """The files of a command line, opened."""
    from streamproc.cli.inputs import FoundFiles

    return FoundFiles(site, files, out).open(start)


def replay(
    site: Annotated[
        Path,
        typer.Argument(metavar="[SITE.yaml]", help="The site file. Without one, the files tell the site."),
    ],
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[ASSET=]FILE...", help="Files, folders or globs.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A .jsonl, .csv or .parquet file; on Dask also a folder.")
    ] = None,
    start: Start = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Send the samples to the broker instead.")
    ] = False,
    speed: Speed = 1.0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Spread the work over so many processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Spread it over this Dask cluster.")
    ] = None,
    part: Annotated[
        str | None, typer.Option(help="On Dask: the time in one part, like 1d. By default, about 50 MB.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(help="Also write the events to a .jsonl, .csv or .parquet file.")
    ] = None,
    cores: Annotated[
        int | None,
        typer.Option(min=1, help="Use so many cores, without Dask. By default up to 4, for large files."),
    ] = None,
    notes: Notes = None,
) -> None:
    """Put files, or a journal, through the same engine as the service, as fast as it goes."""
    if not is_site_file(site):
        from streamproc.cli.site_inference import passing_site

        if publish:
            raise InputError("--publish needs a site file, which names the broker. Put it before the files.")
        files = [str(site), *(files or ())]
        with passing_site(files) as written:
            replay(written, files, out, start, publish, speed, workers, scheduler, part, events, cores, notes)
        return
    from streamproc.plan import load_plan

    if publish and (out or workers or scheduler):
        raise InputError("--publish only sends the samples. Leave out --out, --workers and --scheduler.")
    if workers and scheduler:
        raise InputError("a scheduler has its own workers. Give --workers or --scheduler, not both.")
    if cores and (publish or workers or scheduler):
        raise InputError(
            "--cores is for a replay on this machine. Leave out --publish, --workers and --scheduler."
        )
    plan = load_plan(site)
    refuse_overwrite(out, [site, *filter(None, [notes])])
    if notes:
        from streamproc.sinks.notes import read_notes

        if publish:
            raise InputError("with --publish, the service has the notes. Give them with `streamproc note`.")
        plan = replace(plan, notes=tuple(read_notes(notes, plan.site.assets, plan.site.calendar)))
    if not (files := [file for file in files or () if Path(file) not in (site, notes)]):
        raise InputError(f"no file to replay. Name them after {site}.")
    if events:
        _check_events_file(events, out, [site, *map(Path, files), *filter(None, [notes])], publish)
    if publish:
        _publish(plan.site, open_inputs(plan.site, files, start, out), speed)
        return
    from streamproc.replay.outcome import Outcome

    outcome = Outcome(plan, events)
    if workers or scheduler:
        from streamproc.cli.replay_dask import replay_spread

        lines = replay_spread(site, plan, files, start, out, workers, scheduler, part, outcome)[1]
    else:
        from streamproc.cli.replay_cores import replay_here

        lines = replay_here(plan, files, start, out, cores, outcome)
    for line in (*lines, *outcome.close()):
        say(line)


def _check_events_file(events: Path, out: Path | None, inputs: list[Path], publish: bool) -> None:
    from streamproc.sinks.files import result_format

    if publish:
        raise InputError("with --publish, the service makes the events. Leave out --events.")
    if events == out:
        raise InputError("--events and --out name one file. Give each its own.")
    refuse_overwrite(events, inputs)
    result_format(events)


def _publish(site: "Site", inputs: "Inputs", speed: float) -> None:
    import numpy as np

    from streamproc.connection import Endpoint
    from streamproc.connection.loop import run_loop
    from streamproc.replay.publishing import Timed, publish, to_messages

    def pieces() -> Iterator[list[Timed]]:
        for step in inputs.steps():
            yield [m for batch in step.batches for m in to_messages(site, batch, np.floor(batch.time))]
            progress(step.share)

    with progress_bar("Publishing") as progress:
        count = run_loop(publish(Endpoint.of(site.mqtt), pieces(), speed or math.inf))
    for line in (*inputs.notes(), f"Published {count} messages."):
        say(line)
