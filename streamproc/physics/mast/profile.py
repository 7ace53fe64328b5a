"""The shear of a mast whose cups may not all be right.

Three profile models are fitted, and averaged by their likelihood: a smooth profile, a smooth profile with one
cup that reads low, and a profile that bends as under a jet. The shear's error holds their differences.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.mast.shear import Shear, local_shear, mean_correlation, mean_variance

_SLOW_CUP, _CURVED = 0.02, 0.06  # the probabilities beforehand, for each cup and for the profile
_LOSS, _LOSS_SPREAD = 0.05, 0.04  # of ln U, in a tower's shadow or under thin ice
_EXPONENT, _EXPONENT_SPREAD, _BEND = (
    0.15,
    0.3,
    0.12,
)  # d ln U / d ln z, its spread, and that of its derivative
_RIPPLE, _JET, _JET_DEPTH = 0.003, 0.06, 0.35  # departures of ln U from a parabola, and their depth in ln z
_NEGLIGIBLE = 0.01
# Above the top cup a jet may have its nose, where the shear is gone, and no cup shows that.
_TURNS_OVER = 1.0  # the error of the top's exponent, over the growth of the exponent with height
_FLANK = 0.1  # that growth from which the profile is flagged
_CHANCE_RISE = 0.3  # of that growth, over the turbulence intensity
_LAYER, _TALL = 0.15, 0.8  # in ln z: the least depth of a layer, and of a mast that reaches under a jet
_STEEP = 0.25  # the exponent that is taken to hold below a shorter mast


def _prior(x: Floats, y: Floats, size: float) -> Floats:
    """The covariance of ln U between two sets of ln z."""
    product, apart = np.outer(x, y), np.subtract.outer(x, y) / _JET_DEPTH
    return np.asarray(
        1 + _EXPONENT_SPREAD**2 * product + (_BEND * product / 2) ** 2 + size**2 * np.exp(-(apart**2) / 2)
    )


@lru_cache(maxsize=256)
def _accounts(heights: tuple[float, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """ln z about its mean; and for each account the mean and covariance of ln U, and ln of its probability.

    The accounts are each cup's being slow, then the smooth profile, and last the curved one.
    """
    x, cups = np.log(heights) - np.log(heights).mean(), np.eye(len(heights) + 2, len(heights))
    covariances = _prior(x, x, _RIPPLE) + _LOSS_SPREAD**2 * cups[:, :, None] * cups[:, None, :]
    covariances[-1] = _prior(x, x, _JET)
    return x, _EXPONENT * x - _LOSS * cups, covariances, np.log([_SLOW_CUP] * len(heights) + [1, _CURVED])


class Profile:
    """Positive mean speeds at two or more rising heights in m, over `duration` seconds.

    `ti` is the turbulence intensity, and `speed_error` the relative error of a sound cup.
    """

    def __init__(
        self,
        heights: Sequence[float],
        speeds: Sequence[float],
        ti: float,
        duration: float,
        speed_error: float,
    ) -> None:
        self.heights, self._speeds = tuple(heights), list(speeds)
        self._ti, self._duration, self._speed_error = ti, duration, speed_error
        self._weights = [0.0] * len(heights) + [1.0, 0.0]
        if len(heights) < 3:
            return
        self._x, means, covariances, odds = _accounts(self.heights)
        middle = len(heights) // 2
        chance = ti * ti * mean_variance(heights[middle], speeds[middle], duration)
        noise = chance * mean_correlation(self.heights, heights[middle]) + (speed_error**2 + 1e-8) * np.eye(
            len(heights)
        )
        off = np.log(speeds) - math.log(speeds[middle]) - means
        inverses = np.linalg.inv(covariances + noise)
        solved = (inverses @ off[:, :, None])[:, :, 0]
        odds = odds + (np.linalg.slogdet(inverses)[1] - (off * solved).sum(axis=1)) / 2
        odds = np.exp(odds - odds.max())
        self._weights, self._curved = (odds / odds.sum()).tolist(), (inverses[-1], solved[-1])

    @property
    def slow_cup(self) -> float | None:
        """The height of a cup that more likely than not reads low."""
        return next((z for z, weight in zip(self.heights, self._weights, strict=False) if weight > 0.5), None)

    @property
    def curved(self) -> bool:
        """Whether the profile more likely than not bends as under a jet."""
        return self._weights[-1] > 0.5

    def may_turn_over(self, at: float) -> bool:
        """Whether this is the top, and the profile steepens towards it as just under a jet's nose."""
        return at >= self.heights[-1] and self._steepening() > _FLANK

    def shear(self, at: float, ti: float) -> Shear:
        """The profile at a height where the turbulence intensity is `ti`."""
        count, rest = len(self.heights), (at, ti, self._duration, self._speed_error)
        smooth, found = local_shear(self.heights, self._speeds, *rest), []
        for i, weight in enumerate(self._weights):
            if weight > _NEGLIGIBLE and i < count:
                heights, speeds = ([*each[:i], *each[i + 1 :]] for each in (self.heights, self._speeds))
                found.append((weight, local_shear(heights, speeds, *rest)))
            elif i == count:
                found.append((weight, smooth))
            elif i > count and weight > _CURVED:  # only where the data speak for it
                found.append((weight, self._curved_shear(at, smooth.speed)))
        total = sum(weight for weight, _ in found)
        speed, exponent = (sum(weight * own[part] for weight, own in found) / total for part in (0, 1))
        variance = (
            sum(weight * (own.error**2 + (own.exponent - exponent) ** 2) for weight, own in found) / total
        )
        if at >= self.heights[-1]:
            variance += (_TURNS_OVER * self._steepening()) ** 2
        return Shear(speed, exponent, math.sqrt(variance))

    def _steepening(self) -> float:
        """By how much the exponent grows with height, as on a jet's lower flank, beyond what chance gives."""
        levels: list[tuple[float, float]] = []  # ln z and ln U, from the top down
        for z, speed in zip(self.heights[::-1], self._speeds[::-1], strict=True):
            if z != self.slow_cup and (not levels or levels[-1][0] - math.log(z) > _LAYER):
                levels.append((math.log(z), math.log(speed)))
        exponents = [(u - v) / (x - y) for (x, u), (y, v) in pairwise(levels)]
        if not exponents:
            return 0.0
        if levels[0][0] - levels[-1][0] < _TALL:  # the whole mast may stand in the flank
            exponents.append(_STEEP)
        rise = max(exponent - min(exponents[i:]) for i, exponent in enumerate(exponents[:2]))
        return max(rise - _CHANCE_RISE * self._ti, 0.0)

    def _curved_shear(self, at: float, speed: float) -> Shear:
        (inverse, solved), step = self._curved, 0.01
        ends = self._x[0] + math.log(at / self.heights[0]) + np.array([-step, step])
        slope = np.array([-1, 1]) / (2 * step)
        shared = slope @ _prior(ends, self._x, _JET)
        variance = slope @ _prior(ends, ends, _JET) @ slope - shared @ inverse @ shared
        return Shear(speed, _EXPONENT + float(shared @ solved), math.sqrt(max(variance, 0.0)))
