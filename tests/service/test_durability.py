import json
import os
import random
import resource
import signal
import threading
import time
from itertools import accumulate

import pytest

from streamproc.sources.mqtt import RECEIVE_MAXIMUM
from streamproc.store.archive import read_messages
from tests.processes import Link, Mosquitto, Peer, Service, fetch, wait_until
from tests.service.traffic import ASSETS, PLUGINS, Traffic, holds

KILLS = int(os.environ.get("STREAMPROC_KILLS", "4"))


@pytest.fixture
def broker(tmp_path, keep):
    return keep(Mosquitto(tmp_path).start())


@pytest.mark.slow
def test_the_service_waits_for_its_broker_and_carries_on_through_a_restart(tmp_path, keep):
    traffic, broker = Traffic(), Mosquitto(tmp_path)
    service = keep(Service(tmp_path, traffic.site | {"mqtt": {"url": broker.url}}).start())
    wait_until(lambda: "no connection" in fetch(f"{service.url}/readyz")[1])
    assert fetch(f"{service.url}/healthz")[0] == 200
    peer = keep(Peer(keep(broker.start()).port))
    service.ready()
    peer.send(traffic.messages[:300])
    wait_until(lambda: service.metric("messages_total") == 300)
    broker.stop(signal.SIGKILL)  # it forgets every session, so the service must subscribe again
    wait_until(lambda: fetch(f"{service.url}/readyz")[0] == 503)
    broker.start()
    service.ready()
    peer.send(traffic.messages[300:])
    expected = traffic.expected()
    wait_until(lambda: holds(service.results(), expected))


@pytest.mark.slow
def test_kills_broker_restarts_and_a_cut_link_leave_the_results_of_an_undisturbed_replay(
    tmp_path, keep, broker
):
    turbines = {f"T{i}": {"kind": "turbine", "type": "a", "x": 450 * i, "y": 0} for i in range(3)}
    traffic = Traffic(
        600 * (KILLS + 2),
        PLUGINS | {"length_scale": {"every": "1min"}, "power_curve": {}, "wake": {}},
        assets=ASSETS | turbines | {"M1": {"kind": "mast", "heights": [40, 80]}},
        turbine_types={"a": {}},
        wind={"shear_exponent": 0.2},
        faults={"duplicates": 0.02, "reorder": "2s"},
    )
    link, rng, peer = keep(Link(broker.port)), random.Random(1), keep(Peer(broker.port))
    # A small store makes for frequent checkpoints, so that recoveries start from many of them.
    site = traffic.site | {"mqtt": {"url": link.url}, "retention": {"size": "20MB"}}
    service, size = keep(Service(tmp_path, site).start()).ready(), len(traffic.messages) // (KILLS + 2) + 1
    kept = set()
    for turn in range(KILLS + 2):
        sender = threading.Thread(target=peer.send, args=(traffic.messages[turn * size : (turn + 1) * size],))
        sender.start()
        time.sleep(rng.uniform(0, 0.8))  # a random moment under load
        if turn % 10 == 1:
            link.cut()
        if turn % 10 != 2 and turn <= KILLS + KILLS // 10:
            service.stop(signal.SIGKILL)
        sender.join()
        if turn % 10 == 2:
            broker.stop()
            broker.start()
        link.up = True
        (service if service.process.poll() is None else service.start()).ready()
        kept |= {message[1:3] for messages, _ in read_messages(tmp_path / "state") for message in messages}
    expected = traffic.expected()
    wait_until(lambda: len(peer.lines) >= len(expected) and holds(peer.results(), expected))
    assert holds(service.results(), expected)
    service.stop()
    kept |= {message[1:3] for messages, _ in read_messages(tmp_path / "state") for message in messages}
    assert kept >= {message[1:] for message in traffic.messages if message[0] < traffic.messages[-1][0] - 10}
    assert "Traceback" not in service.log


@pytest.mark.slow
def test_a_flood_waits_in_the_broker_and_a_slow_asset_keeps_its_turn(tmp_path, keep, broker):
    assets = {"S": {"kind": "sonic", "rate": 50}, "T": {"kind": "turbine"}}
    site = {"site": "t", "assets": assets, "plugins": {"wind_stats": {"window": 10}}}
    service = keep(Service(tmp_path, site | {"mqtt": {"url": broker.url}}).start()).ready()
    service.stop()  # its session stays, so the whole flood is there when it comes back
    messages = []
    for i in range(15_000):
        wind = 8 + i % 7 / 10
        messages.append(
            (0, "wind/t/S/data", json.dumps({"time": 1e9 + i / 50, "u": wind, "v": wind, "w": wind}))
        )
        if i % 50 == 0:
            messages.append((0, "wind/t/T/data", json.dumps({"time": 1e9 + i / 50, "wind_speed": wind})))
    keep(Peer(broker.port, topic="none")).send(messages)
    service.start().ready()
    wait_until(lambda: len(service.results()) >= 2 * 29)
    results = [json.loads(line) for line in service.out.read_text().splitlines()]
    assert {r["values"]["coverage"] for r in results} == {1}
    # The fast asset never leads by more than the messages that the broker may have in flight.
    leads = accumulate(1 if r["asset"] == "S" else -1 for r in results)
    assert max(leads) <= RECEIVE_MAXIMUM // 500 + 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_while_the_disk_is_full_nothing_is_acknowledged_and_nothing_is_lost(tmp_path, keep, broker):
    traffic, peer = Traffic(1200), keep(Peer(broker.port))
    service = keep(Service(tmp_path, traffic.site | {"mqtt": {"url": broker.url}}).start()).ready()
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (100_000, resource.RLIM_INFINITY))
    peer.send(traffic.messages)
    wait_until(lambda: "cannot be written" in fetch(f"{service.url}/readyz")[1])
    assert "Nothing is acknowledged" in service.log
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    expected = traffic.expected()
    wait_until(lambda: holds(peer.results(), expected))
    assert fetch(f"{service.url}/readyz")[0] == 200


def test_a_damaged_store_is_left_alone_and_named(tmp_path, keep, broker):
    (tmp_path / "state").mkdir()
    (store := tmp_path / "state/streamproc.db").write_bytes(b"not a database" * 999)
    service = keep(Service(tmp_path, Traffic(10).site | {"mqtt": {"url": broker.url}}).start())
    wait_until(lambda: "streamproc.db is damaged" in fetch(f"{service.url}/readyz")[1])
    assert store.read_bytes() == b"not a database" * 999
    store.rename(tmp_path / "damaged")
    assert service.ready().stop() == 0
