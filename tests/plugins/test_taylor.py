import math

import pytest

from streamproc_plugins.taylor import TaylorSettings, judge_taylor


@pytest.mark.parametrize(
    ("speed", "sigma", "max_ti", "verdict"),
    [
        (1.0, 0.3, 1.0, ([], True)),
        (0.9, 0.0, 1.0, (["calm"], False)),
        (math.nan, math.nan, 1.0, (["calm"], False)),
        (2.0, 0.7, 1.0, (["high_ti"], True)),
        (2.0, 2.1, 1.0, (["taylor_fails"], False)),
        (2.0, 2.1, math.inf, (["high_ti"], True)),
    ],
)
def test_turbulence_is_frozen_only_in_enough_wind(speed, sigma, max_ti, verdict):
    assert judge_taylor(speed, sigma, TaylorSettings(calm=1, suspect_ti=0.3), max_ti) == verdict
