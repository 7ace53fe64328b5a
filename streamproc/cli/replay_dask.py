"""`replay --workers` and `--scheduler`."""

import tempfile
from pathlib import Path

from streamproc.cli.console import duration_option, progress_bar, refuse_overwrite, time_option
from streamproc.cluster.driver import connect, gather, read_parts, replay_on
from streamproc.core.errors import InputError
from streamproc.plan import Plan
from streamproc.replay import Tally
from streamproc.replay.inputs import find_files
from streamproc.replay.outcome import Outcome
from streamproc.sinks.files import result_format
from streamproc.store.archive import is_journal


def replay_spread(
    site_file: Path,
    plan: Plan,
    files: list[str],
    start: str | None,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    part: str | None,
    outcome: Outcome | None = None,
) -> tuple[Tally, list[str]]:
    """Returns the counts, and the files' notes. The work waits beside `out` until it is complete."""
    found = find_files(plan.site, files)
    refuse_overwrite(out, [path for _, path in found])
    if journals := [path for _, path in found if is_journal(path)]:
        raise InputError(
            f"{journals[0]} is a journal, which is replayed in order. Leave out --workers and --scheduler."
        )
    if scheduler and not out:
        raise InputError("a cluster's workers write files. Give --out on a disk that they share.")
    begin = None if start is None else time_option("--start", start)
    length = duration_option("--part", part) if part else None
    suffix = None if out and (out.is_dir() or not out.suffix) else result_format(out)
    with tempfile.TemporaryDirectory(prefix="streamproc-") as scratch:
        folder = (
            Path(scratch) / "parts" if not out else out.with_name(f".{out.name}.parts") if suffix else out
        )
        with connect(workers, scheduler) as client, progress_bar("Replaying") as progress:
            job = site_file, plan, found, begin, folder, suffix, length, progress
            tally, notes = replay_on(client, *job, outcome)
        if outcome:
            outcome.add(read_parts(folder, suffix, plan))
        gather(folder, suffix, out)
    return tally, [f"{note}: {count}" for note, count in notes.items()]
