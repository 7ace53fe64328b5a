"""Synthetic 10-minute statistics of a 2 MW turbine, made by sampling and not by the closed forms."""

import numpy as np
from scipy.special import ndtri

RATED, K = 2000.0, 0.77
_QUANTILES = ndtri((np.arange(400) + 0.5) / 400)


def steady_power(speed):
    """A cubic from 3.5 m/s that meets rated power near 11.5 m/s."""
    free = RATED * np.maximum(speed**3 - 3.5**3, 0) / (11.5**3 - 3.5**3)
    return free / (1 + (free / RATED) ** 20) ** (1 / 20)


def true_power(speed, ti, k=K):
    """Mean power, by quadrature."""
    speed = np.asarray(speed)
    return steady_power(speed[..., None] + (k * ti * speed)[..., None] * _QUANTILES).mean(axis=-1)


def records(seed, count=2827, stops=0.03, ti=None, scatter=0.25):
    """Mean and standard deviation of wind and of power. The rotor's mean wind strays as in (C.18)."""
    rng = np.random.default_rng(seed)
    speed = 9.5 * rng.weibull(2.2, 4 * count)
    speed = speed[(speed > 2) & (speed < 22)][:count]
    std = speed * (
        np.clip(rng.lognormal(np.log(0.125), 0.3, count), 0.04, 0.3)
        if ti is None
        else rng.uniform(*ti, count)
    )
    driving = speed + scatter * std * rng.standard_normal(count)
    power = steady_power(driving[:, None] + K * std[:, None] * rng.standard_normal((count, 600)))
    power += 0.005 * RATED * rng.standard_normal(power.shape)
    power[rng.random(count) < stops] = 0.0
    return np.array([speed, std, power.mean(axis=1), power.std(axis=1)])
