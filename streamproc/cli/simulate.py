"""`simulate`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from streamproc.cli.console import Speed, duration_option, progress_bar, say, time_option
from streamproc.core.errors import InputError


def simulate(
    scenario: Annotated[str, typer.Argument(help="sonic, lidar, mast, farm, reference, …, or a YAML file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For site.yaml, the samples and truth.jsonl.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's.")] = None,
    duration: Annotated[str | None, typer.Option(help="In place of the scenario's, like 2h.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In place of the scenario's; or now.")
    ] = None,
    format: Annotated[Literal["csv", "parquet"], typer.Option(help="Of the files of samples.")] = "csv",
    publish: Annotated[bool, typer.Option("--publish", help="Send the samples to a broker instead.")] = False,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="By default, mqtt://127.0.0.1:1883.")
    ] = None,
    speed: Speed = 1.0,
) -> None:
    """Make synthetic samples with a known truth."""
    from streamproc.connection import Endpoint
    from streamproc.connection.loop import run_loop
    from streamproc.replay import publishing as samples
    from streamproc.site import Site
    from streamproc.site.document import validate
    from streamproc.site.fields import SettingError
    from streamproc.site.service import Mqtt
    from streamproc_simulators import Simulation, output

    if not (out or publish):
        raise InputError("say where the samples go: give --out DIR, or --publish.")
    if out and out.is_file():
        raise InputError(f"{out} is a file. Give --out a folder.")
    try:
        mqtt = validate(Mqtt, {"url": broker})
    except SettingError as error:
        raise InputError(f"--broker: {error}") from None
    overrides: dict[str, Any] = {} if seed is None else {"seed": seed}
    overrides |= {"duration": duration_option("--duration", duration)} if duration else {}
    overrides |= {"start": time_option("--start", start)} if start else {}
    simulation = Simulation(scenario, **overrides)

    def pieces() -> Iterator[list[samples.Timed]]:
        site = validate(Site, simulation.site)
        for chunk in output.recording_truth(simulation, out, 10, progress):
            yield [
                *(m for d in chunk.deliveries for m in samples.to_messages(site, d.batch, d.arrival)),
                *(
                    (due, site.topic(site.assets[d.batch.asset]), junk)
                    for d in chunk.deliveries
                    for due, junk in d.garbage
                ),
            ]

    with progress_bar("Simulating") as progress:
        if out:
            output.write_site(simulation, out, {"mqtt": {"url": str(Endpoint.of(mqtt))}} if broker else {})
        if publish:
            count = run_loop(samples.publish(Endpoint.of(mqtt), pieces(), speed or math.inf))
            say(f"Published {count} messages.")
        elif out:
            output.write_samples(simulation, out, format == "parquet", progress)
            say(f"Wrote {out}. Next: streamproc replay {out / 'site.yaml'} {out}")
