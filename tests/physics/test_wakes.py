import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamproc.core.jit import kernel
from streamproc.physics.turbine import scada
from streamproc.physics.wake import north
from streamproc.physics.wake.fit import Flow, crosswind_profile, front_turbines, log_likelihood, refine
from streamproc.physics.wake.models import (
    SPEEDS,
    Farm,
    generic_thrust,
    overlap,
    throttled_thrust,
    wake_deficits,
)

MODELS = ["jensen", "frandsen", "frandsen_semilinear"]


def farm(places, thrust=0.8):
    rows = np.array([(*place, 80, 40)[:4] for place in places], np.float64)
    return Farm(rows, np.zeros(len(rows), np.int64), np.full((1, len(SPEEDS)), thrust))


ROW = farm([(560 * i, 0) for i in range(4)])


def test_an_aligned_row_has_the_reference_speeds(reference):
    for model, expansion, speeds in reference["wake_row"]:
        deficit, _ = wake_deficits(ROW, 8, 270, expansion, model)
        assert 8 * (1 - deficit[0, 0]) == pytest.approx([8, *speeds], abs=1e-4)


@pytest.mark.parametrize(("distance", "wake"), [(0, 20), (30, 60), (55, 30), (95, 60), (101, 60)])
def test_overlap_is_the_share_of_the_rotors_points_in_the_wake(distance, wake):
    y, z = np.meshgrid(*[np.linspace(-40, 40, 801)] * 2)
    inside = (np.hypot(y - distance, z) < wake)[np.hypot(y, z) < 40]
    assert overlap(float(distance), float(wake), 40.0) == pytest.approx(inside.mean(), abs=1e-3)


@given(st.integers(0, 999), st.floats(0, 360), st.floats(0, 360), st.floats(0, 1.5), st.sampled_from(MODELS))
def test_turning_farm_and_wind_together_changes_nothing(seed, direction, turn, thrust, model):
    places = np.random.default_rng(seed).uniform(0, 1500, (35, 2))
    c, s = math.cos(math.radians(turn)), math.sin(math.radians(turn))
    before, source = wake_deficits(farm(places, thrust), 8, direction, 0.1, model)
    after, _ = wake_deficits(farm(places @ [[c, -s], [s, c]], thrust), 8, direction + turn, 0.1, model)
    assert after == pytest.approx(before, abs=1e-6)
    assert before.min() == 0
    assert before.max() < 1
    assert (source[before > 0] >= 0).all()


@pytest.mark.parametrize("model", MODELS)
def test_many_cases_at_once_equal_each_alone(model):
    scattered = farm(np.random.default_rng(1).uniform(0, 1500, (12, 2)))
    together = wake_deficits(scattered, 8, [10, 200], [0.03, 0.9], model)[0]
    assert together[1, 0] == pytest.approx(wake_deficits(scattered, 8, 200, 0.03, model)[0][0, 0])


def every_pair(places, direction, expansion, model, thrust):
    """Deficits and sources from the published equations, with a constant thrust and no pair left out."""
    x, y, height, rotor = places.T
    to = np.exp(1j * np.radians(270 - direction))
    frame = (x + 1j * y) / to
    apart = frame[:, None] - frame
    behind, d = np.maximum(apart.real, 0), np.hypot(apart.imag, height[:, None] - height) + 1e-12
    slip, r = math.sqrt(1 - thrust), rotor[:, None]
    w = rotor + expansion * behind
    if model != "jensen":
        w = rotor * np.sqrt(np.maximum((1 + slip) / (2 * slip), expansion * behind / (2 * rotor)))
    lens = 0
    for own, other in ((r, w), (w, r)):
        angle = 2 * np.arccos(np.clip((d * d + own * own - other * other) / (2 * d * own), -1, 1))
        lens = lens + own * own * (angle - np.sin(angle)) / 2
    share = (behind > 0) * lens / (np.pi * r * r) * (rotor / w) ** 2
    if model == "frandsen_semilinear":
        return (1 - np.sqrt(np.maximum(1 - 2 * thrust * share.sum(axis=1), 0))) / 2, share
    terms = share * (1 - slip) if model == "jensen" else (1 - np.sqrt(1 - 2 * thrust * share)) / 2
    return np.minimum(np.linalg.norm(terms, axis=1), 0.9), share


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("count", "thrust"), [(40, 0.96), (200, 0.7)])
def test_no_wake_is_missed_in_a_long_farm_of_mixed_rotors(model, count, thrust):
    places = np.random.default_rng(3).uniform([0, 0, 70, 20], [2000, 100 * count, 130, 80], (count, 4))
    directions, expansion = [3.0, 5.0, 95.0, 181.0, 310.0], 0.1 if model == "jensen" else 2.0
    deficits, sources = wake_deficits(farm(places, thrust), 8, directions, [expansion / 4, expansion], model)
    for direction, deficit, source in zip(directions, deficits[:, 1], sources[:, 1], strict=True):
        expected, share = every_pair(places, direction, expansion, model, thrust)
        assert deficit == pytest.approx(expected, abs=1e-10)
        assert share[np.arange(count), source] == pytest.approx(share.max(axis=1), abs=1e-10)


