"""What the ledger knows of the turbines besides their results."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats, Ints
from streamproc.ledger.rows import PLUGIN
from streamproc.plan import Plan
from streamproc.site.calendar import Calendar
from streamproc.site.prices import Prices

NEIGHBOURS = 8


@dataclass(frozen=True)
class Fleet:
    """Each array has a row for each of `names`."""

    names: list[str]
    alike: NDArray[np.bool_]
    """Whether two are of one type. All that have none count as one."""
    rated: Floats
    """In kW; NaN where the site file does not say."""
    neighbours: Ints
    """The places of the nearest others, in order."""
    categories: list[dict[object, str]]
    """By the value of `status`."""
    calendar: Calendar
    prices: Prices | None
    currency: str

    @classmethod
    def of(cls, plan: Plan | None, with_results: Collection[str]) -> Self:
        """The turbines that have results, and those of the plan that should."""
        planned = [task.owner for task in plan.tasks if task.plugin.name == PLUGIN] if plan else []
        names, site = sorted({*planned, *with_results}), plan.site if plan else None
        assets = [site.assets.get(name) if site else None for name in names]
        types = np.array([getattr(asset, "type", None) or "" for asset in assets])
        # Where there are no places, names that are near in the alphabet often stand near each other.
        positions = site.positions if site and site.positions.keys() >= {*names} else {}
        places = np.array([complex(*positions.get(name, (i, 0))) for i, name in enumerate(names)])
        apart = np.abs(places[:, None] - places) - np.eye(len(names))
        return cls(
            names,
            types[:, None] == types,
            np.array([(site and asset and site.rated_power_of(asset)) or math.nan for asset in assets]),
            apart.argsort(axis=1, kind="stable")[:, 1 : NEIGHBOURS + 1],
            [site.categories_of(asset) if site and asset else {} for asset in assets],
            site.calendar if site else Calendar(),
            site.prices() if site else None,
            site.currency if site else "",
        )
