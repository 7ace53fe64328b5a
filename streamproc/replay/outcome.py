"""What a replay gives besides its results, on one core, on several and on Dask alike."""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from streamproc.core.events import Event
from streamproc.core.results import Result, Results
from streamproc.events import EventLog
from streamproc.events.causes import logged_stops, with_causes
from streamproc.events.log import in_order
from streamproc.ledger import Ledger, Spool
from streamproc.plan import Plan
from streamproc.replay.column_report import missing_channels
from streamproc.replay.rows import Ending
from streamproc.sinks.events import write_events
from streamproc.sinks.files import as_tables
from streamproc.site import Site

if TYPE_CHECKING:
    from streamproc.sources.files import SampleFile


class Outcome:
    """Whoever runs the replay fills `files` and `ending`. The events go to the file `events`, if any."""

    def __init__(self, plan: Plan, events: Path | None) -> None:
        self._plan, self._events, self.ending = plan, events, Ending()
        self._log, self._spool = EventLog(plan, self.ending), Spool() if events else None
        self.files: list[SampleFile] = []

    def add(self, results: Iterable[Result]) -> None:
        """Take results, those of each series in time order. They are read only if events are wanted."""
        if self._spool:
            for table in results.tables if isinstance(results, Results) else as_tables(results):
                self._log.add_table(table)
                self._spool.add(table)

    def close(self) -> list[str]:
        """Write the events, with the ledger's costs. Returns the lines for the person who ran the replay."""
        statuses, notes = [entry for file in self.files for entry in file.statuses], []
        if self._events and self._spool:
            events = explained(self._plan.site, self._log.all(), self.files)
            with closing(self._spool):
                write_events(
                    self._events, Ledger(self._spool, self._plan, events, self._plan.notes).restated(events)
                )
        elif statuses:
            notes.append("A status log gives the causes of stops in the events. Add --events events.csv.")
        lacks = list(missing_channels(self._plan, self.files))
        return [*notes, *lacks, *self.ending.tally.lines(self._plan.plugins, bool(lacks))]


def explained(site: Site, events: Sequence[Event], files: Sequence["SampleFile"]) -> list[Event]:
    """The events with what the status logs among the files say, and those of the logs' own stops."""
    statuses = [entry for file in files for entry in file.statuses]
    until = max((last for file in files for _, last in file.spans.values()), default=0.0)
    return in_order([*with_causes(events, statuses, until or math.inf), *logged_stops(site, statuses, until)])
