import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from benchmarks import power_accuracy, power_real
from benchmarks.power_records import K, records, steady_power, true_power
from streamproc.physics.turbine import power
from streamproc.physics.turbine.energy import annual_energy, method_of_bins
from streamproc.physics.turbine.power_fit import fit_power_curve
from streamproc.physics.turbine.rotor import rotor_averaging

NODES = np.arange(0, 25.1, 0.25)
CURVE = steady_power(NODES)
NORMAL = ndtri((np.arange(50_000) + 0.5) / 50_000)


@given(st.lists(st.floats(0, 2000), min_size=2, max_size=12), st.floats(-2, 30), st.floats(0, 5))
def test_closed_forms_agree_with_quadrature_for_any_curve(values, mean, std):
    nodes, values = 2 + np.arange(len(values)) ** 1.3, np.array(values)
    sampled = np.interp(mean + std * NORMAL, nodes, values)
    level, spread, _ = power.power_moments(nodes, values, mean, std)
    assert level == pytest.approx(sampled.mean(), abs=0.1)
    assert spread == pytest.approx(sampled.std(), abs=1.5)
    linear, bowed = power.node_weights(nodes, np.array([mean]), np.array([std]))
    assert linear @ values == pytest.approx(sampled.mean(), abs=0.1)
    assert linear @ values**2 - bowed @ np.diff(values) ** 2 == pytest.approx(np.mean(sampled**2), abs=200)


def test_the_slope_is_the_derivative_of_mean_power():
    below, above = true_power(np.array([8.99, 9.01]), 1.0 / np.array([8.99, 9.01]), k=1)
    assert power.power_moments(NODES, CURVE, 9, 1)[2] == pytest.approx((above - below) / 0.02, rel=0.003)


def test_invalid_winds_give_nan_and_an_unsorted_curve_is_refused():
    assert np.isnan(power.expected_power(NODES, CURVE, [np.nan, 8, 8, np.inf], [1, np.nan, -1, 1])).all()
    with pytest.raises(ValueError, match="rising"):
        power.expected_power([3, 5, 4], [0, 1, 2], 4, 1)


def test_a_makers_curve_inverted_gives_the_curve_at_other_turbulences():
    listed = np.arange(2, 25.1, 0.5)
    nodes, zero = power.zero_turbulence_curve(listed, true_power(listed, 0.1), 0.1, K)
    assert (np.diff(zero) >= -1e-9).all()
    for ti in (0.05, 0.1, 0.2):
        assert power.curve_at_turbulence(nodes, zero, ti, K) == pytest.approx(true_power(nodes, ti), abs=10)


@given(st.floats(5.5, 11.5), st.floats(0.03, 0.2))
def test_the_rotor_measures_the_wind_that_drove_it(mean, ti):
    sampled = np.interp(mean * (1 + ti * NORMAL), NODES, CURVE)
    found = power.wind_from_power(NODES, CURVE, sampled.mean(), sampled.std(), 8.0, 0.8)
    assert found == pytest.approx((mean, ti * mean), rel=0.01)


@pytest.mark.parametrize(("level", "spread"), [(1995.0, 10.0), (0.0, 0.0), (1000.0, 1500.0), (np.nan, 1.0)])
def test_the_rotor_measures_nothing_where_power_cannot_tell(level, spread):
    assert np.isnan(power.wind_from_power(NODES, CURVE, level, spread, 8.0, 0.8)).all()


def test_air_density_meets_the_standard_atmosphere_and_falls_with_humidity():
    assert power.air_density(15, 1013.25) == pytest.approx(1.225, abs=1e-4)
    assert power.air_density(20, 1013.25, 1.0) == pytest.approx(1.194, abs=1e-3)
    assert np.isnan(power.air_density(-300, 1000))
    assert power.density_factor([1.225 / 8, np.nan]) == pytest.approx([0.5, 1])


def test_rotor_averaging_meets_the_reference_values(reference):
    ratio, value = np.transpose(reference["rotor_averaging"])
    assert rotor_averaging(ratio) == pytest.approx(value, abs=1e-3)


def test_a_point_rotor_averages_nothing():
    np.testing.assert_allclose(rotor_averaging([0, -1, np.nan]), [1, np.nan, np.nan], atol=1e-6)


def test_bins_are_centred_on_half_metres_and_need_three_records():
    speed, level = method_of_bins([4.8, 5.0, 5.2, 5.3, np.nan], [1, 2, 6, 9, 9])
    assert (speed.tolist(), level.tolist()) == ([pytest.approx(5.0)], [3.0])


def test_annual_energy_of_a_step_is_the_rayleigh_share_of_the_year():
    share = np.exp(-np.pi / 4 * (5 / 8) ** 2) - np.exp(-np.pi / 4 * (25 / 8) ** 2)
    assert annual_energy([5, 6], [100, 100], 8) == pytest.approx(876_000 * share)
    assert np.isnan(annual_energy([5, 6], [100, 100], 0))


def test_k_and_the_curve_are_recovered_through_unreported_stops():
    k_error, curve_error = power_accuracy.recovery(0)
    assert k_error <= 0.03
    assert curve_error <= 1.5


def test_annual_energy_at_an_unmeasured_turbulence_has_at_most_half_the_error_of_bins():
    fit, bins = power_accuracy.unmeasured_turbulence(0)
    assert fit <= bins / 2


def test_a_gap_in_wind_speed_is_bridged():
    fit, bins = power_accuracy.gap(0)
    assert fit < min(2.0, bins / 2)


def test_144_records_give_a_usable_curve():
    fit, bins = np.median([power_accuracy.one_day(seed) for seed in range(5)], axis=0)
    assert fit < min(3.3, bins / 2)


def test_without_the_spread_of_power_k_is_kept_and_theta_cross_validated():
    fit = fit_power_curve(*records(1, 1000)[:3], k=K)
    assert (fit.k, fit.k_fitted) == (K, False)
    assert power_accuracy.largest_error(power_accuracy.curve_at(fit, 0.13), 0.13) < 1.5


def test_a_fixed_rated_power_is_met_and_winds_that_were_not_seen_are_marked():
    table = records(2, 600)
    fit = fit_power_curve(*table[:, table[0] < 9], rated_power=2000)
    assert fit.power.max() == fit.power[-1] == 2000
    assert 8.5 < fit.measured[1] < 9


def test_too_few_records_are_refused():
    with pytest.raises(ValueError, match="too few"):
        fit_power_curve(*records(0, 10))


def test_a_real_farm_gives_the_k_of_the_literature_and_beats_bins_on_held_out_days(data):
    k, (fit, bins), _ = power_real.marge(data, folds=2)
    assert 0.7 <= k <= 0.86
    assert fit < bins


def test_a_real_turbine_in_rough_air_levels_off_at_its_rated_power(data):
    training = power_real.nrel(data)
    assert training.fit.power.max() == pytest.approx(1530, rel=0.03)
    assert training.fates.count("used") > 300


def test_the_published_energy_change_of_pcwg_dataset_1_is_met(data):
    assert power_real.pcwg_energy_change(data) == pytest.approx(0.000072, abs=0.001)


def test_the_rows_of_the_pcwg_workbook_are_met(data):
    same_curve, inverted, uncorrected = power_real.pcwg_rows(data)
    assert len(same_curve) > 4000
    assert np.sqrt(np.mean(same_curve**2)) < 0.1
    assert np.sqrt(np.mean(inverted**2)) < np.sqrt(np.mean(uncorrected**2)) / 2
