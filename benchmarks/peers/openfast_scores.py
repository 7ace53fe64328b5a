"""The scores of a run of OpenFAST, as JSON. Fatigue is the range of a load at 1 Hz that does the same damage.

PEERS/bin/python benchmarks/peers/openfast_scores.py RUN.out SECONDS_TO_SKIP
"""

import json
import sys
from pathlib import Path

import numpy as np
import rainflow

STEEL, COMPOSITE = 4, 10  # Wöhler exponents


def fatigue(load, exponent, seconds):
    damage = sum(count * size**exponent for size, count in rainflow.count_cycles(load))
    return (damage / seconds) ** (1 / exponent)


if __name__ == "__main__":
    lines = Path(sys.argv[1]).read_text().splitlines()
    head = next(i for i, line in enumerate(lines) if line.startswith("Time"))
    table = np.loadtxt(lines[head + 2 :])
    run = dict(zip(lines[head].split(), table[table[:, 0] >= float(sys.argv[2])].T, strict=True))
    seconds = np.ptp(run["Time"])
    scores = {
        "speed": run["RotSpeed"].std(),
        "travel": np.abs(np.diff(run["BldPitch1"])).sum(),
        "power": run["GenPwr"].mean(),
        "tower": fatigue(run["TwrBsMyt"] / 1000, STEEL, seconds),
        "blade": np.mean([fatigue(run[f"RootMyb{i}"] / 1000, COMPOSITE, seconds) for i in (1, 2, 3)]),
    }
    print(json.dumps(scores))
