"""The Mann model's parameters from cups on a mast, after Kelly (2018)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.lidar.shear_tables import point_structure
from streamproc.physics.mast import shear
from streamproc.physics.mast.profile import Profile
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.intervals import NORMAL_90, WIDEST
from streamproc.physics.series import increments, moments, stationarity, trends
from streamproc.physics.turbulence.kolmogorov import VARIANCE

SIGMA_RATIO = 5 / 3
"""σ_u / σ_iso, as Kelly finds it on average at 80 m over flat land."""
FEWEST_FOR_SIGMA = 10
"""Samples."""
STIRRING = 2.0
"""m/s. In less wind cups stall, and any profile occurs."""

_SHEAR_GAIN = 0.14  # σ_u² / σ_iso² = 1 + 0.14 Γ², Kelly's section 2.2.2
_RATIO_SPREAD = 0.15  # of ln(σ_u / σ_iso); Γ from 2.4 to 4.8, the usual range of fits, in nine cases of ten
_LENGTH_SPREAD = 0.4  # of ln(L_MM / L): the relation holds on average, and not in each window
_TREND_ERROR = 0.06  # of ln σ_u, where a trend was taken out
_LARGE_EDDIES = 0.07  # of ln σ_u, from the eddies that are longer than the window
_LAGS = (5.0, 30.0)  # m: the least and the most that the shorter of the two lags for αε^⅔ may span
_NULL = {"low_wind", "no_sigma", "negative_shear", "insignificant_shear"}


class Options(NamedTuple):
    """The settings of the `length_scale` plugin that the estimator uses, with the same defaults."""

    coefficient: float = 1.0
    min_speed: float = 4.0
    significance: float = 1.0
    speed_error: float = 0.005


class Gusts(NamedTuple):
    """The turbulence at one height."""

    sigma: float
    """σ_u in m/s, without the change of the mean wind."""
    error: float = 0.0
    """What taking out that change adds to the relative error of σ_u."""
    flags: tuple[str, ...] = ()
    growth: tuple[float, float, float] | None = None
    """A separation r in m, D(3r) − D(r), and its relative error. A cup's lag and noise cancel in that."""


def gusts_of_samples(speed: Floats, rate: float) -> Gusts:
    """From a window of read-only samples of the speed, or of a sonic's u."""
    count, mean, squares = moments.summarize((speed,)).tolist()
    if count < FEWEST_FOR_SIGMA:
        return Gusts(math.nan)
    flags, error = stationarity.steadiness_flags(stationarity.unsteadiness(speed)), 0.0
    distance = mean * len(speed) / rate
    speed, trend = trends.without_trend(speed, distance)
    if trend:
        squares = moments.summarize((speed,)).item(2) * (1 + trend.eddies)
        flags, error = [*flags, "detrended"], _TREND_ERROR
    growth, step = None, distance / len(speed)
    if 0 < step <= _LAGS[1]:
        lag = math.ceil(_LAGS[0] / step)
        near_count, near, far_count, far = increments.scalar_sums(
            speed, 0, len(speed), np.array([lag, 3 * lag])
        )
        if min(near_count, far_count) >= 100 * lag and far / far_count > 1.1 * near / near_count:
            growth = (
                lag * step,
                float(far / far_count - near / near_count),
                math.sqrt(0.01 + 12 * lag / far_count),
            )
    return Gusts(math.sqrt(squares / count), error, tuple(flags), growth)


def gusts_of_record(sigma: float, change: float) -> Gusts:
    """From a logger's σ, and the `change` of the mean speed since the window before, which may be NaN.

    A ramp that goes on through both windows adds change² / 12 to the variance.
    """
    share = change**2 / 12 / sigma**2 if sigma > 0 else math.nan
    if not 0.1 < share < 0.9:  # with more, the change must have come before this window
        return Gusts(sigma)
    flags = ("detrended", *stationarity.steadiness_flags(share))
    return Gusts(sigma * math.sqrt(1 - share), -0.35 * math.log(1 - share), flags)


