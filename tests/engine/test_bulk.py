import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine import Engine
from streamproc.plugin import BulkPlugin, Output, Plugin, Reading
from streamproc.service.threads import spread
from streamproc.testing.driving import START
from streamproc_plugins.wind_stats import WindStats
from tests.probes import drive, ends, final, plan_of, speeds

TURBINE = {"A": {"kind": "turbine"}}


class Total(Plugin):
    """The plain way: the sum of a window's speeds."""

    name, kinds, outputs = "total", ("turbine",), (Output("x", "m/s", "Sum"),)

    def process(self, window):
        return Reading(x=np.nansum(np.round(window["wind_speed"] * 64)))


class TotalInBulk(BulkPlugin):
    name, kinds, outputs, calls = Total.name, Total.kinds, Total.outputs, []

    def summarize_many(self, panes):
        sums = np.r_[0, np.nancumsum(np.round(panes["wind_speed"] * 64))]
        return np.diff(sums[panes.edges])[:, None]

    def process_many(self, windows):
        self.calls.append(len(windows))
        return [Reading(x=windows.summaries[first:stop].sum()) for first, stop in windows.bounds]


def engine_of(plugin, window=30, every=10, **others):
    return Engine(plan_of(TURBINE, {plugin.name: {"window": window, "every": every}} | others, [plugin]))


@given(st.integers(0, 2**32), st.sampled_from([(30, 10), (25, 10), (20, 20), (14, 4)]))
@settings(max_examples=30)
def test_windows_in_bulk_are_the_windows_one_by_one(seed, shape):
    rng = np.random.default_rng(seed)
    samples = speeds(np.cumsum(rng.choice([1, 2, 17, 70], 400, p=[0.96, 0.02, 0.01, 0.01])))
    pieces = [samples.take(rows) for rows in np.split(np.arange(400), np.sort(rng.integers(0, 400, 6)))]
    other = {"rows": {"window": 6, "every": 3}}
    singly = [samples.take(slice(i, i + 1)) for i in range(400)]
    assert drive(engine_of(TotalInBulk, *shape, **other), *pieces) == drive(
        engine_of(Total, *shape, **other), *singly
    )


def test_a_long_batch_takes_few_calls():
    TotalInBulk.calls.clear()
    results = engine_of(TotalInBulk).feed(speeds(range(3000)))
    assert sum(TotalInBulk.calls) == len(results) == 299
    assert len(TotalInBulk.calls) <= 4  # the first windows differ in how much of them is new


@pytest.mark.parametrize(("method", "lost"), [("process_many", [50]), ("summarize_many", [50, 60, 70])])
def test_a_fault_in_bulk_costs_only_the_windows_that_it_would_cost_one_by_one(method, lost):
    def faulty(self, windows):
        assert START + 50 not in windows.ends
        return getattr(TotalInBulk, method)(self, windows)

    engine = engine_of(type("Faulty", (TotalInBulk,), {method: faulty}))
    expected = [r for r in drive(engine_of(Total), speeds(range(100))) if r.time - START not in lost]
    assert drive(engine, speeds(range(100))) == expected
    assert engine.plugin_counters()["total"].errors == 1


def test_a_subclass_that_changes_process_is_not_passed_by():
    class Doubled(WindStats):
        def process(self, window):
            (reading,) = super().process(window)
            reading.values["wind_speed"] *= 2
            return reading

    plain, doubled = (drive(engine_of(p), speeds(range(100)))[2:] for p in (WindStats, Doubled))
    assert [r.values["wind_speed"] for r in doubled] == [2 * r.values["wind_speed"] for r in plain]


def test_slow_plugins_come_after_the_others_and_give_the_same_results():
    slow = type("Slow", (Total,), {"slow": True})
    plan = plan_of(TURBINE | {"B": {"kind": "turbine"}}, {"total": {}, "wind_stats": {}}, [slow])
    batches = [speeds(range(700), name) for name in "AB"]
    quick, late = Engine(plan).turns(batches, spread)
    assert ({r.plugin for r in quick}, {r.plugin for r in late}) == ({"wind_stats"}, {"total"})
    assert ends(late) == 2 * list(range(10, 700, 10))
    assert final(quick + late) == final(r for turn in Engine(plan).turns(batches) for r in turn)


def test_calls_are_spread_over_threads(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    meeting = threading.Barrier(2, timeout=20)
    assert sorted(spread([meeting.wait, meeting.wait])) == [0, 1]


def test_a_plugin_that_sets_in_bulk_as_the_first_release_asked_still_runs_in_bulk():
    class Old(Total):
        in_bulk, calls, process = True, [], Plugin.process
        summarize_many, process_many = TotalInBulk.summarize_many, TotalInBulk.process_many

    samples = speeds(range(300))
    assert drive(engine_of(Old), samples) == drive(engine_of(Total), samples)
    assert max(Old.calls) > 10
