"""The demo: the service, with a simulation that publishes to its embedded broker."""

import asyncio
import math
import secrets
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table

from streamproc.cli.console import say
from streamproc.cli.demo_stages import Stages
from streamproc.connection import free_port
from streamproc.connection.loop import run_loop
from streamproc.core.errors import InputError
from streamproc.core.samples import Batch
from streamproc.core.times import format_instant
from streamproc.pages.live import in_words
from streamproc.replay.publishing import Timed, publish, to_messages
from streamproc.service import Service
from streamproc.site import Site
from streamproc_simulators import Simulation
from streamproc_simulators.simulation import Chunk

_PAST = 1810  # seconds of history, enough to close the longest window; the scenario's story begins there


def run_demo(duration: float | None, http: str | None) -> int:
    """Returns the exit status. `duration` counts from when every plugin runs."""
    say("Starting. The first time, the kernels take a while to compile.")
    addresses = {"mqtt": {"listen": _address(1883)}, "http": {"listen": http or _address(9470)}}
    addresses["http"]["operator_token"] = f"demo-{secrets.token_hex(4)}"
    with (
        tempfile.TemporaryDirectory(prefix="streamproc-demo-") as folder,
        closing(Stages(Path(folder), addresses | {"retention": {"age": "1h"}})) as stages,
    ):
        return run_loop(Service(stages.site_file).run(lambda service: _play(service, stages, duration)))


def _address(port: int) -> str:
    try:
        return f"127.0.0.1:{free_port('127.0.0.1', port, '')}"
    except InputError:
        return "127.0.0.1:0"


async def _play(service: Service, stages: Stages, duration: float | None) -> None:
    while service.problem:
        await asyncio.sleep(0.05)
    simulation = await asyncio.to_thread(Simulation, "demo", start=time.time() // 10 * 10 - _PAST)
    print(
        f"Live page: {service.url}/\nMetrics:   {service.url}/metrics\nBroker:    {service.endpoint}\n"
        f"Token:     {service.plan.site.http.operator_secret()} (to write notes on the page)",
        flush=True,
    )
    async with asyncio.TaskGroup() as tasks:
        sending = tasks.create_task(publish(service.endpoint, _when_known(simulation, stages), 1.0, _PAST))
        showing = tasks.create_task(_show(service))
        await stages.go_through(service)
        await asyncio.sleep(math.inf if duration is None else duration)
        sending.cancel()
        showing.cancel()


def _when_known(simulation: Simulation, stages: Stages) -> Iterator[list[Timed]]:
    """An asset's messages are held until the service has it in its site file."""
    site, held, has_turbines = stages.whole_site, list[Timed](), False
    for messages in _messages(simulation, site, stages.assets):
        assets = [site.assets[name] for name in stages.assets]
        if not has_turbines and (has_turbines := any(asset.kind == "turbine" for asset in assets)):
            yield from _earlier_hours(simulation.scenario.start, site)
        topics, held = set(map(site.topic, assets)), held + messages
        yield [message for message in held if message[1] in topics]
        held = [message for message in held if message[1] not in topics]


def _earlier_hours(end: float, site: Site) -> Iterator[list[Timed]]:
    """The turbines before the demo's own scenario, ten minutes a message. They are due before its start."""
    start = end - Simulation("demo_past").scenario.duration
    for chunk in Simulation("demo_past", start=start).chunks(1200, truth=False):
        batches = [delivery.batch for delivery in chunk.deliveries]
        yield [m for batch in batches for m in to_messages(site, batch, np.floor((batch.time - end) / 600))]


def _past(chunks: Iterator[Chunk], site: Site, origin: float, assets: Collection[str]) -> list[Timed]:
    """A minute a message."""
    past: dict[str, list[Batch]] = {name: [] for name in assets}
    for chunk in chunks:
        for delivery in chunk.deliveries:
            past.get(delivery.batch.asset, []).append(delivery.batch)
        if chunk.stop >= _PAST:
            break
    wholes = map(Batch.join, past.values())
    return [m for batch in wholes for m in to_messages(site, batch, np.floor((batch.time - origin) / 60))]


def _messages(simulation: Simulation, site: Site, first: Collection[str]) -> Iterator[list[Timed]]:
    """The past of the `first` assets, which is soon simulated; that of the others; then second by second."""
    origin, chunks = simulation.scenario.start, simulation.chunks(10, truth=False)
    if others := [name for name in site.assets if name not in first]:
        yield _past(simulation.chunks(10, truth=False, assets=first), site, origin, first)
    yield _past(chunks, site, origin, others or first)
    for chunk in chunks:
        messages = (m for own in chunk.deliveries for m in to_messages(site, own.batch, own.arrival))
        yield from (list(second) for _, second in groupby(sorted(messages, key=itemgetter(0)), itemgetter(0)))


async def _show(service: Service) -> None:
    console, printed = Console(), -math.inf
    if not console.is_terminal:
        console.width = 140
    with Live(console=console, auto_refresh=False) as live:
        try:
            while True:
                await asyncio.sleep(0.25)
                live.update(table := _table(service), refresh=True)
                if not console.is_terminal and table.row_count and time.monotonic() > printed + 10:
                    console.print(table)
                    printed = time.monotonic()
        finally:
            live.stop()
            console.print()


def _table(service: Service) -> Table:
    results, plugins = service.worker.latest.current(), service.plan.plugins
    newest = (
        format_instant(max(result.time for result in results)) if results else "waiting for the first windows"
    )
    table = Table("Asset", "Latest results (synthetic wind)", title=newest, title_justify="left")
    for asset in ["farm", *service.plan.site.assets]:
        if texts := in_words([result for result in results if result.asset == asset], plugins):
            table.add_row(asset, " · ".join(texts))
    return table
