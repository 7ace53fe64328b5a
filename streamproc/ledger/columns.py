"""The ledger's rows, from the totals of a turbine or of the farm."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from streamproc.core.categories import CATEGORIES
from streamproc.core.results import FARM
from streamproc.core.samples import Floats
from streamproc.ledger.booking import TOTALS
from streamproc.ledger.fleet import Fleet
from streamproc.ledger.potential import BASES
from streamproc.ledger.restating import COSTLY
from streamproc.ledger.rows import CAUSES, LOSSES

AVAILABILITIES = tuple(f"{a}availability_{b}" for a in ("", "technical_") for b in ("time", "energy"))
TEXTS = "asset", "from", "to", "potential_from"
COLUMNS = (
    *("asset", "from", "to", "hours", "energy_produced", "energy_potential", *LOSSES),
    *("hours_unobserved", "energy_unobserved"),
    *(f"{kind}_{name}" for kind in ("hours", "kwh") for name in CATEGORIES),
    *(*AVAILABILITIES, "curve_ratio", "money_lost", "potential_from", "potential_error", "hours_unpriced"),
)
Row = dict[str, Any]


def to_rows(totals: Floats, edges: Sequence[float], fleet: Fleet) -> Iterator[Row]:
    """For each period, a row for each turbine and one for the farm."""
    for own, span in zip(totals, pairwise(edges), strict=True):
        times = dict(zip(("from", "to"), (fleet.calendar.local(x).isoformat() for x in span), strict=True))
        for name, sums in zip([*fleet.names, FARM], [*own, own.sum(axis=0)], strict=True):
            yield {"asset": name} | times | figures(sums, fleet)


def figures(totals: Floats, fleet: Fleet) -> Row:
    """The columns but for asset and times. A loss is None if over half of its time could not be priced."""
    own = dict(zip(TOTALS, totals.tolist(), strict=True))

    def known(energy: str, seconds: str, unknown: str) -> float | None:
        return None if own[unknown] > 0.5 * own[seconds] + 1e-6 else own[energy]

    lost = {f"lost_{c}": known(f"lost_{c}", f"held_{c}", f"unknown_{c}") for c in COSTLY}
    is_whole = None not in lost.values()
    knows_wakes = own["with_wakes"] or len(fleet.names) == 1 or not own["seen"]
    lost["lost_wakes"] = own["lost_wakes"] if knows_wakes else None
    kwh = {f"kwh_{c}": known(f"kwh_{c}", f"costly_{c}", f"unpriced_{c}") for c in CATEGORIES}
    unwaked = own["produced"] + sum(own[name] for name in LOSSES[:-1])
    by_basis = {basis: own[f"by_{basis}"] for basis in BASES}
    priced, total = sum(by_basis.values()), unwaked - own["produced"] + own["lost_wakes"]
    stops_are_known = lost["lost_stopped"] is not None
    shares = (
        _rest(own["down"], own["seen"]),
        _rest(own["down_kwh"], unwaked * stops_are_known),
        _rest(own["own_down"], own["seen"] - own["down"] + own["own_down"]),
        _rest(own["own_down_kwh"], (unwaked - own["excused_kwh"]) * stops_are_known),
    )
    has_money = fleet.prices is not None and is_whole and own["without_price"] <= 0.001 * total
    row: Row = {
        "hours": own["length"] / 3600,
        "energy_produced": own["produced"],
        "energy_potential": unwaked + own["lost_wakes"] if is_whole else None,
        **lost,
        "hours_unobserved": own["time_information_unavailable"] / 3600,
        "energy_unobserved": kwh["kwh_information_unavailable"],
        **{f"hours_{name}": own[f"time_{name}"] / 3600 for name in CATEGORIES},
        **kwh,
        **dict(zip(AVAILABILITIES, shares, strict=True)),
        "curve_ratio": own["measured"] / own["by_type"] if own["by_type"] > 0 else None,
        "money_lost": own["money"] if has_money else None,
        "potential_from": max(BASES, key=by_basis.__getitem__) if priced > 0 else None,
        "potential_error": own["error"] if is_whole and own["without_error"] <= 0.05 * priced else None,
        "hours_unpriced": sum(own[f"unpriced_{name}"] for name in CATEGORIES) / 3600,
    }
    return {name: round(x, 6) + 0.0 if isinstance(x, float) else x for name, x in row.items()}


def energy_entry(totals: Floats) -> Row:
    """The same as `/api/v1/energy` has it: kWh as far as they are known, and the seconds in which not."""
    own = {name: round(x, 6) + 0.0 for name, x in zip(TOTALS, totals.tolist(), strict=True)}
    return {
        "produced": own["produced"],
        "potential": round(own["produced"] + sum(own[name] for name in LOSSES), 6),
        "lost": {cause: own[f"lost_{cause}"] for cause in CAUSES},
        "consumed": own["consumed"],
        "time_without_data": own["time_information_unavailable"],
        "time_without_potential": sum(own[f"unknown_{cause}"] for cause in COSTLY),
    }


def _rest(part: float, whole: float) -> float | None:
    return max(1 - part / whole, 0.0) if whole > 1e-6 else None
