"""True north and the soundness of a layout, from where each turbine's wind dips over weeks.

Each turbine's wind over the farm's median is binned by the direction that the turbines read. The layout's
pattern of wakes is slid over those means, round the whole circle.
"""

import math
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.elementary import logarithm
from streamproc.physics.numerics.ranks import sort_finite
from streamproc.physics.wake.models import SPEEDS, Farm, wake_deficits
from streamproc.physics.wake.north import JUMP_SHOWN, wrap, wrap_one
from streamproc.physics.wake.operation import Mask

_WIDTH, _BINS = 3, 120  # degrees, and as many as fill the circle
_TURNS = wrap(np.arange(360.0))
_MEMORIES = np.array([40.0, 3.0]) * 86400  # s: of north, and of the check on it
_LONG, _SHORT = range(2)
_UPDATES = 300.0, 6 * 3600.0  # s between estimates: at first, and at the most
_THRUST, _EXPANSION, _BLUR = 0.8, 0.065, 3.5  # of the pattern; the blur is in degrees
_STEADY = 6.0  # m/s, under which the wind differs ever more across a farm
_TERRAIN, _NOISE = 0.002, 0.01  # variances of a bin's mean: what stays, and that of 10 minutes
_LEVEL, _DEPTH = 0.06, 0.25  # standard deviations of a turbine's own level, and of the pattern's depth
_SECTOR = 8  # bins over which hills and woods may keep a turbine's wind high or low
_INDEPENDENT = 12  # turbines; the errors of more than these are taken to be shared
_NEAR = 12.0  # degrees within which two norths give the same sources
_AROUND = np.arange(-int(_NEAR), int(_NEAR) + 1)
_CONTRADICTS, _JUMPED = 6.0, 15.0  # log-likelihood ratios
_MANY = 10  # bins in which the wind must have been seen before a layout is blamed
_DEEP = 0.08  # of the wind speed
_WRONG = 5  # bins in which a turbine must contradict the pattern


