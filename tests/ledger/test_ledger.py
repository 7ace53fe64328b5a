"""The ledger of a synthetic farm, against what the faults that were put in have cost."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.cli.accounts import Request, opened
from streamproc.core.categories import CATEGORIES
from streamproc.core.errors import InputError
from streamproc.core.times import format_instant
from streamproc.testing.driving import START
from tests.farm import DAY, Farm

SUMS = "hours", "energy_produced", "lost_stopped", "hours_unobserved"


def at(day):
    return format_instant(START + day * DAY)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """A never runs. B is dark for four days. C is frozen for one. D has a gap inside a stop."""
    farm = Farm(tmp_path_factory.mktemp("farm"), 14, price={at(-9): 50, at(7): 100}, currency="EUR")
    farm.stop("A", 0, 14)
    farm.kept["B"] = ~farm.during(6, 10)
    for channel in farm.power, farm.wind:
        channel["C"][farm.during(11, 12)] = channel["C"][11 * 144]
    farm.stop("D", 2, 4)
    farm.kept["D"] = ~farm.during(2.25, 3.75)
    return farm.replay()


def could(farm, name, first, last):
    return farm.truth[name][farm.during(first, last)].sum() / 6


def test_a_turbine_that_never_runs_is_priced_by_its_neighbours_and_its_event_agrees(farm):
    row = farm.totals()["A"]
    assert row["lost_stopped"] == pytest.approx(could(farm, "A", 0, 14), rel=0.02)
    assert (
        abs(row["lost_stopped"] - could(farm, "A", 0, 14))
        < row["potential_error"]
        < 0.1 * row["lost_stopped"]
    )
    assert row["potential_from"] == "neighbours_curve" and row["availability_time"] < 0.001
    assert row["hours_forced_outage"] == pytest.approx(14 * 24, abs=0.2)  # one record is a calm
    costs = [event["energy_lost"] for event in farm.events("stopped") if event["asset"] == "A"]
    assert sum(costs) == pytest.approx(row["lost_stopped"], rel=1e-4)


def test_time_without_data_is_priced_apart_in_the_days_in_which_it_lay(farm):
    days = [row for row in farm.ledger("--by", "day") if row["asset"] == "B"]
    assert [row["from"] for row in days[1:3]] == ["2026-01-02T00:00:00+10:30", "2026-01-03T00:00:00+10:30"]
    assert [row["hours_unobserved"] for row in days[5:12]] == [0, 13.5, 24, 24, 24, 10.5, 0]
    assert (days[8]["availability_time"], days[8]["energy_produced"]) == (None, 0)
    assert sum(row["energy_unobserved"] for row in days) == pytest.approx(could(farm, "B", 6, 10), rel=0.03)


def test_frozen_signals_are_no_production(farm):
    row = farm.totals()["C"]
    assert row["hours_unobserved"] == pytest.approx(24, abs=0.2)
    assert row["energy_produced"] == pytest.approx(
        could(farm, "C", 0, 11) + could(farm, "C", 12, 14), rel=0.002
    )


def test_a_gap_inside_a_stop_is_neither_available_nor_stopped(farm):
    row = farm.totals()["D"]
    assert (row["hours_unobserved"], row["hours_forced_outage"]) == pytest.approx((36, 12), abs=0.2)
    assert row["availability_time"] == pytest.approx(1 - 12 / (14 * 24 - 36), abs=0.001)


def test_money_follows_the_price_of_each_hour(farm):
    worth = 0.05 * could(farm, "A", 0, 7) + 0.1 * could(farm, "A", 7, 14)
    assert farm.totals()["A"]["money_lost"] == pytest.approx(worth, rel=0.02)


@settings(max_examples=15)
@given(st.lists(st.integers(-DAY, 15 * DAY), min_size=3, max_size=3, unique=True))
def test_for_any_cut_the_parts_add_up_and_each_hour_has_one_category(farm, seconds):
    first, cut, last = sorted(START + second for second in seconds)
    with opened(Request([farm.sources[0]], *farm.sources[2::2])) as found:
        whole, *parts = (found.ledger.rows(*span) for span in ((first, last), *pairwise((first, cut, last))))
    for row, *own in zip(whole, *parts, strict=True):
        assert sum(row[f"hours_{name}"] for name in CATEGORIES) == pytest.approx(row["hours"], abs=1e-4)
        for name in SUMS:
            assert sum(part[name] for part in own) == pytest.approx(row[name], rel=1e-3, abs=1e-3)
    for name in SUMS:
        assert sum(row[name] for row in whole[:-1]) == pytest.approx(whole[-1][name], abs=1e-3)


def test_where_nothing_tells_the_potential_the_cost_is_unknown(tmp_path):
    farm = Farm(tmp_path, 2, names="A", price=50)
    farm.stop("A", 0, 2)
    row = farm.replay().totals()["A"]
    unknown = "lost_stopped", "energy_potential", "availability_energy", "money_lost", "kwh_forced_outage"
    assert [row[name] for name in unknown] == [None] * 5
    assert (row["availability_time"], row["hours_unpriced"]) == (0, 48)
    (event,) = farm.events("stopped")
    assert event["energy_lost"] is None and "unknown" in event["message"]


def test_a_log_a_status_and_a_note_each_decide_the_category_and_the_data_decide_the_rest(tmp_path):
    farm = Farm(tmp_path, 4, given_curve=True, status_categories={7: "requested_shutdown"})
    cost = {name: farm.stop(name, 2, 2.5) for name in "ABCD"}
    farm.more["B"]["status"] = 7.0 * farm.during(2, 2.5)
    (log := tmp_path / "A_status.csv").write_text(
        "Timestamp start,Timestamp end,Status,Code,Message,IEC category\n"
        "2026-01-03 00:00:00,2026-01-03 12:00:00,Stop,20,Service,Scheduled Maintenance\n"
    )
    (notes := tmp_path / "notes.csv").write_text(
        f"asset,kind,start,end\nC,force_majeure,{at(1.9)},{at(2.6)}\n"
    )
    rows = farm.replay(log).totals("--notes", notes)
    categories = "scheduled_maintenance", "requested_shutdown", "force_majeure", "forced_outage"
    for name, category in zip("ABCD", categories, strict=True):
        row = rows[name]
        assert (row[f"hours_{category}"], row[f"kwh_{category}"]) == pytest.approx((12, cost[name]), rel=0.03)
        assert row["availability_time"] == pytest.approx(7 / 8, abs=0.002)
        assert row["availability_energy"] == pytest.approx(
            1 - cost[name] / could(farm, name, 0, 4), abs=0.005
        )
        assert row["technical_availability_time"] == pytest.approx(7 / 8 if name == "D" else 1, abs=0.002)


@pytest.fixture(scope="module")
def loser(tmp_path_factory):
    """B loses 15 % from day 30, and D has been 20 % short from the first."""
    farm = Farm(tmp_path_factory.mktemp("loser"), 40, given_curve=True)
    farm.power["B"][farm.during(30, 40)] *= 0.85
    farm.power["D"] *= 0.8
    return farm.replay()


def test_a_loss_is_booked_from_its_onset_and_published_results_stay(loser):
    rows = loser.totals()
    assert rows["B"]["lost_underperforming"] == pytest.approx(0.15 * could(loser, "B", 30, 40), rel=0.1)
    (event,) = (event for event in loser.events("underperforming") if event["asset"] == "B")
    assert event["energy_lost"] == pytest.approx(rows["B"]["lost_underperforming"], rel=0.01)
    published = pl.read_parquet(loser.sources[0]).filter(asset="B")["lost_underperforming"].sum()
    assert published < rows["B"]["lost_underperforming"]
    assert np.array([rows[name]["curve_ratio"] for name in "AD"]) == pytest.approx([1, 0.8], abs=0.02)


def test_a_false_alarm_takes_back_what_its_event_booked(loser, tmp_path):
    (event,) = (event for event in loser.events("underperforming") if event["asset"] == "B")
    (notes := tmp_path / "notes.csv").write_text(
        f"asset,kind,start,event\nB,false_alarm,{at(40)},{event['id']}\n"
    )
    assert loser.totals("--notes", notes)["B"]["lost_underperforming"] == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,kind,start\nX,repair,2026-01-02\n", 'note 1: asset: no asset "X"'),
        ("asset,kind,start\nA,repiar,2026-01-02\n", 'Did you mean "repair"'),
        ("asset,kind,remarks\nA,repair,x\n", "start: missing"),
        ("asset,kind,start,ends\nA,repair,2026-01-02,\n", 'Did you mean "end"'),
        ("asset,kind,start\nA,repair,46035.5\n", "spreadsheet's day number"),
        ("asset,kind,start,end\nA,suspended,2026-01-02,2026-01-01\n", "before start"),
    ],
)
def test_a_wrong_note_is_refused_with_its_number(farm, tmp_path, text, cause):
    (notes := tmp_path / "notes.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        farm.totals("--notes", notes)
