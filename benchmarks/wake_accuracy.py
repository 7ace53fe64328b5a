"""Wake detection on synthetic farms, whose wakes are Gaussian and meander.

python -m benchmarks.wake_accuracy [FIRST_SEED]
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.validation_page import write_table
from streamproc.core.times import format_instant
from streamproc.physics.wake.models import SPEEDS, Farm, wake_deficits
from streamproc.testing import run
from streamproc_simulators import Simulation

SHORT = "T4"  # the turbine that makes 20 % too little


def scenario(seed, window=600, hours=3, speed=8, intensity=0.09, common=0.0):
    """Nine turbines 4 to 6 diameters apart, each some 4° off north, in a wind that turns through 90°."""
    rng = np.random.default_rng(seed)
    start = float(rng.uniform(0, 360))
    assets = {
        f"T{i}": {
            "kind": "turbine",
            "type": "a90",
            "x": 480 * (i % 3) + rng.uniform(-50, 50),
            "y": 420 * (i // 3) + rng.uniform(-50, 50),
            "noise": 0.05,
            "north_offset": common + rng.normal(0, 4),
        }
        for i in range(9)
    }
    return {
        "seed": seed,
        "duration": hours * 3600,
        "wind": {"speed": speed, "direction": start},
        "turbulence": {"intensity": intensity, "length_scale": 120},
        "turbine_types": {"a90": {}},
        "assets": assets,
        "timeline": [
            {"at": 0, "over": hours * 3600, "wind_direction": (start + 90) % 360},
            {"at": 0, "asset": SHORT, "power_loss": 0.2},
        ],
        "truth": {"window": window, "every": window},
    }


def simulate(description):
    """The simulation, its batches, and its truth by asset and time."""
    simulation = Simulation(description)
    chunks = list(simulation.chunks(600))
    truth = {(row["asset"], row["time"]): row["values"] for chunk in chunks for row in chunk.truth}
    return simulation, [delivery.batch for chunk in chunks for delivery in chunk.deliveries], truth


def detect(simulated, without=(), **settings):
    """Each result of `wake` beside its truth. The channels in `without` are withheld."""
    simulation, batches, truth = simulated
    window = simulation.scenario.truth
    plugins = {"wake": {"window": window.window, "every": window.every} | settings}
    kept = [replace(b, columns={c: x for c, x in b.columns.items() if c not in without}) for b in batches]
    results = run(simulation.site | {"plugins": plugins}, kept)
    return [(r, truth[key]) for r in results if (key := (r.asset, format_instant(r.time))) in truth]


def f1(pairs, called=lambda values: values["waked"]):
    """F1 of the turbines' verdicts, true deficits of 3 to 7 % aside. No verdict counts as not waked."""
    counted = [(r, true) for r, true in pairs if r.asset != "farm" and not 0.03 < true["deficit"] < 0.07]
    found, true = np.array([(bool(called(r.values)), bool(true["waked"])) for r, true in counted]).T
    return 2 * (found & true).sum() / (found.sum() + true.sum())


def direction_errors(pairs):
    """Absolute errors of the farm's direction, in degrees."""
    farm = [(r.values["wind_direction"], t["wind_direction"]) for r, t in pairs if r.asset == "farm"]
    return np.array([abs((found - true + 180) % 360 - 180) for found, true in farm if found is not None])


def _deep(name):
    return lambda values: (values[name] or 0) >= 0.05


def _alone(simulated):
    """F1 of the layout alone (nacelles as they read, k = 0.04, no speeds) and of the anemometers alone."""
    simulation, batches, truth = simulated
    turbines, window = simulation.scenario.assets, int(simulation.scenario.truth.window)
    places = np.array([(t.x, t.y, 80, 45) for t in turbines.values()])
    farm = Farm(places, np.zeros(len(places), np.int64), np.full((1, len(SPEEDS)), 0.8))
    speed, yaw = (
        np.array([np.concatenate([b.columns[c] for b in batches if b.asset == n]) for n in turbines])
        for c in ("wind_speed", "nacelle_direction")
    )
    speed = speed.reshape(len(places), -1, window).mean(axis=2)
    heading = np.exp(1j * np.radians(yaw)).reshape(len(places), -1, window).mean(axis=(0, 2))
    geometry = wake_deficits(farm, 8, np.angle(heading, deg=True), 0.04)[0][:, 0].T
    anemometers = 1 - speed / np.sort(speed, axis=0)[-4:].mean(axis=0)
    true = np.array([[row["deficit"] for (asset, _), row in truth.items() if asset == n] for n in turbines])
    return np.array([geometry, anemometers, true]).reshape(3, -1)


