"""Cutting a replay into parts, by asset and by time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from streamproc.plan import Plan, Task
from streamproc.replay.rows import rows_of
from streamproc.sources.files import SampleFile

_PART_BYTES = 50_000_000
_PARTS_A_FILE = 4  # a file is read from its beginning by every part that needs it


@dataclass(frozen=True)
class Part:
    """Some tasks, and the results that the samples of `[start, stop)` close.

    A `chained` part needs the state of the one before it.
    """

    name: str
    tasks: frozenset[tuple[str, str]]
    """Plugin and owner."""
    assets: frozenset[str]
    start: float
    stop: float
    chained: bool


def split(plan: Plan, files: Sequence[SampleFile], length: float | None = None) -> Iterator[list[Part]]:
    """Rows of parts that follow each other in time. Rows do not depend on each other.

    The rows that read the same files go together, so that those are read once.
    """
    holding: dict[str, set[int]] = {name: set() for name in plan.site.assets}
    for number, file in enumerate(files):
        for name in file.assets:
            holding[name].add(number)
    groups: dict[tuple[bool, frozenset[int]], list[Task]] = {}
    for tasks, names, chained in rows_of(plan):
        groups.setdefault((chained, frozenset().union(*(holding[name] for name in names))), []).extend(tasks)
    for row, ((chained, numbers), tasks) in enumerate(groups.items()):
        if not numbers:
            continue
        spans = [span for number in numbers for span in files[number].spans.values()]
        first, last = min(span[0] for span in spans), max(span[1] for span in spans)
        size = sum(files[number].path.stat().st_size for number in numbers)
        count = (last - first) / length if length else min(size / _PART_BYTES, _PARTS_A_FILE * len(numbers))
        count = min(max(math.ceil(count), 1), 100_000)
        cuts = [-math.inf, *(first + (last - first) * i / count for i in range(1, count)), math.inf]
        keys = frozenset((task.plugin.name, task.owner) for task in tasks)
        assets = frozenset(name for task in tasks for name in task.members)
        yield [
            Part(f"{row:04d}-{i:05d}", keys, assets, *edges, chained)
            for i, edges in enumerate(pairwise(cuts))
        ]


def files_for(part: Part, files: Sequence[SampleFile]) -> list[SampleFile]:
    """The files of the part's assets that begin before its end."""
    return [
        f for f in files if any(n in part.assets and first < part.stop for n, (first, _) in f.spans.items())
    ]
