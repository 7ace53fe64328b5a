import numpy as np
import pytest

SCADA = {"kind": "turbine", "period": 600, "stamp": "end"}


def test_toa5_means_are_the_published_ones(read, data):
    got = read(next(data.glob("sonic/fluxpart/*1300.dat")), S={"kind": "sonic", "rate": 20})
    assert np.diff(got.time) == pytest.approx(np.full(17999, 0.05), abs=1e-6)
    means = [x.mean() for x in (got.u, got.v, got.w, got.temperature)]
    assert means == pytest.approx([1.43621, -0.634818, 0.0619483, 28.5431], rel=1e-5)


def test_gold_file_means_are_the_published_ones(read, data):
    sonic = {"kind": "sonic", "rate": 10, "columns": {"w": 1, "u": 2, "v": 3}}
    got = read(data / "sonic/ameriflux_gold/G1040000.RAW.gz", start=1428969600, S=sonic)
    assert (len(got.time), np.hypot(got.u.mean(), got.v.mean())) == (17999, pytest.approx(1.395, abs=1e-3))


def test_marge_splits_into_its_nine_turbines(read, data):
    got = read(next(data.glob("scada/marge/*2020*.parquet")), **{f"MRG_T0{i}": SCADA for i in range(1, 10)})
    assert (len(got.assets), sum(map(len, got.assets.values()))) == (9, 9 * 432 - 5)


def test_pcwg_settles_its_own_dates_and_missing_code(read, data):
    got = read(data / "scada/pcwg/Dataset 1 (with actual power).dat", T=SCADA)
    assert (len(got.time), got.time[0]) == (7424, 1317991800)
    assert (np.isnan(got.power).sum(), np.isnan(got.wind_speed).sum()) == (291, 2502)


def test_statistics_without_times_are_a_period_apart(read, data):
    turbine = SCADA | {"columns": {"wind_speed": "uWind_80m"}}
    got = read(data / "scada/nrel_10min_stats/data_loads_means.csv", start=6e8, T=turbine)
    assert (got.time[-1] - 6e8, round(got.power.max())) == (330 * 600, 1544)
