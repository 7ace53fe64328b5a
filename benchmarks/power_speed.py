"""CPU time of the full search, of a learning turbine's fit, and of a hop, beside a hop of wind_stats.

OPENBLAS_NUM_THREADS=1 python -m benchmarks.power_speed
"""

import time
import timeit

from benchmarks.dissipation_speed import hop_seconds
from benchmarks.power_records import records
from streamproc.physics.turbine.power_fit import fit_power_curve
from streamproc_plugins.power_curve.learning import SEARCH
from streamproc_plugins.power_curve.records import Record
from streamproc_plugins.power_curve.training import train
from streamproc_simulators import Simulation

TURBINE = {"turbine_types": {"a90": {}}, "assets": {"T": {"kind": "turbine", "type": "a90", "x": 0, "y": 0}}}


def best(work):
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=6))


def main():
    table = records(0)
    two_days = [Record(*row) for row in table.T[:288].tolist()]
    simulation = Simulation(TURBINE | {"duration": 4200})
    batches = list(simulation.batches(600))
    hops = {
        name: min(hop_seconds(name, simulation.site | {"plugins": {name: {}}}, batches) for _ in range(8))
        for name in ("wind_stats", "power_curve")
    }
    times = {
        "Whole fit: 2,827 records, 51 × 61 pairs": best(lambda: fit_power_curve(*table)),
        "A learning turbine's last fit": best(lambda: train(two_days, 0.8, None, None, *SEARCH)),
        **{f"A hop of {name}": seconds for name, seconds in hops.items()},
    }
    print("| Work | ms of CPU | Over a hop of wind_stats |\n|---|---|---|")
    for title, seconds in times.items():
        print(f"| {title} | {1000 * seconds:.3g} | {seconds / hops['wind_stats']:.1f} |")


if __name__ == "__main__":
    main()
