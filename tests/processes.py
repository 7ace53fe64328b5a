"""Real brokers and services for tests, all on loopback."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import suppress

import pytest
import trustme
import yaml
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client.parser import text_string_to_metric_families

COMMAND = [sys.executable, "-m", "streamproc"]
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def cli(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )


def wait_until(condition, timeout=120):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.03)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(url, timeout=20, **options):
    """Status and text; status 0 if nothing answers."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            urllib.request.Request(url, **options), timeout=timeout
        ) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def standing(lines):
    """The results that stand once later ones have replaced earlier ones."""
    results = (json.loads(line) for line in lines)
    return {(r["asset"], r["plugin"], str(r["labels"]), r["time"]): r for r in results}


class Process:
    def __init__(self, command, log, **options):
        self.command, self.log_file, self.options, self.process = command, log, options, None

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self.options)
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
        return self.process.wait(40)

    @property
    def log(self):
        return self.log_file.read_text()


class Mosquitto(Process):
    def __init__(self, folder, settings="allow_anonymous true"):
        if not MOSQUITTO:
            pytest.skip("mosquitto is not installed")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # `user root` only keeps it from changing to a user who cannot read the test's folder.
        base = f"user root\npersistence true\npersistence_location {folder}/\nmax_queued_messages 100000000\n"
        (folder / "mosquitto.conf").write_text(f"{base}listener {self.port} 127.0.0.1\n{settings}\n")
        super().__init__([MOSQUITTO, "-c", folder / "mosquitto.conf"], folder / "mosquitto.log")

    def start(self):
        super().start()
        wait_until(lambda: listens(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self


class Service(Process):
    def __init__(self, folder, site, **options):
        port = free_port()
        self.url, self.file, self.out = f"http://127.0.0.1:{port}", folder / "site.yaml", folder / "out.jsonl"
        self.site = site | {"http": site.get("http", {}) | {"listen": f"127.0.0.1:{port}"}}
        self.write()
        super().__init__([*COMMAND, "run", self.file, "--out", self.out], folder / "service.log", **options)

    def write(self, **changes):
        self.file.write_text(yaml.safe_dump(self.site | changes))

    def ready(self):
        wait_until(lambda: fetch(f"{self.url}/readyz")[0] == 200 or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self

    def metric(self, name, **labels):
        """The sum of the series with these labels; None if there is none."""
        families = text_string_to_metric_families(fetch(f"{self.url}/metrics")[1])
        samples = [s for family in families for s in family.samples if s.name == f"streamproc_{name}"]
        values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
        return sum(values) if values else None

    def results(self):
        return standing(
            line for line in self.out.read_text().splitlines(keepends=True) if line.endswith("}\n")
        )


def listener(folder, scheme):
    """The URL and Mosquitto's settings of one more listener. For TLS it writes `ca.pem` in the folder."""
    port, authority, pem = free_port(), trustme.CA(), folder / "broker.pem"
    settings = f"listener {port} 127.0.0.1\n"
    if scheme in ("ws", "wss"):
        settings += "protocol websockets\nsocket_domain ipv4\n"
    if scheme in ("mqtts", "wss"):
        authority.cert_pem.write_to_path(folder / "ca.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        settings += f"certfile {pem}\nkeyfile {pem}"
    return f"{scheme}://127.0.0.1:{port}", settings


class Peer:
    """A logger and a controller in one, with a session that outlives its connections."""

    def __init__(self, port, name="peer", login=(None, None), topic="wind/+/+/results/#"):
        self.lines, self.topics, subscribed = [], set(), threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.username_pw_set(*login)
        client.reconnect_delay_set(0.1, 0.1)
        # It stands for many loggers, none of which waits for another's acknowledgement.
        client.max_inflight_messages = 1000
        client.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: (self.topics.add(m.topic), self.lines.append(m.payload))
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(20)

    def send(self, messages):
        """Publish `(due, topic, payload)` and wait until the broker has them."""
        wait_until(self.client.is_connected)
        sent = [self.client.publish(topic, payload, 1) for _, topic, payload in messages]
        wait_until(lambda: all(one._published for one in sent))

    def results(self):
        return standing(list(self.lines))

    def stop(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class Link:
    """A relay to a local port that can be cut, as a cable can."""

    def __init__(self, target):
        self._target, self._sockets, self.up = target, [], True
        self.flowing = threading.Event()  # while it is clear, nothing passes and nothing is closed
        self.flowing.set()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.socket()
                if not self.up or far.connect_ex(("127.0.0.1", self._target)):
                    near.close()
                    far.close()
                    continue
                self._sockets += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                self.flowing.wait()
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()

    def cut(self):
        self.up, sockets, self._sockets = False, self._sockets, []
        for one in sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)

    def stop(self, *_):
        self.cut()
        self.flowing.set()
        self._server.close()
