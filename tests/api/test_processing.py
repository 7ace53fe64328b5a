import subprocess
import sys
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import streamproc
from streamproc.cli import app
from streamproc.testing.driving import START
from tests.probes import Together

pytestmark = pytest.mark.filterwarnings("error::streamproc.DataWarning")

SITE = {
    "site": "t",
    "assets": {"S1": {"kind": "sonic", "rate": 10}, "T1": {"kind": "turbine"}},
    "plugins": {"wind_stats": {"window": 60, "every": 30}, "dissipation": {"window": 120, "every": 60}},
}
RNG = np.random.default_rng(0)
SONIC = {
    "time": START + np.arange(3000) / 10,
    "Ux": 8 + RNG.normal(0, 0.05, 3000).cumsum(),
    "Uy": RNG.normal(0, 0.05, 3000).cumsum(),
    "Uz [cm/s]": RNG.normal(0, 5, 3000).cumsum(),
}
WIND = {name: x for name, x in SONIC.items() if name != "time"}
TURBINE = {"time": START + np.arange(200.0), "wind_speed": RNG.normal(8, 0.3, 200)}
INSTANTS = np.datetime64("2026-01-01", "ns") + np.arange(3000) * np.timedelta64(100, "ms")


def in_order(table):
    return table.sort("time", "asset", "plugin")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    (folder / "site.yaml").write_text(yaml.safe_dump(SITE, sort_keys=False))
    pl.DataFrame(SONIC).write_csv(folder / "S1.csv")
    pl.DataFrame(TURBINE).write_csv(folder / "T1.csv")
    names = ("site.yaml", "S1.csv", "T1.csv")
    app(
        ["replay", *(str(folder / n) for n in names), "--out", str(folder / "r.parquet")],
        standalone_mode=False,
    )
    return folder


@pytest.fixture(scope="module")
def replayed(folder):
    table = pl.read_parquet(folder / "r.parquet")
    assert table["epsilon"].count() >= 3
    return table


@pytest.mark.parametrize(
    "sonic",
    [
        lambda: SONIC,
        lambda: pl.DataFrame(SONIC),
        lambda: pl.DataFrame(SONIC).lazy().reverse(),
        lambda: pl.DataFrame(SONIC).to_numpy(structured=True),
        lambda: pd.DataFrame(SONIC),
        lambda: pd.DataFrame(SONIC).convert_dtypes(),
        lambda: pd.DataFrame(WIND, SONIC["time"]),
        lambda: pd.DataFrame(WIND, INSTANTS),
        lambda: pd.DataFrame(WIND, INSTANTS).tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda: dict(pd.DataFrame(WIND, INSTANTS).items()),
        lambda: WIND | {"TIMESTAMP": INSTANTS},
        lambda: WIND | {"time": [datetime.fromtimestamp(t, UTC) for t in SONIC["time"]]},
        lambda: WIND | {"time": [datetime(2026, 1, 1) + timedelta(seconds=i / 10) for i in range(3000)]},
        lambda: [pl.DataFrame(SONIC)[:1000], pd.DataFrame(SONIC)[1000:]],
    ],
)
def test_process_equals_replay_whatever_holds_the_samples(folder, replayed, sonic):
    table = streamproc.process(folder / "site.yaml", {"S1": sonic(), "T1": TURBINE})
    assert_frame_equal(in_order(table), in_order(replayed), check_exact=True)


def test_process_takes_files_a_start_and_one_frame_for_all(folder, replayed):
    site = streamproc.load_site(str(folder / "site.yaml"))
    table = streamproc.process(site, [folder / "S1.csv", folder / "T1.csv"])
    assert table["time"].is_sorted()
    assert_frame_equal(in_order(table), in_order(replayed))
    both = pd.concat({"S1": pd.DataFrame(SONIC), "T1": pd.DataFrame(TURBINE)}, names=["asset", None])
    assert_frame_equal(in_order(streamproc.process(SITE, both)), in_order(replayed))
    timeless = streamproc.process(site, {"S1": WIND, "T1": folder / "T1.csv"}, start="2026-01-01")
    assert_frame_equal(in_order(timeless), in_order(replayed))


