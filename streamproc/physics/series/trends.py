"""The change of the mean wind within a window, told apart from its turbulence.

Taking a straight line from every window would take the largest eddies too. Here a ramp, a front or a wave is
taken out only if turbulence is unlikely to have made it. The means of the window's parts are modelled as red
noise with an unknown memory, and each shape is judged by how much it raises their likelihood.
"""

import math
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import summing_kernel
from streamproc.core.samples import Floats
from streamproc.physics.numerics import arrays
from streamproc.physics.series import moments
from streamproc.physics.series.stationarity import even_edges

PARTS = 60

_TIME = (np.arange(PARTS) + 0.5) / PARTS
_KNOTS = np.r_[0, _TIME, 1]
_MEMORIES = np.geomspace(0.125, 16, 11)  # the time scales of the red noise that are tried, in parts
_LOG_MEMORIES: list[float] = np.log(_MEMORIES).tolist()
_USUAL_LENGTH, _LENGTH_SPREAD = 80.0, 0.55  # that memory as metres of wind, and the spread of its logarithm
# Twice the gain in log-likelihood that a shape must bring. It is higher for the shapes of which many are
# tried.
_RAMP, _FRONT, _WAVE = 8.0, 18.0, 17.0
_MOST_SHAPES = 5
_TAKEN = 3.0  # a shape takes this many memories over the window of the variance; 2 in red noise, more in wind


class Trend(NamedTuple):
    """The change of the mean in a window."""

    change: Floats
    """The mean of each of the `PARTS`, less the window's mean."""
    eddies: float
    """The variance of the turbulence that went out with the shapes, over the variance that is left."""
    shapes: Floats
    """[part, shape] of which the change is a sum."""

    def in_series(self, x: Floats) -> Floats:
        """What the same shapes explain of each sample of another series, such as w under a wave in u."""
        means = part_means(x)
        if np.isnan(means).all():
            return np.zeros(len(x))
        shapes = self.shapes - self.shapes.mean(axis=0)
        return self._replace(
            change=shapes @ np.linalg.lstsq(shapes, fill_gaps(means), rcond=None)[0]
        ).at_rows(len(x))

    def at_rows(self, rows: int) -> Floats:
        """The change at each of a window's evenly spaced samples."""
        change = self.change
        first = 1.5 * change.item(0) - 0.5 * change.item(1)
        last = 1.5 * change.item(-1) - 0.5 * change.item(-2)
        return np.interp(np.arange(0.5, rows) / rows, _KNOTS, np.concatenate(((first,), change, (last,))))


class _Model(NamedTuple):
    shapes: Floats  # [shape, 2, part]; only a wave has a second row
    whitening: Floats  # [memory, part, part]; it also takes out the mean
    directions: NDArray[np.float32]
    """[memory, row, part]: the whitened shapes as unit vectors. The waves' second rows come last."""
    kinds: NDArray[np.int64]
    """The index of the first ramp, front and wave, and the number of shapes."""
    log_volume: Floats


