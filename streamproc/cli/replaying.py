"""`replay` on this machine's own cores."""

import math
import sys
from contextlib import closing
from pathlib import Path

from streamproc.cli.console import progress_bar
from streamproc.cli.inputs import FoundFiles
from streamproc.events import EventLog
from streamproc.events.causes import with_causes
from streamproc.plan import Plan
from streamproc.replay import Tally
from streamproc.replay.column_report import missing_channels
from streamproc.replay.sharing import SharedReplay
from streamproc.service.threads import cores as usable_cores
from streamproc.sinks.events import write_events
from streamproc.sinks.files import as_results, open_results, result_format

_LARGE = 20_000_000  # bytes of input, from which another process gains more than its start costs
_MOST_CORES = 4  # beyond this, the one that reads cannot keep up


def replay_here(
    plan: Plan, files: list[str], start: str | None, out: Path | None, events: Path | None, cores: int | None
) -> tuple[Tally, list[str], list[str]]:
    """Returns the counts, the notes on the files, and a sentence for each needed channel that they lack."""
    found = FoundFiles(plan.site, files, out)
    if cores is None:
        size = sum(file.stat().st_size for path in found.paths for file in (path, *path.glob("*.db")))
        cores = min(usable_cores(), _MOST_CORES) if size > _LARGE else 1
    with closing(SharedReplay(plan, cores)) as replay:  # its processes start while the files are opened
        inputs = found.open(start)
        log, shown = EventLog(replay) if events else None, bool(out) or not sys.stdout.isatty()
        with open_results(out, plan.plugins) as write, progress_bar("Replaying", shown) as progress:
            parts = replay.run(inputs.steps(), progress)
            is_table = result_format(out) != ".jsonl"  # then the file and the log share the parsed results
            for results in map(as_results, parts) if is_table else parts:
                write(results)
                if log:
                    log.add(as_results(results))
    notes = list(inputs.notes())
    if log and events:
        until = max((last for file in inputs.files for _, last in file.spans.values()), default=math.inf)
        write_events(events, with_causes(log.all(), inputs.statuses, until))
    elif inputs.statuses:
        notes.append("A status log gives the causes of stops in the events. Add --events events.csv.")
    return replay.tally, notes, list(missing_channels(plan, inputs.files))
