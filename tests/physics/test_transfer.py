import numpy as np
import pytest

from streamproc.physics.lidar import transfer


def test_32_hz_goes_to_10_hz_with_the_weights_of_angelou():
    x = np.random.default_rng(1).normal(size=16)
    blocks = transfer.block_average((np.arange(16) + 0.5) / 32, x, np.arange(6) / 10)
    expected = [np.dot([0.2 * (5 - i), 1, 1, 0.2 * (i + 1)], x[3 * i : 3 * i + 4]) / 3.2 for i in range(5)]
    np.testing.assert_allclose(blocks, expected)


def test_a_block_that_is_mostly_missing_is_nan():
    x = np.array([1, np.nan, 3, np.nan, np.nan, 5])
    np.testing.assert_allclose(
        transfer.block_average(np.arange(6) + 0.5, x, np.array([0, 3, 6, 9])), [2, np.nan, np.nan]
    )


def test_a_delay_is_found_and_one_beyond_the_reach_is_not():
    walk = np.random.default_rng(1).normal(size=5000).cumsum()
    assert transfer.find_delay(walk[7:], walk[:-7], 20, 10)[0] == pytest.approx(7, abs=0.05)
    assert np.isnan(transfer.find_delay(walk[7:], walk[:-7], 4, 10)[0])