@cache
def _model() -> _Model:
    none = np.zeros(PARTS)
    shapes = [(_TIME, none)]
    for width in (2, 5, 10, 20, 40):
        for middle in range(1, PARTS, max(width // 4, 1)):
            shapes.append((np.clip((PARTS * _TIME - middle) / width, -0.5, 0.5), none))
    first_wave = len(shapes)
    for cycles in np.arange(0.5, 15.1, 0.25):
        shapes.append((np.cos(2 * np.pi * cycles * _TIME), np.sin(2 * np.pi * cycles * _TIME)))
    table, apart = np.array(shapes), np.abs(np.subtract.outer(np.arange(PARTS), np.arange(PARTS)))
    whitening, directions, log_volume = [], [], []
    for memory in _MEMORIES:
        # The covariance of the means of a process with an exponential correlation.
        own = 2 * memory * (1 + memory * math.expm1(-1 / memory))
        others = 2 * memory**2 * (math.cosh(1 / memory) - 1) * np.exp(-apart / memory)
        root = np.linalg.cholesky(np.where(apart, others, own))
        white = np.linalg.inv(root)
        mean = white.sum(axis=1)
        white -= np.outer(mean, mean @ white) / (mean @ mean)
        a, b = (table @ white.T).transpose(1, 0, 2)
        a = a / np.linalg.norm(a, axis=1, keepdims=True)
        b = b - a * (a * b).sum(axis=1, keepdims=True)
        b = b / np.maximum(np.linalg.norm(b, axis=1, keepdims=True), 1e-12)
        whitening.append(white)
        directions.append(np.vstack((a, b[first_wave:])) @ white)
        log_volume.append(2 * np.log(root.diagonal()).sum() + math.log(mean @ mean))
    kinds = np.array([0, 1, first_wave, len(shapes)])
    return _Model(table, np.array(whitening), np.array(directions, np.float32), kinds, np.array(log_volume))


@summing_kernel
def _best_shape(
    left: Floats, whitening: Floats, directions: NDArray[np.float32], kinds: NDArray[np.int64], prior: Floats
) -> tuple[int, int]:
    """The indices of the memory and the shape that explain a series best; −1 if it needs no shape."""
    least, found, data = np.inf, (0, -1), left.astype(np.float32)
    taken = np.empty(directions.shape[1], np.float32)
    for memory in range(len(prior)):
        squares = 0.0
        for i in range(PARTS):
            white = 0.0
            for j in range(PARTS):
                white += whitening[memory, i, j] * left[j]
            squares += white * white
        deviance = (PARTS - 1) * math.log(squares) + prior[memory]
        if deviance < least:
            least, found = deviance, (memory, -1)
        for row in range(len(taken)):
            along = np.float32(0)
            for j in range(PARTS):
                along += directions[memory, row, j] * data[j]
            taken[row] = along * along
        for kind, cost in enumerate((_RAMP, _FRONT, _WAVE)):
            best = kinds[kind]
            for shape in range(kinds[kind], kinds[kind + 1]):
                if kind == 2:
                    taken[shape] += taken[shape + kinds[3] - kinds[2]]
                if taken[shape] > taken[best]:
                    best = shape
            deviance = (
                (PARTS - 1) * math.log(max(squares - taken[best], 1e-6 * squares)) + prior[memory] + cost
            )
            if deviance < least:
                least, found = deviance, (memory, best)
    return found


def part_means(x: Floats) -> Floats:
    """The means of a record's `PARTS`; NaN for a part without a valid sample."""
    summaries = moments.summarize_parts((arrays.frozen(x),), even_edges(len(x), PARTS))
    return np.where(summaries[:, 0] > 0, summaries[:, 1], np.nan)


def fill_gaps(x: Floats) -> Floats:
    """A series whose NaN are replaced by straight lines. At least one value must be valid."""
    missing = np.isnan(x)
    (gaps,) = missing.nonzero()
    if not len(gaps):
        return x
    (changes,) = (missing[1:] != missing[:-1]).nonzero()
    beside, filled = changes + missing[changes], x.copy()  # the valid samples next to a gap
    filled[gaps] = np.interp(gaps, beside, x[beside])
    return filled


def find_trend(means: Floats, distance: float) -> Trend | None:
    """The ramps, fronts and waves in `part_means`, if the wind moved `distance` metres in the window.

    None if turbulence explains them, or if over a third of the parts are missing.
    """
    if (missing := np.count_nonzero(np.isnan(means))) > PARTS // 3 or not distance > 0:
        return None
    means = fill_gaps(means) if missing else means
    means = means - means.sum() / PARTS
    if not (squares := means @ means) > 1e-12:
        return None
    model, left, chosen, memory = _model(), means, list[Floats](), 0
    usual = math.log(min(max(_USUAL_LENGTH * PARTS / distance, _MEMORIES.item(0)), _MEMORIES.item(-1) / 2))
    unusual = [(own - usual) / _LENGTH_SPREAD for own in _LOG_MEMORIES]
    tried = slice(bisect_left(unusual, -3.5), bisect_left(unusual, 3.5))
    prior, change = model.log_volume[tried] + np.square(unusual[tried]), None
    for _ in range(_MOST_SHAPES):
        best, shape = _best_shape(left, model.whitening[tried], model.directions[tried], model.kinds, prior)
        if shape < 0:
            break
        memory = tried.start + best
        chosen += [row for row in model.shapes[shape] if row.any()]
        design, white = np.array(chosen).T, model.whitening[memory]
        change = design @ np.linalg.lstsq(white @ design, white @ means, rcond=None)[0]
        change -= change.sum() / PARTS
        left = means - change
        if not left @ left > 1e-9 * squares:
            break
    if change is None:
        return None
    return Trend(change, min(len(chosen) * _TAKEN * _MEMORIES.item(memory) / PARTS, 0.35), design)


def without_trend(x: Floats, distance: float) -> tuple[Floats, Trend | None]:
    """A record less its trend, with its mean kept; and that trend."""
    trend = find_trend(part_means(x), distance)
    if trend is None:
        return x, None
    return arrays.frozen(x - trend.at_rows(len(x))), trend
