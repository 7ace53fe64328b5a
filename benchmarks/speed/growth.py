"""Whether a live hop costs more with a longer window."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.measuring import Row
from streamproc.core.results import Result
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc_simulators import Simulation

_TURBINES = {f"T{i}": {"kind": "turbine", "type": "a90", "x": 540 * i, "y": 0} for i in range(10)}
_LIDAR = {"kind": "lidar", "mode": "stare", "rate": 50, "azimuth": 270, "range": 67.5, "wind_from": "M"}
_LIDAR |= {"probe": {"type": "cw", "length": 11.2}, "noise": 0.03}
_BEAM = {"L": _LIDAR, "M": {"kind": "mast", "heights": [80]}}
_SONIC = {"S": {"kind": "sonic", "rate": 20}}
_CASES = (
    ("a sonic's `wind_stats`", "wind_stats", _SONIC),
    ("a sonic's ε", "dissipation", _SONIC),
    ("a staring lidar's ε", "dissipation", _BEAM),
    ("`power_curve`", "power_curve", _TURBINES),
    ("`wake`", "wake", _TURBINES),
)
_SHORT, _LONG = 600, 3600


def growth(_: Path) -> Iterator[Row]:
    """The whole engine's CPU time for two hours of hops that come one by one, the two windows in turns."""
    for name, plugin, assets in _CASES:
        simulation = Simulation({"duration": 3 * _LONG, "turbine_types": {"a90": {}}, "assets": assets})
        sites = (simulation.site | {"plugins": {plugin: {"window": window}}} for window in (_SHORT, _LONG))
        engines, costs = [Engine(make_plan(site)) for site in sites], [0.0, 0.0]
        results: list[list[Result]] = [[], []]
        batches = list(simulation.batches(10))
        for first in range(0, len(batches), step := 30 * len(assets)):
            for which, engine in enumerate(engines):
                began = time.process_time()
                for batch in batches[first : first + step]:
                    results[which] += engine.feed(batch)
                costs[which] += (time.process_time() - began) * (first > len(batches) / 3)
        assert all(result.quality != "bad" for own in results for result in own[-100:])
        ratio, work = costs[1] / costs[0], f"A live hop of {name} with a window six times as long"
        yield Row(work, f"{ratio:.2f} × the cost", "no dearer", ratio < 1.15)
