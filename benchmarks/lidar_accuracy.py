"""Lidar estimates against the truth of the virtual lidars, in intermittent turbulence with 0.1 m/s of noise.

python -m benchmarks.lidar_accuracy
cw|pulsed|cone|transfer|facing|across|upward|cone_disturbed|transfer_disturbed [WINDOWS]
"""

import sys

import numpy as np

from benchmarks import disturbed
from benchmarks.dissipation_accuracy import column, score
from streamproc.physics.turbulence.kolmogorov import ALPHA, STRUCTURE
from streamproc.testing import run
from streamproc_simulators import Simulation

EPSILON = 0.01
COLUMNS = (
    "As a point | No outer scale | Median / truth | Scatter | Covered | Null | σ measured | σ corrected |"
)


def simulate(seed, seconds, scale, assets, speed=8):
    turbulence = {"epsilon": EPSILON, "length_scale": scale}
    scenario = {"seed": seed, "duration": seconds, "wind": {"speed": speed}, "turbulence": turbulence}
    return Simulation(scenario | {"assets": assets})


def compare(simulations, beta):
    """The cells of `COLUMNS`."""
    fitted, published = [], []
    for simulation in simulations:
        batches = list(simulation.batches(1200))
        for results, outer_scale in ((fitted, "fitted"), (published, "none")):
            settings = {"every": 600, "outer_scale": outer_scale, "assets": ["L"]}
            results += run(simulation.site | {"plugins": {"dissipation": settings}}, batches)
    sigma = next(simulations[0].truth())["values"]["sigma_u"]
    law = STRUCTURE * ALPHA * (1 + np.sin(np.radians(beta)) ** 2 / 3)
    as_point = [  # the bare ⅔ law over the same lags
        np.mean(np.array(r.values["structure_function"]) / law / np.array(r.values["separation"]) ** (2 / 3))
        ** 1.5
        for r in fitted
        if r.values["separation"]
    ]
    others = [np.nanmedian(x) / EPSILON for x in (as_point, column(published, "epsilon"))]
    sigmas = [np.nanmedian(column(fitted, name)) / sigma for name in ("sigma_measured", "sigma_corrected")]
    return (
        f"{others[0]:.2f} | {others[1]:.2f} | {score(fitted, EPSILON)} | {sigmas[0]:.2f} | {sigmas[1]:.3f} |"
    )


def stare(probe, windows=400):
    print(f"| ℓ | L | β | {COLUMNS}\n" + "|---" * 11 + "|")
    cases = [(length, scale, beta) for length in (5, 30) for scale in (30, 200) for beta in (0, 90)]
    for seed, (length, scale, beta) in enumerate([*cases, (12, 60, 30), (12, 60, 60)]):
        lidar = {
            "kind": "lidar",
            "mode": "stare",
            "rate": 10 if probe == "cw" else 2,
            "range": 100,
            "noise": 0.1,
        }
        lidar |= {"azimuth": 270 + beta, "probe": {"type": probe, "length": length}, "wind_from": "S"}
        simulation = simulate(seed, 600 * windows, scale, {"L": lidar, "S": {"kind": "sonic", "rate": 1}})
        print(f"| {length} | {scale} | {beta} | {compare([simulation], beta)}", flush=True)


def cone(windows=50, *only):
    """A case takes over a minute, so the numbers of some may follow WINDOWS."""
    print(f"| Probe | U | L | {COLUMNS}\n" + "|---" * 11 + "|")
    cases = [("cw", 0, 50), ("cw", 0, 200), ("cw", 8, 50), ("pulsed", 0, 50)]
    for seed in only or range(len(cases)):
        probe, speed, scale = cases[seed]
        lidar = {"kind": "lidar", "mode": "vad", "rate": 50, "elevation": 60, "range": 100, "noise": 0.1}
        simulation = simulate(
            seed, 600 * windows, scale, {"L": lidar | {"probe": {"type": probe, "length": 13.3}}}, speed
        )
        print(f"| {probe} | {speed} | {scale} | {compare([simulation], 90)}", flush=True)


