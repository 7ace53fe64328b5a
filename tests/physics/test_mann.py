import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from streamproc.physics.series.spectra import Spectra, binned_spectra
from streamproc.physics.turbulence import mann
from streamproc.physics.turbulence.mann_fit import fit_mann


def test_table_and_quadrature_meet_the_reference(reference):
    for gamma, k, *expected in reference["mann_spectra"]:
        assert mann.mann_spectra(k, 1, 1, gamma) == pytest.approx(expected, rel=5e-3)
        assert mann.integrate_spectra(k, gamma)[0] == pytest.approx(expected, rel=5e-3)


def test_the_shipped_table_is_what_the_quadrature_gives():
    table = np.load(mann.TABLE_FILE)
    assert table.shape == (len(mann.TABLE_GAMMAS), len(mann.TABLE_LOG_K), 4)
    for i in range(0, len(mann.TABLE_LOG_K), 8):
        exact = mann.integrate_spectra(np.exp(mann.TABLE_LOG_K[i]), mann.TABLE_GAMMAS[1::5])
        assert table[1::5, i] == pytest.approx(exact, rel=1e-5)


def test_between_its_nodes_the_table_is_read_as_a_cubic_spline():
    gammas, log_k = np.linspace(0, 5.25, 169), np.linspace(-4, 3, 449) * np.log(10)
    logs = np.log(np.load(mann.TABLE_FILE).astype(float)[..., :3])
    logs = make_interp_spline(mann.TABLE_GAMMAS, logs)(gammas)
    logs = make_interp_spline(mann.TABLE_LOG_K, logs, axis=1)(log_k)
    spectra = mann.mann_spectra(np.exp(log_k), 1, 1, gammas[:, None])
    np.testing.assert_allclose(spectra[..., :3], np.exp(logs), rtol=1e-9)


@given(st.floats(-5, 4), st.floats(1, 500))
def test_without_shear_the_spectra_are_von_karmans(log_k, length):
    k, q = 10**log_k / length, length**-2
    along, across = 9 / 55 * (q + k * k) ** (-5 / 6), 3 / 110 * (3 * q + 8 * k * k) * (q + k * k) ** (-11 / 6)
    assert mann.mann_spectra(k, 1, length, 0)[:3] == pytest.approx([along, across, across], rel=2e-3)


def test_the_variances_at_the_iec_gamma_are_the_known_ones():
    k = np.geomspace(1e-6, 1e6, 3000)
    variances = 2 * np.trapezoid(mann.mann_spectra(k, 1, 1, 3.9), k, axis=0) / 0.688
    assert variances == pytest.approx([3.23, 1.64, 0.87, -0.78], rel=0.015)


@pytest.mark.parametrize("arguments", [(np.nan, 1, 1, 1), (1, 1, 1, np.nan), (1, 1, 1, -1), (1, 1, 1, 6)])
def test_spectra_outside_the_model_are_nan(arguments):
    assert np.isnan(mann.mann_spectra(*arguments)).all()


@given(st.floats(-9, 1), st.floats(6, 400), st.floats(0.3, 4.9))
def test_exact_spectra_give_back_their_parameters(log_level, length, gamma):
    k = np.geomspace(1e-3, 1, 20)
    fit = fit_mann(Spectra(k, mann.mann_spectra(k, np.exp(log_level), length, gamma), 2000 * k, 0.0))
    assert fit[:3] == pytest.approx((np.exp(log_level), length, gamma), rel=0.01)


@pytest.mark.parametrize("gap", [slice(0), slice(5000, 45_000)])
def test_white_noise_has_its_flat_two_sided_spectrum(gap):
    x = np.random.default_rng(2).normal(size=(3, 200_000))
    x[:, gap] = np.nan
    spectra = binned_spectra(*x, np.eye(3), 0.5, 0.2)
    level = spectra.modes @ spectra.values / spectra.modes.sum() / (0.5 / (2 * np.pi))
    assert level == pytest.approx([1, 1, 1, 0], abs=0.06)


def test_a_trend_leaves_the_spectra_of_a_gappy_record_alone():
    x = np.random.default_rng(2).normal(size=(3, 8000))
    x[:, 400:1000] = np.nan
    plain, tilted = (binned_spectra(*y, np.eye(3), 0.5, 2) for y in (x, x + np.linspace(3, 9, 8000)))
    assert tilted.values == pytest.approx(plain.values)


def test_the_level_error_is_the_scatter_of_ten_stretches():
    steps = np.repeat([1.0, 2.0] * 5, 100) * np.tile([1, -1], 500)
    x = np.repeat(np.cumsum(np.r_[0, steps]), 4)
    levels = np.array([1, 4] * 5)
    expected = levels.std(ddof=1) / levels.mean() / np.sqrt(10)
    assert binned_spectra(x, x, x, np.eye(3), 0.5, 2).level_error == pytest.approx(expected)
