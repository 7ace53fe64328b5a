"""The service behind a real Mosquitto."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from benchmarks.speed.measuring import (
    PEER_PYTHON,
    PEERS,
    RELEASED,
    TODAY,
    Row,
    Version,
    least_in_turns,
    rate,
)
from benchmarks.speed.windows import MAST, NAMES, records
from streamproc_simulators import Simulation
from tests.processes import COMMAND, Mosquitto, Process, Service, cli, fetch, free_port

_SETTINGS = "allow_anonymous true\nmax_inflight_messages 1000\nset_tcp_nodelay true"


@contextmanager
def broker_in(folder: Path) -> Iterator[tuple[Mosquitto, ExitStack]]:
    folder.mkdir()
    with ExitStack() as stack:
        broker = Mosquitto(folder, _SETTINGS).start()
        stack.callback(broker.stop)
        yield broker, stack


def service_on(
    folder: Path, site: dict[str, Any], broker: Mosquitto, stack: ExitStack, version: Version = TODAY
) -> Service:
    service = Service(folder, site | {"mqtt": {"url": broker.url}}, env=version.environment, cwd=folder)
    service.command = service.command[:-2]  # without --out
    stack.callback(service.start().stop)
    return service.ready()


def cpu_of(service: Service) -> float:
    return float(sum(psutil.Process(service.process.pid).cpu_times()[:2]))


def _flood(broker: Mosquitto, topic: str, payloads: list[str]) -> None:
    """mosquitto_pub is fast enough to keep the broker's queue full."""
    command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", topic, "-l"]
    for start in range(0, len(payloads), 20_000):
        subprocess.run(command, input="\n".join(payloads[start : start + 20_000]), text=True, check=True)


def _seconds_for(who: str | Version, folder: Path, payloads: list[str]) -> float:
    with broker_in(folder := Path(tempfile.mkdtemp(dir=folder), "run")) as (broker, stack):
        topic = f"wind/bench/{NAMES[0]}/data"
        if isinstance(who, str):
            command = [PEER_PYTHON, PEERS / "subscriber.py", who, str(broker.port), str(len(payloads))]
            peer = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            assert peer.stdout and peer.stdout.readline() == "ready\n"
            _flood(broker, topic, payloads)
            return float(peer.stdout.readline())
        site = {"site": "bench", "assets": {NAMES[0]: MAST}, "plugins": {"wind_stats": {}}}
        service = service_on(folder, site, broker, stack, who)
        began = cpu_of(service)
        _flood(broker, topic, payloads)
        while service.metric("messages_total") < len(payloads) or service.metric("outbox_depth"):
            time.sleep(0.5)
        return cpu_of(service) - began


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
    rates = []
    for payloads, count, peer in ((single, len(single), "bare"), (batched, len(times), "script")):
        parties = [partial(_seconds_for, who, folder, payloads) for who in (TODAY, RELEASED, peer)]
        rates.append([count / seconds for seconds in least_in_turns(*parties)])
    (ours, released, bare), (ours_20, released_20, script) = rates
    yield Row(
        "MQTT, one sample a message, QoS 1, journal on",
        f"{rate(ours)} messages per CPU-second: {ours / bare:.2f} × a bare paho subscriber",
        "0.6 ×",
        ours / bare >= 0.6,
        f"{released / bare:.2f} ×",
    )
    yield Row(
        "MQTT, one second a message, journal on",
        f"{rate(ours_20)} samples per CPU-second: {ours_20 / script:.2f} × the script on the same batches",
        "3 ×",
        ours_20 / script >= 3,
        f"{released_20 / script:.2f} ×",
    )


def demo(folder: Path) -> Iterator[Row]:
    """Wall time of `streamproc demo` with an empty kernel cache, until its metrics show these results."""
    seconds = []
    for version in (TODAY, RELEASED):
        address, cache = f"127.0.0.1:{free_port()}", {"NUMBA_CACHE_DIR": str(folder / version.name)}
        options = {"env": version.environment | cache, "cwd": folder}
        began, process = (
            time.monotonic(),
            Process([*COMMAND, "demo", "--http", address], folder / "log", **options),
        )
        with ExitStack() as stack:
            stack.callback(process.start().stop)
            for metric in ("wind_stats_wind_speed", "dissipation_epsilon"):
                while not re.search(f"(?m)^streamproc_{metric}", fetch(f"http://{address}/metrics")[1]):
                    assert process.process.poll() is None, process.log
                    time.sleep(0.2)
                seconds.append(time.monotonic() - began)
    first, every, released_first, released_every = seconds
    yield Row(
        "The demo, cold: the first result", f"{first:.1f} s", "12 s", first <= 12, f"{released_first:.1f} s"
    )
    yield Row("The demo, cold: the first ε", f"{every:.0f} s", "30 s", every <= 30, f"{released_every:.0f} s")


def start(folder: Path) -> Iterator[Row]:
    """Wall time, the least of some tries."""
    helps, starts, simulation = [], {TODAY.name: [], RELEASED.name: []}, Simulation("reference")
    for _ in range(5):
        began = time.monotonic()
        cli("--help")
        helps.append(time.monotonic() - began)
    for turn, version in enumerate(3 * (TODAY, RELEASED)):
        with broker_in(own := folder / f"start{turn}") as (broker, stack):
            began = time.monotonic()
            service_on(own, simulation.site, broker, stack, version)
            starts[version.name].append(time.monotonic() - began)
    ready, released = map(min, starts.values())
    yield Row("`--help`", f"{min(helps):.2f} s", "under 0.3 s", min(helps) < 0.3)
    yield Row(
        "Ready, reference site, warm cache", f"{ready:.1f} s", "under 3 s", ready < 3, f"{released:.1f} s"
    )
