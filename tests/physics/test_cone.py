import numpy as np
import pytest

from streamproc.physics.lidar import cone, fixed_beam


def test_it_meets_the_quadrature_without_an_outer_scale(reference):
    for mu, delta, value in reference["vad"]:
        assert cone.local_structure(mu, delta) == pytest.approx(value, rel=1e-4)


def test_it_meets_the_quadrature_with_an_outer_scale(reference):
    for mu, delta, q, value in reference["vad_outer_scale"]:
        assert cone.structure("cw", mu, delta, q) == pytest.approx(value, rel=5e-3)


def test_it_has_the_published_limits():
    assert cone.local_structure(15, 0.002) == pytest.approx(cone.small_angle(15, 0.002), rel=2e-4)
    assert cone.local_structure(1e7, 0.3) == pytest.approx(cone.point_limit(0.3), rel=2e-4)


def test_outside_their_range_the_forms_are_nan():
    assert np.isnan(cone.local_structure(1.9, 0.1))
    assert np.isnan(cone.small_angle(15, 0.2))


@pytest.mark.parametrize("probe", ["cw", "pulsed"])
def test_a_wide_cone_is_a_fixed_beam_across_the_wind(probe):
    length = 0.01
    parallel = length ** (2 / 3) * fixed_beam.structure(probe, 1.0, np.pi / 2, 5.0)
    assert cone.structure(probe, 2 / length, length, 1 / (5 * length)) == pytest.approx(parallel, rel=2e-3)


def test_opposite_beams_are_twice_the_zenith_angle_apart():
    assert cone.beam_angle(np.pi, np.radians(60)) == pytest.approx(np.radians(60))


@pytest.mark.parametrize("gate", [2.0, 3.4])
def test_near_beams_with_a_flat_gate_equal_a_fixed_beam_across_the_wind(gate):
    mu, delta = 400.0, np.array([0.002, 0.005, 0.015])
    expected = fixed_beam.structure("pulsed", delta * mu / 2, np.pi / 2, 4.0, gate) * (2 / mu) ** (2 / 3)
    assert cone.structure("pulsed", mu, delta, 50.0, gate) == pytest.approx(expected, rel=0.01)
