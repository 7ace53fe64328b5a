"""The demo: the service, with a simulation that publishes to its embedded broker."""

import asyncio
import math
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table

from streamproc.cli.console import say
from streamproc.connection import free_port
from streamproc.core.children import child_command
from streamproc.core.errors import InputError
from streamproc.core.samples import Batch
from streamproc.core.times import format_instant
from streamproc.pages.live import in_words
from streamproc.plan import Task
from streamproc.plan.discovery import installed_plugins
from streamproc.replay.publishing import Timed, publish, to_messages
from streamproc.service import Service
from streamproc.service.warming import compiling, is_compiled
from streamproc.site import Site
from streamproc_simulators import Simulation
from streamproc_simulators.output import write_site
from streamproc_simulators.scenario import open_scenario

_PAST = 1810  # seconds of history, enough to close the longest window; the scenario's story begins there
# In the order in which the service would come to wait for them.
_BESIDE = """
import gc; gc.disable()
from streamproc.engine.screening import warm_screening; warm_screening()
from streamproc.physics.moments import even_bounds
from streamproc.physics.stationarity import variance_shares
import numpy as np; variance_shares(np.zeros((0, 0)), 0, 1, even_bounds(0, 1), 0)
from streamproc.engine.bank import warm_bank; warm_bank()
from streamproc_simulators import Simulation; list(Simulation("demo", duration=1).batches())
"""


def run_demo(duration: float | None, http: str | None) -> int:
    """Returns the exit status. `duration` counts from when every plugin runs."""
    say("Starting. The first time, the kernels take a while to compile.")
    with tempfile.TemporaryDirectory(prefix="streamproc-demo-") as folder, _compiling_beside():
        chosen = open_scenario("demo").data.get("plugins", {})
        simulation = Simulation("demo", plugins={name: chosen.get(name, {}) for name in installed_plugins()})
        addresses = {"mqtt": {"listen": _address(1883)}, "http": {"listen": http or _address(9470)}}
        service = Service(write_site(simulation, Path(folder), addresses | {"retention": {"age": "1h"}}))
        if not is_compiled(service.plan):
            service.worker.later = _can_wait
        return asyncio.run(service.run(lambda service: _play(service, duration)))


def _can_wait(task: Task) -> bool:
    return task.plugin.name != "wind_stats" or task.site.assets[task.owner].kind != "turbine"


@contextmanager
def _compiling_beside() -> Iterator[None]:
    """Some of the kernels of the first result, in another process while the service compiles the others."""
    with subprocess.Popen(child_command(_BESIDE), stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _address(port: int) -> str:
    try:
        return f"127.0.0.1:{free_port('127.0.0.1', port, '')}"
    except InputError:
        return "127.0.0.1:0"


async def _play(service: Service, duration: float | None) -> None:
    while service.problem:
        await asyncio.sleep(0.05)
    simulation = await asyncio.to_thread(Simulation, "demo", start=time.time() // 10 * 10 - _PAST)
    site = service.plan.site
    pieces = chain(_earlier_hours(simulation.scenario.start, site), _messages(simulation, site))
    print(
        f"Live page: {service.url}/\nMetrics:   {service.url}/metrics\nBroker:    {service.endpoint}",
        flush=True,
    )
    async with asyncio.TaskGroup() as tasks:
        sending = tasks.create_task(publish(service.endpoint, pieces, 1.0, _PAST))
        showing = tasks.create_task(_show(service))
        if service.worker.later:
            await _compile_the_rest(service)
        await asyncio.sleep(math.inf if duration is None else duration)
        sending.cancel()
        showing.cancel()


async def _compile_the_rest(service: Service) -> None:
    while not service.worker.results:  # until then the cores are needed
        await asyncio.sleep(0.05)
    say("The turbines' mean wind comes first. The other plugins are being compiled, and will catch up.")
    with compiling(service.plan) as is_done:
        while not is_done():
            await asyncio.sleep(0.1)
    caught_up = threading.Event()
    service.worker.call(service.worker.catch_up)
    service.worker.call(caught_up.set)
    while not caught_up.is_set():
        await asyncio.sleep(0.05)


def _earlier_hours(end: float, site: Site) -> Iterator[list[Timed]]:
    """The turbines before the demo's own scenario, ten minutes a message. They are due before its start."""
    start = end - Simulation("demo_past").scenario.duration
    for chunk in Simulation("demo_past", start=start).chunks(1200, truth=False):
        batches = [delivery.batch for delivery in chunk.deliveries]
        yield [m for batch in batches for m in to_messages(site, batch, np.floor((batch.time - end) / 600))]


def _messages(simulation: Simulation, site: Site) -> Iterator[list[Timed]]:
    """First the past, a minute a message; then the rest as it happens."""
    chunks = simulation.chunks(10, truth=False)
    past: dict[str, list[Batch]] = {}
    for chunk in chunks:
        for delivery in chunk.deliveries:
            past.setdefault(delivery.batch.asset, []).append(delivery.batch)
        if chunk.stop >= _PAST:
            break
    wholes, origin = map(Batch.join, past.values()), simulation.scenario.start
    yield [m for batch in wholes for m in to_messages(site, batch, np.floor((batch.time - origin) / 60))]
    for chunk in chunks:
        yield [
            m for delivery in chunk.deliveries for m in to_messages(site, delivery.batch, delivery.arrival)
        ]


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
        own = {r.plugin: r for r in results if r.asset == asset and r.quality != "bad"}
        if texts := in_words(own, plugins):
            table.add_row(asset, " · ".join(texts))
    return table
