"""The uplift on synthetic farms whose turbines wander, in a calmer season after the date."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamproc.core.errors import InputError
from streamproc.ledger import Ledger
from streamproc.ledger.rows import to_rows
from streamproc.ledger.uplift import uplift
from streamproc.testing.driving import START
from tests.farm import DAY, curve


class Hours:
    """The ledger's source: hourly results of four turbines. A gains `gain` on the 30th of 60 days."""

    def __init__(self, seed, gain):
        rng, after = np.random.default_rng(seed), np.arange(60 * 24) >= 30 * 24
        wind = 8.5 - 1.5 * after + 2 * lfilter([0.3], [1, -0.95], rng.normal(size=len(after)))
        self.power = curve(wind.clip(5, 11) * rng.normal(1, 0.05, (4, len(after))))
        self.power *= 1 + after * (rng.normal(0, 0.015, (4, 1)) + gain * np.eye(4, 1))

    def spans(self):
        return dict.fromkeys("ABCD", (START, START + 60 * DAY))

    def versions(self, days):
        return {day: 0 for day in days if START <= day < START + 60 * DAY}

    def rows(self, day, _):
        hours = int(day - START) // 3600 + np.arange(24)
        power = self.power[:, hours].ravel()
        values = {"power": power, "energy_produced": power, "coverage": 1, "state": ["normal"] * len(power)}
        yield to_rows(
            np.arange(4).repeat(24), np.tile(START + 3600.0 * (hours + 1), 4), 3600, [()] * 96, values
        )

    def directions(self, _):
        return np.empty(0, [("time", "f8"), ("degrees", "f4"), ("of_farm", "?")])


def found(seed, gain, date=30):
    return uplift(Ledger(Hours(seed, gain)), "A", START + date * DAY, START, START + 60 * DAY)


def test_the_interval_holds_the_true_gain_nine_times_in_ten_and_the_season_adds_no_bias():
    middle, low, high = np.array([found(seed, 0.05)[:3] for seed in range(30)]).T
    assert np.mean((low < 0.05) & (high > 0.05)) >= 0.8 and np.median(high - low) < 0.09
    assert np.mean(middle) == pytest.approx(0.05, abs=0.01)


def test_too_short_a_time_is_refused():
    with pytest.raises(InputError, match="about 15 days on each side"):
        found(0, 0.0, date=55)
