"""The service behind a real Mosquitto."""

import json
import sqlite3
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.speed.measuring import PEER_PYTHON, PEERS, Row, rate
from benchmarks.speed.windows import MAST, NAMES, records
from streamproc.plan import make_plan
from streamproc.samples import Batch
from streamproc.sinks.samples import Timed, to_messages
from streamproc.times import parse_instant
from streamproc_simulators import Simulation
from tests.processes import Mosquitto, Peer, Service, cli, fetch, wait_until

_SETTINGS = "allow_anonymous true\nmax_inflight_messages 1000\nset_tcp_nodelay true"


@contextmanager
def _broker(folder: Path) -> Iterator[tuple[Mosquitto, ExitStack]]:
    folder.mkdir()
    with ExitStack() as stack:
        broker = Mosquitto(folder, _SETTINGS).start()
        stack.callback(broker.stop)
        yield broker, stack


def _service(folder: Path, site: dict[str, Any], broker: Mosquitto, stack: ExitStack) -> Service:
    service = Service(folder, site | {"mqtt": {"url": broker.url}})
    service.command = service.command[:-2]  # without --out
    stack.callback(service.start().stop)
    return service.ready()


def _cpu(service: Service) -> float:
    return float(sum(psutil.Process(service.process.pid).cpu_times()[:2]))


def _flood(broker: Mosquitto, topic: str, payloads: list[str]) -> None:
    """mosquitto_pub is fast enough to keep the broker's queue full."""
    command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", topic, "-l"]
    for start in range(0, len(payloads), 20_000):
        subprocess.run(command, input="\n".join(payloads[start : start + 20_000]), text=True, check=True)


def _seconds_for(who: str, folder: Path, payloads: list[str]) -> float:
    with _broker(folder) as (broker, stack):
        topic = f"wind/bench/{NAMES[0]}/data"
        if who != "streamproc":
            command = [PEER_PYTHON, PEERS / "subscriber.py", who, str(broker.port), str(len(payloads))]
            peer = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            assert peer.stdout and peer.stdout.readline() == "ready\n"
            _flood(broker, topic, payloads)
            return float(peer.stdout.readline())
        site = {"site": "bench", "assets": {NAMES[0]: MAST}, "plugins": {"wind_stats": {}}}
        service = _service(folder, site, broker, stack)
        began = _cpu(service)
        _flood(broker, topic, payloads)
        while service.metric("messages_total") < len(payloads) or service.metric("outbox_depth"):
            time.sleep(0.5)
        return _cpu(service) - began


def intake(folder: Path) -> Iterator[Row]:
    """Messages per CPU-second of the receiving process."""
    record = records(40_000)[0]
    times, speeds = record.time.tolist(), record.columns["u"].tolist()
    single = [
        json.dumps({"time": t, "wind_speed_80": x}) for t, x in zip(times[:100_000], speeds, strict=False)
    ]
    batched = [
        json.dumps({"time": times[i], "rate": 20, "wind_speed_80": speeds[i : i + 20]})
        for i in range(0, len(times), 20)
    ]
    one = {
        who: len(single) / _seconds_for(who, folder / who, single) for who in ("streamproc", "bare", "script")
    }
    many = {
        who: len(times) / _seconds_for(who, folder / f"{who}20", batched) for who in ("streamproc", "script")
    }
    share, gain = one["streamproc"] / one["bare"], many["streamproc"] / one["script"]
    yield Row(
        "MQTT, one sample a message, QoS 1, journal on",
        f"{rate(one['streamproc'])} messages per CPU-second: {share:.2f} × a bare paho subscriber",
        "0.6 ×",
        share >= 0.6,
    )
    yield Row(
        "MQTT, one second a message, journal on",
        f"{rate(many['streamproc'])} samples per CPU-second: {gain:.1f} × the script on single samples, "
        f"{many['streamproc'] / many['script']:.2f} × the script on the same batches",
        "8 ×",
        gain >= 8,
    )


def _journal_bytes(folder: Path) -> int:
    with closing(sqlite3.connect(f"file:{folder}/state/streamproc.db?mode=ro", uri=True)) as database:
        return int(database.execute("SELECT total(length(messages)) FROM journal").fetchone()[0])


