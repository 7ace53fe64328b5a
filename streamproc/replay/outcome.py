"""What a replay gives besides its results, on one core, on several and on Dask alike."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from streamproc.core.results import Result
from streamproc.events import EventLog
from streamproc.events.causes import with_causes
from streamproc.plan import Plan
from streamproc.replay.column_report import missing_channels
from streamproc.replay.rows import Ending
from streamproc.sinks.events import write_events

if TYPE_CHECKING:
    from streamproc.sources.files import SampleFile


class Outcome:
    """Whoever runs the replay fills `files` and `ending`. The events go to the file `events`, if any."""

    def __init__(self, plan: Plan, events: Path | None) -> None:
        self._plan, self._events, self.ending = plan, events, Ending()
        self._log = EventLog(plan, self.ending)
        self.files: list[SampleFile] = []

    def add(self, results: Iterable[Result]) -> None:
        """Take results, those of each series in time order. They are read only if events are wanted."""
        if self._events:
            self._log.add(results)

    def close(self) -> list[str]:
        """Write the events. Returns the lines for the person who ran the replay."""
        statuses, notes = [entry for file in self.files for entry in file.statuses], []
        if self._events:
            until = max((last for file in self.files for _, last in file.spans.values()), default=math.inf)
            write_events(self._events, with_causes(self._log.all(), statuses, until))
        elif statuses:
            notes.append("A status log gives the causes of stops in the events. Add --events events.csv.")
        lacks = list(missing_channels(self._plan, self.files))
        return [*notes, *lacks, *self.ending.tally.lines(self._plan.plugins, bool(lacks))]
