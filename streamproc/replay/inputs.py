"""The files named on a command line, as one stream in time order."""

import glob
import math
import os
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamproc.core.errors import InputError, joined, suggest
from streamproc.core.events import StatusEntry
from streamproc.core.samples import Batch
from streamproc.site import Site
from streamproc.sources.payloads import Decoder
from streamproc.store.archive import is_journal, read_messages

if TYPE_CHECKING:
    from streamproc.sources.files import SampleFile

_WHOLE_CHUNKS = 40  # the memory that open files share


class Step(NamedTuple):
    """A batch for each of some assets, the assets whose input ends with it, and the share of all read."""

    batches: list[Batch]
    ended: list[str]
    share: float


def find_files(site: Site | None, arguments: Sequence[str]) -> list[tuple[str | None, Path]]:
    """The asset, if one is named, and path of every file in `[ASSET=]FILE`, folders and globs.

    The site's own files are left out. Without a site, any name passes.
    """
    from streamproc.tables.opening import is_data_file

    found: list[tuple[str | None, Path]] = []
    faults: list[InputError] = []
    own = {file.resolve() for file in site.files} if site else set()
    for argument in arguments:
        asset, _, pattern = argument.partition("=")
        if not pattern or Path(argument).exists() or "/" in asset:
            asset, pattern = "", argument
        elif site and asset not in site.assets:
            faults.append(InputError(f'{argument}: no asset "{asset}". {suggest(asset, site.assets)}'))
        path = Path(pattern).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        paths: list[Path] = []
        for match in matches:
            if match.is_dir() and not is_journal(match):
                paths += filter(is_data_file, _files_in(match, site))
            elif match == path or is_journal(match) or is_data_file(match):
                paths.append(match)
        if not paths:
            cause = "holds no data file" if matches else "no such file"
            faults.append(InputError(f"{pattern}: {cause}. Check the path."))
        found += [(asset or None, path) for path in paths if asset or not own or path.resolve() not in own]
    if faults:
        raise joined(faults)
    return list(dict.fromkeys(found))


def _files_in(folder: Path, site: Site | None) -> Iterator[Path]:
    """The files in a folder that are neither hidden nor the site's own."""
    own = {file.resolve() for file in site.files} if site else set()
    state = (site.state_dir if site else Path("state")).resolve()
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if (
            path.is_file()
            and not hidden
            and (real := path.resolve()) not in own
            and not real.is_relative_to(state)
        ):
            yield path


@dataclass
class _Cursor:
    file: "SampleFile"
    chunks: Iterator[tuple[list[Batch], float, float]]
    batches: list[Batch]
    share: float = 0.0
    end: float = math.inf
    """No sample in `batches` is later, and none still to come is earlier."""

    def take_until(self, horizon: float) -> list[Batch]:
        """Remove and return the samples up to and at that time."""
        taken, left = [], []
        for batch in self.batches:
            cut = int(batch.time.searchsorted(horizon, side="right"))
            if cut == len(batch):
                taken.append(batch)
            elif cut:
                taken.append(batch.take(slice(cut)))
                left.append(batch.take(slice(cut, None)))
            else:
                left.append(batch)
        self.batches = left
        return taken


class Inputs:
    """Files of samples, merged by time; or journals, in the order in which their messages arrived."""

    def __init__(
        self, site: Site, found: Sequence[tuple[str | None, Path]], start: float | None = None
    ) -> None:
        from streamproc.sources.files import open_file
        from streamproc.sources.files.naming import is_listed
        from streamproc.sources.files.sample_cache import Keeper
        from streamproc.tables.content import Content

        self._site, self._decoder = site, Decoder(site)
        self._journals = [path for _, path in found if is_journal(path)]
        if self._journals and len(self._journals) < len(found):
            raise InputError(f"{self._journals[0]} is a journal. Replay journals and other files apart.")
        named = [(a, p) for a, p in found if not (self._journals or is_listed(Content(p), site.skip_files))]
        self._skipped = len(found) - len(self._journals) - len(named)
        sizes = {path: path.stat().st_size if os.path.isfile(path) else 0 for _, path in named}  # noqa: PTH113
        portions = _portions(sizes, min(len(site.assets) / max(len(named), 1), 1))
        keeper = Keeper(min(len(named), len(site.assets)), sum(sizes.values()))
        self.files: list[SampleFile] = []
        faults = []
        for asset, path in named:
            try:
                self.files.append(open_file(path, site, asset, start, portions[path], keeper))
            except InputError as fault:
                faults.append(fault)
        if faults:
            raise joined(faults)
        check_start(self.files, start)

    @property
    def statuses(self) -> list[StatusEntry]:
        """The entries of the status logs among the files."""
        return [entry for file in self.files for entry in file.statuses]

    def notes(self) -> Iterator[str]:
        """What was skipped or is doubtful, once the steps have ended."""
        for file in self.files:
            yield from (f"{file.path}: {note}: {count}" for note, count in file.notes.items())
        if self._skipped:
            yield f"files passed over, as skip_files says: {self._skipped}"
        for (asset, reason), count in self._decoder.rejected.items():
            yield f"{asset or 'no asset'}: messages not used in full, as {reason}: {count}"
        yield from self._decoder.checks.doubts.values()

    def steps(self) -> Iterator[Step]:
        """All samples."""
        if not self._journals:
            yield from merge_files(self._site, self.files)
        for number, path in enumerate(self._journals):
            for messages, share in read_messages(path):
                yield Step(self._decoder.decode(messages), [], (number + share) / len(self._journals))


