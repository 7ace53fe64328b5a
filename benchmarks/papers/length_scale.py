"""Kelly (2018): σ_u / (dU/dz) matches the L of a spectral fit. `length_scale` against `mann_fit`.

python -m benchmarks.papers.length_scale DATA_FOLDER

The simulator takes shear and turbulence apart, so a shear that is set by Kelly's relation tests only the two
plugins. To test the relation, it is set to produce as much turbulence as is dissipated: dU/dz = ε / u*².
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.papers.spectra import real_sonic
from benchmarks.validation_page import plot_for, write_table
from streamproc.physics import length_scale, mann_parameters
from streamproc.physics.turbulence.mann import mann_spectra
from streamproc.testing import run
from streamproc_simulators import Simulation

HEIGHT, SPEED, EPSILON, HOURS = 80, 10, 0.004, 4
LENGTHS, GAMMAS = (15, 25, 40, 60), (2.0, 3.0, 3.9)


def variances(length, gamma):
    k = np.geomspace(1e-4, 1e4, 500) / length
    return 2 * np.trapezoid(mann_spectra(k, 1.7 * EPSILON ** (2 / 3), length, gamma), k, axis=0)


def balanced_shear(length, gamma):
    return EPSILON / -variances(length, gamma)[3]


def kellys_shear(length, gamma):
    return variances(length, gamma)[0] ** 0.5 / length


def pairs(seed, length, gamma, shear):
    """[window, (fit, Kelly)] of the half hours in which both have a value."""
    hop = {"window": 1800, "every": 1800}
    simulation = Simulation(
        {
            "seed": seed,
            "duration": 3600 * HOURS,
            "wind": {
                "speed": SPEED,
                "height": HEIGHT,
                "shear_exponent": shear(length, gamma) * HEIGHT / SPEED,
            },
            "turbulence": {"epsilon": EPSILON, "length_scale": length, "gamma": gamma},
            "assets": {"M": {"kind": "mast", "heights": [60, 80, 100]}, "S": {"kind": "sonic", "rate": 10}},
            "plugins": {"mann_fit": hop, "length_scale": hop | {"assets": ["M"]}},
        }
    )
    results = [
        r for r in run(simulation.site, simulation.batches(1800)) if r.labels.get("height", "80") == "80"
    ]
    both = np.array([[r.values["l_mm"] for r in results if r.asset == name] for name in "SM"], float).T
    return both[np.isfinite(both).all(axis=1)]


def real_pairs(data, height=25.0):
    """The sonic has no mast beside it, so its shear is the log law's."""
    for u, v, w in np.split(real_sonic(data), 2, axis=1):
        friction = (np.cov(u, w)[0, 1] ** 2 + np.cov(v, w)[0, 1] ** 2) ** 0.25
        heights = height * np.array([0.7, 1.0, 1.4])
        speeds = u.mean() + friction / 0.4 * np.log(heights / height)
        yield (
            mann_parameters(u, v, w, 20).l_mm,
            length_scale(heights, speeds, u.std(), height=height, duration=1800).l_mm,
        )


def main(data):
    winds = {"Kelly's shear, Γ = 3": (3.0, kellys_shear)}
    winds |= {f"Shear that balances ε, Γ = {gamma:g}": (gamma, balanced_shear) for gamma in GAMMAS}
    found = {
        name: np.vstack([pairs(10 * i + j, length, *wind) for j, length in enumerate(LENGTHS)])
        for i, (name, wind) in enumerate(winds.items())
    }
    found["A real sonic at 25 m, with the log law's shear"], rows = np.array([*real_pairs(data)]), []
    with plot_for("papers-length-scale") as axes:
        for name, (fit, kelly) in ((name, both.T) for name, both in found.items()):
            axes.loglog(fit, kelly, "o", markersize=4, label=name)
            alike = f"{np.corrcoef(np.log([fit, kelly]))[0, 1]:.2f}" if len(fit) > 2 else ""
            rows.append([name, len(fit), f"{np.median(kelly / fit):.2f}", alike])
        axes.plot([8, 150], [8, 150], "k--", linewidth=1, label="Kelly's finding")
        axes.set(xlabel="L by mann_fit (m)", ylabel="σ_u / (dU/dz) by length_scale (m)")
    headings = [
        "Wind",
        "Half hours",
        "Median of `length_scale` over `mann_fit`",
        "Correlation of their logarithms",
    ]
    write_table("papers", "Kelly's length scale", headings, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
