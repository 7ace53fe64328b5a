"""The width of the 90 % intervals that results carry."""

from functools import cache

NORMAL_90 = 1.645
"""Half the width of a 90 % interval, in standard errors that are known."""
WIDEST = 3.0
"""The factor between the ends of an interval from which a result is `uncertain`."""


@cache
def student_90(freedom: int) -> float:
    """Half the width of a 90 % interval, in standard errors estimated with these degrees of freedom."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.95))
