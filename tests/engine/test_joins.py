import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine import Engine
from streamproc.plugin import Output, Plugin, Reading
from tests.probes import drive, ends, final, plan_of, speeds

FARM = {name: {"kind": "turbine"} for name in "ABC"}


def farm_engine(state=None, **site):
    return Engine(plan_of(FARM, {"together": {"window": 20, "every": 10}}, **site), state)


def feed(engine, names, start, stop, shift=0):
    seconds = (range(t + shift, t + shift + 10) for t in range(start, stop, 10))
    return [r for times in seconds for name in names for r in engine.feed(speeds(times, name))]


def undisturbed(stop):
    engine = farm_engine()
    return feed(engine, "ABC", 0, stop) + engine.finish()


def test_a_farm_window_waits_for_its_slowest_asset():
    engine = farm_engine()
    assert feed(engine, "AB", 0, 50) == []
    results = feed(engine, "C", 0, 30)
    assert (ends(results), results[0].asset, results[0].values["who"]) == ([10, 20], "farm", "A B C")


@given(st.lists(st.tuples(st.sampled_from("ABC"), st.integers(1, 60), st.booleans()), max_size=30))
@settings(max_examples=100)
def test_interleaving_and_silences_leave_the_final_results_alone(turns):
    engine, reached, results = farm_engine(), dict.fromkeys("ABC", 0), []
    for name, count, falls_silent in [*turns, *((name, 200, False) for name in "ABC")]:
        stop = min(reached[name] + count, 200)
        results += engine.feed(speeds(range(reached[name], stop), name)) + (
            engine.silence(name) if falls_silent else []
        )
        reached[name] = stop
    assert final(results + engine.finish()) == final(undisturbed(200))


def test_a_silent_turbine_does_not_hold_the_farm_back():
    engine = farm_engine()
    feed(engine, "ABC", 0, 30)
    assert feed(engine, "AB", 30, 70) == []
    results = engine.silence("C") + feed(engine, "AB", 70, 90)
    assert ends(results) == [30, 40, 50, 60, 70, 80]
    assert {tuple(r.flags) for r in results} == {("incomplete",)}
    assert results[-1].values["who"] == "A B"


def test_past_the_backlog_the_farm_goes_on_for_good_and_takes_the_turbine_back_later():
    engine = farm_engine(backlog="6min")
    feed(engine, "ABC", 0, 30)
    without = feed(engine, "AB", 30, 600)
    assert ends(without) == list(range(30, 600, 10))
    assert without[-1].quality == "good"
    assert feed(engine, "ABC", 600, 700)[-1].values["who"] == "A B C"


def test_a_turbine_whose_clock_is_far_ahead_does_not_drag_the_farm_along():
    engine, results = farm_engine(backlog="6min"), []
    for start in range(0, 1000, 10):
        results += feed(engine, "AB", start, start + 10) + feed(engine, "C", start, start + 10, 10**7)
    assert ends(results) == list(range(10, 1000, 10))
    assert engine.plugin_counters()["together"].unjoined > 0


def test_long_batches_are_taken_in_turns_so_that_none_outruns_the_others():
    engine = farm_engine(backlog="6min")
    results = [r for turn in engine.turns([speeds(range(3000), name) for name in "ABC"]) for r in turn]
    assert results + engine.finish() == undisturbed(3000)


def test_a_new_engine_goes_on_from_the_state_and_the_samples_that_the_old_one_needs():
    old = farm_engine()
    results = feed(old, "AB", 0, 2000) + feed(old, "C", 0, 1500)
    new = farm_engine(json.loads(json.dumps(old.state())))
    with new.rebuilding():
        for name, stop in zip("ABC", (2000, 2000, 1500), strict=True):
            start = int(old.needs_from(name) - speeds([0]).time[0])
            assert start > 500
            assert new.feed(speeds(range(start, stop), name)) == []
    results += feed(new, "C", 1500, 2000) + feed(new, "ABC", 2000, 2100) + new.finish()
    assert results == undisturbed(2100)


def test_a_partners_window_of_the_same_time_is_handed_over():
    class Difference(Plugin):
        name, kinds, outputs = "difference", ("turbine",), (Output("most", "m/s", "Largest difference"),)

        def partners(self):
            return ("B",)

        def process(self, window):
            other = window.others.get("B")
            return Reading(most=other and np.abs(window["wind_speed"] - other["wind_speed"]).max())

    engine = Engine(plan_of(FARM, {"difference": {"window": 10, "assets": ["A"]}}, [Difference]))
    results = drive(engine, speeds(range(40), "A"), speeds(range(10, 30), "B"))
    assert [r.values["most"] for r in results] == [None, 0, 0, None]
