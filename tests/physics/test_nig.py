import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamproc.physics.turbulence import log_laws, nig


def increments(size, alpha=2.25, beta=-1.75, delta=2.5):
    rng = np.random.default_rng(1)
    logs = stats.norminvgauss(alpha * delta, beta * delta, scale=delta).rvs(size, rng)
    return np.exp(logs / 2) * rng.choice([-1, 1], size)


def test_kappa_meets_the_reference(reference):
    for p, q, value in reference["nig_kappa"]:
        assert nig.kappa(p, q, 2.25, -1.75) == pytest.approx(value, abs=1e-5)


def test_kappa_is_nan_where_the_moment_does_not_exist():
    assert np.isnan(nig.kappa(2, 2.5, 2.25, -1.75))


@given(st.floats(0.2, 20), st.floats(-0.95, 0.95), st.floats(0.2, 5), st.floats(-5, 5))
def test_the_density_is_scipys(alpha, share, delta, x):
    expected = stats.norminvgauss.pdf(x, alpha * delta, share * alpha * delta, 1, delta)
    assert nig.density(x, alpha, share * alpha, delta, 1) == pytest.approx(expected, rel=1e-8)


def test_the_fit_is_scipys_maximum_likelihood():
    x = increments(20_000)
    a, b, mu, delta = stats.norminvgauss.fit(np.log(x**2 / np.mean(x**2)), 5, -4, loc=2, scale=2.5)
    assert nig.fit_log_squares(x)[:4] == pytest.approx((a / delta, b / delta, delta, mu), rel=0.05)


def test_exact_zeros_of_quantised_data_do_not_bend_the_fit():
    x = increments(400_000)
    step = 0.12 * x.std()
    rounded = step * np.round(x / step)
    assert np.mean(rounded == 0) > 0.03
    assert nig.resolution(np.cumsum(np.round(x / step))) == 1
    assert nig.fit_log_squares(rounded, step)[:3] == pytest.approx((2.25, -1.75, 2.5), rel=0.08)


@pytest.mark.parametrize("x", [[], [np.nan] * 9, [0.0] * 9, [1.0, -1.0] * 500])
def test_a_sample_without_a_shape_has_no_fit(x):
    assert nig.fit_log_squares(np.array(x)) is None


@pytest.mark.parametrize("alpha", [1.3, 1.72, 1.95])
def test_the_stable_density_equals_scipys(alpha):
    from scipy.stats import levy_stable

    x, shift = np.array([-12.0, -4, -1, 0.5, 2]), 1.5 * np.tan(np.pi * alpha / 2)  # from S0 to scipy's S1
    expected = levy_stable.pdf(x, alpha, -1, loc=-1 + shift, scale=1.5)
    assert log_laws.stable_densities(x, np.array([[alpha, 1.5, -1]]))[0] == pytest.approx(expected, rel=0.02)


def test_each_rival_fits_a_sample_of_its_own_kind():
    from scipy.stats import levy_stable

    rng = np.random.default_rng(0)
    normal, stable = (
        log_laws.fit_rivals(nig.bin_log_squares(np.exp(logs / 2)))
        for logs in (rng.normal(0, 2, 30_000), levy_stable.rvs(1.7, -1, size=30_000, random_state=rng))
    )
    assert max(normal.normal_misfit, stable.stable_misfit) < 0.002 < stable.normal_misfit / 10
    assert stable.stable_alpha == pytest.approx(1.7, abs=0.03)
