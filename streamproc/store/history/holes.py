"""Times whose results were lost. Each is a pair: after the first instant, and up to the second."""

import math
import sqlite3
from collections.abc import Iterable, Mapping, Sequence

from streamproc.store.history.tables import HOLES

Span = tuple[float, float]


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch or overlap as one."""
    found: list[Span] = []
    for since, until in sorted(span for span in spans if span[0] < span[1]):
        if found and since <= found[-1][1] + 1e-6:
            found[-1] = found[-1][0], max(found[-1][1], until)
        else:
            found.append((since, until))
    return found


def seconds_within(spans: Iterable[Span]) -> float:
    """The time that lies in any of them."""
    return sum(until - since for since, until in joined(spans))


def add_holes(
    database: sqlite3.Connection, series: tuple[str, str], spans: Iterable[Span], is_summed: bool = False
) -> None:
    """`is_summed` says that the sums of whole hours still include what was lost."""
    where, key = "asset = ? AND plugin = ? AND is_summed = ?", (*series, is_summed)
    spans = joined([*spans, *(row[2:4] for row in HOLES.get(database, where, *key))])
    database.execute(f"DELETE FROM holes WHERE {where}", key)
    HOLES.put(database, [(*series, float(a), float(b), int(is_summed), b"") for a, b in spans])


def fill_holes(database: sqlite3.Connection, spans: Mapping[tuple[str, str], Sequence[Span]]) -> None:
    """Results have come for these times, by asset and plugin. The first one closes an open hole."""
    earliest = min((since for own in spans.values() for since, _ in own), default=math.inf)
    for asset, plugin, since, until, is_summed, _ in HOLES.get(database, "until > ?", earliest):
        if filled := [(a, b) for a, b in joined(spans.get((asset, plugin), ())) if a < until and b > since]:
            starts, ends = [since, *(b for _, b in filled)], [*(a for a, _ in filled), until]
            left = [(a, b) for a, b in zip(starts, ends, strict=True) if a < b < math.inf]
            where = "asset = ? AND plugin = ? AND since = ? AND is_summed = ?"
            database.execute(f"DELETE FROM holes WHERE {where}", (asset, plugin, since, is_summed))
            add_holes(database, (asset, plugin), left, is_summed)
