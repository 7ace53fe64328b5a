import numpy as np
import pytest

from streamproc.physics.turbine.power_response import turbine_response
from streamproc.testing import check_plugin, make_window
from streamproc_plugins.turbine_response import TurbineResponse
from tests.plugins.synthesis import turbine


@pytest.mark.parametrize(("response", "noise", "speed"), [(1.0, 20, 8), (3.0, 10, 7), (1.0, 15, 18)])
def test_one_hertz_gives_the_response_time_and_the_noise(response, noise, speed):
    results = [turbine_response(*turbine(seed, response, noise, speed)) for seed in range(15)]
    times, noises = np.array([(r.response_time, r.noise_strength) for r in results]).T
    assert (np.nanmedian(times), np.nanmedian(noises)) == pytest.approx((response, noise), rel=0.15)
    assert np.mean([r.response_time_low < response < r.response_time_high for r in results]) >= 0.8
    assert np.mean(["no_coupling" in r.flags for r in results]) == pytest.approx(float(speed > 12), abs=0.1)


def test_at_25_hertz_the_quadratic_variation_is_the_noise_as_in_hedevangs_figure_c14():
    fast, slow = (turbine_response(*turbine(0, 1.0, 15, 7.5, rate), rate) for rate in (25, 1))
    assert (fast.quadratic_variation, fast.noise_strength) == pytest.approx((15, 15), rel=0.1)
    assert slow.quadratic_variation > 1.4 * 15


def test_a_stop_does_not_count():
    power, wind = turbine(1, 2.0, 20)
    stopped = power * np.interp(np.arange(1800), [800, 810, 1000, 1060], [1, 0, 0, 1])
    window = make_window({"kind": "turbine"}, power=stopped, wind_speed=wind)
    values = TurbineResponse(TurbineResponse.Settings(), window.asset, None).process(window).values
    assert values["response_time_low"] < 2 < values["response_time_high"] < 3.5


def test_the_plugin_conforms():
    check_plugin(TurbineResponse)
