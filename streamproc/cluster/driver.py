"""Handing parts to Dask, and gathering what they wrote."""

import gc
import hashlib
import json
import logging
import shutil
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from streamproc.cluster.part_run import WORK, run_part
from streamproc.cluster.parts import Part, files_for, split
from streamproc.core.errors import InputError
from streamproc.core.results import Result
from streamproc.plan import Plan
from streamproc.replay import Tally
from streamproc.replay.inputs import check_start
from streamproc.replay.outcome import Outcome
from streamproc.replay.rows import Ending
from streamproc.sinks.files import read_results
from streamproc.sinks.tables import METADATA
from streamproc.sources.files import SampleFile, open_file
from streamproc.tables.spool import join_parts

log = logging.getLogger(__name__)

FORMAT = 1  # of the work folder: job.json, and a receipt for each finished part
_SINCE = "0.1.0"  # the release that began this format, so that later ones resume its jobs


def _start_local(distributed: Any, workers: int | None) -> Any:
    import dask

    # Dask has glibc give back every freed array at once, and page faults then take a quarter of the time.
    environment = {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25, "POLARS_MAX_THREADS": 1}
    settings = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in environment.items()}
    options = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with dask.config.set(settings | {"distributed.worker.profile.enabled": False}):
        client = distributed.Client(**options, silence_logs=logging.ERROR)
    client.run(gc.set_threshold, *gc.get_threshold())
    return client


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler, or of a cluster of single-threaded processes on this machine's loopback."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--workers and --scheduler need Dask. Install it: pip install 'streamproc[cluster]'"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=10) if scheduler else _start_local(dask, workers)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no scheduler answers ({error}). Check the address."
        ) from None
    with client:
        yield client


def replay_on(
    client: Any,
    site_file: Path,
    plan: Plan,
    found: Sequence[tuple[str | None, Path]],
    start: float | None,
    folder: Path,
    suffix: str | None,
    length: float | None = None,
    progress: Callable[[float], object] = float,
    outcome: Outcome | None = None,
) -> tuple[Tally, Counter[str]]:
    """Run the parts that `folder` does not hold yet. Returns the counts, and the files' notes.

    The `outcome` gets the files, and what the engines knew at their end.
    """
    from distributed import as_completed

    site_file, folder = site_file.resolve(), folder.resolve()
    opening = [
        client.submit(open_file, path.resolve(), plan.site, asset, start, pure=False) for asset, path in found
    ]
    outcome = outcome or Outcome(plan, None)
    files = outcome.files = client.gather(opening)
    check_start(files, start)
    rows = list(split(plan, files, length))
    _claim(folder, _fingerprint(site_file, plan, files, rows, suffix))
    receipts, running = {}, {}
    for row in rows:
        last = {
            n: max(f.spans[n][1] for f in files if n in f.spans)
            for n in row[0].assets
            if any(n in f.spans for f in files)
        }
        before = None
        for part in row:
            if (done := folder / WORK / f"{part.name}.json").exists():
                before = receipts[part] = json.loads(done.read_bytes())
                continue
            arguments = (
                site_file,
                part,
                files_for(part, files),
                last,
                folder,
                suffix,
                before if part.chained else None,
                plan.notes,
            )
            # Chains take longest from end to end, so they go first.
            before = client.submit(run_part, *arguments, pure=False, priority=int(part.chained))
            running[before] = part
    total = len(receipts) + len(running)
    if receipts:
        log.info("resuming: %d of %d parts are done", len(receipts), total)
    waiting: Any = as_completed
    for future in waiting(running):
        receipts[running[future]] = future.result()
        progress(len(receipts) / total)
    notes = Counter[str]()
    for row in rows:
        of_row = Ending()
        for part in row:
            of_row.add(msgspec.convert(receipts[part], Ending), is_later=True)
            notes |= Counter(receipts[part]["notes"])
        outcome.ending.add(of_row, is_later=False)
    return outcome.ending.tally, notes


def read_parts(folder: Path, suffix: str | None, plan: Plan) -> Iterator[Result]:
    """The results of a finished job, those of each series in time order."""
    for path in sorted((folder / WORK).glob(f"*{suffix}")) if suffix else [folder]:
        yield from read_results(path, plan.plugins, [])


def _fingerprint(
    site_file: Path, plan: Plan, files: list[SampleFile], rows: list[list[Part]], suffix: str | None
) -> str:
    paths = [site_file, *plan.site.files, *(file.path for file in files)]
    stamps = [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.exists()
    ]
    parts = [(part.name, sorted(part.tasks), part.start) for row in rows for part in row]
    return hashlib.sha256(
        repr((_SINCE, stamps, [file.spans for file in files], parts, suffix, *plan.notes)).encode()
    ).hexdigest()


def _claim(folder: Path, fingerprint: str) -> None:
    job, described = folder / WORK / "job.json", json.dumps({"version": FORMAT, "fingerprint": fingerprint})
    if folder.exists() and any(folder.iterdir()) and not (job.exists() and job.read_text() == described):
        raise InputError(
            f"{folder} holds other files, or the work of another job. Remove it, or choose another --out."
        )
    job.parent.mkdir(parents=True, exist_ok=True)
    job.write_text(described)


def gather(folder: Path, suffix: str | None, out: Path | None) -> None:
    """Join the parts into `out` or standard output, unless they are the result themselves; then tidy up."""
    parts = sorted((folder / WORK).glob(f"*{suffix}"))
    if suffix == ".jsonl":
        with out.open("wb") if out else open(sys.stdout.fileno(), "wb", closefd=False) as whole:
            for part in parts:
                with part.open("rb") as file:
                    shutil.copyfileobj(file, whole)
    elif suffix and out and parts:
        join_parts(parts, out, METADATA)
    shutil.rmtree(folder if suffix else folder / WORK)
