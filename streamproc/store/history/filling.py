"""Putting the results of archives into the history, thinned at once, while the service is stopped."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from streamproc.core.results import Result
from streamproc.store.history.files import DAY, THINNED, Folder, start_of
from streamproc.store.history.mending import add_up
from streamproc.store.history.packs import Pack, thinned
from streamproc.store.history.reading import HistoryReader, Series
from streamproc.store.history.tables import PACKS, SERIES
from streamproc.store.history.writing import first_second

Span = tuple[float, float]
_Key = tuple[str, str]
_AT_ONCE = 20_000  # results


class Filling:
    """Each series' results come in time order. With `only_gaps`, a time that has results keeps them.

    A day is written whole, and writing it again changes nothing. So a filling can be cut off and repeated.
    """

    def __init__(
        self, state_dir: Path, site: str, counters: Mapping[str, Sequence[str]], only_gaps: bool
    ) -> None:
        self._folder, self._site, self._counters, self._only_gaps = (
            Folder(state_dir),
            site,
            counters,
            only_gaps,
        )
        self._reader = HistoryReader(self._folder, site, patience=0)
        self._held, self._count = defaultdict[tuple[int, str, str], list[Result]](list), 0
        self._days = set(self._reader.days())
        self.added = self.kept = 0
        """The results that it has written, and those that it has left out."""
        self.own, self.others = defaultdict[str, list[Span]](list), defaultdict[str, list[Span]](list)
        """By asset, the times in which the history has these results, and in which it has kept other ones."""

    def add(self, results: Iterable[Result]) -> None:
        """Take results. It changes their counters."""
        for result in results:
            self._held[start_of(result.time, DAY), result.asset, result.plugin].append(result)
            self._count += 1
        if self._count > _AT_ONCE:
            newest = {key[1:]: key[0] for key in sorted(self._held)}
            self._write([key for key in self._held if key[0] < newest[key[1:]]])
            for key, own in self._held.items():
                own[:] = thinned(own, self._counters[key[2]])

    def close(self) -> None:
        """Write the rest."""
        self._write(list(self._held))

    def _write(self, keys: list[tuple[int, str, str]]) -> None:
        self._count, folder = 0, self._folder
        for day in sorted({key[0] for key in keys}):
            new = {
                key[1:]: thinned(self._held.pop(key), self._counters[key[2]]) for key in keys if key[0] == day
            }
            self._list(new)
            new = {key: self._lacking(key, day, own) for key, own in new.items()}
            with closing(folder.connect(folder.day(THINNED, day))) as packs, packs:
                for key, own in ((key, own) for key, own in new.items() if own):
                    stored = PACKS.get(packs, "asset = ? AND plugin = ?", *key)
                    old = [
                        result for row in stored for result in Pack.decode(row[-1]).results(self._site, *key)
                    ]
                    PACKS.put(packs, [(*key, day, Pack.of(old + own, self._counters[key[1]]).encode())])
                    self.added += len(own)
            add_up(folder, self._site, [day], anew=True)

    def _list(self, new: Mapping[_Key, list[Result]]) -> None:
        """First, or a service that started after a cut would not find them."""
        with closing(self._folder.connect(self._folder.new)) as database, database:
            known = {row[:2]: Series.of(row) for row in SERIES.get(database)}
            for key, own in new.items():
                before = known.get(key, Series(*key, 0.0, ()))
                newest = max(before.newest, *(r.time for r in own))
                oldest = min(before.oldest, *map(first_second, own))
                SERIES.put(database, [Series(*key, newest, tuple(self._counters[key[1]]), oldest).row()])

    def _lacking(self, key: _Key, day: int, results: list[Result]) -> list[Result]:
        old = []
        if self._only_gaps and day in self._days:
            old = [r for r in self._reader.results(day + 1e-3, day + DAY, *key) if r.quality != "bad"]
        same, ends = {(r.series, r.time): r for r in old}, np.array([*(r.time for r in old), np.inf])
        lacking = []
        for result in results:
            span = result.time - result.window, result.time
            # One of a sliding window accounts only for its last hop.
            is_taken = ends[ends.searchsorted(span[0] + 1e-3)] <= span[1]
            is_other = is_taken and same.get((result.series, result.time)) != result
            if is_other or result.quality != "bad":
                _extend((self.others if is_other else self.own)[key[0]], span)
            lacking += [] if is_taken else [result]
        self.kept += len(results) - len(lacking)
        return lacking


def _extend(spans: list[Span], span: Span) -> None:
    if spans and spans[-1][0] <= span[0] <= spans[-1][1]:
        spans[-1] = spans[-1][0], max(span[1], spans[-1][1])
    else:
        spans.append(span)
