import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from streamproc.bridge.health import BRIDGE_METRICS
from streamproc.plan import load_plan
from streamproc.plan.discovery import installed_plugins
from streamproc.service.health import HEALTH_METRICS
from streamproc.sinks.prometheus import metric_name
from tests.processes import MOSQUITTO, Peer, Process, Service, free_port, listens, tool, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"


def passes(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_alerts_fire_when_they_should():
    passes(tool("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in passes(tool("promtool"), "test", "rules", DEPLOY / "prometheus/alerts_test.yml")


def test_the_alerts_use_metrics_and_flags_that_exist():
    text, plugins = (DEPLOY / "prometheus/alerts.yml").read_text(), installed_plugins()
    known = {f"streamproc_{name}" for name in (*HEALTH_METRICS, "result_flag")}
    known |= {f"streamproc_bridge_{name}" for name in BRIDGE_METRICS}
    known |= {
        named[0]
        for name, plugin in plugins.items()
        for o in plugin.outputs
        if (named := metric_name(name, o))
    }
    assert set(re.findall(r"streamproc_\w+", text)) <= known
    ((plugin, flag),) = re.findall(r'plugin="(\w+)",\s+flag="(\w+)"', text)
    assert flag in [declared.name for declared in plugins[plugin].flags]


@pytest.mark.parametrize("unit", sorted(DEPLOY.glob("systemd/*")), ids=lambda path: path.stem)
def test_systemd_accepts_the_unit(unit):
    assert passes(tool("systemd-analyze"), "verify", "--recursive-errors=no", unit) == ""


def test_the_dashboards_show_their_legends_and_suit_the_pinned_grafana():
    assert "grafana/grafana:12.1." in (DEPLOY / "compose.yaml").read_text()  # which reads schemas up to 41
    dashboards = [json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*.json")]
    assert [dashboard["schemaVersion"] for dashboard in dashboards] == [41] * 5
    assert all(panel["options"]["legend"]["showLegend"] for x in dashboards for panel in x["panels"])


def test_the_compose_file_meets_its_schema_and_has_no_default_password():
    passes(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        DEPLOY / "compose.yaml",
    )
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    secrets = [
        value
        for service in services
        for key, value in service.get("environment", {}).items()
        if "PASSWORD" in key
    ]
    assert len(secrets) == 6 and all(re.fullmatch(r"\$\{\w+:\?.*\}", secret) for secret in secrets)
    assert all("127.0.0.1" in port for service in services for port in service["ports"])


@pytest.mark.parametrize("name", ["site.yaml", "kubernetes/site.yaml"])
def test_the_site_files_are_valid(name, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "x")
    monkeypatch.setenv("MQTT_USER", "x")
    assert load_plan(DEPLOY / name).tasks


@pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
def test_the_shipped_broker_settings_keep_a_backlog_and_hold_users_to_their_topics(tmp_path, keep):
    port = free_port()
    (tmp_path / "data").mkdir()
    for path in shutil.copytree(DEPLOY / "mosquitto", tmp_path / "config").iterdir():
        text = (
            path.read_text()
            .replace("/mosquitto/", f"{tmp_path}/")
            .replace("chown -R mosquitto", "chown -R root")
        )
        path.write_text(text.replace("listener 1883", f"user root\nlistener {port} 127.0.0.1"))
    environment = os.environ | {"MQTT_PASSWORD": "a", "LOGGER_PASSWORD": "b", "CONTROLLER_PASSWORD": "c"}
    environment["PATH"] += f":{Path(MOSQUITTO).parent}"
    broker = keep(Process(["sh", tmp_path / "config/start.sh"], tmp_path / "log", env=environment).start())
    wait_until(lambda: listens(port), 20)
    mqtt = {"url": f"mqtt://127.0.0.1:{port}", "username": "streamproc", "password": "a"}
    site = {"site": "t", "mqtt": mqtt, "assets": {"T1": {"kind": "turbine"}}, "plugins": {"wind_stats": {}}}
    service = keep(Service(tmp_path, site).start()).ready()
    service.stop()
    logger, controller = (
        keep(Peer(port, "logger", ("logger", "b"))),
        keep(Peer(port, "controller", ("controller", "c"))),
    )
    controller.send([(0, "wind/t/T1/data", '{"time": 0, "wind_speed": 50}')])
    logger.send(
        [(0, "wind/t/T1/data", json.dumps({"time": t, "wind_speed": 8 + t % 2})) for t in range(3010)]
    )
    broker.stop()
    broker.start()
    service.start().ready()
    wait_until(lambda: len(controller.lines) >= 300)
    assert service.metric("messages_total") == 3010
    assert logger.lines == []
