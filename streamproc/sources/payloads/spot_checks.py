"""A look now and then at what assets send, for the faults that a replay points out in files."""

import logging
from collections.abc import Iterable

import numpy as np

from streamproc.core.samples import Batch, Batches
from streamproc.site import Site
from streamproc.sources.plausibility import find_doubts

log = logging.getLogger(__name__)

_SAMPLES, _RECORDS = 30, 6  # in one look
_PAUSE = 600  # seconds between two looks, if a message comes with each sample, and at most so many messages
_KEPT = 480  # samples, which together span more than an hour


class SpotChecks:
    """Logs values that look like another unit, the opposite sign, a counter or a code. It changes none."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._pause = dict.fromkeys(site.assets, 0)
        self._new: dict[str, list[Batch]] = {}
        self._kept: dict[str, Batch] = {}
        self.doubts: dict[tuple[str, str], str] = {}
        """The last that was logged, by asset and channel."""

    def see(self, tables: Iterable[Batch | Batches]) -> None:
        """Take what has just been decoded."""
        pause = self._pause
        for table in tables:
            for index, name in enumerate(table.assets if isinstance(table, Batches) else (table.asset,)):
                if pause[name]:
                    pause[name] -= 1
                else:
                    self._take(table.batch(index) if isinstance(table, Batches) else table)

    def _take(self, batch: Batch) -> None:
        name, asset = batch.asset, self._site.assets[batch.asset]
        new = self._new.setdefault(name, [])
        new += filter(len, [batch.take(np.arange(0, len(batch), len(batch) // (2 * _SAMPLES) + 1))])
        if sum(map(len, new)) < (_RECORDS if asset.period else _SAMPLES):
            return
        earlier = [self._kept[name]] if name in self._kept else []
        kept = self._kept[name] = Batch.join(earlier + self._new.pop(name)).take(slice(-_KEPT, None))
        self._pause[name] = 0 if asset.period else int(_PAUSE / max(asset.interval or 1, 1))
        for doubt in find_doubts(
            _as_held(kept) if asset.holds else kept, asset, self._site.rated_power_of(asset)
        ):
            words = self.doubts[name, doubt.channel] = doubt.words(asset)
            log.warning("%s", words, extra={"limit": (name, doubt.channel)})


def _as_held(batch: Batch) -> Batch:
    """Signals that came one by one, each with its last value in the rows of the others."""
    columns = {}
    for name, values in batch.columns.items():
        last = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
        columns[name] = np.where(np.isinf(last), np.nan, last)
    return Batch(batch.asset, batch.time, columns)
