"""Working late samples in, a short step at a time between the live messages."""

import logging
import math
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping, Sequence

from streamproc.core.results import FARM, Result
from streamproc.core.times import format_instant
from streamproc.service.arrears import Arrear
from streamproc.service.housekeeping import Housekeeping
from streamproc.service.late_data.corrections import Corrections
from streamproc.service.late_data.in_order import InOrder
from streamproc.service.pipeline import Pipeline, muted_decoders
from streamproc.service.publisher import Posting
from streamproc.service.restore_points import Point
from streamproc.store import Store
from streamproc.store.history.files import HOUR

log = logging.getLogger(__name__)

_STEP = 0.02  # seconds of work, after which live messages have their turn
_SHARE, _CREDIT = 0.1, 60.0  # of the time that it may take in the long run, and the seconds beyond that
_LOOK_EVERY = 0.2
_MOST_BYTES = 2_000_000_000  # of samples in the temporary file


class _Limit(Exception):
    """Why late samples cannot be worked in."""


class Restater:
    """For one pipeline on an open store. Assets that no plugin joins are worked through apart."""

    def __init__(self, store: Store, pipeline: Pipeline, posting: Posting, house: Housekeeping) -> None:
        self._store, self._live, self._posting, self._house = store, pipeline, posting, house
        self._site = pipeline.engine.plan.site
        self._parts = pipeline.engine.plan.parts()
        self._work: Iterator[None] | None = None
        self._debt = self._looked = 0.0

    def step(self) -> bool:
        """Begin what is due, and go on with it for a moment. Returns whether there is more to do."""
        began = time.monotonic()
        if not self._work and began > self._looked + _LOOK_EVERY:
            self._debt, self._looked = max(self._debt - _SHARE * (began - self._looked), 0.0), began
            self._work = self._next(time.time()) if self._debt < _CREDIT else None
        if not self._work:
            return False
        with muted_decoders():
            is_cut = any(time.monotonic() > began + _STEP for _ in self._work)
        self._debt += time.monotonic() - began
        self._work = self._work if is_cut else None
        return is_cut

    def _next(self, now: float) -> Iterator[None] | None:
        """For the assets that have waited longest."""
        live = self._live
        for part in dict.fromkeys(self._parts[note.asset] for note in live.arrears.notes if note.is_open):
            notes, horizons = live.arrears.due(part, live.heard, now)
            if notes:
                return self._settle(part, notes, horizons)
        return None

    def _settle(
        self, part: frozenset[str], notes: list[Arrear], horizons: dict[str, float]
    ) -> Iterator[None]:
        since = max(min(note.first for note in notes), self._live.arrears.began)
        if max(horizons.values()) - since > self._site.history.recent:
            since -= (since - 1) % HOUR + 1 - 1e-3  # a thinned result can only be replaced whole
        point = self._house.points.before(part, notes, since)
        reach = {n.asset: max(point.settled[n.asset], since) if point else math.inf for n in notes}
        if beyond := [note for note in notes if note.first < reach[note.asset]]:
            _say_limit(beyond, "they are older than the journal, the site file or the first samples")
        try:
            if point and (within := [note for note in notes if note.last >= reach[note.asset]]):
                with tempfile.TemporaryFile(dir=self._site.state_dir) as file:
                    samples = InOrder(file, {name: self._site.assets[name] for name in part})
                    yield from self._restate(part, within, horizons, point, since, samples)
        except (_Limit, OSError) as limit:
            _say_limit(notes, str(limit))
        for note in notes:
            note.is_open = False

    def _restate(
        self,
        part: frozenset[str],
        notes: list[Arrear],
        horizons: Mapping[str, float],
        point: Point,
        since: float,
        samples: InOrder,
    ) -> Iterator[None]:
        live, last = self._live, self._live.group
        twin = live.twin(part, self._house.points.read(point))
        for name, horizon in horizons.items():
            if (live.engine.clock(name) or 0.0) > horizon:
                claimed = live.engine.claimed_time(name)
                live.arrears.add(Arrear(name, "ahead", horizon, claimed, last, last, is_open=False))
        known = [note for note in live.arrears.notes if note.asset in part and note.is_of_refusal]
        for first, final, batches in twin.read(
            last, {edge for n in known for edge in (n.since, n.until + 1)}
        ):
            own = [note for note in known if note.covers(first, final)]
            for batch in batches:
                samples.add(first, batch, own, horizons.get(batch.asset, math.inf))
            if samples.size > _MOST_BYTES:
                raise _Limit("the samples since then are too many. Replay the journal for their results")
            yield
        self._check_journal(point)
        samples.finish()
        length, gains = twin.engine.turn / 10, not all(note.is_of_refusal for note in notes)
        for gain in (gain for note in notes for gain in samples.gains(note, length)):
            if gains := gains or gain:
                break
            yield
        if not gains:
            return

        log.info("%s, and are being worked in", _in_words(notes))
        clocks = twin.saved_clocks
        with twin.engine.rebuilding():
            for batches in samples.slices(
                {name: (-1, clocks[name]) for name in part & clocks.keys()}, length
            ):
                list(twin.engine.process(batches))
                yield
        posting, subjects = self._posting, {*part, FARM} if twin.engine.plan.has_farm else part
        owed = Corrections(posting.records.history, posting.latest, posting.emit, since)
        for batches in samples.slices({name: (clocks.get(name, -1), math.inf) for name in part}, length):
            twin.events.add(results := [result for found in twin.engine.process(batches) for result in found])
            owed.add(results)
            yield
        twin.go_on_from(last, samples.first_group)
        while twin.group < live.group:
            self._check_journal(point)
            for results in twin.catch_up(live.group):
                owed.add(results)
                yield
        self._house.post_events()
        twin.events.note_gaps(ended=True)
        settled = {name: point.settled.get(name, min(point.settled[n] for n in part)) for name in subjects}
        posting.records.restate_events(twin.events, self._store, posting.outbox, settled, _starts(notes))
        owed.add(self._swap(twin, part))
        owed.close()
        self._house.points.spoil(part, point)
        self._house.prune()
        log.info("the history and the events of %s are now those of a replay", ", ".join(_starts(notes)))

    def _swap(self, twin: Pipeline, part: Collection[str]) -> list[Result]:
        """Returns the provisional results that go with the assets which are silent."""
        silent = [name for name in part if self._live.engine.is_silent(name)]
        self._live.adopt(twin)
        return [result for name in silent for result in self._live.engine.silence(name)]

    def _check_journal(self, point: Point) -> None:
        if self._store.first_group() > point.oldest:
            raise _Limit("the journal no longer reaches back so far. Raise retention")


def _starts(notes: Sequence[Arrear]) -> dict[str, float]:
    return {note.asset: note.first for note in sorted(notes, key=lambda note: -note.first)}


def _in_words(notes: Sequence[Arrear]) -> str:
    names = sorted({note.asset for note in notes})
    first, last = min(note.first for note in notes), max(note.last for note in notes)
    who = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    how = "have a new note" if all(note.cause == "noted" for note in notes) else "came as a backlog"
    return f"samples of {who} from {format_instant(first)} to {format_instant(last)} {how}"


def _say_limit(notes: Sequence[Arrear], reason: str) -> None:
    message = "%s, and the history and the events cannot be worked out anew: %s"
    log.warning(message, _in_words(notes), reason, extra={"limit": ("backlog", notes[0].asset)})
