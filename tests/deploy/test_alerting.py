"""From a stopped turbine to a receiver, through the shipped settings of Prometheus and Alertmanager."""

import json
import re
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.deploy.test_files import DEPLOY
from tests.farm import DAY, Farm
from tests.processes import Mosquitto, Peer, Process, Service, free_port, tool, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.alerts += json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.alerts = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_stopped_turbine_reaches_the_receiver_and_nothing_else_does(tmp_path, keep, receiver):
    farm = Farm(tmp_path, 1 / 6, start=time.time() // 600 * 600 - DAY / 6, given_curve=True)
    farm.stop("B", 1 / 6 - 2 / 144, 1)
    broker = keep(Mosquitto(tmp_path).start())
    service = keep(Service(tmp_path, farm.site | {"mqtt": {"url": broker.url}}).start()).ready()
    keep(Peer(broker.port)).send(farm.messages(0, 1))
    wait_until(lambda: service.metric("event_open", kind="stopped"))

    manager, own = f"127.0.0.1:{free_port()}", tmp_path / "settings"
    places = {"streamproc:9470": service.url[7:], "alertmanager:9093": manager}
    places["receiver.example"] = f"127.0.0.1:{receiver.server_port}"
    for folder in "prometheus", "alertmanager":
        shutil.copytree(DEPLOY / folder, own, dirs_exist_ok=True)
    for path in own.iterdir():  # only the addresses and the waiting times change
        text = re.sub(
            r"(for|group_wait|scrape_interval|evaluation_interval): \w+", r"\1: 1s", path.read_text()
        )
        path.write_text(re.sub("|".join(places), lambda found: places[found[0]], text))
    programs = {
        tool("prometheus-alertmanager"): (
            "alertmanager",
            manager,
            "--cluster.listen-address=",
            "--storage.path",
        ),
        tool("prometheus"): ("prometheus", f"127.0.0.1:{free_port()}", "--storage.tsdb.path"),
    }
    for program, (name, address, *options) in programs.items():
        options += [tmp_path / name, f"--config.file={own / name}.yml", f"--web.listen-address={address}"]
        keep(Process([program, *options], tmp_path / f"{name}.log").start())
    wait_until(lambda: receiver.alerts)
    found = {(alert["labels"]["alertname"], alert["annotations"]["summary"]) for alert in receiver.alerts}
    assert found == {("TurbineStopped", "B stands in wind enough to run")}
