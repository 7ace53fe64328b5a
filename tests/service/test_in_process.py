"""Reconnection, back-pressure, cancellation, shutdown and strict brokers, against a real Mosquitto."""

import asyncio
import json
import re
import signal
import socket
import threading
import time

import pytest

from streamproc.connection import Endpoint
from streamproc.connection.endpoint import PortError
from streamproc.service.broker import embedded_broker
from streamproc.sinks.delivery import Delivery
from streamproc.site.service import Mqtt
from streamproc.sources import inbox
from tests.processes import Link, Mosquitto, Peer, free_port, listener
from tests.service.in_process import ends, get, send, serving, until
from tests.sources.payloads.test_payloads import SPARKPLUG
from tests.sources.payloads.test_sparkplug_session import EdgeNode

pytestmark = pytest.mark.asyncio
OPEN = "allow_anonymous true\nlog_type all\nset_tcp_nodelay true\n"


@pytest.fixture
def broker(tmp_path, keep):
    return keep(Mosquitto(tmp_path, OPEN).start())


@pytest.fixture
def peer(broker, keep):
    return keep(Peer(broker.port))


async def test_after_a_cut_link_both_connections_return_and_nothing_is_missing(tmp_path, keep, broker, peer):
    link = keep(Link(broker.port))
    async with serving(tmp_path, link.url) as service:
        await send(peer, 0, 30)
        link.cut()
        await until(lambda: service.intake.problem and service.delivery.problem)
        await send(peer, 30, 60)
        link.up = True
        await until(lambda: set(ends(peer)) == {10, 20, 30, 40, 50} and not service.problem)
        assert service.intake.connects == 2


async def test_while_the_worker_is_busy_the_queue_stays_bounded_and_the_broker_keeps_the_rest(
    tmp_path, broker, peer, monkeypatch
):
    monkeypatch.setattr(inbox, "_MOST_MESSAGES", 50)
    async with serving(tmp_path, broker.url) as service:
        busy, free = threading.Event(), threading.Event()
        service.worker.call(lambda: (busy.set(), free.wait(60)))
        await until(busy.is_set)
        await send(peer, 0, 500)
        await until(lambda: len(service.inbox) == 50)
        assert (await get(service, "/healthz"))[0] == 200
        assert len(service.inbox) == 50
        free.set()
        await until(lambda: ends(peer) == list(range(10, 500, 10)))


@pytest.mark.parametrize("how", ["stop", "cancel"])
async def test_an_end_gives_the_open_window_and_leaves_no_task_thread_or_lock(tmp_path, broker, peer, how):
    threads = set(threading.enumerate())
    async with serving(tmp_path, broker.url) as service:
        await send(peer, 0, 29)
        await until(lambda: service.worker.pipeline.decoder.messages.total() == 58)
        service.stop() if how == "stop" else service.task.cancel()
        await asyncio.wait([service.task])
    assert service.task.cancelled() if how == "cancel" else service.task.result() == 0
    await until(lambda: any(r["flags"] == ["incomplete"] for r in peer.results().values()))
    assert asyncio.all_tasks() == {asyncio.current_task()}
    assert [t.name for t in set(threading.enumerate()) - threads if not t.name.startswith("asyncio_")] == []
    async with serving(tmp_path, broker.url):
        await send(peer, 29, 40)
        await until(lambda: ends(peer) == [10, 20, 30])


async def test_it_stops_while_it_still_waits_for_its_broker(tmp_path):
    async with serving(tmp_path, f"mqtt://127.0.0.1:{free_port()}", ready=False) as service:
        await until(lambda: "no connection" in service.problem)
    assert service.task.result() == 0


async def test_a_busy_port_is_an_error_of_the_system_and_not_of_the_site_file(tmp_path, broker):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(PortError) as caught:
        async with serving(tmp_path, broker.url, http={"listen": f"127.0.0.1:{taken.getsockname()[1]}"}):
            pass
    assert isinstance(caught.value, OSError)


@pytest.mark.parametrize("queue", [0, 100_000], ids=["hangs up", "answers"])
async def test_refused_results_wait_in_order_through_a_restart_and_hold_up_no_others(tmp_path, keep, queue):
    acl, rights = (
        tmp_path / "acl",
        "user peer\ntopic readwrite #\nuser me\ntopic read #\ntopic write wind/t/B/#\n",
    )
    acl.write_text(rights)
    broker = keep(Mosquitto(tmp_path, f"{OPEN}acl_file {acl}\nmax_queued_messages {queue}").start())
    peer = keep(Peer(broker.port, login=("peer", None)))
    for first in (0, 50):
        async with serving(tmp_path, broker.url, ready=not first, mqtt={"username": "me"}) as service:
            await send(peer, first, first + 50)
            await until(lambda: first + 40 in ends(peer, "B"))  # noqa: B023
            await until(lambda: "refuses results on wind/t/A/results/wind_stats" in (service.problem or ""))
            assert (await get(service, "/readyz"))[0] == 503
            assert not ends(peer, "A")
            if first:
                acl.write_text(f"{rights}topic write wind/t/A/#\n")
                broker.process.send_signal(signal.SIGHUP)
                await until(
                    lambda: 90 in ends(peer, "A") and not service.problem and not service.worker.store.unsent
                )
    assert list(dict.fromkeys(ends(peer, "A"))) == list(range(10, 100, 10))


