"""Draw the simulator against theory, for docs/simulators.md: `python -m tools.plot_turbulence`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from streamproc_simulators.ambit import Line, Turbulence
from streamproc_simulators.ambit.line import LineNoise
from tests.simulators import theory

STEP, LENGTH, SPAN, TAU, COUNT = 0.2, 50.0, 512, 0.2, 2**23
KAPPA = {(0.5, 0.5): 0.206123, (1, 1): 0.592359, (1, 2): 1.07235}  # Hedevang (2012), B.14


def draw() -> Figure:
    turbulence = Turbulence(length_scale=LENGTH, intermittency=TAU, cascade_scale=SPAN * STEP)
    noise = LineNoise((0,), turbulence, STEP, 3)
    u = Line(noise, turbulence, STEP).read(0, COUNT)[:, 0]
    figure = Figure(figsize=(13, 4), layout="constrained")
    spectrum, increments, correlator = figure.subplots(1, 3)

    k, power, binned = theory.binned_spectrum(u, STEP, 2**15, 30)
    spectrum.loglog(binned(k), binned(power), "o", markersize=4, label="simulated u")
    folded = theory.folded(lambda q: theory.matern_spectrum(q, LENGTH), binned(k), STEP)
    spectrum.loglog(binned(k), folded, "k", linewidth=1, label="von Kármán, as sampled")
    spectrum.set(title="Spectrum", xlabel="k (rad/m)", ylabel="F₁₁ (m³/s²) for ε = 1")

    edges = np.linspace(-10, 10, 81)
    for lag in (1, 16, 256, 4096):
        steps = theory.increments(u, lag)
        density = np.histogram(steps / steps.std(), edges, density=True)[0]
        increments.semilogy(
            edges[1:] - 0.125, np.where(density > 0, density, np.nan), label=f"{lag * STEP:g} m"
        )
    increments.semilogy(edges, norm.pdf(edges), "k", linewidth=1, label="Gaussian")
    increments.set(
        title="Increments", xlabel="Δu over its standard deviation", ylabel="density", ylim=(1e-6, 1)
    )

    variance, lags = noise.volatility.read(0, COUNT), 2 ** np.arange(11)
    for (p, q), kappa in KAPPA.items():
        first, second = variance**p, variance**q
        measured = [np.mean(first[lag:] * second[:-lag]) / (first.mean() * second.mean()) for lag in lags]
        correlator.loglog(lags * STEP, measured, "o", markersize=4, label=f"c({p:g}, {q:g})")
        power_law = np.maximum(SPAN / lags, 1) ** (TAU * kappa / KAPPA[1, 1])
        correlator.loglog(lags * STEP, power_law, "k", linewidth=1, label="theory" if q == 2 else None)
    correlator.set(title="Correlators of the volatility", xlabel="separation (m)", ylabel="c(p, q)")
    for axes in (spectrum, increments, correlator):
        axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).parents[1] / "docs" / "turbulence.png", dpi=90)
