"""The alarm over months, on synthetic blocks whose anemometers wander together by 3 % of power."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamproc.plugin import kernel
from streamproc_plugins.power_curve.monitor import detector

DAY, FAULT = 100, 60  # blocks of normal running in a day, and the day on which a fault begins
SETTLED = 7  # days, before which the wander over days has not been seen


def wandering(rng, shape, blocks):
    keep = np.exp(-1 / blocks)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(shape), axis=0)


@kernel
def _add(finding, arrays, values):
    detector.add(finding[0], arrays, 1.0, 0.03, 10.0)
    detector.describe(finding[0], arrays.signals, 0.03, 10.0, values)


def add(monitor, block):
    """The alarm, the drift and the monitor's values after one more block."""
    monitor.arrays.block[:], values = block, np.empty(len(detector.VALUES))
    _add(monitor.finding, monitor.arrays, values)
    monitor.accept()
    found = {"alarm": monitor.finding["on"].item(), "drift": monitor.finding["drift"].item()}
    return found | dict(zip(detector.VALUES, values.tolist(), strict=True))


def follow(days, turbines=4, power=1.0, anemometer=1.0):
    """The first turbine's findings, day by day. From `FAULT` on, power and expected power are scaled."""
    rng, count = np.random.default_rng(0), days * DAY
    shape, faulty = (count, turbines), np.arange(count)[:, None] >= FAULT * DAY
    made = rng.uniform(0.1, 0.8, (count, 1)) * np.exp(0.08 * rng.standard_normal(shape))
    error = 0.03 * wandering(rng, (count, 1), DAY) + 0.01 * wandering(rng, shape, DAY / 4)
    expected = made * np.exp(error + 0.05 * rng.standard_normal(shape)) * np.where(faulty, anemometer, 1)
    columns = made * np.where(faulty, power, 1), expected, 3.0, rng.uniform(0, 360, (count, 1))
    monitor = detector.Monitor([f"T{i}" for i in range(1, turbines)], 0.03)
    rows = [add(monitor, block) for block in np.stack(np.broadcast_arrays(*columns), axis=2)][DAY - 1 :: DAY]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def test_a_loss_that_lasts_is_found_in_days_and_does_not_become_the_usual():
    found = follow(200, power=[0.95, 1, 1, 1])
    assert not found["alarm"][SETTLED:FAULT].any()
    assert found["alarm"][FAULT + 10 :].all()
    assert found["relative_performance"][-30:].mean() == pytest.approx(0.95, abs=0.015)
    assert not found["drift"].any()


def test_a_neighbours_loss_raises_no_alarm():
    assert not follow(100, power=[1, 0.9, 1, 1])["alarm"][SETTLED:].any()


def test_a_loss_of_the_whole_farm_does_not_vanish_in_the_comparison():
    found = follow(100, power=0.85)
    assert found["alarm"][FAULT + 10 :].all()
    assert found["performance"][-30:].mean() == pytest.approx(0.85, abs=0.03)
    assert found["relative_performance"][-30:].mean() == pytest.approx(1, abs=0.02)


def test_an_anemometer_that_reads_high_is_flagged_and_raises_no_alarm():
    found = follow(80, anemometer=[1.1, 1, 1, 1])
    assert not found["drift"][:FAULT].any()
    assert found["drift"][FAULT + 10]
    assert not found["alarm"].any()


def test_a_lone_turbine_is_quiet_for_a_year_and_its_intervals_hold():
    found = follow(365, turbines=1)
    assert np.count_nonzero(np.diff(found["alarm"].astype(int)) > 0) <= 2
    inside = (found["performance_low"] <= 1) & (found["performance_high"] >= 1)
    assert 0.8 < inside[FAULT:].mean() < 0.99


def test_a_lone_turbine_finds_the_loss_that_it_says_it_can_see():
    alone, among = (follow(FAULT, turbines)["detectable_loss"][-1] for turbines in (1, 4))
    assert among < alone < 0.2
    assert follow(FAULT + 30, turbines=1, power=1 - alone)["alarm"][FAULT:].any()


@pytest.mark.parametrize("left", [0.75, 0.6])
def test_a_deep_and_sudden_loss_in_clean_data_is_found_and_sized_in_two_hours(left):
    rng, monitor, before = np.random.default_rng(0), detector.Monitor(["T1", "T2", "T3"], 0.03), 2 * DAY
    for i in range(before + 12):
        made = rng.uniform(0.3, 0.6) * np.exp(0.03 * rng.standard_normal(4))
        expected = made * np.exp(0.01 * rng.standard_normal(4))
        made[0] *= left if i >= before else 1
        found = add(monitor, np.stack(np.broadcast_arrays(made, expected, 3.0, 270.0), axis=1))
        assert i >= before or not found["alarm"]
    assert found["alarm"]
    assert found["performance"] == pytest.approx(left, abs=0.05)
