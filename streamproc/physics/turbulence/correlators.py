"""Measures of intermittency: the kurtosis of increments, and the correlators of the dissipation.

c_pq(lag) = ⟨ε^p(t) ε^q(t + lag)⟩ / (⟨ε^p⟩ ⟨ε^q⟩) falls as lag^(−τ(p, q)) in a cascade (Hedevang 2012, B.3).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import summing_kernel
from streamproc.core.samples import Floats, Ints

ORDERS = ((1.0, 1.0), (0.5, 0.5), (1.0, 2.0), (1.5, 1.5))
"""The (p, q) of the correlators. Sample moments beyond p + q = 3 do not converge."""

_BLOCKS = 10
_RIPPLE = 0.02  # of ln c₁₁; however long the record, no cascade is a straighter line than this


class Scaling(NamedTuple):
    """Correlators[order, lag], and what follows from their slopes."""

    correlators: Floats
    tau: float
    """τ(1, 1)."""
    tau_error: float
    """Its standard error: by a jackknife over ten stretches of the record, or from the misfit if larger."""
    misfit: float
    """How far c₁₁ lies from its power law, in its own standard errors: about 1 if the law holds."""
    self_scaling: Floats
    """τ(p, q) / τ(1, 1) for each of `ORDERS`: the exponent of c_pq as a power of c₁₁."""


# These kernels add zero for a gap and do not branch round it, so that their loops are vectorised.
@summing_kernel
def increment_kurtosis(x: Floats, lags: Ints) -> Floats:
    """⟨Δx⁴⟩ / ⟨Δx²⟩² at lags given in samples, over the pairs without NaN. NaN if nothing varies."""
    kurtosis = np.empty(len(lags))
    for j in range(len(lags)):
        count, second, fourth = 0, 0.0, 0.0
        later = x[lags[j] :]
        for i in range(len(later)):
            step = later[i] - x[i]
            square = step * step if step == step else 0.0
            count += step == step
            second += square
            fourth += square * square
        kurtosis[j] = count * fourth / (second * second)
    return kurtosis


@summing_kernel
def _block_sums(root: Floats, lags: Ints) -> Floats:
    """Sums[block, lag, ...] of 1 and of the products of `ORDERS`; in a last row, of powers 0 to 4."""
    sums = np.empty((_BLOCKS, len(lags) + 1, 5))
    for block in range(_BLOCKS):
        start, stop = block * len(root) // _BLOCKS, (block + 1) * len(root) // _BLOCKS
        early = root[start:stop]
        for j in range(len(lags) + 1):
            count, first, second, third, fourth = 0, 0.0, 0.0, 0.0, 0.0
            if j < len(lags):
                late = root[start + lags[j] : stop + lags[j]]
                for i in range(len(late)):
                    product, both = early[i] * late[i], early[i] * early[i] + late[i] * late[i]
                    whole = product == product
                    product, both = (product if whole else 0.0), (both if whole else 0.0)
                    square = product * product
                    count += whole
                    first += square
                    second += product
                    third += square * both
                    fourth += square * product
                third /= 2
            else:
                for i in range(len(early)):
                    a = early[i] if early[i] == early[i] else 0.0
                    count += early[i] == early[i]
                    first += a
                    second += a * a
                    third += a * a * a
                    fourth += a * a * a * a
            sums[block, j, 0], sums[block, j, 1], sums[block, j, 2] = count, first, second
            sums[block, j, 3], sums[block, j, 4] = third, fourth
    return sums


def correlator_scaling(dissipation: Floats, lags: Ints, fitted: slice = slice(None)) -> Scaling:
    """The correlators of a series at lags in samples, and their power laws over `lags[fitted]`.

    c₁₂ is the mean of both orders in time. Pairs with NaN are left out; without pairs all is NaN.
    """
    blocks = _block_sums(np.sqrt(dissipation), lags)
    whole = blocks.sum(axis=0)
    sums = np.concatenate((whole[None], whole - blocks))
    with np.errstate(divide="ignore", invalid="ignore"):
        means = sums[..., 1:] / sums[..., :1]
        half, one, three_halves, two = means[:, -1].T
        correlators = means[:, :-1] / np.array([one**2, half**2, one * two, three_halves**2]).T[:, None]
        logs, distance = np.log(correlators[:, fitted]), np.log(lags[fitted])
        distance -= distance.mean()
        taus = -(distance @ logs) / (distance @ distance)
        off = logs[..., 0] - logs[..., 0].mean(axis=1, keepdims=True) + taus[:, :1] * distance
        squares, noise = off[0] @ off[0], (_BLOCKS - 1) * off[1:].var(axis=0).sum()
        of_line = squares / (len(distance) - 2) / (distance @ distance)
        error = math.sqrt(max((_BLOCKS - 1) * taus[1:, 0].var(), of_line))
        misfit = math.sqrt(squares / (noise + len(distance) * _RIPPLE**2))
        # The ratio of two slopes in the lag, since the noise of c₁₁ would flatten a direct regression.
        return Scaling(correlators[0].T, float(taus[0, 0]), error, misfit, taus[0] / taus[0, 0])


def decorrelation_lag(correlator: Floats, lags: Ints) -> float:
    """The lag in samples at which c₁₁ has fallen to 1: T of Hedevang (2012), (B.8), for θ = ∞.

    That form is ln c₁₁ = τ ln(T / lag) up to T, and 0 beyond. NaN unless T lies within twice the longest lag.
    """
    known = correlator > 0
    if np.count_nonzero(known) < 4:
        return math.nan
    tried, shapes = _decays(tuple(lags[known].tolist()))
    best = int((shapes @ np.log(correlator[known])).argmax())
    return tried.item(best) if 0 < best < len(tried) - 1 else math.nan


@lru_cache(maxsize=16)
def _decays(lags: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The values of T that are tried, and for each the form of ln c₁₁ as a unit vector."""
    tried = np.geomspace(lags[1], 2 * lags[-1], 200)
    shapes = np.maximum(np.log(tried[:, None] / lags), 0)
    return tried, shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
