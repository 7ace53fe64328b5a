"""`power_curve` and `wake` on the synthetic scenario `year`, against its truth.

python -m benchmarks.farm_year [SEEDS]
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.farm_scores import DAY, PERIOD, YEAR, Tables, days_until, rises, wrap
from benchmarks.validation_page import write_table
from streamproc.testing import run
from streamproc_simulators import Simulation

LEARNING = 60 * DAY


def replayed(simulation: Simulation, **plugins: Any) -> tuple[Tables, dict[str, NDArray[np.float64]]]:
    """The results, and a table of each of the turbines' true values. `plugins` replace the scenario's."""
    names, chunks = list(simulation.scenario.assets), list(simulation.chunks(30 * 86_400))
    site = simulation.site | ({"plugins": plugins} if plugins else {})
    results = run(site, (delivery.batch for chunk in chunks for delivery in chunk.deliveries))
    rows = [row["values"] for chunk in chunks for row in chunk.truth if row["asset"] in names]
    for row in rows:
        row["source"] = row["source"] and names.index(row["source"])
    truth = {key: np.array([row[key] for row in rows], float).reshape(-1, len(names)) for key in rows[0]}
    ends = simulation.scenario.start + PERIOD * (1 + np.arange(len(rows) // len(names)))
    return Tables(results, ends, names), truth


def figures(seed: int) -> dict[str, str]:
    """One year's."""
    tables, true = replayed(Simulation("year", seed=seed))
    alarm, loss, drifted = tables.alarm(), true["power_loss"], true["anemometer_gain"] != 1
    healthy = ~np.any([np.roll(loss > 0, days * DAY, axis=0) for days in range(8)], axis=0)
    clear = (true["deficit"] > 0.08) & (np.arange(len(loss)) >= LEARNING)[:, None]
    right = tables.value("wake", "source") == true["source"]
    north = np.abs(wrap(tables.value("wake", "north_offset") - true["north_offset"]))[LEARNING:]
    drift, iced = tables.flag("power_curve", "anemometer_drift"), tables.flag("power_curve", "iced")
    icy = (true["ice_loss"] > 0.2) & (true["expected_power"] > 100)
    stops = (true["stopped"] * true["expected_power"]).sum() / 6
    wakes = (true["wake_power_lost"] * true["power"] / (true["expected_power"] + 1e-9)).sum() / 6
    return {
        "False alarms a turbine-year": f"{YEAR * rises(alarm)[healthy].mean():.1f}",
        "Healthy time in alarm": f"{alarm[healthy].mean():.1%}",
        "Days to find 5 %": f"{days_until(alarm[loss == 0.05]):.1f}",
        "Days to find 10 %": f"{days_until(alarm[loss == 0.1]):.1f}",
        "Time of those losses in alarm": f"{alarm[loss > 0].mean():.0%}",
        "Days to flag the anemometer": f"{days_until(drift[drifted]):.1f}",
        "False anemometer_drift": f"{rises(drift)[~drifted].sum()}",
        "Ice of over 20 % called iced": f"{iced[icy].mean():.0%}",
        "lost_stopped over the true": f"{np.nansum(tables.value('power_curve', 'lost_stopped')) / stops:.2f}",
        "lost_wakes over the true": f"{np.nansum(tables.value('power_curve', 'lost_wakes')) / wakes:.2f}",
        "Right source of deficits over 8 %": f"{right[clear].mean():.0%}",
        "north_jump, of 1 true": f"{rises(tables.flag('wake', 'north_jump')).sum()}",
        "layout_mismatch": f"{tables.flag('wake', 'layout_mismatch').any(axis=1).mean():.1%}",
        "North error, worst turbine's 95 %": f"{np.nanquantile(north, 0.95, axis=0).max():.1f}°",
    }


if __name__ == "__main__":
    years = [figures(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 3)]
    rows = [(name, *(year[name] for year in years)) for name in years[0]]
    write_table("power_curve", "A synthetic year", ("Seed", *range(len(years))), rows)