def test_of_equally_deep_wakes_the_foremost_is_the_source():
    row = farm([(0, 3), (200, -2), (400, 1), (600, 0)])
    assert wake_deficits(row, 8, 270, 0.1, "frandsen")[1][0, 0].tolist() == [-1, 0, 0, 0]


def test_the_likelihood_is_students_even_where_its_product_would_overflow():
    rng = np.random.default_rng(4)
    deficit, speed = rng.uniform(0, 0.6, (3, 1201)), np.r_[np.nan, rng.uniform(0.4, 1, 1200)]
    errors = [speed[1:] / np.linalg.lstsq(x[:, None], speed[1:])[0] - x for x in 1 - deficit[:, 1:]]
    expected = (stats.t.logpdf(np.array(errors) / 0.025, 4) - stats.t.logpdf(0, 4)).sum(axis=1)
    assert log_likelihood(deficit, speed, 0.0) == pytest.approx(expected * math.sqrt(12 / 1200), rel=1e-10)


def test_a_stopped_turbine_casts_no_wake():
    deficit, source = wake_deficits(ROW, 8, 270, 0.04, loading=[0, 1, 0, 1])
    assert (deficit[0, 0, 1], source[0, 0].tolist()) == (0, [-1, -1, 1, 1])


def test_a_wake_passes_under_a_much_taller_turbine():
    assert wake_deficits(farm([(0, 0, 50, 20), (300, 0, 150, 60)]), 8, 270, 0.04)[0].max() == 0


@pytest.mark.parametrize("case", [(np.nan, 270, 0.04), (8, np.nan, 0.04), (8, 270, np.nan), (8, 270, -1)])
def test_an_invalid_case_gives_nan(case):
    assert np.isnan(wake_deficits(ROW, *case)[0]).all()


def test_throttled_thrust_follows_the_actuator_disc():
    usual = (1 - math.sqrt(0.2)) / 2
    share = 0.1 * 0.9**2 / (usual * (1 - usual) ** 2)
    assert throttled_thrust(np.array([0, share, 1])) == pytest.approx([0, 4 * 0.1 * 0.9 / 0.8, 1], abs=1e-3)


def test_generic_thrust_is_near_that_of_a_published_turbine(data):
    path = data / "metadata/power_curves/IEA_Reference_3.4MW_130.csv"
    speed, power, *_, thrust = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert np.abs(generic_thrust(speed, power) - thrust)[speed > 4].mean() < 0.05


def test_the_fit_finds_the_direction_and_expansion_of_exact_powers():
    scattered = farm(np.random.default_rng(2).uniform(0, 1500, (16, 2)))
    power = (8 * (1 - wake_deficits(scattered, 8, 1.0, 0.06)[0][0, 0])) ** 3
    fit = refine(
        Flow(scattered, "jensen", np.full(16, 8.0), np.ones(16)), SPEEDS[None] ** 3, power, -1.0, 2.0
    )
    assert fit[:2] == (pytest.approx(1, abs=0.3), pytest.approx(0.06, rel=0.08))
    assert fit.error < 0.01


def test_the_front_is_the_nine_foremost_free_turbines_with_data():
    deficit, usable = np.zeros(13), np.ones(13)
    deficit[1], usable[2] = 0.1, 0
    assert front_turbines(np.arange(13.0), deficit, usable).tolist() == [0, *range(3, 11)]


def test_the_crosswind_parabola_is_level_past_its_ends():
    across = np.array([-200.0, -100, 0, 100, 200, 50, 900])
    profile = crosswind_profile(across, np.arange(5), 8 + (across[:5] / 200) ** 2)
    assert profile[5:] == pytest.approx([8.0625, 9])


@given(st.lists(st.floats(0, 30) | st.just(np.nan), min_size=2, max_size=30), st.integers(0, 30))
def test_merged_panes_give_the_variance_of_all_their_samples(speeds, cut):
    speeds, panes = np.array([*speeds, 5.0]), np.zeros((2, scada.WIDTH))
    speeds.flags.writeable = False
    for pane, part in zip(panes, (speeds[:cut], speeds[cut:]), strict=True):
        scada.add_samples(pane, *[part] * 7)
    _, means, variance = scada.merge(panes, [0])
    assert (means[scada.SPEED, 0], variance[0]) == pytest.approx((np.nanmean(speeds), np.nanvar(speeds)))


@pytest.mark.parametrize(("step", "flagged"), [(0, False), (14, False), (45, True)])
def test_of_a_nacelle_that_scatters_any_step_is_corrected_and_only_a_plain_one_is_a_jump(step, flagged):
    right = 0
    for rng in map(np.random.default_rng, range(20)):
        readings = rng.normal(200, 4, (400, 5))
        readings[200:, 0] += step
        table, jumped = _read_all(readings)
        right += (
            jumped == flagged and abs(north.offset_of(table, 0)[0] - north.offset_of(table, 1)[0] - step) < 6
        )
    assert right >= 18


@kernel
def _read_all(readings):
    table, jumped = np.zeros((5, north._COLUMNS)), False
    for row in readings:
        north.read(table, row, row, row > 0, 200.0, 1800.0, True)
        jumped |= north.offset_of(table, 0)[1]
    return table, jumped
