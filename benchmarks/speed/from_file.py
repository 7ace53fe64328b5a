"""`python from_file.py FILE` prints the least CPU seconds for five sonics' `wind_stats` from a file.

It uses only names of the last release, so that it runs on that too.
"""

import gc
import sys
import time
from pathlib import Path

from streamproc import replay as replaying
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.replay.inputs import Inputs

gc.set_threshold(50_000)
replay = getattr(replaying, "run_steps", replaying.replay)  # as the command does
assets = {f"A{i}": {"kind": "sonic", "rate": 20} for i in range(5)}
plan, seconds = make_plan({"site": "bench", "assets": assets, "plugins": {"wind_stats": {}}}), []
for _ in range(4):  # the first only warms the kernels
    began = time.process_time()
    count = sum(map(len, replay(Engine(plan), Inputs(plan.site, [(None, Path(sys.argv[1]))]).steps())))
    seconds.append(time.process_time() - began)
assert count == 5 * 1080, count
print(min(seconds))
