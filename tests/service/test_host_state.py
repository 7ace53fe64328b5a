"""The service as a Sparkplug host application, on a real Mosquitto."""

import json

import pytest

from tests.processes import Link, Mosquitto, Peer
from tests.service.in_process import serving, until

TOPIC, HOST = "spBv1.0/STATE/scada", {"sparkplug": {"host_id": "scada"}}


@pytest.mark.asyncio
async def test_its_state_follows_its_connection_contradicts_a_late_will_and_is_retained(tmp_path, keep):
    broker = keep(Mosquitto(tmp_path).start())
    node, link = keep(Peer(broker.port, topic=TOPIC)), keep(Link(broker.port))

    def last():
        return json.loads(node.lines[-1]) if node.lines else {}

    async with serving(tmp_path, link.url, **HOST) as service:
        birth = await until(lambda: last().get("online") and last())
        link.cut()
        await until(lambda: last() == birth | {"online": False})
        link.up = True
        second = await until(lambda: last()["online"] and last())
        assert second["timestamp"] > birth["timestamp"]
        late = json.dumps(birth | {"online": False})
        node.client.publish(TOPIC, late, 1, retain=True)
        await until(lambda: late.encode() in node.lines and last() == second)
        assert not service.worker.store.last_group  # states are no samples
    await until(lambda: not last()["online"])
    newcomer = keep(Peer(broker.port, "newcomer", topic=TOPIC))
    assert json.loads(await until(lambda: newcomer.lines and newcomer.lines[0])) == second | {"online": False}


@pytest.mark.asyncio
async def test_a_state_that_the_broker_refuses_is_named(tmp_path, keep):
    (tmp_path / "acl").write_text(f"topic readwrite wind/#\ntopic read {TOPIC}\n")
    broker = keep(Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl").start())
    async with serving(tmp_path, broker.url, ready=False, **HOST) as service:
        await until(lambda: f"refuses the state on {TOPIC}" in (service.problem or ""), 30)
