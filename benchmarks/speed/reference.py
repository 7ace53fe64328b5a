"""The reference site, live, behind a real Mosquitto."""

import gc
import json
import random
import sqlite3
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import yaml

from benchmarks.speed.live import broker_in, cpu_of, service_on
from benchmarks.speed.measuring import RELEASED, TODAY, Row, Version
from streamproc.core.times import parse_instant
from streamproc.plan import Plan, make_plan
from streamproc.replay.publishing import Timed, to_messages
from streamproc_simulators import Simulation
from tests.processes import Mosquitto, Peer, Service, cli, fetch, wait_until

Sent = dict[tuple[float, str], float]  # when each second of each asset was published


class _Stage(NamedTuple):
    """The share of a core, journal bytes a day, and the median and 99th percentile of the delay in ms."""

    load: float
    daily: float
    median: float
    worst: float


def reference_live(folder: Path, past: int = 1790, apart: int = 300, together: int = 120) -> Iterator[Row]:
    """The windows are filled first. Then the site runs in real time.

    For five minutes, which hold a hop of every plugin, each logger sends at a moment of its own within the
    second. Then all send at once, which is the worst case.

    The machine's pace drifts, so the release runs at the same time, behind a broker of its own. Its site is
    half a hop and half a second later, so that the two do not close their windows together.
    """
    simulation = Simulation("reference", duration=past + apart + together)
    stages = range(past + 1, past + apart + 1), range(past + apart + 1, past + apart + together + 1)
    messages, filled = _messages(simulation, make_plan(simulation.site), past), threading.Barrier(2)
    gc.freeze()  # a collection in this process would count as the service's delay
    with ThreadPoolExecutor(2) as threads:
        (memory, ours), (released_memory, released) = threads.map(
            partial(_run_live, folder, simulation, messages, stages, filled), (TODAY, RELEASED), (0.0, 5.5)
        )
    gc.unfreeze()
    for stage, name, most in ((1, "at once", 50), (0, "apart", 30)):
        work = f"Reference site, live, loggers {name}: from the closing message to a subscriber"
        now, before = (
            f"median {x[stage].median:.0f} ms, 99 % within {x[stage].worst:.0f} ms" for x in (ours, released)
        )
        yield Row(work, now, f"99 % within {most} ms", ours[stage].worst <= most, before)
    for stage, name in enumerate(("apart", "at once")):
        now, before = (f"{100 * x[stage].load:.1f} %" for x in (ours, released))
        yield Row(
            f"Reference site, live, loggers {name}: share of a core",
            now,
            "4 %",
            ours[stage].load <= 0.04,
            before,
        )
    now, before = (f"{x:.0f} MB" for x in (memory, released_memory))
    yield Row("Reference site, live: memory", now, "no more", memory <= released_memory, before)
    now, before = (f"{x[0].daily / 1e6:.0f} MB" for x in (ours, released))
    yield Row(
        "Reference site, live, loggers apart: journal for a day", now, "400 MB", ours[0].daily <= 4e8, before
    )


def _run_live(
    folder: Path,
    simulation: Simulation,
    messages: tuple[list[Timed], dict[float, list[Timed]]],
    stages: Sequence[range],
    filled: threading.Barrier,
    version: Version,
    later: float,
) -> tuple[float, list[_Stage]]:
    """The memory in MB at the end, and each stage. In the first the loggers send apart."""
    site, folder, (history, by_second) = simulation.site, folder / version.name, messages
    plan, rng, sent = make_plan(site), random.Random(0), Sent()
    moments = {plan.site.topic(asset): rng.random() for asset in plan.site.assets.values()}, {}
    with broker_in(folder) as (broker, stack):
        (folder / "site.yaml").write_text(yaml.safe_dump(site))  # compiling would add to its memory
        cli("check", "--compile", "site.yaml", env=version.environment, cwd=folder).check_returncode()
        filled.wait(600)
        service, logger = _filled(folder, site, history, broker, stack, version)
        filled.wait(600)
        time.sleep(later)
        before = service.metric("results_total")
        _listen(broker, "wind/+/+/results/#", folder / "heard", stack)
        costs = [
            _send(service, logger, {second: by_second[second] for second in seconds}, own, sent)
            for seconds, own in zip(stages, moments, strict=True)
        ]
        memory = psutil.Process(service.process.pid).memory_info().rss / 1e6
        given = service.metric("results_total") - before
    delays = _delays(folder / "heard", plan, simulation.scenario.start, sent)
    assert len(delays) == given, (len(delays), given)
    spreads = (np.quantile([x for second, x in delays if second in stage], [0.5, 0.99]) for stage in stages)
    return memory, [
        _Stage(*cost, *(1e3 * spread).tolist()) for cost, spread in zip(costs, spreads, strict=True)
    ]


