"""Assets that share a block give what each gives alone, to the last bit."""

import json
from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.core.messages import Message
from streamproc.core.samples import Batch, Batches
from streamproc.engine import Engine
from streamproc.physics.series import moments
from streamproc.plugin import Columns, Flag, Merging, Output, Plugin, Reading
from streamproc.plugin.merging import Stacks
from streamproc.sources.payloads import Decoder
from streamproc.testing.driving import START
from tests.engine.test_bulk import Total, TotalInBulk
from tests.probes import drive, final, plan_of, speeds

seeds = st.integers(0, 2**32)
NAMES = "ABC"


class TotalOfAll(Plugin):
    """`Total` as a block plugin."""

    name, kinds, outputs, calls = Total.name, Total.kinds, Total.outputs, []
    summarize_many = TotalInBulk.summarize_many

    @classmethod
    def process_block(cls, block):
        cls.calls.append(len(block))
        speeds = np.round(block["wind_speed"] * 64)
        totals = [np.nansum(speeds[first:stop]) for first, stop in block.rows]
        assert totals == [window.summaries.sum() for window in block]
        return Columns.of(x=totals)


def together(batches):
    names, edges = tuple(batches[0].columns), np.cumsum([0, *map(len, batches)]).tolist()
    table = np.array([np.concatenate([batch.columns[name] for batch in batches]) for name in names])
    return Batches([b.asset for b in batches], edges, np.concatenate([b.time for b in batches]), names, table)


def side_by_side(engine, records, arrivals, each=lambda second: None):
    """Each second's samples of all assets in one turn."""
    results = []
    for second in np.unique(np.concatenate(arrivals)):
        batches = [record.take(arrival == second) for record, arrival in zip(records, arrivals, strict=True)]
        results += chain(*engine.turns([together([*filter(len, batches)])]))
        each(second)
    return results + engine.finish()


def untidy(rng, name, rate, seconds, channels):
    """A record with jitter, spikes, nulls, a hole and some disorder; and the second in which each arrives."""
    count = rate * seconds
    time = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / rate + rng.integers(30)
    values = 5 + 0.05 * rng.standard_normal((len(channels), count)).cumsum(axis=1)
    values[rng.random(values.shape) < 0.002] += 9
    values[rng.random(values.shape) < 0.005] = np.nan
    hole = rng.integers(seconds)
    kept = (rng.random(count) > 0.01) & ~((time > hole) & (time < hole + rng.choice([0, 5, 25, 90])))
    order = np.flatnonzero(kept)[np.argsort((time + 2 * (rng.random(count) < 0.002))[kept], kind="stable")]
    arrival = np.maximum.accumulate(time[order]) // 1
    delayed = rng.integers(seconds)
    arrival[(arrival > delayed) & (arrival < delayed + 40)] = delayed + 40
    return Batch(name, START + time, dict(zip(channels, values, strict=True))).take(order), arrival


SITES = {
    "sonic": ({"kind": "sonic", "rate": 10}, ("u", "v", "w", "temperature")),
    "turbine": ({"kind": "turbine", "rate": 1}, ("wind_speed", "wind_direction")),
    "lidar": ({"kind": "lidar", "mode": "stare", "rate": 2}, ("radial_velocity",)),
    "mast": ({"kind": "mast", "rate": 1, "heights": [40, 80]}, ("wind_speed_40", "wind_direction_80")),
}


@given(seeds, st.sampled_from(list(SITES)), st.sampled_from([(60, 2), (64, 2), (60, 10), (70, 20)]))
@settings(max_examples=24)
def test_untidy_samples_give_the_same_results_and_counts_side_by_side_as_alone(seed, kind, shape):
    rng, (asset, channels), windows = (
        np.random.default_rng(seed),
        SITES[kind],
        {"window": shape[0], "every": shape[1]},
    )
    assets = {name: asset | ({"azimuth": 40 * i} if kind == "sonic" else {}) for i, name in enumerate(NAMES)}
    plugins = {} if kind == "lidar" else {"wind_stats": windows}
    plugins |= {} if kind == "mast" else {"rows": {"window": 20, "every": 20}}
    plugins |= {"sonic": {"dissipation": windows}, "turbine": {"together": {"window": 10}}}.get(kind, {})
    plan = plan_of(assets, plugins, lateness=3)
    records, arrivals = zip(*(untidy(rng, name, asset["rate"], 300, channels) for name in NAMES), strict=True)
    alone, shared = Engine(plan), Engine(plan)
    found = side_by_side(shared, records, arrivals)
    assert final(found) == final(drive(alone, *records))
    assert shared.asset_counters() == alone.asset_counters()
    assert [shared.interval(name) for name in NAMES] == [alone.interval(name) for name in NAMES]
    assert not any(counters.errors for counters in shared.plugin_counters().values())


