import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamproc.physics.lidar import vad


def radial(azimuth, elevation, speed, direction, up=0.0):
    return -speed * np.cos(np.radians(azimuth - direction)) * np.cos(np.radians(elevation)) + up * np.sin(
        np.radians(elevation)
    )


@given(st.floats(0, 30), st.floats(0, 360), st.floats(-2, 2), st.floats(15, 80), st.integers(3, 60))
def test_an_even_wind_is_found_exactly(speed, direction, up, elevation, rays):
    azimuth = 17 + np.arange(rays) * 360 / rays
    wind = vad.fit_wind(azimuth, elevation, radial(azimuth, elevation, speed, direction, up))
    expected = -speed * np.sin(np.radians(direction)), -speed * np.cos(np.radians(direction)), up
    assert wind[:3] == pytest.approx(expected, abs=1e-6)
    assert wind.dilution == pytest.approx(1)


def test_a_quarter_of_wild_rays_does_not_move_the_wind():
    rng, azimuth = np.random.default_rng(1), np.arange(360.0)
    velocity = radial(azimuth, 60, 10, 270) + rng.normal(0, 0.2, 360)
    velocity[::4] = rng.uniform(0, 19, 90)
    assert vad.fit_wind(azimuth, 60, velocity)[:3] == pytest.approx((10, 0, 0), abs=0.15)


@pytest.mark.parametrize(
    ("azimuth", "elevation"), [(np.arange(10.0), 30), (np.arange(360.0), 90), (np.zeros(0), 30)]
)
def test_beams_that_are_alike_give_no_wind(azimuth, elevation):
    assert vad.fit_wind(azimuth, elevation, radial(azimuth, elevation, 8, 0)) is None


@pytest.mark.parametrize("rays", [4, 50])
@pytest.mark.parametrize("way", [1, -1])
def test_turns_are_whole_circles_in_either_direction(rays, way):
    azimuth = 33 + way * np.arange(3 * rays + 2) * 360 / rays
    turns, _ = vad.find_turns(vad.make_rays(azimuth, 60, np.zeros(len(azimuth))))
    assert turns.T.tolist() == [[i * rays, (i + 1) * rays] for i in range(3)]
