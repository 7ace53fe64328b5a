"""A curve's file in any format, and the rated power that it shows. Nothing here computes physics."""

import math
from functools import lru_cache
from pathlib import Path

from streamproc.core.errors import InputError
from streamproc.site.curves import documents, tables
from streamproc.site.curves.listing import Listing
from streamproc.site.turbine_types import TurbineType

SPECIFIC_POWER = (20, 3000)
"""W/m² of rotor. Real turbines have 150 to 600, and a wrong unit is 1000 off."""
_ABOVE_RATED = 14  # m/s


def read_any(path: Path, make: TurbineType, name: str | None) -> Listing:
    """The type's `name` chooses among the turbines of a windIO farm."""
    if path.suffix.lower() in (".json", ".yaml", ".yml"):
        return documents.read_listing(path, name, make.rotor_diameter)
    return tables.read_listing(path)


def listed_rating(path: Path, make: TurbineType, name: str) -> float | None:
    """A curve's highest power in kW. None if the curve is faulty, or was fitted to light winds only."""
    try:
        return _rating(path, make, name, path.stat().st_mtime_ns)
    except (InputError, OSError):  # the plugins that need the curve say what is wrong with it
        return None


@lru_cache(maxsize=64)
def _rating(path: Path, make: TurbineType, name: str, version: int) -> float | None:
    listing = read_any(path, make, name)
    top_speed, rated = (float(values.max(initial=0)) for values in listing.power)
    specific = 1000 * rated / (math.pi * make.rotor_diameter**2 / 4)
    is_whole = min(listing.measured[1], top_speed) >= _ABOVE_RATED
    return rated if is_whole and SPECIFIC_POWER[0] <= specific <= SPECIFIC_POWER[1] else None
