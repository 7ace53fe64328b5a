import numpy as np
import pytest

from streamproc.physics import spectrum_fit
from streamproc_simulators import Simulation
from tests.simulators import theory

RATE, SPEED, ROWS = 10, 8.0, 18_000


def records(spectrum, count=30):
    """Half hours with this two-sided spectrum, from random Fourier modes."""
    k = 2 * np.pi * np.fft.rfftfreq(ROWS, SPEED / RATE)
    coarse = np.r_[0, np.geomspace(k[1], k[-1], 200)]
    sizes = np.sqrt(np.interp(k, coarse, theory.folded(spectrum, coarse, SPEED / RATE)) * k[1] / 2) * ROWS
    modes = np.random.default_rng(0).normal(size=(count, len(k), 2)) @ [1, 1j]
    return SPEED + np.fft.irfft(modes * sizes * (k > 0))


@pytest.mark.parametrize("smoothness", [1 / 3, 0.7])
def test_a_matern_spectrum_is_found_through_its_aliases(smoothness):
    fits = [
        spectrum_fit(u, RATE)
        for u in records(lambda k: 0.01 ** (2 / 3) * theory.matern_spectrum(k, 20, smoothness))
    ]
    found = np.median([(fit.length_scale, fit.smoothness, fit.epsilon) for fit in fits], axis=0)
    assert found == pytest.approx([20, smoothness, 0.01], rel=0.07)


def test_a_shkarofsky_spectrum_is_found_and_materns_fits_it_badly():
    winds = records(lambda k: 0.1 * theory.shkarofsky_shape(k, 20, 1.0))
    fits = [spectrum_fit(u, RATE, model="shkarofsky") for u in winds]
    found = np.median([(fit.length_scale, fit.smoothness, fit.inner_scale) for fit in fits], axis=0)
    assert found == pytest.approx([20, 1 / 3, 1.0], rel=0.1)
    assert np.median([fit.misfit for fit in fits]) < 1.5 < 5 < spectrum_fit(winds[0], RATE).misfit


def test_the_simulator_makes_more_of_a_fitted_record():
    (u,) = records(lambda k: 0.1 * theory.shkarofsky_shape(k, 20, 1.0), 1)
    turbulence = spectrum_fit(u, RATE, model="shkarofsky").turbulence() | {"intermittency": 0}
    scenario = {
        "wind": {"speed": SPEED},
        "turbulence": turbulence,
        "assets": {"S": {"kind": "sonic", "rate": RATE}},
    }
    made = next(Simulation(scenario).batches(3600)).columns["u"]
    for lag in 1, 10:
        assert np.std(made[lag:] - made[:-lag]) == pytest.approx(np.std(u[lag:] - u[:-lag]), rel=0.05)


@pytest.mark.parametrize(
    ("u", "words"),
    [
        ([8, 9] * 100, "500 samples"),
        ([8, np.nan] * 500, "missing"),
        ([8] * 999, "must vary"),
        ([1, -1] * 500, "mean wind"),
    ],
)
def test_a_record_without_a_spectrum_is_refused_in_words(u, words):
    with pytest.raises(ValueError, match=words):
        spectrum_fit(u, RATE)
