"""Random faults against a running service, whose history and events must end like a replay of the samples.

    python -m benchmarks.campaign [FAULTS [SEED]]

Three turbines send synthetic 10-minute records through Mosquitto. A thousand faults take about five minutes.
"""

import json
import math
import random
import signal
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import polars as pl

from streamproc.store.database import read_events
from streamproc.store.history import HistoryReader
from streamproc.testing.driving import START
from tests.processes import Mosquitto, Peer, Service, cli, standing, wait_until

NAMES, PERIOD, ROUND = ("T1", "T2", "T3"), 600, 3
WEIGHTS = {
    "backlog in order": 12,
    "backlog after live data": 12,
    "backlog beside live data": 12,
    "backlog in pieces": 12,
    "repeat": 12,
    "garbage": 12,
    "clock years ahead": 8,
    "stalled HTTP client": 6,
    "reload": 4,
    "kill": 4,
    "broker restart": 2,
}
HOSTILE = '''
import sys
from streamproc.plugin import Output, Plugin, Reading

class Hostile(Plugin):
    """Fails now and then, each time in another way."""

    name, kinds, outputs = "hostile", ("turbine",), (Output("x", "1", "Anything"),)
    inputs = {"turbine": ("power",)}

    def process(self, window):
        turn = round(window.end / 600) % 50
        return sys.exit() if turn == 7 else Reading(x={17: 2**64, 27: "\\ud800", 37: object()}.get(turn, 1.0))
'''


def record(name: str, number: int) -> dict[str, float]:
    """In a west wind along the row. Each turbine stands for five hours now and then."""
    place, noise = NAMES.index(name), random.Random(f"{name} {number}")
    speed = (9 + 2 * math.sin(number / 20)) * (0.87 if place else 1) + noise.gauss(0, 0.2)
    power = 0 if (number + 170 * place) % 500 < 30 else min(2000, 270 * (speed - 4.9) + noise.gauss(0, 20))
    direction = 270 + noise.gauss(0, 2)
    return {"time": START + PERIOD * number, "wind_speed": speed, "power": power, "wind_direction": direction}


def message(name: str, row: object) -> tuple[int, str, str]:
    return 0, f"wind/ridge/{name}/data", json.dumps(row)


