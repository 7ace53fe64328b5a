"""A replay on several cores. This process reads the files, and others take the assets that it can spare.

Assets that no row joins do not bear on each other, so the results are those of one engine.
"""

import gc
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from streamproc.core.children import child_command, take_standard_output
from streamproc.core.logs import start_logging
from streamproc.core.results import Results
from streamproc.engine import Engine
from streamproc.plan import Plan, Task, make_plan
from streamproc.replay.inputs import Step
from streamproc.replay.rows import Ending, rows_of
from streamproc.replay.running import Tally, gathered, run_steps

_READING = 0.1  # of all the work
_SAMPLES_A_WINDOW = 100  # that cost as much as one window of a plugin


def share_out(plan: Plan, count: int) -> list[set[str]]:
    """The assets in up to so many shares of about equal work. The first, for the reader, may be empty."""
    groups, costs = plan.parts(), dict[frozenset[str], float]()
    for row in rows_of(plan):
        costs[groups[row.assets[0]]] = costs.get(groups[row.assets[0]], 0.0) + sum(map(_cost, row.tasks))
    shares, loads = [set[str]() for _ in range(count)], [0.0] * count
    loads[0] = _READING * sum(costs.values())
    for group in sorted(dict.fromkeys(groups.values()), key=lambda group: -costs.get(group, 0.0)):
        shares[lightest := loads.index(min(loads))] |= group
        loads[lightest] += costs.get(group, 0.0)
    return [shares[0], *filter(None, shares[1:])]


def _cost(task: Task) -> float:
    interval = task.site.assets[task.members[0]].interval or 1.0
    return len(task.subjects) * (1 / task.settings.every + 1 / interval / _SAMPLES_A_WINDOW)


class SharedReplay:
    """A replay that may be one of several parts. Its `ending` is whole once `run` has ended."""

    def __init__(self, plan: Plan, processes: int) -> None:
        self.plan, self.ending = plan, Ending()
        self._own, *shares = share_out(plan, processes)
        self._stack = ExitStack()
        self._others = [self._stack.enter_context(closing(_Other(plan, share))) for share in shares]

    def close(self) -> None:
        """End the other processes."""
        self._stack.close()

    def run(self, steps: Iterable[Step], progress: Callable[[float], object]) -> Iterator[Results]:
        """The results of all steps, some at a time."""
        own, begun = _Share(self.plan, self._own), False
        for step in gathered(steps):
            for other in self._others:
                other.send(step)
            yield from own.take(step)
            for other in self._others if begun else ():  # they are one step behind, so that neither waits
                yield from iter(other.receive, None)
            progress(step.share)
            begun = True
        for other in self._others:
            other.send(None)
        yield from own.take(None)
        for other in self._others * (1 + begun):
            yield from iter(other.receive, None)
        for ending in (own.ending(), *(other.receive() for other in self._others)):
            self.ending.add(ending, is_later=True)  # no two have the same samples


class _Share:
    def __init__(self, plan: Plan, assets: set[str]) -> None:
        self._assets, self._tally = assets, Tally()
        tasks = tuple(task for task in plan.tasks if task.members[0] in assets)
        own = {name: asset for name, asset in plan.site.assets.items() if name in assets}
        self._engine = Engine(Plan(plan.site.model_copy(update={"assets": own}), tasks, plan.notes))

    def take(self, step: Step | None) -> Iterator[Results]:
        """The results of a step, or with None those of the windows that are left open."""
        for results in run_steps(self._engine, [_part(step, self._assets)] if step else [], finish=not step):
            self._tally.add(results)
            yield results

    def ending(self) -> Ending:
        return Ending.of(self._engine, self._tally, self._assets)


def _part(step: Step, assets: set[str]) -> Step:
    batches = [batch for batch in step.batches if batch.asset in assets]
    return Step(batches, [name for name in step.ended if name in assets], step.share)


class _Other:
    """Another process. A thread writes to it, since it reads only between steps."""

    def __init__(self, plan: Plan, assets: set[str]) -> None:
        command = child_command(f"from {__name__} import serve; serve()")
        # In a session of its own, so that Ctrl-C reaches only this process, which then ends it.
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._assets, self._sender = assets, ThreadPoolExecutor(1)
        self._sender.submit(_write, self._process.stdin, (plan.site, plan.notes, assets))

    def send(self, step: Step | None) -> None:
        self._sender.submit(_write, self._process.stdin, step and _part(step, self._assets))

    def receive(self) -> Any:
        assert self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            message = f"a process of the replay has ended with the status {self._process.wait()}"
            raise ChildProcessError(f"{message}. If memory is short, add --cores 1.") from None

    def close(self) -> None:
        with suppress(BrokenPipeError), self._process:
            self._process.kill()
            self._sender.shutdown(cancel_futures=True)


def _write(file: Any, item: object) -> None:
    pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
    file.flush()


def serve() -> None:
    """The other process. It answers a step with results and then None, and the last also with its ending."""
    answers = take_standard_output()
    gc.set_threshold(500_000)
    start_logging()
    # A thread writes the answers, so that it goes on while the reader is busy.
    with suppress(EOFError), ThreadPoolExecutor(1) as sender:
        site, notes, assets = pickle.load(sys.stdin.buffer)
        share = _Share(replace(make_plan(site), notes=notes), assets)
        for step in chain(iter(partial(pickle.load, sys.stdin.buffer), None), [None]):
            for results in share.take(step):
                sender.submit(_write, answers, results)
            sender.submit(_write, answers, None)
        sender.submit(_write, answers, share.ending())
