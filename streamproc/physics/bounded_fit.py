"""Least squares for a few bounded parameters.

It is Levenberg–Marquardt with an active set. The model takes many parameter sets at once, so that a step
and its Jacobian cost one call: on such small problems scipy's bounded solver spends more than the model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_NUDGE = 1e-5
_MOST_STEPS = 60


class Minimum(NamedTuple):
    """The best parameters, and there the residuals and their Jacobian[parameter, residual]."""

    parameters: Floats
    residuals: Floats
    jacobian: Floats


def minimize(
    residuals: Callable[[Floats], Floats], start: Floats, low: Floats, high: Floats, tolerance: float = 1e-3
) -> Minimum:
    """Minimise the sum of squares of `residuals`, which maps [set, parameter] to [set, residual].

    Parameters should be of order one. It stops when a step gains less than `tolerance`.
    """
    unit = np.eye(len(start))
    nudges = _NUDGE * np.vstack((np.zeros(len(start)), unit))

    def probe(parameters: Floats) -> tuple[float, Minimum]:
        parameters = np.minimum(np.maximum(parameters, low), high)
        rows = residuals(parameters + nudges)
        return rows[0] @ rows[0], Minimum(parameters, rows[0], (rows[1:] - rows[0]) / _NUDGE)

    (cost, best), damping = probe(start), 1e-5
    for _ in range(_MOST_STEPS):
        descent = -best.jacobian @ best.residuals
        free = np.where(descent > 0, best.parameters < high, best.parameters > low)
        jacobian = best.jacobian * free[:, None]
        normal = jacobian @ jacobian.T
        step = np.linalg.solve(normal + unit * (damping * normal + 1e-9), descent * free)
        if not step @ descent > tolerance:
            break
        trial_cost, trial = probe(best.parameters + step)
        if trial_cost < cost:
            cost, best, damping = trial_cost, trial, damping / 5
        else:
            damping = max(10 * damping, 1e-3)
    return best
