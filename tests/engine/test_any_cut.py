"""The built-in plugins give the same bits and states live as in a replay, however the samples are cut."""

from functools import cache
from itertools import accumulate, chain

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.core.samples import Batch, Batches
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.sinks.json_lines import payloads_of
from streamproc.testing.driving import START
from streamproc_simulators import Simulation

TURBINES = {
    f"T{i}": {"kind": "turbine", "type": "a90", "x": 450 * (i % 3), "y": 400 * (i // 3)} for i in range(5)
}
LIDAR = {"kind": "lidar", "mode": "stare", "rate": 5, "range": 70, "probe": {"type": "cw", "length": 11}}
SCENARIOS = {
    "samples": {
        "duration": "25min",
        "wind": {"direction": 268},
        "turbine_types": {"a90": {}},
        "assets": TURBINES | {"S1": {"kind": "sonic", "rate": 5}, "L1": LIDAR | {"wind_from": "S1"}},
        "timeline": [
            {"at": "8min", "until": "13min", "asset": "T1", "stop": True},
            {"at": "10min", "until": "16min", "asset": "T2", "gap": True},
            {"at": "15min", "until": "22min", "asset": "T3", "power_limit": 400},
        ],
        "plugins": {
            **{
                name: {"window": "3min", "every": "20s"}
                for name in ("wind_stats", "dissipation", "power_curve")
            },
            "wake": {"window": "2min", "every": "1min"},
        },
    },
    "statistics": "year",
}


@cache
def replayed(name):
    simulation = Simulation(SCENARIOS[name], **({"duration": "4d"} if name == "statistics" else {}))
    plan, parts = make_plan(simulation.site | {"backlog": "30d"}), {}
    for batch in simulation.batches(86_400):
        parts.setdefault(batch.asset, []).append(batch)
    records = [Batch.join(own) for own in parts.values()]
    return plan, records, outcome(plan, [records])


def outcome(plan, groups):
    engine = Engine(plan)
    parts = [*chain.from_iterable(map(engine.process, groups)), engine.finish()]
    assert not any(counters.errors or counters.unjoined for counters in engine.plugin_counters().values())
    return sorted(line for part in parts for line in payloads_of(part)), engine.state()


@given(
    st.sampled_from(list(SCENARIOS)), st.integers(0, 2**32), st.sampled_from([1, 5, 40, 300]), st.booleans()
)
@settings(max_examples=12)
def test_any_cut_by_time_or_by_asset_gives_the_replays_bits(name, seed, pieces, in_step):
    (plan, records, (lines, state)), rng = replayed(name), np.random.default_rng(seed)
    groups = [[] for _ in range(pieces)]
    shares = np.sort(rng.random(pieces - 1))
    for place in rng.permutation(len(records)):
        record, own = records[place], shares if in_step else np.sort(rng.random(pieces - 1))
        cuts = np.split(np.arange(len(record)), (own * len(record)).astype(int))
        for group, rows in zip(groups, cuts, strict=True):
            group.append(record.take(rows))
    cuts = zip(groups, rng.integers(len(records), size=pieces), strict=True)
    apart = [part for group, cut in cuts for part in (group[:cut], group[cut:])]
    assert len(lines) > 1000
    assert outcome(plan, apart) == (lines, state)


UNLIKE = {
    "A": {"kind": "mast", "heights": [80], "rate": 0.1},
    "B": {"kind": "mast", "heights": [80], "rate": 0.1},
    "C": {"kind": "mast", "heights": [40, 80], "rate": 0.1},
    "D": {"kind": "mast", "heights": [80], "period": "10s", "stamp": "end"},
}


@given(st.integers(0, 2**32), st.sampled_from([0, 0.03, 0.3]))
@settings(max_examples=25)
def test_assets_that_come_in_one_table_give_what_each_gives_alone(seed, faults):
    """They differ in their channels and stamps. Some times are none, repeated, late or far ahead."""
    plan = make_plan({"site": "t", "assets": UNLIKE, "plugins": {"wind_stats": {"window": 60, "every": 30}}})
    rng, sent, tables = np.random.default_rng(seed), dict.fromkeys(UNLIKE, 0), []
    for _ in range(40):
        names = rng.permutation(list(UNLIKE))[: rng.integers(1, 5)].tolist()
        own = [sent[name] + np.arange(1, rng.integers(2, 6)) for name in names]
        sent |= {name: numbers[-1] for name, numbers in zip(names, own, strict=True)}
        time = START + 10.0 * np.concatenate(own)
        time += np.where(rng.random(len(time)) < faults, rng.choice([np.nan, -10, -200, 900], len(time)), 0)
        edges, speeds = [0, *accumulate(map(len, own))], rng.uniform(5, 9, (1, len(time)))
        tables.append(Batches(names, edges, time, ("wind_speed_80",), speeds))
    found = []
    for groups in ([[table] for table in tables], [[batch] for table in tables for batch in table]):
        engine = Engine(plan)
        parts = [*chain.from_iterable(map(engine.process, groups)), engine.finish()]
        found.append((sorted(line for part in parts for line in payloads_of(part)), engine.asset_counters()))
    assert len(found[0][0]) > 20
    assert found[0] == found[1]


def test_a_time_before_1970_in_a_table_counts_against_its_own_asset_alone():
    engine = Engine(make_plan({"site": "t", "assets": UNLIKE, "plugins": {"wind_stats": {}}}))
    table = Batches(["A", "B"], [0, 2, 4], np.array([10.0, 20, -10, 20]), ("wind_speed_80",), np.ones((1, 4)))
    assert not list(engine.process([table]))
    counters = engine.asset_counters()
    assert [(counters[name].samples, counters[name].rejected["bad_time"]) for name in "AB"] == [
        (2, 0),
        (2, 1),
    ]
