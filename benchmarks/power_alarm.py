"""False alarms in 30 healthy turbine-days, and hours to the alarm after a 3 % loss, on the virtual farm.

python -m benchmarks.power_alarm    (about 6 minutes)
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.power_farm import HOUR, NAMES, scenario
from benchmarks.validation_page import write_table
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.physics.turbine.energy import method_of_bins
from streamproc.plan import make_plan
from streamproc.site.curves import write_fitted
from streamproc.testing import run
from streamproc_plugins.power_curve.fitting import PowerRecords
from streamproc_plugins.power_curve.records import Record
from streamproc_plugins.power_curve.training import USED, train
from streamproc_simulators import Simulation

LOSS_FROM, LOSS_HOURS = 4, 22
SPARSE = ("status", "pitch", "power_limit")


def cases(folder):
    """Name, site and dropped channels of each case. Fitted and binned curves come from one other day."""
    simulation = Simulation(scenario(50))
    site, hop = simulation.describe(folder), {"every": 600}
    results = run(site | {"plugins": {"power_curve": hop}}, simulation.batches(HOUR), [PowerRecords])
    rows = np.array([[r.values[name] for name in Record._fields] for r in results], dtype=float)
    training = train([Record(*row) for row in rows.tolist()], 0.8, 2000.0)
    write_fitted(folder / "fitted.json", training.curve, None, {})
    bins = method_of_bins(*training.table[[0, 2]][:, np.array(training.fates) == USED])
    np.savetxt(folder / "bins.csv", np.transpose(bins), delimiter=",", header="wind_speed,power", comments="")

    def case(make, settings=None, **others):
        plugins = {"power_curve": hop | (settings or {}), **others}
        return site | {"turbine_types": {"a90": make}, "plugins": plugins}

    true, rotor = site["turbine_types"]["a90"], {"rotor_diameter": 90}
    blind = rotor | {"curve": "bins.csv", "curve_ti": 0, "turbulence_factor": 1e-6}
    return [
        ("True curve", case(true), ()),
        ("True curve, with `wake`", case(true, wake=hop), ()),
        ("True curve, no status, pitch or limit", case(true), SPARSE),
        ("True curve, no vane", case(true), ("wind_direction",)),
        ("True curve, no vane, `cross_wind: 1`", case(true, {"cross_wind": 1}), ("wind_direction",)),
        ("Fitted curve", case(rotor | {"curve": "fitted.json"}), ()),
        ("Binned curve", case(blind, {"cross_wind": 0}), ()),
    ]


def alarms(studied, folder, scenarios):
    """For each case and turbine, the hours from the start at which the alarm rose."""
    engines = [Engine(make_plan(site, folder=folder)) for _, site, _ in studied]
    rises = [{name: [] for name in NAMES} for _ in studied]
    on, start = {}, None
    for described in scenarios:
        for batch in Simulation(described).batches(HOUR // 2):
            start = start or batch.time[0]
            for i, (engine, (_, _, dropped)) in enumerate(zip(engines, studied, strict=True)):
                kept = {name: values for name, values in batch.columns.items() if name not in dropped}
                for result in engine.feed(Batch(batch.asset, batch.time, kept)):
                    if result.plugin == "power_curve" and result.values["alarm"] is not None:
                        if result.values["alarm"] and not on.get((i, result.asset)):
                            rises[i][result.asset].append((result.time - start) / HOUR)
                        on[i, result.asset] = result.values["alarm"]
    assert not any(work.errors for engine in engines for work in engine.plugin_counters().values())
    return rises


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        studied = cases(folder)
        healthy = alarms(studied, folder, [scenario(day + 1, day=day) for day in range(5)])
        faulty = [
            alarms(studied, folder, [scenario(seed, LOSS_HOURS, LOSS_FROM)]) for seed in (11, 12, 13, 14)
        ]
    rows = []
    for i, (title, _, _) in enumerate(studied):
        # An alarm that rose before the loss began has not found it.
        first = [rises[0] - LOSS_FROM if rises else np.inf for day in faulty for rises in day[i].values()]
        hours = np.where(np.array(first) > 0, first, np.inf)
        found = f"{(hours <= 12).sum()} of {len(hours)}"
        rows.append((title, sum(map(len, healthy[i].values())), found, f"{np.median(hours):.1f}"))
    headings = "Case", "False alarms", "Losses found in 12 h", "Median hours"
    write_table("power_curve", "The alarm on clean 1 Hz data", headings, rows)


if __name__ == "__main__":
    main()
