"""`inflow` and `preview` against the truth of the virtual nacelle lidar, in Mann turbulence.

python -m benchmarks.nacelle_accuracy inflow|preview|turbulence [WINDOWS]
"""

import sys

import numpy as np
from scipy.signal import lfilter

from benchmarks.dissipation_accuracy import column
from benchmarks.validation_page import write_table
from streamproc.core.times import parse_instant
from streamproc.testing import run
from streamproc_simulators import Simulation

WINDS = [(7, 0.12), (10, 0.10), (18, 0.15)]  # speed and turbulence intensity
ROWS = [("120", "wind_speed"), (None, "free_wind_speed")]
ROWS += [(gate, name) for name in ("yaw_misalignment", "shear_exponent") for gate in ("120", None)]


def simulated(seed, speed, intensity, seconds, plugins):
    wind = {"speed": speed, "height": 90, "shear_exponent": 0.2, "veer": 4}
    turbulence = {"intensity": intensity, "length_scale": 34, "gamma": 3.9}
    changes = {"timeline": [], "truth": {"window": 600, "every": 600}, "plugins": plugins}
    return Simulation("nacelle", seed=seed, duration=seconds, wind=wind, turbulence=turbulence, **changes)


def inflow_errors(simulation):
    """For each of `ROWS`, the errors of its windows, and whether their intervals hold the truth."""
    truth = {(parse_instant(t["time"]), t["labels"].get("range")): t["values"] for t in simulation.truth()}
    results = run(simulation.site, simulation.batches())
    for gate, name in ROWS:
        own = [result for result in results if result.labels.get("range") == gate]
        true = np.array([truth[result.time, gate][name] for result in own])
        found, low, high = (column(own, name + end) for end in ("", "_low", "_high"))
        yield found - true, (low <= true) & (true <= high)


def inflow(windows=60):
    runs = [
        list(inflow_errors(simulated(seed, *wind, 600 * windows, {"inflow": {"every": 600}})))
        for seed, wind in enumerate(WINDS)
    ]
    rows = [
        [
            f"`{name}`",
            f"{gate} m" if gate else "all ranges",
            f"{errors.mean():+.3f}",
            f"{errors.std():.3f}",
            f"{covered.mean():.0%}",
        ]
        for (gate, name), (errors, covered) in zip(ROWS, np.concatenate(runs, axis=-1), strict=True)
    ]
    write_table("inflow", "The mean wind", ["Value", "From", "Bias", "Scatter", "Covered"], rows)


def preview(windows=9):
    rows = []
    for seed, (speed, intensity) in enumerate(WINDS):
        simulation = simulated(seed, speed, intensity, 600 * windows, {"preview": {}})
        results = run(simulation.site, simulation.batches())[120:]
        good = [result for result in results if result.quality == "good"]
        lead = column(good, "lead_time")
        arrival = np.array([result.time for result in good]) - simulation.scenario.start + lead
        true = simulation.rotor_wind("L1", np.maximum.accumulate(arrival))
        found, low, high = (column(good, "rotor_wind_speed" + end) for end in ("", "_low", "_high"))
        sizes = [f"{(found - true).mean():+.2f} m/s", *(f"{x.std():.2f} m/s" for x in (found - true, true))]
        shares = ((low <= true) & (true <= high)).mean(), len(good) / len(results)
        rows.append(
            [
                f"{speed} m/s, TI {intensity:.0%}",
                f"{lead.mean():.1f} s",
                *sizes,
                *(f"{x:.0%}" for x in shares),
            ]
        )
    headings = ["Wind", "Lead", "Bias", "Scatter", "σ of the truth", "Covered", "Good"]
    write_table("preview", "The rotor's wind", headings, rows)


def cup_ti(u, v, rate, distance=2.0):
    """Of each 10 minutes of a cup with this distance constant, in a sonic's wind."""
    speed = np.hypot(u, v)
    kept = np.exp(-speed.mean() / (rate * distance))
    windows = (speed[0] + lfilter([1 - kept], [1, -kept], speed - speed[0])).reshape(-1, round(600 * rate))
    return windows.std(axis=1) / windows.mean(axis=1)


def turbulence(windows=36):
    """The cup stands in other eddies of the same turbulence, for four times as long."""
    rows, usual = [], {"type": "pulsed", "length": 13}
    cases = {
        "10 m/s, L = 34 m, Γ = 3.9": (10, 34, 3.9, {}),
        "6 m/s, L = 12 m, Γ = 2.5": (6, 12, 2.5, {}),
        "16 m/s, L = 80 m, Γ = 3": (16, 80, 3.0, {}),
        "The first, a sample every 4 s": (10, 34, 3.9, {"rate": 0.25}),
        "The first, a probe of 25 m": (10, 34, 3.9, {"probe": usual | {"length": 25}}),
    }
    for seed, (name, (speed, length, gamma, own)) in enumerate(cases.items(), 30):
        lidar = {"kind": "nacelle_lidar", "turbine": "T", "type": "a126", "range": 200, "noise": 0.05}
        lidar |= {"evolution": 0, "induction": False} | own
        weather = {"seed": seed, "wind": {"speed": speed, "height": 90, "shear_exponent": 0.15}}
        weather["turbulence"] = {"intensity": 0.11, "length_scale": length, "gamma": gamma}
        scenario = {"turbine_types": {"a126": {"rotor_diameter": 126, "hub_height": 90, "rated_power": 5000}}}
        scenario |= {"duration": 600 * windows, "assets": {"L": lidar}, "plugins": {"inflow": {"every": 600}}}
        simulation = Simulation(scenario | weather)
        results = [r for r in run(simulation.site, simulation.batches()) if r.labels and r.quality == "good"]
        sonic = {"duration": 2400 * windows, "assets": {"S": {"kind": "sonic", "rate": 20, "height": 90}}}
        parts = [part.columns for part in Simulation(sonic | weather).batches(3600)]
        cup = cup_ti(*(np.concatenate([part[c] for part in parts]) for c in "uv"), 20).mean()
        rows.append(
            [name, *(f"{column(results, value).mean() / cup:.3f}" for value in ("ti", "ti_corrected"))]
        )
    write_table(
        "inflow", "Turbulence", ["Wind and lidar", "`ti` over the cup's", "`ti_corrected` over it"], rows
    )


if __name__ == "__main__":
    part, *rest = sys.argv[1:] or ["inflow"]
    {"inflow": inflow, "preview": preview, "turbulence": turbulence}[part](*map(int, rest))
