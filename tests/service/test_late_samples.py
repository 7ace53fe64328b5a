"""However samples arrive, the history, the events and the counters end as if they had come in order."""

import json
import logging
import math
import tempfile
import time
from contextlib import closing, contextmanager
from functools import cache
from itertools import pairwise, zip_longest
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from streamproc.core.messages import Message
from streamproc.plan import make_plan
from streamproc.service import arrears, restore_points
from streamproc.service.history_writer import Records
from streamproc.service.housekeeping import Housekeeping
from streamproc.service.late_data import restater
from streamproc.service.pipeline import Pipeline
from streamproc.service.publisher import Posting
from streamproc.sinks.latest import Latest
from streamproc.store import Store
from streamproc.store.history import HistoryReader
from streamproc.testing.driving import START

HOUR, YEAR = 3600, 365 * 86_400
CURVE = {"wind_speed": [0, 3, 6, 9, 12, 25], "power": [0, 0, 300, 1100, 2000, 2000]}
RECORDS = {"kind": "turbine", "type": "v", "period": "10min", "stamp": "end"}


class Site:
    """The worker's parts, without its thread or a broker."""

    def __init__(self, folder, assets, plugins, **more):
        (folder / "v.csv").write_text("\n".join(map("{},{}".format, *([k, *x] for k, x in CURVE.items()))))
        types = {"v": {"curve": "v.csv", "rotor_diameter": 90}}
        self._site = {"site": "t", "turbine_types": types, "assets": assets, "plugins": plugins, **more}
        self._folder, self.plan = folder, make_plan(self._site, folder=folder)
        self.plan.site.state_dir.mkdir()
        self.store, self.records = Store(self.plan.site.state_dir), Records(self.plan, float)
        self.latest, self.published, self.now = Latest(self.plan), [], time.time() - 9.5
        self.posting = Posting(self.latest, self.records, None, lambda *_: None)
        self.posting.open(self.store).post = lambda sent: self.published.extend(
            json.loads(x) for _, x in sent
        )
        self.restart()

    def restart(self, **changes):
        if changes:
            self.house.checkpoint()
            self.plan = make_plan(self._site | changes, folder=self._folder)
        self.pipeline = Pipeline(self.plan, self.store)
        self.house = Housekeeping(self.store, self.pipeline, self.posting)
        self.posting.follow(self.pipeline)
        self.restater = restater.Restater(self.store, self.pipeline, self.posting, self.house)
        for results in self.pipeline.recover():
            self.posting.emit(results)
        self.house.prune()

    def send(self, rows):
        messages = [Message(self.now, f"wind/t/{name}/data", json.dumps(row).encode()) for name, row in rows]
        for results in self.pipeline.turns(self.store.append(messages), messages):
            self.posting.emit(results)
        self.house.prune()

    def settle(self):
        for _ in range(3):
            while self.restater.step():
                pass

    def outcome(self):
        self.settle()
        self.house.checkpoint()
        results = list(HistoryReader(self.plan.site.state_dir, "t").results(0, START + YEAR / 2))
        return results, sorted(self.store.events_since(0), key=lambda event: (event.start, event.id))

    def close(self):
        self.records.close()
        self.store.close()


@contextmanager
def running(assets, plugins, **more):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrears, "_QUIET", 0)
        patch.setattr(restater, "_LOOK_EVERY", 0)
        patch.setattr(restore_points, "_EVERY", 1e-3)
        with closing(Site(Path(folder), assets, plugins, **more)) as site:
            yield site


def rows(names, first, last, step=600, shift=0, more=0.0):
    """In a west wind, with B in A's wake. A stands from the 30th hour to the 40th."""
    for t in range(first + step, last + 1, step):
        for name in names:
            speed = (8 + 2 * math.sin(t / 7000) + math.sin(t * t % 97) / 3) * (
                0.85 if name == "B" else 1
            ) + more
            power = 0 if name == "A" and 30 * HOUR < t <= 40 * HOUR else 270 * (speed - 4.9)
            row = {"wind_speed": speed, "power": power, "wind_direction": 270 + math.sin(t)}
            yield name, row | {"time": START + t + shift}


def farm():
    assets = {name: RECORDS | {"x": 450 * i, "y": 0} for i, name in enumerate("AB")}
    return running(assets, {"power_curve": {}, "wake": {}, "wind_stats": {"window": "30min"}})


def assert_same(outcome, wanted):
    """Item by item, so that a failure is quick to show."""
    for ours, theirs in zip(outcome, wanted, strict=True):
        for one, other in zip_longest(ours, theirs):
            assert one == other


def in_order(site, every):
    with site as own:
        own.send(every)
        return own.outcome(), own.latest.totals()


@cache
def undisturbed():
    (results, events), totals = found = in_order(farm(), rows("AB", 0, 48 * HOUR))
    assert [e.kind for e in events if e.asset == "A"].count("stopped") == 1 and len(results) > 1500
    assert totals["B", "power_curve", ()]["lost_wakes"] > 1000
    return found


@st.composite
def deliveries(draw):
    cuts = {
        name: [1, *sorted(draw(st.sets(st.integers(7, 280), min_size=1, max_size=4))), 282] for name in "AB"
    }
    pieces = [(name, 600 * a, 600 * b) for name, own in cuts.items() for a, b in pairwise(own)]
    pieces += draw(st.lists(st.sampled_from(pieces), max_size=1))
    then = st.sampled_from(["", "", "settle", "restart"])
    return [(piece, draw(then)) for piece in draw(st.permutations(pieces))]


