import json
import re
from datetime import date

import numpy as np
import polars as pl
import pytest

from streamproc.ledger.stored import stored_ledger
from streamproc.pages.past import period
from streamproc.plan import load_plan
from streamproc.store.history import HistoryReader
from streamproc.testing.driving import START
from tests.farm import command

SITE = """
site: t
state_dir: state
turbine_types: {a: {rotor_diameter: 100, hub_height: 80}}
assets:
  M1: {kind: mast, heights: [40, 78, 80], period: 10min, stamp: start}
  T1: {kind: turbine, type: a, x: 0, y: 0}
  T2: {kind: turbine, type: a, x: 400, y: 0}
plugins: {wind_stats: {assets: [M1]}}
"""


@pytest.fixture
def files(tmp_path):
    """Four days of west wind at 10 m/s. The top cup has 12 % of turbulence, and a vane below it."""
    ripple = np.arange(576) % 2 / 100
    columns = {"time": START + 600 * np.arange(576), "wind_direction_78": 270 + ripple}
    columns |= {"wind_speed_80": 10 + ripple, "wind_speed_std_80": 1.2 + ripple}
    columns |= {"wind_speed_40": 9 + ripple, "wind_speed_std_40": 2.5 + ripple}
    pl.DataFrame(columns).write_csv(tmp_path / "M1.csv")
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml", tmp_path / "M1.csv"


def check(part):
    words = " ".join(part["sentences"])
    assert "M1 at 80 m is within class C" in words and "576 records" in words
    assert "is within class A+ at T2; within class C at T1" in words


def test_a_report_gives_the_class_at_hub_height_and_counts_a_repeated_result_once(files, tmp_path):
    results, out = tmp_path / "results.jsonl", tmp_path / "report.html"
    command("replay", *files, "--out", results)
    results.write_text(2 * results.read_text())
    command("report", results, "--site", files[0], "--out", out)
    data = json.loads(re.search(r'application/json">(.*?)</script>', out.read_text("utf-8"))[1])
    check(data["turbulence"])
    assert len(data["turbulence"]["charts"]) == 3


def test_an_instruments_month_gives_it_too_and_its_day_does_not(files, tmp_path):
    command("import", *files)
    plan, history = load_plan(files[0]), HistoryReader(tmp_path / "state", "t")
    ledger = stored_ledger(plan, history)
    month, day = (
        period(plan, history, ledger, length, date(2026, 1, 2), "M1") for length in ("month", "day")
    )
    check(month)
    assert not any("class" in sentence for sentence in day["sentences"])
