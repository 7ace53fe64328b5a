"""The three parameters of the Mann model that best explain measured spectra."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.bounded_fit import minimize
from streamproc.physics.mann import mann_spectra
from streamproc.physics.spectra import Spectra

Floats = NDArray[np.float64]

LENGTHS = (5.0, 500.0)
GAMMAS = (0.0, 5.0)
"""The bounds of L in m and of Γ, those of Kelly (2018)."""

# No bin is trusted to better than this. Otherwise the thousands of modes in the inertial range, which
# say little of L and Γ, would set them by the model's small faults there.
_MODEL_ERROR = 0.1
_STARTS = np.array(
    [(0, math.log(length), gamma) for length in (8, 20, 50, 120, 300) for gamma in (1, 2.5, 4)]
)
_LOW, _HIGH = np.array([(-40, 20), np.log(LENGTHS), GAMMAS]).T


class MannFit(NamedTuple):
    """A fitted model."""

    alpha_epsilon: float
    length_scale: float
    gamma: float
    errors: Floats
    """Standard errors of ln αε^⅔, ln L and Γ."""
    spectra: Floats
    """The model's [bin, component]."""
    residual: float
    """The weighted root-mean-square relative misfit of a bin, its sampling scatter included."""
    misfit: float
    """The deviance for each degree of freedom: about 1 if the model holds."""


def fit_mann(measured: Spectra) -> MannFit:
    """The fit to two or more bins by Whittle's likelihood, which unlike a fit of logarithms has no bias.

    In each bin the likelihood of the (u, w) matrix falls into three independent parts: the spectrum of w,
    the regression of u on w, and the spectrum of what that leaves of u.
    """
    k, weights = measured.wavenumber, 1 / (1 / measured.modes + _MODEL_ERROR**2)
    powers, slope = _parts(measured.values)
    root_weights = np.sqrt(2 * weights)[:, None]

    def model(parameters: Floats) -> Floats:
        level, length, gamma = parameters.T[..., None]
        return mann_spectra(k, np.exp(level), np.exp(length), gamma)

    def deviance(spectra: Floats) -> Floats:
        model_powers, model_slope = _parts(spectra)
        ratio = powers / model_powers
        of_powers = np.copysign(np.sqrt(np.abs(ratio - 1 - np.log(ratio))), ratio - 1)
        of_slope = (slope - model_slope) * np.sqrt(powers[:, 2] / model_powers[..., 0])
        return np.asarray(np.dstack((of_powers, of_slope)) * root_weights).reshape(len(spectra), -1)

    shapes = model(_STARTS)
    levels = (powers / _parts(shapes)[0]).mean(axis=2) @ weights / weights.sum()
    nearest = np.argmin((deviance(shapes * levels[:, None, None]) ** 2).sum(axis=1))
    start = np.r_[math.log(levels[nearest]), _STARTS[nearest, 1:]]
    best = minimize(lambda parameters: deviance(model(parameters)), start, _LOW, _HIGH)
    cost = float(best.residuals @ best.residuals)
    misfit = cost / (len(best.residuals) - 3)
    covariance = np.linalg.inv(best.jacobian @ best.jacobian.T + 1e-4 * np.eye(3)) * max(misfit, 1)
    errors = np.sqrt(np.diag(covariance) + np.array([measured.level_error**2, 0, 0]))
    level, length, gamma = best.parameters.tolist()
    residual = math.sqrt(cost / (4 * weights.sum()))
    return MannFit(math.exp(level), math.exp(length), gamma, errors, model(best.parameters), residual, misfit)


def _parts(spectra: Floats) -> tuple[Floats, Floats]:
    """The spectra of u given w, of v and of w; and the slope of u on w."""
    slope, powers = spectra[..., 3] / spectra[..., 2], spectra[..., :3].copy()
    powers[..., 0] -= slope * spectra[..., 3]
    return powers, slope
