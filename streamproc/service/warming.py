"""Compiling or loading every kernel before the first real sample needs it."""

import logging
import math
from dataclasses import replace

import numpy as np

from streamproc.engine import Engine
from streamproc.plan import Plan, Task
from streamproc.samples import Batch
from streamproc.site import Asset

_MOST_SAMPLES = 200_000


def warm(plan: Plan) -> None:
    """Put one window of made-up wind through a scratch engine, for each plugin and sort of asset."""
    sorts: dict[object, Task] = {}
    for task in plan.tasks:
        asset = plan.site.assets[task.members[0]]
        sort = asset.model_dump_json(include={"kind", "mode", "period", "probe", "rate", "hold", "type"})
        sorts.setdefault((task.plugin, sort), task)
    tasks = tuple(
        replace(t, settings=t.settings.model_copy(update={"every": t.settings.window}))
        for t in sorts.values()
    )
    engine = Engine(Plan(plan.site, tasks))
    lengths = {
        name: task.settings.window
        for task in sorted(tasks, key=lambda t: t.settings.window)
        for name in task.members
    }
    runner_log = logging.getLogger("streamproc.engine.runner")
    runner_log.disabled = True  # what fails on made-up wind is nobody's concern
    try:
        for name, length in lengths.items():
            engine.feed(_made_up(plan.site.assets[name], length))
        engine.finish()
    finally:
        runner_log.disabled = False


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
    return Batch(
        asset.name, (np.arange(count, dtype=np.float64) + (asset.stamp == "end")) * interval, columns
    )
