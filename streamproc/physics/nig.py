"""The normal inverse Gaussian (NIG) distribution, and its fit to the logarithm of squared increments.

The parameters are those of Hedevang (2012), B.A: steepness α, asymmetry β, scale δ and location μ.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.physics.bounded_fit import minimize

Floats = NDArray[np.float64]

STEEPEST = 100.0
"""The largest α − β that a fit returns. The right tail is then steeper than any exponential can show."""

_BIN = 0.5  # in ln ε
_TAIL = np.array([-32.0, -20.0, -12.0, -7.0, -4.0, -2.0, -1.0, -0.5])  # pieces of the open lowest bin
_GAUSS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2
# Mean, ln of the standard deviation, ln(α + β) and 1 / (α − β): nearly independent, unlike α, β, δ and μ.
_LOW = np.array([-30.0, -1.0, -3.0, 1 / STEEPEST])
_HIGH = np.array([5.0, 2.5, 4.0, 10.0])


class Nig(NamedTuple):
    """A fitted distribution, and the share of the sample that was too small to be resolved."""

    alpha: float
    beta: float
    delta: float
    mu: float
    censored: float


def density(x: ArrayLike, alpha: ArrayLike, beta: ArrayLike, delta: ArrayLike, mu: ArrayLike) -> Floats:
    """The probability density, for |β| < α and δ > 0. Arguments broadcast."""
    from scipy.special import k1e

    a, b, d, y = np.asarray(alpha), np.asarray(beta), np.asarray(delta), np.subtract(x, mu)
    q = np.sqrt(d * d + y * y)
    return np.asarray(a * d / np.pi * k1e(a * q) / q * np.exp(d * np.sqrt(a * a - b * b) + b * y - a * q))


def kappa(p: float, q: float, alpha: float, beta: float) -> float:
    """κ(p, q), to which τ(p, q) of an NIG cascade is proportional (B.14). NaN unless p + q ≤ α − β."""
    if p + q > alpha - beta:
        return math.nan
    first, second, both, none = (math.sqrt(max(alpha**2 - (beta + s) ** 2, 0)) for s in (p, q, p + q, 0))
    return first + second - both - none


def resolution(x: Floats) -> float:
    """The step in which a series is quantised; 0 if no value repeats.

    Where the step varies with the value, as in floating-point loggers, it is one between the extremes.
    """
    steps = np.abs(np.diff(x))
    zeros = np.count_nonzero(steps == 0)
    if not zeros:
        return 0.0
    # Increments of ± one step are twice as common as zeros.
    rank = min(2 * zeros, np.count_nonzero(steps >= 0) - 1)
    return float(np.partition(steps, rank)[rank])


def fit_log_squares(increments: Floats, step: float = 0.0) -> Nig | None:
    """The maximum-likelihood NIG of ln(x² / ⟨x²⟩), for increments x that are quantised in `step`.

    The likelihood is that of counts in bins whose edges lie between the steps. The lowest bin is open, so
    an exact zero counts as a small value and needs no logarithm. NaN is left out. None if fewer than six
    bins are filled.
    """
    squares = np.sort(increments**2)
    squares = squares[: np.searchsorted(squares, np.inf)]
    if not len(squares) or not squares[-1]:
        return None
    mean = squares.mean()
    edges = mean * np.exp(np.arange(-14, math.log(squares[-1] / mean) + 4 * _BIN, _BIN))
    if step:
        edges = np.unique((np.maximum(np.floor(np.sqrt(edges) / step), 1) + 0.5) * step) ** 2
    below = np.searchsorted(squares, edges)
    counts = np.diff(below, prepend=0)
    if np.count_nonzero(counts) < 6:
        return None
    pieces = np.log(edges / mean)
    pieces = np.concatenate((pieces[0] + _TAIL, pieces))
    widths = np.diff(pieces)
    nodes = (pieces[:-1, None] + widths[:, None] * _GAUSS).ravel()
    starts, weights = np.r_[0, 2 * len(_TAIL) : len(nodes) : 2], np.repeat(widths / 2, 2)
    floor = np.maximum(counts, 1e-300)

    def deviance(parameters: Floats) -> Floats:
        mass = np.add.reduceat(density(nodes, *_natural(parameters.T[..., None])) * weights, starts, axis=1)
        mass += 1e-100
        expected = mass * (len(squares) / mass.sum(axis=1, keepdims=True))
        excess = expected - counts
        return np.asarray(
            np.copysign(np.sqrt(2 * np.abs(excess + counts * np.log(floor / expected))), excess)
        )

    middle = math.log(max(squares[len(squares) // 2], edges[0]) / mean)
    best = minimize(deviance, np.array([middle - 0.4, 0.88, -0.7, 0.2]), _LOW, _HIGH, tolerance=0.01)
    alpha, beta, delta, mu = map(float, _natural(best.parameters))
    return Nig(alpha, beta, delta, mu, counts[0] / len(squares))


def _natural(parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    mean, variance, left, right = (
        parameters[0],
        np.exp(2 * parameters[1]),
        np.exp(parameters[2]),
        1 / parameters[3],
    )
    alpha, beta, gamma = (left + right) / 2, (left - right) / 2, np.sqrt(left * right)
    delta = variance * gamma**3 / alpha**2
    return alpha, beta, delta, mean - delta * beta / gamma
