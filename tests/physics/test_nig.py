import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamproc.physics import nig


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
