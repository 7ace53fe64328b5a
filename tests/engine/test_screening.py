import numpy as np
import pytest
from scipy.stats import kurtosis

from streamproc.core.samples import Batch
from streamproc.testing import batch
from streamproc_simulators import Simulation
from tests.probes import drive, rows_engine, speeds

SONIC = {"kind": "sonic", "rate": 20}


def screened(columns, asset=SONIC, window=1, **site):
    """The first wind channel after screening, the flags, and the counts."""
    engine = rows_engine(asset, 10 * window, 10 * window, **site)
    results = drive(engine, batch("A", asset["rate"], **columns))
    values = np.array([x for result in results for x in result.values["x"]], float)
    return (
        values,
        {flag for result in results for flag in result.flags},
        engine.asset_counters()["A"].screened,
    )


@pytest.fixture
def wind():
    steps = np.random.default_rng(3).standard_normal((3, 1200))
    return dict(zip("uvw", [[8], [0], [0]] + 0.05 * steps.cumsum(axis=1), strict=True))


def dropped(values):
    return np.flatnonzero(np.isnan(values)).tolist()


@pytest.mark.parametrize("rows", [[0], [199], [200], [555], [555, 556, 557], [199, 200]])
def test_a_spike_in_one_component_drops_the_whole_vector(wind, rows):
    wind["w"][rows] += 4
    u, flags, counts = screened(wind)
    assert dropped(u) == rows
    assert "spikes" in flags
    assert counts == {(channel, "spikes"): len(rows) for channel in "uvw"}


def test_a_step_that_stays_is_no_spike(wind):
    wind["u"][555:] += 4
    assert dropped(screened(wind)[0]) == []


def test_despiking_can_be_turned_off(wind):
    wind["u"][555] += 4
    assert dropped(screened(wind, screening={"spikes": False})[0]) == []
    assert dropped(
        screened(wind, SONIC | {"screening": {"spikes": True}}, screening={"spikes": False})[0]
    ) == [555]


def test_values_out_of_range_are_dropped_and_counted(wind):
    wind["u"][[10, 20, 30]] = -9999, np.inf, 20
    u, flags, counts = screened(wind, screening={"spikes": False, "limits": {"u": [-15, 15]}})
    assert (dropped(u), flags, counts["u", "out_of_range"]) == ([10, 20, 30], {"out_of_range"}, 3)


def test_a_stuck_value_is_dropped_from_the_time_that_it_is_known_to_be_stuck(wind):
    wind["u"][300:800] = wind["u"][300]
    u, flags, _ = screened(wind, window=2)
    assert dropped(u) == list(range(500, 800))
    assert "stuck" in flags


def test_only_the_masked_bits_of_a_diagnostic_word_drop_a_sample(wind):
    wind["diagnostic"] = np.arange(1200.0) % 64
    wind["diagnostic"][[7, 9]] = 4096 + 7, np.nan
    u, flags, _ = screened(wind, SONIC | {"diagnostic_mask": 0xF000})
    assert (dropped(u), flags) == ([7], {"diagnostic"})


def test_a_lidars_invalid_and_weak_samples_are_dropped(wind):
    columns = {
        "radial_velocity": wind["u"],
        "valid": np.arange(1200) != 5,
        "cnr": -30.0 * (np.arange(1200) == 9),
    }
    assert dropped(screened(columns, {"kind": "lidar", "mode": "stare", "rate": 20, "min_cnr": -22})[0]) == [
        5,
        9,
    ]


@pytest.mark.parametrize(("speed", "rate", "epsilon"), [(8, 20, 0.02), (25, 10, 0.1), (4, 50, 0.1)])
def test_despiking_leaves_real_intermittency_alone(speed, rate, epsilon):
    asset = {"kind": "sonic", "rate": rate}
    scenario = {"duration": 200_000 / rate, "wind": {"speed": speed}, "turbulence": {"epsilon": epsilon}}
    raw = Batch.join(list(Simulation(scenario | {"assets": {"A": asset}}).batches())).columns
    before, after = np.diff(raw["u"]), np.diff(screened(raw, asset)[0])
    assert kurtosis(before, fisher=False) > 6
    assert np.nanvar(after) == pytest.approx(before.var(), rel=0.01)
    assert kurtosis(after, fisher=False, nan_policy="omit") == pytest.approx(
        kurtosis(before, fisher=False), rel=0.05
    )


def test_a_calm_may_repeat_while_the_turbine_makes_no_power():
    power = np.r_[np.full(200, -3.0), np.full(100, 500.0)]
    samples = Batch("A", speeds(range(300)).time, {"wind_speed": np.zeros(300), "power": power})
    (result,) = drive(rows_engine(window=300, every=300), samples)
    assert result.values["x"] == [0] * 200 + [None] * 100


@pytest.mark.parametrize(
    ("power", "wind_repeats", "lost"), [(900.0, True, 140), (900.0, False, 0), (0.0, True, 0)]
)
def test_power_is_stuck_only_while_the_wind_is_too_and_the_turbine_runs(power, wind_repeats, lost):
    speed = 8 + 0.1 * np.sin(np.arange(400.0))
    made = 100 * speed
    made[100:300] = power
    if wind_repeats:
        speed[100:300] = 8.5
    engine = rows_engine({"kind": "turbine", "rate": 1})
    drive(engine, batch("A", 1, wind_speed=speed, power=made))
    assert engine.asset_counters()["A"].screened.get(("power", "stuck"), 0) == lost
