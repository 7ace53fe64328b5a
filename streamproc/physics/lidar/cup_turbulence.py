"""The variance that a cup would show, from that along a nacelle lidar's beams.

The probe averages small eddies away, and a slanting beam sees some of the wind across the axis. Both follow
from the Mann model. Its length scale is that at which the beams' increments have their measured share of the
variance.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.lidar.mann_beam import spectrum_along_beam
from streamproc.physics.lidar.probe import Probe, transfer
from streamproc.physics.turbulence.mann import iec_length_scale

USUAL_PROBE = Probe("pulsed", 13.0)
"""A range gate 30 m wide at half height."""
CUP_DISTANCE = 2.0
"""The metres of wind in which a cup follows 1 − 1/e of a step."""
SEPARATION = 4.0
"""In probe lengths, over which increments are best taken."""

_GAMMA = 3.2  # as fits to real sonics give it
_ACROSS = 0.6  # σ_v² over σ_u² with that
_MOST_TI = 0.5  # above it the wind turns too far for a model about its mean
_LENGTHS = np.geomspace(4, 1000, 13)  # m
_COARSE, _FINE = np.geomspace(1e-4, 1e4, 49), np.geomspace(1e-4, 1e4, 241)  # wavenumbers times L
_WAVENUMBERS = _FINE / _LENGTHS[:, None]

_MEMORY = 7 * 86_400.0  # s
_ALIKE = 1800.0  # s of widths that count as one
_FEWEST = 6.0  # such stretches
_SLOPE_SPREAD, _MODEL_SCATTER, _MOST_CHANGE = 0.5, 0.3, 3.0  # all relative to the model's hidden variance


class Beams(NamedTuple):
    """A lidar's beams at one range."""

    angles: tuple[tuple[int, int], ...]
    """Of each, in degrees: to either side of the axis, and up."""
    probe: Probe


class Shares(NamedTuple):
    """Variances over the mean one along the beams."""

    cup: float
    hidden: float
    """Of the eddies within the probe, which widen the Doppler spectrum."""


@lru_cache(maxsize=64)
def _split(side: int, up: int) -> tuple[Floats, Floats]:
    a, e = math.radians(side), math.radians(up)
    beam = -math.cos(e) * math.cos(a), math.cos(e) * math.sin(a), math.sin(e)
    return spectrum_along_beam(_COARSE, beam, _GAMMA)


def _per_log(spectrum: Floats) -> Floats:
    return np.asarray(_FINE * np.exp(np.interp(np.log(_FINE), np.log(_COARSE), np.log(spectrum + 1e-300))))


@lru_cache(maxsize=256)
def _spectra(beams: Beams) -> tuple[Floats, Floats]:
    """k F(k) along the beams: at a point, and [L, wavenumber] behind the probe."""
    (kind, length, gate), splits = beams.probe, [_split(*angles) for angles in beams.angles]
    scaled = length / _LENGTHS[:, None, None]
    kept = np.mean([(transfer(kind, scaled, k, gate) * shares).sum(axis=2) for k, shares in splits], axis=0)
    point = np.mean([shares.sum(axis=1) for _, shares in splits], axis=0)
    return _per_log(point), np.array([_per_log(row) for row in kept])


@lru_cache(maxsize=1)
def _behind_cup() -> Floats:
    return np.asarray(_per_log(_split(0, 0)[1].sum(axis=1)) / (1 + (_WAVENUMBERS * CUP_DISTANCE) ** 2))


def shares(
    beams: Beams, window: float, sample: float, separation: float, increments: float, height: float
) -> Shares:
    """`window`, `sample` and `separation` are the metres of wind in each, and `height` the hub's.

    `increments` is the mean squared increment at that separation, over the variance. If it is NaN, the length
    scale is that of IEC 61400-1.
    """
    (point, probed), k = _spectra(beams), _WAVENUMBERS
    within = 1 - np.sinc(k * window / (2 * np.pi)) ** 2
    seen = probed * np.sinc(k * sample / (2 * np.pi)) ** 2
    variance, logs = (seen * within).sum(axis=1), np.log(_LENGTHS)
    at = math.log(iec_length_scale(height))
    if increments == increments:
        # The damping keeps a cosine that the wavenumbers no longer resolve out of the sum.
        alike = np.cos(k * separation) * np.exp(-((k * separation / 40) ** 2))
        model = np.minimum.accumulate(2 * (seen * (1 - alike)).sum(axis=1) / variance)
        found = float(np.interp(-increments, -model, logs))
        at = max(found, (found + at) / 2)  # noise and the tower's sway pass for small eddies too
    parts = (_behind_cup() * within).sum(axis=1), (point - seen).sum(axis=1)
    return Shares(*(math.exp(np.interp(at, logs, np.log(part / variance))) for part in parts))


def intensity(variance: float, speed: float) -> float:
    """A cup's, from its variance and the mean vector's length. Gusts across the wind add to its mean."""
    ti = math.sqrt(variance) / speed
    return ti / (1 + _ACROSS * ti**2 / 2) if ti < _MOST_TI else math.nan


def mean_square_increment(radial: Floats, lag: int, mean: float, sigma: float) -> float:
    """Over `lag` samples, without returns from blades. NaN with under 20 pairs."""
    kept = np.where(np.abs(radial - mean) <= max(5 * sigma, 1.5), radial, np.nan)
    steps = kept[lag:] - kept[:-lag]
    steps = steps[steps == steps]
    return float(steps @ steps) / len(steps) if len(steps) >= 20 else math.nan


def mean_square_width(widths: Floats) -> float:
    """Of Doppler spectra, without those over twice as wide as the median, which are noise. NaN with none."""
    widths = widths[widths > 0]
    return float(np.mean(widths[widths <= 2 * np.median(widths)] ** 2)) if len(widths) else math.nan


def learn_width(sums: Floats, hidden: float, width: float, seconds: float) -> Floats:
    """`sums` are 3 × 3 products of 1, the model's hidden variance and the mean square width, or zeros."""
    row = np.array([1.0, hidden, width])
    return np.asarray(sums * math.exp(-seconds / _MEMORY) + np.outer(row, row) * min(seconds / _ALIKE, 1.0))


def hidden_by_width(sums: Floats, hidden: float, width: float) -> float:
    """The variance within the probe: the model's, amended by the mean square `width`.

    Most of a spectrum's width is the instrument's own. Only the rest grows with the turbulence, so the slope
    of a line through past windows tells how much the probe really hides, whatever its length.
    """
    if (count := sums.item(0, 0)) < _FEWEST:
        return hidden
    mean = sums[0, 1:] / count
    (xx, xy), (_, yy) = (sums[1:, 1:] - count * np.outer(mean, mean)).tolist()
    scatter = max(yy - xy**2 / max(xx, 1e-12), 1e-12) / (count - 2)
    slope = (xy + scatter / _SLOPE_SPREAD**2) / (xx + scatter / _SLOPE_SPREAD**2)
    left = width - mean.item(1) - slope * (hidden - mean.item(0))
    doubt = (_MODEL_SCATTER * slope * hidden) ** 2
    found = slope * hidden + left * doubt / (doubt + scatter)
    return min(max(found, hidden / _MOST_CHANGE), hidden * _MOST_CHANGE)
