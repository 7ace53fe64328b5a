"""The alarm over months, on synthetic records whose anemometers wander together by 3 % of power.

Each test asserts a rate over `SEEDS` farms.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamproc.physics import power_alarm
from streamproc.physics.turbine.alarm import records
from streamproc.physics.turbine.alarm.decision import Test as Threshold
from streamproc.physics.turbine.alarm.monitor import Monitor

DAY, FAULT = 100, 40  # records of normal running in a day, and the day on which a fault begins
SEEDS = range(20)


def wandering(rng, shape, records):
    keep = np.exp(-1 / records)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(shape), axis=0)


def farm(seed, days, turbines=4, power=1.0, anemometer=1.0, fault=(FAULT, np.inf)):
    """Power and expected power. On the days of the `fault`, they are scaled."""
    rng, count = np.random.default_rng(seed), days * DAY
    shape, day = (count, turbines), np.arange(count)[:, None] / DAY
    faulty = (day >= fault[0]) & (day < fault[1])
    made = rng.uniform(200, 1500, (count, 1)) * np.exp(0.08 * rng.standard_normal(shape))
    error = 0.03 * wandering(rng, (count, 1), DAY) + 0.01 * wandering(rng, shape, DAY / 4)
    expected = made * np.exp(error + 0.05 * rng.standard_normal(shape)) * np.where(faulty, anemometer, 1)
    return made * np.where(faulty, power, 1), expected


def follow(*arguments, **keywords):
    """The first turbine's findings."""
    return power_alarm(*farm(*arguments, **keywords), 2000)


def farms(*arguments, **keywords):
    return [follow(seed, *arguments, **keywords) for seed in SEEDS]


def share(flags):
    return np.mean(list(flags))


def test_healthy_turbines_seldom_have_a_finding_in_their_first_weeks():
    found = [follow(seed, 25) for seed in range(100)]
    assert share(x.alarm.any() for x in found) <= 0.02
    assert share(x.anemometer_drift.any() or x.below_curve.any() for x in found) <= 0.02


def test_a_loss_that_lasts_is_found_in_days_and_does_not_become_the_usual():
    found = farms(140, power=[0.95, 1, 1, 1])
    assert share(x.alarm[(FAULT + 10) * DAY :].mean() > 0.95 for x in found) >= 0.9
    levels = [x.relative_performance[-30 * DAY :].mean() for x in found]
    assert np.median(levels) == pytest.approx(0.95, abs=0.01)
    assert share(x.anemometer_drift.any() for x in found) <= 0.1


def test_a_loss_is_one_change_with_its_cause_onset_size_and_end():
    found = farms(70, power=[0.9, 1, 1, 1], fault=(FAULT, 60))
    changes = [x.changes[0] for x in found if len(x.changes) == 1]
    assert len(changes) >= 17
    assert share(x.cause == "turbine" for x in changes) >= 0.9
    assert share(abs(x.onset / DAY - FAULT) < 1 for x in changes) >= 0.9
    assert share(abs(x.size - 0.1) < 0.015 for x in changes) >= 0.9
    assert share(60 < x.end / DAY < 63 for x in changes) >= 0.9


def test_a_neighbours_loss_raises_no_alarm():
    assert share(x.alarm[FAULT * DAY :].any() for x in farms(70, power=[1, 0.9, 1, 1])) <= 0.1


