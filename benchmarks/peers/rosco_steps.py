"""A reference turbine with the rotor table and the tuning that ROSCO ships, stepped by another process.

PEERS/bin/python benchmarks/peers/rosco_steps.py "NREL 5 MW"|"IEA 15 MW" FIRST_WIND

Each line in is a run of its own: JSON rows of [wind speed, pitch offset], one for each step. Its answer has
rows of [wind speed, steady pitch in degrees], and then rows of [power, pitch, rpm].
"""

import contextlib
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import rosco
from rosco.toolbox.control_interface import ControllerInterface
from rosco.toolbox.utilities import load_from_txt, read_DISCON
from rosco_turbine import STEP, Make, Rotor
from scipy.interpolate import RectBivariateSpline

CASES = Path(rosco.__file__).parents[1] / "Examples/Test_Cases"
TUNINGS = {
    "NREL 5 MW": CASES / "NREL-5MW/DISCON.IN",
    "IEA 15 MW": CASES / "IEA-15-240-RWT/IEA-15-240-RWT-Monopile/IEA-15-240-RWT-Monopile_DISCON.IN",
}
ACTUATOR_LAG = 0.2  # s


def turbine(tuning, first_wind):
    """The rotor, which starts at rated speed, and the largest pitch that gives rated power in each wind."""
    given = read_DISCON(str(tuning))
    sizes = given["WE_BladeRadius"], given["WE_GearboxRatio"], given["VS_GenEff"] / 100, given["WE_Jtot"]
    make = Make(*sizes, given["PC_MaxRat"])
    table_file = tuning.parent / given["PerfFileName"]
    pitches, ratios, table, *_ = load_from_txt(table_file)
    cp, rated = RectBivariateSpline(ratios, np.degrees(pitches), table).ev, given["PC_RefSpd"] / make.gears
    winds, pitch = np.arange(8, 30, 0.25), np.arange(0, 30, 0.01)
    enough = make.efficiency * make.power(cp, winds[:, None], rated, np.radians(pitch)) >= given["VS_RtPwr"]
    steady = (enough * pitch).max(axis=1)
    first = np.interp(first_wind, winds, steady)
    text = tuning.read_text()
    if tuning == TUNINGS["IEA 15 MW"]:  # its wind estimator can run away, and then holds the pitch too high
        text = re.sub(r"(?m)^\d+(?=\s+! WE_Mode)", "0", text)
    Path("DISCON.IN").write_text(re.sub(r'"[^"]*"(?=\s+! PerfFileName)', f'"{table_file}"', text))
    controller = ControllerInterface(rosco.discon_lib_path, "DISCON.IN", DT=STEP, pitch=first)
    return Rotor(controller, cp, make, ACTUATOR_LAG, rated, np.radians(first)), np.c_[winds, steady]


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # ROSCO prints
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # for ROSCO's logs
        for line in sys.stdin:
            if not os.fork():  # ROSCO's library can be started only once in a process
                rotor, steady_pitch = turbine(TUNINGS[sys.argv[1]], float(sys.argv[2]))
                steps = [rotor.step(*row) for row in json.loads(line)]
                print(json.dumps([steady_pitch.tolist(), steps]), file=answers, flush=True)
                os._exit(0)
            assert os.wait()[1] == 0
