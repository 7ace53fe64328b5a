"""Synthetic wind → lidar → streamproc → feed-forward pitch added to NREL's ROSCO, on a rigid rotor.

make .venv-peers/installed
python -m benchmarks.closed_loop loop|faults [FIRST_SEED]

`loop` goes through Mosquitto and the service, in lock step. `faults` calls the engine. Without a first seed
they write their tables into the manual.
"""

import json
import subprocess
import sys
from collections import defaultdict
from functools import cache
from math import ceil
from pathlib import Path
from subprocess import DEVNULL, PIPE

import numpy as np

from benchmarks.live_preview import live_preview
from benchmarks.openfast.programs import PEERS
from benchmarks.validation_page import table, write_table
from examples.feed_forward import FeedForward
from streamproc.core.samples import Batch
from streamproc.plan import make_plan
from streamproc.replay.publishing import to_messages
from streamproc.testing import run
from streamproc_simulators import Simulation

SPEED, SETTLING, SECONDS, RATE, SEEDS = 18, 150, 750, 10, 6
INTENSITY = 0.14 * (0.75 + 5.6 / SPEED)  # class B of IEC 61400-1
TURBINES = {
    "IEA 15 MW": {"rotor_diameter": 240, "hub_height": 150, "rated_power": 15000},
    "NREL 5 MW": {"rotor_diameter": 126, "hub_height": 90, "rated_power": 5000},
}
TIMES = np.arange(SECONDS * RATE) / RATE


def wind_for(name, seed, **changes):
    make = TURBINES[name]
    gates = [round(share * make["rotor_diameter"]) for share in (0.4, 0.6, 0.8, 1.0, 1.25)]
    lidar = {"kind": "nacelle_lidar", "turbine": "T", "type": "a", "range": gates, "noise": 0.1}
    return Simulation(
        {
            "seed": seed,
            "duration": SECONDS + 1,
            "wind": {"speed": SPEED, "height": make["hub_height"], "shear_exponent": 0.2},
            "turbulence": {"intensity": INTENSITY, "length_scale": 33.6, "gamma": 3.9},
            "turbine_types": {"a": make},
            "assets": {"L": lidar | changes},
            "plugins": {"preview": {}},
        }
    )


@cache
def _rosco(name):
    command = [PEERS / "bin/python", Path(__file__).parent / "peers/rosco_steps.py", name, str(SPEED)]
    return subprocess.Popen(command, text=True, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)


def _under_rosco(name, steps):
    print(json.dumps(steps), file=_rosco(name).stdin, flush=True)
    answer = _rosco(name).stdout.readline()
    assert answer, "peers/rosco_steps.py failed. Run it alone to see why."
    return [np.array(part) for part in json.loads(answer)]


def steady_pitch(name):
    """Rows of wind speed and degrees."""
    return _under_rosco(name, [])[0]


def scores(name, winds, offsets=0.0):
    """The standard deviation of rotor speed, pitch travel, mean power and the highest rotor speed."""
    power, pitch, rpm = _under_rosco(name, np.c_[winds, 0 * winds + offsets].tolist())[1][SETTLING * RATE :].T
    return rpm.std(), np.abs(np.diff(pitch)).sum(), power.mean(), rpm.max()


def offsets_from(payloads, pitch, start):
    """The example's offset at each step. `payloads` has the results by the second at which they come."""
    example, offsets = FeedForward(pitch), []
    for now in TIMES:
        if now in payloads:
            example.take(payloads[now])
        offsets.append(example.offset(start + now))
    return np.array(offsets)


def through_the_service(simulation):
    """This lidar does not move with the turbine, so its previews can be taken before the turbine runs."""
    site, start, due = make_plan(simulation.site).site, simulation.scenario.start, defaultdict(list)
    for batch in simulation.batches():
        for second, *message in to_messages(site, batch, batch.time - start):
            due[max(ceil(second), 1)].append(message)
    with live_preview(simulation.site) as exchange:
        return {second: exchange(due[second], start + second) for second in range(1, SECONDS)}


def changes(runs):
    """From [seed, alone or helped, score]."""
    alone, helped = runs.mean(axis=0)
    (speed, travel, power, top), each = 100 * (helped / alone - 1), 100 * (runs[:, 1, 0] / runs[:, 0, 0] - 1)
    by_seed = f"{each.min():+.0f} to {each.max():+.0f} %"
    return [f"{speed:+.1f} %", by_seed, f"{travel:+.1f} %", f"{power:+.2f} %", f"{top:+.1f} %"]


CHANGES = ["σ of rotor speed", "By seed", "Pitch travel", "Power", "Highest rotor speed"]


def loop(seeds):
    rows = []
    for name in TURBINES:
        pitch, runs = steady_pitch(name), []
        for seed in seeds:
            simulation = wind_for(name, seed)
            winds, start = simulation.rotor_wind("L", TIMES), simulation.scenario.start
            offsets = offsets_from(through_the_service(simulation), pitch, start)
            runs.append([scores(name, winds), scores(name, winds, offsets)])
        rows.append([name, *changes(np.array(runs))])
    return "With a rigid rotor", ["Turbine", *CHANGES], rows


def _in_fog(seconds, columns):
    """The far ranges are gone, half of the nearest's samples too, and for 20 s in every 100 all are."""
    lucky = np.random.default_rng(0).random(len(seconds)) < 0.5
    return (columns["range"] > 150) | ~lucky | (seconds % 100 < 20)


# Changes to the lidar, and which samples are lost.
FAULTS = {
    "None": ({}, lambda seconds, columns: seconds < 0),
    "A beam is blocked from 200 s on": (
        {},
        lambda seconds, columns: (columns["beam"] == 0) & (seconds > 200),
    ),
    "Fog": ({}, _in_fog),
    "10° of yaw": ({"yaw_misalignment": 10}, lambda seconds, columns: seconds < 0),
    "The lidar is silent from 300 to 500 s": ({}, lambda seconds, columns: np.abs(seconds - 400) < 100),
}


def faults(seeds, name="IEA 15 MW"):
    pitch, runs, used = steady_pitch(name), defaultdict(list), defaultdict(list)
    for seed in seeds:
        winds_and_samples = {}
        for fault, (change, is_lost) in FAULTS.items():
            if str(change) not in winds_and_samples:
                simulation = wind_for(name, seed, **change)
                winds = simulation.rotor_wind("L", TIMES)
                winds_and_samples[str(change)] = (
                    simulation,
                    winds,
                    scores(name, winds),
                    [*simulation.batches()],
                )
            simulation, winds, alone, batches = winds_and_samples[str(change)]
            start, sent = simulation.scenario.start, []
            for batch in batches:
                kept = ~is_lost(batch.time - start, batch.columns)
                sent.append(Batch("L", batch.time[kept], {key: x[kept] for key, x in batch.columns.items()}))
            results = run(simulation.site, sent)
            payloads = {result.time - start: result.to_json() for result in results}
            runs[fault].append([alone, scores(name, winds, offsets_from(payloads, pitch, start))])
            good = [result.time - start for result in results if result.quality == "good"]
            used[fault].append(sum(SETTLING < second <= SECONDS for second in good) / (SECONDS - SETTLING))
    rows = [
        [fault, f"{100 * np.mean(used[fault]):.0f} %", *changes(np.array(runs[fault]))] for fault in FAULTS
    ]
    return "When the lidar fails", ["Fault", "Good results", *CHANGES], rows


if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else 1
    heading, *lines = {"loop": loop, "faults": faults}[sys.argv[1]](range(first, first + SEEDS))
    print(table(*lines)) if sys.argv[2:] else write_table("control", heading, *lines)
