"""Checks on the arrays and numbers that a user passes to the one-call functions."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats

FASTEST = 120.0
"""m/s. A speed above this is in another unit, or a logger's code for a missing value."""


def frozen(array: Floats) -> Floats:
    """A contiguous, read-only view. Windows are such, and any other array would compile a kernel again."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def as_floats(name: str, values: ArrayLike) -> Floats:
    """A read-only copy in which every missing or infinite value is NaN."""
    try:
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        elif hasattr(values, "isna"):  # pandas has a missing value of its own
            values = values.to_numpy(np.float64, na_value=np.nan)  # type: ignore[union-attr]
        array = np.array(values, np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold only numbers, with NaN for a missing one.") from None
    array[np.isinf(array)] = np.nan
    array.flags.writeable = False
    return array


def as_series(**named: ArrayLike) -> list[Floats]:
    """One-dimensional arrays of one length, from `as_floats`."""
    arrays = [as_floats(name, values) for name, values in named.items()]
    for name, array in zip(named, arrays, strict=True):
        if array.ndim != 1 or not len(array):
            raise ValueError(f"{name} has the shape {array.shape}. Give one value for each sample.")
    if len({len(array) for array in arrays}) > 1:
        lengths = ", ".join(f"{name} has {len(array)}" for name, array in zip(named, arrays, strict=True))
        raise ValueError(f"the arrays must be equally long, but {lengths} samples.")
    return arrays


def as_velocities(**named: ArrayLike) -> list[Floats]:
    """`as_series` of velocities in m/s."""
    arrays = as_series(**named)
    for name, array in zip(named, arrays, strict=True):
        check_range(name, array, -FASTEST, FASTEST, "m/s")
    return arrays


def check_range(name: str, values: Floats, low: float, high: float, unit: str) -> None:
    """Raise a ValueError if any value lies outside these limits. NaN passes."""
    outside = values[(values < low) | (values > high)]
    if outside.size:
        raise ValueError(
            f"{name} holds {outside.item(0):g}, outside {low:g} to {high:g} {unit}. "
            f"Give it in {unit}, with NaN for a missing value."
        )


def as_number(name: str, value: object, low: float, high: float, unit: str) -> float:
    """One number within these limits."""
    if not isinstance(value, Real) or math.isnan(value) or not low <= float(value) <= high:
        raise ValueError(f"{name} is {value!r}. Give a number from {low:g} to {high:g} {unit}".strip() + ".")
    return float(value)


def as_rate(value: object, name: str = "rate") -> float:
    """Samples per second."""
    return as_number(name, value, 0.01, 10_000, "samples per second")


def as_duty(averaging_time: object, rate: float) -> float:
    """The share of the time between two samples over which one averages. None stands for all of it."""
    if averaging_time is None:
        return 1.0
    return min(as_number("averaging_time", averaging_time, 0, 1.001 / rate, "s") * rate, 1.0)
