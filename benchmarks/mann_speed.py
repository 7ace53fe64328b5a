"""What a window costs `mann_fit` and the other slow plugins, and what they gain from a second thread.

OPENBLAS_NUM_THREADS=1 python -m benchmarks.mann_speed
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from streamproc.testing import run
from streamproc_plugins.intermittency import Intermittency
from streamproc_plugins.lidar_transfer import LidarTransfer
from streamproc_plugins.mann_fit import MannModelFit
from streamproc_simulators import Simulation

WINDOWS, REPEATS = 20, 9
SONIC = {"kind": "sonic", "rate": 20, "path_length": 0.12, "noise": 0.01}
LIDAR = {
    "kind": "lidar",
    "mode": "stare",
    "rate": 50,
    "reference": "S",
    "range": 67.5,
    "probe": {"type": "cw", "length": 11},
}


def calls_of(plugin, assets):
    """The plugin's `process` of each of `WINDOWS` synthetic records, one default window long."""
    calls, length = [], round(plugin.Settings().window)

    class Keep(plugin):
        name = "keep"

        def process(self, window):
            calls.append(partial(super().process, window))

    for seed in range(WINDOWS):
        turbulence = {"epsilon": 0.02, "length_scale": 50, "intermittency": 0.2}
        simulation = Simulation(
            {"seed": seed, "duration": length, "turbulence": turbulence, "assets": assets}
        )
        run(simulation.site | {"plugins": {"keep": {"every": length}}}, simulation.batches(length), [Keep])
    assert len(calls) == WINDOWS
    return calls


def timed(pool, calls):
    """Wall and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    list(pool.map(lambda call: call(), calls))
    return time.perf_counter() - wall, time.process_time() - cpu


def main():
    print("| Plugin | CPU a window | Two threads over one |\n|---|---|---|")
    for plugin, assets in (
        (MannModelFit, {"S": SONIC}),
        (Intermittency, {"S": SONIC}),
        (LidarTransfer, {"S": SONIC, "L": LIDAR}),
    ):
        calls = calls_of(plugin, assets)
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
            runs = [(*timed(one, calls), *timed(two, calls)) for _ in range(REPEATS)]
        alone, cpu, together, _ = map(min, zip(*runs, strict=True))
        print(f"| {plugin.name} | {cpu / WINDOWS * 1e3:.1f} ms | {alone / together:.2f} |")
    print(f"\nThe best of {REPEATS} runs, on {os.cpu_count()} cores at a load of {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main()