class Campaign:
    def __init__(self, folder: Path, seed: int, stack: ExitStack) -> None:
        (folder / "curve.csv").write_text("wind_speed,power\n0,0\n3,0\n6,300\n9,1100\n12,2000\n25,2000\n")
        (folder / "hostile.py").write_text(HOSTILE)
        self.folder, self.random, self.stack, self.done = folder, random.Random(seed), stack, 0
        self.broker = Mosquitto(folder, "allow_anonymous true\nset_tcp_nodelay true").start()
        stack.callback(self.broker.stop)
        turbine = {"kind": "turbine", "type": "v", "period": PERIOD, "stamp": "end", "y": 0}
        site = {
            "site": "ridge",
            "mqtt": {"url": self.broker.url},
            "turbine_types": {"v": {"curve": "curve.csv", "rotor_diameter": 90}},
            "assets": {name: turbine | {"x": 450 * place} for place, name in enumerate(NAMES)},
            "plugin_files": ["hostile.py"],
            "plugins": {"power_curve": {}, "wake": {}, "hostile": {}},
            "history": {"recent": "1000d"},
        }
        self.service = Service(folder, site).start().ready()
        stack.callback(self.service.stop)
        self.peer = Peer(self.broker.port)
        stack.callback(self.peer.stop)

    def go_on(self, rounds: int, names: tuple[str, ...] = NAMES) -> range:
        """Send the next records of these turbines. Returns their numbers."""
        numbers = range(self.done + 1, self.done + rounds + 1)
        self.peer.send([message(name, record(name, number)) for number in numbers for name in names])
        self.done += rounds
        return numbers

    def cause(self, fault: str) -> None:
        name, draw = self.random.choice(NAMES), self.random
        if fault.startswith("backlog"):
            others = tuple(other for other in NAMES if other != name)
            held, live = list(self.go_on(draw.randint(2, 14), others)), list(self.go_on(ROUND, others))
            pieces = [held[0::3], held[1::3], held[2::3], live]
            order = {
                "backlog in order": held + live,
                "backlog after live data": live + held,
                "backlog beside live data": [
                    n for i, now in enumerate(live) for n in (now, *held[5 * i :][:5])
                ],
                "backlog in pieces": [n for piece in draw.sample(pieces, 4) for n in piece],
            }[fault]
            self.peer.send([message(name, record(name, number)) for number in order])
        elif fault == "repeat":
            last = draw.randint(max(self.done - 50, 1), self.done)
            self.peer.send([message(name, record(name, n)) for n in range(max(last - 5, 1), last + 1)])
        elif fault == "garbage":
            self.peer.send([(0, f"wind/ridge/{name}/data", draw.randbytes(draw.randint(0, 200)))])
        elif fault == "clock years ahead":
            ahead = range(10**6, 10**6 + draw.randint(1, 2))
            self.peer.send([message(name, record(name, self.done + number)) for number in ahead])
        elif fault == "stalled HTTP client":
            with suppress(OSError):
                port = int(self.service.url.rpartition(":")[2])
                self.stack.enter_context(socket.create_connection(("127.0.0.1", port))).send(b"GET /met")
        elif fault == "reload":
            self.service.ready().process.send_signal(signal.SIGHUP)
        elif fault == "kill":
            time.sleep(draw.expovariate(1))
            self.service.stop(signal.SIGKILL)
            self.service.start().ready()
        else:
            self.broker.stop()
            self.broker.start()
        self.go_on(ROUND)

    def differences(self) -> Counter[str]:
        """Against a replay, once they have gone or five minutes have passed."""
        end = START + PERIOD * self.go_on(20)[-1]
        self.go_on(20)
        rows = ({"asset": name} | record(name, n) for n in range(1, self.done + 1) for name in NAMES)
        pl.DataFrame(rows).write_parquet(samples := self.folder / "samples.parquet")
        out, events = self.folder / "replayed.jsonl", self.folder / "events.jsonl"
        cli(
            "replay", self.service.file, samples, "--out", out, "--events", events, "--cores", 1
        ).check_returncode()
        replayed = standing(out.read_text().splitlines())
        spells = {(e := json.loads(line))["id"]: e for line in events.read_text().splitlines()}
        print(f"A replay gives {len(replayed)} results and {len(spells)} events.")

        def compare() -> Counter[str]:
            state = self.folder / "state"
            kept = standing(result.to_json() for result in HistoryReader(state, "ridge").results(0, end))
            stored = {event.id: event.to_dict() for event in read_events(state, 0, end)}
            last, found = max(key[3] for key in kept), Counter[str]()
            for key in {key for key in (*replayed, *kept) if key[3] <= last}:
                found["results that differ"] += kept.get(key) != replayed.get(key)
            for key in {*spells, *stored}:
                event = spells.get(key) or stored[key]
                if event["kind"] not in ("silent", "clock") and (event["end"] or "9") <= last:
                    found["events that differ"] += stored.get(key) != spells.get(key)
            published = self.peer.results()
            found["results never published"] = sum(key not in published for key in kept)
            found["results missing at the end"] = end > max(
                r.newest for r in HistoryReader(state, "").series()
            )
            return found

        with suppress(AssertionError):
            wait_until(lambda: time.sleep(3) or not compare().total(), 300)
        return compare()


def main(count: int = 1000, seed: int = 0) -> int:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        campaign = Campaign(Path(folder), seed, stack)
        campaign.go_on(20)
        faults = campaign.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)
        for fault in faults:
            campaign.cause(fault)
        print(dict(Counter(faults)), dict(found := campaign.differences()), sep="\n")
        if found.total():
            print(campaign.service.log[-5000:])
        return bool(found.total())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
