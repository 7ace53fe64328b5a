"""The change in a turbine's energy since a date, against its neighbours by direction."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.errors import InputError, suggest
from streamproc.core.samples import Floats, Ints
from streamproc.ledger.book import Ledger
from streamproc.ledger.slots import Slots, ratio
from streamproc.store.history.files import DAY

LONGEST = 365 * DAY
"""On either side of the date, unless it is told otherwise."""

_SECTORS = 12
_LEVELS = np.array([50.0, 150, 400, 800, 1400, 2200, 3500, 6000])  # kW
_BLOCK = 5 * DAY  # the weather of one is taken to be independent of the next's
_FEWEST_BLOCKS = 3
_FEWEST_SECONDS = 3600.0  # before the date, in one sector at one level
_DRAWS = 200
_WANDER, _WANDER_WEIGHT = 0.015, 6  # of a usual turbine, and for how many neighbours that counts
_FARTHEST = 8  # median deviations. A neighbour beyond them has changed itself


class Uplift(NamedTuple):
    """As shares of the energy that the turbine would have made in free running."""

    uplift: float
    low: float
    """With `high`, a 90 % interval."""
    high: float
    neighbours: dict[str, float]
    """The uplift against each one alone."""
    hours_before: float
    hours_after: float
    by_direction: bool


def uplift(ledger: Ledger, asset: str, date: float, since: float, until: float) -> Uplift:
    """From the free running between `since` and `until`. Too little of that is an InputError.

    Before the date, the ratio of its energy to each neighbour's is learned by sector and by their mean power.
    After it, the ratios give what it would have made. The interval has two parts: the weather's, from
    drawing blocks of days again; and the slow wander of any turbine, from how the neighbours disagree.
    """
    from scipy.special import stdtrit

    names = ledger.fleet.names
    if asset not in names:
        raise InputError(f'no turbine "{asset}" has results of power_curve. {suggest(asset, names)}')
    others = ledger.fleet.neighbours[own := names.index(asset)]
    blocks, by_direction = dict[int, Floats](), False
    for slots in ledger.slots(since, until):
        sectors = _sectors(ledger, slots)
        by_direction |= bool((sectors < _SECTORS).any())
        numbers, inside = slots.edges[:-1] - date, (slots.edges[:-1] >= since) & (slots.edges[1:] <= until)
        for block in np.unique(numbers[inside] // _BLOCK).astype(int).tolist():
            sums = _sums(slots, own, others, sectors, inside & (numbers // _BLOCK == block))
            if sums.any():
                blocks[block] = blocks.get(block, 0.0) + sums
    before, after = (np.array([x for b, x in blocks.items() if (b < 0) == side]) for side in (True, False))
    usable = _usable(before, after, len(others))
    if not usable.any():
        raise InputError(
            f"{asset} has run freely beside a neighbour for too short a time before or after that date. "
            f"It takes about {_FEWEST_BLOCKS * _BLOCK // DAY} days on each side."
        )
    before, after, rng = before[:, :, usable], after[:, :, usable], np.random.default_rng(0)
    each = _changes(before.sum(axis=0), after.sum(axis=0))
    drawn = np.array([_changes(_redrawn(before, rng), _redrawn(after, rng)) for _ in range(_DRAWS)])
    drawn = np.where(np.isfinite(drawn), drawn, each)
    weather = np.var(_middle(drawn)) * (fewest := min(len(before), len(after))) / (fewest - 1)
    wander, weight = _wander(each)
    freedom = (weather + wander) ** 2 / (weather**2 / (fewest - 1) + wander**2 / weight)
    half, middle = stdtrit(max(freedom, 1), 0.95) * math.sqrt(weather + wander), float(_middle(each))
    best, low, high = (math.expm1(middle + side * half) for side in (0, -1, 1))
    alone = {names[i]: math.expm1(x) for i, x in zip(others[usable], each.tolist(), strict=True)}
    earlier, later = (float(side[:, 0].sum(axis=(0, 2)).max()) / 3600 for side in (before, after))
    return Uplift(best, low, high, alone, earlier, later, by_direction)


def _wander(each: Floats) -> tuple[float, int]:
    """The variance that slow wander adds, and its degrees of freedom.

    What all neighbours share is the turbine's own wander, which is taken to be as large as one of theirs.
    """
    count, apart = len(each), each - np.median(each)
    if count >= 5:
        apart = apart.clip(-(limit := _FARTHEST * np.median(np.abs(apart))), limit)
    weight = _WANDER_WEIGHT + count - 1
    return float(_WANDER_WEIGHT * _WANDER**2 + count * np.var(apart)) / weight * (1 + 1 / count), weight


def _sectors(ledger: Ledger, slots: Slots) -> Ints:
    """Of each slot, by `wake`'s direction, or else the mean of all vanes. `_SECTORS` where none is known."""
    found, count = ledger.source.directions(int(slots.edges[0])), len(slots.edges) - 1
    found = found[found["of_farm"]] if found["of_farm"].any() else found
    slot, angle = (slots.edges.searchsorted(found["time"]) - 1).clip(0), np.radians(found["degrees"])
    north, east = (np.bincount(slot, part(angle), count) for part in (np.cos, np.sin))
    sectors = np.rint(np.arctan2(east, north) / (2 * math.pi) * _SECTORS).astype(int) % _SECTORS
    # A record of half an hour or an hour has its direction in its last slot.
    known = np.flatnonzero(np.bincount(slot, minlength=count))
    following = np.append(known, 2 * count)[known.searchsorted(np.arange(count))]
    return np.where(following - np.arange(count) < 6, sectors[following.clip(max=count - 1)], _SECTORS)


