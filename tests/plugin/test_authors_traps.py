"""What the author of a plugin would expect, and would not notice if it were otherwise."""

import gc
import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import generate_latest

from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.plugin import Duration, FarmPlugin, Output, Plugin, Reading, SettingError, WindowSettings
from streamproc.sinks.files import open_results, read_results
from streamproc.sinks.latest import Latest
from streamproc.sinks.prometheus import ResultMetrics
from streamproc.testing import batch, check_plugin, run
from streamproc.testing.driving import START
from streamproc_simulators import Simulation
from tests.probes import drive, final, plan_of, speeds

TURBINE = {"A": {"kind": "turbine"}}


class Fresh(Plugin):
    """The times of the new samples."""

    name, kinds = "fresh", ("turbine",)
    outputs = (Output("times", "s", "Times", array=True), Output("seconds", "s", "Count", counter=True))

    def summarize(self, pane):
        return np.array([np.isfinite(pane["wind_speed"]).sum()], float)

    def process(self, window):
        new = window.new
        return Reading(times=new.time[np.isfinite(new["wind_speed"])] - START, seconds=new.summaries.sum())


class Histogram(Plugin):
    """Counts speeds."""

    name, kinds, outputs = "histogram", ("turbine",), (Output("count", "1", "Samples so far"),)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.counts, self.unknown = np.zeros((2, 20), np.int32), np.full(2, np.nan)

    def part(self, window):
        return window.new

    def process(self, window):
        self.counts[0] += np.histogram(self.part(window)["wind_speed"], 20, (0, 40))[0].astype(np.int32)
        return Reading(count=self.counts.sum())

    def save(self):
        return {"version": 1, "counts": self.counts, "more": [self.unknown, np.float32(2)]}

    def restore(self, state):
        self.counts, self.unknown = state["counts"], state["more"][0]


class Power(FarmPlugin):
    """Each turbine's mean power, and their sum."""

    name, kinds, inputs = "power", ("turbine",), {"turbine": ("power",)}
    outputs = (Output("power", "kW", "Mean"),)

    def process(self, window):
        means = {name: np.nanmean(one["power"]) for name, one in window.assets.items()}
        return [Reading(power=sum(means.values())), *(Reading(asset=n, power=p) for n, p in means.items())]


def fresh_plan(window=60, every=10, **settings):
    return plan_of(TURBINE, {"fresh": {"window": window, "every": every} | settings}, [Fresh])


def seen(results):
    return [time for result in results for time in result.values["times"] or ()]


@given(st.sampled_from([(60, 10), (25, 10), (20, 20)]), st.integers(0, 200), st.integers(0, 100))
def test_the_new_parts_hold_every_sample_once(shape, gap_start, gap):
    times = [t for t in range(400) if not gap_start <= t < gap_start + gap]
    results = run(fresh_plan(*shape, min_coverage=0), [speeds(times)])
    assert seen(results) == times
    assert sum(result.values["seconds"] or 0 for result in results) == len(times)


def test_samples_of_windows_under_min_coverage_come_with_the_next_window_that_is_processed():
    assert seen(run(fresh_plan(), [speeds(range(200))])) == list(range(200))


@given(st.integers(1, 299))
def test_a_restart_or_a_silence_leaves_the_new_parts_as_they_were(cut):
    samples, plan = speeds([t for t in range(320) if not 100 <= t < 120]), fresh_plan()
    before, after, first = samples.take(slice(cut)), samples.take(slice(cut, None)), Engine(plan)
    results = first.feed(before) + first.silence("A")
    second = Engine(plan, json.loads(json.dumps(first.state())))
    with second.rebuilding():
        second.feed(before.take(before.time >= first.needs_from("A")))
    assert final(results + drive(second, after)) == final(run(plan, [samples]))


def test_saved_arrays_come_back_with_their_type_shape_and_nans():
    plan = plan_of(TURBINE, {"histogram": {}}, [Histogram])
    drive(first := Engine(plan), speeds(range(900)))
    plugin = Engine(plan, json.loads(json.dumps(first.state()))).plugins_of("A")["histogram"]
    assert (plugin.counts.dtype, plugin.counts.shape, plugin.counts.sum()) == (np.int32, (2, 20), 900)
    assert np.isnan(plugin.unknown).all()
    assert plugin.counts.flags.writeable


def test_prometheus_adds_up_a_counter_without_provisional_or_repeated_results():
    plan = fresh_plan(min_coverage=0)
    engine, latest = Engine(plan), Latest(plan)
    results = engine.feed(speeds(range(95))) + engine.silence("A") + drive(engine, speeds(range(95, 200)))
    latest.add(results + results[-5:])
    page = generate_latest(ResultMetrics(latest)).decode()
    assert 'streamproc_fresh_seconds_total{asset="A",site="t"} 200.0' in page


def farm_of(count):
    return {f"T{i}": {"kind": "turbine"} for i in range(count)}


def test_run_gives_a_farm_every_result_though_each_asset_comes_in_one_long_batch():
    batches = [batch(name, 1, power=np.full(3 * 3600, 100.0)) for name in farm_of(3)]
    results = run(plan_of(farm_of(3), {"power": {"window": 60, "every": 60}}, [Power]), batches)
    assert [r.values["power"] for r in results if r.asset == "farm"] == [300] * 180


