"""The energy ledger, from the sums of `power_curve`'s counters."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from streamproc.store.history.reading import NOT_KEPT

PLUGIN = "power_curve"
CAUSES = ("stopped", "curtailed", "iced", "underperforming", "wakes")
COUNTERS = (
    *(
        "energy_produced",
        "energy_potential",
        "energy_consumed",
        "time_without_data",
        "time_without_potential",
    ),
    *(f"lost_{cause}" for cause in CAUSES),
)


def entry(sums: Mapping[str, float]) -> dict[str, Any]:
    """Energy in kWh and time in s. `produced` and the losses add up to `potential`."""

    def amount(name: str) -> float:
        return round(max(sums.get(name, 0.0), 0.0), 6)

    return {
        "produced": amount("energy_produced"),
        "potential": amount("energy_potential"),
        "lost": {cause: amount(f"lost_{cause}") for cause in CAUSES},
        "consumed": amount("energy_consumed"),
        "time_without_data": amount("time_without_data") + amount(NOT_KEPT),
        "time_without_potential": amount("time_without_potential"),
    }


def ledger(sums: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """An entry for each turbine, and their total."""
    total: Counter[str] = Counter()
    for amounts in sums.values():
        total.update(amounts)
    return {"turbines": [{"asset": name} | entry(sums[name]) for name in sorted(sums)], "total": entry(total)}