@kernel_part
def _add(
    sums: Floats,
    visits: Floats,
    direction: float,
    speed: Floats,
    usable: Mask,
    strength: float,
    weight: float,
) -> None:
    """Share one window between the two nearest bins. `sums` has weights and then weighted logarithms."""
    logs, ranked = np.empty(len(speed)), np.empty(len(speed))
    for i in range(len(speed)):
        logs[i] = ranked[i] = math.log(speed[i]) if usable[i] and speed[i] > 0 else math.nan
    count = sort_finite(ranked)
    if count < 2:
        return
    place = direction % 360 / _WIDTH
    for step in range(2):
        part = weight * strength * strength * (place % 1 if step else 1 - place % 1)
        at = (int(place) + step) % _BINS
        visits[at] += part
        for i in range(len(speed)):
            if logs[i] == logs[i]:
                sums[0, at, i] += part
                sums[1, at, i] += part * min(max((logs[i] - ranked[count // 2]) / strength, -0.7), 0.4)


@kernel_part
def take(
    north: Any,
    own: "Gathered",
    farm: Farm,
    direction: float,
    speed: Floats,
    running: Mask,
    wind: float,
    noise: float,
    fresh: float,
) -> bool:
    """Take `fresh` seconds: the common reading, the speeds, and the free `wind` in m/s with `noise`.

    Returns whether `Dips.update` is due.
    """
    north.jump_shown = max(north.jump_shown - fresh, 0.0)
    north.noise += (noise - north.noise) * fresh / min(north.age + north.waiting + fresh, 86400.0)
    thrust = farm.thrust[farm.make[0], min(round(wind / SPEEDS[1]), len(SPEEDS) - 1)]
    strength = (1 - math.sqrt(1 - min(thrust, 0.9))) / (1 - math.sqrt(1 - _THRUST))
    if strength > 0.3:
        # A turbine says nothing of the pattern while it, or the one upwind, does not run freely.
        source, usable = own.source[round(direction - north.offset) % 360], np.empty(len(speed), np.bool_)
        for i in range(len(speed)):
            usable[i] = running[i] and (source[i] < 0 or running[source[i]])
        _add(
            own.sums,
            own.visits,
            direction,
            speed,
            usable,
            strength,
            fresh / 600 * min(wind / _STEADY, 1.0) ** 4,
        )
    north.waiting += fresh
    return bool(north.waiting >= min(max(north.age / 20, _UPDATES[0]), _UPDATES[1]))


@kernel
def _slide(smooth: Floats, weight: Floats, mean: Floats, fit: Floats) -> None:
    """Fill `fit` with the log-likelihood at each degree.

    `smooth` [turbine, power, degree] has the pattern and its square, backwards and twice round the circle.
    """
    work = np.zeros((3, 360))
    square, cross, level = work[0], work[1], work[2]
    for i in range(len(smooth)):
        weights = moments = 0.0
        for b in range(_BINS):
            own, moment, first = weight[b, i], weight[b, i] * mean[b, i], 360 - _WIDTH * b
            logs = smooth[i, 0][first:]
            squares = smooth[i, 1][first:]
            weights += own
            moments += moment
            for turn in range(360 if own else 0):
                level[turn] += own * logs[turn]
                cross[turn] += moment * logs[turn]
                square[turn] += own * squares[turn]
        share = 1 / (weights + 1 / _LEVEL**2)
        for turn in range(360):
            square[turn] -= share * level[turn] * level[turn]
            cross[turn], level[turn] = cross[turn] - share * moments * level[turn], 0.0
    for turn in range(360):
        own, prior = max(square[turn], 0.0), 1 / _DEPTH**2
        depth = min(max((cross[turn] + prior) / (own + prior), 0.4), 2.0)
        misfit = depth * depth * own + (depth - 1) * (depth - 1) * prior + logarithm(1 + own / prior)
        fit[turn] = depth * cross[turn] - misfit / 2


@kernel
def _unexplained(weight: Floats, mean: Floats, expected: Floats, sector: int) -> tuple[float, int]:
    """The squares of what neither this pattern nor a turbine's own level explains, and how many bins count.

    The standard deviations that are left add up over so many bins before they are squared.
    """
    squares, most, seen = 0.0, 0.0, 0
    for i in range(weight.shape[1]):
        total = moment = left = 0.0
        for b in range(_BINS):
            total, most = total + weight[b, i], max(most, weight[b, i])
            moment += weight[b, i] * (mean[b, i] - expected[b, i])
        for b in range(_BINS):
            left += math.sqrt(weight[b, i]) * (mean[b, i] - expected[b, i] - moment / (total + 1e-9))
            if (b + 1) % sector == 0:
                squares, left = squares + left * left, 0.0
    for own in weight.reshape(-1):
        seen += int(own > 0.05 * most)
    return squares, seen


class Pattern:
    """What a layout leads one to expect, for each degree of direction. It never changes."""

    def __init__(self, farm: Farm) -> None:
        steady = farm._replace(thrust=np.full_like(farm.thrust, _THRUST))
        deficit, source = (x[:, 0] for x in wake_deficits(steady, 8.0, np.arange(360.0), _EXPANSION))
        blur = np.exp(-((wrap(np.arange(360.0)[:, None] - np.arange(360.0)) / _BLUR) ** 2) / 2)
        logs = np.log(1 - blur @ deficit / blur[0].sum())
        self.logs: Floats = logs - np.sort(logs, axis=1)[:, [logs.shape[1] // 2]]
        """The logarithm of each turbine's wind over the farm's median."""
        self.source: Ints = source.astype(np.int64)
        for turn in sorted(range(-10, 11), key=abs):  # a wake counts for some degrees beyond its edge
            self.source = np.where(self.source < 0, np.roll(source, turn, axis=0), self.source).copy()
        # With only the harmonics that the bins can show.
        smooth = np.fft.irfft(np.fft.rfft([self.logs.T, self.logs.T**2])[..., : _BINS // 2], 360).swapaxes(
            0, 1
        )
        self._smooth = [np.ascontiguousarray(smooth[..., way * np.arange(720) % 360]) for way in (-1, 1)]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def in_bins(self, offset: int, mirrored: bool = False) -> Floats:
        """`logs` for each bin of directions that read so many degrees too high."""
        bearings = _WIDTH * np.arange(_BINS) - offset
        return self.logs.take(-bearings if mirrored else bearings, axis=0, mode="wrap")

    def fit(self, weight: Floats, mean: Floats, mirrored: bool = False) -> Floats:
        """For each degree that the directions may read too high, the log-likelihood against no wakes.

        Each turbine's level and the pattern's depth are integrated out. Where even the best north leaves more
        unexplained than the weights allow, the result is scaled down by that much (Wedderburn 1974).
        """
        _slide(self._smooth[mirrored], weight, mean, fit := np.empty(360))
        squares, seen = _unexplained(weight, mean, self.in_bins(int(fit.argmax()), mirrored), _SECTOR)
        return fit / max(squares / max(seen, 1), 1.0)


class _Peak(NamedTuple):
    offset: float
    spread: float


@lru_cache(maxsize=8)
def _prior(guess: float, is_surveyed: bool) -> Floats:
    core = (1 + (_away(guess) / (2.0 if is_surveyed else 4.0)) ** 2 / 4) ** -2.5
    return np.asarray(core / core.sum() + (0.02 if is_surveyed else 0.1) / 360)


def _chances(log_likelihood: Floats, prior: Floats) -> Floats:
    weight = prior * np.exp(log_likelihood - log_likelihood.max()) + 1e-300
    return np.asarray(weight / weight.sum())


@kernel
def _away(offset: float) -> Floats:
    """The degrees from this offset to each of `_TURNS`."""
    away = np.empty(360)
    for turn in range(360):
        away[turn] = wrap_one(_TURNS[turn] - offset)
    return away


def _near(offset: float) -> Mask:
    return np.abs(_away(offset)) <= _NEAR


def _peak(chances: Floats) -> _Peak:
    """The mean and standard deviation of the highest peak. A mean over several would lie in none."""
    top = int(np.convolve(np.concatenate((chances[-4:], chances, chances[:4])), np.ones(9), "valid").argmax())
    weight = chances.take(top + _AROUND, mode="wrap")
    weight /= weight.sum()
    shift = float(weight @ _AROUND)
    return _Peak(float(wrap(_TURNS.item(top) + shift)), math.sqrt(weight @ (_AROUND - shift) ** 2))


def _evidence(log_likelihood: Floats) -> float:
    return float(log_likelihood.max() + np.log(np.exp(log_likelihood - log_likelihood.max()).mean()))


@kernel
def _misplaced(
    count: Floats, recency: Floats, weight: Floats, mean: Floats, expected: Floats, noise: float
) -> Mask:
    """A dip counts if it is wholly there or absent, and stands out from the scatter of free turbines.

    Woods, hills and other farms make dips too, so one that the layout lacks must stand out further.
    """
    misplaced = np.empty(count.shape[1], np.bool_)
    for i in range(len(misplaced)):
        # Half the usual level, or a wake that fills all the directions seen would pass for the turbine's own.
        total, moment, wrong, right = 4 / _LEVEL**2, 0.0, 0, 0
        for b in range(_BINS):
            total, moment = total + weight[b, i], moment + weight[b, i] * (mean[b, i] - expected[b, i])
        for b in range(_BINS):
            if count[b, i] * recency[b] > 0.1:
                own, usual = mean[b, i] - moment / total, expected[b, i]
                clear = noise * (1.5 + 1.5 / math.sqrt(1 + count[b, i] / 6))  # an hour is one spell
                absent = usual < -_DEEP and own > 0.25 * usual and own - usual > clear
                wrong += absent or (usual > 0.3 * own and usual - own > max(1.5 * clear, _DEEP))
                right += usual < -_DEEP and own < 0.4 * usual
        misplaced[i] = wrong >= _WRONG and wrong > right
    return misplaced


NORTH = np.dtype(
    [  # what the dips say now
        ("offset", "f8"),  # degrees that the turbines' common reading is too high
        ("spread", "f8"),  # its standard error
        ("jump_shown", "f8"),
        ("guess", "f8"),  # the offset that is expected before any dip is seen
        ("noise", "f8"),  # the scatter of a free turbine's wind in one window, as a share
        *((name, "f8") for name in ("doubted", "age", "waiting")),
        ("contradicted", "?"),  # whether the dips lie elsewhere than this north puts them, or fit several
        ("wrong_layout", "?"),
    ],
    align=True,
)


class Gathered(NamedTuple):
    """What `take` has added up since the last update, and `Pattern.source`."""

    sums: Floats
    visits: Floats
    source: Ints


class Dips:
    """Learns the offset that all turbines share, unless `learn` is false: then it only checks it."""

    def __init__(self, learn: bool, surveyed: bool) -> None:
        self._learn, self._surveyed = learn, surveyed
        self._pattern: Pattern | None = None
        # Along the first axis: the long memory, the short one, and what has come since the last estimate.
        self._sums, self._recency = np.zeros((3, 2, _BINS, 0)), np.zeros((3, _BINS))
        self.misplaced: Mask = np.zeros(0, np.bool_)
        """Which turbines have deep dips that the layout lacks, or lack those that it has."""
        self.north = np.zeros(1, NORTH)
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self._sums[:], self._recency[:], self.misplaced[:] = 0, 0, False
        self.north[:], self.north["spread"] = 0, 1.0 if not self._learn else 2.0 if self._surveyed else 4.0

    def gathered(self, farm: Farm) -> Gathered:
        """The arrays into which `take` adds a farm's windows."""
        self._pattern, count = self._pattern or Pattern(farm), len(farm.places)
        if len(self.misplaced) != count:
            self._sums, self.misplaced = np.zeros((3, 2, _BINS, count)), np.zeros(count, np.bool_)
        return Gathered(self._sums[2], self._recency[2], self._pattern.source)

    def update(self) -> None:
        """Estimate north anew. Nothing is forgotten while nothing is seen."""
        north = SimpleNamespace(**self._north())
        if self._pattern and self._recency[2].any():
            self._take_in(north.waiting)
            self._estimate(self._pattern, north)
            north.age += north.waiting
        north.waiting = 0.0
        self.north[0] = tuple(vars(north).values())

    def _north(self) -> dict[str, Any]:
        return dict(zip(NORTH.names or (), self.north.item(0), strict=True))

    def _take_in(self, seconds: float) -> None:
        """A bin's recency is the mean age of its data, as a factor. A full bin would else stay trusted."""
        keep = np.exp(-seconds / _MEMORIES)
        self._sums[:2] *= keep[:, None, None, None]
        before, new = self._sums[:2, 0].max(axis=2), self._recency[2]
        self._recency[:2] = (keep[:, None] * self._recency[:2] * before + new) / (before + new + 1e-12)
        self._sums[:2] += self._sums[2]
        self._sums[2], self._recency[2] = 0, 0

    def _means(self, memory: int) -> tuple[Floats, Floats]:
        count, total = self._sums[memory]
        shared = min(1.0, math.sqrt(_INDEPENDENT / count.shape[1]))
        weight = shared * self._recency[memory, :, None] * count / (_TERRAIN * count + _NOISE)
        return weight, total / (count + 1e-12)

    def _estimate(self, pattern: Pattern, north: SimpleNamespace) -> None:
        lately, away = pattern.fit(*self._means(_SHORT)), np.abs(_away(north.offset))
        against = float(lately[away > _NEAR].max() - lately[away < _NEAR / 3].max())
        if against > _CONTRADICTS and self._is_as_before(pattern, north.offset, int(lately.argmax())):
            against = 0.0
        north.doubted = north.doubted + north.waiting if against > _CONTRADICTS else 0.0
        settled = north.age > 2 * _MEMORIES[_SHORT] and not north.wrong_layout
        if self._learn and settled and (against > _JUMPED or north.doubted > _MEMORIES[_SHORT]):
            self._sums[_LONG], self._recency[_LONG] = self._sums[_SHORT], self._recency[_SHORT]
            north.jump_shown, north.age, north.doubted, against = JUMP_SHOWN, _MEMORIES.item(_SHORT), 0.0, 0.0
        weight, mean = self._means(_LONG)
        fit = pattern.fit(weight, mean)
        chances = _chances(fit, _prior(north.guess, self._surveyed))
        best, own = _peak(chances), chances * _near(north.offset)
        if own.sum() > 0.05 and not _near(north.offset)[round(best.offset)]:  # no hopping between equals
            best = _peak(own)
        if self._learn:
            against *= abs(wrap(best.offset - north.offset)) <= _NEAR
            north.offset, north.spread = best
        north.contradicted = bool(chances[_near(north.offset)].sum() < 0.7 or against > _CONTRADICTS)
        self.misplaced = (
            _misplaced(
                self._sums[_LONG, 0],
                self._recency[_LONG],
                weight,
                mean,
                pattern.in_bins(round(best.offset)),
                north.noise,
            )
            if not north.contradicted and against < 1
            else self.misplaced
        )
        if np.count_nonzero(self._sums[_LONG, 0].max(axis=1) > 0.1) >= _MANY:
            # Coordinates with both signs reversed look like a north that is off by half a turn.
            turned = chances[180 + _AROUND].sum() > 0.9
            rival = max(_evidence(pattern.fit(weight, mean, mirrored=True)), 0.0) - _evidence(fit)
            many = self.misplaced.sum() > max(1, 0.1 * len(self.misplaced))
            north.wrong_layout = bool(turned or rival > _JUMPED * 2 / 3 or many)

    def _is_as_before(self, pattern: Pattern, offset: float, rival: int) -> bool:
        """Whether the last days are more like the weeks before, with their terrain, than a new north."""
        (weight, mean), (count, total) = self._means(_SHORT), self._sums[_LONG] - self._sums[_SHORT]
        own, new = pattern.in_bins(round(offset)), pattern.in_bins(rival)
        level = (total - count * own).sum(axis=0) / (count.sum(axis=0) + 1e-9)
        before = (_TERRAIN * total + _NOISE * (own + level)) / (_TERRAIN * count + _NOISE)
        usual, turned = (_unexplained(weight, mean, expected, 1)[0] for expected in (before, new))
        return bool(usual < turned)

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        arrays = {"sums": self._sums, "recency": self._recency, "misplaced": self.misplaced}
        return {"north": self._north()} | {name: array.copy() for name, array in arrays.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave, for the same layout."""
        self._sums, self._recency = np.array(state["sums"]), np.array(state["recency"])
        self.misplaced = np.array(state["misplaced"], np.bool_)
        for name, value in (state["north"] | ({} if self._learn else {"offset": 0.0, "spread": 1.0})).items():
            self.north[name] = value
