"""Least squares for a few bounded parameters.

It is Levenberg–Marquardt with an active set. The model takes many parameter sets at once, so that a step
and its Jacobian cost one call: on such small problems scipy's bounded solver spends more than the model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats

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
    nudges = _NUDGE * np.eye(len(start) + 1, len(start), -1)

    def probe(parameters: Floats) -> tuple[float, Minimum]:
        parameters = np.minimum(np.maximum(parameters, low), high)
        rows = residuals(parameters + nudges)
        return rows[0] @ rows[0], Minimum(parameters, rows[0], (rows[1:] - rows[0]) / _NUDGE)

    (cost, best), damping = probe(start), 1e-5
    for _ in range(_MOST_STEPS):
        step, gain = _step(
            best.jacobian, best.residuals, best.parameters > low, best.parameters < high, damping
        )
        if not gain > tolerance:
            break
        trial_cost, trial = probe(best.parameters + step)
        if trial_cost < cost:
            cost, best, damping = trial_cost, trial, damping / 5
        else:
            damping = max(10 * damping, 1e-3)
    return best


@kernel
def _step(
    jacobian: Floats,
    residuals: Floats,
    may_fall: NDArray[np.bool_],
    may_rise: NDArray[np.bool_],
    damping: float,
) -> tuple[Floats, float]:
    """The damped Gauss–Newton step of the parameters that no bound holds, and the gain that it promises."""
    n, gain = len(jacobian), 0.0
    normal, step = np.empty((n, n)), np.empty(n)
    for a in range(n):
        descent = 0.0
        for i in range(len(residuals)):
            descent -= jacobian[a, i] * residuals[i]
        for b in range(n):
            total = 0.0
            for i in range(len(residuals)):
                total += jacobian[a, i] * jacobian[b, i]
            normal[a, b] = total
        free = may_rise[a] if descent > 0 else may_fall[a]
        # An endless stiffness takes a parameter out of the elimination below.
        normal[a, a] += damping * normal[a, a] + 1e-9 if free else np.inf
        step[a] = descent
    for a in range(n):  # the matrix is positive definite, and needs no pivoting
        gain += step[a] * step[a] / normal[a, a]
        for b in range(a + 1, n):
            share = normal[b, a] / normal[a, a]
            step[b] -= share * step[a]
            for c in range(a + 1, n):
                normal[b, c] -= share * normal[a, c]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            step[a] -= normal[a, b] * step[b]
        step[a] /= normal[a, a]
    return step, gain
