"""The service behind a real Mosquitto."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from benchmarks.speed.measuring import PEER_PYTHON, PEERS, Row, rate
from benchmarks.speed.windows import MAST, NAMES, records
from streamproc_simulators import Simulation
from tests.processes import Mosquitto, Service, cli

_SETTINGS = "allow_anonymous true\nmax_inflight_messages 1000\nset_tcp_nodelay true"


@contextmanager
def broker_in(folder: Path) -> Iterator[tuple[Mosquitto, ExitStack]]:
    folder.mkdir()
    with ExitStack() as stack:
        broker = Mosquitto(folder, _SETTINGS).start()
        stack.callback(broker.stop)
        yield broker, stack


def service_on(folder: Path, site: dict[str, Any], broker: Mosquitto, stack: ExitStack) -> Service:
    service = Service(folder, site | {"mqtt": {"url": broker.url}})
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


def _seconds_for(who: str, folder: Path, payloads: list[str]) -> float:
    with broker_in(folder) as (broker, stack):
        topic = f"wind/bench/{NAMES[0]}/data"
        if who != "streamproc":
            command = [PEER_PYTHON, PEERS / "subscriber.py", who, str(broker.port), str(len(payloads))]
            peer = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            assert peer.stdout and peer.stdout.readline() == "ready\n"
            _flood(broker, topic, payloads)
            return float(peer.stdout.readline())
        site = {"site": "bench", "assets": {NAMES[0]: MAST}, "plugins": {"wind_stats": {}}}
        service = service_on(folder, site, broker, stack)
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


def start(folder: Path) -> Iterator[Row]:
    """Wall time, the least of some tries."""
    helps, starts, simulation = [], [], Simulation("reference")
    for _ in range(5):
        began = time.monotonic()
        cli("--help")
        helps.append(time.monotonic() - began)
    for turn in range(3):
        with broker_in(folder / f"start{turn}") as (broker, stack):
            began = time.monotonic()
            service_on(folder / f"start{turn}", simulation.site, broker, stack)
            starts.append(time.monotonic() - began)
    yield Row("`--help`", f"{min(helps):.2f} s", "under 0.3 s", min(helps) < 0.3)
    yield Row("Ready, reference site, warm cache", f"{min(starts):.1f} s", "under 3 s", min(starts) < 3)
