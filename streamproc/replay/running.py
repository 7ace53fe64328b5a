"""Files through the engine."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from streamproc.core.coded import Coded
from streamproc.core.results import Result, Results
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.engine.counters import REJECT_REASONS
from streamproc.plugin import BasePlugin
from streamproc.plugin.declarations import ENGINE_FLAGS
from streamproc.replay.inputs import Step

# Numbers in a step, for each asset and in all. More would save a large site little time, and cost memory.
_STEP_AN_ASSET, _STEP = 200_000, 3_000_000


def run_steps(
    engine: Engine, steps: Iterable[Step], progress: Callable[[float], object] = float, finish: bool = True
) -> Iterator[Results]:
    """The results of all steps, some at a time; with `finish`, also of the windows that they leave open."""
    for step in gathered(steps):
        yield from engine.process(step.batches, ended=step.ended)
        progress(step.share)
    if finish:
        yield from engine.process([], ended=engine.plan.site.assets)


def gathered(steps: Iterable[Step]) -> Iterator[Step]:
    """Small steps as one, since the engine has a fixed cost for each asset of a step."""
    held, count, share = dict[str, list[Batch]](), 0, 0.0
    for batches, ended, share in steps:
        for batch in batches:
            held.setdefault(batch.asset, []).append(batch)
        count += sum(len(own) * (1 + len(own.columns)) for own in batches)
        if count >= min(_STEP_AN_ASSET * len(held), _STEP) > 0 or ended:
            yield Step([Batch.join(held.pop(name)) for name in list(held)], ended, share)
            count = 0
    yield Step(list(map(Batch.join, held.values())), [], share)


def replay(
    engine: Engine, steps: Iterable[Step], progress: Callable[[float], object] = float, finish: bool = True
) -> Iterator[list[Result]]:
    """`run_steps`, with the results as lists."""
    return map(list, run_steps(engine, steps, progress, finish))


@dataclass
class Tally:
    """What a replay gave, and what it left out."""

    results: int = 0
    bad: int = 0
    errors: int = 0
    samples: dict[str, int] = field(default_factory=dict)
    losses: dict[str, int] = field(default_factory=dict)
    misfits: dict[str, str] = field(default_factory=dict)
    suspect: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    """Bad results by `plugin flag`."""

    def add(self, results: Sequence[Result]) -> None:
        """Count results."""
        self.results += len(results)
        for table in Results.of(results).tables:
            for (quality, flags), count in Coded.of(table.verdicts).counts():
                self.suspect += count * (quality == "suspect")
                self.bad += count * (quality == "bad")
                for key in (f"{table.plugin} {flag}" for flag in flags if quality == "bad"):
                    self.reasons[key] = self.reasons.get(key, 0) + count

    def count(self, engine: Engine) -> None:
        """Take over the counts of an engine that has done its work."""
        losses = {}
        for name, counters in engine.asset_counters().items():
            self.samples[name] = counters.samples
            if misfit := engine.misfit(name):
                self.misfits[name] = misfit
            losses[f"{name}: samples that came after their pane had closed"] = counters.late
            losses |= {
                f"{name}: samples that {REJECT_REASONS[why]}": n for why, n in counters.rejected.items()
            }
            losses |= {
                f"{name}: values of {c} screened ({why})": n for (c, why), n in counters.screened.items()
            }
        for name, work in engine.plugin_counters().items():
            self.errors += work.errors
            losses[f"{name}: errors in the plugin"] = work.errors
            losses[f"{name}: windows too far from the other assets' in time to be joined"] = work.unjoined
        self.losses = {text: count for text, count in losses.items() if count}

    def extend(self, later: "Tally") -> None:
        """Add the counts of later samples."""
        self._merge(later, lambda a, b: a + b)

    def overlay(self, other: "Tally") -> None:
        """Add the counts of other plugins, whose samples may be the same ones."""
        self._merge(other, max)

    def _merge(self, other: "Tally", both: Callable[[int, int], int]) -> None:
        self.results, self.bad, self.errors = (
            self.results + other.results,
            self.bad + other.bad,
            self.errors + other.errors,
        )
        self.misfits |= other.misfits
        self.suspect += other.suspect
        self.reasons = dict(Counter(self.reasons) + Counter(other.reasons))
        for ours, theirs in ((self.samples, other.samples), (self.losses, other.losses)):
            ours |= {key: both(ours.get(key, 0), count) for key, count in theirs.items()}

    def lines(self, plugins: Mapping[str, type[BasePlugin]] = {}, explained: bool = False) -> Iterator[str]:
        """For the person who ran it. `explained` says that a cause of bad results has been named already."""
        yield from (f"{text}: {count}" for text, count in self.losses.items())
        yield from (f"{misfit}." for misfit in self.misfits.values())
        good = self.results - self.suspect - self.bad
        yield (
            f"{sum(self.samples.values())} samples gave {self.results} results: "
            f"{good} good, {self.suspect} suspect and {self.bad} bad."
        )
        for key, count in sorted(self.reasons.items(), key=lambda reason: (-reason[1], reason[0])):
            plugin, _, name = key.partition(" ")
            flags = (*(plugins[plugin].flags if plugin in plugins else ()), *ENGINE_FLAGS)
            if flag := next((flag for flag in flags if flag.name == name and flag.quality == "bad"), None):
                yield f"The commonest reason for a bad one is {name}, in {count} of {plugin}. {flag.help}."
                explained |= name != "low_coverage"
                break
        if self.results == self.bad and not (explained or self.misfits):
            yield "None is usable. Check that the samples fill a window, and each asset's rate."