def farm_of(plugin, names=NAMES, **site):
    assets = {name: {"kind": "turbine"} for name in names}
    return Engine(plan_of(assets, {plugin.name: {"window": 30, "every": 10}}, [plugin], **site))


def steady(names=NAMES, seconds=600):
    records = [speeds(range(seconds), name) for name in names]
    for i, record in enumerate(records):
        record.columns["wind_speed"] += i
    return records, [np.arange(seconds)] * len(names)


def test_a_hundred_assets_cost_one_call_a_hop():
    names = [f"T{i}" for i in range(100)]
    TotalOfAll.calls.clear()
    found = side_by_side(farm_of(TotalOfAll, names), *steady(names, 100))
    assert TotalOfAll.calls == [100] * 10
    assert final(found) == final(drive(farm_of(Total, names), *steady(names, 100)[0]))


def test_a_replay_of_a_hundred_assets_costs_one_call_for_all_their_windows():
    names = [f"T{i}" for i in range(100)]
    TotalOfAll.calls.clear()
    list(farm_of(TotalOfAll, names).turns(steady(names, 1000)[0]))
    assert TotalOfAll.calls == [100 * 99]


def test_a_subclass_that_does_not_say_again_what_is_alike_is_not_given_the_windows_of_others():
    alike = type("Alike", (TotalOfAll,), {"alike": lambda self: self.asset.name == "A", "calls": []})
    own = type("Own", (alike,), {"calls": []})
    for plugin in (alike, own):
        side_by_side(farm_of(plugin), *steady(seconds=100))
    assert (set(alike.calls), set(own.calls)) == ({1, 2}, {1})


@pytest.mark.parametrize(("method", "lost"), [("process_block", [90]), ("summarize_many", [90, 100, 110])])
def test_a_fault_of_one_asset_costs_the_others_nothing(method, lost):
    def faulty(self, windows):
        assert ("B", START + 90) not in zip([a.name for a in windows.assets], windows.ends, strict=True)
        return getattr(TotalOfAll, method)(*[self] * (method == "summarize_many"), windows)

    engine = farm_of(type("Faulty", (TotalOfAll,), {method: faulty if lost[1:] else classmethod(faulty)}))
    expected = [
        r for r in drive(farm_of(Total), *steady()[0]) if r.asset != "B" or r.time - START not in lost
    ]
    assert final(side_by_side(engine, *steady())) == final(expected)
    assert engine.plugin_counters()["total"].errors == 1


def test_a_silence_gives_the_open_windows_of_that_asset_and_disturbs_no_other():
    shared, alone, (records, arrivals), previews = farm_of(TotalOfAll), farm_of(Total), steady(), []
    found = side_by_side(
        shared, records, arrivals, lambda s: s == 333 and previews.extend(shared.silence("B"))
    )
    alone.feed(records[1].take(slice(334)))
    assert previews == alone.silence("B") != []
    assert final(found) == final(drive(farm_of(Total), *records))


def test_a_window_that_waits_for_a_join_outlasts_many_new_buffers():
    plan = plan_of({name: {"kind": "turbine"} for name in NAMES}, {"together": {"window": 10}})
    records, arrivals = steady(seconds=1500)
    arrivals[2] = np.where(arrivals[2] < 100, arrivals[2], arrivals[2].clip(1400))
    assert side_by_side(Engine(plan), records, arrivals) == drive(Engine(plan), *records)


def test_columns_with_an_undeclared_name_are_a_fault_of_the_plugin():
    def process_many(self, windows):
        count = len(windows)
        return Columns(("y",), np.zeros((count, 1)), [()] * count, windows.standing("wind_speed"))

    engine = farm_of(type("Wrong", (TotalInBulk,), {"process_many": process_many}), "A")
    assert [r for r in drive(engine, speeds(range(60))) if r.quality != "bad"] == []
    assert engine.plugin_counters()["total"].errors == 4


