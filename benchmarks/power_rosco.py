"""The states of a healthy turbine under NREL's ROSCO controller, in windows of 1 and of 10 minutes.

python -m benchmarks.power_rosco PEERS/bin/python FOLDER

PEERS has benchmarks/peers/requirements-rosco.txt. The turbine's records are kept in FOLDER.
"""

import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.validation_page import write_table
from streamproc.testing import batch, run

RATE, SECONDS, SETTLING = 10, 3600, 200
WINDS = [(speed, ti) for speed in (5, 7, 9, 11, 13, 16) for ti in (0.06, 0.12, 0.18)]
STEADY = np.arange(3, 25.1, 0.5)


def turbulence(rng, speed, ti):
    """The wind at the hub and over the rotor, with Kaimal's spectrum. The rotor averages out small eddies."""
    count = (SECONDS + SETTLING) * RATE
    frequency = np.fft.rfftfreq(count, 1 / RATE)
    amplitude = (1 + 6 * frequency * 340 / speed) ** (-5 / 6) * (frequency > 0)
    shared, own = (amplitude * np.fft.rfft(rng.standard_normal(count)) for _ in range(2))
    felt = 1 / np.sqrt(1 + (2 * np.pi * frequency * 63 / speed) ** 2)
    hub, rotor = np.fft.irfft(felt * shared + np.sqrt(1 - felt**2) * own), np.fft.irfft(felt * shared)
    return np.maximum(speed * (1 + ti * np.array([hub, rotor]) / hub.std()), 0.5)


def driven(python, folder, name, wind):
    """Power, pitch and rotor speed for each second."""
    if not (path := folder / f"{name}.npy").exists():
        np.save(folder / "wind.npy", wind)
        script = Path(__file__).parent / "peers/rosco_turbine.py"
        subprocess.run([python, script, folder / "wind.npy", path], check=True, capture_output=True)
    return np.load(path).T


def main(python, folder):
    folder.mkdir(exist_ok=True)
    steady = driven(python, folder, "steady", STEADY.repeat(SETTLING * RATE))[0, SETTLING - 1 :: SETTLING]
    np.savetxt(
        folder / "curve.csv", np.c_[STEADY, steady], delimiter=",", header="wind_speed,power", comments=""
    )
    make = {"rotor_diameter": 126, "hub_height": 90, "curve": folder / "curve.csv", "curve_ti": 0}
    site = {"site": "rosco", "turbine_types": {"a": make}, "assets": {"T": {"kind": "turbine", "type": "a"}}}
    winds = np.hstack([turbulence(np.random.default_rng(i), *wind) for i, wind in enumerate(WINDS)])
    power, pitch, _ = driven(python, folder, "turbulent", winds[1])
    table = np.array([winds[0].reshape(-1, RATE).mean(axis=1), power, pitch])
    hours = table.reshape(3, len(WINDS), -1)[:, :, SETTLING:].swapaxes(0, 1)
    rows = []
    for window in (60, 600):
        for channels in (("wind_speed", "power", "pitch"), ("wind_speed", "power")):
            plugins = {"plugins": {"power_curve": {"window": window, "every": window}}}
            samples = (batch("T", 1, **dict(zip(channels, hour, strict=False))) for hour in hours)
            states = Counter(r.values["state"] for one in samples for r in run(site | plugins, [one]))
            others = ", ".join(f"{count} {state}" for state, count in states.items() if state != "normal")
            rows.append((f"{window} s", ", ".join(channels), states.total(), others or "none"))
    write_table(
        "power_curve", "States under a real controller", ("Window", "Channels", "Windows", "Not normal"), rows
    )


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
