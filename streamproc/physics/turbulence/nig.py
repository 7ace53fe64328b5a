"""The normal inverse Gaussian (NIG) distribution, and its fit to the logarithm of squared increments.

The parameters are those of Hedevang (2012), B.A: steepness α, asymmetry β, scale δ and location μ.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.numerics.bounded_fit import minimize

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
    misfit: float = math.nan
    """That of `LogSquares.fit`."""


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
    steps = np.diff(x)
    zeros = np.count_nonzero(steps == 0)
    if not zeros:
        return 0.0
    steps = np.abs(steps, out=steps)
    # Increments of ± one step are twice as common as zeros.
    rank = min(2 * zeros, np.count_nonzero(steps >= 0) - 1)
    steps.partition(rank)
    return float(steps[rank])


class LogSquares(NamedTuple):
    """A histogram of ln(x² / ⟨x²⟩), and the nodes and widths of the pieces over which a density is summed."""

    counts: Floats
    nodes: Floats
    widths: Floats
    median: float

    def fit(
        self, densities: Callable[[Floats, Floats], Floats], start: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, float]:
        """The likeliest parameters of `densities(nodes, parameters[set, :])`, and their misfit.

        The misfit is the Kullback–Leibler divergence of the histogram from the model, in nats for each
        sample.
        """

        def deviance(parameters: Floats) -> Floats:
            return _deviance(densities(self.nodes, parameters), self.widths, self.counts)

        best = minimize(deviance, start, low, high, tolerance=0.01)
        return best.parameters, float(best.residuals @ best.residuals / (2 * self.counts.sum()))


def bin_log_squares(increments: Floats, step: float = 0.0) -> LogSquares | None:
    """The histogram for increments x that are quantised in `step`; None if fewer than six bins are filled.

    Its edges lie between the steps. The lowest bin is open, so an exact zero counts as a small value and
    needs no logarithm. NaN is left out.
    """
    squares = increments**2
    squares.sort()
    squares = squares[: np.searchsorted(squares, np.inf)]
    if not len(squares) or not squares[-1]:
        return None
    mean = squares.mean()
    edges = mean * np.exp(np.arange(-14, math.log(squares[-1] / mean) + 4 * _BIN, _BIN))
    if step:
        edges = np.unique((np.maximum(np.floor(np.sqrt(edges) / step), 1) + 0.5) * step) ** 2
    below = np.searchsorted(squares, edges)
    counts = np.diff(np.concatenate(([0.0], below)))
    if np.count_nonzero(counts) < 6:
        return None
    pieces = np.log(edges / mean)
    pieces = np.concatenate((pieces[0] + _TAIL, pieces))
    widths = pieces[1:] - pieces[:-1]
    nodes = (pieces[:-1, None] + widths[:, None] * _GAUSS).ravel()
    return LogSquares(counts, nodes, widths, math.log(max(squares[len(squares) // 2], edges[0]) / mean))


def fit_histogram(histogram: LogSquares) -> Nig:
    """The maximum-likelihood NIG."""
    start = np.array([histogram.median - 0.4, 0.88, -0.7, 0.2])
    best, misfit = histogram.fit(lambda x, sets: density(x, *_natural(sets)[..., None]), start, _LOW, _HIGH)
    alpha, beta, delta, mu = _natural(best[None])[:, 0].tolist()
    return Nig(alpha, beta, delta, mu, histogram.counts.item(0) / histogram.counts.sum().item(), misfit)


def fit_log_squares(increments: Floats, step: float = 0.0) -> Nig | None:
    """`fit_histogram` of `bin_log_squares`."""
    histogram = bin_log_squares(increments, step)
    return None if histogram is None else fit_histogram(histogram)


@kernel
def _natural(parameters: Floats) -> Floats:
    """α, β, δ and μ (four rows) for each row of the fit's own parameters."""
    natural = np.empty((4, len(parameters)))
    for m in range(len(parameters)):
        left, right = math.exp(parameters[m, 2]), 1 / parameters[m, 3]
        alpha, beta, gamma = (left + right) / 2, (left - right) / 2, math.sqrt(left * right)
        delta = math.exp(2 * parameters[m, 1]) * (gamma * gamma * gamma) / (alpha * alpha)
        natural[0, m], natural[1, m], natural[2, m] = alpha, beta, delta
        natural[3, m] = parameters[m, 0] - delta * beta / gamma
    return natural


@kernel
def _deviance(densities: Floats, widths: Floats, counts: Floats) -> Floats:
    """Residuals[model, bin] of Poisson counts, from each model's density at the two nodes of every piece.

    The first bin has all the pieces that the others, with one each, leave.
    """
    residuals, tail = np.empty((len(densities), len(counts))), len(widths) - len(counts)
    for m in range(len(densities)):
        mass = whole = total = 0.0
        for piece in range(len(widths)):
            mass += (densities[m, 2 * piece] + densities[m, 2 * piece + 1]) * widths[piece] / 2
            if piece >= tail:
                residuals[m, piece - tail] = mass + 1e-100
                mass, whole, total = 0.0, whole + mass + 1e-100, total + counts[piece - tail]
        for i in range(len(counts)):
            expected = residuals[m, i] * (total / whole)
            excess = expected - counts[i]
            half = excess + counts[i] * math.log(counts[i] / expected) if counts[i] else excess
            residuals[m, i] = math.copysign(math.sqrt(2 * abs(half)), excess)
    return residuals
