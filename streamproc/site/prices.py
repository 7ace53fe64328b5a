"""What a MWh earns, over time."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.site.calendar import Calendar
from streamproc.site.fields import RelativePath

Price = float | dict[str, float] | RelativePath


class Prices(NamedTuple):
    """Each price holds from its start, in epoch seconds, until the next."""

    starts: Floats
    prices: Floats

    def means(self, edges: Floats) -> Floats:
        """The mean price between each two edges; NaN before the first price."""
        inner = self.starts[(self.starts > edges[0]) & (self.starts < edges[-1])]
        fine = np.union1d(edges, inner)
        held = np.append(np.nan, self.prices)[self.starts.searchsorted(fine[:-1], "right")]
        return np.add.reduceat(held * np.diff(fine), fine.searchsorted(edges[:-1])) / np.diff(edges)


def read_prices(price: float | dict[str, float] | Path, calendar: Calendar) -> Prices:
    """From the setting `price`. What is wrong with it is a ValueError or an InputError."""
    if isinstance(price, Path):
        from streamproc.tables.small_tables import column_numbers, read_table

        if (table := read_table(price)).width != 2:
            raise ValueError(
                f"{price} has {table.width} columns. Give two: the time, and the price from then."
            )
        when, amount = sorted(table.columns, key=lambda heading: "price" in heading.lower())
        times = table[when].fill_null("").to_list()
        pairs = list(zip(times, column_numbers(table, amount, price).tolist(), strict=True))
    elif isinstance(price, dict):
        pairs = list(price.items())
    else:
        return Prices(np.array([-math.inf]), np.array([price]))
    if not pairs:
        raise ValueError("there is no price in it. Give one, or remove the setting.")
    dated: dict[float, float] = {}
    for text, value in pairs:
        start = calendar.parse_cell(text)
        is_repeated = start in dated and calendar.local(start + 3600).time() == calendar.local(start).time()
        dated[start + 3600 * is_repeated] = value  # the hour in which summer time ends comes twice
    return Prices(np.array(sorted(dated)), np.array([dated[start] for start in sorted(dated)]))
