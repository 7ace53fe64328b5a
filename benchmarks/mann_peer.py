"""`mann_fit` beside wetb's fit, on synthetic Mann turbulence and on a real sonic at 25 m.

python -m venv .venv-peers && .venv-peers/bin/pip install -r benchmarks/peers/requirements-mann.txt
STREAMPROC_TEST_DATA=FOLDER python -m benchmarks.mann_peer
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from streamproc.core.samples import Batch
from streamproc.physics.series.spectra import Spectra, binned_spectra
from streamproc.physics.turbulence.mann import mann_spectra
from streamproc.physics.turbulence.mann_fit import fit_mann
from streamproc.physics.turbulence.surface_layer import double_rotation
from streamproc.plan import make_plan
from streamproc.sources.files import open_file
from streamproc.testing import run
from streamproc_simulators import Simulation

RATE, SAMPLES = 20, 36_000
# Its binned spectra come back too, to tell a difference of criterion from one of spectra or tables.
PEER = """
import json, sys, time
import numpy as np
from wetb.wind.turbulence.mann_parameters import fit_mann_model_spectra
from wetb.wind.turbulence.spectra import logbin_spectra, spectra
for u, v, w in np.load(sys.argv[1]):
    began = time.process_time()
    found = spectra(float(20 / u.mean()), u, v, w)
    fit = fit_mann_model_spectra(*found)
    seconds = time.process_time() - began
    again = fit_mann_model_spectra(*found, start_vals_for_optimisation=(0.1, 50, 3.3))
    bins = np.array(logbin_spectra(*found, 0.2, 2))
    print(json.dumps({"fit": [*fit, seconds], "again": [*again], "bins": bins.tolist()}))
"""


def half_hours(batches):
    """Records[half hour, component, sample] in mean-wind axes. wetb takes no gaps, so they are bridged."""
    columns, index = Batch.join(batches).columns, np.arange(SAMPLES)
    velocity = np.array([columns[name] for name in "uvw"])
    for start in range(0, velocity.shape[1] - SAMPLES + 1, SAMPLES):
        part = velocity[:, start : start + SAMPLES]
        valid = np.abs(part[2]) < 10
        part = np.array([np.interp(index, index[valid], x[valid]) for x in part])
        yield double_rotation(part.mean(axis=1)) @ part


def ours(record):
    began = time.process_time()
    fit = fit_mann(binned_spectra(*record, np.eye(3), record[0].mean() / RATE, 2.0))
    return fit.alpha_epsilon, fit.length_scale, fit.gamma, time.process_time() - began


def peers(records):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "records.npy"), records)
        lines = subprocess.check_output([".venv-peers/bin/python", "-c", PEER, path], text=True).splitlines()
    return [json.loads(line) for line in lines]


def crossed(bins, record):
    """Our table under wetb's criterion, least squares of k₁F; and our criterion on wetb's bins."""
    k, values = np.array(bins[0]), np.array(bins[1:]).T
    squares = least_squares(
        lambda p: (k[:, None] * (mann_spectra(k, *p) - values)).ravel(),
        (0.1, 50, 3.3),
        bounds=(0, (9, 999, 5)),
        x_scale="jac",
    )
    fundamental = 2 * np.pi * RATE / (SAMPLES * record[0].mean())
    modes, kept = k * (10**0.1 - 10**-0.1) / fundamental, k < fundamental * SAMPLES / 16
    return squares.x, fit_mann(Spectra(k[kept], values[kept], modes[kept], 0.0))[:3]


def synthetic():
    turbulence = {"epsilon": 0.01, "length_scale": 33.6, "gamma": 3.9}
    assets = {"S": {"kind": "sonic", "rate": RATE, "path_length": 0.12}}
    simulation = Simulation({"duration": "48h", "turbulence": turbulence, "assets": assets})
    records = list(half_hours(list(simulation.batches(3600))))
    print(f"Synthetic: αε^⅔ {1.7 * 0.01 ** (2 / 3):.4f}, L 33.6 m, Γ 3.9; medians (quartiles)\n")
    print("| Fit | αε^⅔ | L | Γ | CPU ms, spectra included |\n" + "|---" * 5 + "|")
    for name, fits in (
        ("streamproc", [ours(record) for record in records]),
        ("wetb", [p["fit"] for p in peers(records)]),
    ):
        quartiles = np.quantile(np.array(fits) * [1, 1, 1, 1000], [0.5, 0.25, 0.75], axis=0).T
        print(f"| {name} | " + " | ".join("{:.3g} ({:.3g}–{:.3g})".format(*q) for q in quartiles) + " |")


def real(folder):
    plugins = {name: {"window": 1800, "every": 1800} for name in ("mann_fit", "dissipation")}
    plan = make_plan(
        {"site": "s", "assets": {"S": {"kind": "sonic", "rate": RATE, "height": 25}}, "plugins": plugins}
    )
    chunks = open_file(next(folder.glob("sonic/tob3_25m/*.dat")), plan.site).chunks()
    batches = [samples for chunk, _ in chunks for samples in chunk]
    results = run(plan, batches)
    fits, rates = ([r for r in results if r.plugin == name] for name in plugins)
    print("\n| Half hour | Fit | αε^⅔ | L | Γ | ε | ε of dissipation |\n" + "|---" * 7 + "|")
    records = list(half_hours(batches))
    names = (
        "streamproc",
        "wetb",
        "wetb, started at 0.1",
        "Our table, wetb's criterion",
        "Our criterion, wetb's spectra",
    )
    for i, peer in enumerate(peers(records)):
        own = [fits[i].values[name] or np.nan for name in ("alpha_epsilon", "l_mm", "gamma")]
        found = (own, peer["fit"][:3], peer["again"], *crossed(peer["bins"], records[i]))
        for name, (level, length, gamma) in zip(names, found, strict=True):
            print(
                f"| {i + 1} | {name} | {level:.3f} | {length:.1f} | {gamma:.2f} | {(level / 1.7) ** 1.5:.4f} "
                f"| {rates[i].values['epsilon']:.4f} | "
            )


if __name__ == "__main__":
    synthetic()
    if data := os.environ.get("STREAMPROC_TEST_DATA"):
        real(Path(data))
