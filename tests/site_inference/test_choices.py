"""`init` tests rival columns against the data, and says what it took and what it lacks."""

import numpy as np
import pytest

from streamproc.plan import load_plan
from tests.site_inference.test_from_files import table

STEPS = np.arange(36)
WIND = np.round(8 + np.sin(STEPS / 3) + 0.3 * np.cos(2 * STEPS), 2)
POWER = np.round(1.7 * WIND**3, 1)
TURN = np.round(200 + 20 * np.sin(STEPS / 5), 1)


@pytest.fixture
def init(here, tmp_path):
    """Each asset's named columns, and what `init` said."""

    def init(text, name="T1.csv"):
        done = here.call("init", "--from", *here.write({name: text}))
        assert done.error is None, done.error
        assets = load_plan(tmp_path / "site.yaml").site.assets
        named = {n: {channel: given.name for channel, given in a.columns.items()} for n, a in assets.items()}
        return named, " ".join(done.said.split()), assets

    return init


def test_components_without_their_mean_are_not_taken(init):
    u, v, w = np.random.default_rng(1).normal(size=(3, 200)).round(2)
    text = table("time,U_TURB,V_TURB,W_TURB,U,V,W", u - u.mean(), v - v.mean(), w, u + 6, v + 2, w, step=1)
    named, said, _ = init(text, "sonic.csv")
    assert (
        named == {"S1": {}}
        and 'u is taken from "U", and not from "U_TURB" (its mean has been removed)' in said
    )


def test_a_whole_component_is_taken_beside_the_fluctuations_of_the_others(init):
    u, v, w = np.random.default_rng(1).normal(size=(3, 2000)).round(2)
    named, *_ = init(table("time,U_TURB,V_TURB,W_TURB,U", u, v, w, u + 6, step=1), "sonic.csv")
    assert named == {"S1": {"v": "V_TURB", "w": "W_TURB"}}


def test_a_turbines_own_signals_are_taken_before_a_reanalysis(init):
    heading = "Tmstamp,Wspd,Wdir,Etmp,Itmp,Ndir,Pab1,Pab2,Prtv,T2m,Sp,Wspd_w,Wdir_w,Patv"
    other = np.cos(STEPS)
    columns = WIND, 9 * other, 5 + other, 20 + other, TURN, other, other, other, other, 85000 + other
    named, said, _ = init(table(heading, *columns, 5 + other, 90 + other, POWER))
    own = {"wind_speed": "Wspd", "temperature": "Etmp", "nacelle_direction": "Ndir", "pitch": "Pab1"}
    assert named == {"T1": own | {"power": "Patv"}}
    assert all(f'"{name}"' in said for name in ("Wdir", "Wdir_w", "Wspd_w", "T2m", "Pab2"))


@pytest.mark.parametrize(
    "heading",
    ["Wind,Leistung,Azimut,Außen,Windrichtung", "WNAC.WdSpd,WTUR.W,WYAW.YawAng,WNAC.ExTmp,WNAC.WdDir"],
)
def test_german_and_iec_headings_are_read(init, read, tmp_path, heading):
    *_, assets = init(table(f"time,{heading}", WIND, POWER, TURN, WIND + 3, TURN + 1))
    got = read(tmp_path / "T1.csv", T1=assets["T1"].model_dump(exclude_unset=True))
    assert (got.power[0], got.nacelle_direction[0], got.temperature[0], got.wind_direction[0]) == (
        POWER[0],
        200,
        11.3,
        201,
    )


def test_a_counter_is_not_power_whatever_its_name(init):
    named, said, _ = init(table("time,wind_speed,power", WIND, np.cumsum(POWER / 6)))
    assert named == {"T1": {"power": ""}} and "counter of energy" in said and "no column holds power" in said


def test_the_farms_power_is_not_the_turbines(init):
    named, said, _ = init(
        table("time,wind_speed,Park Power [kW],Generator Power [kW]", WIND, 5 * POWER, POWER)
    )
    assert (
        named["T1"]["power"] == "Generator Power [kW]"
        and '"Park Power [kW]" (it is named as the whole' in said
    )


def test_a_lack_of_wind_is_said(init):
    assert "no column holds wind_speed" in init(table("time,power,Wind speed [Bft]", POWER, WIND))[1]


def test_a_word_that_may_be_a_unit_is_named(init):
    assert (
        '"furlongs" in "Wind speed (furlongs)" is no known unit'
        in init(table("time,power,Wind speed (furlongs)", POWER, WIND))[1]
    )


def test_a_statistic_may_follow_the_height(init):
    named, *_ = init(table("time,Spd80m,Spd40m,Spd80mStd", WIND, WIND - 1, WIND / 9), "mast.csv")
    assert named["M1"]["wind_speed_std_80"] == "Spd80mStd"


def test_a_column_of_starts_shows_that_the_stamps_are_ends(init):
    starts = [f"2024-01-31 23:{50}:00", *(line[:19] for line in table("", WIND).splitlines()[1:-1])]
    _, said, assets = init(table("TimeStamp,TimeStamp_StartFormat,power,wind_speed", starts, POWER, WIND))
    assert assets["T1"].stamp == "end" and 'not from "TimeStamp_StartFormat"' in said


def test_turbines_stay_apart_though_their_own_times_repeat(init):
    own = table("", POWER, WIND).splitlines()[1:]
    rows = "".join(f"{line},{name}\n" for name in ("KA1", "KA2") for line in own + own)
    named, said, _ = init(f"time,power,wind_speed,Title\n{rows}", "export.csv")
    assert list(named) == ["KA1", "KA2"] and "counted once: 72" in said


def test_turbines_may_be_numbered_under_any_heading(init):
    rows = "".join(
        f"{line},{number}\n" for number in (1, 2) for line in table("", POWER + number, WIND).splitlines()[1:]
    )
    assert list(init(f"time,power,wind_speed,Pos\n{rows}", "export.csv")[0]) == ["1", "2"]


def test_a_stated_unit_is_left_to_each_file_so_that_it_may_change(init):
    *_, assets = init(table("time,power,Hub wind\ns,kW,km/h", POWER, 3.6 * WIND))
    assert (assets["T1"].columns["wind_speed"].name, assets["T1"].columns["wind_speed"].unit) == (
        "Hub wind",
        None,
    )


def test_names_that_would_become_one_are_refused(here):
    rows = "".join(
        f"{line},{name}\n" for name in ("A/1", "A+1") for line in table("", POWER).splitlines()[1:]
    )
    assert (
        'both be named "A-1"'
        in here.call("init", "--from", *here.write({"a.csv": f"time,power,turbine\n{rows}"})).error
    )


def test_no_site_is_written_from_a_layout_if_the_samples_cannot_be_used(here, tmp_path):
    files = here.write(
        {"places.csv": "name,x,y\nT1,0,0\nT2,400,0\n", "data.csv": table("time,a,b", WIND, POWER)}
    )
    assert "no heading names" in here.call("init", "--from", *files).error
    assert not (tmp_path / "site.yaml").exists()
