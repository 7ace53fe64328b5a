"""`replay` on this machine's own cores."""

import sys
from contextlib import closing
from pathlib import Path

from streamproc.cli.console import progress_bar
from streamproc.cli.inputs import FoundFiles
from streamproc.core.children import cores as usable_cores
from streamproc.plan import Plan
from streamproc.replay.outcome import Outcome
from streamproc.replay.parallel import SharedReplay
from streamproc.sinks.files import open_results

_LARGE = 20_000_000  # bytes of input, from which another process gains more than its start costs
_MOST_CORES = 4  # beyond this, the one that reads cannot keep up


def replay_here(
    plan: Plan, files: list[str], start: str | None, out: Path | None, cores: int | None, outcome: Outcome
) -> list[str]:
    """Returns the notes on the files."""
    found = FoundFiles(plan.site, files, out)
    if cores is None:
        size = sum(file.stat().st_size for path in found.paths for file in (path, *path.glob("*.db")))
        cores = min(usable_cores(), _MOST_CORES) if size > _LARGE else 1
    with closing(SharedReplay(plan, cores)) as replay:  # its processes start while the files are opened
        inputs, shown = found.open(start), bool(out) or not sys.stdout.isatty()
        with open_results(out, plan.plugins) as write, progress_bar("Replaying", shown) as progress:
            for results in replay.run(inputs.steps(), progress):
                write(results)
                outcome.add(results)
    outcome.files = inputs.files
    outcome.ending.add(replay.ending, is_later=True)
    return list(inputs.notes())
