import numpy as np
import pytest
from scipy.integrate import quad

from streamproc.physics.turbulence import kolmogorov
from tests.plugins import synthesis


def test_the_constants_are_the_published_ones():
    assert pytest.approx(2.2357, abs=1e-4) == kolmogorov.STRUCTURE * kolmogorov.ALPHA
    assert pytest.approx(0.688, abs=1e-3) == kolmogorov.VARIANCE


@pytest.mark.parametrize("transverse", [False, True])
@pytest.mark.parametrize("r", [0.5, 10.0, 200.0])
def test_the_structure_function_is_the_transform_of_the_spectrum(r, transverse):
    args = (1.0, 40.0, transverse)
    variance = quad(synthesis.line_spectrum, 0, np.inf, args)[0]
    covariance = quad(synthesis.line_spectrum, 0, np.inf, args, weight="cos", wvar=r)[0]
    found = 1.7 * kolmogorov.point_structure(r, np.pi / 2 * transverse, 40.0)
    assert found == pytest.approx(2 * (variance - covariance), rel=1e-4)


def test_without_an_outer_scale_it_is_the_two_thirds_law():
    found = 1.7 * kolmogorov.point_structure([0, 8, 8, np.nan], [0, 0, np.pi / 2, 0])
    np.testing.assert_allclose(found, [0, 4 * 2.2357, 16 / 3 * 2.2357, np.nan], rtol=1e-4)


def test_the_path_loss_is_the_mean_over_pairs_of_points_on_the_path():
    s = np.linspace(0, 0.12, 500)
    pairs = np.abs(s[:, None] - s)
    loss = np.mean([kolmogorov.point_structure(pairs, angle) for angle in (0, np.pi / 2, np.pi / 2)])
    assert kolmogorov.path_loss(0.12) == pytest.approx(loss, rel=0.005)


@pytest.mark.parametrize("folds", [0, 3])
@pytest.mark.parametrize("component", "uv")
def test_the_spectrum_gives_epsilon(component, folds):
    x = synthesis.sonic(np.random.default_rng(1), 3600, folds=folds)[component]
    found = kolmogorov.spectral_epsilon(x, 20, 8, (0.5, 6), transverse=component == "v", aliased=folds > 0)
    assert found == pytest.approx(0.01, rel=0.03)


def test_the_spectral_estimate_is_nan_where_it_cannot_be_made():
    x = np.random.default_rng(1).normal(size=100)
    assert np.isnan(kolmogorov.spectral_epsilon(x, 20, 0, (0.5, 6)))
    assert np.isnan(kolmogorov.spectral_epsilon(x, 20, 8, (50, 60)))
    assert np.isnan(kolmogorov.spectral_epsilon(np.r_[x, np.nan], 20, 8, (0.5, 6)))