def _sums(slots: Slots, own: int, others: Ints, sectors: Ints, chosen: np.typing.NDArray[np.bool_]) -> Floats:
    """Seconds, the turbine's kWh and the neighbour's, by neighbour and by cell of sector and level."""
    length, power = np.diff(slots.edges), 3600 * slots.mean("produced", "seen")
    runs = slots["free"][own] + slots["alarmed"][own] > 0.9 * length
    which, slot = np.nonzero(
        (slots["free"][others] + slots["alarmed"][others] > 0.9 * length) & runs & chosen
    )
    theirs, cells = power[others[which], slot], (_SECTORS + 1) * (len(_LEVELS) + 1)
    # Levels of one's power alone would select by its scatter, and a calmer season would read as a loss.
    level = _LEVELS.searchsorted((theirs + power[own, slot]) / 2)
    place = which * cells + sectors[slot] * (len(_LEVELS) + 1) + level
    amounts = length[slot] * np.array([np.ones(len(slot)), power[own, slot] / 3600, theirs / 3600])
    sums = np.array([np.bincount(place, x, len(others) * cells) for x in amounts], float)
    return sums.reshape(3, len(others), cells)


def _usable(before: Floats, after: Floats, count: int) -> np.typing.NDArray[np.bool_]:
    """The neighbours with enough blocks on both sides, and a third as much time as the best of them."""
    if min(len(before), len(after), count) == 0:
        return np.zeros(count, bool)
    usable = np.isfinite(_changes(before.sum(axis=0), after.sum(axis=0)))
    for seconds in before[:, 0].sum(axis=2), after[:, 0].sum(axis=2):
        usable &= ((seconds > 0).sum(axis=0) >= _FEWEST_BLOCKS) & (
            3 * seconds.sum(axis=0) >= seconds.sum(axis=0).max()
        )
    return usable


def _changes(before: Floats, after: Floats) -> Floats:
    """Against each neighbour, the logarithm of what the turbine made over what it would have."""
    learned = (before[0] >= _FEWEST_SECONDS) & (before[2] > 0)
    would = (ratio(before[1], before[2], 0.0) * after[2] * learned).sum(axis=-1)
    made = (after[1] * learned).sum(axis=-1)
    return np.log(ratio(made, would * (made > 0)))


def _redrawn(blocks: Floats, rng: np.random.Generator) -> Floats:
    return np.tensordot(rng.multinomial(len(blocks), np.full(len(blocks), 1 / len(blocks))), blocks, 1)


def _middle(each: Floats) -> Floats:
    """The mean over the neighbours, without the outer quarters, since a neighbour may have changed too."""
    cut = each.shape[-1] // 4
    return np.asarray(np.sort(each, axis=-1)[..., cut : each.shape[-1] - cut].mean(axis=-1))
