"""The fields in which a message states its units."""

from collections.abc import Iterable, Mapping

from streamproc.site import Asset
from streamproc.sources.columns import Source
from streamproc.sources.payloads.quality import without_member
from streamproc.tables.names import simplify
from streamproc.tables.units import converts

UNIT_WORDS = ("unit", "units", "uom", "engunit", "engunits", "engineeringunits")


def unit_fields(columns: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """Each column's field of units: like `power.unit`, `power_unit` or `units.power`, or the record's."""
    simple = {simplify(name): name for name in names}
    fields = {}
    for column in columns:
        signal = simplify(without_member(column))
        own = (key for word in UNIT_WORDS for key in (signal + word, word + signal))
        if key := next((key for key in (*own, *UNIT_WORDS) if key in simple), None):
            fields[column] = simple[key]
    return fields


def stated_units(
    asset: Asset, sources: Mapping[str, Source], fields: Mapping[str, str], values: Mapping[str, str]
) -> dict[str, str]:
    """The units by column, from the values of those fields."""
    units = {}
    for channel in asset.channels + asset.series_keys:
        column = sources[channel.name].column if channel.name in sources else ""
        field = fields.get(column)
        # A whole record's "unit" may be that of another signal, or name the machine.
        if field and (simplify(field) not in UNIT_WORDS or converts(values[field], channel.unit)):
            units[column] = values[field]
    return units