def test_columns_and_readings_give_the_same_results_under_low_coverage_too():
    class Simple(Plugin):
        name, kinds = "both", ("turbine",)
        outputs = Output("peak", "m/s", "Highest"), Output("word", "", "Text", text=True)
        flags = (Flag("high", "suspect", "Above 8.99"),)

        def process(self, window):
            peak = np.nanmax(window["wind_speed"])
            return Reading(peak=peak, word=f"{peak:.0f}", flags=["high"] * int(peak > 8.99))

    class InBlocks(Simple):
        @classmethod
        def process_block(cls, block):
            peaks = np.array([np.fmax.reduce(block["wind_speed"][slice(*rows)]) for rows in block.rows])
            columns = Columns.of(peak=peaks, flags={"high": peaks > 8.99})
            return replace(columns, others={"word": [f"{peak:.0f}" for peak in peaks]})

    records = [speeds([*range(100), *range(115, 300)], name) for name in NAMES]
    expected = drive(farm_of(Simple), *records)
    assert {r.quality for r in expected} == {"good", "suspect", "bad"}
    assert drive(farm_of(InBlocks), *records) == expected


def test_messages_of_like_assets_become_one_table_with_each_ones_own_units():
    knots = {"kind": "turbine", "columns": {"wind_speed": {"name": "ws", "unit": "kn"}}}
    site = plan_of({"A": {"kind": "turbine"}, "B": {"kind": "turbine"}, "C": knots}, {"wind_stats": {}}).site
    sent = [("A", "wind_speed", 1.0), ("C", "ws", 2.0), ("B", "wind_speed", 3.0), ("A", "wind_speed", 4.0)]
    messages = [
        Message(0, f"wind/t/{a}/data", json.dumps({"time": START + x, k: x}).encode()) for a, k, x in sent
    ]
    tables = Decoder(site).decode_together(messages)
    assert [list(table.assets) for table in tables] == [["A", "B"], ["C"]]
    found = {batch.asset: batch.columns["wind_speed"].tolist() for batch in chain(*tables)}
    assert found == {"A": [1, 4], "B": [3], "C": [pytest.approx(2 * 1852 / 3600)]}


@given(seeds, st.integers(1, 80), st.integers(1, 3), st.integers(1, 7))
def test_parts_from_the_stacks_are_those_of_the_samples_however_the_windows_come(seed, panes, cells, hop):
    rng, merging, count = np.random.default_rng(seed), Merging(6, ((0, 2),), cells), 2 * panes + 20
    x = 1e3 + rng.standard_normal((2, count * cells * 3))
    x[:, rng.random(x.shape[1]) < 0.4] = np.nan
    lines = moments.summarize_parts(tuple(x), 3 * np.arange(count * cells + 1)).reshape(count, -1)
    kept, first_number = Stacks(), int(rng.integers(-50, 10**8))
    for stop in range(1, count + 1, hop):
        first = max(stop - panes, 0)
        found, afresh = np.empty((2, 6, 7))
        window = lines[first:stop], moments.even_bounds(1, stop - first), first_number + stop, panes
        kept.merge(merging, *window, found)
        Stacks().merge(merging, *window, afresh)
        edges = 3 * (first * cells + np.ceil(np.arange(7) * (stop - first) * cells / 6).astype(np.int64))
        np.testing.assert_allclose(found, moments.summarize_parts(tuple(x), edges), rtol=1e-9, atol=1e-9)
        assert found.tobytes() == afresh.tobytes()


class Air(Plugin):
    """What it sees of two channels that are seldom sent."""

    name = "air"
    kinds = ("turbine",)
    outputs = tuple(Output(name, "", "Values", array=True) for name in ("pitch", "pressure", "counts"))

    def required(self):
        return ("wind_speed",)

    def process(self, window):
        counts = [window.count(name) for name in ("pitch", "pressure", "air_density")]
        return Reading(pitch=window["pitch"], pressure=window["pressure"], counts=counts)


@given(st.integers(0, 200), st.integers(0, 200), st.booleans())
@settings(max_examples=12)
def test_a_channel_that_is_first_sent_late_is_as_if_it_had_been_null(pitch_from, pressure_from, as_table):
    (records, _), engine, found = steady(seconds=240), farm_of(Air), []
    since, seconds = {"pitch": pitch_from, "pressure": pressure_from}, np.arange(240)
    late = {
        name: np.where(seconds >= since[name], x, np.nan) for name, x in (("pitch", 1), ("pressure", 990))
    }
    for second in seconds:
        a, b, c = (record.take(seconds == second) for record in records)
        a.columns.update({name: late[name][[second]] for name in late if second >= since[name]})
        found += chain(*engine.turns([together([a]) if as_table else a, together([b, c])]))
    records[0].columns.update(late)
    expected = drive(farm_of(Air), *records)
    assert final(found + engine.finish()) == final(expected)
    assert [r.values["counts"] for r in expected if r.time == START + 240] == [[30, 30, 0], [0] * 3, [0] * 3]
