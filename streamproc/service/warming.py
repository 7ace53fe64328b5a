"""Compiling or loading every kernel before the first real sample needs it."""

import gc
import logging
import math
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import product
from subprocess import DEVNULL
from tempfile import TemporaryFile

import numpy as np
from numba.core import event

from streamproc.core.children import child_command
from streamproc.core.logs import muted
from streamproc.core.messages import Message
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import Plan, Task
from streamproc.plan.discovery import FILE_MODULE
from streamproc.service.threads import cores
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
    tasks = _one_of_each(plan)
    with closing(_SecondProcess(tasks[::-1])) as second, event.install_listener("numba:compile", second):
        _try_each(tasks, journal)


def is_compiled(plan: Plan) -> bool:
    """Whether the cache has every kernel that `warm` needs. Those that it has are loaded."""
    try:
        with event.install_listener("numba:compile", _Refusal()):
            _try_each(_one_of_each(plan))
    except _Missing:
        return False
    return True


@contextmanager
def compiling(plan: Plan) -> Iterator[Callable[[], bool]]:
    """Fill the cache in other processes, from both ends of the list. Gives the test of whether they have."""
    tasks = _one_of_each(plan)
    with ExitStack() as stack:
        orders = (tasks, tasks[::-1])[: cores()]
        processes = [process for own in orders if (process := _start(own))]
        for process in processes:
            stack.callback(_end, process)
        yield lambda: all(process.poll() is not None for process in processes)


def _one_of_each(plan: Plan) -> list[Task]:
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


def _try_each(tasks: Sequence[Task], journal: bool = True) -> None:
    with muted(logging.getLogger("streamproc.engine.runner")):  # what fails on made-up wind is of no concern
        for task in tasks:
            _try(task, window := task.settings.window)
            if len(task.subjects) == 1 and window < _LEAST_LENGTH:
                _try(task, min(_LEAST_LENGTH, 100 * window))
    if journal:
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


def _start(tasks: Sequence[Task]) -> subprocess.Popen[bytes] | None:
    with suppress(OSError, pickle.PicklingError, AttributeError), TemporaryFile() as orders:
        # A plugin from a file cannot be named to another process.
        pickle.dump([task for task in tasks if not task.plugin.__module__.startswith(FILE_MODULE)], orders)
        orders.seek(0)
        command = child_command(f"import runpy; runpy.run_module('{__name__}', run_name='__main__')")
        return subprocess.Popen(command, stdin=orders, stdout=DEVNULL, stderr=DEVNULL)
    return None


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


class _SecondProcess(event.Listener):  # type: ignore[misc]
    """Begins at the first kernel that the cache lacks. A thread would not help: compiling holds the GIL."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._tasks = tasks
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: object) -> None:
        tasks, self._tasks = self._tasks, []
        if len(tasks) > 1 and cores() > 1:
            self._process = _start(tasks)

    def on_end(self, _: object) -> None:
        pass

    def close(self) -> None:
        if self._process:
            _end(self._process)


class _Missing(BaseException):
    """No `Exception`, since the engine would take that for a plugin's fault and go on."""


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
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


if __name__ == "__main__":
    gc.set_threshold(50_000)
    _try_each(pickle.load(sys.stdin.buffer))