def test_times_without_a_zone_are_in_the_assets():
    site = SITE | {"assets": {"S1": SITE["assets"]["S1"] | {"timezone": "+02:00"}}}
    table = streamproc.process(site, pd.DataFrame(WIND, INSTANTS))
    assert table["time"].min() == datetime(2025, 12, 31, 22, 0, 30, tzinfo=UTC)


@given(st.lists(st.integers(0, 3000), max_size=4))
@settings(max_examples=10)
def test_a_processor_gives_the_same_however_the_samples_are_cut(replayed, cuts):
    processor, edges = streamproc.Processor(SITE), [0, *sorted(cuts), 3000]
    results = processor.push("T1", pd.DataFrame(TURBINE))
    for first, stop in pairwise(edges):
        results += processor.push("S1", pl.DataFrame(SONIC)[first:stop])
    results += processor.finish()
    assert isinstance(results[0], streamproc.Result)
    assert_frame_equal(in_order(processor.table(results)), in_order(replayed), check_exact=True)


def test_a_farm_pushed_one_long_frame_after_another_is_still_joined():
    site = {
        "site": "t",
        "assets": {n: {"kind": "turbine"} for n in "AB"},
        "plugins": {"together": {"every": 600}},
    }
    processor = streamproc.Processor(site, [Together])
    frame = {"time": START + np.arange(10_800), "wind_speed": RNG.normal(8, 0.3, 10_800)}
    results = processor.push("A", frame) + processor.push("B", frame) + processor.finish()
    assert [result.values["who"] for result in results] == ["A B"] * 18
    with pytest.raises(streamproc.InputError, match="has finished"):
        processor.push("A", frame)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ({"S2": SONIC}, 'no asset "S2". Did you mean "S1"'),
        (SONIC, "nothing says whose samples"),
        ({"S1": np.zeros((3000, 4))}, "arrays by name"),
        ({"S1": SONIC | {"Ux": np.zeros((3000, 3))}}, r'column "Ux": it has the shape \(3000, 3\)'),
        ({"S1": SONIC | {"Ux": np.zeros(5)}}, "differ in length: time 3000, Ux 5"),
        ({"S1": SONIC | {"time": START}}, "one time for 3000 samples"),
        ({"S1": WIND}, "no time column.* start=2026"),
        ({"S1": pd.DataFrame(WIND)}, "no time column"),
        ({"S1": pd.DataFrame(WIND, INSTANTS - INSTANTS[0])}, "Duration, which name no instant"),
        ({"S1": WIND | {"time": ["noon"] * 3000}}, '"noon" in column "time" is not a date'),
        ({"S1": SONIC | {"Ux": 100 * SONIC["Ux"]}}, "u of S1 looks like cm/s"),
        ({"T1": TURBINE | {"power": np.full(200, 9e5)}}, "power of T1 looks like W"),
        ({"S1": {"time": SONIC["time"], "speed": SONIC["Ux"]}}, "no column holds u"),
        ({"T1": TURBINE | {"power [m/s]": np.ones(200)}}, '"m/s", which cannot be converted to kW'),
        ({"S1": "absent.csv"}, "no such file"),
    ],
)
def test_wrong_samples_are_an_error_that_names_the_mend(samples, message):
    with pytest.raises(ValueError, match=message) as caught:
        streamproc.process(SITE, samples)
    assert isinstance(caught.value, streamproc.InputError)


def test_a_wrong_site_names_its_key():
    with pytest.raises(streamproc.InputError, match=r"assets\.S1\.rat: unknown setting. Did you mean .rate"):
        streamproc.load_site(SITE | {"assets": {"S1": {"kind": "sonic", "rat": 1}}})


def test_samples_that_are_dropped_are_a_warning():
    processor = streamproc.Processor(SITE)
    processor.push("T1", TURBINE)
    processor.push("T1", {"time": START + 3, "wind_speed": 5})
    with pytest.warns(streamproc.DataWarning, match="T1: samples that came after their pane had closed: 1"):
        processor.finish()


def test_the_command_line_sets_its_threads_and_signals_before_numpy_is_loaded():
    code = "import sys, streamproc.cli; print(*sys.modules)"
    assert "numpy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_importing_the_package_loads_nothing_heavy_and_using_it_needs_no_pandas():
    code = (
        "import sys, streamproc; assert 'numpy' not in sys.modules; streamproc.process; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "polars" in loaded.split()
    assert "pandas" not in loaded.split()
