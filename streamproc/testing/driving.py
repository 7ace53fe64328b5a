"""Putting samples through the real engine."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.results import Result
from streamproc.core.samples import Batch, epoch_seconds
from streamproc.engine import Engine
from streamproc.engine.engine import in_time_order
from streamproc.engine.runner import log
from streamproc.plan import Plan, make_plan
from streamproc.plugin import BasePlugin, Output, Plugin, Window
from streamproc.replay import run_steps
from streamproc.replay.batches import steps_of

START = 1_767_225_600.0  # 2026-01-01T00:00:00Z


def batch(asset: str, rate: float, start: Any = START, **columns: ArrayLike) -> Batch:
    """Evenly spaced samples, with a keyword for each channel."""
    arrays = {name: np.asarray(values, np.float64) for name, values in columns.items()}
    return Batch(asset, epoch_seconds(start) + np.arange(len(next(iter(arrays.values())))) / rate, arrays)


def run(
    site: Plan | Mapping[str, Any], batches: Iterable[Batch], plugins: Iterable[type[BasePlugin]] = ()
) -> list[Result]:
    """Every result of these samples, in time order. `site` is a plan, or a site file as plain data.

    `plugins` count as installed. Unlike the service, this fails with the first error that a plugin raises.
    """
    engine = Engine(site if isinstance(site, Plan) else make_plan(site, plugins))
    with failing_on_faults():
        results = in_time_order(run_steps(engine, steps_of(engine.plan.site, batches)))
    for name, counts in engine.asset_counters().items():
        if counts.samples and counts.rejected["bad_time"] == counts.samples:
            raise ValueError(f"no sample of {name} has a valid time. Give seconds since 1970, or datetimes.")
    return results


@contextmanager
def failing_on_faults() -> Iterator[None]:
    """Raise an AssertionError from the first error of a plugin, in place of logging each."""
    faults: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        faults.extend([record] if record.exc_info else [])
        return not faults

    log.addFilter(keep)
    try:
        yield
    finally:
        log.removeFilter(keep)
    if faults and faults[0].exc_info:
        error = faults[0].exc_info[1]
        raise AssertionError(
            f"{faults[0].getMessage()}: it raised {type(error).__name__}: {error}"
        ) from error


def make_window(asset: Mapping[str, Any], **columns: ArrayLike) -> Window:
    """A window of exactly these samples, for an asset given as in a site file. Nothing is despiked."""
    windows: list[Window] = []

    class Keep(Plugin):
        name = "keep"
        kinds = (asset["kind"],)
        outputs = (Output("nothing", "1", "Never given"),)

        def required(self) -> tuple[str, ...]:
            return ()

        def process(self, window: Window) -> None:
            windows.append(window)

    site = {"site": "test", "assets": {"A": dict(asset)}, "screening": {"spikes": False, "stuck": False}}
    described = make_plan(site | {"plugins": {}}).site.assets["A"]
    interval = described.interval or 1.0
    samples = batch("A", 1 / interval, interval if described.stamp == "end" else 0.0, **columns)
    length = len(samples) * interval
    run(site | {"plugins": {"keep": {"window": length, "every": length}}}, [samples], [Keep])
    return windows[0]
