"""What a worker does with one part.

It is a restart on purpose: the samples before the part refill the windows in silence, and a chained
part takes over the state of the one before.
"""

import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamproc.cluster.parts import Part
from streamproc.core.notes import Note
from streamproc.core.results import Results
from streamproc.core.samples import Batch, Floats
from streamproc.engine import Engine
from streamproc.plan import Plan, load_plan
from streamproc.replay import Tally, run_steps
from streamproc.replay.inputs import Step, merge_files
from streamproc.replay.rows import Ending
from streamproc.sinks.files import open_results
from streamproc.sources.files import SampleFile

WORK = "_work"
_UNSURE_TIMES, _UNSURE_SECONDS = 4, 16.0  # the engine may still be holding this much back after a gap


def run_part(
    site_file: Path,
    part: Part,
    files: Sequence[SampleFile],
    last: Mapping[str, float],
    folder: Path,
    suffix: str | None,
    before: Mapping[str, Any] | None,
    notes: tuple[Note, ...] = (),
) -> dict[str, Any]:
    """Write the part's results, then its receipt, which is also returned.

    `last` has the last time of each of its assets. With a `suffix`
    the results go into one such file among the work; else to Parquet, by plugin.
    """
    plan = replace(load_plan(site_file), notes=notes)
    engine = Engine(plan, before["state"] if before else None)
    engine.set_aside(lambda task: (task.plugin.name, task.owner) not in part.tasks)
    lead = {name: _lead(engine, name, part, before) for name in part.assets}
    steps = _own_steps(plan, part, _needed(files, part, lead), last)
    earlier, first_step = _lead_in(steps, part, lead)
    with engine.rebuilding():
        for _ in engine.process(earlier):
            pass
        for name in plan.site.assets:
            if name not in last or last[name] < part.start:
                engine.finish(name)
    tally = Tally()
    with tempfile.TemporaryDirectory(dir=folder / WORK) as scratch, ExitStack() as stack:
        names = sorted({plugin for plugin, _ in part.tasks})
        targets: dict[str | None, Path] = {None: folder / WORK / f"{part.name}{suffix}"}
        if not suffix:
            targets = {name: folder / f"plugin={name}" / f"part-{part.name}.parquet" for name in names}
        drafts = {key: Path(scratch) / f"{key}{path.suffix}" for key, path in targets.items()}
        writers = {
            key: stack.enter_context(open_results(path, {key: plan.plugins[key]} if key else plan.plugins))
            for key, path in drafts.items()
        }
        for results in run_steps(engine, chain(first_step, steps), finish=False):
            tally.add(results)
            for key, write in writers.items():
                write(Results(table for table in results.tables if key in (None, table.plugin)))
        stack.close()
        for key, path in targets.items():
            path.parent.mkdir(exist_ok=True)
            drafts[key].replace(path)
        ending = Ending.of(engine, tally, part.assets)
        needs = {name: engine.needs_from(name) for name in part.assets if engine.clock(name) is not None}
        remarks = {f"{file.path}: {note}": count for file in files for note, count in file.notes.items()}
        receipt = {
            "state": engine.state() if part.chained else None,
            "needs": needs,
            **vars(ending),
            "notes": remarks,
        }
        (draft := Path(scratch) / "receipt").write_bytes(encoded := msgspec.json.encode(receipt))
        draft.replace(folder / WORK / f"{part.name}.json")
    return dict(msgspec.json.decode(encoded))


def _lead(engine: Engine, name: str, part: Part, before: Mapping[str, Any] | None) -> tuple[float, float]:
    """For how long before its clock an asset's samples are needed, and from when they are in any case."""
    return engine.memory(name), before["needs"].get(name, math.inf) if before and part.chained else math.inf


def _needed(
    files: Sequence[SampleFile], part: Part, lead: Mapping[str, tuple[float, float]]
) -> list[SampleFile]:
    """Leave out the files that end long before the last few times that are sure to precede the part."""
    since = {}
    for name, (seconds, anyway) in lead.items():
        known = np.array([time for file in files for time in file.spans.get(name, ()) if time < part.start])
        since[name] = min(_sure_clock(known) - seconds, anyway)
    return [f for f in files if any(end >= since.get(name, math.inf) for name, (_, end) in f.spans.items())]


def _sure_clock(times: Floats) -> float:
    """A time that the engine's clock has reached after samples at these times."""
    distinct = np.unique(times)[: 1 - _UNSURE_TIMES]
    sure = distinct[distinct <= times.max(initial=-math.inf) - _UNSURE_SECONDS]
    return float(sure.max(initial=-math.inf))


def _own_steps(
    plan: Plan, part: Part, files: Sequence[SampleFile], last: Mapping[str, float]
) -> Iterator[Step]:
    """The samples of the part's assets, up to its end."""
    ending = [name for name in part.assets if last.get(name, math.inf) < part.stop]
    for batches, ended, share in merge_files(plan.site, files):
        own = [batch.take(batch.time < part.stop) for batch in batches if batch.asset in part.assets]
        yield Step([batch for batch in own if len(batch)], [name for name in ended if name in ending], share)
        if any(batch.time[-1] >= part.stop for batch in batches):
            break
    yield Step([], ending, 1.0)


def _lead_in(
    steps: Iterator[Step], part: Part, lead: Mapping[str, tuple[float, float]]
) -> tuple[list[Batch], list[Step]]:
    """What the windows need of the steps before the part, and the rest of the step in which it begins."""
    kept: dict[str, Batch] = {}
    for batches, ended, share in steps:
        for batch in batches:
            earlier = batch.take(batch.time < part.start)
            whole = Batch.join([kept[batch.asset], earlier]) if batch.asset in kept else earlier
            seconds, anyway = lead[batch.asset]
            kept[batch.asset] = whole.take(whole.time >= min(_sure_clock(whole.time) - seconds, anyway))
        if inside := [
            batch.take(batch.time >= part.start) for batch in batches if batch.time[-1] >= part.start
        ]:
            return list(kept.values()), [Step(inside, ended, share)]
    return list(kept.values()), []
