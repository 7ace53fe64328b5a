import numpy as np
import pytest
from scipy.integrate import quad

from streamproc.physics.lidar import probe


def test_the_zephir_of_angelou_has_its_rayleigh_length():
    assert probe.cw_length(67.5, 1547.615e-9, 0.02) / 2 == pytest.approx(5.61, abs=0.005)


def test_a_pulsed_length_is_the_spread_of_pulse_and_gate():
    rng = np.random.default_rng(1)
    places = rng.normal(0, 9, 400_000) + rng.uniform(0, 30, 400_000)
    assert probe.pulsed_length(9, 30) == pytest.approx(places.std(), rel=0.005)
    assert probe.pulsed_length(3, 16, gaussian_gate=True) == 5


@pytest.mark.parametrize("kind", ["cw", "pulsed"])
def test_the_transfer_function_is_the_squared_transform_of_the_weighting(kind):
    amplitude = 2 * quad(lambda s: probe.weighting(kind, 11, s), 0, np.inf, weight="cos", wvar=0.1)[0]
    assert probe.transfer(kind, 11, [0.1, -0.1]) == pytest.approx([amplitude**2] * 2)


def test_an_unknown_probe_is_refused():
    with pytest.raises(ValueError, match='no probe "CW"'):
        probe.transfer("CW", 11, 0.1)
