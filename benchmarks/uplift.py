"""How often the interval of `uplift` holds zero on dates when nothing is known to have happened.

python -m benchmarks.uplift [SCRATCH]        (it needs STREAMPROC_TEST_DATA, and some 5 minutes of CPU)

With `.venv-windup`, which has res-wind-up, it also gives that program's answers on La Haute Borne.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import la_haute_borne, sdwpf
from benchmarks.alarm_scores import rate
from benchmarks.speed.farms import write_la_haute_borne, write_sdwpf
from benchmarks.speed.measuring import PEERS, ROOT
from benchmarks.validation_page import write_table
from streamproc.cli.accounts import Request, opened
from streamproc.core.errors import InputError
from streamproc.ledger.slots import Slots
from streamproc.ledger.uplift import uplift
from tests.processes import cli

DAY = 86_400
FARMS = {"lhb": (write_la_haute_borne, la_haute_borne.START), "sdwpf": (write_sdwpf, sdwpf.START)}
SPANS = (30, 30), (90, 60), (180, 90)
"""Days before the date, and after it."""
PEER = ROOT / ".venv-windup/bin/python"


def trials(folder, farm):
    """By span and turbine, each date's uplift. Dates lie one month apart, or two on the larger farm."""
    write, start = FARMS[farm]
    if not (out := folder / f"{farm}.parquet").exists():
        write(folder / farm)
        cli("replay", folder / farm / "site.yaml", folder / farm, "--out", out).check_returncode()
    with opened(Request([out], folder / farm / "site.yaml"), with_directions=True) as found:
        ledger, used = found.ledger, ("produced", "seen", "free", "alarmed")
        days = [
            Slots(x.edges, {n: x[n].copy() for n in used}) for x in ledger.slots(found.since, found.until)
        ]
        ledger.slots = lambda since, until: (x for x in days if since < x.edges[-1] and x.edges[0] < until)
        for before, after in SPANS:
            for day in range(before, 366 - after, 30 if farm == "lhb" else 60):
                times = [start + DAY * x for x in (day, day - before, day + after)]
                for place, name in enumerate(ledger.fleet.names):
                    try:
                        yield (before, after), place, (name, *times), uplift(ledger, name, *times)
                    except InputError:
                        continue


def scores(answers):
    middle, low, high = np.array([answer[:3] for answer in answers]).T
    error, width = np.median(np.abs(middle)), np.median(high - low) / 2
    return rate((low <= 0) & (high >= 0)), f"{100 * error:.1f}", f"± {100 * width:.1f}"


def main(folder):
    found = {farm: list(trials(folder, farm)) for farm in FARMS}
    parts = {
        "La Haute Borne": found["lhb"],
        "SDWPF, first 22 turbines": [x for x in found["sdwpf"] if x[1] < 22],
        "SDWPF, other 22 turbines": [x for x in found["sdwpf"] if x[1] >= 22],
    }
    headings = "Holds zero", "Median error, points", "Median interval, points"
    rows = [
        (name, "{} and {}".format(*span), *scores([x[3] for x in own if x[0] == span]))
        for name, own in parts.items()
        for span in SPANS
    ]
    write_table("uplift", "Dates when nothing happened", ("Farm", "Days before and after", *headings), rows)
    if PEER.exists():
        times = next(x[2][1:] for x in found["lhb"] if x[0] == SPANS[-1])
        command = PEER, PEERS / "wind_up_dates.py", folder / "lhb", json.dumps(times)
        theirs = json.loads(subprocess.check_output(command).splitlines()[-1])
        ours = {x[2][0]: x[3][:3] for x in found["lhb"] if x[2][1:] == times}
        rows = [
            (name, *("{:.1%} ({:.1%} to {:.1%})".format(*x[name]) for x in (ours, theirs))) for name in ours
        ]
        write_table("uplift", "Beside res-wind-up", ("Turbine", "streamproc", "res-wind-up"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
