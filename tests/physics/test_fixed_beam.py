import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamproc.physics.lidar import fixed_beam
from streamproc.physics.lidar.mann_beam import spectrum_along_beam
from streamproc.physics.lidar.probe import transfer

PROBES = pytest.mark.parametrize("probe", ["cw", "pulsed"])
ANGLES = np.radians(np.arange(0, 90.01, 0.25))


def test_it_meets_the_quadrature_without_an_outer_scale(reference):
    for probe, rho, beta, value in reference["fixed_beam"]:
        assert fixed_beam.structure(probe, rho, np.radians(beta)) == pytest.approx(value, rel=1e-4)


def test_it_meets_the_quadrature_with_an_outer_scale(reference):
    for probe, rho, beta, scale, value in reference["fixed_beam_outer_scale"]:
        assert fixed_beam.structure(probe, rho, np.radians(beta), scale) == pytest.approx(value, rel=5e-3)


@PROBES
def test_far_apart_it_is_the_law_of_a_point(probe):
    law = 2.2357 / 1.7 * 1e4 * (1 + np.sin(ANGLES) ** 2 / 3)
    np.testing.assert_allclose(fixed_beam.structure(probe, 1e6, ANGLES), law, rtol=1e-3)


@PROBES
def test_close_together_it_is_the_published_limit(probe):
    limit = fixed_beam.small_separation(probe, 0.01, ANGLES)
    np.testing.assert_allclose(fixed_beam.structure(probe, 0.01, ANGLES), limit, rtol=1e-3)


@PROBES
def test_the_limits_reach_zero_at_the_thresholds_of_table_2(probe):
    rho, k = {"cw": (2.075, 1.985), "pulsed": (3.314, 1.296)}[probe]
    for form, threshold, step in (
        (fixed_beam.small_separation, rho, -0.002),
        (fixed_beam.high_wavenumber_spectrum, k, 0.002),
    ):
        near, far = (form(probe, threshold + n * step, ANGLES).min() for n in (1, 2))
        root = threshold + step - step * near / (far - near)
        assert root == pytest.approx(threshold, abs=0.001)
    assert np.isnan(fixed_beam.small_separation(probe, rho, 0.3))
    assert np.isnan(fixed_beam.high_wavenumber_spectrum(probe, k, 0.3))


def test_nan_gives_nan():
    assert np.isnan(fixed_beam.structure("cw", [np.nan, 1], [0, np.nan])).all()


@PROBES
@given(step=st.floats(0.01, 1), beta=st.floats(0, np.pi / 2), scale=st.integers(5, 46))
def test_the_table_reads_what_the_integral_gives(probe, step, beta, scale):
    lags = np.array([1, 2, 4])
    table = fixed_beam.beam_table(probe, (1, 2, 4), 6000, 0.0, True)
    exact = fixed_beam.structure(probe, step * lags, beta, table.scales[scale])
    np.testing.assert_allclose(table.read(step, beta, 3)[0][0, scale, :3], exact, rtol=0.02)


def test_the_table_averages_over_the_time_of_a_sample():
    table = fixed_beam.beam_table("cw", (1, 2, 4), 6000, 1.0, False)
    instants = (np.arange(100) + 0.5) / 100
    apart = instants[:, None] - instants
    exact = (
        fixed_beam.structure("cw", 0.7 * (2 + apart), 1.0) - fixed_beam.structure("cw", 0.7 * apart, 1.0)
    ).mean()
    assert table.read(0.7, 1.0, 3)[0][0, 0, 1] == pytest.approx(exact, rel=0.003)
    assert table.read(1e4, 1.0, 3) is None


@pytest.mark.parametrize("gate", [2.0, 3.3])
@pytest.mark.parametrize("beta", [0, 35, 90])
def test_a_flat_gate_equals_the_sum_over_its_wavenumbers(gate, beta):
    """The closed form in space, against the spectral tensor times the gate's filter."""
    k, rho, angle = np.geomspace(1e-3, 300, 700), np.array([0.5, 2, 6]), np.radians(beta)
    along, shares = spectrum_along_beam(k[::4] * 3, (np.cos(angle), np.sin(angle), 0), 0)
    spectrum = np.interp(
        k, k[::4], (shares * transfer("pulsed", 1 / 3, along, gate)).sum(axis=1) * k[::4] ** (5 / 3)
    )
    expected = 4 * 3 ** (5 / 3) * np.trapezoid((1 - np.cos(np.outer(rho, k))) * spectrum * k ** (-5 / 3), k)
    assert fixed_beam.structure("pulsed", rho, angle, 3.0, gate) == pytest.approx(expected, rel=0.015)
