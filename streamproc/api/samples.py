"""The samples of a call, opened as `replay` opens its files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike, fspath
from typing import Any

from streamproc.api.frames import is_frame, to_polars
from streamproc.core.errors import ArgumentError, InputError, suggest
from streamproc.core.samples import Batch, epoch_seconds
from streamproc.core.times import parse_instant
from streamproc.replay.inputs import Inputs, find_files
from streamproc.site import Site
from streamproc.sources.columns import find_column
from streamproc.sources.files import SampleFile
from streamproc.sources.files.samples import TableSamples
from streamproc.sources.plausibility import unit_doubts
from streamproc.tables.frame import FrameTable

_ENOUGH_ROWS = 100  # to tell a wrong unit from a few wild values


def open_samples(site: Site, samples: Any, start: Any = None) -> Inputs:
    """Frames and files, by asset or with an asset column."""
    first = None if start is None else _instant(start)
    paths, frames = [], []
    for asset, part in _parts(site, samples):
        if isinstance(part, str | PathLike):
            paths.append(f"{asset}={fspath(part)}" if asset else fspath(part))
        else:
            frames.append(_open_frame(site, asset, part, first))
    inputs = Inputs(site, find_files(site, paths), first)
    if frames and len(inputs.files) < len(paths):
        raise ArgumentError("a journal cannot be mixed with frames. Process them apart.")
    inputs.files += frames
    return inputs


def check_units(site: Site, batch: Batch) -> None:
    """An error if the wind or the power is plainly in another unit, since every result would be wrong."""
    if len(batch) >= _ENOUGH_ROWS:
        vital = {
            n: x for n, x in batch.columns.items() if n not in ("temperature", "pressure", "air_density")
        }
        for doubt in unit_doubts(Batch(batch.asset, batch.time, vital), site.assets[batch.asset]):
            raise ArgumentError(f"{doubt.removeprefix('rows in which ')}.")


@contextmanager
def as_argument_errors() -> Iterator[None]:
    """Make the readers' errors a `ValueError` too, in the words of a Python call."""
    try:
        yield
    except InputError as error:
        raise ArgumentError(str(error).replace("--start ", "start=").replace("--start", "start")) from None


def _parts(site: Site, samples: Any, asset: str | None = None) -> Iterator[tuple[str | None, Any]]:
    if asset is None and isinstance(samples, Mapping) and _is_by_asset(site, samples):
        for name, part in samples.items():
            if name not in site.assets:
                raise ArgumentError(f'the site has no asset "{name}". {suggest(str(name), site.assets)}')
            yield from _parts(site, part, name)
    elif _is_source(samples):
        yield asset, samples
    elif isinstance(samples, list | tuple) and all(map(_is_source, samples)):
        yield from ((asset, part) for part in samples)
    else:
        raise ArgumentError(
            f"samples cannot be a {type(samples).__name__} without names. Give a data frame, a file's path, "
            'or arrays by name, like {"time": time, "u": u, "v": v, "w": w}.'
        )


def _is_source(samples: object) -> bool:
    return isinstance(samples, str | PathLike) or is_frame(samples)


def _is_by_asset(site: Site, samples: Mapping[Any, Any]) -> bool:
    return all(key in site.assets or _is_source(part) for key, part in samples.items())


def _open_frame(site: Site, asset: str | None, samples: Any, start: float | None) -> SampleFile:
    title = f"the samples of {asset}" if asset else "the samples"
    described = site.assets[asset] if asset else next(iter(site.assets.values()))
    table = FrameTable(to_polars(samples, described, title), title)
    named = (find_column("asset", table.names, a.columns.get("asset")) for a in site.assets.values())
    if not asset and len(site.assets) > 1 and not any(named):
        raise ArgumentError(
            f'nothing says whose samples these are. Add a column "asset", or give {{"{described.name}": …}}.'
        )
    rows = TableSamples(table, site, asset, start)
    for doubt in rows.doubts:
        if " states the unit " in doubt:
            raise ArgumentError(f"{title}: {doubt}.")
    return SampleFile(table.content.path, [rows])


def _instant(time: Any) -> float:
    try:
        return parse_instant(time) if isinstance(time, str) else float(epoch_seconds(time))
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"start: {error}") from None
