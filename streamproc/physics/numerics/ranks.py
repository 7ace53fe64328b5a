"""Medians and quantiles of a few values, for kernels. Numba's own sort takes seconds to compile."""

import math

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats


@kernel_part
def sort_finite(values: Floats) -> int:
    """Put the finite values first, in rising order, and spoil the rest. Returns how many they are."""
    count = 0
    for i in range(len(values)):
        value, at = values[i], count
        if math.isfinite(value):
            while at and values[at - 1] > value:
                values[at] = values[at - 1]
                at -= 1
            values[at], count = value, count + 1
    return count


@kernel_part
def median(values: Floats) -> float:
    """The median of the finite values, which it sorts in place; NaN without any."""
    count = sort_finite(values)
    return (values[(count - 1) // 2] + values[count // 2]) / 2 if count else math.nan


@kernel_part
def rank(values: Floats, share: float, default: float) -> float:
    """The finite value that has this share of the others below it. A tie goes up. It sorts them."""
    count = sort_finite(values)
    return values[int(share * count)] if count else default
