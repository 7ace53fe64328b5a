import json
from datetime import UTC, datetime

import numpy as np
import pytest

from examples.feed_forward import FeedForward

PITCH = [(10, 0), (20, 20)]  # 2° for each m/s


def offsets(wind, seconds=40, **settings):
    """Ten a second, from previews that look 5 s ahead. A wind of None is fog."""
    feed_forward, found = FeedForward(PITCH, **{"dead_band": 0} | settings), []
    for second in range(seconds):
        values = {"rotor_wind_speed": wind(second + 5), "lead_time": 5}
        quality = "bad" if values["rotor_wind_speed"] is None else "good"
        time = datetime.fromtimestamp(second, UTC).isoformat()
        feed_forward.take(json.dumps({"time": time, "quality": quality, "values": values}).encode())
        found += [feed_forward.offset(second + tenth / 10) for tenth in range(10)]
    return np.array(found)


def test_the_pitch_moves_when_the_gust_arrives_less_the_advance():
    found = offsets(lambda t: 15 + (t >= 21), gain=1, smoothing=1e-3, advance=0.5, memory=1e9)
    assert found == pytest.approx(2.0 * (np.arange(400) >= 205), abs=1e-6)


def test_in_fog_the_offset_fades_and_the_wind_after_it_makes_no_jump():
    found = offsets(
        lambda t: None if 20 < t < 30 else 12 + (t >= 15) + 5 * (t >= 30),
        smoothing=0.1,
        advance=1.5,
        memory=10,
    )
    assert found[150] > 1.5
    assert found[399] == pytest.approx(found[199] * np.exp(-2))


def test_smoothing_delays_the_pitch_by_twice_its_time_constant():
    found = offsets(lambda t: 15 + (t >= 21), 80, gain=1, smoothing=3, advance=0.5, memory=1e9)
    # Each filter answers within the step of 0.1 s in which its input changes, and so half a step early.
    assert (1 - found / 2).sum() / 10 == pytest.approx(20.5 + 2 * (3 - 0.05), abs=0.02)


def test_a_ripple_within_the_dead_band_moves_no_blade_and_a_gust_does():
    found = offsets(lambda t: 15 + 0.03 * (t % 2) + (t >= 25), 60, dead_band=0.07, memory=1e9)
    assert not found[:200].any() and found[-1] == pytest.approx(2, abs=0.14)


@pytest.mark.parametrize(("flags", "moved"), [(["beams_missing"], 2), (["beams_missing", "starting"], 0)])
def test_a_blocked_beam_is_the_one_doubt_under_which_it_goes_on(flags, moved):
    feed_forward = FeedForward(PITCH, smoothing=1e-3, memory=1e9, dead_band=0)
    for second in 0, 1:
        result = {
            "time": datetime.fromtimestamp(second, UTC).isoformat(),
            "quality": "suspect",
            "flags": flags,
        }
        feed_forward.take(json.dumps(result | {"values": {"rotor_wind_speed": 15 + second, "lead_time": 5}}))
    assert feed_forward.offset(1) == pytest.approx(moved)
