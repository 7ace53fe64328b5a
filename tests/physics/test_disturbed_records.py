import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.physics.numerics import arrays
from streamproc.physics.series import interference, stationarity, trends
from tests.plugins import synthesis


@pytest.fixture(scope="module")
def records():
    """40 windows [component, sample] of steady turbulence."""
    columns = synthesis.sonic(np.random.default_rng(5), 24_000, rate=10, folds=2, noise=0.01)
    return np.array([columns[name] for name in "uvw"]).reshape(3, 40, -1).transpose(1, 0, 2).copy()


def test_steady_turbulence_is_left_as_it_is(records):
    assert not any(interference.clean(record).flags for record in records)
    assert sum(trends.without_trend(record[0], 4800)[1] is not None for record in records) <= 2
    assert (
        max(stationarity.unsteadiness(*arrays.frozen(record)) for record in records) < stationarity.UNSTEADY
    )


def test_a_burst_of_turbulence_is_no_burst_of_noise(records):
    record = records[0] - [[8], [0], [0]]
    assert not interference.find_bursts(record * np.where(np.arange(6000) % 1000 < 200, 4, 1)).any()


def test_bursts_of_noise_are_found_where_they_are(records):
    noise = synthesis.rain(np.random.default_rng(0), (3, 6000), 0.8)
    found, wet = interference.find_bursts(records[0] + noise), noise[0] != 0
    assert found[wet].mean() > 0.97 and found[~wet].mean() < 0.1


@settings(max_examples=20)
@given(st.floats(0.05, 0.45), st.floats(0, 0.1))
def test_a_tone_is_taken_out_at_its_frequency_despite_gaps(records, frequency, missing):
    record = np.where(np.random.default_rng(0).random(6000) < missing, np.nan, records[1])
    tone = 0.4 * np.sin(2 * np.pi * frequency * np.arange(6000))
    cleaned = interference.clean(record + tone)
    assert cleaned.peak == pytest.approx(frequency, rel=0.06)
    assert np.nanvar(cleaned.record - record) < 0.2 * tone.var()
    np.testing.assert_array_equal(np.isnan(cleaned.record), np.isnan(record))


@given(st.integers(0, 99), st.floats(0, 6.3), st.floats(-3, 3))
def test_unsteadiness_is_the_larger_share_along_or_across_in_any_axes(seed, angle, turn):
    u, v, w = np.random.default_rng(seed).normal(size=(3, 60))
    u, v = 5 + u, v - v.mean() + turn * np.linspace(-1, 1, 60)
    level = (u + 1j * v) * np.exp(1j * angle)
    expected = max(x.reshape(6, -1).mean(axis=1).var() / x.var() for x in (u, v))
    assert stationarity.unsteadiness(*arrays.frozen(np.array([level.real, level.imag, w]))) == pytest.approx(
        expected
    )


def test_gaps_are_filled_by_lines_and_at_the_ends_by_the_nearest_sample():
    x = np.array([np.nan, 1, np.nan, 3, np.nan, np.nan, 9, 4, np.nan])
    assert trends.fill_gaps(x).tolist() == [1, 1, 2, 3, 5, 7, 9, 4, 4]
