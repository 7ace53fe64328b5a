import subprocess
import threading

import pytest
import trustme
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.processes import Mosquitto, Peer, Service, fetch, free_port, tool, wait_until

SITE = {"site": "t", "assets": {"T1": {"kind": "turbine"}}, "plugins": {"wind_stats": {"window": "10s"}}}
RIGHT = {"ca": "ca.pem", "certificate": "client.pem"}


@pytest.fixture
def broker(tmp_path, keep):
    """Asks for a certificate and a password. A second, plain port serves the test's own logger."""
    ours, theirs = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(tmp_path / "ca.pem")
    theirs.cert_pem.write_to_path(tmp_path / "other_ca.pem")
    for name, authority, subject in (
        ("broker", ours, "127.0.0.1"),
        ("client", ours, "a.test"),
        ("other", theirs, "a.test"),
    ):
        authority.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    subprocess.run(
        [tool("mosquitto_passwd"), "-c", "-b", tmp_path / "passwords", "me", "hunter2"], check=True
    )
    plain, pem = free_port(), tmp_path / "broker.pem"
    settings = f"cafile {tmp_path}/ca.pem\ncertfile {pem}\nkeyfile {pem}\nrequire_certificate true\n"
    broker = keep(
        Mosquitto(
            tmp_path, f"{settings}password_file {tmp_path}/passwords\nlistener {plain} 127.0.0.1"
        ).start()
    )
    broker.plain = plain
    return broker


def start(tmp_path, broker, host="127.0.0.1", password="hunter2", tls=RIGHT):
    mqtt = {"url": f"mqtts://{host}:{broker.port}", "username": "me", "password": password, "tls": tls}
    return Service(tmp_path, SITE | {"mqtt": mqtt}).start()


def test_the_right_certificates_and_password_let_samples_in_and_results_out(tmp_path, keep, broker):
    service, peer = keep(start(tmp_path, broker)).ready(), keep(Peer(broker.plain, login=("me", "hunter2")))
    peer.send([(0, "wind/t/T1/data", f'{{"time": {t}, "wind_speed": {8 + t % 2}}}') for t in range(20)])
    assert next(iter(wait_until(peer.results).values()))["values"]["wind_speed"] == 8.5
    shown = service.log + "".join(fetch(service.url + path)[1] for path in ("/metrics", "/page/overview"))
    assert "hunter2" not in shown


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"password": "hunter3"}, "the broker refuses the username or password"),
        ({"tls": RIGHT | {"ca": "other_ca.pem"}}, "the broker's certificate is not accepted"),
        ({"host": "localhost"}, "the broker's certificate is not accepted (Hostname mismatch"),
        ({"tls": RIGHT | {"certificate": "other.pem"}}, "the broker refuses this client's certificate"),
        ({"tls": {"ca": "ca.pem"}}, "the broker refuses this client's certificate, or wants one"),
    ],
)
def test_a_wrong_certificate_or_password_is_refused_with_a_message_that_says_which(
    tmp_path, keep, broker, wrong, message
):
    service = keep(start(tmp_path, broker, **wrong))
    wait_until(lambda: message in service.log, 60)
    assert fetch(f"{service.url}/readyz")[0] == 503
    assert "hunter" not in service.log


def test_the_embedded_broker_lets_only_the_site_files_user_in(tmp_path, keep):
    port, ended = free_port(), threading.Event()
    mqtt = {"listen": f"127.0.0.1:{port}", "username": "me", "password": "hunter2"}
    keep(Service(tmp_path, SITE | {"mqtt": mqtt}).start()).ready()
    stranger, accepted = Client(CallbackAPIVersion.VERSION2, "x", reconnect_on_failure=False), []
    stranger.on_connect = lambda _, __, ___, reason, ____: accepted.append(not reason.is_failure)
    stranger.on_disconnect = lambda *_: ended.set()
    stranger.username_pw_set("me", "hunter3")
    stranger.connect("127.0.0.1", port)
    wait_until(lambda: stranger.loop(0.05) or ended.is_set(), 20)
    assert not any(accepted)
    assert keep(Peer(port, login=("me", "hunter2"))).client.is_connected()
