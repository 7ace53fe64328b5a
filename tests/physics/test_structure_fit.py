import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamproc.physics.dissipation.structure_fit import fit_structure
from streamproc.physics.turbulence.kolmogorov import window_weights

LAGS = np.array([2.0, 4, 8, 16, 32])
CURVE = np.r_[LAGS ** (2 / 3), 0.0][None, None]


def fit(blocks):
    sums = np.c_[blocks, np.ones(len(blocks))][None]
    return fit_structure(CURVE, sums, np.ones(sums.shape[1:]), np.zeros(len(blocks)), LAGS, 0, np.ones(1))


@given(st.floats(1e-4, 10), st.floats(-0.9, 20))
def test_a_constant_of_either_sign_leaves_the_level(level, constant):
    found = fit(np.tile(level * (LAGS ** (2 / 3) + constant), (5, 1)))
    assert (found.level, found.slope) == pytest.approx((level, 2 / 3))
    assert found.constants[0] == pytest.approx(level * constant, abs=1e-9)


@given(st.floats(0.2, 2), st.floats(0, 20))
def test_the_slope_is_measured_whatever_the_noise(slope, constant):
    assert fit(np.tile(LAGS**slope + constant, (5, 1))).slope == pytest.approx(slope)


def test_the_error_is_that_of_the_mean_of_the_blocks():
    levels = np.random.default_rng(1).normal(1, 0.05, 10)
    expected = 1.5 * levels.std(ddof=1) / np.sqrt(10) / levels.mean()
    assert fit(np.outer(levels, LAGS ** (2 / 3))).error == pytest.approx(expected, rel=0.01)


def test_a_ramp_has_the_variance_of_a_uniform_distribution():
    lags, weights = window_weights(60)
    assert weights @ lags**2 == pytest.approx(60**2 / 12)