def reference_live(folder: Path, past: int = 1740, seconds: int = 600) -> Iterator[Row]:
    """The windows are filled first. Then the site runs in real time, all loggers sending on the second.

    Ten minutes hold every plugin's hop, each as often as in a day.
    """
    simulation = Simulation("reference", duration=past + seconds)
    site, start = make_plan(simulation.site).site, simulation.scenario.start
    history: list[Timed] = []
    by_second: dict[float, list[Timed]] = {}
    for chunk in simulation.chunks(60, truth=False):
        for delivery in chunk.deliveries:
            batch: Batch = delivery.batch
            if chunk.stop <= past:
                history += to_messages(site, batch, np.ceil(delivery.arrival / 10))
                continue
            for message in to_messages(site, batch, delivery.arrival):
                by_second.setdefault(message[0], []).append(message)
    with _broker(folder / "reference") as (broker, stack):
        service = _service(folder / "reference", simulation.site, broker, stack)
        logger, listener = Peer(broker.port, "logger", topic="none"), Peer(broker.port)
        for peer in (logger, listener):
            stack.callback(peer.stop)
        for first in range(0, len(history), 660):
            logger.send(history[first : first + 660])
            wait_until(lambda sent=first: service.metric("messages_total") > sent)
        wait_until(
            lambda: service.metric("messages_total") == len(history) and not service.metric("outbox_depth"),
            600,
        )
        arrived: list[tuple[float, bytes]] = []
        wait_until(lambda: len(listener.lines) == service.metric("results_total"))
        listener.client.on_message = lambda _, __, message: arrived.append(
            (time.monotonic(), message.payload)
        )
        stored = _journal_bytes(folder / "reference")
        sent, cpu, began = {}, _cpu(service), time.monotonic()
        for second, messages in sorted(by_second.items()):
            time.sleep(max(began + second - past - time.monotonic(), 0))
            for _, topic, payload in messages:
                logger.client.publish(topic, payload, 1)
                sent[second, topic.split("/")[2]] = time.monotonic()
            if second % 15 == 0:
                fetch(f"{service.url}/metrics")
        load = (_cpu(service) - cpu) / (time.monotonic() - began)
        memory = psutil.Process(service.process.pid).memory_info().rss / 1e6
        daily = (_journal_bytes(folder / "reference") - stored) / seconds * 86_400
    members = {
        (t.plugin.name, asset): t.members for t in make_plan(simulation.site).tasks for asset in t.subjects
    }
    delays = []
    for at, payload in arrived:
        result = json.loads(payload)
        closing = parse_instant(result["time"]) - start + site.lateness + 1
        if (closing, "T001") in sent:
            delays.append(
                at - max(sent[closing, name] for name in members[result["plugin"], result["asset"]])
            )
    median, worst = 1e3 * np.quantile(delays, [0.5, 0.99])
    yield Row("Reference site, live: CPU", f"{100 * load:.1f} % of one core", "under 15 %", load < 0.15)
    yield Row("Reference site, live: memory", f"{memory:.0f} MB", "under 400 MB", memory < 400)
    yield Row(
        "Reference site, live: from the closing message to the subscriber",
        f"median {median:.0f} ms, 99 % within {worst:.0f} ms",
        "99 % within 100 ms",
        worst <= 100,
    )
    yield Row("Reference site, live: journal", f"{daily / 1e9:.1f} GB a day")


def start(folder: Path) -> Iterator[Row]:
    """Wall time, the least of some tries."""
    helps, starts, simulation = [], [], Simulation("reference")
    for _ in range(5):
        began = time.monotonic()
        cli("--help")
        helps.append(time.monotonic() - began)
    for turn in range(3):
        with _broker(folder / f"start{turn}") as (broker, stack):
            began = time.monotonic()
            _service(folder / f"start{turn}", simulation.site, broker, stack)
            starts.append(time.monotonic() - began)
    yield Row("`--help`", f"{min(helps):.2f} s", "under 0.3 s", min(helps) < 0.3)
    yield Row("Ready, reference site, warm cache", f"{min(starts):.1f} s", "under 3 s", min(starts) < 3)
