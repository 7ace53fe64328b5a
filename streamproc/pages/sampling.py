"""An even sample of any number of results, for plots."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.core.results import Result, ResultTable

MOST = 36_000
"""Results, of all plugins together."""
_OF_A_PLUGIN = MOST // 3


@dataclass
class _Kept:
    """The results whose time is a multiple of `stride` hops."""

    hop: float
    stride: int = 1
    results: dict[object, Result] = field(default_factory=dict)


class Sample:
    """Takes results in any order. A later one replaces an earlier."""

    def __init__(self) -> None:
        self._plugins: dict[str, _Kept] = {}

    def add(self, table: ResultTable) -> None:
        """When a plugin has too many, every second one of them goes."""
        times, kept = np.asarray(table.time), self._plugins.setdefault(table.plugin, _Kept(table.window))
        if kept.stride == 1:
            kept.hop = float(np.diff(np.unique(times)).min(initial=kept.hop))
        while (
            len(kept.results) + len(rows := np.flatnonzero(np.rint(times / kept.hop) % kept.stride == 0))
            > _OF_A_PLUGIN
        ):
            kept.stride *= 2
            kept.results = {
                k: r for k, r in kept.results.items() if round(r.time / kept.hop) % kept.stride == 0
            }
        kept.results |= {(result.series, result.time): result for result in table.take(rows)}

    def between(self, since: float, until: float) -> Iterator[Result]:
        """The results that end after `since` and up to `until`. Each `window` reaches to the next."""
        for kept in self._plugins.values():
            for result in kept.results.values():
                if since < result.time <= until:
                    yield replace(result, window=max(result.window, kept.hop * kept.stride))
