"""`process` and `Processor`: the engine of the service, on samples that a program has."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from streamproc.api.samples import as_argument_errors, check_units, open_samples
from streamproc.api.sites import SiteLike, plan_site
from streamproc.core.errors import ArgumentError, suggest
from streamproc.core.results import Result, Results, ResultTable
from streamproc.engine import Engine
from streamproc.engine.engine import in_time_order
from streamproc.plugin import BasePlugin
from streamproc.replay import Tally, run_steps
from streamproc.replay.inputs import Inputs, Step
from streamproc.sinks.tables import to_frame
from streamproc.site import Site

_ROWS = 20_000  # results that go into one part of the table


class DataWarning(UserWarning):
    """Samples were skipped, or look doubtful. The other samples have their results."""


class Processor:
    """The engine inside a program of your own: push samples as they come, and get results back.

    It reads no clock and opens no connection. The same samples give the same results as `process` and
    the service do, however they are cut into pushes.

    Parameters
    ----------
    site
        The path of a site file, its content as a mapping, or a `Site`.
    plugins
        Plugin classes of your own, which then count as installed.

    Examples
    --------
    >>> import streamproc
    >>> site = {"site": "ridge", "assets": {"T1": {"kind": "turbine"}}}
    >>> processor = streamproc.Processor(site | {"plugins": {"wind_stats": {"window": "10s"}}})
    >>> for second in range(20):
    ...     for result in processor.push("T1", {"time": 1767225600 + second, "wind_speed": 7 + second % 2}):
    ...         print(second, result.values["wind_speed"], result.quality)
    15 7.5 good
    >>> len(processor.finish())
    1
    """

    def __init__(self, site: SiteLike, plugins: Iterable[type[BasePlugin]] = ()) -> None:
        self._engine = Engine(plan_site(site, plugins))
        self._finished = False
        self._told: set[str] = set()

    @property
    def site(self) -> Site:
        """The site, as checked."""
        return self._engine.plan.site

    def push(self, asset: Any, samples: Any = None, *, start: Any = None) -> list[Result]:
        """Take samples, and return the results of the windows that they close.

        A window closes when its asset's samples have passed its end by the site's `lateness`. A plugin
        that joins assets waits for all of them: for the site's `backlog`, or the length of the longest
        push if that is more.

        Parameters
        ----------
        asset
            Whose samples these are. Leave it out for samples with an asset column, or by asset.
        samples
            As for `process`. A mapping may also hold one sample, as plain numbers.
        start
            The time of the first row, for samples that have no times.
        """
        if self._finished:
            raise ArgumentError("this Processor has finished. Make a new one for more samples.")
        with as_argument_errors():
            inputs = open_samples(self.site, asset if samples is None else {asset: samples}, start)
            spans = (last - first for file in inputs.files for first, last in file.spans.values())
            self._engine.allow_lead(max(spans, default=0.0))
            steps = (step._replace(ended=[]) for step in self._steps(inputs))
            results = in_time_order(run_steps(self._engine, steps, finish=False))
        self._warn(inputs.notes() if any(file.assets for file in inputs.files) else ())
        return results

    def silence(self, asset: str) -> list[Result]:
        """Stop waiting for an asset that has fallen silent, until its next push.

        Returns the results that waited for it, flagged `incomplete`. Later ones replace them.
        """
        if asset not in self.site.assets:
            raise ArgumentError(f'the site has no asset "{asset}". {suggest(asset, self.site.assets)}')
        return self._engine.silence(asset)

    def finish(self) -> list[Result]:
        """End the input, and return the results of the windows that are still open."""
        self._finished, results = True, self._engine.finish()
        self._warn(self._losses())
        return results

    def table(self, results: Iterable[Result]) -> pl.DataFrame:
        """Results as the table that `process` gives."""
        return to_frame(
            results if isinstance(results, Results) else list(results), self._engine.plan.plugins, csv=False
        )

    def _steps(self, inputs: Inputs) -> Iterator[Step]:
        for step in inputs.steps():
            for batch in step.batches:
                check_units(self.site, batch)
            yield step

    def _losses(self) -> Iterator[str]:
        """What screening drops is left out, since the results' flags show it."""
        tally = Tally()
        tally.count(self._engine)
        yield from (f"{text}: {count}" for text, count in tally.losses.items() if " screened (" not in text)
        yield from tally.misfits.values()

    def _warn(self, notes: Iterable[str]) -> None:
        for note in notes:
            if (kind := note.rpartition(":")[0]) not in self._told:
                self._told.add(kind)
                warnings.warn(note, DataWarning, stacklevel=3)


def process(
    site: SiteLike, samples: Any, *, start: Any = None, plugins: Iterable[type[BasePlugin]] = ()
) -> pl.DataFrame:
    """Run a site's plugins on samples, as `streamproc replay` does on files.

    Parameters
    ----------
    site
        The path of a site file, its content as a mapping, or a `Site`.
    samples
        A polars or pandas frame, a mapping of arrays, a file's path, or a list of these; for several
        assets, either a mapping from each asset's name to those, or one frame with an asset column.
        Columns are found by their usual names and the site's `columns`, and a name like `Power [MW]`
        states a unit. Times are epoch seconds, `datetime64`, datetimes or a pandas index. Those without
        a zone are in the asset's `timezone`.
    start
        The time of the first row, for samples that have no times.
    plugins
        Plugin classes of your own, which then count as installed.

    Returns
    -------
    polars.DataFrame
        A row for each result, by `time` (the window's end, in UTC), `site`, `asset`, `plugin`, `window` in s,
        `quality`, `flags`, a column `label_<name>` for each label such as a height, and one for each value.

    Raises
    ------
    InputError
        For a wrong site, or samples of a wrong shape, unit or type of time. It is a `ValueError` too.

    Warns
    -----
    DataWarning
        For samples that were skipped or look doubtful.

    Examples
    --------
    >>> import numpy as np, streamproc
    >>> site = {"site": "ridge", "assets": {"T1": {"kind": "turbine"}}}
    >>> site["plugins"] = {"wind_stats": {"every": "10min"}}
    >>> time = np.datetime64("2026-01-01") + np.arange(1200) * np.timedelta64(1, "s")
    >>> table = streamproc.process(site, {"T1": {"time": time, "wind_speed": np.tile([7.0, 9.0], 600)}})
    >>> table.select("quality", "wind_speed").rows()
    [('good', 8.0), ('good', 8.0)]
    """
    processor, parts, held = Processor(site, plugins), [], list[ResultTable]()
    with as_argument_errors():
        inputs = open_samples(processor.site, samples, start)
        for results in run_steps(processor._engine, processor._steps(inputs)):
            held += results.tables
            if sum(map(len, held)) >= _ROWS:
                parts.append(processor.table(Results(held)))
                held.clear()
    processor._warn([*inputs.notes(), *processor._losses()])
    table = pl.concat([*parts, processor.table(Results(held))], how="diagonal_relaxed")
    return table.sort("time", maintain_order=True)