BEAMS = {
    "facing": {"azimuth": 270},
    "across": {"azimuth": 0},
    "upward": {
        "elevation": 90,
        "range": 80,
        "rate": 2,
        "probe": {"type": "pulsed", "length": 9, "gate_length": 25},
    },
    "cone_disturbed": {
        "mode": "vad",
        "rate": 50,
        "elevation": 60,
        "range": 100,
        "probe": {"type": "cw", "length": 13.3},
    },
}


def in_disturbances(beam, windows=None):
    lidar = {"kind": "lidar", "mode": "stare", "rate": 10, "range": 70, "probe": {"type": "cw", "length": 11}}
    lidar |= {"noise": 0.05} | BEAMS[beam]
    flaws, others = {"Rain: 0.8 m/s, a quarter of the time": disturbed.RAIN}, {}
    if lidar["mode"] == "stare":
        lidar["wind_from"], others = "M", {"M": {"kind": "mast", "heights": [60, 80, 100]}}
        flaws["Tower sways at 0.3 Hz with 0.1 m/s"] = disturbed.vibration(0.3, 0.1)
    cases = disturbed.scenarios(lidar, flaws, 600 * (windows or (60 if others else 16)), others)
    disturbed.write_tables(
        cases, "dissipation", {"epsilon": "epsilon"}, title=f"Disturbed wind: {beam.split('_')[0]}"
    )


def transfer_disturbed(windows=20):
    lidar = {"kind": "lidar", "mode": "stare", "rate": 10, "range": 70, "probe": {"type": "cw", "length": 11}}
    lidar |= {"noise": 0.05, "reference": "S"}
    flaws = {f"Beam {angle}° off the wind": {"azimuth": 270 + angle} for angle in (8, 20, 40)}
    flaws["Rain on the lidar"] = disturbed.RAIN
    cases = disturbed.scenarios(lidar, flaws, 3600 * windows, {"S": {"kind": "sonic"}})
    # The simulator needs minutes for each angle of a beam and a sonic in a wave.
    cases = [
        (name, scenario) for name, scenario in cases if "wave" not in scenario["wind"] or "Ramps" in name
    ]
    turn = {"at": 0, "over": 3600 * windows, "wind_direction": 310}
    cases.append(("A slow turn through 40°", cases[0][1] | {"timeline": [turn]}))
    disturbed.write_tables(cases, "lidar_transfer", {"probe_length": "probe_length"}, 3600)


def transfer(windows=10):
    print(
        "| Probe | ℓ | Lidar, sonic Hz | Median ℓ / truth | Worst error | Worst offset error |\n"
        + "|---" * 6
        + "|"
    )
    cases = [
        ("cw", 5, 50, 20),
        ("cw", 11.2, 10, 32),
        ("cw", 30, 10, 20),
        ("pulsed", 12, 2, 20),
        ("pulsed", 30, 1, 10),
    ]
    for seed, (probe, length, rate, sonic_rate) in enumerate(cases):
        lidar = {
            "kind": "lidar",
            "mode": "stare",
            "rate": rate,
            "range": 100,
            "probe": {"type": probe, "length": length},
        }
        lidar |= {"noise": 0.1, "dropouts": 0.02, "clock_offset": 2, "reference": "S"}
        sonic = {"kind": "sonic", "rate": sonic_rate, "path_length": 0.12, "noise": 0.02}
        simulation = simulate(seed, 3600 * windows, 60, {"L": lidar, "S": sonic})
        site = simulation.site | {"plugins": {"lidar_transfer": {"every": 3600}}}
        results = run(site, simulation.batches())[:windows]
        found, late = (
            column(results, "probe_length") / length,
            np.abs(column(results, "time_offset") - 2).max(),
        )
        cells = f"{np.median(found):.3f} | {np.abs(found - 1).max():.1%} | {late:.3f} s"
        print(f"| {probe} | {length} | {rate}, {sonic_rate} | {cells} |", flush=True)


if __name__ == "__main__":
    part, *rest = sys.argv[1:] or ["cw"]
    if part in ("cw", "pulsed"):
        stare(part, *map(int, rest))
    elif part in BEAMS:
        in_disturbances(part, *map(int, rest))
    else:
        {"cone": cone, "transfer": transfer, "transfer_disturbed": transfer_disturbed}[part](*map(int, rest))
