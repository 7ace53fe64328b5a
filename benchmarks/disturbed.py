"""What the accuracy benchmarks share: the disturbances, and the table of how a plugin fares in each.

A window is wrong if it is good, its value is over 15 % off, and its 90 % interval misses the truth or spans
more than a factor of 3. "Covered" is the share of the good windows whose interval holds the truth.
"""

import numpy as np

from benchmarks.validation_page import write_table
from streamproc.core.times import format_instant
from streamproc.testing import run
from streamproc_simulators import Simulation

SHEARED = {"epsilon": 0.004, "length_scale": 33.6, "gamma": 3.9}
WEATHER = {  # what each adds to the scenario's wind and turbulence
    "Steady": ({}, {}),
    "Sheared, Γ = 3.9": ({"shear_exponent": 0.15}, SHEARED),
    "Ramps of 3 m/s in 10 min": ({"wave": {"shape": "ramps", "period": 1200, "speed": 3}}, {}),
    "Turns of 40° in 10 min": ({"wave": {"shape": "ramps", "period": 1200, "direction": 40}}, {}),
    "Waves of ±1 m/s and ±8° every 3 min": ({"wave": {"period": 170, "speed": 2, "direction": 16}}, {}),
    "Fronts of 4 m/s, 40° and thrice ε": (
        {"wave": {"shape": "fronts", "period": 1130, "speed": 4, "direction": 40, "strength": 3}},
        {},
    ),
    "Stable night: L = 10 m, waves, ε in bursts": (
        {"speed": 6, "shear_exponent": 0.35, "wave": {"period": 230, "speed": 0.8, "strength": 4}},
        {"epsilon": 0.001, "length_scale": 10, "gamma": 2.5},
    ),
}
RAIN = {"rain": {"share": 0.25, "size": 0.8}}
DRIZZLE = {"rain": {"share": 0.5, "size": 0.15, "burst": 30}}


def vibration(frequency, size):
    return {"vibration": {"frequency": frequency, "size": size}}


def measure(scenario, plugin, values, window=600, labels=None):
    """For each value's name and its name in the truth: `cells` of asset A."""
    hop = {"window": window, "every": window}
    simulation = Simulation(scenario | {"truth": hop, "plugins": {plugin: hop | {"assets": ["A"]}}})
    rows = [row for row in simulation.truth() if row["asset"] == "A" and labels in (None, row["labels"])]
    truth = {row["time"]: row["values"] for row in rows}
    results = [r for r in run(simulation.site, simulation.batches(1800)) if labels in (None, r.labels)]
    results = [r for r in results if format_instant(r.time) in truth]
    good, found = np.array([r.quality == "good" for r in results]), []
    for name, true_name in values.items():
        numbers = np.array(
            [[r.values.get(name + end) for end in ("", "_low", "_high")] for r in results], float
        )
        true = np.array([truth[format_instant(r.time)][true_name] for r in results], float)
        found.append(cells(good, *(numbers.T / true)))
    return found


def cells(good, ratio, low, high):
    """The cells of a row, from the values and bounds over the truth."""
    given, covered = np.isfinite(ratio), (low <= 1) & (high >= 1)
    wrong = good & (np.abs(ratio - 1) > 0.15) & ~(covered & (high <= 3 * low))
    if not given.any():
        return ["0%", "0%", "", "", ""]
    spread = f"{np.median(ratio[given]):.2f}", f"{np.log(ratio[ratio > 0]).std():.0%}"
    held = f"{covered[good & given].mean():.0%}" if (good & given).any() else ""
    return [f"{good.mean():.0%}", f"{wrong.mean():.0%}", *spread, held]


def write_tables(cases, plugin, values, window=600, labels=None, title="{} in disturbed wind"):
    """Into the plugin's page: a table for each of `values`, with a row for each of the named scenarios."""
    rows = {name: measure(scenario, plugin, values, window, labels) for name, scenario in cases}
    for i, value in enumerate(values):
        headings = [f"`{value}`", "Good", "Good but wrong", "Median / truth", "Scatter", "Covered"]
        lines = [[name, *found[i]] for name, found in rows.items()]
        write_table(plugin, title.format(f"`{value}`"), headings, lines)


def scenarios(asset, flaws, seconds, others=(), wind=(), turbulence=()):
    """The name and scenario of each weather, and then of each of the asset's own flaws."""
    cases = [(name, *weather, {}) for name, weather in WEATHER.items()]
    cases += [(name, {}, {}, flaw) for name, flaw in flaws.items()]
    for seed, (name, more_wind, more_turbulence, flaw) in enumerate(cases, 100):
        yield (
            name,
            {
                "seed": seed,
                "duration": seconds,
                "wind": dict(wind) | more_wind,
                "turbulence": {"epsilon": 0.004, "length_scale": 40} | dict(turbulence) | more_turbulence,
                "assets": {"A": asset | flaw} | dict(others),
            },
        )
