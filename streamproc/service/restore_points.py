"""Earlier checkpoints, from which the journal can be worked through again."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from streamproc.service.arrears import Arrear
from streamproc.service.pipeline import Pipeline
from streamproc.store import Store

_EVERY = 300.0  # seconds
_MOST = 16
_SHARE = 0.1  # of `retention.size`, which they may take


@dataclass
class Point:
    """What is known of a checkpoint without reading it."""

    group: int
    oldest: int
    """The first group of the journal that it needs."""
    made: float
    size: int
    site: int
    settled: dict[str, float]
    """By asset, the time before which a sample would have changed it. It is of no use to assets not here."""


def forget_points(store: Store) -> None:
    """What they hold no longer leads to the checkpoint."""
    for point in store.fact("points") or ():
        store.delete_fact(f"point {point['group']}")
    store.delete_fact("points")


class Points:
    """The older they are, the further apart they lie."""

    def __init__(self, store: Store, pipeline: Pipeline) -> None:
        self._store, self._pipeline = store, pipeline
        self._points = msgspec.convert(store.fact("points") or [], list[Point])

    def keep(self, now: float) -> None:
        """Just after a checkpoint: copy it if one is due, and delete those that are of no more use."""
        pipeline, store, points = self._pipeline, self._store, self._points
        oldest, site = store.first_group(), pipeline.fingerprint
        kept = [point for point in points if point.site == site and point.oldest >= oldest]
        last, needed = kept[-1] if kept else None, pipeline.needs_from(oldest)
        is_whole = last and len(last.settled) == len(pipeline.engine.plan.site.assets)
        is_due = not last or (last.group < pipeline.group and (now > last.made + _EVERY or not is_whole))
        if is_due and needed >= oldest:
            size = store.copy_fact("checkpoint", f"point {pipeline.group}")
            kept.append(Point(pipeline.group, needed, now, size, site, pipeline.engine.settled()))
        room = _SHARE * pipeline.engine.plan.site.retention.size
        while len(kept) > _MOST or sum(point.size for point in kept) > room:
            ages = [math.log(max(now - point.made, 0.0) + _EVERY) for point in kept]
            del kept[min(range(1, len(kept) - 1), key=lambda i: ages[i - 1] - ages[i + 1], default=0)]
        if kept != points:
            for group in {point.group for point in self._points} - {point.group for point in kept}:
                store.delete_fact(f"point {group}")
            if not kept or kept[-1].group != pipeline.group:
                store.delete_fact(f"point {pipeline.group}")
            self._points = kept
            store.set_fact("points", kept)

    def before(self, part: Collection[str], notes: Sequence[Arrear], since: float) -> Point | None:
        """The last that the notes' samples from `since` on do not bear on; failing that, the first of all."""
        site, group = self._pipeline.fingerprint, min(note.since for note in notes)
        points = [
            p for p in self._points if p.site == site and p.group < group and p.settled.keys() >= {*part}
        ]
        clear = (p for p in points[::-1] if all(p.settled[note.asset] <= since for note in notes))
        return next(clear, points[0] if points else None)

    def read(self, point: Point) -> dict[str, Any]:
        """The checkpoint that a restore point holds."""
        return dict(self._store.fact(f"point {point.group}"))

    def spoil(self, part: Collection[str], after: Point) -> None:
        """What the later ones hold of these assets has been worked out anew."""
        for point in self._points:
            if point.group > after.group:
                point.settled = {name: time for name, time in point.settled.items() if name not in part}
        self._store.set_fact("points", self._points)