def test_a_farm_plugin_is_given_only_the_assets_with_enough_of_its_inputs():
    gappy = np.where(np.arange(120) % 2, 700.0, np.nan)
    batches = [batch("T0", 1, power=np.full(120, 100.0)), batch("T1", 1, power=gappy)]
    results = run(plan_of(farm_of(2), {"power": {"window": 120, "every": 120}}, [Power]), batches)
    assert {r.asset: (r.values["power"], r.values["coverage"], r.quality, r.flags) for r in results} == {
        "farm": (100, 1, "suspect", ["assets_left_out"]),
        "T0": (100, 1, "good", []),
        "T1": (None, 0.5, "bad", ["low_coverage"]),
    }
    lenient = plan_of(farm_of(2), {"power": {"window": 120, "every": 120, "min_coverage": 0.4}}, [Power])
    assert run(lenient, batches)[0].values["power"] == 800
    (result,) = run(lenient, [speeds(range(120), "T0")])
    assert (result.asset, result.flags) == ("farm", ["low_coverage"])


class Timed(Plugin):
    """Has an output with the name of a column."""

    name, kinds, outputs = "timed", ("turbine",), (Output("time", "s", "Time of the peak"),)

    def process(self, window):
        return Reading(time=np.nanargmax(window["wind_speed"]))


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_an_output_called_time_leaves_the_results_own_time_alone(tmp_path, ending):
    results = run(plan_of(TURBINE, {"timed": {"every": 600}}, [Timed]), [speeds(range(600))])
    with open_results(path := tmp_path / f"r.{ending}", {"timed": Timed}) as write:
        write(results)
    assert list(read_results(path, {"timed": Timed}, [])) == results


@pytest.mark.parametrize(("leader", "mend"), [("waek", 'Did you mean "wake"'), ("timed", "not a FarmPlugin")])
def test_following_what_cannot_be_followed_is_refused(leader, mend):
    follower = type("Follower", (Fresh,), {"follows": leader})
    with pytest.raises(SettingError, match=mend):
        plan_of(TURBINE, {"fresh": {}}, [follower, Timed])


def test_a_plugin_file_that_would_never_run_is_pointed_out(tmp_path, caplog):
    (tmp_path / "mine.py").write_text(
        "from streamproc.plugin import *\nclass Mine(Plugin):\n"
        "    name, kinds, outputs = 'mine', ('turbine',), (Output('x', '1', 'X'),)\n"
    )
    make_plan({"site": "t", "assets": TURBINE, "plugin_files": ["mine.py"], "plugins": {}}, folder=tmp_path)
    assert "mine in mine.py will not run. Add `mine: {}` under plugins." in caplog.text


def test_a_batch_takes_datetimes_and_refuses_what_is_no_time():
    whole = speeds(range(100))
    as_numpy = np.datetime64("2026-01-01", "ns") + np.arange(100) * np.timedelta64(1, "s")
    as_python = [datetime.fromtimestamp(time, UTC) for time in whole.time]
    for times in (as_numpy, as_python):
        assert run(fresh_plan(), [Batch("A", times, whole.columns)]) == run(fresh_plan(), [whole])
    with pytest.raises(TypeError, match="Give epoch seconds or datetimes"):
        Batch("A", np.array(["noon"]), {})
    with pytest.raises(ValueError, match="no sample of A has a valid time"):
        run(fresh_plan(), [Batch("A", whole.time * 1e9, whole.columns)])


def test_a_durations_default_may_be_written_as_in_the_site_file():
    class Hourly(Fresh):
        class Settings(WindowSettings):
            window: Duration = "1h"
            every: float = "30min"
            memory: Duration | None = "1d"
            word: str = "1h"

    settings = plan_of(TURBINE, {"fresh": {}}, [Hourly]).tasks[0].settings
    assert (settings.window, settings.every, settings.memory, settings.word) == (3600, 1800, 86400, "1h")


@pytest.mark.parametrize(
    ("plugin", "rule"),
    [
        (type("Twice", (Histogram,), {"__doc__": "x", "part": lambda _, w: w}), "by way of window.new"),
        (type("Odd", (Histogram,), {"__doc__": "x", "save": lambda s: {"me": s}}), "save only plain data"),
        (type("Lost", (Histogram,), {"__doc__": "x", "follows": "waek"}), 'Did you mean "wake"'),
        (type("Mute", (Histogram,), {"__doc__": None}), "give the class Mute a docstring"),
        (type("Wrong", (Histogram,), {"__doc__": "x", "process": lambda s, w: 1 / 0}), "ZeroDivisionError"),
        (type("Listed", (Histogram,), {"__doc__": "x", "inputs": ("power",)}), "channels by kind"),
        (Timed, 'not call an output "time"'),
    ],
)
def test_check_plugin_finds_the_trap(plugin, rule):
    with pytest.raises((AssertionError, ValueError), match=rule):
        check_plugin(plugin, {"assets": ["T0"]})


def test_the_files_that_a_simulations_site_names_outlive_it():
    site = Simulation("farm").site
    gc.collect()
    assert all(Path(own["curve"]).exists() for own in site["turbine_types"].values())
