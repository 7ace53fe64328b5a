"""The structure function around the cone of a scanning lidar (Kristensen et al. 2012).

Lengths are in ranges R. `mu` is 2R/ℓ, `delta` the angle between two beams in radians, and `q` is R/L.
Structure functions and variances are over α (εR)^⅔.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.lidar.probe import ProbeType, is_cw
from streamproc.physics.numerics.tabulation import averaged_pairs, reading_matrix
from streamproc.physics.turbulence.kolmogorov import VARIANCE

MIN_MU = 2.0
"""Under this the probe is longer than the range, and the model has no meaning."""
SCALES: list[float] = np.geomspace(0.01, 100, 38).tolist()
"""The outer scales of `curves`."""

_DELTA = np.geomspace(1e-4, math.pi, 53)
_BETA = math.sqrt(math.pi) * math.gamma(1 / 3) / math.gamma(5 / 6)  # B(1/2, 1/3)


def beam_angle(azimuth_difference: ArrayLike, elevation: float) -> Floats:
    """Δ = 2 asin(cos φ sin(a/2)) between two beams of a cone. All angles are in radians."""
    half = np.asarray(azimuth_difference, np.float64) / 2
    return 2 * np.arcsin(np.abs(math.cos(elevation) * np.sin(half)))


def _quarter_turn(step: float) -> tuple[Floats, Floats]:
    """Nodes and weights over 0 < θ < π/2 that crowd at both ends, where the integrands are steep."""
    x = 1 / (1 + np.exp(-np.arange(-18, 18, step)))
    return math.pi / 2 * x, step * math.pi / 2 * x * (1 - x)


def local_structure(mu: float, delta: ArrayLike) -> Floats:
    """D* of a continuous-wave lidar, (83) with (78); NaN under `MIN_MU`.

    The whole D is this plus 2 (1 − cos Δ) times the variance. Each node's value at Δ = 0 is taken from
    it in place of the paper's constant, and its point limit (48) is integrated with it, so that nothing
    large is left to cancel.
    """
    theta, weights = _quarter_turn(0.02)
    angle = np.abs(np.asarray(delta, np.float64))[..., None]
    a = np.abs(np.cos(theta + angle / 2)) + np.abs(np.cos(theta - angle / 2))
    b = 2 * mu * np.sin(angle / 2) * np.sin(theta)
    apart = (7 * np.cos(angle) - 4 * np.cos(2 * theta)) * ((a + 1j * b) ** (2 / 3)).real
    together = (7 - 4 * np.cos(2 * theta)) * (2 * np.cos(theta)) ** (2 / 3)
    scale = 6 / 55 * math.gamma(1 / 3) * _BETA / math.pi * mu ** (-2 / 3) if mu >= MIN_MU else math.nan
    return np.asarray(scale * ((apart - together) @ weights))


def small_angle(mu: float, delta: ArrayLike) -> Floats:
    """The limit (51) of `local_structure`, for Δ under about 0.02. NaN beyond 0.1."""
    v, root = 2 / 3 * math.atan2(1, mu), math.sqrt(3)
    a = math.gamma(1 / 6) ** 2 * (1 + mu**2) ** (1 / 3) / (50 * math.pi * (2 * mu) ** (2 / 3))
    a *= (2 * root + 9 * mu) * math.cos(v) - 3 * (root * mu - 2) * math.sin(v)
    b = -9 / 55 * math.gamma(1 / 3) * (4 + mu**2) / (mu / 2) ** (2 / 3)
    angle = np.abs(np.asarray(delta, np.float64))
    return np.where(angle <= 0.1, a * angle ** (5 / 3) + b * angle**2, np.nan)


def point_limit(delta: ArrayLike) -> Floats:
    """D* without averaging along the beam, (48)."""
    angle = np.abs(np.asarray(delta, np.float64))
    return np.asarray(
        9 / 110 * math.gamma(1 / 3) * (2 * np.sin(angle / 2)) ** (2 / 3) * (1 + 7 * np.cos(angle))
    )


def covariance(probe: ProbeType, mu: float, delta: ArrayLike, q: ArrayLike, gate: float = 0.0) -> Floats:
    """The covariance (69) of two beams; at Δ = 0 the variance (68). The axes of `q` come last.

    It holds for q from 0.01 to 100. The integral over K runs along a ray in the complex plane, on which
    the integrand decays and no longer oscillates. `gate` is that of `probe.Probe`.
    """
    theta, weights = _quarter_turn(0.4)
    # A flat gate's filter grows off the real axis, so its ray stays closer, and needs finer steps.
    step, slant = (0.08, math.pi / 20) if gate else (0.2, math.pi / 8)
    theta, k = theta[:, None], np.exp(np.arange(-12, 17, step) + 1j * slant)
    angle = np.abs(np.asarray(delta, np.float64))[..., None]
    one, other = (np.abs(np.cos(theta + side * angle[..., None] / 2)) / mu for side in (1, -1))
    loss = k * (one + other) if is_cw(probe) else 2 * k**2 * (one**2 + other**2)
    phase = 2j * k * np.sin(theta) * np.sin(angle[..., None] / 2)
    wave = np.exp(phase - loss * (1 - gate**2 / 12))
    for along in (one, other) if gate else ():
        wave *= np.sinc(np.where(np.abs(k * along) < 30, k * along, 30) * gate / math.pi)
    plain, turned = weights @ wave * np.cos(angle), (weights * np.cos(2 * theta[:, 0])) @ wave
    q2 = np.asarray(q, np.float64) ** 2
    radial = np.multiply.outer(k**2, np.ones_like(q2)) / np.add.outer(k**2, q2) ** (7 / 3)
    total = 3 * q2 * np.tensordot(plain, radial, 1) + np.tensordot((7 * plain - 4 * turned) * k**2, radial, 1)
    return np.asarray(step * 2 / 55 * _BETA / math.pi * total.real)


def structure(probe: ProbeType, mu: float, delta: ArrayLike, q: ArrayLike, gate: float = 0.0) -> Floats:
    """The whole D with an outer scale, the variance term included. The axes of `q` come last."""
    return 2 * (covariance(probe, mu, 0.0, q, gate) - covariance(probe, mu, delta, q, gate))


@lru_cache(maxsize=512)
def _table(probe: ProbeType, mu: float, gate: float) -> tuple[Floats, Floats]:
    """D[Δ, scale], and the variance behind the probe at each scale."""
    q = 1 / np.array(SCALES)
    return structure(probe, mu, _DELTA, q, gate), covariance(probe, mu, 0.0, q, gate)


@lru_cache(maxsize=2048)
def curves(
    probe: ProbeType,
    mu: float,
    elevation: float,
    turn: float,
    duty: float,
    lags: tuple[int, ...],
    gate: float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """Curves[1, scale, column] for `structure_fit`; and at each scale the whole variance seen, and that lost.

    The curves are those of what each turn's own wind fit leaves: the model without its azimuthal harmonics
    0 and 1. The variance term 2 (1 − cos Δ) R_L(0) lies wholly in those. The beam turns by `turn` radians
    of azimuth between samples, and a sample averages over `duty` of that.
    """
    table, seen = _table(probe, mu, gate)
    circle = np.linspace(0, 2 * math.pi, min(round(2 * math.pi / turn), 360), endpoint=False)
    pairs, weights = averaged_pairs(np.concatenate((lags, circle / turn)), duty)
    angles = beam_angle(turn * pairs, elevation)
    at_lags, around = np.split(reading_matrix(_DELTA, angles, weights) @ table, [len(lags)])
    harmonic = -np.cos(circle) @ around / len(circle)
    at_lags = at_lags - 2 * np.outer(1 - np.cos(turn * np.array(lags)), harmonic)
    lines = np.vstack((at_lags, around.mean(axis=0) / 2 - harmonic))
    seen = seen + reading_matrix(_DELTA, angles[0], np.minimum(weights, 0)) @ table / 2
    return np.ascontiguousarray(lines.T[None]), seen, VARIANCE * np.array(SCALES) ** (2 / 3) - seen
