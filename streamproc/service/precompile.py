"""Compiling or loading every kernel before the first real sample needs it."""

import gc
import logging
import math
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryFile

import numpy as np
from numba.core import event

from streamproc.core.children import child_command, cores, take_standard_output
from streamproc.core.logs import muted
from streamproc.core.messages import Message
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import Plan, Task
from streamproc.plan.discovery import FILE_MODULE
from streamproc.site import Asset, Lidar
from streamproc.site.service import Http, Mqtt
from streamproc.store import blocks

_MOST_SAMPLES = 200_000
_LEAST_LENGTH = 600.0  # seconds, since a plugin of one asset may gather short windows into longer blocks
_SORT = {"kind", "mode", "nacelle", "period", "probe", "rate", "hold", "type"}


def warm(plan: Plan, journal: bool = True) -> None:
    """Put a window or a few of made-up wind through a scratch engine, for each plugin and sort of asset.

    If kernels have to be compiled, a second process fills the cache from the other end of the list.
    """
    tasks = one_of_each(plan)
    with closing(_OnDemand(tasks[::-1])) as second, event.install_listener("numba:compile", second):
        for task in tasks:
            warm_task(task)
        if journal:
            _warm_journal()


def is_compiled(plan: Plan) -> bool:
    """Whether the cache has every kernel that `warm` needs. Those that it has are loaded."""
    with event.install_listener("numba:compile", refusal := _Refusal()), suppress(_Missing):
        for task in one_of_each(plan):
            if not refusal.has_refused:  # the engine takes a refusal for a plugin's fault, and goes on
                warm_task(task)
        _warm_journal()
    return not refusal.has_refused


def warm_task(task: Task) -> None:
    """Compile or load the kernels of one task."""
    with muted(logging.getLogger("streamproc.engine.runner")):  # what fails on made-up wind is of no concern
        _try(task, window := task.settings.window)
        if len(task.subjects) == 1 and window < _LEAST_LENGTH:
            _try(task, min(_LEAST_LENGTH, 100 * window))


class Compiler:
    """Another process, which fills the cache by calling `jobs` in turn. Compiling holds the GIL.

    With `beside_engine` it leaves the engine's own kernels to this process, and so gets to a plugin's sooner.
    """

    def __init__(self, jobs: Sequence[Callable[[], object]], beside_engine: bool = False) -> None:
        left = (
            "from streamproc.core import jit; jit.UNCOMPILED.append('streamproc.engine.')\n" * beside_engine
        )
        command = child_command(f"{left}from {__name__} import serve; serve()")
        self.done = 0
        """How many jobs it has done. When it has ended for any reason, all count."""
        with TemporaryFile() as orders:
            pickle.dump(jobs, orders)
            orders.seek(0)
            self._process = subprocess.Popen(command, stdin=orders, stdout=PIPE, stderr=DEVNULL)
        self._counting = threading.Thread(target=self._count, args=(len(jobs),), daemon=True)
        self._counting.start()

    def close(self) -> None:
        """End it."""
        with self._process:
            self._process.kill()
            self._counting.join()

    def _count(self, jobs: int) -> None:
        for _ in self._process.stdout or ():
            self.done += 1
        self.done = jobs


def serve() -> None:
    """The other process. It writes a line after each job."""
    gc.set_threshold(50_000)
    answers = take_standard_output()
    for job in pickle.load(sys.stdin.buffer):
        job()
        answers.write(b"\n")
        answers.flush()


def one_of_each(plan: Plan) -> list[Task]:
    """A task for each plugin and sort of asset."""
    sorts: dict[object, Task] = {}
    for task in plan.tasks:
        asset = plan.site.assets[task.members[0]]
        sort = asset.model_dump_json(include=_SORT)
        sorts.setdefault((task.plugin, sort), task)
    # No secret goes to another process.
    site = plan.site.model_copy(update={"mqtt": Mqtt(), "http": Http(), "opcua": ()})
    return [
        replace(t, site=site, settings=t.settings.model_copy(update={"every": t.settings.window}))
        for t in sorts.values()
    ]


def _warm_journal() -> None:
    blocks.unpack(blocks.pack([[Message(0.0, "", b"")]]))


def _try(task: Task, length: float) -> None:
    assets = {name: task.site.assets[name] for name in task.members}
    engine = Engine(Plan(task.site.model_copy(update={"assets": assets}), (task,)))
    alike: dict[object, Batch] = {}
    for asset in assets.values():
        if (key := (asset.channels, asset.interval, asset.stamp)) not in alike:
            alike[key] = _made_up(asset, length)
        engine.feed(replace(alike[key], asset=asset.name))
    engine.finish()


class _OnDemand(event.Listener):  # type: ignore[misc]
    """Starts a `Compiler` at the first kernel that the cache lacks."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._tasks = tasks
        self._compiler: Compiler | None = None

    def on_start(self, _: object) -> None:
        tasks, self._tasks = self._tasks, []
        if len(tasks) > 1 and cores() > 1:
            # A plugin from a file cannot be named to another process.
            jobs = [partial(warm_task, t) for t in tasks if not t.plugin.__module__.startswith(FILE_MODULE)]
            with suppress(OSError, pickle.PicklingError, AttributeError):
                self._compiler = Compiler(jobs, beside_engine=True)

    def on_end(self, _: object) -> None:
        pass

    def close(self) -> None:
        if self._compiler:
            self._compiler.close()


class _Missing(Exception):
    pass


class _Refusal(event.Listener):  # type: ignore[misc]
    has_refused = False

    def on_start(self, _: object) -> None:
        self.has_refused = True
        raise _Missing

    def on_end(self, _: object) -> None:
        pass


def _made_up(asset: Asset, length: float) -> Batch:
    interval = asset.interval or 1.0
    count = min(math.ceil(length / interval), _MOST_SAMPLES)
    rng, columns = np.random.default_rng(0), {}
    for channel in asset.channels:
        values = np.full(count, float(channel.typical))
        if channel.spike or channel.stuck:  # a measured signal: give it an inertial range
            frequency = np.fft.rfftfreq(max(count, 8), interval) + 0.02
            wave = np.fft.irfft(
                frequency ** (-5 / 6) * np.exp(2j * np.pi * rng.random(len(frequency))), max(count, 8)
            )
            values += 0.7 * (wave[:count] - wave.mean()) / wave.std()
        if channel.name.startswith("wind_speed_") and channel.spike:
            values += math.log(float(channel.name.rpartition("_")[2]) / 80)
        columns[channel.name] = values
    if getattr(asset, "mode", None) == "vad":
        columns["azimuth"] = np.arange(count) * 7.2 % 360
        columns["elevation"] += 60
        columns["radial_velocity"] = columns["radial_velocity"] / 2 * np.sin(np.radians(columns["azimuth"]))
    time = (np.arange(count, dtype=np.float64) + (asset.stamp == "end")) * interval
    batch = Batch(asset.name, time, columns)
    return _on_nacelle(batch, asset) if isinstance(asset, Lidar) and asset.nacelle else batch


def _on_nacelle(batch: Batch, lidar: Lidar) -> Batch:
    """The same wind, coming towards the lidar, at two ranges of each beam."""
    gates = np.array(list(product(lidar.beams or [0], (60.0, 120.0))))
    batch = batch.take(np.arange(min(len(batch), _MOST_SAMPLES // len(gates))).repeat(len(gates)))
    beams, ranges = np.tile(gates.T, len(batch) // len(gates))
    own = {"beam": beams, "range": ranges, "radial_velocity": -abs(batch.columns["radial_velocity"])}
    return replace(batch, columns={**batch.columns, **own})
