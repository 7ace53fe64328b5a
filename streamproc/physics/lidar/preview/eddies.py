"""How alike the wind is at two places, and learning that from a lidar's beams and ranges.

The wind is a sum of Gaussian eddies whose lengths double, with variances that follow Kolmogorov's law up to
an outer scale. At each length some are streaks, with slower air at their sides, and the others are round.
What is learned is their shape: how wide they are, and how far they travel before they have changed.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats

LENGTHS = 15.0 * 2.0 ** np.arange(7)
"""Of the eddies along the wind, in m."""

_OUTER, _PROBE = 200.0, 20.0  # m: longer eddies gain no more variance, and shorter ones are averaged away
_VARIANCES = LENGTHS ** (2 / 3) / np.hypot(1, LENGTHS / _OUTER) / (1 + (_PROBE / LENGTHS) ** 2)
_VARIANCES /= _VARIANCES.sum()
_SIDEWAYS = 0.35  # the variance of the wind across the axis, which a slanting beam sees too, over that along

# Each one's default, and the standard deviation of its logarithm between winds. The default is narrow eddies
# that soon change, in which the beams say little of the rotor.
_SHAPE = {
    "sweep": (0.04, 0.35),  # an eddy has changed when it has travelled its width over this
    "streak_stretch": (2.0, 0.6),  # length over width
    "widest_streak": (100.0, 1.0),  # m
    "streak_return": (3.0, 1.5),  # odds for all the air that it carries forward returning at its sides
    "round_odds": (0.5, 1.5),  # the round eddies' variance over the streaks', at a length of 100 m
    "round_growth": (1.5, 0.8),  # the factor on that for each factor e in length
    "round_stretch": (2.0, 0.8),
    "round_return": (2.0, 1.5),
    "noise": (0.08, 1.0),  # what a gate shares with no other, over the variance of eddies 30 m long
}
DEFAULT = np.log([value for value, _ in _SHAPE.values()])
"""A shape, as the logarithms of its parameters."""
SWEEP = 0
_SPREAD = np.array([spread for _, spread in _SHAPE.values()])
_LONGEST_STEP, _FARTHEST = 0.7, 6.0  # in spreads: of one step of the fit, and from the default


def along(step: float, count: int, weight: Callable[[Floats], Floats] = np.ones_like) -> Floats:
    """[length, place, place] of the covariance at evenly spaced places along a wind of variance 1.

    `weight` multiplies the spectrum, as a function of the wavenumber in rad/m.
    """
    width = 0.2 / LENGTHS[-1]
    wavenumbers, places = np.arange(width / 2, 4 / LENGTHS[0], width), np.arange(count)
    spectra = np.exp(-0.5 * np.outer(LENGTHS, wavenumbers) ** 2) * weight(wavenumbers)
    by_lag = spectra @ np.cos(np.outer(wavenumbers, step * places))
    by_lag *= (_VARIANCES * LENGTHS * width * np.sqrt(2 / np.pi))[:, None]
    return np.asarray(by_lag[:, np.abs(places[:, None] - places)])


def of_long_mean(metres: float) -> Floats:
    """For each length, the variance of a mean over so much of that wind."""
    return np.asarray(_VARIANCES / np.hypot(1, metres / (np.sqrt(2 * np.pi) * LENGTHS)))


def across(shapes: Floats, squares: Floats, slopes: Floats | float = 0.0) -> Floats:
    """[shape, length, pair] of the correlation of the same air at pairs of places.

    `squares` is [axis, pair] of their squared distances ahead, aside and up. `slopes` is the scalar product
    of the slopes at which two beams look.
    """
    sweep, stretch, widest, streak_return, odds, growth, round_stretch, round_return, _ = np.exp(
        shapes.T[..., None, None]
    )
    lengths, sideways = LENGTHS[:, None], 1 + _SIDEWAYS * slopes
    apart = 0.5 * (squares[1] + squares[2])
    swept = apart + sweep**2 * squares[0]
    narrow, wide = (stretch / lengths) ** 2 + widest**-2, (round_stretch / lengths) ** 2  # 1 / width²
    streaks = np.exp(-narrow * swept) * (sideways - narrow / (1 + 1 / streak_return) * squares[1])
    rounds = np.exp(-wide * swept) * (sideways - wide / (1 + 1 / round_return) * apart)
    return np.asarray(rounds + (streaks - rounds) / (1 + odds * (lengths / 100) ** np.log(growth)))


class Gates:
    """The correlations between a lidar's gates, at places [gate, axis] in m from it."""

    def __init__(self, places: Floats) -> None:
        slopes = places[:, 1:] / places[:, :1]
        pairs = np.dstack(((places[:, None] - places) ** 2, slopes @ slopes.T)).reshape(-1, 4)
        # The beams are symmetric as a rule, so few pairs differ.
        distinct, which = np.unique(pairs.round(6), axis=0, return_inverse=True)
        self._distinct, self._which = distinct.T.copy(), which.reshape(len(places), -1)

    def correlation(self, shapes: Floats, mixture: Floats) -> Floats:
        """[shape, row, gate, gate] for each row of `mixture`, which gives a variance to each length."""
        shared = (mixture @ across(shapes, self._distinct[:3], self._distinct[3]))[..., self._which]
        noise = np.outer(np.exp(shapes[:, -1]), mixture @ (30 / LENGTHS))
        return np.asarray(shared + noise[..., None, None] * np.eye(len(self._which)))


def scatter_of(amplitudes: Floats, known: NDArray[np.bool_], expected: Floats) -> Floats:
    """One wave's `amplitudes` at the gates, as a matrix whose mean is `expected` if that covariance holds.

    It is scaled so that a strong wave counts no more than a weak one (Tyler 1987). Gates that are not `known`
    get what the others lead one to expect.
    """
    gain = np.linalg.solve(expected[known][:, known], np.column_stack((amplitudes[known], expected[known])))
    filled, size = expected[:, known] @ gain[:, 0], amplitudes[known] @ gain[:, 0] / known.sum()
    if not size > 1e-12:
        return expected
    return np.asarray(np.outer(filled, filled) / size + expected - expected[:, known] @ gain[:, 1:])


def improve(shape: Floats, gates: Gates, mixture: Floats, scatter: Floats, counts: Floats) -> Floats:
    """One step of Fisher's scoring towards the most probable shape.

    Each band of wavelengths has a row in `mixture`, a `scatter` matrix, and a count of independent waves. The
    band's variance is left free, so that only the coherence counts.
    """
    nudge, size = 1e-4, scatter.shape[-1]
    models = gates.correlation(shape + nudge * np.vstack((0 * shape, np.diag(_SPREAD))), mixture)
    inverse = np.linalg.inv(models[0])
    slopes, seen = inverse @ (models[1:] - models[0]) / nudge, inverse @ scatter
    seen *= size / np.trace(seen, axis1=1, axis2=2)[:, None, None]
    slopes -= np.trace(slopes, axis1=2, axis2=3)[..., None, None] / size * np.eye(size)
    weighted = (slopes.swapaxes(2, 3) * counts[:, None, None] / 2).reshape(len(shape), -1)
    information = weighted @ slopes.reshape(len(shape), -1).T + np.eye(len(shape))
    offset = (shape - DEFAULT) / _SPREAD
    step = np.linalg.solve(information, weighted @ seen.ravel() - offset)
    step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
    return np.asarray(DEFAULT + _SPREAD * np.clip(offset + step, -_FARTHEST, _FARTHEST))
