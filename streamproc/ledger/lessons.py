"""What the days around a day show of each turbine: its curve, and its power against its neighbours'."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats, Ints
from streamproc.ledger.fleet import Fleet
from streamproc.ledger.slots import Change, Slots, ratio

REACH = 30
"""Days on either side from which a day's estimates are learned, and by which it can be restated."""
BIN, BINS = 0.5, 61
"""m/s, as in IEC 61400-12-1."""
FEWEST = 1800.0
"""Seconds that a bin needs, likewise."""

_LEAST_SHARED = 2000.0  # kWh of a neighbour's, before the ratio to it counts
_Z = 1.645  # for 90 %


def unhindered(slots: Slots) -> Floats:
    """The kW that each turbine would have made but for stops, limits and ice; NaN where that is not known."""
    energy = slots["produced"] + slots["lost_stopped"] + slots["lost_curtailed"] + slots["lost_iced"]
    is_known = (slots["seen"] > 0.5 * np.diff(slots.edges)) & (slots["open"] + slots["in_doubt"] == 0)
    return ratio(3600 * energy, slots["seen"] * (is_known & (slots["by_neighbours"] == 0)))


def by_bins(slots: Slots, names: Sequence[str], chosen: ArrayLike = True) -> Floats:
    """These sums of the chosen slots, by turbine and by the bin of its wind in unwaked running."""
    count, wind = len(slots["seen"]), np.nan_to_num(slots.mean("curve_wind", "on_curve"))
    place = (np.arange(count)[:, None] * BINS + np.rint(wind / BIN).clip(0, BINS - 1).astype(int)).ravel()
    sums = [np.bincount(place, np.where(chosen, slots[name], 0.0).ravel(), count * BINS) for name in names]
    return np.array(sums, float).reshape(len(names), count, BINS)


@dataclass(frozen=True)
class Lesson:
    """What one day shows. The second axis of `bins`, `pairs` and `fit` is the turbine."""

    bins: Floats
    """By bin of wind speed: seconds, and wind and power times those."""
    pairs: Floats
    """For each neighbour, the turbine's kWh and the neighbour's, while both are known."""
    fit: Floats
    """The kWh made in free running, and those that `power_curve` expected."""
    changes: list[Change]
    endings: dict[int, tuple[bool, bool]]

    @classmethod
    def of(cls, slots: Slots, fleet: Fleet) -> Self:
        """From that day's slots."""
        energy = unhindered(slots) * np.diff(slots.edges) / 3600
        known, energy = 1.0 * ~np.isnan(energy), np.nan_to_num(energy)
        shared = energy @ known.T  # [i, j] is what i made while j was known
        pairs = np.array([np.take_along_axis(x, fleet.neighbours, 1) for x in (shared, shared.T)])
        fit = np.array([slots[name].sum(axis=1) / 3600 for name in ("measured", "expected")])
        return cls(
            by_bins(slots, ("on_curve", "curve_wind", "curve_power")),
            pairs,
            fit,
            slots.changes,
            slots.endings,
        )


