import numpy as np
import pytest
from scipy import stats

from streamproc.physics.turbulence.correlators import ORDERS, correlator_scaling, increment_kurtosis
from streamproc_simulators.ambit import Cascade

LAGS = np.array([3, 4, 6, 8, 11, 16, 23, 32])


def test_a_cascade_gives_its_exponent_and_scales_as_kappa(reference):
    kappa = {(p, q): value for p, q, value in reference["nig_kappa"]}
    scaling = correlator_scaling(Cascade((3,), 0.2, 128).read(0, 4_000_000), LAGS)
    assert scaling.tau == pytest.approx(0.2, abs=0.03)
    assert scaling.self_scaling == pytest.approx([kappa[order] / kappa[1, 1] for order in ORDERS], rel=0.1)


def test_gaps_are_left_out_of_the_definitions():
    x = np.random.default_rng(0).exponential(size=997)
    x[::7] = np.nan
    pair = np.nanmean(x[:-4] ** 1.5 * x[4:] ** 1.5) / np.nanmean(x**1.5) ** 2
    assert correlator_scaling(x, LAGS).correlators[3, 1] == pytest.approx(pair)
    steps = (x[4:] - x[:-4])[~np.isnan(x[4:] - x[:-4])]
    assert increment_kurtosis(x, LAGS)[1] == pytest.approx(stats.kurtosis(np.r_[steps, -steps], fisher=False))


def test_a_series_of_gaps_gives_nan():
    assert np.isnan(correlator_scaling(np.full(100, np.nan), LAGS).tau)
