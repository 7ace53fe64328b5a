"""Tables in which the rows of several turbines share their times, under a heading that is not known."""

from collections import Counter
from collections.abc import Collection

import polars as pl

from streamproc.core.errors import InputError
from streamproc.site import Asset
from streamproc.sources.columns.headings import Headings
from streamproc.sources.columns.time_columns import TimeColumns
from streamproc.tables.table import Table

_MOST_ROWS = 5_000_000
_MOST_NAMES = 2000


def telling_column(
    table: Table, times: list[str], taken: Collection[str] = (), more: Collection[str] = ()
) -> str | None:
    """The column that tells apart the rows which have the same time, if many have.

    It is one that holds names, or one of `more`.
    """
    choices = [name for name in dict.fromkeys([*table.labels(), *more]) if name not in (*times, *taken)][:20]
    if not (choices and times):
        return None
    parts, count = [], 0
    for frame in table.frames([*times, *choices], (), Counter()):
        timed = frame.filter(pl.col(times[-1]).is_not_null())
        parts.append(timed.select(pl.struct(times).hash().alias(""), pl.col(choices).hash()))
        if (count := count + len(timed)) > _MOST_ROWS:
            break
    if not count:
        return None
    hashes = pl.concat(parts)
    repeats = count - hashes[""].n_unique()
    names = {name: hashes[name].n_unique() for name in choices}
    times_seen = count - repeats
    few = [
        name for name in choices if names[name] <= min(_MOST_NAMES, 0.5 * count) and repeats >= 0.2 * count
    ]
    pairs = {name: hashes.n_unique(["", name]) for name in sorted(few, key=names.__getitem__)}
    # Each turbine's own times may repeat as well, but then most times still have most of the names.
    telling = [
        name
        for name, n in pairs.items()
        if (name not in more and count - n <= 0.1 * repeats) or n >= times_seen * max(1.6, 0.5 * names[name])
    ]
    most = max((pairs[name] for name in telling), default=0)
    return next((name for name in telling if pairs[name] - times_seen >= 0.9 * (most - times_seen)), None)


def refuse_mixed(table: Table, asset: Asset, headings: Headings | None = None) -> None:
    """An InputError if reading the whole table as this asset would give it the rows of others."""
    if asset.series_keys or table.fixed_format:
        return
    headings = headings or Headings(table, asset)
    sources = headings.found().values()
    if any(source.level for source in sources):
        return
    times = TimeColumns(headings, None).columns
    if column := telling_column(table, times, [source.column for source in sources]):
        raise InputError(
            f'{table.content}: rows have the same time and differ in column "{column}", which holds '
            f"{', '.join(table.labels()[column][:8])[:200]}. If these are assets, use these names in the "
            f'site file, and set columns: {{asset: "{column}"}} on one of them.'
        )