class Context:
    """The lessons of the days within `REACH` of one, in order."""

    def __init__(self, lessons: Sequence[Lesson], fleet: Fleet) -> None:
        self._lessons, self._fleet = lessons, fleet

    @cached_property
    def bins(self) -> Floats:
        """The bins of all the lessons, added up."""
        return sum((lesson.bins for lesson in self._lessons), np.zeros((3, len(self._fleet.names), BINS)))

    @cached_property
    def top(self) -> Floats:
        """Each turbine's rated power, or else the highest of its type's curve."""
        highest = ratio(self.bins[2], self.bins[0] * (self.bins[0] >= FEWEST), 0.0).max(axis=1)
        rated = self._fleet.rated
        return np.where(np.isnan(rated), (self._fleet.alike * highest).max(axis=1), rated)

    def own_curve(self, turbine: int, wind: Floats) -> Floats:
        """kW in these winds; NaN where it has not run."""
        return power_by_bins(self.bins[:, turbine], wind, self._fleet.rated[turbine])

    def type_curve(self, turbine: int, wind: Floats) -> Floats:
        """kW in these winds, by the curve of all turbines of its type together."""
        together = self.bins[:, self._fleet.alike[turbine]].sum(axis=1)
        return power_by_bins(together, wind, self._fleet.rated[turbine])

    @cached_property
    def ratios(self) -> Floats:
        """Each turbine's energy over each neighbour's. Until that is seen, that of their rated powers."""
        own, other = self._pairs.sum(axis=0)
        return np.where(other > _LEAST_SHARED, ratio(own, other), self.nominal(self._fleet.neighbours))

    def nominal(self, others: Ints) -> Floats:
        """Each turbine's rated power over that of some others; NaN for unlike ones where it is unknown."""
        fleet = self._fleet
        is_like = np.take_along_axis(fleet.alike, others, 1)
        return np.where(is_like, 1.0, fleet.rated[:, None] / fleet.rated[others])

    @cached_property
    def errors(self) -> Floats:
        """By turbine, the 90 % error of a day's potential as a share: by its own curve, by a curve of its
        type, and by its neighbours' power. NaN if it could not be measured on any turbine.
        """
        fit = np.array([lesson.fit for lesson in self._lessons]).reshape(-1, 2, len(self._fleet.names))
        own = _scatter(fit[:, 0], fit[:, 1])
        by_power = _scatter(self._pairs[:, 0].sum(axis=2), np.nansum(self._pairs[:, 1] * self.ratios, axis=2))
        together = self._fleet.alike @ self.bins
        usual = (self.bins[0] * ratio(together[2], together[0], 0.0)).sum(axis=1)
        levels = ratio(self.bins[2].sum(axis=1), usual * (usual > 3600 * _LEAST_SHARED))
        apart = np.nanstd(levels, ddof=1) if np.isfinite(levels).sum() > 1 else 0.0
        is_new = self._pairs[:, 1].sum(axis=(0, 2)) <= _LEAST_SHARED
        return np.multiply(_Z, [own, np.hypot(own, apart), np.hypot(by_power, apart * is_new)], dtype=float)

    @cached_property
    def changes(self) -> list[Change]:
        """In order, without those that only go on from the day before."""
        found, endings = list[Change](), dict[int, tuple[bool, bool]]()
        for lesson in self._lessons:
            for change in lesson.changes:
                was_on = endings.get(change.turbine, (False, False))[math.isnan(change.loss)]
                found += [] if change.may_go_on and was_on else [change]
            endings |= lesson.endings
        return found

    @cached_property
    def _pairs(self) -> Floats:
        shape = len(self._lessons), 2, *self._fleet.neighbours.shape
        return np.array([lesson.pairs for lesson in self._lessons]).reshape(shape)


def power_by_bins(bins: Floats, wind: Floats, rated: float) -> Floats:
    """Between the means of the bins that are full enough. Beyond them, only where the curve is level."""
    full = bins[0] >= FEWEST
    if full.sum() < 2:
        return np.full(wind.shape, np.nan)
    speeds, powers = bins[1:, full] / bins[0, full]
    has_levelled = powers[-1] >= 0.97 * rated or (speeds[-1] > 10 and powers[-1] <= 1.02 * powers[-2])
    below = 0.0 if powers[0] <= 0.05 * powers[-1] else np.nan
    found = np.interp(wind, speeds, powers, below, powers[-1] if has_levelled else np.nan)
    return np.asarray(found)


def _scatter(actual: Floats, estimate: Floats) -> Floats:
    """Of one over the other, with days weighted by energy. Where none shows, the others' median serves."""
    level = ratio(actual.sum(axis=0), estimate.sum(axis=0), 0.0)
    days = (estimate > 0).sum(axis=0)
    squares = ratio((actual - level * estimate) ** 2, estimate, 0.0).sum(axis=0)
    found = np.sqrt(ratio(squares * days, estimate.sum(axis=0) * (days - 1) * (days > 2)))
    return np.where(np.isnan(found), np.nanmedian(found), found) if np.isfinite(found).any() else found
