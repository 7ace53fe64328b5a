"""From a source's column names and units to an asset's channels."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from streamproc.core.samples import Floats
from streamproc.site import Asset
from streamproc.site.assets import Column
from streamproc.tables.names import ALIASES, simplify, split_unit
from streamproc.tables.units import as_unit, conversion, converts, last_unit, states_unit


@dataclass(frozen=True, slots=True)
class Source:
    """The column that holds a channel, and how its numbers become the channel's."""

    column: str
    factor: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    level: tuple[str, float] | None = None
    """In a table with a row for each height: the column of heights, and the channel's own."""
    wrong_unit: str | None = None
    """The unit that the source states, if it does not convert to the channel's. No value is then given."""

    def convert(self, raw: Floats) -> Floats:
        """The channel's values from the column's."""
        if self.missing:
            raw = np.where(np.isin(raw, self.missing), np.nan, raw)
        if self.factor == 1 and self.offset == 0:
            return raw
        with np.errstate(over="ignore", invalid="ignore"):
            return raw * self.factor + self.offset


def find_column(channel: str, names: Iterable[str], given: Column | None = None) -> str | None:
    """Which of a source's names holds a channel, or `time`, `date` or `asset`; None if none does."""
    names = list(names)
    wanted = given.name if given else None
    if wanted == "":
        return None
    if isinstance(wanted, int):
        return names[wanted - 1] if wanted <= len(names) else None
    if (wanted or channel) in names:
        return wanted or channel
    simple = {simplify(name): name for name in reversed(names)}
    return next((simple[key] for key in _spellings(channel, wanted) if key in simple), None)


def _spellings(channel: str, wanted: str | None) -> list[str]:
    if wanted is not None:
        return [simplify(wanted)]
    if at_height := re.fullmatch(r"(.+)_([\d.]+)", channel):
        quantity, height = at_height.groups()
        stems = (quantity, *ALIASES.get(quantity, ()))
        return [simplify(f"{stem}_{height}{unit}") for stem in stems for unit in ("", "m")]
    return [simplify(name) for name in (channel, *ALIASES.get(channel, ()))]


def map_columns(
    asset: Asset, names: Iterable[str], units: Mapping[str, str] | None = None
) -> dict[str, Source]:
    """The asset's channels that a source with these column names has.

    `units` are those that the source itself states, by column. A unit or scale in the site file
    overrules them.
    """
    names = list(names)
    claimed = {
        find_column(key, names, given) for key, given in asset.columns.items() if given.name is not None
    }
    sources = {}
    for channel in asset.channels + asset.series_keys:
        given = asset.columns.get(channel.name) or Column()
        column = find_column(channel.name, names, given)
        if column is None or (given.name is None and column in claimed):
            continue
        stated = (units or {}).get(column) or (_unit_in(column, channel.unit) if given.name else None)
        if given.scale != 1 or given.offset or channel.unit == "1" or not states_unit(stated):
            stated = None
        if converts(unit := given.unit or stated or channel.unit, channel.unit):
            factor, offset = conversion(unit, channel.unit)
            factor *= given.sign
            sources[channel.name] = Source(
                column, given.scale * factor, given.offset * factor + offset, asset.missing
            )
        else:
            sources[channel.name] = Source(column, math.nan, wrong_unit=unit)
    return sources


def _unit_in(name: str, target: str) -> str | None:
    """The unit that a name ends with."""
    if unit := as_unit(split_unit(name)[1] or ""):
        return unit
    return unit if converts(unit := last_unit(name)[1], target) else None