def profile_of(
    heights: Sequence[float],
    speeds: Sequence[float],
    sigmas: Sequence[float],
    duration: float,
    options: Options,
) -> Profile:
    """The profile of the levels that work. A σ may be NaN."""
    known = sorted(sigma / speed for sigma, speed in zip(sigmas, speeds, strict=True) if sigma >= 0)
    return Profile(heights, speeds, known[len(known) // 2] if known else 0.1, duration, options.speed_error)


def estimate_length(
    profile: Profile, height: float, speed: float, gusts: Gusts, duration: float, options: Options
) -> tuple[list[str], dict[str, float]]:
    """Flags and values at one height, named as the plugin names them. Without `l_mm`, a flag says why."""
    mean, exponent, error = profile.shear(height, gusts.sigma / max(speed, 0.1))
    gradient, spread = exponent * mean / height, NORMAL_90 * error * mean / height
    values = {"shear": gradient, "shear_low": gradient - spread, "shear_high": gradient + spread}
    values["shear_exponent"], lost = exponent, exponent <= max(options.significance * error, 1e-9)
    remarks = {
        "low_wind": speed < options.min_speed,
        "no_sigma": not gusts.sigma > 0,
        "negative_shear": lost and exponent < -1e-9,
        "insignificant_shear": lost and exponent >= -1e-9,
        "one_sided": not profile.heights[0] < height < profile.heights[-1],
        "slow_cup": profile.slow_cup == height,
        "level_dropped": profile.slow_cup not in (None, height),
        "curved_profile": profile.curved or profile.may_turn_over(height),
    }
    flags = [*gusts.flags, *(name for name, holds in remarks.items() if holds)]
    if _NULL.intersection(flags):
        return flags, values
    length = options.coefficient * gusts.sigma / gradient
    sigma_error = math.hypot(shear.sigma_error(height, mean, duration), gusts.error, _LARGE_EDDIES)
    reach = NORMAL_90 * math.hypot(error / exponent, sigma_error)
    flags += ["weak_shear"] if gradient <= spread else ["uncertain"] if 2 * reach > math.log(WIDEST) else []
    values |= {"l_mm": length, "l_mm_low": length * math.exp(-reach), "l_mm_high": length * math.exp(reach)}
    return flags, values | level_and_gamma(gusts, length, sigma_error, error / exponent)


def gamma_of(variance_ratio: float) -> float:
    """Γ from σ_u² / σ_iso², held between 0 and 5."""
    return min(math.sqrt(max(variance_ratio - 1, 0.0) / _SHEAR_GAIN), 5.0)


def level_for(sigma: float, length: float, gamma: float) -> float:
    """The αε^⅔ at which a Mann model with this L in m and Γ has the standard deviation σ_u in m/s."""
    return float(sigma**2 / (1 + _SHEAR_GAIN * gamma**2) / (VARIANCE * length ** (2 / 3)))


def level_and_gamma(gusts: Gusts, length: float, sigma_error: float, shear_error: float) -> dict[str, float]:
    """αε^⅔ and Γ with their bounds, such that the model has the measured σ_u. Errors are relative.

    Kelly's (9) gives αε^⅔ from σ_iso and L. Where samples show the level of the small eddies, the two are
    weighted by their errors. Γ then follows from σ_u / σ_iso.
    """
    per_level = VARIANCE * length ** (2 / 3)
    level, ratio_error = gusts.sigma**2 / SIGMA_RATIO**2 / per_level, 2 * _RATIO_SPREAD
    # Of σ_u² / L^⅔, where L = σ_u / shear.
    others = math.hypot(4 / 3 * sigma_error, 2 / 3 * shear_error, 2 / 3 * _LENGTH_SPREAD)
    error = math.hypot(ratio_error, others)
    if gusts.growth:
        separation, growth, own_error = gusts.growth
        own_error = math.hypot(own_error, _LENGTH_SPREAD * min(separation / length, 1.0))  # D's shape needs L
        share, usual = error**2 / (error**2 + own_error**2), level
        for _ in range(2):  # the shape of D depends a little on Γ
            gamma = gamma_of(gusts.sigma**2 / (level * per_level))
            near, far = point_structure(np.array([1, 3]) * separation / length, gamma).tolist()
            level = usual * (growth / (far - near) / length ** (2 / 3) / usual) ** share
        error, ratio_error = own_error * math.sqrt(share), math.hypot(own_error, others)
        # Where the longer lag nears L, both estimates rest on it, and weighting does not lessen its error.
        error = math.hypot(error, _LENGTH_SPREAD / 2 * min(3 * separation / length, 1.0) ** 2)
    ratio, values = gusts.sigma**2 / (level * per_level), {}
    for end, side in (("", 0.0), ("_low", -NORMAL_90), ("_high", NORMAL_90)):
        values[f"alpha_epsilon{end}"] = level * math.exp(side * error)
        values[f"gamma{end}"] = gamma_of(ratio * math.exp(side * ratio_error))
    return values


@dataclass(frozen=True)
class LengthScale:
    """The Mann model's parameters at one height of a mast.

    Attributes
    ----------
    l_mm
        The length scale L_MM in m. NaN if the relation does not hold, and a flag then says why.
    low, high
        The bounds of its 90 % interval, in m.
    alpha_epsilon, gamma
        The model's level αε^⅔ in m^(4/3)/s², and its anisotropy Γ.
    flags
        Remarks on the result, as the ``length_scale`` plugin names them.
    values
        All that the plugin would give of this window, such as ``shear`` and ``gamma_low``.
    """

    l_mm: float
    low: float
    high: float
    alpha_epsilon: float
    gamma: float
    flags: tuple[str, ...]
    values: Mapping[str, Any] = field(repr=False, compare=False)


def length_scale(
    heights: ArrayLike,
    speeds: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    height: float,
    rate: float | None = None,
    duration: float = 600.0,
) -> LengthScale:
    """Estimate the Mann length scale L_MM = σ_u / (dU/dz) from one window of a mast, with αε^⅔ and Γ.

    A cup that is out of line with the others is left out. From samples, ramps, fronts and waves of the mean
    wind are taken out of σ_u.

    Parameters
    ----------
    heights
        Metres above ground of two or more cups, in any order.
    speeds
        In m/s: the mean at each height, or a table of samples with a column for each height. NaN marks a
        missing value.
    sigma
        With means, the standard deviation of the speed in m/s: at ``height``, or at each of ``heights``.
    height
        Where the result is wanted, in m. With samples or several ``sigma``, it must be one of ``heights``.
    rate
        With samples, how many there are each second.
    duration
        With means, the seconds that they span.

    Returns
    -------
    LengthScale
        ``l_mm`` in m with the 90 % bounds ``low`` and ``high``, ``alpha_epsilon``, ``gamma`` and ``flags``.
        Where the shear is negative or lost in its own error, the numbers are NaN.

    Raises
    ------
    ValueError
        If an array has the wrong shape or unit, or a number is out of its range.

    Examples
    --------
    >>> result = length_scale([40, 60, 80, 100], [7.83, 8.50, 9.00, 9.41], sigma=0.9, height=80)
    >>> round(result.l_mm), round(result.alpha_epsilon, 3), round(result.gamma, 1)
    (40, 0.036, 3.6)

    References
    ----------
    Kelly (2018), From standard wind measurements to spectral characterization, (9), (10) and (15).
    """
    (levels,), table = arrays.as_series(heights=heights), arrays.as_floats("speeds", speeds)
    if not (len(np.unique(levels)) == len(levels) > 1 and levels.min() > 0):
        raise ValueError("heights must be two or more different positive numbers, in m.")
    if table.ndim not in (1, 2) or table.shape[-1] != len(levels) or not table.size:
        raise ValueError(
            f"speeds has the shape {table.shape}. Give a value or a column for each of {len(levels)} heights."
        )
    arrays.check_range("speeds", table, 0, arrays.FASTEST, "m/s")
    height = arrays.as_number("height", height, levels.min() / 1.25, levels.max() * 1.25, "m")
    if (table.ndim == 2) != (rate is not None) or (table.ndim == 2) == (sigma is not None):
        raise ValueError("give a table of samples with rate, or the mean speeds with sigma.")
    if rate is not None:
        rate, columns = arrays.as_rate(rate), [arrays.as_floats("speeds", column) for column in table.T]
        duration, gusts = len(table) / rate, [gusts_of_samples(column, rate) for column in columns]
        table = np.array([moments.summarize((column,)).item(1) for column in columns])
    else:
        duration = arrays.as_number("duration", duration, 10, 86_400, "s")
        sigmas = arrays.as_floats("sigma", math.nan if sigma is None else sigma)
        if sigmas.shape not in ((), levels.shape):
            raise ValueError(f"sigma has the shape {sigmas.shape}. Give one number, or one for each height.")
        arrays.check_range("sigma", sigmas, 0, 20, "m/s")
        gusts = [Gusts(value) for value in np.broadcast_to(sigmas, levels.shape).tolist()]
    if height not in levels and (rate is not None or sigmas.shape):
        raise ValueError(f"there is no cup at {height:g} m. Give one of heights.")
    flags, values = _at_height(levels.tolist(), table.tolist(), gusts, height, duration)
    numbers = (
        values.get(name, math.nan) for name in ("l_mm", "l_mm_low", "l_mm_high", "alpha_epsilon", "gamma")
    )
    l_mm, low, high, level, gamma = numbers
    return LengthScale(l_mm, low, high, level, gamma, tuple(sorted(set(flags))), values)


def _at_height(
    heights: list[float], speeds: list[float], gusts: list[Gusts], height: float, duration: float
) -> tuple[list[str], dict[str, float]]:
    own = min(range(len(heights)), key=lambda i: abs(heights[i] - height))
    cups = sorted(
        (z, speed, each.sigma) for z, speed, each in zip(heights, speeds, gusts, strict=True) if speed > 0
    )
    if any(speed > STIRRING for _, speed, _ in cups):
        slowed = shear.slowed_cups(*zip(*cups, strict=True))
        if any(cups[i][0] == height for i in slowed):
            return ["iced"], {}
        cups = [cup for i, cup in enumerate(cups) if i not in slowed]
    if len(cups) < 2:
        return ["no_shear"], {}
    levels, means, sigmas = zip(*cups, strict=True)
    profile = profile_of(levels, means, sigmas, duration, Options())
    speed = float(np.interp(height, levels, means))
    flags, values = estimate_length(profile, height, speed, gusts[own], duration, Options())
    flags += ["level_dropped"] if len(cups) < len(heights) else []
    return flags, values | {"wind_speed": speed, "sigma_u": gusts[own].sigma}
