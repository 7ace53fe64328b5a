"""The demo's site file grows as its kernels are compiled, so that there is soon something to see."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from streamproc.cli.console import say
from streamproc.plan import Plan, load_plan, make_plan
from streamproc.plan.discovery import installed_plugins
from streamproc.service import Service
from streamproc.service.precompile import Compiler, is_compiled, one_of_each, warm_task
from streamproc.site import Site
from streamproc.site.document import validate
from streamproc_simulators import Simulation
from streamproc_simulators.output import write_site
from streamproc_simulators.scenario import open_scenario


class _Stage(NamedTuple):
    """What the site file has. None stands for all."""

    assets: tuple[str, ...] | None
    plugins: tuple[str, ...] | None


_STAGES = (
    _Stage(("M1",), ("wind_stats",)),
    _Stage(("M1", "S1"), ("wind_stats", "dissipation")),
    _Stage(None, None),
)
_LONGEST = "wake"  # to compile, so it has a core to itself


class Stages:
    """It begins with the last stage whose kernels are all in the cache, or else with the first."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self._folder, self._settings, self._stack, self._stage = folder, settings, ExitStack(), 0
        self._others = [name for name in open_scenario("demo").data["plugins"] if name != _LONGEST]
        jobs: list[Callable[[], None]] = [partial(_compile, 0), _compile_simulator, partial(_compile, 1)]
        jobs += [partial(_compile, 2, name) for name in self._others]
        self._compiler = self._stack.enter_context(closing(Compiler(jobs, beside_engine=True)))
        self._jobs = len(jobs)
        for stage in range(len(_STAGES)):
            if not is_compiled(load_plan(self._write(stage))):
                break
            self._stage = stage
        else:
            self.close()
        self.site_file, self.assets = self._write(self._stage), list(_site(self._stage)["assets"])
        self.whole_site = validate(Site, _site(-1))

    def close(self) -> None:
        """End the processes that compile."""
        self._stack.close()

    async def go_through(self, service: Service) -> None:
        """Return when the service runs the whole site."""
        if self._stage == len(_STAGES) - 1:
            return
        while not service.worker.results:  # until then the cores are needed
            await asyncio.sleep(0.05)
        second = self._stack.enter_context(closing(Compiler([partial(_compile, 2, _LONGEST)])))
        steps, told = self._jobs + 1, 0
        for stage, needed in list(enumerate((0, 3, steps)))[self._stage + 1 :]:
            while (done := self._compiler.done + second.done * (stage == 2)) < needed:
                if done > told:
                    say(f"Compiling: step {(told := done) + 1} of {steps}. More assets and values follow.")
                await asyncio.sleep(0.1)
            self._write(stage)
            service.reload()
            service.worker.call((reloaded := threading.Event()).set)
            while not reloaded.is_set():
                await asyncio.sleep(0.02)
            self.assets = list(service.plan.site.assets)

    def _write(self, stage: int) -> Path:
        return write_site(
            _simulation(),
            self._folder,
            {key: _site(stage)[key] for key in _Stage._fields} | dict(self._settings),
        )


@cache
def _simulation() -> Simulation:
    chosen = open_scenario("demo").data["plugins"]
    return Simulation("demo", plugins={name: chosen.get(name, {}) for name in installed_plugins()})


def _site(stage: int) -> dict[str, Any]:
    site = _simulation().site
    chosen = {key: names for key, names in _STAGES[stage]._asdict().items() if names}
    own = site | {key: {name: site[key][name] for name in names} for key, names in chosen.items()}
    if "assets" in chosen:  # a plugin may name assets that come later
        own["plugins"] = {n: {k: x for k, x in p.items() if k != "assets"} for n, p in own["plugins"].items()}
    return own


@cache
def _plan(stage: int) -> Plan:
    return make_plan(_site(stage))


def _compile(stage: int, plugin: str | None = None) -> None:
    for task in one_of_each(_plan(stage)):
        if plugin in (None, task.plugin.name):
            warm_task(task)


def _compile_simulator() -> None:
    list(Simulation("demo", duration=1).batches())
