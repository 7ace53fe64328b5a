import csv
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import circmean, circstd

from streamproc.engine import Engine
from streamproc.sources.files import open_file
from streamproc.testing import batch, run
from streamproc.testing.driving import START
from tests.probes import drive, plan_of


def stats(asset, rate=1, window=600, start=START, **columns):
    plan = plan_of(
        {"A": asset}, {"wind_stats": {"window": window, "every": window}}, screening={"spikes": False}
    )
    return run(plan, [batch("A", rate, start, **columns)])


def test_directions_round_north_average_to_north():
    direction = np.random.default_rng(1).normal(358, 12, 600) % 360
    (result,) = stats({"kind": "turbine"}, wind_speed=8 + np.sin(np.arange(600)), wind_direction=direction)
    assert result.values["wind_direction"] == pytest.approx(circmean(direction, 360))
    assert result.values["wind_direction_std"] == pytest.approx(circstd(direction, 360), rel=0.02)


def test_opposite_directions_have_no_mean():
    (result,) = stats(
        {"kind": "turbine"}, wind_speed=8 + np.sin(np.arange(600)), wind_direction=[90, 270] * 300
    )
    assert result.values["wind_direction"] is None


def test_each_height_of_a_mast_stands_or_falls_alone():
    speed = np.random.default_rng(2).normal(8, 1, 600)
    low, high = stats(
        {"kind": "mast", "heights": [80, 40.5]},
        **{"wind_speed_40.5": np.full(600, 3), "wind_speed_80": speed},
    )
    assert (low.labels, low.quality, low.values["wind_speed"]) == ({"height": "40.5"}, "bad", None)
    assert "stuck" in low.flags
    assert (high.quality, high.values["ti"]) == ("good", pytest.approx(speed.std() / speed.mean()))


def test_statistics_give_what_their_samples_would():
    speed = np.random.default_rng(3).normal([[6], [8], [9]], 1, (3, 600))
    asset = {"kind": "turbine", "period": "10min", "stamp": "start"}
    (result,) = stats(asset, 1 / 600, 1800, wind_speed=speed.mean(axis=1), wind_speed_std=speed.std(axis=1))
    assert (result.values["wind_speed"], result.values["wind_speed_std"]) == pytest.approx(
        (speed.mean(), speed.std())
    )


def test_statistics_without_a_standard_deviation_give_no_turbulence():
    (result,) = stats({"kind": "turbine", "period": "10min", "stamp": "start"}, 1 / 600, wind_speed=[8])
    assert (result.values["wind_speed"], result.values["ti"]) == (8, None)


def test_calm_air_gives_no_turbulence_intensity():
    (result,) = stats({"kind": "turbine"}, wind_speed=0.2 + 0.1 * np.sin(np.arange(600)))
    assert (result.values["ti"], result.flags) == (None, ["calm"])


def test_a_tilted_sonic_gives_the_statistics_of_the_wind_itself():
    noise = np.random.default_rng(4).standard_normal((4, 6000))
    noise -= noise.mean(axis=1, keepdims=True)
    noise = np.linalg.solve(np.linalg.cholesky(np.cov(noise, bias=True)), noise)
    covariance = [[2.25, 0, -0.25, 0], [0, 1, 0, 0], [-0.25, 0, 0.49, 0.1], [0, 0, 0.1, 0.3]]
    *wind, temperature = np.linalg.cholesky(covariance) @ noise + [[9], [0], [0], [16.85]]
    u, v, w = Rotation.from_euler("yz", [-4, 30], degrees=True).as_matrix() @ wind
    (result,) = stats(
        {"kind": "sonic", "rate": 10, "azimuth": 10}, 10, u=u, v=v, w=w, temperature=temperature
    )
    expected = {"wind_speed": 9, "sigma_u": 1.5, "sigma_v": 1, "sigma_w": 0.7, "u_star": 0.5, "tke": 1.87}
    # The wind blows 30° to the left of a bearing of 10°, so it comes from 160°.
    expected |= {"wind_direction": 160, "obukhov_length": -0.125 * 290 / (0.4 * 9.81 * 0.1)}
    assert {name: result.values[name] for name in expected} == pytest.approx(expected)


def replay_file(path, asset, start=None, **site):
    plan = plan_of({"A": asset}, {"wind_stats": {"window": "30min", "every": "30min"}}, **site)
    engine = Engine(plan)
    return drive(
        engine, *(b for batches, _ in open_file(path, plan.site, "A", start).chunks() for b in batches)
    ), engine


