"""The zero-turbulence curve and k, from 10-minute statistics (Hedevang 2012, C.4.4 and C.A)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.samples import Floats
from streamproc.physics.turbine.power import node_weights, power_moments

FACTORS = tuple(np.linspace(0.5, 1.0, 51).round(2).tolist())
THETAS = tuple(np.logspace(-11, -5, 61).tolist())
FEWEST_RECORDS = 24
SCATTER = 0.25  # of σ_u: how far the rotor's mean wind strays from the anemometer's (C.18)

_SPEED_SCALE = 20.0  # m/s that count as 1, so that θ means the same in every fit
_STEP = 0.25  # m/s between nodes
_TOP = 25.0  # m/s above which the curve is level
_MOST_SEARCHED = 5000  # records; more hardly sharpen k, and all of them shape the curve
_CHUNK = 10_000  # records whose weights are in memory at once
_BLOCK = 200  # records that the search takes together
_PIN = 1e3  # the weight that holds the last node at rated power, beside 1 for all records
_CUT = 4.685  # robust standard deviations at which Tukey's biweight reaches zero


class PowerFit(NamedTuple):
    """A zero-turbulence curve, and what it rests on."""

    wind_speed: Floats
    power: Floats
    k: float
    theta: float
    weights: Floats
    """For each record: near 1 where it fits, and 0 for an outlier or a record with a missing value."""
    measured: tuple[float, float]
    """The mean winds in which it holds: from 0 if cut-in was seen, to infinity if rated power was."""
    k_fitted: bool


def fit_power_curve(
    wind_speed: ArrayLike,
    wind_speed_std: ArrayLike,
    power: ArrayLike,
    power_std: ArrayLike | None = None,
    *,
    k: float = 0.8,
    rated_power: float | None = None,
    factors: Sequence[float] = FACTORS,
    thetas: Sequence[float] = THETAS,
) -> PowerFit:
    """Solve (CᵀC/N + θD) y = CᵀP/N for each k in `factors` and θ in `thetas`, and keep the best pair.

    Winds are in m/s, already scaled to standard air. The best pair predicts `power_std` best. Where most
    records lack it, `k` is taken as given and θ comes from leave-one-out cross-validation. Outliers are
    weighted down, and the final curve never falls and levels off at `rated_power` if that is given.
    Records with NaN are left out; too few, or none with power, are a ValueError.
    """
    spread = np.nan if power_std is None else power_std
    table = np.array(np.broadcast_arrays(wind_speed, wind_speed_std, power, spread), dtype=np.float64)
    whole = np.isfinite(table[:3]).all(axis=0) & (table[:2] >= 0).all(axis=0)
    mean, std, level, spread = table[:, whole]
    if len(mean) < FEWEST_RECORDS:
        raise ValueError(f"{len(mean)} whole records are too few. A fit needs {FEWEST_RECORDS}.")
    scale = rated_power or float(np.quantile(level, 0.99))
    if scale <= 0 or np.ptp(mean) < _STEP:
        raise ValueError("power is never above zero, or the wind never changes. A fit needs both.")
    problem = _Problem(mean, std, level / scale, pinned=bool(rated_power))
    k_fitted = bool(np.mean(spread > 0) > 0.5)
    # Least absolute deviations first, on a stiff curve: the biweight needs a start unbent by outliers.
    for _ in range(5):
        problem.reweight(problem.solve(k, 1e-7), k, biweight=False)
    for _ in range(2):
        problem.reweight(problem.solve(k, 1e-8), k)
    k, theta = problem.search(factors if k_fitted else (k,), thetas, spread / scale if k_fitted else None)
    problem.reweight(problem.solve(k, theta), k)
    curve, weights = problem.solve(k, theta), np.zeros(table.shape[1])
    weights[whole] = problem.weights
    return PowerFit(problem.nodes, scale * curve, k, theta, weights, problem.measured(curve, k), k_fitted)


class _Problem:
    """Records with power scaled to about 1, and their present weights."""

    def __init__(self, mean: Floats, std: Floats, power: Floats, pinned: bool) -> None:
        self.mean, self.std, self.power = mean, std, power
        self.weights = np.ones(len(mean))
        top = _TOP if pinned else min(float(np.sort(mean + 2 * std)[-3]), _TOP)
        self.nodes = np.arange(0, max(top, 1.0) + _STEP, _STEP)
        bends = np.diff(np.eye(len(self.nodes)), 2, axis=0)
        self._penalty = bends.T @ bends / (_STEP / _SPEED_SCALE) ** 3
        self._pin = _PIN * pinned
        self._floor = max(min(float(np.quantile(power, 0.01)), 0.0), -0.02)  # an idle turbine draws a little

    def solve(self, k: float, theta: float) -> Floats:
        """The best curve that never falls."""
        from scipy.optimize import nnls

        normal, right = theta * self._penalty, np.zeros(len(self.nodes))
        for start in range(0, len(self.mean), _CHUNK):
            rows = slice(start, start + _CHUNK)
            linear = node_weights(self.nodes, self.mean[rows], k * self.std[rows])[0]
            weighted = linear.T * (self.weights[rows] / self.weights.sum())
            normal, right = normal + weighted @ linear, right + weighted @ (self.power[rows] - self._floor)
        normal[-1, -1] += self._pin
        right[-1] += self._pin * (1 - self._floor)
        steps = np.tri(len(self.nodes))
        root = np.linalg.cholesky(normal + 1e-12 * np.eye(len(right)))
        rises = nnls(root.T @ steps, np.linalg.solve(root, right), maxiter=100 * len(right))[0]
        curve = np.asarray(self._floor + steps @ rises)
        return np.where(curve >= min(curve[-1], 1.0), 1.0, curve) if self._pin else curve

    def reweight(self, curve: Floats, k: float, biweight: bool = True) -> None:
        """Weigh each record by its residual, against the scatter that its wind leads one to expect."""
        expected, _, slope = power_moments(self.nodes, curve, self.mean, k * self.std)
        z = np.abs(self.power - expected) / np.hypot(SCATTER * self.std * slope, 0.01)
        # Level power fits so well that it would make all else look wild.
        sloping = z[slope > 0.2 * slope.max()]
        z /= max(1.4826 * float(np.median(sloping if len(sloping) else z)), 0.5)
        self.weights = np.maximum(1 - (z / _CUT) ** 2, 0.0) ** 2 if biweight else 1 / np.maximum(z, 1.0)

    def search(
        self, factors: Sequence[float], thetas: Sequence[float], power_std: Floats | None
    ) -> tuple[float, float]:
        """The k and θ of least error: in `power_std`, or else in power by cross-validation."""
        rows = np.flatnonzero((self.weights > 0) & (True if power_std is None else power_std >= 0))
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SEARCHED)).astype(int)]
        rows = rows[np.argsort(self.mean[rows], kind="stable")]
        blocks = np.array_split(rows, -(-len(rows) // _BLOCK))
        weights = self.weights / self.weights[rows].sum()
        errors = [self._errors(k, np.asarray(thetas), blocks, weights, power_std) for k in factors]
        best_k, best_theta = divmod(int(np.argmin(errors)), len(thetas))
        return float(factors[best_k]), float(thetas[best_theta])

    def _errors(
        self,
        k: float,
        thetas: Floats,
        blocks: list[NDArray[np.intp]],
        weights: Floats,
        power_std: Floats | None,
    ) -> Floats:
        """The mean squared error for each θ. A block of like winds touches few nodes, which saves work."""
        middle = thetas[len(thetas) // 2]
        normal, right, parts = middle * self._penalty, np.zeros(len(self.nodes)), []
        for rows in blocks:
            mean, std = self.mean[rows], k * self.std[rows]
            low, high = np.searchsorted(self.nodes, [(mean - 4 * std).min(), (mean + 4 * std).max()])
            near = slice(max(low - 1, 0), high + 1)
            linear, bowed = node_weights(self.nodes[near], mean, std)
            weighted = linear.T * weights[rows]
            normal[near, near] += weighted @ linear
            right[near] += weighted @ self.power[rows]
            parts.append((rows, near, linear, bowed))
        normal[-1, -1] += self._pin
        right[-1] += self._pin
        # One basis makes both matrices diagonal, so every θ costs a division.
        inverse = np.linalg.inv(np.linalg.cholesky(normal + 1e-12 * np.eye(len(right))))
        roughness, vectors = np.linalg.eigh(inverse @ self._penalty @ inverse.T)
        basis = inverse.T @ vectors
        gains = 1 / (1 + np.outer(roughness, thetas - middle))
        curves = basis @ (gains * (right @ basis)[:, None])
        errors = np.zeros(len(thetas))
        for rows, near, linear, bowed in parts:
            expected = linear @ curves[near]
            if power_std is None:
                leverage = weights[rows, None] * ((linear @ basis[near]) ** 2 @ gains)
                misses = (expected - self.power[rows, None]) / np.maximum(1 - leverage, 1e-6)
            else:
                square = linear @ curves[near] ** 2 - bowed @ np.diff(curves[near], axis=0) ** 2
                misses = np.sqrt(np.maximum(square - expected**2, 0.0)) - power_std[rows, None]
            errors += weights[rows] @ misses**2
        return errors

    def measured(self, curve: Floats, k: float) -> tuple[float, float]:
        """See `PowerFit.measured`. A lone record at either end does not count."""
        speeds = np.sort(self.mean[self.weights > 0])
        ends = speeds[[2, -3]]
        ti = float(np.median(self.std / np.maximum(self.mean, 1.0)))
        level, _, slope = power_moments(self.nodes, curve, ends, k * ti * ends)
        idle, flat = level[0] < 0.02 * level[1], slope[1] * ends[1] < 0.1 * level[1] and ends[1] > 9
        return 0.0 if idle else float(ends[0]), math.inf if flat else float(ends[1])