def preview_delay(folder: Path, past: int = 590, seconds: int = 180) -> Iterator[Row]:
    """A nacelle lidar joins the reference site, whose loggers send apart."""
    parts = [Simulation(name, duration=past + seconds) for name in ("reference", "nacelle")]
    site, nacelle, folder = dict(parts[0].site), parts[1].site, folder / "preview"
    site["turbine_types"] = site["turbine_types"] | nacelle["turbine_types"]
    site["assets"] = site["assets"] | {"N1": nacelle["assets"]["L1"], "T01": nacelle["assets"]["T01"]}
    plan, rng, sent = make_plan(site), random.Random(0), Sent()
    history, by_second = _messages(parts[0], plan, past)
    for chunk in parts[1].chunks(truth=False):
        for delivery in chunk.deliveries:
            for message in to_messages(plan.site, replace(delivery.batch, asset="N1"), delivery.arrival):
                by_second.get(message[0], []).append(message)
    moments = {plan.site.topic(asset): rng.random() for asset in plan.site.assets.values()}
    with broker_in(folder) as (broker, stack):
        service, logger = _filled(folder, site, history, broker, stack)
        _listen(broker, "wind/+/N1/results/preview", folder / "heard", stack)
        _send(service, logger, by_second, moments, sent)
    delays = [x for _, x in _delays(folder / "heard", plan, parts[0].scenario.start, sent)]
    assert len(delays) >= seconds - 2
    median, worst = 1e3 * np.quantile(delays, [0.5, 0.99])
    yield Row(
        "`preview` beside the reference site: from the lidar's message to a subscriber",
        f"median {median:.1f} ms, 99 % within {worst:.1f} ms",
        "5 ms, and 20 ms",
        bool(median < 5 and worst < 20),
    )


def _filled(
    folder: Path,
    site: dict[str, Any],
    history: list[Timed],
    broker: Mosquitto,
    stack: ExitStack,
    version: Version = TODAY,
) -> tuple[Service, Peer]:
    """A service that has worked through the past, and the logger that sent it."""
    service, logger = service_on(folder, site, broker, stack, version), Peer(broker.port, topic="none")
    stack.callback(logger.stop)
    for first in range(0, len(history), 132):
        logger.send(history[first : first + 132])
        wait_until(lambda done=first: done % 1320 or service.metric("messages_total") > done)
    wait_until(
        lambda: service.metric("messages_total") == len(history) and not service.metric("outbox_depth")
    )
    return service, logger


def _messages(simulation: Simulation, plan: Plan, past: int) -> tuple[list[Timed], dict[float, list[Timed]]]:
    """The past in messages of ten seconds, and the rest by the second that each ends with."""
    history: list[Timed] = []
    by_second: dict[float, list[Timed]] = {}
    for chunk in simulation.chunks(10, truth=False):
        for delivery in chunk.deliveries:
            if chunk.stop <= past:
                history += to_messages(plan.site, delivery.batch, np.zeros(len(delivery.batch)))
                continue
            for message in to_messages(plan.site, delivery.batch, delivery.arrival):
                by_second.setdefault(message[0], []).append(message)
    return history, by_second


def _listen(broker: Mosquitto, topic: str, path: Path, stack: ExitStack) -> None:
    """A subscriber in Python would take longer over a hop's results than the service does to send them."""
    where = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", topic]
    file = stack.enter_context(path.open("wb"))
    listener = stack.enter_context(
        subprocess.Popen(["mosquitto_sub", *where, "-q", "1", "-F", "%U %p"], stdout=file)
    )
    stack.callback(listener.terminate)


def _send(
    service: Service, logger: Peer, by_second: dict[float, list[Timed]], moments: dict[str, float], sent: Sent
) -> tuple[float, float]:
    """Publish in real time, with scrapes. Returns the share of a core, and journal bytes a day."""
    since, cpu, began = time.time(), cpu_of(service), time.monotonic()
    with ThreadPoolExecutor(1) as scraper:
        for count, (second, messages) in enumerate(by_second.items(), 1):
            for _, topic, payload in sorted(messages, key=lambda message: moments.get(message[1], 0)):
                if (wait := began + count + moments.get(topic, 0) - time.monotonic()) > 0:
                    time.sleep(wait)
                sent[second, topic.split("/")[2]] = time.time()
                logger.client.publish(topic, payload, 1)
            if count % 13 == 0:  # unlike every 15 s, this meets each second of a hop
                scraper.submit(fetch, f"{service.url}/metrics")
    time.sleep(1)
    return (cpu_of(service) - cpu) / len(by_second), _journal_rate(service, since) * 86_400


def _journal_rate(service: Service, since: float) -> float:
    """Bytes a second. Where the journal has blocks, the few groups after the last are left out."""
    path = service.file.with_name("state") / "streamproc.db"
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        has_blocks = database.execute("PRAGMA user_version").fetchone()[0] >= 3
        query = (
            "SELECT received, length(messages) FROM journal WHERE received > ?" + " AND first" * has_blocks
        )
        times, sizes = zip(*database.execute(f"{query} ORDER BY id", (since,)), strict=True)
    return float(sum(sizes[1:]) / (times[-1] - times[0]))


def _delays(heard: Path, plan: Plan, start: float, sent: Sent) -> list[tuple[int, float]]:
    """The second that closed each result's window, and the time since the last message that it waited for."""
    tasks = {(task.plugin.name, asset): task for task in plan.tasks for asset in task.subjects}
    delays = []
    for line in heard.read_text().splitlines():
        at, payload = line.split(" ", 1)
        result = json.loads(payload)
        end, task = parse_instant(result["time"]) - start, tasks[result["plugin"], result["asset"]]
        leader = tasks.get((getattr(task.plugin, "follows", None), result["asset"]))
        awaited = leader.members if leader and end % leader.settings.every == 0 else task.members
        closing_second = round(end + plan.site.lateness_of(plan.site.assets[task.members[0]]) + 1)
        if (closing_second, awaited[0]) in sent:  # or the silence after the last message closed it
            delays.append((closing_second, float(at) - max(sent[closing_second, name] for name in awaited)))
    return delays