def main():
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 101
    no_vane = ("wind_direction", "status", "pitch", "power_limit")
    cases = [
        ("10 min", {}, {}),
        ("10 min, nacelles only, no pitch or status", {}, {"without": no_vane}),
        ("10 min, no anemometers", {}, {"without": ("wind_speed",)}),
        ("10 min, no direction at all", {}, {"without": ("wind_direction", "nacelle_direction")}),
        ("10 min, Frandsen", {}, {"model": "frandsen"}),
        ("10 min, Frandsen semi-linear", {}, {"model": "frandsen_semilinear"}),
        ("10 min, all a further 8° off north", {"common": 8}, {}),
        ("10 min, 13 m/s", {"speed": 13}, {}),
        ("10 min, 5 m/s", {"speed": 5}, {}),
        ("60 s", {"window": 60}, {}),
        ("60 s, nacelles only, no pitch or status", {"window": 60}, {"without": no_vane}),
        (
            "60 s, heterogeneous, co-moving",
            {"window": 60},
            {"free_wind": "heterogeneous", "frame": "co_moving"},
        ),
        ("60 s, intensity 0.15", {"window": 60, "intensity": 0.15}, {}),
        ("15 s", {"window": 15}, {}),
    ]
    farms = cache(lambda *keys: [simulate(scenario(seed, **dict(keys))) for seed in range(first, first + 4)])
    rows = []
    for name, keys, settings in cases:
        pairs = [pair for farm in farms(*keys.items()) for pair in detect(farm, **settings)]
        own = [(r.values, t) for r, t in pairs if r.asset != "farm" and r.quality != "bad"]
        waked = [(v, t) for v, t in own if v["waked"] and t["waked"]]
        short = [r.values["waked"] or 0 for r, t in pairs if r.asset == SHORT and t["deficit"] <= 0.03]
        errors = direction_errors(pairs)
        inside = np.mean([v["deficit_low"] <= t["deficit"] <= v["deficit_high"] for v, t in waked])
        lost = sum(v["power_lost"] for v, _ in own) / sum(t["wake_power_lost"] for _, t in own)
        alarms = sum(bool({"layout_mismatch", "north_jump"} & set(r.flags)) for r, _ in pairs)
        right = np.mean([v["source"] == t["source"] for v, t in waked])
        direction = f"{errors.mean():.1f}, {np.quantile(errors, 0.95):.1f}"
        verdicts = f"{f1(pairs):.3f}", direction, f"{right:.0%}", f"{sum(short)} of {len(short)}"
        rows.append((name, *verdicts, f"{inside:.0%}", f"{lost:.2f}", alarms))
    headings = "Case", "F1", "Direction: mean, 95 % (°)", "Right source", "Short turbine called waked"
    headings += "In 90 % interval", "Power lost / true", "Layout or jump flags"
    write_table("wake", "The bundled simulator", headings, rows)
    rows = []
    for name, keys in (("10 min", ()), ("60 s", (("window", 60),))):
        table = np.hstack([_alone(farm) for farm in farms(*keys)])
        *found, true = table[:, (table[2] <= 0.03) | (table[2] >= 0.07)] >= 0.05
        pairs = [pair for farm in farms(*keys) for pair in detect(farm)]
        scores = [2 * (one & true).sum() / (one.sum() + true.sum()) for one in found]
        scores += [f1(pairs, _deep("model_deficit")), f1(pairs)]
        rows.append((name, *(f"{score:.3f}" for score in scores)))
    headings = "F1", "Geometry alone", "Anemometers alone", "Fitted model alone", "Joined"
    write_table("wake", "Each source of evidence alone", headings, rows)


if __name__ == "__main__":
    main()