def test_the_real_card_file_gives_its_check_values_and_loses_its_two_garbled_records(data):
    path = next((data / "sonic/tob3_25m").iterdir())
    (first, *_), engine = replay_file(path, {"kind": "sonic", "rate": 20})
    assert (first.values["wind_speed"], first.values["sigma_u"]) == pytest.approx((6.35, 1.665), rel=0.01)
    counters = engine.asset_counters()["A"]
    assert counters.samples == 72_000
    plan = plan_of({"A": {"kind": "sonic", "rate": 20}}, {"rows": {"window": "1h", "every": "1h"}})
    u = run(plan, (b for batches, _ in open_file(path, plan.site, "A").chunks() for b in batches))[0].values[
        "x"
    ]
    dropped = {row - 1 for row, x in enumerate(u) if x is None and row}  # the first record is a step late
    assert {40_163, 40_168} <= dropped and len(dropped) < 5


def test_the_gold_files_give_their_published_variances(data):
    folder, asset = data / "sonic/ameriflux_gold", {"kind": "sonic", "rate": 10}
    published = {}
    for table in folder.glob("AF_*.csv"):
        published |= {
            row["date"][:16]: row
            for row in csv.DictReader(table.read_text().splitlines(), skipinitialspace=True)
        }
    paths = sorted(folder.glob("G*.RAW.gz"))
    assert len(paths) == 8
    for path in paths:
        start = datetime(2015, 1, 1, int(path.name[4:6]), int(path.name[6:8]), tzinfo=UTC) + timedelta(
            int(path.name[1:4]) - 1
        )
        columns = {"columns": {"w": 1, "u": 2, "v": 3}}
        (result,), _ = replay_file(path, asset | columns, start.timestamp(), screening={"spikes": False})
        row, values = published[f"{start:%Y-%m-%d %H:%M}"], result.values
        ours = [values["sigma_u"] ** 2, values["sigma_v"] ** 2, values["sigma_w"] ** 2, values["u_star"]]
        assert ours == pytest.approx(
            [float(row[key]) for key in ("rot.uu", "rot.vv", "rot.ww", "u.star")], rel=0.01
        ), path.name


@pytest.mark.parametrize("every", [10, 600])
@pytest.mark.parametrize("kind", ["turbine", "sonic"])
def test_a_ramp_is_unsteady_and_leaves_the_detrended_intensity(kind, every):
    a, b, c = np.random.default_rng(0).normal(0, 0.5, (3, 600))
    site = {
        "site": "s",
        "assets": {"A": {"kind": kind, "rate": 1}},
        "plugins": {"wind_stats": {"every": every}},
    }
    for change, flags in ((0, []), (3, ["unsteady"])):
        speed = 10 + change * np.linspace(-0.5, 0.5, 600) + a
        columns = (
            {"wind_speed": speed}
            if kind == "turbine"
            else {"u": 0.6 * speed - 0.8 * b, "v": 0.8 * speed + 0.6 * b, "w": c}
        )
        result = next(r for r in run(site, [batch("A", 1, **columns)]) if r.values["coverage"] > 0.99)
        assert (result.flags, result.values["ti_detrended"]) == (flags, pytest.approx(a.std() / 10, rel=0.03))
        between = speed.reshape(6, -1).mean(axis=1).var() / speed.var()
        assert result.values["unsteadiness"] == pytest.approx(between, abs=0.02)


@pytest.mark.parametrize(
    ("columns", "quality"),
    [
        ({}, "suspect"),
        ({"wind_speed_80": "Cup", "wind_direction_77": "Vane"}, "good"),
        ({"wind_speed_77": "C"}, "bad"),
    ],
)
def test_a_direction_without_a_speed_is_good_only_from_a_vane_known_to_be_alone(columns, quality):
    mast = {"kind": "mast", "heights": [77, 80], "columns": columns}
    ripple = np.sin(np.arange(600))
    vane, cup = stats(mast, wind_speed_80=8 + ripple, wind_direction_77=240 + ripple)
    assert (vane.quality, vane.values["wind_speed"], cup.quality) == (quality, None, "good")
    assert quality == "bad" or vane.values["wind_direction"] == pytest.approx(240, abs=0.01)


def test_a_profiling_lidar_has_statistics_at_each_height():
    wind = np.tile([7.0, 9.0], 300)
    lidar = {"kind": "lidar", "mode": "profile", "heights": [40, 80], "rate": 1}
    results = stats(lidar, wind_speed_40=wind, wind_speed_80=wind + 2)
    assert [(r.labels["height"], r.values["ti"]) for r in results] == [("40", 1 / 8), ("80", 1 / 10)]


@pytest.mark.parametrize(("top", "flagged"), [(4.3, True), (9.6, False), (8.0, False)])
def test_an_iced_cup_is_in_doubt_and_a_profile_that_falls_off_is_not(top, flagged):
    gusts = np.random.default_rng(1).normal(1, 0.1, 600)
    speeds = {
        f"wind_speed_{height}": mean * gusts for height, mean in {40: 8, 60: 8.6, 80: 9, 116: top}.items()
    }
    results = stats({"kind": "mast", "heights": [40, 60, 80, 116]}, **speeds)
    assert ["slow_cup" in result.flags for result in results] == [False, False, False, flagged]
