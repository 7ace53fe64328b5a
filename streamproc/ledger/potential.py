"""What a turbine could have made, where its results do not say."""

from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.ledger.fleet import Fleet
from streamproc.ledger.lessons import Context, unhindered
from streamproc.ledger.slots import Slots, ratio

BASES = "own_curve", "type_curve", "neighbours_curve", "neighbours_power"
OWN_CURVE, TYPE_CURVE, NEIGHBOURS_CURVE, NEIGHBOURS_POWER = range(4)
_USED = 4  # of the nearest neighbours whose power is known


class Potential(NamedTuple):
    """By turbine and slot."""

    power: Floats
    """In kW; NaN where nothing allows an estimate."""
    basis: Ints
    """Its place in `BASES`."""


def by_neighbours(slots: Slots, context: Context, fleet: Fleet) -> Floats:
    """kW by the nearest turbines whose power is known, or else by all like ones."""
    power = unhindered(slots)
    each = power[fleet.neighbours] * context.ratios[..., None]
    used = (known := ~np.isnan(each)) & (known.cumsum(axis=1) <= _USED)
    near = ratio(np.where(used, each, 0.0).sum(axis=1), used.sum(axis=1))
    like = 1.0 * (fleet.alike & ~np.eye(len(power), dtype=bool))
    far = ratio(like @ np.nan_to_num(power), like @ ~np.isnan(power))
    return np.asarray(
        np.minimum(np.where(np.isnan(near), far, near), np.nan_to_num(fleet.rated, nan=np.inf)[:, None])
    )


def estimate(slots: Slots, context: Context, fleet: Fleet) -> Potential:
    """By the first that allows it: the turbine's own curve, its like neighbours', and their power."""
    power = by_neighbours(slots, context, fleet)
    basis, wind = np.full(power.shape, NEIGHBOURS_POWER), slots.mean("wind", "with_wind")
    for i in np.flatnonzero(slots["open"].any(axis=1)).tolist():
        own = context.own_curve(i, wind[i])
        curve = np.where(np.isnan(own), context.type_curve(i, wind[i]), own)
        # The anemometer of a turbine that stands may be iced or without power.
        is_slowed = (curve < 0.5 * power[i]) & (power[i] > 0.1 * context.top[i])
        chosen = (slots["open"][i] > 0) & ~np.isnan(curve) & ~is_slowed
        power[i, chosen] = curve[chosen]
        basis[i, chosen] = np.where(np.isnan(own), NEIGHBOURS_CURVE, OWN_CURVE)[chosen]
    return Potential(power, basis)