def test_a_loss_of_the_whole_farm_does_not_vanish_in_the_comparison():
    found = [follow(seed, 70, power=0.85) for seed in range(100)]
    assert share(x.alarm[-1] and x.changes[-1].cause == "farm" for x in found) >= 0.8
    assert np.median([x.performance[-DAY:] for x in found]) == pytest.approx(0.85, abs=0.03)
    assert np.median([x.relative_performance[-DAY:] for x in found]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("gain", [1.12, 0.85])
def test_a_changed_anemometer_raises_no_alarm_and_is_flagged_until_it_is_the_usual(gain):
    found = farms(70, anemometer=[gain, 1, 1, 1])
    assert share(x.anemometer_drift[(FAULT + 5) * DAY] for x in found) >= 0.9
    assert share(x.anemometer_drift[(FAULT + 15) * DAY :].any() for x in found) <= 0.1
    assert share(x.alarm[FAULT * DAY :].any() or x.below_curve.any() for x in found) <= 0.1


def test_a_turbine_that_is_short_from_the_first_day_is_below_its_curve_until_it_is_repaired():
    found = farms(60, power=[0.85, 1, 1, 1], fault=(0, 20))
    assert share(x.below_curve[5 * DAY : 20 * DAY].all() for x in found) >= 0.9
    assert share(x.below_curve[-1] for x in found) <= 0.1


@pytest.mark.parametrize("fault", [{"power": 0.85}, {"anemometer": [1.2, 1, 1, 1]}])
def test_a_curve_that_suits_no_turbine_or_an_anemometer_that_always_read_high_is_not_below_curve(fault):
    assert share(x.below_curve.any() for x in farms(15, fault=(0, 15), **fault)) <= 0.05


def test_a_lone_turbine_is_quiet_and_its_intervals_hold():
    found, scored = farms(180, turbines=1), slice(FAULT * DAY, None)
    assert share(x.alarm[scored].mean() for x in found) < 0.02
    assert 0.8 < share(((x.performance_low <= 1) & (x.performance_high >= 1))[scored] for x in found) < 0.99


def test_a_turbine_finds_the_loss_that_it_says_it_can_see():
    alone, among = ([x.detectable_loss[-1] for x in farms(FAULT, turbines)] for turbines in (1, 4))
    assert np.median(among) < np.median(alone) < 0.2
    for losses, turbines in (alone, 1), (among, 4):
        left = 1 - np.outer(losses, np.arange(turbines) == 0)
        found = [follow(seed, FAULT + 30, turbines, left[seed]) for seed in SEEDS]
        assert share(x.alarm[FAULT * DAY :].any() for x in found) >= 0.8


@pytest.mark.parametrize("left", [0.75, 0.6])
def test_a_deep_and_sudden_loss_in_clean_data_is_found_and_sized_in_two_hours(left):
    right, before = 0, 2 * DAY
    for rng in map(np.random.default_rng, SEEDS):
        made = rng.uniform(600, 1200, (before + 12, 1)) * rng.normal(1, 0.03, (before + 12, 4))
        expected = made * rng.normal(1, 0.01, made.shape)
        made[before:, 0] *= left
        found = power_alarm(made, expected, 2000)
        right += (
            found.alarm[-1] and not found.alarm[:before].any() and abs(found.performance[-1] - left) < 0.05
        )
    assert right >= 18


def test_it_is_found_in_three_hours_when_the_baseline_is_young_and_the_neighbours_winds_differ():
    right, before = 0, 30
    for rng in map(np.random.default_rng, SEEDS):
        made = rng.uniform(600, 1200, (before + 18, 1)) * rng.normal(1, 0.05, (before + 18, 6))
        expected = made * rng.normal(1, 0.013, made.shape)
        made[before:, 0] *= 0.75
        alarm = power_alarm(made, expected, 2000).alarm
        right += alarm[-1] and not alarm[:before].any()
    assert right >= 18


def test_records_without_power_find_nothing_and_unequal_shapes_are_refused():
    found = power_alarm(np.full(50, np.nan), np.full(50, 500.0), 2000)
    assert found.changes == ()
    assert np.isnan(found.performance).all()
    with pytest.raises(ValueError, match="need one shape"):
        power_alarm(np.ones((50, 2)), np.ones(50), 2000)


def noted(note, day, later=1.0, turbines=4, **fault):
    """For each seed, the findings before a note and in the 50 days after. `later` scales the last 20."""
    for seed in SEEDS:
        power, expected = farm(seed, day + 50, turbines, **fault)
        power[-20 * DAY :, 0] *= later
        blocks = records.as_blocks(power, expected, None, 2000)
        monitor, test = Monitor([""] * (turbines - 1), [True] * turbines), Threshold(0.03, 10.0)
        before = records.follow(monitor, blocks[: day * DAY], test)
        note(monitor)
        yield before, records.follow(monitor, blocks[day * DAY :], test)


def is_quiet(found, days=30):
    return not (found.alarm | found.anemometer_drift | found.below_curve)[: days * DAY].any()


def test_a_repair_ends_the_alarm_at_once():
    found = list(noted(Monitor.repaired, 50, power=[0.85, 1, 1, 1], fault=(FAULT, 50)))
    assert share(before.alarm[-1] and is_quiet(after) for before, after in found) >= 0.9


def test_a_repair_that_did_not_help_is_judged_by_the_earlier_baseline():
    found = [after for _, after in noted(Monitor.repaired, 50, power=[0.85, 1, 1, 1])]
    assert not any(x.alarm[0] for x in found)
    assert share(x.alarm[5 * DAY :].all() and x.changes[0].onset >= 0 for x in found) >= 0.9


@pytest.mark.parametrize("fault", [{"power": [0.88, 1, 1, 1]}, {"anemometer": [1.15, 1, 1, 1]}])
def test_after_a_false_alarm_the_present_level_is_the_usual_and_a_further_loss_is_found(fault):
    found = list(noted(Monitor.false_alarm, 45, later=0.9, **fault))
    assert share(before.alarm[-1] or before.anemometer_drift[-1] for before, _ in found) >= 0.9
    assert share(is_quiet(after) and after.alarm[-1] for _, after in found) >= 0.9


@pytest.mark.parametrize(("turbines", "gain"), [(4, 1.2), (4, 0.8), (1, 1.2)])
def test_nothing_comes_of_a_noted_anemometer_and_a_later_loss_is_found(turbines, gain):
    gains = np.where(np.arange(turbines), 1, gain)
    found = noted(Monitor.new_anemometer, FAULT, 0.8, turbines, anemometer=gains)
    assert share(is_quiet(after) and after.alarm[-1] for _, after in found) >= 0.9


def test_after_an_upgrade_the_loss_of_what_it_gained_is_found():
    found = noted(Monitor.upgraded, FAULT, later=1 / 1.1, power=[1.1, 1, 1, 1])
    assert share(is_quiet(after) and after.alarm[-1] for _, after in found) >= 0.9


def test_a_turbine_whose_anemometer_turns_erratic_after_its_first_days_still_finds_a_loss():
    found = 0
    for seed in SEEDS:
        power, expected = farm(seed, 90, power=[0.75, 1, 1, 1], fault=(70, 90))
        erratic = np.random.default_rng(seed).normal(0.4, 0.5, 88 * DAY)
        expected[2 * DAY :, 0] = np.minimum(expected[2 * DAY :, 0] * np.exp(erratic), 1900)
        found += power_alarm(power, expected, 2000).alarm[-1]
    assert found >= 18


def test_an_alarm_ends_when_its_loss_has_faded_to_what_would_raise_none():
    ended = 0
    for seed in SEEDS:
        power, expected = farm(seed, 110, power=[0.9, 1, 1, 1], fault=(FAULT, FAULT + 4))
        power[(FAULT + 4) * DAY :, 0] *= 0.985
        alarm = power_alarm(power, expected, 2000).alarm
        ended += alarm[(FAULT + 4) * DAY] and not alarm[-20 * DAY :].any()
    assert ended >= 18
