import json
import signal
import sys

import pytest
import yaml

from streamproc.plan.discovery import installed_plugins
from streamproc.sinks.files import read_results
from tests.processes import COMMAND, Process, cli, free_port, listens, standing, wait_until

SCENARIO = {
    "duration": "100min",
    "wind": {"shear_exponent": 0.2},
    "turbine_types": {"a": {}},
    "assets": {
        **{f"T{i}": {"kind": "turbine", "type": "a", "x": 450 * i, "y": 0} for i in range(3)},
        "M1": {"kind": "mast", "heights": [40, 80]},
        "S1": {"kind": "sonic", "rate": 10, "spikes": 0.002},
        "L1": {
            "kind": "lidar",
            "mode": "stare",
            "rate": 2,
            "range": 70,
            "probe": {"type": "cw", "length": 11},
            "wind_from": "M1",
        },
    },
    "timeline": [
        {"at": "14min", "until": "66min", "asset": "S1", "gap": True},
        {"at": "30min", "until": "35min", "asset": "M1", "gap": True},
        {"at": "55min", "asset": "T2", "gap": True},
    ],
}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Samples with gaps across the cuts, and what one process makes of them with every plugin."""
    folder = tmp_path_factory.mktemp("archive")
    (folder / "scenario.yaml").write_text(yaml.safe_dump(SCENARIO))
    assert cli("simulate", folder / "scenario.yaml", "--out", folder).returncode == 0
    events = tmp_path_factory.mktemp("events") / "events.jsonl"
    single = cli("replay", folder / "site.yaml", folder, "--out", folder / "single.jsonl", "--events", events)
    assert single.returncode == 0
    return folder, (single.stderr, events.read_text())


@pytest.mark.slow
def test_workers_give_the_results_events_and_counts_of_a_single_process(archive, tmp_path):
    (folder, (counts, events)), own = archive, tmp_path / "events.jsonl"
    spread = cli("replay", folder / "site.yaml", folder, "--workers", 2, "--part", "17min", "--events", own)
    assert own.read_text() == events and events.count('"silent"') >= 2, spread.stderr
    single = (folder / "single.jsonl").read_text().splitlines()
    assert standing(spread.stdout.splitlines()) == standing(single), spread.stderr
    assert len(spread.stdout.splitlines()) == len(single)
    assert sorted(spread.stderr.splitlines()) == sorted(counts.splitlines())


@pytest.mark.slow
def test_a_killed_worker_and_an_interrupted_job_change_nothing(archive, tmp_path, keep):
    (folder, _), port, out = archive, free_port(), tmp_path / "results"
    dask, address = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{port}"
    alone = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    keep(Process([*dask, "scheduler", *alone, "--port", str(port)], tmp_path / "scheduler.log").start())
    wait_until(lambda: listens(port))
    options = [*alone, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
    workers = [
        keep(Process([*dask, "worker", address, *options], tmp_path / f"{i}.log").start()) for i in range(2)
    ]
    wait_until(lambda: all("Registered to" in worker.log for worker in workers))
    arguments = [
        "replay",
        folder / "site.yaml",
        folder,
        "--scheduler",
        address,
        "--part",
        "20min",
        "--out",
        out,
    ]

    def done():
        return len(list(out.glob("_work/0*.json")))

    job = keep(Process([*COMMAND, *arguments], tmp_path / "job.log").start())
    wait_until(lambda: done() >= 3)
    workers[0].stop(signal.SIGKILL)
    wait_until(lambda: done() >= 8)
    assert job.stop(signal.SIGKILL) == -signal.SIGKILL
    assert "another job" in cli(*arguments[:-3], "30min", "--out", out).stderr
    resumed = cli(*arguments)
    assert resumed.returncode == 0 and "resuming: " in resumed.stderr, resumed.stderr

    def read(path):
        results = list(read_results(path, installed_plugins(), []))
        return len(results), {
            (r.series, r.time): (r.flags, {k: v for k, v in r.values.items() if v is not None})
            for r in results
        }

    assert read(out) == read(folder / "single.jsonl")
    assert {path.name for path in out.iterdir()} == {
        f"plugin={json.loads(line)['plugin']}" for line in (folder / "single.jsonl").read_text().splitlines()
    }


@pytest.mark.slow
def test_without_dask_a_message_says_what_to_install(archive, tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError")
    done = cli("replay", archive[0] / "site.yaml", archive[0], "--workers", 2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "pip install 'streamproc[cluster]'" in done.stderr
