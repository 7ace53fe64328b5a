"""The bridge between asyncua's own server and a real Mosquitto."""

import asyncio
import copy
import json
import socket
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

import pytest
import yaml
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from streamproc.bridge.running import Bridge
from streamproc.cli.bridge import _list
from streamproc.core.errors import InputError
from streamproc.core.messages import Message
from streamproc.plan import load_plan
from streamproc.sources.payloads import Decoder
from tests.processes import Link, Mosquitto, Peer, free_port
from tests.service.in_process import until

CLOCK = -7200  # the turbine's is two hours slow
NODES = {"power": "nsu=urn:farm;s={asset}.Power", "status": "ns=2;s={asset}.State", "pitch": "ns=2;s=Nothing"}


class Users:
    def get_user(self, _, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("reader", "secret") else None


@asynccontextmanager
async def scada(folder, port, policy=ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt):
    """Power in W is 1000 times the tenth of a second that its stamp names, counted within the hour."""
    server = Server(user_manager=Users())
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    key, certificate = folder / "server.pem", folder / "server.der"
    await server.set_application_uri("urn:scada")
    uses = [ExtendedKeyUsageOID.SERVER_AUTH]
    await setup_self_signed_certificate(key, certificate, "urn:scada", socket.gethostname(), uses, {})
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    server.set_security_policy([policy])
    index = await server.register_namespace("urn:farm")
    turbine = await server.nodes.objects.add_object(index, "T1")
    power = await turbine.add_variable(f"ns={index};s=T1.Power", f"{index}:Power", 0.0)
    await turbine.add_variable(f"ns={index};s=T1.State", f"{index}:State", "Run")
    server.status, server.bad = ua.StatusCodes.Good, set()

    async def produce():
        tenth = int(10 * (time.time() + CLOCK))
        while True:
            await asyncio.sleep((tenth := tenth + 1) / 10 - CLOCK - time.time())
            stamp = datetime.fromtimestamp(tenth / 10, UTC)
            value = ua.DataValue(
                ua.Variant(1000.0 * (tenth % 36_000)), ua.StatusCode(server.status), SourceTimestamp=stamp
            )
            server.bad |= {tenth} if server.status else set()
            await server.write_attribute_value(power.nodeid, value)

    async with server:
        task = asyncio.create_task(produce())
        try:
            yield server
        finally:
            task.cancel()


def site_of(folder, port, broker="mqtt://127.0.0.1:1", **changes):
    server = {"url": f"opc.tcp://127.0.0.1:{port}", "username": "reader", "password": "secret"}
    site = {
        "site": "t",
        "mqtt": {"url": broker},
        "opcua": server | {"nodes": {"turbine": copy.copy(NODES)}} | changes,
        "assets": {"T1": {"kind": "turbine", "rate": 10, "columns": {"power": {"unit": "W"}}}},
        "plugins": {},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    return load_plan(folder / "site.yaml").site


@asynccontextmanager
async def bridging(site):
    bridge = Bridge(site)
    task = asyncio.create_task(bridge.run())
    await asyncio.sleep(0)
    try:
        yield bridge
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def received(peer):
    return {round(10 * row["time"]): row for line in list(peer.lines) for row in json.loads(line)}


def now():
    return int(10 * (time.time() + CLOCK))


@pytest.mark.asyncio
async def test_samples_keep_their_source_times_and_outlive_the_broker_and_the_link(tmp_path, keep, caplog):
    broker, port = keep(Mosquitto(tmp_path).start()), free_port()
    peer, to_broker = keep(Peer(broker.port, topic="wind/t/T1/data")), keep(Link(broker.port))
    to_server = keep(Link(port))
    site = site_of(tmp_path, to_server.url.rpartition(":")[2], to_broker.url)
    to_broker.cut()
    async with scada(tmp_path, port) as server:
        async with bridging(site) as bridge:
            await until(lambda: not bridge.readers[0].problem)
            server.status = ua.StatusCodes.UncertainLastUsableValue
            await until(lambda: len(server.bad) > 3)
            server.status = ua.StatusCodes.Good
            await until(lambda: bridge.store.unsent > 5)
        assert not peer.lines
        to_broker.up = True
        async with bridging(site) as bridge:  # after a restart, what was kept goes out
            restarted = now()
            await until(lambda: max(received(peer), default=0) > restarted + 10)
            assert min(received(peer)) < restarted - 20
            cut = now()
            to_server.cut()
            await until(lambda: bridge.readers[0].problem)
            to_server.up = True
            await until(lambda: max(received(peer)) > cut + 30 and not bridge.readers[0].problem)
    for tenth, row in received(peer).items():
        assert row["power"] == (None if tenth in server.bad else 1000 * (tenth % 36_000)), (tenth, server.bad)
        assert row["status"] == "Run"
    assert server.bad & received(peer).keys()
    assert "it refuses ns=2;s=Nothing, for pitch of T1 (BadNodeIdUnknown)" in caplog.text
    (batch,) = Decoder(site).decode([Message(0, "wind/t/T1/data", peer.lines[-1])])
    assert batch.columns["power"][0] == pytest.approx(round(10 * batch.time[0]) % 36_000)


@pytest.mark.asyncio
async def test_it_lists_nodes_and_names_the_cause_of_each_refusal(tmp_path, capsys):
    port = free_port()

    async def refusal(under=None, **changes):
        with pytest.raises(OSError, match=f"^opc.tcp://127.0.0.1:{port}: ") as raised:
            await _list(site_of(tmp_path, port, **changes), under)
        return str(raised.value)

    assert "cannot be reached (Connection refused)" in await refusal()
    async with scada(tmp_path, port):
        await _list(site_of(tmp_path, port), None)
        lines = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
        assert [line[:2] for line in lines] == [
            ["ns=2;s=T1.Power", "T1/Power"],
            ["ns=2;s=T1.State", "T1/State"],
        ]
        assert lines[1][2] == "'Run'"
        assert "refuses the login" in await refusal(password="wrong")
        assert "only sign_and_encrypt (Basic256Sha256)" in await refusal(security="none")
        assert 'no namespace "urn:other"' in await refusal("nsu=urn:other;i=1")
        state = tmp_path / "state/opcua"
        (pinned,) = state.glob("server-*.der")
        pinned.write_bytes((state / "certificate.der").read_bytes())
        assert "shows another certificate" in await refusal()
    assert (state / "key.pem").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": {"T2": {"power": "ns=2;i=1"}}}, 'no asset "T2"'),
        ({"nodes": {"T1": {"powr": "ns=2;i=1"}}}, 'Did you mean "power"'),
        ({"nodes": {"T1": {"power": "T1.Power"}}}, "is not a node id"),
        ({"url": "opc.tcp://me:pass@scada:4840"}, "opcua.url: write it like"),
    ],
)
def test_a_wrong_setting_is_named_with_its_line(tmp_path, changes, message):
    with pytest.raises(InputError, match=message) as raised:
        site_of(tmp_path, 4840, **changes)
    assert "line" in str(raised.value) and "pass@" not in str(raised.value)
