import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.events import EventLog
from streamproc.plan import make_plan
from streamproc.plugin import SettingError
from streamproc.testing import run
from streamproc.testing.driving import START
from tests.plugins.nacelle_wind import FOUR, HUB, samples, site, slowed

TEN_MINUTES, ONCE = np.arange(600.0), {"every": 600}


def results(site, batch):
    return run(site, [batch])


def steady(speed=9.0, yaw=8.0, shear=0.25, veer=0.1, induction=0.0):
    def wind(t, x, y, z):
        size, angle = speed * (z / HUB) ** shear, np.radians(yaw + veer * (z - HUB))
        return size * np.cos(angle) * slowed(x, induction) + 0 * t, size * np.sin(angle)

    return wind


@settings(max_examples=15)
@given(*(st.floats(*span) for span in ((4, 25), (-30, 30), (-0.1, 0.5), (-0.2, 0.2), (-6, 6), (-4, 4))))
def test_any_steady_wind_is_found_at_each_range_through_tilt_roll_and_blades(
    speed, yaw, shear, veer, tilt, roll
):
    batch = samples(
        steady(speed, yaw, shear, veer), TEN_MINUTES, tilt=tilt, roll=roll, blocked=0.4, noise=0.005
    )
    found = results(site("inflow", ONCE, induction=False) | {"min_coverage": 0.9}, batch)
    assert [result.labels.get("range") for result in found] == ["60", "120", "200", None]
    for result in found:
        assert (result.quality, result.values["availability"]) == ("good", pytest.approx(0.6, abs=0.05))
        values = [
            result.values[name] for name in ("wind_speed", "yaw_misalignment", "shear_exponent", "veer")
        ]
        assert values == pytest.approx([speed, yaw, shear, veer], abs=0.02)


@pytest.mark.parametrize("induction", [0.0, 0.12, 0.3])
def test_the_free_wind_is_found_through_the_rotors_induction(induction):
    near, *_, free = results(site("inflow", ONCE), samples(steady(induction=induction), TEN_MINUTES))
    assert near.values["wind_speed"] == pytest.approx(9 * slowed(58, induction), abs=0.03)
    assert near.values["free_wind_speed"] is None
    assert free.values["free_wind_speed"] == pytest.approx(9, abs=0.02)
    assert free.values["induction"] == pytest.approx(induction, abs=0.01)
    assert free.values["yaw_misalignment"] == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize(
    ("beams", "has_shear"), [([(-15, 0), (15, 0)], False), ([(0, 0), *FOUR], True), (FOUR[:3], True)]
)
def test_two_three_and_five_beams_give_what_they_can_fix(beams, has_shear):
    *_, free = results(site("inflow", ONCE, beams), samples(steady(veer=0), TEN_MINUTES, beams))
    assert free.quality == "good" and free.values["free_wind_speed"] == pytest.approx(9, abs=0.04)
    assert free.values["yaw_misalignment"] == pytest.approx(8, abs=0.2)
    assert free.values["shear_exponent"] == (pytest.approx(0.25, abs=0.01) if has_shear else None)
    assert (free.values["veer"] is not None) == (len(beams) > 3)


def test_blades_that_pass_as_valid_and_a_beam_on_a_hard_target_do_not_spoil_the_wind():
    batch = samples(steady(veer=0), TEN_MINUTES, blocked=0.25)
    batch.columns["valid"][:] = 1
    batch.columns["radial_velocity"][batch.columns["beam"] == 3] -= 40
    for result in results(site("inflow", ONCE, induction=False), batch):
        assert "beams_missing" in result.flags and result.values["wind_speed"] == pytest.approx(9, abs=0.02)


@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda c: np.negative(c["radial_velocity"], out=c["radial_velocity"]), "reversed_sign"),
        (lambda c: np.putmask(c["valid"], c["beam"] % 2 == 0, 0), "too_few_beams"),
        (lambda c: c["valid"].fill(0), "too_few_beams"),
    ],
)
def test_what_cannot_give_the_wind_is_null_with_its_cause(spoil, flag):
    batch = samples(steady(), TEN_MINUTES)
    spoil(batch.columns)
    found = results(site("inflow", ONCE), batch)
    assert len(found) == 4
    assert all(flag in r.flags and r.quality == "bad" and r.values["wind_speed"] is None for r in found)


@pytest.mark.parametrize(
    ("beams", "message"), [([(15, 5), (15, -5)], "cannot fix the wind"), ([(255, 0), (285, 0)], "60° off")]
)
def test_beams_that_cannot_serve_are_refused_at_the_start(beams, message):
    with pytest.raises(SettingError, match=message):
        make_plan(site("inflow", beams=beams))