@given(deliveries())
@settings(max_examples=8, deadline=None, phases=[Phase.generate])
def test_any_order_of_arrival_ends_like_the_order_of_time(delivery):
    with farm() as site:
        site.send(rows("AB", 0, 600))
        for piece, then in delivery:
            site.send(rows(*piece))
            getattr(site, then, tuple)()
        site.send(rows("AB", 47 * HOUR, 48 * HOUR))
        assert_same(site.outcome(), undisturbed()[0])


def test_live_data_before_the_backlog_lose_no_energy_and_double_no_event(caplog):
    caplog.set_level(logging.INFO)
    with farm() as site:
        site.send(rows("B", 0, 48 * HOUR))
        for first, last in ((0, 10), (28, 34), (10, 28), (34, 48)):
            site.send(rows("A", first * HOUR, last * HOUR))
        assert site.pipeline.arrears.is_imminent(site.now + 1) and not site.pipeline.arrears.is_imminent(2e9)
        assert_same(site.outcome(), undisturbed()[0])
        assert not site.pipeline.arrears.is_imminent(site.now + 1)
        produced = [
            totals["A", "power_curve", ()]["energy_produced"]
            for totals in (site.latest.totals(), undisturbed()[1])
        ]
        assert produced[0] == pytest.approx(produced[1])
        last = {event["id"]: event for event in site.published if "kind" in event}.values()
        standing = {event["id"] for event in last if not event["message"].startswith("Withdrawn")}
        assert standing == {event.id for event in undisturbed()[0][1]}
    assert "samples of A from 2026-01-01T10:10:00Z" in caplog.text


def one_turbine():
    return running({"A": {"kind": "turbine"}}, {"wind_stats": {"window": "10min", "every": "1min"}})


def test_a_backlog_beside_live_data_gives_each_window_a_usable_result():
    wanted = in_order(one_turbine(), rows("A", 0, 4900, 1))[0]
    with one_turbine() as site:
        site.send(rows("A", 0, 1200, 1))
        stored, live = list(rows("A", 1200, 3000, 1)), list(rows("A", 3000, 4900, 1))
        mixed = [row for i, now in enumerate(live) for row in (now, *stored[3 * i : 3 * i + 3])]
        for start in range(0, len(mixed), 500):
            site.send(mixed[start : start + 500])
        assert site.outcome() == wanted
        usable = {result["time"] for result in site.published if result.get("quality") in ("good", "suspect")}
        assert usable == {result.to_dict()["time"] for result in wanted[0] if result.quality != "bad"}


def test_wild_stamps_among_samples_that_were_ahead_stay_out():
    with farm() as site:
        site.send(rows("B", 0, 48 * HOUR))
        for first, last in ((0, 10), (28, 34), (10, 28), (34, 48)):
            wild = rows("A", first * HOUR, first * HOUR + 1200, shift=YEAR // 2 + HOUR)
            site.send([*rows("A", first * HOUR, last * HOUR), *wild])
            site.settle()
        assert_same(site.outcome(), undisturbed()[0])
        assert site.pipeline.engine.clock("A") == START + 48 * HOUR


def test_a_minute_of_stamps_from_the_future_costs_only_that_minute():
    before, after, last = (list(rows("A", *span, 1)) for span in ((0, 1200), (1260, 1290), (1290, 2000)))
    wanted = in_order(one_turbine(), before + after + last)[0][0]
    with one_turbine() as site:
        site.send(before + list(rows("A", 1200, 1260, 1, shift=int(time.time() - START) + YEAR)))
        site.send(after)
        site.settle()
        site.send(last)
        good = {result["time"] for result in site.published if result.get("quality") == "good"}
        assert good >= {result.to_dict()["time"] for result in wanted if result.quality == "good"}
        assert site.outcome()[0] == wanted


@pytest.mark.parametrize("shift", [-500, -499.7])
def test_samples_of_a_clock_that_was_behind_change_nothing(shift):
    sound = list(rows("A", 0, 1200, 1)), list(rows("A", 1260, 2000, 1))
    with one_turbine() as site:
        for part in (sound[0], rows("A", 1200, 1260, 1, shift, more=5), sound[1]):
            site.send(part)
        assert site.outcome() == in_order(one_turbine(), sound[0] + sound[1])[0]


def test_a_backlog_that_is_older_than_the_journal_is_named(caplog):
    with one_turbine() as site:
        site.send([*rows("A", 0, 600, 1), *rows("A", 900, 1500, 1)])
        site.store.prune(2e9, 0, site.store.last_group)
        site.send(rows("A", 600, 900, 1))
        site.settle()
        assert not any(note.is_open for note in site.pipeline.arrears.notes)
    assert (
        "samples of A from 2026-01-01T00:10:01Z to 2026-01-01T00:15:00Z came as a backlog, and" in caplog.text
    )


def test_a_reload_to_a_shorter_hop_leaves_no_time_out():
    turbine, every = {"A": {"kind": "turbine", "type": "v"}}, list(rows("A", 0, 2 * HOUR + 30, 1))
    with running(turbine, {"power_curve": {"window": "20min", "every": "10min"}}) as site:
        site.send(every[: HOUR - 60])
        site.restart(plugins={"power_curve": {"window": "1min", "every": "10s"}})
        site.send(every[HOUR - 60 :])
        produced = sum(
            r.values["energy_produced"] or 0 for r in site.outcome()[0] if r.time <= START + 2 * HOUR
        )
    assert produced == pytest.approx(sum(row["power"] for _, row in every[: 2 * HOUR - 1]) / HOUR, rel=2e-3)
