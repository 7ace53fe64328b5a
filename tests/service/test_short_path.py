import asyncio
import json
import os
import signal
import threading
from pathlib import Path

import pytest

from streamproc.core.messages import Message
from streamproc.plan import make_plan
from streamproc.plan.discovery import check_declaration
from streamproc.plugin import Output, Plugin
from streamproc.service.urgent import UrgentEngine
from streamproc.testing.driving import START
from tests.processes import Mosquitto, Peer
from tests.service.in_process import SITE, send, serving, until

PLUGIN = """
from streamproc.plugin import Output, Plugin, Reading

class Newest(Plugin):
    name, kinds, urgent = "newest", ("turbine",), True
    inputs = {"turbine": ("wind_speed",)}
    outputs = (Output("speed", "m/s", "The newest speed"),)

    def process(self, window):
        return Reading(speed=window["wind_speed"][-1])
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "newest.py").write_text(PLUGIN)
    return {
        "assets": {"A": {"kind": "turbine", "lateness": 0}, "B": {"kind": "turbine"}},
        "plugin_files": [str(tmp_path / "newest.py")],
        "plugins": SITE["plugins"] | {"newest": {"window": 1, "assets": ["A"]}},
    }


def speeds(peer):
    results = (json.loads(line) for line in list(peer.lines))
    return [r["values"]["speed"] for r in results if r["plugin"] == "newest" and r["quality"] == "good"]


def urgent_processes():
    children = " ".join(path.read_text() for path in Path("/proc/self/task").glob("*/children")).split()
    return [int(pid) for pid in children if b"service.urgent" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.asyncio
async def test_urgent_results_pass_a_worker_that_is_held_up_come_once_and_outlive_their_process(
    tmp_path, site, keep
):
    broker = keep(Mosquitto(tmp_path).start())
    peer, release = keep(Peer(broker.port)), threading.Event()
    async with serving(tmp_path, broker.url, **site) as service:
        held = threading.Event()
        service.worker.call(lambda: (held.set(), release.wait(60)))
        await until(held.is_set)
        await send(peer, 0, 21)
        await until(lambda: len(speeds(peer)) == 20)
        assert service.worker.results == 0
        release.set()
        await until(lambda: "wind/t/A/results/wind_stats" in peer.topics)
        await until(lambda: any(r.plugin == "newest" for r in service.worker.latest.current()))
        assert speeds(peer) == [8, 9] * 10
        (child,) = urgent_processes()
        os.kill(child, signal.SIGKILL)
        assert "urgent plugins" in await until(lambda: service.problem)
        await until(lambda: not service.problem)
        await send(peer, 21, 24)
        await until(lambda: speeds(peer)[20:] == [9, 8])
    await asyncio.sleep(0)
    assert urgent_processes() == []


def test_a_silent_asset_gives_no_values_each_hop_and_never_the_last_one(site):
    engine = UrgentEngine(make_plan(SITE | site))
    assert engine.topics == ["wind/t/A/data"]
    messages = [
        Message(0, "wind/t/A/data", json.dumps({"time": START + t, "wind_speed": 8 + t}).encode(), False)
        for t in range(3)
    ]
    assert [result.values["speed"] for result in engine.process(messages, 100.0)] == [8, 9]
    found = [(now, r) for now in (101, 102.4, 102.6, 102.9, 103.1, 200) for r in engine.process([], now)]
    assert [(now, r.time - START, r.quality, r.values["speed"]) for now, r in found] == [
        (102.6, 4, "bad", None),
        (103.1, 5, "bad", None),
    ]


def test_an_urgent_plugin_cannot_wait_for_another_asset():
    class Waiting(Plugin):
        name, kinds, urgent, outputs = "waiting", ("turbine",), True, (Output("x", "1", "x"),)

        def partners(self):
            return ("B",)

    with pytest.raises(ValueError, match="cannot define `partners`"):
        check_declaration(Waiting)


def test_a_lidar_on_a_turbine_waits_for_no_late_samples_unless_told_to():
    lidar = {"kind": "lidar", "mode": "stare", "rate": 1, "nacelle": True}
    assets = {"L": lidar | {"turbine": "T"}, "M": lidar | {"turbine": "T", "lateness": 2}, "N": lidar}
    site = make_plan({"site": "t", "assets": assets | {"T": {"kind": "turbine"}}, "plugins": {}}).site
    assert [site.lateness_of(asset) for asset in site.assets.values()] == [0, 2, 5, 5]


@pytest.mark.asyncio
async def test_a_plugin_that_hung_is_not_started_on_the_short_path_until_a_reload(tmp_path, site, keep):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/hung-plugins").write_text("newest\n")
    async with serving(tmp_path, keep(Mosquitto(tmp_path).start()).url, **site) as service:
        assert urgent_processes() == []
        service.reload()
        await until(urgent_processes)


COUNTING = """
    count = 0

    def process(self, window):
        self.count += 1
        return Reading(speed=self.count)

    def save(self):
        return {"count": self.count}

    def restore(self, state):
        self.count = state["count"]
"""


@pytest.mark.asyncio
async def test_after_a_restart_the_short_path_goes_on_from_what_its_plugin_had_learned(tmp_path, site, keep):
    (tmp_path / "newest.py").write_text(PLUGIN + COUNTING)
    broker = keep(Mosquitto(tmp_path).start())
    peer = keep(Peer(broker.port))
    async with serving(tmp_path, broker.url, **site) as service:
        await send(peer, 0, 11)
        await until(lambda: len(speeds(peer)) == 10)
        await until(lambda: any(r.values.get("speed") == 10 for r in service.worker.latest.current()))
    async with serving(tmp_path, broker.url, **site):
        await send(peer, 11, 14)
        await until(lambda: len(speeds(peer)) >= 12)
    assert speeds(peer)[:12] == list(range(1, 13))
