"""`mann_fit` on synthetic sonics in intermittent Mann turbulence.

python -m benchmarks.mann_accuracy
"""

import numpy as np

from benchmarks import disturbed
from streamproc.testing import run
from streamproc_simulators import Simulation

LEVEL = 1.7 * 0.01 ** (2 / 3)
CASES = [  # L, Γ, window, and what is special about the sonic
    (33.6, 3.9, 1800, {}),
    (33.6, 3.9, 600, {}),
    (33.6, 3.9, 1800, {"dropouts": 0.15}),
    (15, 2.0, 1800, {"rate": 10}),
    (100, 3.0, 1800, {}),
]


def steady():
    print(
        "| L, Γ | Window | Sonic | Rejected | αε^⅔ / true | L / true | Γ − true | Intervals hold |\n"
        + "|---" * 8
        + "|"
    )
    for length, gamma, window, special in CASES:
        sonic = {"kind": "sonic", "rate": 20, "path_length": 0.12, "noise": 0.01, "tilt": 2} | special
        turbulence = {"epsilon": 0.01, "length_scale": length, "gamma": gamma}
        plugins = {"mann_fit": {"window": window, "every": window}}
        scenario = {
            "duration": 150 * window,
            "turbulence": turbulence,
            "assets": {"S": sonic},
            "plugins": plugins,
        }
        simulation = Simulation(scenario)
        results = run(simulation.site, simulation.batches(3600))
        fits = [result.values for result in results if result.values["l_mm"]]
        truth = {"alpha_epsilon": LEVEL, "l_mm": length, "gamma": gamma}
        errors = np.array(
            [(v["alpha_epsilon"] / LEVEL, v["l_mm"] / length, v["gamma"] - gamma) for v in fits]
        )
        note = ", ".join(f"{key} {value}" for key, value in special.items())
        spreads = " | ".join(f"{np.median(x):.2f} ± {x.std():.2f}" for x in errors.T)
        holds = (
            np.mean([v[f"{key}_low"] <= true <= v[f"{key}_high"] for v in fits])
            for key, true in truth.items()
        )
        print(
            f"| {length} m, {gamma} | {window // 60} min | {note} "
            f"| {1 - len(fits) / len(results):.0%} | {spreads} | {', '.join(f'{x:.0%}' for x in holds)} |"
        )


def in_disturbances(windows=40):
    sonic = {"kind": "sonic", "rate": 20, "path_length": 0.12, "noise": 0.01}
    flaws = {
        "Rain: 0.8 m/s, a quarter of the time": disturbed.RAIN,
        "Drizzle: 0.15 m/s, half the time": disturbed.DRIZZLE,
        "Mast sways at 0.4 Hz with 0.15 m/s": disturbed.vibration(0.4, 0.15),
    }
    cases = disturbed.scenarios(sonic, flaws, 1800 * windows, turbulence={"length_scale": 30, "gamma": 3})
    disturbed.write_tables(
        cases, "mann_fit", {"alpha_epsilon": "alpha_epsilon", "l_mm": "length_scale", "gamma": "gamma"}, 1800
    )


if __name__ == "__main__":
    steady()
    in_disturbances()
