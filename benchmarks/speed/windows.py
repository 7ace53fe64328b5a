"""Sliding windows without a broker."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.speed.measuring import (
    PEER_PYTHON,
    PEERS,
    RELEASED,
    TODAY,
    Row,
    Version,
    best_cpu,
    least_in_turns,
    rate,
)
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import Plan, make_plan
from streamproc.testing import run
from streamproc_simulators import Simulation

NAMES = [f"A{i}" for i in range(5)]
MAST, SONIC = {"kind": "mast", "heights": [80], "rate": 20}, {"kind": "sonic", "rate": 20}


def records(seconds: int = 10_800) -> list[Batch]:
    """Five sonics at 20 Hz, in Gaussian turbulence so that screening leaves the answers comparable."""
    scenario = {
        "duration": seconds,
        "turbulence": {"intermittency": 0},
        "assets": dict.fromkeys(NAMES, SONIC),
    }
    return list(Simulation(scenario).batches(seconds))


def plan_for(asset: dict[str, object], plugin: str, window: float = 600) -> Plan:
    """One plugin on the five."""
    return make_plan(
        {"site": "bench", "assets": dict.fromkeys(NAMES, asset), "plugins": {plugin: {"window": window}}}
    )


def sliding(folder: Path) -> Iterator[Row]:
    """Mean and standard deviation beside the peers, whose answers must be ours."""
    batches, csv, parquet = records(), folder / "samples.csv", folder / "samples.parquet"
    count = sum(map(len, batches))
    frames = [pl.DataFrame({"asset": b.asset, "time": b.time, **b.columns}) for b in batches]
    table = pl.concat(frames).sort("time", maintain_order=True)
    table.write_csv(csv)
    table.write_parquet(parquet)
    speeds = [Batch(b.asset, b.time, {"wind_speed_80": b.columns["u"]}) for b in batches]
    in_memory = partial(run, plan_for(MAST, "wind_stats"), speeds)
    ours = {
        (r.asset, r.time): (r.values["wind_speed"], r.values["wind_speed_std"])
        for r in in_memory()
        if r.quality != "bad"
    }

    def replayed(path: Path, version: Version = TODAY) -> float:
        command = [sys.executable, "-W", "ignore", "-P", Path(__file__).with_name("from_file.py"), path]
        return float(subprocess.check_output(command, env=version.environment))

    def cpu_of(script: str, *arguments: str | Path) -> float:
        printed = json.loads(subprocess.check_output([PEER_PYTHON, PEERS / script, *arguments]))
        pairs = [(ours[key, end], theirs) for key, end, *theirs in printed["answers"] if (key, end) in ours]
        assert len(pairs) >= len(ours) - len(NAMES)
        np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=1e-9)
        return float(printed["cpu"])

    def streams(source: str) -> list[Callable[[], float]]:
        return [partial(cpu_of, "sliding.py", peer, source, csv) for peer in ("deque", "bytewax")]

    def beside(seconds: float, deque: float, bytewax: float) -> str:
        others = f"{deque / seconds:.1f} × deque + numpy, {bytewax / seconds:.1f} × Bytewax"
        return f"{rate(count / seconds)} samples per CPU-second: {others}"

    seconds, *peers = least_in_turns(lambda: best_cpu(in_memory)[0], *streams("memory"))
    work = "Sliding mean and standard deviation, in memory"
    yield Row(work, beside(seconds, *peers), "10 × the faster", min(peers) / seconds >= 10)
    versions = (partial(replayed, csv, version) for version in (RELEASED, TODAY))
    released, seconds, deque, bytewax = least_in_turns(*versions, *streams("csv"))
    yield Row(
        "From CSV: all of a sonic's `wind_stats`, against the peers' mean and deviation",
        beside(seconds, deque, bytewax),
        "10 × Bytewax",
        bytewax / seconds >= 10,
        f"{bytewax / released:.1f} × Bytewax",
    )
    for form, path in (("CSV", csv), ("Parquet", parquet)):
        queries = (partial(cpu_of, "sliding_query.py", peer, path) for peer in ("polars", "duckdb"))
        seconds, polars, duckdb = least_in_turns(partial(replayed, path), *queries)
        yield Row(
            f"The same from {form}, against a query for the mean and deviation",
            f"{seconds:.2f} CPU-seconds; polars takes {polars:.2f} and DuckDB {duckdb:.2f}",
        )


def _recomputed(wind: np.ndarray) -> float:
    """ε of one window in plain numpy: rotate, take the structure function at the plugin's lags, and fit."""
    mean = wind.mean(axis=1)
    along = mean / np.linalg.norm(mean)
    across = np.cross([0, 0, 1], along) / np.hypot(*along[:2])
    turned = np.array([along, across, np.cross(along, across)]) @ wind
    lags = np.array([1, 2, 3, 4, 6, 8, 11])
    structure = np.array([np.nanmean((turned[:, lag:] - turned[:, :-lag]) ** 2, axis=1) for lag in lags])
    slopes = np.polyfit((lags * np.linalg.norm(mean) / 20) ** (2 / 3), structure / [1, 4 / 3, 4 / 3], 1)[0]
    return float((slopes[:2].mean() / 2.2357) ** 1.5)


def structure(_: Path) -> Iterator[Row]:
    """The plugin's own time, as the engine counts it, beside numpy on the whole window."""
    record, cost, direct = records(21_600)[0], {600: math.inf, 3600: math.inf}, math.inf
    wind, starts = np.array(list(record.columns.values())), range(0, 400_000, 4000)
    for _turn in range(15):  # in turns, so that a slow spell of the machine falls on all alike
        for window in cost:
            engine = Engine(plan_for(SONIC, "dissipation", window), timer=time.process_time)
            engine.feed(record.take(slice(20 * 3600)))
            before = engine.plugin_counters()["dissipation"].seconds
            results = engine.feed(record.take(slice(20 * 3600, None)))
            spent = (engine.plugin_counters()["dissipation"].seconds - before) / len(results)
            cost[window] = min(cost[window], spent)
        seconds, theirs = best_cpu(lambda: [_recomputed(wind[:, i : i + 12_000]) for i in starts], 1)
        direct = min(direct, seconds / len(starts))
    np.testing.assert_allclose(np.median(theirs), np.median([r.values["epsilon"] for r in results]), rtol=0.1)
    ratio = direct / cost[600]
    yield Row(
        "Rolling structure function and ε",
        f"{1e6 * cost[600]:.0f} µs a hop: {ratio:.1f} × numpy",
        "30 ×",
        ratio >= 30,
    )
    growth = cost[3600] / cost[600]
    yield Row(
        "The same hop with a window six times as long", f"{growth:.2f} × the cost", "no dearer", growth < 1.15
    )
