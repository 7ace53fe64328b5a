"""ε from sonics against the truth of the ambit simulator, in windows of 10 minutes that do not overlap.

python -m benchmarks.dissipation_accuracy steady|disturbed [WINDOWS]
"""

import sys

import numpy as np

from benchmarks import disturbed
from streamproc.testing import run
from streamproc_simulators import Simulation

FLAWED = {"noise": 0.02, "spikes": 0.001, "dropouts": 0.05, "path_length": 0.12, "tilt": 2}
CASES = [  # ε, U, rate, turbulence
    (epsilon, speed, rate, {"intermittency": intermittency})
    for intermittency in (0.0, 0.2)
    for epsilon, speed, rate in [(1e-4, 4, 10), (1e-3, 25, 10), (1e-2, 8, 20), (1e-1, 4, 50), (1e-1, 25, 50)]
] + [(1e-2, 8, 20, {"gamma": 3.9, "length_scale": 30, "intermittency": tau}) for tau in (0.0, 0.2)]


def column(results, name):
    """One value of each result, with NaN for null."""
    return np.array([result.values[name] for result in results], float)


def score(results, epsilon):
    """Table cells: median over truth, scatter of ln ε, the interval's coverage, and the share of nulls."""
    found = column(results, "epsilon") / epsilon
    covered = (column(results, "epsilon_low") <= epsilon) & (epsilon <= column(results, "epsilon_high"))
    given = ~np.isnan(found)
    scatter, coverage = np.log(found[given]).std(), covered[given].mean()
    return f"{np.median(found[given]):.3f} | {scatter:.0%} | {coverage:.0%} | {1 - given.mean():.0%}"


def steady(windows=300):
    print("| ε | U | Hz | τ(1,1) | Γ | Median / truth | Scatter | Covered | Null |\n" + "|---" * 9 + "|")
    for seed, (epsilon, speed, rate, turbulence) in enumerate(CASES):
        simulation = Simulation(
            {
                "seed": seed,
                "duration": 600 * windows,
                "wind": {"speed": speed, "direction": 250},
                "turbulence": {"epsilon": epsilon} | turbulence,
                "assets": {"S": {"kind": "sonic", "rate": rate} | FLAWED},
                "plugins": {"dissipation": {"every": 600}},
            }
        )
        results = run(simulation.site, simulation.batches(1800))
        tau, gamma = turbulence["intermittency"], turbulence.get("gamma", 0)
        case = f"{epsilon:g} | {speed} | {rate} | {tau:g} | {gamma:g}"
        print(f"| {case} | {score(results, epsilon)} |", flush=True)


def in_disturbances(windows=100):
    sonic = {"kind": "sonic", "rate": 20, "path_length": 0.12, "noise": 0.01}
    flaws = {
        "Rain: 0.8 m/s, a quarter of the time": disturbed.RAIN,
        "Drizzle: 0.15 m/s, half the time": disturbed.DRIZZLE,
        "Boom rings at 3.5 Hz with 0.08 m/s": disturbed.vibration(3.5, 0.08),
        "Boom rings at 1.4 Hz with 0.04 m/s": disturbed.vibration(1.4, 0.04),
        "Mast sways at 0.4 Hz with 0.15 m/s": disturbed.vibration(0.4, 0.15),
    }
    disturbed.write_tables(
        disturbed.scenarios(sonic, flaws, 600 * windows),
        "dissipation",
        {"epsilon": "epsilon"},
        title="Disturbed wind: sonic",
    )


if __name__ == "__main__":
    part, *rest = sys.argv[1:] or ["steady"]
    {"steady": steady, "disturbed": in_disturbances}[part](*map(int, rest))
