"""`wake` against DTU's dynamiks, whose wakes meander in Mann turbulence: verdicts, and coverage of intervals.

python -m benchmarks.wake_dynamiks PEERS/bin/python FOLDER [FLOWS]

PEERS has benchmarks/peers/requirements-dynamiks.txt. Each of up to 8 flows takes minutes. FOLDER keeps them.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.validation_page import write_table
from streamproc.testing import batch, run
from streamproc.testing.driving import START

SECONDS = 1800
# Wind speed, turbulence intensity and direction; the row points to 270°. The seed is the place in the list.
FLOWS = [
    *[(8, 0.08, 270), (7, 0.12, 264), (10, 0.06, 278), (9, 0.10, 283)],
    *[(6, 0.09, 274), (9, 0.14, 268), (8, 0.06, 259), (11, 0.10, 275)],
]


def flow(python, folder, seed):
    path = folder / f"flow{seed}.npz"
    if not path.exists():
        script = Path(__file__).resolve().parent / "peers/dynamiks_farm.py"
        command = [Path(python).absolute(), script, path.resolve(), *map(str, (seed, *FLOWS[seed], SECONDS))]
        subprocess.run(command, check=True, cwd=folder)  # dynamiks keeps a 25 MB turbulence box there
    return dict(np.load(path))


def verdicts(data, folder, window):
    """A row for each turbine and window: the true deficit, `waked`, and the deficit with its bounds."""
    np.savetxt(folder / "v80.csv", data["curve"], delimiter=",", header="wind_speed,power,ct", comments="")
    rate, places = 1 / float(data["step"]), zip(data["x"].tolist(), data["y"].tolist(), strict=True)
    turbine = {"kind": "turbine", "type": "v80", "rate": rate}
    make = {"rotor_diameter": 80, "hub_height": 70, "curve": folder / "v80.csv", "curve_ti": 0}
    site = {
        "site": "dynamiks",
        "turbine_types": {"v80": make},
        "assets": {f"T{i}": turbine | {"x": x, "y": y} for i, (x, y) in enumerate(places)},
        "plugins": {"wake": {"window": window, "every": min(window, 120)}},
    }
    channels = ("power", "wind_speed", "wind_direction")
    samples = [batch(f"T{i}", rate, **{name: data[name][i] for name in channels}) for i in range(3)]
    rows = []
    for result in run(site, samples):
        end = result.time - START
        if result.asset != "farm" and result.quality != "bad" and window <= end <= SECONDS:
            own = int(result.asset[1:]), slice(round((end - window) * rate), round(end * rate))
            found = (result.values[name] for name in ("waked", "deficit", "deficit_low", "deficit_high"))
            rows.append([1 - data["waked"][own].mean() / data["free"][own].mean(), *found])
    return np.array(rows)


def main(python, folder, count):
    folder.mkdir(exist_ok=True)
    flows = [flow(python, folder, seed) for seed in range(count)]
    rows = []
    for window in (600, 60, 15):
        tables = [verdicts(data, folder, window) for data in flows]
        true, called, deficit, low, high = np.vstack(tables).T
        clear, waked = (true <= 0.03) | (true >= 0.07), true >= 0.05
        f1 = 2 * (called * waked)[clear].sum() / (called + waked)[clear].sum()
        # A turbine with nothing upstream is always inside its interval, and would flatter the figure.
        counted, inside = waked | (called > 0), (low <= true) & (true <= high)
        width, error = (high - low)[counted].mean(), np.sqrt(np.mean((deficit - true)[counted] ** 2))
        rows.append(
            (f"{window} s", f"{f1:.2f}", f"{inside[counted].mean():.0%}", f"{width:.2f}", f"{error:.3f}")
        )
    headings = "Window", "F1", "In the 90 % interval", "Mean width", "RMS error of `deficit`"
    write_table("wake", "Meandering wakes from dynamiks", headings, rows)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]) if len(sys.argv) > 3 else len(FLOWS))
