import numpy as np
import pytest

from streamproc.physics.lidar import shear_tables
from streamproc.physics.lidar.mann_beam import spectrum_along_beam
from streamproc.physics.lidar.probe import transfer
from streamproc.physics.lidar.transfer import Slant, expected_amplitude
from streamproc.physics.turbulence.mann import integrate_spectra
from streamproc_simulators.ambit import Sensor, Turbulence
from streamproc_simulators.ambit.projection import cross_spectra

BEAM = (np.cos(0.5) * np.cos(0.3), np.sin(0.5) * np.cos(0.3), np.sin(0.3))


@pytest.fixture(scope="module")
def simulated():
    """The simulator's spectra of a point sensor and an 11 m probe on one slanted beam."""
    sensors = Sensor(BEAM), Sensor(BEAM, "cw", 11.0)
    return {gamma: cross_spectra(Turbulence(length_scale=33.0, gamma=gamma), sensors) for gamma in (0, 4)}


@pytest.mark.parametrize("k", [0.05, 1.0, 30.0])
def test_the_shares_add_up_to_the_spectrum_of_the_component(k):
    (uu, vv, ww, uw), (x, y, z) = integrate_spectra(k, 3.9)[0], BEAM
    expected = x * x * uu + y * y * vv + z * z * ww + 2 * x * z * uw
    assert spectrum_along_beam(np.array([k]), BEAM, 3.9)[1].sum() == pytest.approx(expected, rel=0.01)


def test_the_cross_spectrum_at_an_angle_equals_the_simulators(simulated):
    k, spectra = simulated[4]
    band = (k > 0.005) & (k < 1)
    found = expected_amplitude("cw", np.array([11.0, 12.0]), k[band], slant=Slant(BEAM, 33.0, 4))[0]
    assert found == pytest.approx(spectra[band, 0, 1] / spectra[band, 0, 0], rel=0.02)


def test_at_5_degrees_the_ratios_lie_as_in_angelous_figure_7():
    k, angle = np.array([0.1, 0.3, 0.6]), np.radians(5)
    along, shares = spectrum_along_beam(30 * k, (np.cos(angle), np.sin(angle), 0), 3)
    kept = transfer("cw", 11.22 / 30, along)
    ratio, cross = ((shares * x).sum(axis=1) / shares.sum(axis=1) for x in (kept, kept**0.5))
    assert (ratio > cross**2).all() and (cross**2 > np.exp(-11.22 * k)).all()


def test_the_shipped_table_equals_the_simulators_structure_functions(simulated):
    k, lags = np.geomspace(1e-5, 300, 20_000), (1, 4, 16)
    structure = {}
    for gamma, (nodes, spectra) in simulated.items():
        spectrum = np.exp(np.interp(np.log(k), np.log(nodes), np.log(spectra[:, 1, 1])))
        structure[gamma] = np.trapezoid((1 - np.cos(np.outer(lags, 2.75 * k))) * spectrum, k)
    angle, roll = np.arccos(BEAM[0]), np.arctan2(BEAM[2], BEAM[1])
    found = shear_tables.beam_ratios("cw", angle, roll, (3.0,), 0.25, lags)[-1, 0]
    assert found == pytest.approx(structure[4] / structure[0], rel=0.03)
