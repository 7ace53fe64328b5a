import itertools
import json
import sys

import numpy as np
import pytest

from streamproc.engine import Engine
from streamproc.plugin import Output, Plugin, Reading, Standing
from streamproc.sinks.json_lines import payloads_of
from tests.probes import drive, ends, plan_of, speeds

HOP = {"window": 10, "every": 10}


def engine_with(timer=float, state=None, **methods):
    declared = {"name": "faulty", "kinds": ("turbine",), "outputs": (Output("x", "1", "x"),)}
    plugin = type("Faulty", (Plugin,), declared | {"process": lambda self, window: Reading(x=1)} | methods)
    return Engine(
        plan_of({"A": {"kind": "turbine"}}, {"faulty": HOP, "wind_stats": HOP}, [plugin]), state, timer
    )


def of(results, plugin):
    return [result for result in results if result.plugin == plugin]


@pytest.mark.parametrize(
    ("method", "fault", "logged"),
    [
        ("process", lambda self, window: 1 / 0, "ZeroDivisionError"),
        ("summarize", lambda self, pane: 1 / 0, "ZeroDivisionError"),
        ("process", lambda self, window: Reading(y=1), 'the value "y" is not among the outputs'),
        ("process", lambda self, window: Reading(flags=["odd"]), 'the flag "odd" is not among'),
        ("process", lambda self, window: window["wind_sped"], 'Did you mean "wind_speed"?'),
        ("process", lambda self, window: window["wind_speed"].fill(0), "read-only"),
        ("process", lambda self, window: sys.exit(3), "SystemExit"),
        ("process", lambda self, window: Reading(x=10**400), "OverflowError"),
        ("process", lambda self, window: Reading(x=1, labels={"a": "\ud800"}), "UnicodeEncodeError"),
        ("process", lambda self, window: Reading(x=1, asset="B"), "is no asset of the site"),
        ("process", lambda self, window: Reading(x=1, standing=Standing(np.nan)), "which is no share"),
    ],
)
def test_a_plugin_that_raises_is_logged_and_counted_and_the_others_go_on(method, fault, logged, caplog):
    engine = engine_with(**{method: fault})
    results = drive(engine, speeds(range(30)))
    assert results == of(drive(engine_with(), speeds(range(30))), "wind_stats")
    assert engine.plugin_counters()["faulty"].errors == 3
    assert logged in caplog.text


def test_a_whole_number_too_large_for_a_file_becomes_a_float():
    results = of(
        drive(engine_with(process=lambda self, window: Reading(x=2**64)), speeds(range(10))), "faulty"
    )
    assert [json.loads(line)["values"]["x"] for line in payloads_of(results)] == [2.0**64]


def test_a_plugin_that_keeps_failing_is_set_aside_and_tried_again_later():
    calls = itertools.count()
    engine = engine_with(process=lambda self, window: Reading(x=1 / (next(calls) >= 10)))
    assert of(engine.feed(speeds(range(400))), "faulty") == []
    counters = engine.plugin_counters()["faulty"]
    assert (counters.errors, counters.set_aside) == (10, 1)
    assert ends(of(drive(engine, speeds(range(400, 720))), "faulty")) == [710, 720]
    assert engine.plugin_counters()["faulty"].set_aside == 0


def test_a_plugin_that_keeps_taking_longer_than_its_hop_is_set_aside():
    now = [0.0]

    def slow(self, window):
        now[0] += 11
        return Reading(x=1)

    engine = engine_with(lambda: now[0], process=slow)
    results = drive(engine, speeds(range(100)))
    assert (len(of(results, "faulty")), len(of(results, "wind_stats"))) == (3, 10)
    assert engine.plugin_counters()["faulty"].set_aside == 1


def test_state_that_a_plugin_cannot_read_is_kept_and_so_is_that_of_plugins_not_in_use():
    state = {"faulty": {"A": {"learned": {"version": 9}}}, "dropped": {"B": {"learned": {"version": 1}}}}
    engine = engine_with(state=state, restore=lambda self, state: 1 / 0, save=lambda self: {"version": 1})
    assert of(drive(engine, speeds(range(30))), "faulty") == []
    assert {plugin: engine.state()[plugin] for plugin in state} == state


@pytest.mark.parametrize("value", [np.nan, np.float32("inf"), -float("inf")])
def test_what_is_not_finite_is_published_as_null(value):
    result = drive(engine_with(process=lambda self, window: Reading(x=value)), speeds(range(10)))[0]
    assert b'"values":{"x":null,"coverage":1.0}' in result.to_json()


@pytest.mark.parametrize("caller_keeps_it", [False, True])
def test_a_plugin_that_fails_to_save_keeps_its_last_state(caller_keeps_it):
    saves = iter([{"n": 1}, {"n": 2}])
    engine, state = engine_with(save=lambda self: next(saves)), {}
    for expected in (1, 2, 2, 2):
        state = engine.state(state.copy if caller_keeps_it else None)
        assert state["faulty"]["A"]["learned"] == {"n": expected}
    assert engine.plugin_counters()["faulty"].errors == 2
