"""Elementary functions for the loops of kernels, exact to rounding.

Numba calls the C library for one number at a time. These have no call and no branch, so that a loop runs
in vector registers. A `summing_kernel` would reorder their steps, and must not call them.
"""

import math

import numpy as np

from streamproc.core.jit import inner_kernel, summing_kernel
from streamproc.core.samples import Floats

_LOG_2 = 0.693145751953125, 1.4286068203094173e-06  # in two parts, of which the first has few digits
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64).item()


@summing_kernel
def dot(x: Floats, y: Floats) -> float:
    """The sum of the products, as far as `x` goes."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@inner_kernel
def exponential(x: float) -> float:
    """eˣ for x from −700 to 700."""
    twos = np.rint(x * (1 / math.log(2)))
    y, total = x - twos * _LOG_2[0] - twos * _LOG_2[1], 1.0
    for n in range(13, 0, -1):
        total = 1 + total * (y * (1 / n))
    return total * float(np.int64(np.int64(twos) + 1023 << 52).view(np.float64))


@inner_kernel
def logarithm(x: float) -> float:
    """ln x for x from 1e-300 to 1e300. NaN gives NaN."""
    bits = np.float64(x).view(np.int64)
    twos = bits - _ROOT_HALF >> 52
    rest = float(np.int64(bits - (twos << 52)).view(np.float64))
    y, total = (rest - 1) / (rest + 1), 0.0
    for n in range(21, 0, -2):
        total = 2 / n + total * (y * y)
    return float(twos * _LOG_2[0] + (twos * _LOG_2[1] + y * total) + (x - x))


@inner_kernel
def unit_vector(degrees: float) -> tuple[float, float]:
    """The sine and the cosine. NaN gives NaN."""
    quarters = np.rint(degrees * (1 / 90))
    x, sine, cosine = math.radians(degrees - 90 * quarters), 1.0, 1.0
    for n in range(16, 0, -2):
        sine, cosine = 1 - sine * (x * x * (1 / (n * n + n))), 1 - cosine * (x * x * (1 / (n * n - n)))
    quarter = quarters - 4 * np.floor(quarters / 4)
    sine, cosine = (cosine, -x * sine) if abs(quarter - 2) == 1 else (x * sine, cosine)
    return (-sine, -cosine) if quarter >= 2 else (sine, cosine)
