"""Results as JSON Lines."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamproc.core.errors import InputError
from streamproc.core.results import Quality, Result, Results, ResultTable
from streamproc.core.times import format_instant, parse_instant


class _Line(msgspec.Struct, gc=False):
    time: str
    site: str
    asset: str
    plugin: str
    window: float
    labels: dict[str, str]
    quality: Quality
    flags: list[str]
    values: dict[str, Any]


_ENCODER, _DECODER = msgspec.json.Encoder(), msgspec.json.Decoder(_Line)


def to_lines(results: Sequence[Result]) -> bytes:
    """A line for each result."""
    return joined(payloads_of(results))


def joined(payloads: Iterable[bytes]) -> bytes:
    """A line for each of what `payloads_of` gave."""
    return b"\n".join([*payloads, b""])


def lines_by_time(results: Results) -> Iterator[bytes]:
    """The results as JSON Lines by time, in pieces that stay in the processor's cache."""
    times = np.fromiter(chain.from_iterable(table.time for table in results.tables), np.float64)
    payloads, order = payloads_of(results), times.argsort(kind="stable").tolist()
    return (joined(map(payloads.__getitem__, order[i : i + 256])) for i in range(0, len(order), 256))


def payloads_of(results: Sequence[Result]) -> list[bytes]:
    """`Result.to_json` of each."""
    return [*chain.from_iterable(map(_payloads, Results.of(results).tables))]


def _payloads(table: ResultTable) -> Iterator[bytes]:
    """The encoder writes NaN as null."""
    columns = [own.data if isinstance(own, np.ndarray) else own for own in table.columns.values()]
    values = map(_values_type(tuple(table.columns)), *columns) if columns else repeat({})
    times = {time: format_instant(time) for time in set(table.time)}
    window = int(table.window) if table.window.is_integer() else table.window
    about = map(times.__getitem__, table.time), repeat(table.site), table.asset, repeat(table.plugin)
    lines = map(_Line, *about, repeat(window), table.labels, *zip(*table.verdicts, strict=True), values)
    return map(_ENCODER.encode, lines)


@lru_cache(maxsize=256)
def _values_type(names: tuple[str, ...]) -> type:
    fields = {f"value_{place}": name for place, name in enumerate(names)}
    return msgspec.defstruct("Values", list(fields), rename=fields, gc=False)


def read_line(text: bytes) -> Result:
    """The result of one line."""
    line = msgspec.structs.asdict(_DECODER.decode(text))
    line["time"] = parse_instant(line["time"])
    return Result(**line)


class AppendingFile:
    """A file that grows by whole lines, and that may be rotated by moving it away."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.write(b"")

    def write(self, lines: bytes, sync: bool = False) -> None:
        """Append lines, after ending one that a power cut left open."""
        with self._path.open("a+b", buffering=0) as file:
            if file.seekable() and file.seek(0, os.SEEK_END):
                file.seek(-1, os.SEEK_END)
                lines = lines if file.read(1) == b"\n" else b"\n" + lines
            while lines:
                lines = lines[file.write(lines) :]
            if sync and self._path.is_file():
                os.fsync(file.fileno())


def read_lines(path: Path, skipped: list[int]) -> Iterator[Result]:
    """The results of a file. The numbers of lines that were cut short go into `skipped`."""
    with path.open("rb") as file:
        for number, text in enumerate(file, 1):
            if not (text := text.removeprefix(b"\xef\xbb\xbf").strip()):
                continue
            try:
                yield read_line(text)
            except (msgspec.DecodeError, ValueError) as error:
                if "truncated" not in str(error):
                    mend = "Give what replay or run wrote with --out, as UTF-8"
                    raise InputError(f"{path}, line {number}: not a result: {error}. {mend}.") from None
                skipped.append(number)