@pytest.fixture
def curve(tmp_path):
    (tmp_path / "curve.csv").write_text(
        "wind_speed,power\n" + "".join(f"{u},{min(2 * u**3, 3456)}\n" for u in np.arange(3, 25.1, 0.25))
    )
    return {"curve": str(tmp_path / "curve.csv"), "curve_ti": 0}


def test_power_curve_takes_the_free_wind_from_the_lidar(curve):
    chosen = site("power_curve", ONCE | {"wind_from": "L"}, make=curve)
    power = Batch("T", START + TEN_MINUTES, {"power": 1458 + np.sin(TEN_MINUTES)})
    (result,) = run(chosen, [power, samples(steady(induction=0.3), TEN_MINUTES, blocked=0.35)])
    assert result.quality == "good" and result.values["wind_speed"] == pytest.approx(9, abs=0.03)
    assert result.values["expected_power"] == pytest.approx(2 * 9**3, rel=0.02)


def test_a_misalignment_of_days_is_one_event_with_its_cost_and_one_of_hours_is_none(curve):
    times = 3600.0 * np.arange(24 * 9)
    off = ((times >= 86_400) & (times < 86_400 * 1.15)) | ((times >= 2 * 86_400) & (times < 6 * 86_400))
    parts = [samples(steady(yaw=yaw), times, ranges=(200,), blocked=0, noise=0.01) for yaw in (0, -10)]
    columns = {
        name: np.where(off.repeat(4), parts[1].columns[name], x) for name, x in parts[0].columns.items()
    }
    lidar = {"rate": None, "period": 3600, "stamp": "start", "induction": False}
    engine = Engine(make_plan(site("inflow", make=curve, **lidar)))
    log = EventLog(engine.plan, engine)
    log.add(engine.feed(Batch("L", START + times.repeat(4), columns)))
    (event,) = {event.id: event for event in log.take()}.values()
    assert (event.start - START) / 86_400 == pytest.approx(2, abs=0.3)
    assert (event.end - START) / 86_400 == pytest.approx(6, abs=0.8)
    assert event.energy_lost == pytest.approx(96 * 2 * 9**3 * np.sin(np.radians(10)) ** 2, rel=0.15)
    assert "to the left of the rotor for 4 days" in event.message


def test_real_wind_iris_means_give_the_makers_wind_and_its_nonsense_is_never_good(data):
    (path,) = data.glob("lidar/wind_iris_average/*.csv")
    lidar = {"rate": None, "period": 600, "stamp": "end", "height": 118, "induction": False}
    with pytest.warns(streamproc.DataWarning, match="time far from"):  # the last record's
        ours = streamproc.process(site("inflow", make={"hub_height": 115}, **lidar), {"L": path})
    maker = pl.read_csv(path, separator=";", try_parse_dates=True, infer_schema_length=None)
    maker = maker.with_columns(time=pl.col("Date and Time").cast(ours["time"].dtype), range="Distance")
    both = ours.with_columns(range=pl.col("label_range").cast(pl.Int64)).join(maker, on=["time", "range"])
    good = both.filter(quality="good")
    assert len(good) > 1200 and good["HWS hub"].max() < 15 < both["HWS hub"].max()
    for name, theirs, sign, most in (
        ("wind_speed", "HWS hub", 1, 0.05),
        ("yaw_misalignment", "DIRECTION hub", -1, 0.3),  # the maker counts the other way
        ("shear_exponent", "Shear", 1, 0.02),
    ):
        assert ((good[name] - sign * good[theirs]) ** 2).mean() ** 0.5 < most, name


def test_real_wind_iris_samples_give_a_wind_in_spite_of_the_blades(data):
    paths = sorted(data.glob("lidar/wind_iris/*.csv"))
    found = streamproc.process(site("inflow", ONCE, rate=0.25), {"L": paths})
    free = found.filter(pl.col("label_range").is_null())
    assert free["quality"].to_list() == ["good"] * 4
    raw = pl.concat(pl.read_csv(path, separator=";", infer_schema_length=None) for path in paths)
    level = raw.filter(pl.col("RWS Status") == 1, pl.col("Distance") == 280, pl.col("LOS index") >= 2)
    along = level.group_by("LOS index").agg(pl.col("RWS").median())["RWS"].mean()  # the tilt levels these two
    axial = free["free_wind_speed"] * np.cos(np.radians(free["yaw_misalignment"]))
    assert axial.mean() == pytest.approx(along / np.cos(np.radians(15)), rel=0.06)
