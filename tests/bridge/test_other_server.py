"""The bridge against node-opcua, a server of another make than the library that the bridge is built on."""

import asyncio
import json
import os
import subprocess
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from streamproc.bridge import subscription
from streamproc.bridge.health import health_server
from streamproc.bridge.reading import Reader
from streamproc.bridge.running import folder_of
from streamproc.site import Site
from tests.bridge.test_opcua import bridging
from tests.processes import Link, Mosquitto, fetch, free_port, tool
from tests.service.in_process import until

pytestmark = pytest.mark.asyncio

SERVER = Path(__file__).with_name("server")
NODES = {"power": "nsu=urn:farm;s=Tenth", "wind_speed": "nsu=urn:farm;s=Origin"}


class Scada:
    def __init__(self, folder, process):
        self.folder, self.port, self._process = folder, free_port(), process

    async def order(self, order, **settings):
        print(json.dumps({"order": order} | settings), file=self._process.stdin, flush=True)
        assert await asyncio.to_thread(lambda: "done\n" in self._process.stdout)

    async def start(self, namespaces=("urn:farm", "urn:other"), **settings):
        await self.order("start", port=self.port, folder=str(self.folder), namespaces=namespaces, **settings)


@pytest.fixture(scope="module")
def scada(tmp_path_factory):
    if not (SERVER / "node_modules").exists():
        pytest.skip(f"node-opcua is not installed. Run: npm ci --prefix {SERVER}")
    folder, pipes = tmp_path_factory.mktemp("scada"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    with subprocess.Popen(
        [tool("node"), SERVER / "scada.js"], text=True, env=environment, **pipes
    ) as process:
        yield Scada(folder, process)
        process.kill()


def site_of(folder, port, nodes, **more):
    assets = {name: {"kind": "turbine", "rate": 10} for name in nodes}
    opcua = {"url": f"opc.tcp://127.0.0.1:{port}", "nodes": nodes}
    return Site.model_validate({"site": "t", "assets": assets, "opcua": opcua, "state_dir": folder} | more)


@asynccontextmanager
async def reading(folder, link, nodes):
    """A reader, with T1's `rows` by their tenth of a second."""
    site, rows = site_of(folder, link.url.rpartition(":")[2], nodes), {}

    def deliver(found):
        rows.update({round(10 * row["time"]): row for row in found.get("T1", ())})

    reader = Reader(site.opcua_servers[0], site.assets, folder_of(site), deliver)
    reader.rows, task = rows, asyncio.create_task(reader.run())
    try:
        yield reader
    finally:
        task.cancel()
        await asyncio.wait([task])


async def goes_on(reader):
    """Wait for a row of the present."""
    now = 10 * time.time()
    await until(lambda: any(tenth > now and all(row.values()) for tenth, row in reader.rows.items()), 60)


async def stall(reader, link):
    link.flowing.clear()
    await until(lambda: reader.problem)
    link.cut()  # so that the report which was on its way is lost
    link.up = True
    link.flowing.set()


async def test_what_the_server_kept_during_a_stall_or_the_end_of_a_session_is_fetched(
    scada, tmp_path, keep, monkeypatch, caplog
):
    monkeypatch.setattr(subscription, "GRACE", 1.0)
    await scada.start(itemsPerCall=1, keepAlive=3)
    await scada.order("add", name="Slow", sampling=1000)
    others = {"T2": {"power": "nsu=urn:gone;s=Tenth"}, "T3": {"power": "nsu=urn:farm;s=Slow"}}
    async with reading(tmp_path, link := keep(Link(scada.port)), {"T1": NODES} | others) as reader:
        await until(lambda: reader.rows)
        await stall(reader, link)
        await until(lambda: reader.connects > 1)
        link.cut()
        await scada.order("endSessions")
        link.up = True
        await goes_on(reader)
        assert (reader.losses, reader.missing_nodes, reader.slow_nodes) == (0, 1, 1)
    tenths = range(min(reader.rows), max(reader.rows) + 1)
    assert [(row["power"], row["wind_speed"]) for row in reader.rows.values()] == [(n, 8) for n in tenths]
    assert 'no namespace "urn:gone"' in caplog.text and "power of T3 only every 1 s" in caplog.text


async def test_what_the_server_did_not_keep_is_missing_and_never_an_old_value(
    scada, tmp_path, keep, monkeypatch
):
    monkeypatch.setattr(subscription, "GRACE", 1.0)
    await scada.start(queue=12)
    async with reading(tmp_path, link := keep(Link(scada.port)), {"T1": NODES}) as reader:
        await until(lambda: reader.rows)
        await scada.order("keepReports", keeps=False)
        await stall(reader, link)
        await goes_on(reader)
    assert all(row["power"] in (tenth, None) for tenth, row in reader.rows.items())
    assert reader.losses and None in [row["power"] for row in reader.rows.values()]
    assert reader.rows[max(reader.rows)]["wind_speed"] == 8


async def test_after_a_restart_namespaces_are_looked_up_anew_and_a_late_node_is_tried_again(
    scada, tmp_path, keep
):
    await scada.start()
    await scada.order("add", name="Late")
    async with reading(
        tmp_path, keep(Link(scada.port)), {"T1": NODES | {"pitch": "nsu=urn:farm;s=Late"}}
    ) as reader:
        await until(lambda: reader.rows)
        await scada.start(["urn:other", "urn:farm"])
        await until(lambda: reader.connects > 1)
        assert reader.missing_nodes == 1
        await scada.order("add", name="Late")
        added = 10 * time.time()
        await until(lambda: any(tenth > added and row.get("pitch") for tenth, row in reader.rows.items()))
    for tenth, row in reader.rows.items():
        assert (row["power"], row["wind_speed"]) == (tenth, 8) and row.get("pitch") in (tenth, None)


async def test_the_probe_names_a_refused_certificate_until_the_server_trusts_it(scada, tmp_path, keep):
    await scada.start(trustsAll=False)
    broker = keep(Mosquitto(tmp_path).start())
    site = site_of(tmp_path, scada.port, {"T1": NODES}, mqtt={"url": broker.url})
    async with bridging(site) as bridge, health_server(bridge, site, "127.0.0.1:0") as url:
        await until(lambda: "certificate" in bridge.problem)
        status, text = await asyncio.to_thread(fetch, f"{url}/readyz")
        assert status == 503 and "certificate.der to those that the server trusts" in text
        assert await asyncio.to_thread(fetch, f"{url}/healthz") == (200, "ok\n")
        (refused,) = await until(lambda: list(scada.folder.glob("pki/rejected/*")))
        refused.rename(scada.folder / "pki/trusted/certs" / refused.name)
        await until(lambda: not bridge.problem)
        _, metrics = await asyncio.to_thread(fetch, f"{url}/metrics")
    assert 'streamproc_bridge_ready{site="t"} 1.0' in metrics
    checked = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=metrics, text=True, capture_output=True
    )
    assert checked.returncode == 0, checked.stderr
