"""CPU time of one hop of 10 s, summary and fit together, beside that of wind_stats on the same sonic.

python -m benchmarks.dissipation_speed
"""

import time
from itertools import pairwise

import numpy as np

from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc_simulators import Simulation

STARE = {"kind": "lidar", "mode": "stare", "rate": 50, "range": 67.5, "probe": {"type": "cw", "length": 11.2}}
SONIC = {"S": {"kind": "sonic", "rate": 20}}
BEAM = {"L": STARE | {"wind_from": "M", "noise": 0.05}, "M": {"kind": "mast", "heights": [60, 80, 100]}}
CONE = {"L": STARE | {"mode": "vad", "elevation": 60}}
CASES = [
    ("wind_stats", "Sonic, 20 Hz", SONIC, 600),
    ("dissipation", "Sonic, 20 Hz", SONIC, 600),
    ("dissipation", "Sonic, 20 Hz", SONIC, 3600),
    ("dissipation", "Staring lidar, 50 Hz, wind from a mast", BEAM, 600),
    ("dissipation", "Cone, 50 Hz", CONE, 600),
    ("vad_wind", "Cone, 50 Hz", CONE, 600),
]


def hop_seconds(plugin, site, batches):
    """The best of several stretches of 60 hops, once the window is full."""
    engine, marks = Engine(make_plan(site), timer=time.process_time), []
    for index, samples in enumerate(batches, 1):
        engine.feed(samples)
        if index % len(site["assets"]) == 0:
            marks.append(engine.plugin_counters()[plugin])
    return min((b.seconds - a.seconds) / (b.windows - a.windows) for a, b in pairwise(marks[-6:]))


def main():
    print("| Plugin | Instrument | Window | µs a hop | Over wind_stats |\n" + "|---" * 5 + "|")
    runs = []
    for plugin, _, assets, window in CASES:
        simulation = Simulation(
            {"duration": window + 3600, "assets": assets, "plugins": {plugin: {"window": window}}}
        )
        runs.append((plugin, simulation.site, list(simulation.batches(600))))
    # In rounds, so that a busy spell of the machine does not fall on one case alone.
    times = np.min([[hop_seconds(*run) for run in runs] for _ in range(8)], axis=0)
    for (plugin, name, _, window), seconds in zip(CASES, times, strict=True):
        print(f"| {plugin} | {name} | {window} s | {seconds * 1e6:.0f} | {seconds / times[0]:.1f} |")


if __name__ == "__main__":
    main()