async def test_a_result_beyond_the_brokers_packet_limit_is_refused_alone(tmp_path, keep):
    broker = keep(Mosquitto(tmp_path, f"{OPEN}max_packet_size 500\nmax_inflight_messages 2").start())
    delivery = Delivery(Endpoint("127.0.0.1", broker.port), "me")
    messages = [("a", b"1"), ("b", b"x" * 600), ("a", b"2"), ("b", b"3"), ("c", b"4")]
    assert list(await asyncio.to_thread(delivery.send, messages)) == [1, 3]
    delivery.close()


async def test_a_broker_of_mqtt_3_is_used_with_a_warning_at_the_start(tmp_path, keep, caplog):
    async with embedded_broker(Mqtt(listen="127.0.0.1:0")) as old, serving(tmp_path, str(old)):
        assert "speaks only MQTT 3.1.1" in caplog.text


async def test_ids_are_stable_and_only_the_needed_subscriptions_stay(tmp_path, keep):
    broker = keep(Mosquitto(tmp_path, f"{OPEN}clientid_prefixes x-").start())
    peer = keep(Peer(broker.port, "x-peer"))
    for place, first in (("old", 0), ("new", 20)):
        assets = {name: {"kind": "turbine", "topic": f"{place}/{name}"} for name in "ABCDEFGHIJ"}
        async with serving(tmp_path, broker.url, assets=assets, mqtt={"client_id": "x-edge"}):
            await send(peer, first, first + 20, topic=place + "/{}")
            await until(lambda: first + 10 in ends(peer))  # noqa: B023
    assert set(re.findall(r"connected from \S+ as (\S+)", broker.log)) == {"x-peer", "x-edge", "x-edge-out"}
    taken = re.findall(r": x-edge 1 (\S+)", broker.log)
    ended = re.findall(r": x-edge (\S+)\n", broker.log)
    assert set(taken) - set(ended) == {f"new/{name}" for name in assets}


@pytest.mark.parametrize("scheme", ["ws", "wss"])
async def test_results_pass_through_websockets(tmp_path, keep, scheme):
    url, settings = listener(tmp_path, scheme)
    broker = keep(Mosquitto(tmp_path, OPEN + settings).start())
    peer = keep(Peer(broker.port))
    async with serving(tmp_path, url, mqtt={"tls": {"ca": "ca.pem"}} if scheme == "wss" else {}):
        await send(peer, 0, 300)
        await until(lambda: ends(peer) == list(range(10, 300, 10)))


async def test_after_a_loss_a_sparkplug_node_is_asked_for_a_rebirth(tmp_path, keep, broker):
    node, edge = EdgeNode(), keep(Peer(broker.port, topic="spBv1.0/g/NCMD/n"))
    host = {"rebirth": True, "reorder_timeout": 0.1}
    async with serving(tmp_path, broker.url, assets={"A": SPARKPLUG}, sparkplug=host):
        await asyncio.to_thread(edge.send, [m[:3] for m in node.births() + node.data(3)[1:]])
        assert b"Node Control/Rebirth" in (await until(lambda: edge.lines))[0]


async def test_a_dead_sensors_gauge_stays_away_after_a_restart(tmp_path, broker, peer):
    site = {"idle_timeout": 0.1, "assets": {"A": {"kind": "turbine", "rate": 10}}, "lateness": 0}
    site["plugins"] = {"wind_stats": {"window": 2, "every": 0.2}}
    payload = {"time": time.time() // 2 * 2 - 4, "rate": 10, "wind_speed": [7, 8] * 20}
    async with serving(tmp_path, broker.url, **site) as service:
        await asyncio.to_thread(peer.send, [(0, "wind/t/A/data", json.dumps(payload))])
        await until(
            lambda: service.worker.results and service.worker.silent and not service.worker.latest.current()
        )
    async with serving(tmp_path, broker.url, **site) as service:
        await until(lambda: service.worker.results)
        assert "streamproc_wind_stats_wind_speed" not in (await get(service, "/metrics"))[1]
