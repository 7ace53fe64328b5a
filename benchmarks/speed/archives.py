"""Replay of the reference site, on one core and on Dask, and how its cost grows."""

import gc
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import psutil
import yaml

from benchmarks.speed.measuring import RELEASED, TODAY, Row
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc_simulators import Simulation
from tests.processes import COMMAND, cli


def measured(*arguments: object, **options: Any) -> tuple[float, float, list[float]]:
    """A command's CPU seconds and wall seconds, and the memory in MB of its first process as it ran."""
    before, began, memory = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic(), []
    with psutil.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.DEVNULL, **options) as process:
        while process.poll() is None:
            memory.append(process.memory_info().rss / 1e6)
            time.sleep(0.1)
    assert process.returncode == 0, arguments
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.monotonic() - began, memory


def reference_replay(folder: Path, seconds: int = 10_800) -> Iterator[Row]:
    """The whole command, from Parquet to JSON Lines. Each is the quicker of two turns."""
    cli("simulate", "reference", "--duration", seconds, "--format", "parquet", "--out", data := folder / "in")
    site = data / "site.yaml"
    runs = []
    for version, cores in 2 * ((TODAY, ("--cores", 1)), (TODAY, ("--cores", 2)), (RELEASED, ("--cores", 1))):
        options = {"env": version.environment, "cwd": folder}
        cli("check", "--compile", site, **options)
        runs.append(measured("replay", site, data, "--out", folder / f"{len(runs)}.jsonl", *cores, **options))
    assert _digest(folder / "0.jsonl") == _digest(folder / "1.jsonl")
    (cpu, one, memory), (_, two, _), (released, _, released_memory) = map(min, runs[:3], runs[3:])
    work, pace = "Reference site, replay of 3 h", seconds / cpu
    yield Row(
        f"{work} on one core",
        f"{pace:.0f} × real time: {released / cpu:.1f} × as fast",
        "3 ×",
        released / cpu >= 3,
        f"{seconds / released:.0f} ×",
    )
    yield Row(
        f"{work} on two cores", f"{seconds / two:.0f} × real time by the wall clock: {one / two:.2f} × one"
    )
    early, late = max(memory[: len(memory) // 2]), max(memory[len(memory) // 2 :])
    text = f"{early:.0f} MB by halfway, then {late:.0f}"
    yield Row(f"{work}: memory", text, "flat", late < 1.1 * early, f"{max(released_memory):.0f} MB")
    yield Row("Two busy processes, against one", f"{_gain_of_two():.2f} × the work")


def _digest(path: Path) -> list[int]:
    """The same for the same lines in any order."""
    with path.open("rb") as file:
        return sorted(map(hash, file))


def _gain_of_two() -> float:
    """What a second core can give on this machine at all, for work like the engine's."""
    job, seconds = "for _ in range(3_000_000): dict(zip('abcdef', map(float, range(6))))", []
    for count in (1, 2, 1):
        began = time.monotonic()
        for process in [subprocess.Popen([sys.executable, "-c", job]) for _ in range(count)]:
            process.wait()
        seconds.append(time.monotonic() - began)
    return (seconds[0] + seconds[2]) / seconds[1]


def workers(folder: Path) -> Iterator[Row]:
    """Wall time of the whole command, on a day of forty sonics, which are copies of one."""
    (folder / "in").mkdir()
    scenario = {"duration": "1d", "truth": {"every": "1d"}, "assets": {"S": {"kind": "sonic"}}}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    cli("simulate", folder / "scenario.yaml", "--format", "parquet", "--out", folder)
    site = yaml.safe_load((folder / "site.yaml").read_text())
    site["assets"] = {f"S{i}": dict(site["assets"]["S"]) for i in range(40)}
    (folder / "in/site.yaml").write_text(yaml.safe_dump(site))
    for name in site["assets"]:
        (folder / "in" / f"{name}.parquet").hardlink_to(folder / "S.parquet")
    cli("check", "--compile", folder / "in/site.yaml")
    site_file = folder / "in/site.yaml"
    before, one, after = (  # on both sides, since the machine's pace drifts
        measured("replay", site_file, folder / "in", "--workers", n, "--out", folder / f"out{turn}")[1]
        for turn, n in enumerate((2, 1, 2))
    )
    two = (before + after) / 2
    yield Row(
        "Two Dask workers",
        f"{one / two:.2f} × one ({two:.0f} s for 40 sonic-days)",
        "1.7 ×",
        one / two >= 1.7,
    )


def scale(_: Path, seconds: int = 900) -> Iterator[Row]:
    """The engine on the reference site, and on ten copies of it side by side as one farm."""
    simulation = Simulation("reference", duration=seconds)
    batches, costs = list(simulation.batches(10)), {}
    for copies in (1, 1, 10):  # the first run warms the kernels
        assets = {}
        for copy in range(copies):
            for name, asset in simulation.site["assets"].items():
                moved = {"y": asset["y"] + 5000 * copy} if "y" in asset else {}
                assets[f"{name}-{copy}"] = (
                    asset | moved | ({"wind_from": f"M1-{copy}"} if "wind_from" in asset else {})
                )
        engine = Engine(make_plan(simulation.site | {"assets": assets}))
        began = time.process_time()
        for batch in batches:
            for copy in range(copies):
                engine.feed(Batch(f"{batch.asset}-{copy}", batch.time, batch.columns))
        costs.setdefault(copies, []).append(((time.process_time() - began) / copies, _held(engine) / copies))
        del engine
    (cpu, held), (ten_cpu, ten_held) = costs[1][-1], costs[10][-1]
    text = f"{ten_cpu / cpu:.2f} × the time and {ten_held / held:.2f} × the buffers for each sample"
    yield Row(
        "Ten times the reference site", text, "no growth", ten_cpu < 1.15 * cpu and ten_held < 1.15 * held
    )


def _held(root: object) -> int:
    """Bytes in the arrays that can be reached from an object."""
    seen, todo, total = set(), [root], 0
    while todo:
        if id(item := todo.pop()) in seen or isinstance(item, type | ModuleType | FunctionType):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            total += item.nbytes if item.base is None else 0
            todo.append(item.base)
        else:
            todo += gc.get_referents(item)
    return total
