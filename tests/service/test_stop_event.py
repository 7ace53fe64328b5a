"""A turbine stands for an hour, and the service is killed meanwhile."""

import json
import signal

import numpy as np
import pytest

from streamproc.core.times import parse_instant
from streamproc.replay.publishing import to_messages
from streamproc.site import Site
from streamproc_simulators import Simulation
from tests.processes import Mosquitto, Peer, Service, cli, fetch, wait_until

STOP, RESTART, END = 1800, 5400, 7200
SCENARIO = {
    "site": "t",
    "duration": END,
    "wind": {"speed": 9, "direction": 180},
    "turbine_types": {"a": {}},
    "assets": {f"T{i}": {"kind": "turbine", "type": "a", "x": 450 * i, "y": 0} for i in (1, 2)},
    "plugins": {"power_curve": {}, "wake": {}},
}


def test_one_event_with_its_times_and_cost_and_a_history_without_a_hole(tmp_path, keep):
    stopping = Simulation(
        SCENARIO | {"timeline": [{"at": STOP, "until": RESTART, "asset": "T1", "stop": True}]}
    )
    start, site = stopping.scenario.start, Site.model_validate(stopping.site)
    batches = list(stopping.batches(600))
    messages = sorted(m for b in batches for m in to_messages(site, b, np.floor((b.time - start) / 10)))

    def produced(batches):
        return sum(b.columns["power"].clip(0).sum() for b in batches if b.asset == "T1") / 3600

    true_cost = produced(Simulation(SCENARIO).batches(600)) - produced(batches)
    broker = keep(Mosquitto(tmp_path).start())
    peer = keep(Peer(broker.port, topic="wind/t/+/events"))
    service = keep(Service(tmp_path, stopping.site | {"mqtt": {"url": broker.url}}).start()).ready()
    peer.send(messages[: len(messages) // 2])
    wait_until(lambda: service.metric("event_open", asset="T1", kind="stopped"))
    service.stop(signal.SIGKILL)
    peer.send(messages[len(messages) // 2 :])
    service.start().ready()

    def get(path):
        return json.loads(fetch(f"{service.url}/api/v1/{path}")[1])

    def ends():
        return [
            parse_instant(r["time"]) - start for r in get("results?asset=T1&plugin=power_curve")["results"]
        ]

    wait_until(lambda: END - 10 in ends() and any(json.loads(line)["end"] for line in list(peer.lines)))
    assert ends()[: END // 10 - 1] == list(range(10, END, 10))
    (event,) = [event for event in get("events")["events"] if event["kind"] != "clock"]
    assert (event["asset"], event["kind"]) == ("T1", "stopped")
    assert parse_instant(event["start"]) - start == pytest.approx(STOP, abs=120)
    assert parse_instant(event["end"]) - start == pytest.approx(RESTART, abs=120)
    assert event["energy_lost"] == pytest.approx(true_cost, rel=0.05)
    assert {json.loads(line)["id"] for line in peer.lines} == {event["id"]}

    stood, healthy = get(f"energy?to={start + END - 10}")["turbines"]
    assert stood["lost"]["stopped"] == pytest.approx(true_cost, rel=0.05) and healthy["lost"]["stopped"] == 0
    assert stood["produced"] == pytest.approx(produced(batches), rel=0.01)
    assert stood["produced"] + sum(stood["lost"].values()) == pytest.approx(stood["potential"])

    service.stop()
    cli("archive", service.file, "--out", tmp_path / "journal.parquet")
    outputs = "--out", tmp_path / "r.parquet", "--events", tmp_path / "events.jsonl"
    done = cli("replay", service.file, tmp_path / "journal.parquet", *outputs)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "events.jsonl").read_text()) == event


def test_a_stop_does_not_wait_for_a_silent_neighbour_and_keeps_its_id_when_that_returns(tmp_path, keep):
    timeline = [{"at": 900, "until": 1500, "asset": "T1", "stop": True}]
    simulation = Simulation(SCENARIO | {"duration": 2100, "timeline": timeline})
    start, site = simulation.scenario.start, Site.model_validate(simulation.site)
    messages = sorted(
        m for b in simulation.batches(600) for m in to_messages(site, b, np.floor((b.time - start) / 10))
    )
    broker = keep(Mosquitto(tmp_path).start())
    peer = keep(Peer(broker.port, topic="wind/t/T1/events"))
    settings = {"mqtt": {"url": broker.url}, "idle_timeout": 2}
    keep(Service(tmp_path, simulation.site | settings).start()).ready()

    def stops():
        return [event for event in map(json.loads, list(peer.lines)) if event["kind"] == "stopped"]

    first = [m for m in messages if m[0] < (130 if "T1" in m[1] else 70)]
    peer.send(first)
    (opened,) = wait_until(stops)
    assert (parse_instant(opened["start"]) - start, opened["end"]) == (pytest.approx(900, abs=30), None)
    peer.send([message for message in messages if message not in first])
    wait_until(lambda: stops()[-1]["end"])
    assert {event["id"] for event in stops()} == {opened["id"]}
