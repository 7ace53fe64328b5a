"""Files through the engine."""

from collections.abc import Callable, Iterable, Iterator

from streamproc.engine import Engine
from streamproc.engine.counters import REJECT_REASONS
from streamproc.results import Result
from streamproc.sources.inputs import Step


def replay(
    engine: Engine, steps: Iterable[Step], progress: Callable[[float], object] = float
) -> Iterator[list[Result]]:
    """The results of all steps, some at a time."""
    for step in steps:
        yield from engine.turns(step.batches)
        for asset in step.ended:
            yield engine.finish(asset)
        progress(step.share)
    yield engine.finish()


def losses(engine: Engine) -> Iterator[str]:
    """A line for each way in which samples or windows were left out."""
    for name, counters in engine.asset_counters().items():
        if counters.late:
            yield f"{name}: samples that came after their pane had closed: {counters.late}"
        for reason, count in counters.rejected.items():
            yield f"{name}: samples that {REJECT_REASONS[reason]}: {count}"
        if counters.screened:
            counts = ", ".join(
                f"{channel} {reason} {n}" for (channel, reason), n in counters.screened.items()
            )
            yield f"{name}: values screened out of {counters.samples} samples: {counts}"
    for name, work in engine.plugin_counters().items():
        if work.errors:
            yield f"{name}: errors in the plugin: {work.errors}"
        if work.unjoined:
            yield f"{name}: windows too far from the other assets' in time to be joined: {work.unjoined}"
