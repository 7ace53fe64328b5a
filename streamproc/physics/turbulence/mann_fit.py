"""The three parameters of the Mann model that best explain measured spectra."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.numerics.bounded_fit import minimize
from streamproc.physics.series.spectra import Spectra
from streamproc.physics.turbulence.mann import spectra_of_models

LENGTHS = (5.0, 500.0)
GAMMAS = (0.0, 5.0)
"""The bounds of L in m and of Γ, those of Kelly (2018)."""

# No bin is trusted to better than this. Otherwise the thousands of modes in the inertial range, which
# say little of L and Γ, would set them by the model's small faults there.
_MODEL_ERROR = 0.1
# The likelihood is that of turbulence of one strength. Where that varies, the few largest eddies may all fall
# in a strong stretch, so L errs with the level. No real spectra are quite the model's either.
_UNEVEN_LEVEL = 1.15  # its error comes from ten stretches, whose strengths are not independent
_UNEVEN_LENGTH, _SHAPE_ERRORS = 1.0, np.array([0.0, 0.02, 0.0])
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


def fit_mann(measured: Spectra, noise: Floats | None = None) -> MannFit:
    """The fit to two or more bins by Whittle's likelihood, which unlike a fit of logarithms has no bias.

    In each bin the likelihood of the (u, w) matrix falls into three independent parts: the spectrum of w,
    the regression of u on w, and the spectrum of what that leaves of u. `noise` is the white floor
    of the spectra of u, v and w, in m³/s².
    """
    log_k, weights = np.log(measured.wavenumber)[None], 1 / (1 / measured.modes + _MODEL_ERROR**2)
    values = np.array(measured.values, np.float64, order="C")

    floor = np.zeros(4) if noise is None else np.append(noise, 0.0)

    def residuals(models: Floats) -> Floats:
        return _compare(values, spectra_of_models(log_k, models) + floor, weights)[0]

    starts = _STARTS.copy()
    starts[:, 0] = np.log(_compare(values, spectra_of_models(log_k, starts), weights)[1] / weights.sum())
    best = minimize(residuals, starts[(residuals(starts) ** 2).sum(axis=1).argmin()], _LOW, _HIGH)
    cost = float(best.residuals @ best.residuals)
    misfit = cost / (len(best.residuals) - 3)
    covariance = np.linalg.inv(best.jacobian @ best.jacobian.T + 1e-4 * np.eye(3)) * max(misfit, 1)
    uneven = measured.level_error * np.array([_UNEVEN_LEVEL, _UNEVEN_LENGTH, 0])
    errors = np.sqrt(np.diag(covariance) + uneven**2 + _SHAPE_ERRORS**2)
    level, length, gamma = best.parameters.tolist()
    residual = math.sqrt(cost / (4 * weights.sum()))
    spectra = spectra_of_models(log_k, best.parameters[None])[0] + floor
    return MannFit(math.exp(level), math.exp(length), gamma, errors, spectra, residual, misfit)


@kernel
def _compare(measured: Floats, models: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each model: four deviance residuals a bin, and the weighted sum of measured over modelled power."""
    residuals, levels = np.empty((len(models), 4 * len(measured))), np.empty(len(models))
    for m in range(len(models)):
        level = 0.0
        for i in range(len(measured)):
            slope, model_slope = measured[i, 3] / measured[i, 2], models[m, i, 3] / models[m, i, 2]
            left = measured[i, 0] - slope * measured[i, 3]
            model_left = models[m, i, 0] - model_slope * models[m, i, 3]
            weight = math.sqrt(2 * weights[i])
            for c in range(3):
                ratio = measured[i, c] / models[m, i, c] if c else left / model_left
                deviance = abs(ratio - 1 - math.log(ratio))
                residuals[m, 4 * i + c] = weight * math.copysign(math.sqrt(deviance), ratio - 1)
                level += weights[i] * ratio / 3
            residuals[m, 4 * i + 3] = weight * (slope - model_slope) * math.sqrt(measured[i, 2] / model_left)
        levels[m] = level
    return residuals, levels
