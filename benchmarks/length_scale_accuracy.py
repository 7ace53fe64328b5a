"""`length_scale` on exact profiles, and on a synthetic mast in Mann turbulence.

python -m benchmarks.length_scale_accuracy
"""

import numpy as np

from benchmarks import disturbed
from streamproc.plugin import by_labels
from streamproc.testing import batch, run
from streamproc_simulators import Simulation

MASTS = ([10, 40, 50, 116], [20, 80, 100], [40, 89.1, 96], [60, 80, 100], [30, 100])
PROFILES = {  # U and dU/dz
    "Power law, 0.2": (lambda z: 10 * (z / 80) ** 0.2, lambda z: 2 / z * (z / 80) ** 0.2),
    "Log law, z₀ 0.03 m": (lambda z: 1.3 * np.log(z / 0.03), lambda z: 1.3 / z),
    "Log law, z₀ 0.5 m": (lambda z: 2 * np.log(z / 0.5), lambda z: 2 / z),
}


def exact():
    print("| Profile | Largest error between levels | At the top or bottom |\n|---|---|---|")
    for name, (speed, shear) in PROFILES.items():
        errors = {False: [], True: []}
        for heights in MASTS:
            mast = {"kind": "mast", "heights": heights, "period": 600, "stamp": "start"}
            columns = {f"wind_speed_{z}": [speed(z)] for z in heights} | {
                f"wind_speed_std_{z}": [1] for z in heights
            }
            site = {"site": "s", "assets": {"M": mast}, "plugins": {"length_scale": {}}}
            for r in run(site, [batch("M", 1, **columns)]):
                errors["one_sided" in r.flags].append(
                    abs(r.values["l_mm"] * shear(float(r.labels["height"])) - 1)
                )
        print(f"| {name} | {max(errors[False]):.1%} | {max(errors[True]):.1%} |")


def turbulent():
    print("\n| Exponent | Height | Null | Median / true | Intervals hold: L_MM, shear |\n" + "|---" * 5 + "|")
    for exponent in (0.2, 0.1, 0.0):
        simulation = Simulation(
            {
                "duration": "24h",
                "wind": {"speed": 9, "height": 80, "shear_exponent": exponent},
                "turbulence": {"intensity": 0.12, "length_scale": 33.6, "gamma": 3.9},
                "assets": {"M": {"kind": "mast", "heights": [40, 60, 80, 116]}},
                "plugins": {"length_scale": {"every": 600, "speed_error": 0}},  # these cups are exact
            }
        )
        for name, results in by_labels(run(simulation.site, simulation.batches(3600))).items():
            z = float(results[0].labels["height"])
            shear = exponent * 9 * (z / 80) ** exponent / z
            true = 0.12 * 9 / shear if shear else np.inf
            found = [r.values for r in results if r.values["l_mm"]]
            holds = np.mean([v["l_mm_low"] <= true <= v["l_mm_high"] for v in found])
            inside = np.mean(
                [
                    r.values["shear_low"] <= shear <= r.values["shear_high"]
                    for r in results
                    if r.values["shear"]
                ]
            )
            print(
                f"| {exponent} | {name} | {1 - len(found) / len(results):.0%} "
                f"| {np.median([v['l_mm'] for v in found]) / true:.2f} | {holds:.0%}, {inside:.0%} |"
            )


def in_disturbances(windows=60):
    mast, wind = {"kind": "mast", "heights": [20, 40, 60, 80, 100, 120]}, {"speed": 9, "shear_exponent": 0.2}
    flaws = {
        "The tower takes 6 % from the cup at 60 m": {
            "slow_cups": [{"height": 60, "loss": 0.06, "direction": 270}]
        },
        "The cup at 100 m reads 3 % low": {"slow_cups": [{"height": 100, "loss": 0.03}]},
        "Ice slows the cup at 100 m by up to 30 %": {
            "slow_cups": [{"height": 100, "loss": 0.3, "over": 600 * windows}]
        },
    }
    turbulence = {"epsilon": 0.003, "length_scale": 30, "gamma": 3}  # σ_u over the shear is then about L
    cases = list(disturbed.scenarios(mast, flaws, 600 * windows, wind=wind, turbulence=turbulence))
    cases.append(
        (
            "A jet of 15 % at 110 m",
            cases[0][1] | {"wind": wind | {"jet": {"height": 110, "depth": 25, "excess": 0.15}}},
        )
    )
    values = {"l_mm": "l_mm", "alpha_epsilon": "alpha_epsilon", "gamma": "gamma"}
    disturbed.write_tables(cases, "length_scale", values, labels={"height": "80"})


def at_the_top(windows=60):
    mast, wind = {"kind": "mast", "heights": [20, 40, 60, 80, 100]}, {"speed": 9, "shear_exponent": 0.2}
    turbulence = {"epsilon": 0.001, "length_scale": 30, "gamma": 3}
    base = {"duration": 600 * windows, "turbulence": turbulence, "assets": {"A": mast}}
    cases = [("No jet", base | {"wind": wind})]
    for seed, (height, depth, excess) in enumerate(
        [(102, 20, 0.2), (110, 25, 0.15), (105, 40, 0.2), (105, 25, 0.07)], 1
    ):
        jet = {"height": height, "depth": depth, "excess": excess}
        name = f"A jet of {100 * excess:.0f} % at {height} m, {depth} m deep"
        cases.append((name, base | {"seed": seed, "wind": wind | {"jet": jet}}))
    disturbed.write_tables(
        cases, "length_scale", {"l_mm": "l_mm"}, labels={"height": "100"}, title="At the top cup"
    )


if __name__ == "__main__":
    exact()
    turbulent()
    in_disturbances()
    at_the_top()
