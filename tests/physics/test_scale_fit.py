import numpy as np
import pytest

from streamproc.physics.numerics import scale_fit

LAGS = np.geomspace(1, 30, 8)
SCALES = np.geomspace(1, 100, 41)
CURVES = (LAGS / (1 + LAGS / SCALES[:, None])) ** (2 / 3)
COVARIANCE = 1e-8 * (np.eye(8) + np.minimum.outer(LAGS, LAGS))


def fit(d):
    white = scale_fit.whitening(COVARIANCE)
    (level,), (node,), _ = scale_fit.best_scales(CURVES, np.ones((1, *CURVES.shape)), d, white)
    return level, node, white


def test_whitened_errors_are_independent_and_a_constant_is_not_seen():
    white = scale_fit.whitening(COVARIANCE)
    np.testing.assert_allclose(white.T @ COVARIANCE @ white, np.eye(7), atol=1e-12)
    np.testing.assert_allclose(np.ones(8) @ white, 0, atol=1e-9)


def test_a_covariance_that_is_not_positive_definite_gives_nan():
    assert np.isnan(scale_fit.whitening(-COVARIANCE)).any()


def test_the_level_and_the_scale_of_a_curve_are_found():
    level, node, _ = fit(3 * CURVES[20] + 0.5)
    assert level == pytest.approx(3, rel=0.002)
    assert node == pytest.approx(20, abs=0.05)


def test_the_influence_tells_a_change_of_the_level_from_one_of_the_scale():
    level, node, white = fit(3 * CURVES[20])
    influence = scale_fit.influence(CURVES, np.ones(CURVES.shape), level, node, SCALES, white)
    assert influence @ (0.03 * CURVES[20]) == pytest.approx(0.01, rel=0.01)
    assert influence @ (3 * (CURVES[21] - CURVES[20])) == pytest.approx(0, abs=0.001)