def _portions(sizes: dict[Path, int], open_share: float) -> dict[Path, float]:
    """Each file's share of a whole chunk, by its size, so that a file for each asset fits in memory."""
    together = max(sum(sizes.values()) * open_share, 1)
    return {path: min(max(_WHOLE_CHUNKS * size / together, 1 / 32), 1) for path, size in sizes.items()}


def check_start(files: Sequence["SampleFile"], start: float | None) -> None:
    """An `InputError` if `start` has dated more than one file of an asset."""
    dated = Counter(file.assets for file in files if start is not None and file.first_time == start)
    if max(dated.values(), default=0) > 1:
        raise InputError("--start would give several files of one asset the same times. Replay each alone.")


def merge_files(site: Site, files: Sequence["SampleFile"]) -> Iterator[Step]:
    """Their samples in time order. Only files that overlap in time are open together."""
    queue = deque(sorted(files, key=lambda file: file.first_time or 0.0))
    left = Counter(name for file in files for name in file.assets)
    yield Step([], [name for name in site.assets if name not in left], 0.0)
    cursors: list[_Cursor] = []
    unfinished: dict[str, Batch] = {}
    notes: dict[str, Counter[str]] = {}  # of the file that last gave each asset's samples
    while queue or cursors:
        ended = []
        for cursor in [cursor for cursor in cursors if not cursor.batches]:
            cursor.batches, cursor.share, cursor.end = next(cursor.chunks, ([], 1.0, math.inf))
            if not cursor.batches:
                cursors = [other for other in cursors if other is not cursor]
                left.subtract(cursor.file.assets)
                ended += [name for name in cursor.file.assets if not left[name]]
        horizon = min((cursor.end for cursor in cursors), default=math.inf)
        parts, unfinished = {name: [batch] for name, batch in unfinished.items()}, {}
        next_file = (queue[0].first_time or 0.0) if queue else math.inf
        if queue and next_file <= horizon:
            file = queue.popleft()
            cursors.append(_Cursor(file, file.bounded_chunks(), []))
        else:
            for cursor in cursors:
                for batch in cursor.take_until(horizon):
                    parts.setdefault(batch.asset, []).append(batch)
                    notes[batch.asset] = cursor.file.notes
        batches = []
        for name, batch in zip(parts, map(_in_order, parts.values()), strict=True):
            if site.assets[name].period:  # the next step may bring more rows of its last record
                cut = len(batch) if name in ended else int(batch.time.searchsorted(min(horizon, next_file)))
                if cut < len(batch):
                    unfinished[name] = batch.take(slice(cut, None))
                batch = batch.take(slice(cut))
                batch = batch if site.assets[name].series_keys else _as_records(batch, notes[name])
            batches += [batch] if len(batch) else []
        done = len(files) - len(queue) - sum(1 - cursor.share for cursor in cursors)
        yield Step(batches, ended, done / len(files))


def _in_order(batches: list[Batch]) -> Batch:
    whole = Batch.join(batches)
    return whole if len(batches) == 1 else whole.take(np.argsort(whole.time, kind="stable"))


def _as_records(batch: Batch, notes: Counter[str]) -> Batch:
    """Rows of one time as one, with each channel's first value: a record closes its window as it comes."""
    is_first = np.diff(batch.time, prepend=np.nan) != 0
    if is_first.all() or not batch.columns:
        return batch
    starts, record, rows = np.flatnonzero(is_first), np.cumsum(is_first) - 1, np.arange(len(batch))
    columns, repeats, differs = {}, np.zeros(len(batch), bool), np.zeros(len(batch), bool)
    for name, values in batch.columns.items():
        first = np.minimum.reduceat(np.where(np.isnan(values), len(batch), rows), starts)
        columns[name] = np.append(values, np.nan)[first]
        is_later = ~np.isnan(values) & (rows > first[record])
        repeats |= is_later
        differs |= is_later & (values != columns[name][record])
    counts = {
        "rows that repeat an earlier row, counted once": int((repeats & ~differs).sum()),
        f"rows of {batch.asset} with the time of an earlier row and other values, skipped (check for a clock "
        "that went back, or for rows of other turbines)": int(differs.sum()),
    }
    notes.update({note: count for note, count in counts.items() if count})
    return Batch(batch.asset, batch.time[starts], columns)
