"""From results to events, with a third party's plugin."""

import json
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.events import EventLog
from streamproc.plan import make_plan
from streamproc.plugin import EventKind, Flag, Output, Plugin, Reading, Sign
from streamproc.testing.driving import START
from tests.probes import plan_of


class Pitched(Plugin):
    """Counts 3,600 kW as lost while the blades are pitched out: one kWh a second."""

    name, kinds, inputs = "pitched", ("turbine",), {"turbine": ("pitch",)}
    outputs = (Output("lost", "kWh", "Lost", counter=True),)
    flags = (Flag("feathered", "good", "The blades are pitched out"),)
    events = (EventKind("feathered", "the blades are pitched out", lasts="2min", cost="lost"),)

    def process(self, window):
        seconds = int((window.new["pitch"] > 45).sum())
        return Reading(lost=seconds, flags=["feathered"] * (seconds > 0))


def samples(length, spells=(), asset="A", gap=(0, 0), **columns):
    time = np.arange(length)
    pitch = sum((90.0 * ((start <= time) & (time < stop)) for start, stop in spells), np.zeros(length)).clip(
        0, 90
    )
    whole = Batch(asset, START + time, {"pitch": pitch, "wind_speed": 8 + np.sin(time)} | columns)
    return whole.take((time < gap[0]) | (time >= gap[1]))


def plan(names="A", plugin=Pitched, **plugins):
    assets = {name: {"kind": "turbine"} for name in names}
    return plan_of(assets, {"pitched": {"window": 60}} | plugins, [plugin])


def events_of(site, *batches):
    log = EventLog(site, engine := Engine(site))
    for results in engine.turns(batches):
        log.add(results)
    log.add(engine.finish())
    return [(e.kind, e.start - START, e.end and e.end - START, e.energy_lost, e.message) for e in log.all()]


def test_a_state_that_lasts_is_one_event_with_its_times_cost_and_sentence():
    assert events_of(plan(), samples(3000, [(600, 1800)])) == [
        ("feathered", 600, 1800, 1200, "A: the blades are pitched out, for 20 min: 1.2 MWh lost.")
    ]


def test_a_short_state_is_no_event_and_one_that_comes_and_goes_is_one():
    spells = [(100, 160), *((start, start + 60) for start in range(1000, 2000, 200)), (2700, 3000)]
    assert [event[1:4] for event in events_of(plan(), samples(3000, spells))] == [
        (1000, 1860, 300),
        (2700, None, 300),
    ]


def test_an_event_stays_open_through_a_gap_which_is_an_event_of_its_own():
    found = events_of(plan(), samples(4000, [(600, 3000)], gap=(1000, 2000)))
    assert [event[:3] for event in found] == [("feathered", 600, 3000), ("silent", 1000, 2000)]


def test_an_asset_that_ends_while_others_go_on_is_silent_but_not_if_all_end():
    assert [event[:3] for event in events_of(plan("AB"), samples(2000), samples(1000, asset="B"))] == [
        ("silent", 1000, None)
    ]
    assert events_of(plan("AB"), samples(1000), samples(1000, asset="B")) == []


def test_a_stuck_sensor_ends_when_it_moves_again_and_not_a_window_later():
    speed = 8 + np.sin(np.arange(4000.0))
    speed[1000:2000] = 7
    site = plan_of({"A": {"kind": "turbine"}}, {"wind_stats": {}})
    ((kind, start, end, cost, _),) = events_of(site, samples(4000, wind_speed=speed))
    assert (kind, start, end, cost) == ("sensor", 1060, 2000, None)  # a minute of repeats is allowed


def test_a_plugins_own_alarm_opens_the_event_which_began_with_the_first_sign():
    def read(result):
        return Sign(float(bool(result.values["lost"])), 1500 <= result.time - START < 2500)

    plugin = type("Alarmed", (Pitched,), {"events": (EventKind("weak", "x", read=read),)})
    assert [event[:3] for event in events_of(plan(plugin=plugin), samples(3000, [(600, 1800)]))] == [
        ("weak", 600, 1800)
    ]


@given(st.lists(st.tuples(st.integers(0, 2500), st.integers(1, 700)), max_size=4), st.integers(1, 2999))
@settings(max_examples=25)
def test_silences_and_a_restart_change_no_event_and_each_opens_and_closes_once(spells, cut):
    whole, site = samples(4000, [(start, start + length) for start, length in spells]), plan()
    first = EventLog(site, engine := Engine(site))
    first.add(engine.feed(whole.take(slice(cut))) + engine.silence("A"))
    changes = first.take()
    engine_state, state = json.loads(json.dumps([engine.state(), first.state()]))
    second = EventLog(site, engine := Engine(site, engine_state), state)
    with engine.rebuilding():
        engine.feed(whole.take(slice(cut)))
    second.add(engine.feed(whole.take(slice(cut, None))))
    changes += second.take()
    closed = [(e.kind, e.start - START, e.end - START, e.energy_lost, e.message) for e in changes[1::2]]
    assert closed == events_of(site, whole)
    assert [(event.id, event.end) for event in changes[::2]] == [(event.id, None) for event in changes[1::2]]


def test_an_event_is_closed_when_its_plugin_leaves_the_site():
    log = EventLog(plan(), engine := Engine(plan()))
    log.add(engine.feed(samples(1000, [(600, 1000)])))
    (opened,) = log.take()
    other = Engine(plan_of({"A": {"kind": "turbine"}}, {"wind_stats": {}}))
    (closed,) = EventLog(other.plan, other, json.loads(json.dumps(log.state()))).take()
    assert (closed.id, closed.end - START) == (opened.id, 990)


@pytest.mark.parametrize(
    ("kind", "message"),
    [(EventKind("odd", "x"), 'needs a flag "odd"'), (EventKind("feathered", "x", cost="y"), "counter")],
)
def test_a_kind_that_could_never_show_is_refused(kind, message):
    with pytest.raises(ValueError, match=message):
        make_plan(
            {"site": "t", "assets": {"A": {"kind": "turbine"}}},
            [type("Odd", (Pitched,), {"events": (kind,)})],
        )


@pytest.mark.parametrize("read", [lambda _: "yes", lambda _: Sign(np.nan), lambda _: sys.exit()])
def test_a_kind_whose_read_is_faulty_is_logged_and_the_others_go_on(read, caplog):
    plugin = type("Odd", (Pitched,), {"events": (EventKind("odd", "x", read=read), *Pitched.events)})
    assert [event[0] for event in events_of(plan(plugin=plugin), samples(3000, [(600, 1800)]))] == [
        "feathered"
    ]
    assert "the event odd of pitched failed" in caplog.text
