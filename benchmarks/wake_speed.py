"""The cost of `wake`, and its Jensen model beside PyWake's and FLORIS's.

python -m venv .venv-peers && .venv-peers/bin/pip install -r benchmarks/peers/requirements-wake.txt
OPENBLAS_NUM_THREADS=1 python -m benchmarks.wake_speed
"""

import json
import subprocess
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from streamproc.physics.wake.models import SPEEDS, Farm, generic_thrust, wake_deficits
from streamproc.testing import batch, run
from streamproc_plugins.wake import Wake

POWER = np.clip(2000 * (SPEEDS**3 - 27) / (11**3 - 27), 0, 2000)
THRUST = generic_thrust(SPEEDS, POWER)


def _case(count, makes):
    """A square of turbines 500 m apart, each moved by up to 150 m."""
    rng, side = np.random.default_rng(count), int(np.ceil(np.sqrt(count)))
    x, y = 500 * np.array(np.divmod(np.arange(count), side)) + rng.uniform(-150, 150, (2, count))
    make = rng.integers(len(makes), size=count)
    places = np.column_stack((x, y, *np.array([(m["height"], m["diameter"] / 2) for m in makes])[make].T))
    case = {
        "x": x.tolist(),
        "y": y.tolist(),
        "make": make.tolist(),
        "makes": makes,
        "speeds": SPEEDS.tolist(),
    }
    return Farm(places, make, np.array([m["thrust"] for m in makes])), case | {"k": 0.04, "wind": 11.5}


def _least(call):
    return min(timeit.repeat(call, number=5, repeat=7, timer=time.process_time)) / 5


def _plugin_cost(farm, folder, minutes):
    """Median CPU seconds of one window's `process`, and those of the whole replay for a second of data."""
    spent = []

    class Timed(Wake):
        def process(self, window):
            began = time.process_time()
            readings = super().process(window)
            if window.assets["T0"].standing("power").coverage == 1:
                spent.append(time.process_time() - began)
            return readings

    curve = folder / "curve.csv"
    np.savetxt(
        curve, np.c_[SPEEDS, POWER, THRUST][:251:5], "%g", ",", header="wind_speed,power,ct", comments=""
    )
    assets = {
        f"T{i}": {"kind": "turbine", "type": "a", "x": p[0], "y": p[1]} for i, p in enumerate(farm.places)
    }
    site = {
        "site": "s",
        "turbine_types": {"a": {"rotor_diameter": 90, "curve": curve, "curve_ti": 0}},
        "assets": assets,
    }
    rng, batches = np.random.default_rng(0), []
    for name, deficit in zip(assets, wake_deficits(farm, 8, 265, 0.05)[0][0, 0], strict=True):
        speed, vane = 8 * (1 - deficit) + rng.normal(0, 0.6, 60 * minutes), rng.normal(265, 5, 60 * minutes)
        batches.append(
            batch(name, 1, wind_speed=speed, power=np.interp(speed, SPEEDS, POWER), wind_direction=vane)
        )
    totals = []
    for _ in range(2):  # the first run loads the kernels
        began = time.process_time()
        run(site | {"plugins": {"wake": {}}}, batches, [Timed])
        totals.append(time.process_time() - began)
    return np.median(spent), totals[-1] / (60 * minutes)


def main(folder):
    small = {"diameter": 90, "height": 80, "thrust": THRUST.tolist()}
    print(
        "| Turbines | One evaluation (ms) | A whole window (ms) | Replay (ms a second of data) |\n"
        + "|---" * 4
        + "|"
    )
    for count in (10, 100, 300, 1000):
        farm, _ = _case(count, [small])
        window, replay = _plugin_cost(farm, folder, 50 if count <= 100 else 12)
        single = _least(lambda farm=farm: wake_deficits(farm, 11.5, 265, 0.04))
        print(f"| {count} | {1e3 * single:.3f} | {1e3 * window:.1f} | {1e3 * replay:.2f} |", flush=True)

    others = [{"diameter": d, "height": 110, "thrust": (0.9 * THRUST).tolist()} for d in (100, 130)]
    cases = [_case(30, [small]), *(_case(30, [small, other]) for other in others), _case(100, [small])]
    farm = cases[-1][0]
    (folder / "case.json").write_text(json.dumps([case for _, case in cases]))
    command = [".venv-peers/bin/python", "benchmarks/peers/wake_models.py", folder / "case.json"]
    peers = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
    circle = np.arange(360.0)
    ours = [_least(lambda: wake_deficits(farm, 11.5, 265, 0.04))]
    ours.append(_least(lambda: wake_deficits(farm, 11.5, circle, 0.04)) / 360)
    print("\n| 100 turbines | One case (ms) | Ratio | A case of 360 (ms) | Ratio |\n" + "|---" * 5 + "|")
    for name, costs in (("streamproc", ours), ("PyWake", peers["PyWake"]), ("FLORIS", peers["FLORIS"])):
        cells = [f"{1e3 * cost:.3f} | {cost / own:.0f}" for cost, own in zip(costs, ours, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |")
    print("\n| Rotors of 30 turbines (m) | Deepest deficit | Largest difference from PyWake's speed |")
    print("|---" * 3 + "|")
    for (mixed, case), theirs in zip(cases[:-1], peers["speeds"], strict=True):
        deficit = wake_deficits(mixed, 11.5, circle, 0.04)[0][:, 0]
        rotors = ", ".join(str(make["diameter"]) for make in case["makes"])
        print(f"| {rotors} | {deficit.max():.2f} | {np.abs(11.5 * (1 - deficit) / theirs - 1).max():.1e} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
