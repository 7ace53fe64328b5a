"""What the estimators of the dissipation rate ε share: their options, their result and its interval."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.numerics.intervals import WIDEST
from streamproc.physics.turbulence import taylor
from streamproc.physics.turbulence.kolmogorov import ALPHA

MIN_LAGS = 4
COARSE_STEP = 15.0
"""Metres between samples from which even the first lags may lie beyond the inertial range."""


class Options(NamedTuple):
    """The settings of the `dissipation` plugin that its estimators use, with the same defaults."""

    alpha: float = ALPHA
    outer_scale: str = "fitted"
    gamma: float | None = None
    calm: float = taylor.CALM
    suspect_ti: float = taylor.SUSPECT_TI
    max_ti: float = 1.0
    min_separation: float = 0.5
    max_separation: float = 4.0

    def frozen_flags(self, speed: float, sigma: float) -> tuple[list[str], bool]:
        """`taylor.frozen_flags` with these limits."""
        return taylor.frozen_flags(speed, sigma, self.calm, self.suspect_ti, self.max_ti)


class Estimate(NamedTuple):
    """The flags and values of one window, named as the plugin names them. A value left out is null."""

    flags: list[str]
    values: dict[str, Any]


@dataclass(frozen=True)
class Dissipation:
    """The dissipation rate of one record.

    Attributes
    ----------
    epsilon
        The dissipation rate in m²/s³. NaN if the method does not hold, and a flag then says why.
    low, high
        The bounds of its 90 % interval, in m²/s³.
    flags
        Remarks on the result, as the ``dissipation`` plugin names them.
    values
        All that the plugin would give, such as ``structure_function`` and ``noise_std``.
    """

    epsilon: float
    low: float
    high: float
    flags: tuple[str, ...]
    values: Mapping[str, Any] = field(repr=False, compare=False)

    @staticmethod
    def of(estimate: Estimate) -> "Dissipation":
        """The result of an estimate."""
        epsilon, low, high = (estimate.values.get(f"epsilon{end}", math.nan) for end in ("", "_low", "_high"))
        return Dissipation(epsilon, low, high, tuple(sorted(set(estimate.flags))), estimate.values)


def choose_lags(lags: Sequence[int], shortest: float, longest: float) -> tuple[int, int] | None:
    """The range of indices of the lags between these bounds, lengthened to `MIN_LAGS`; None if they end."""
    first = bisect_left(lags, shortest)
    stop = max(bisect_right(lags, longest), first + MIN_LAGS)
    return (first, stop) if stop <= len(lags) else None


@kernel_part
def scale_at(scales: Sequence[float] | Floats, node: float) -> float:
    """The outer scale at a fractional index of geometrically spaced `scales`; infinite at the last."""
    if not node < len(scales) - 1:
        return math.inf
    below = int(node)
    return float(scales[below] * (scales[below + 1] / scales[below]) ** (node - below))


@kernel_part
def interval_of(epsilon: float, reach: float) -> tuple[float, float, bool]:
    """The ends of an interval that reaches so far in ln ε to each side, and whether it is `uncertain`."""
    factor = math.exp(reach)
    return epsilon / factor, epsilon * factor, factor * factor > WIDEST
