"""A replay on several cores gives what one engine gives."""

import json
import os
import signal
from contextlib import closing

import psutil
import pytest

from streamproc.plan import make_plan
from streamproc.replay.inputs import Step
from streamproc.replay.parallel import SharedReplay, share_out
from streamproc_simulators import Simulation
from tests.probes import speeds
from tests.processes import cli

TURBINES = {f"T{i}": {"kind": "turbine", "type": "a", "x": 450 * i, "y": 0} for i in range(3)}
SCENARIO = {
    "duration": "40min",
    "turbine_types": {"a": {}},
    "assets": TURBINES | {"S": {"kind": "sonic", "rate": 5}},
    "timeline": [{"at": "10min", "until": "25min", "asset": "T1", "stop": True}],
    "plugins": {"wind_stats": {}, "wake": {}, "power_curve": {}},
}


def test_results_events_and_counts_are_those_of_one_core(tmp_path):
    (tmp_path / "scenario.yaml").write_text(json.dumps(SCENARIO))
    assert cli("simulate", "scenario.yaml", "--out", "in", cwd=tmp_path).returncode == 0
    lines = (path := tmp_path / "in/T2.csv").read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:1000] + lines[1500:]))
    found = []
    for cores in (1, 2):
        files = "--out", f"{cores}.csv", "--events", f"{cores}.jsonl"
        done = cli("replay", "in/site.yaml", "in", "--cores", cores, *files, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        table, events = ((tmp_path / name).read_text().splitlines() for name in files[1::2])
        found.append((sorted(table), events, sorted(done.stderr.splitlines())))
    assert found[0] == found[1]
    assert {"stopped", "silent"} <= {json.loads(line)["kind"] for line in found[0][1]}


def test_assets_that_a_plugin_joins_stay_together():
    simulation = Simulation("reference")
    plan = make_plan(simulation.site)
    shares = share_out(plan, 3)
    assert sorted(name for share in shares for name in share) == sorted(plan.site.assets)
    assert all(any(share >= set(task.members) for share in shares) for task in plan.tasks)
    assert len(shares) == 3 and min(map(len, shares)) > 5


def test_a_process_that_dies_is_an_error_and_not_a_short_file():
    before = set(psutil.Process().children())
    with closing(SharedReplay(make_plan({"site": "t", "assets": {"A": {"kind": "turbine"}}}), 2)) as replay:
        (child,) = set(psutil.Process().children()) - before
        os.kill(child.pid, signal.SIGKILL)
        with pytest.raises(ChildProcessError, match="--cores 1"):
            list(replay.run([Step([speeds(range(100))], [], 1.0)], float))
