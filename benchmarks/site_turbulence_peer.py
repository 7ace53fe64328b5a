"""`site_turbulence` beside brightwind, on the real mast of the Power Curve Working Group's dataset 1.

python3 -m venv .venv-brightwind
.venv-brightwind/bin/pip install -r benchmarks/peers/requirements-brightwind.txt
python -m benchmarks.site_turbulence_peer DATA_FOLDER
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.openfast.programs import ROOT
from benchmarks.validation_page import write_table
from streamproc.physics import site_turbulence

COLUMNS = (
    "Mast - 96.0m Wind Speed Mean",
    "Mast - 96.0m Wind Speed Std Dev",
    "Mast - 92.1m Wind Direction Mean",
)


def mast_records(data):
    """Rows of speed, σ and direction."""
    rows = (
        pl.read_csv(data / "scada/pcwg/Dataset 1.dat", separator="\t", columns=COLUMNS)
        .select(COLUMNS)
        .to_numpy()
    )
    return rows[(rows >= 0).all(axis=1)]


def main(data):
    records = mast_records(data)
    command = [ROOT / ".venv-brightwind/bin/python", ROOT / "benchmarks/peers/brightwind_ti.py"]
    peer = json.loads(
        subprocess.check_output(command, input=json.dumps(records.tolist()), text=True).splitlines()[-1]
    )
    ours, rows = site_turbulence(*records.T), []
    for speed, mean, count, ninetieth, spread, _ in zip(*peer["speed"].values(), strict=True):
        i = ours.wind_speed.tolist().index(speed)
        if speed % 3 == 0:
            shares = ours.ti[i], mean, ours.representative_ti[i], mean + 1.28 * spread, ninetieth
            rows.append([speed, ours.count[i], count, *(f"{100 * share:.2f}" for share in shares)])
    headings = ["m/s", "Records", "brightwind's", "Mean, %", "brightwind's", "Representative, %"]
    headings += ["brightwind's mean + 1.28 σ of the intensity", "Its 90th percentile"]
    write_table("site_turbulence", "By speed", headings, rows)
    counts = ours.sector_count.sum(axis=0)
    means = np.nansum(ours.sector_count * ours.sector_ti, axis=0) / np.maximum(counts, 1)
    both = zip(ours.sector, counts, peer["sector"]["TI_Count"], means, peer["sector"]["Mean_TI"], strict=True)
    rows = [
        [f"{at:g}°", n, round(m), f"{100 * a:.2f}", f"{100 * b:.2f}"] for at, n, m, a, b in both if n or m
    ]
    write_table("site_turbulence", "By sector", ["Sector", *headings[1:5]], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
