"""Each turbine's measured curve by the bins of IEC 61400-12-1, against its type's."""

from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.ledger.book import Ledger
from streamproc.ledger.lessons import BINS, FEWEST, by_bins
from streamproc.ledger.slots import ratio
from streamproc.physics.turbine.energy import annual_energy

_LEAST_HOURS = 24.0
_SUMS = "on_curve", "curve_wind", "curve_power", "with_expected", "expected", "given"


class Measured(NamedTuple):
    """One turbine's bins that are full enough, from unwaked running in standard air."""

    asset: str
    hours: float
    wind_speed: Floats
    power: Floats
    type_power: Floats
    """By the given curve in the same winds, or else by all turbines of the type together."""
    is_given: bool
    annual_energy: float
    """In kWh. Where its own bins end, its type's go on."""
    share: float
    """Of the type's annual energy."""


def measured_curves(ledger: Ledger, since: float, until: float) -> tuple[list[Measured], float]:
    """The best turbine first; and the farm's mean wind, for whose Rayleigh distribution the energies hold."""
    fleet, wind = ledger.fleet, np.zeros(2)
    bins = np.zeros((len(_SUMS), len(fleet.names), BINS))
    for slots in ledger.slots(since, until):
        inside = (slots.edges[:-1] >= since) & (slots.edges[1:] <= until)
        bins += by_bins(slots, _SUMS, inside)
        wind += [slots[name][:, inside].sum() for name in ("wind", "with_wind")]
    mean_wind, found = float(ratio(*wind)), []
    for i, name in enumerate(fleet.names):
        own, together = bins[:, i], bins[:, fleet.alike[i]].sum(axis=1)
        full, pooled = own[0] >= FEWEST, together[0] >= FEWEST
        if own[0].sum() < 3600 * _LEAST_HOURS or full.sum() < 2 or not mean_wind > 0:
            continue
        (speed, power), curve = own[1:3, full] / own[0, full], together[1:3, pooled] / together[0, pooled]
        usual, is_given = np.interp(speed, *curve), bool(own[5].sum() > 0)
        if is_given:
            usual = np.where(own[3, full] > 0.9 * own[0, full], ratio(own[4], own[3])[full], usual)
        below, above = curve[:, curve[0] < speed[0] - 0.25], curve[:, curve[0] > speed[-1] + 0.25]
        curves = (np.hstack([below, [speed, x], above]) for x in (power, usual))
        energy, of_type = (annual_energy(speeds, powers, mean_wind) for speeds, powers in curves)
        if of_type > 0:
            found.append(
                Measured(name, own[0].sum() / 3600, speed, power, usual, is_given, energy, energy / of_type)
            )
    return sorted(found, key=lambda one: -one.share), mean_wind
