"""Starting a site from its archives, or filling its gaps from them.

Samples after all that the site has seen go on from its state, as if they had come live. Earlier ones go
through an engine of their own, and only fill gaps. Events and state are stored last, in one transaction.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.notes import CHANGES
from streamproc.core.times import MICROSECONDS, format_instant
from streamproc.engine import Engine
from streamproc.events import EventLog
from streamproc.events.log import in_order
from streamproc.plan import Plan
from streamproc.replay import Tally, run_steps
from streamproc.replay.inputs import Inputs, Step
from streamproc.replay.outcome import explained
from streamproc.service.restore_points import forget_points
from streamproc.store import Store
from streamproc.store.history.files import DAY, HOUR
from streamproc.store.history.filling import Filling, Span
from streamproc.store.notes import Notebook

_WORTH_LEARNING = 14 * DAY  # of earlier archives, before what they teach replaces what a service has learned


class _Run:
    """The samples of a time, through one engine and into the history."""

    def __init__(self, plan: Plan, checkpoint: dict[str, Any], since: float, until: float) -> None:
        self.engine, self._span, self.tally = Engine(plan, checkpoint.get("engine")), (since, until), Tally()
        self.log = EventLog(plan, self.engine, checkpoint.get("events"))
        self.first, self.last = math.inf, -math.inf
        counters = {
            name: [o.name for o in plugin.outputs if o.counter] for name, plugin in plan.plugins.items()
        }
        self.filling = Filling(plan.site.state_dir, plan.site.site, counters, only_gaps=since == -math.inf)

    def take(self, step: Step | None) -> None:
        """With None, the input has ended."""
        batches = []
        for batch in step.batches if step else ():
            asset = self.engine.plan.site.assets[batch.asset]
            begins = batch.time - (asset.period or 0.0) * (asset.stamp == "end")
            if len(own := batch.take((begins >= self._span[0]) & (begins < self._span[1]))):
                self.first = min(self.first, float(np.min(own.time)))
                self.last = max(self.last, float(np.max(own.time)))
                batches.append(own)
        steps = [step._replace(batches=batches)] if step else []
        for results in run_steps(self.engine, steps, finish=not step):
            self.tally.add(results)
            self.log.add(results)
            self.filling.add(results)
        if not step:
            self.filling.close()
            self.tally.count(self.engine)


def import_archives(plan: Plan, inputs: Inputs, progress: Callable[[float], object] = float) -> list[str]:
    """The caller holds the lock of the `state_dir`. Returns lines for the person."""
    site = plan.site
    _refuse_future(inputs)
    plan = replace(plan, notes=tuple(Notebook(site.state_dir).read()))
    with closing(Store(site.state_dir)) as store:
        saved = store.fact("checkpoint") or {}
        imported = store.fact("imported") or {"seconds": 0.0, "until": 0.0}
        reached = max(imported["until"], _reach(saved.get("engine", {})))
        if saved.get("group", 0) != store.last_group:
            reached = math.inf  # after a crash, the journal holds samples that the state has yet to take
        earlier, later = _Run(plan, {}, -math.inf, reached), _Run(plan, saved, reached, math.inf)
        for step in inputs.steps():
            earlier.take(step)
            later.take(step)
            progress(step.share)
        earlier.take(None)
        later.take(None)
        lines = [*inputs.notes(), *_store(store, saved, imported, earlier, later, inputs)]
        store.commit()
    earlier.tally.extend(later.tally)
    lines += earlier.tally.lines(plan.plugins) if earlier.tally.results else ()
    added, kept = (
        getattr(earlier.filling, name) + getattr(later.filling, name) for name in ("added", "kept")
    )
    lines.append(
        f"The history has gained {added} results." + f" It had {kept} already, and keeps those." * bool(kept)
    )
    if added and (days := (time.time() - min(earlier.first, later.first)) / DAY) * DAY > site.history.age:
        lines.append(
            f"Once live data come, the service deletes what is older than {site.history.age / DAY:.0f} days. "
            f"To keep all of this, set history: {{age: {math.ceil(days / 365 + 1) * 365}d}}."
        )
    return lines


def _reach(state: dict[str, Any]) -> float:
    """The end of the last window that an engine has worked out."""
    ends = (entry.get("last_end", 0) for own in state.values() for entry in own.values())
    return float(max(ends, default=0)) / MICROSECONDS


def _refuse_future(inputs: Inputs) -> None:
    """The service would take all live samples for old ones."""
    for file in inputs.files:
        if (last := max((last for _, last in file.spans.values()), default=0.0)) > time.time() + 2 * HOUR:
            raise InputError(
                f"{file.path}: its samples reach {format_instant(last)}, in the future. Check its timezone."
            )


def _store(
    store: Store,
    saved: dict[str, Any],
    imported: dict[str, float],
    earlier: _Run,
    later: _Run,
    inputs: Inputs,
) -> Iterator[str]:
    site, stored = later.engine.plan.site, store.events_since(0.0)
    earlier.log.close_all()
    events = list(_in_gaps(earlier.log.all(), stored, earlier))
    events += later.log.all() if later.tally.results else []
    events = explained(site, in_order(events), inputs.files)
    store.delete_events([event for event in stored if _is_filled(event, earlier.filling.own[event.asset])])
    store.save_events(events)
    yield f"{len({event.id for event in events} - {event.id for event in stored})} events are new."
    began = saved.get("arrears", {}).get("began") or math.inf
    live = max(saved.get("clocks", {}).values(), default=0.0) - began
    seen, taught = imported["seconds"] + max(live, 0.0), earlier.last - earlier.first
    if later.tally.results:
        noted = {
            note.id: (note.asset, note.start) for note in later.engine.plan.notes if note.kind in CHANGES
        }
        state = {"engine": later.engine.state(), "events": later.log.state(), "noted": noted}
        store.set_fact("checkpoint", state | {"group": store.last_group})
        imported = {
            "seconds": seen + later.last - later.first,
            "until": max(later.last, _reach(state["engine"])),
        }
    elif saved and taught > max(2 * seen, _WORTH_LEARNING) and not _has_alarm(stored):
        for plugin, owners in earlier.engine.state().items():
            for owner, entry in ((owner, entry) for owner, entry in owners.items() if "learned" in entry):
                saved["engine"].setdefault(plugin, {}).setdefault(owner, {})["learned"] = entry["learned"]
        store.set_fact("checkpoint", saved)
        imported = imported | {"seconds": taught}
    else:
        if earlier.tally.results:
            yield "Curves, baselines and north stay as the site has learned them."
        return
    store.set_fact("imported", imported)
    forget_points(store)
    yield "The service goes on from the curves, baselines and north of these archives."


def _has_alarm(events: Iterable[Event]) -> bool:
    return any(event.end is None and event.kind == "underperforming" for event in events)


def _in_gaps(events: Iterable[Event], stored: Sequence[Event], run: _Run) -> Iterator[Event]:
    """The events that begin where the history has this run's results, and that are not stored yet."""
    spans: dict[tuple[str, str], list[Event]] = {}
    for event in stored:
        spans.setdefault((event.asset, event.kind), []).append(event)
    for event in events:
        end = run.last if event.end is None else event.end
        is_others = any(first <= event.start < last for first, last in run.filling.others[event.asset])
        like = spans.get((event.asset, event.kind), ())
        is_told = any(other.start < end and event.start < (other.end or math.inf) for other in like)
        if not (is_others or is_told):
            yield replace(event, end=max(end, event.start))


def _is_filled(event: Event, spans: Sequence[Span]) -> bool:
    """Whether it says that an asset was silent in a time for which there are results now."""
    if event.kind != "silent" or event.end is None:
        return False
    reach, filled = event.start, 0.0
    for first, last in sorted(spans):
        filled += max(min(last, event.end) - max(first, reach), 0.0)
        reach = max(reach, min(last, event.end))
    return filled >= 0.9 * (event.end - event.start) > 0
