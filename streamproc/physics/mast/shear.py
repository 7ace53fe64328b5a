"""Shear from mean speeds at a few heights, with its uncertainty, and cups that do not fit the profile."""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.turbulence.mann import iec_length_scale

_REACH = 0.15  # in ln z; closer levels differ more by their calibration than by the shear
_BEND = 0.15  # the spread of d² ln U / d(ln z)² between profiles
_FIT_ERROR = 0.005  # of ln U; with _BEND, it decides how far the levels are believed about the bend
_PASSES = 4
_BLUR = 0.01  # in ln z
# Of Mann turbulence with the IEC parameters, in units of its L: the integral length of u along the wind,
# and the height over which the eddies that make a window's mean lose their correlation.
_INTEGRAL, _DEPTH = 5.0, 4.0


class Shear(NamedTuple):
    """The profile at one height."""

    speed: float
    exponent: float
    """d ln U / d ln z."""
    error: float
    """The exponent's standard error."""


class _Stencil(NamedTuple):
    levels: slice
    distance: list[float]  # of each level, in ln z
    weights: list[list[float]]  # of ln U at the levels, for its value, slope and bend
    # The slope's variance: for a unit one of the window's means, of each cup, and from a bend not resolved.
    turbulent: float
    independent: float
    unseen: float

    def weigh(self, logs: list[float]) -> list[float]:
        return [sum(map(mul, row, logs)) for row in self.weights]


def local_shear(
    heights: Sequence[float],
    speeds: Sequence[float],
    at: float,
    ti: float,
    duration: float,
    speed_error: float = 0.005,
) -> Shear:
    """The profile at height `at`, from positive mean speeds at two or more rising heights in m.

    Through the neighbouring levels it lays a blend of a power law and a log law, so that either is met
    however the levels are spaced. A further bend counts as far as the spacing can show it. The error is that
    of means over `duration` seconds in turbulence of intensity `ti`, with a relative `speed_error` in each.
    """
    stencil = _stencil(tuple(heights), at)
    # Plain floats: on three or four levels, numpy's calls would cost more than the arithmetic.
    measured = stencil.weigh([math.log(speed) if speed > 0 else math.nan for speed in speeds[stencil.levels]])
    level, exponent, bend = measured
    for _ in range(_PASSES):
        if not (exponent > 1e-3 and bend < 0):
            break
        log_law = stencil.weigh(
            [math.log(max(1 + exponent * x, 0.05)) - exponent * x for x in stencil.distance]
        )
        share = bend / min(log_law[2], bend)
        level, exponent = measured[0] - share * log_law[0], measured[1] - share * log_law[1]
    speed = math.exp(level)
    turbulent = ti * ti * mean_variance(at, speed, duration) * stencil.turbulent
    return Shear(
        speed, exponent, math.sqrt(turbulent + speed_error**2 * stencil.independent + stencil.unseen)
    )


def mean_variance(height: float, speed: float, duration: float) -> float:
    """The variance of a mean speed over `duration` seconds, as a share of σ_u²."""
    spans = duration * speed / (_INTEGRAL * iec_length_scale(height))
    return 2 / spans * (1 + math.expm1(-spans) / spans)


@lru_cache(maxsize=256)
def mean_correlation(heights: tuple[float, ...], at: float) -> NDArray[np.float64]:
    """The correlation between the errors of the mean speeds at these heights, around the height `at`."""
    apart = np.abs(np.subtract.outer(heights, heights))
    return np.asarray(np.exp(-((apart / (_DEPTH * iec_length_scale(at))) ** (4 / 3))))


def sigma_error(height: float, speed: float, duration: float) -> float:
    """The relative standard error of σ_u over `duration` seconds, at a height in m and a speed in m/s."""
    # A squared correlation has about a fifth of the correlation's integral.
    return math.sqrt(_INTEGRAL * iec_length_scale(height) / 5 / (speed * duration))


@lru_cache(maxsize=4096)
def _stencil(heights: tuple[float, ...], at: float) -> _Stencil:
    x = np.log(np.array(heights) / at)
    first = max(int(np.searchsorted(x, -_REACH, "right")) - 1, 0)
    stop = min(int(np.searchsorted(x, _REACH)) + 1, len(x))

    def distinct() -> int:
        return 1 + int(np.count_nonzero(np.diff(x[first:stop]) > _BLUR))

    while (distinct() < 3 or x[stop - 1] - x[first] < 2 * _REACH) and stop - first < len(x):
        if stop == len(x) or (first and -x[first - 1] < x[stop]):
            first -= 1
        else:
            stop += 1
    x = x[first:stop]
    design = np.stack((np.ones_like(x), x, x * x / 2))
    normal = design @ design.T
    level, slope, _ = np.linalg.solve(normal + np.diag([0, 0, (_FIT_ERROR / _BEND) ** 2]), design)
    bend = np.linalg.pinv(design.T)[2] if len(x) > 2 else np.zeros(2)
    correlation = mean_correlation(heights[first:stop], at)
    errors = slope @ correlation @ slope, slope @ slope, (_BEND * slope @ design[2]) ** 2
    return _Stencil(
        slice(first, stop), x.tolist(), np.array([level, slope, bend]).tolist(), *map(float, errors)
    )


def slowed_cups(heights: Sequence[float], speeds: Sequence[float], sigmas: Sequence[float]) -> set[int]:
    """Indices of the cups that read too low, or too steadily, for any profile: ice, wear or a wake.

    Heights rise and speeds are positive. A standard deviation may be NaN. A cup that is a few per cent
    slow, or all cups slowed alike, cannot be told from the wind.
    """
    known = sorted(sigma for sigma in sigmas if sigma >= 0)
    usual = known[len(known) // 2] if known else 0.0
    slowed = {i for i, sigma in enumerate(sigmas) if usual > 0.3 and sigma < 0.2 * usual}
    for i, (z, speed) in enumerate(zip(heights, speeds, strict=True)):
        for other_z, other in zip(heights, speeds, strict=True):
            # No shear exponent is below −0.5 or above 1.
            if speed < other * min(0.85, (z / other_z) ** (1.0 if other_z > z else -0.5)):
                slowed.add(i)
    rest = [i for i in range(len(heights)) if i not in slowed]
    for below, i, above in zip(rest, rest[1:], rest[2:], strict=False):
        share = math.log(heights[i] / heights[below]) / math.log(heights[above] / heights[below])
        between = speeds[below] + share * (speeds[above] - speeds[below])
        if speeds[i] < min(0.92 * between, speeds[below], speeds[above]):
            slowed.add(i)
    return slowed
