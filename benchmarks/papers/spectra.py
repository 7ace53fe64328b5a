"""Hedevang (2012), A.5: Matérn and Shkarofsky spectra fitted to a real sonic, simulated, and fitted again.

python -m benchmarks.papers.spectra DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.validation_page import plot_for, write_table
from streamproc import load_site
from streamproc.physics import spectrum_fit
from streamproc.physics.series.trends import fill_gaps
from streamproc.physics.turbulence.surface_layer import mean_wind
from streamproc.sources.files import open_file
from streamproc_simulators import Simulation

RATE, SEEDS = 20, 20


def real_sonic(data):
    """[component, sample] of an hour at 25 m, in the axes of its mean wind."""
    site = load_site({"site": "s", "assets": {"S": {"kind": "sonic", "rate": RATE}}})
    chunks = open_file(next(data.glob("sonic/tob3_25m/*.dat")), site).chunks()
    velocity = np.hstack([[part.columns[c] for c in "uvw"] for parts, _ in chunks for part in parts])
    velocity[:, 1:] = np.where(np.abs(np.diff(velocity)) < 5, velocity[:, 1:], np.nan)  # two garbled records
    velocity = np.array([fill_gaps(x) for x in velocity])
    return mean_wind(*velocity).axes @ velocity


def simulated(fit, speed, seed):
    scenario = {"seed": seed, "duration": 3600, "wind": {"speed": speed}, "turbulence": fit.turbulence()}
    return next(Simulation(scenario, assets={"S": {"kind": "sonic", "rate": RATE}}).batches(3600)).columns[
        "u"
    ]


def figures(u, fit):
    steps = [np.std(u[lag:] - u[:-lag]) for lag in (1, RATE)]
    return [fit.length_scale, fit.smoothness, 100 * fit.inner_scale, fit.misfit, u.std(), *steps]


def main(data):
    u, rows = real_sonic(data)[0], []
    with plot_for("papers-spectra") as axes:
        for model, name, colour in ("matern", "Matérn", "C0"), ("shkarofsky", "Shkarofsky", "C1"):
            fit = spectrum_fit(u, RATE, model=model)
            records = [simulated(fit, u.mean(), seed) for seed in range(SEEDS)]
            fits = [spectrum_fit(x, RATE, model=model) for x in records]
            again = np.array([figures(*pair) for pair in zip(records, fits, strict=True)])
            rows.append([f"{name}: the real hour", *(f"{x:.3g}" for x in figures(u, fit))])
            rows.append(
                [
                    f"{SEEDS} simulated hours",
                    *(f"{x.mean():.3g} ± {float(f'{x.std():.1g}'):g}" for x in again.T),
                ]
            )
            k = fit.wavenumber
            axes.loglog(k, k * fit.fitted, colour, label=f"{name}, fitted")
            axes.loglog(
                k,
                k * np.mean([x.measured for x in fits], axis=0),
                colour + "x",
                markersize=4,
                label=f"{name}, simulated",
            )
        axes.loglog(k, k * fit.measured, "k.", label="The real hour")
        axes.set(xlabel="Wavenumber k (rad/m)", ylabel="k F(k) (m²/s²)")
    headings = ["Record", "1/κ, m", "ν", "λ, cm", "Misfit", "σ_u, m/s", "Increments over 0.05 s", "Over 1 s"]
    write_table("papers", "Hedevang's spectra", headings, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
