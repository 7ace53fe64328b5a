"""Parquet files."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import count

import polars as pl

from streamproc.tables.content import Content
from streamproc.tables.table import LABEL_ROWS, ROW, Table, check_width, label_columns, labels_in

_FRAME_VALUES = 400_000
_FEWEST_ROWS = 16_384  # every frame unpacks the whole of the pages that it touches
_AHEAD_VALUES = 1_200_000


class ParquetTable(Table):
    """Typed columns, read a slice at a time."""

    def __init__(self, content: Content) -> None:
        self.content, self.units = content, {}
        schema = self._scan().collect_schema()
        check_width(content, len(schema))
        self.names, self._has_labels = schema.names(), bool(label_columns(schema))

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.content.whole(), glob=False, hive_partitioning=False)

    def labels(self) -> dict[str, list[str]]:
        return labels_in(self._scan().head(LABEL_ROWS).collect()) if self._has_labels else {}

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        wanted = [i for i, name in enumerate(self.names) if name in text or name in numbers]
        scan = self._scan() if len(wanted) == len(self.names) else self._scan().select(pl.nth(wanted or [0]))
        rows = max(int(self.content.portion * _FRAME_VALUES) // max(len(self.names), 1), _FEWEST_ROWS)
        at_once = rows * (max(_AHEAD_VALUES // (rows * max(len(wanted), 1)), 1) if self.reads_ahead else 1)
        for first in count(0, at_once):
            # Handed over through a list, so that no name here keeps a frame alive.
            held = [*scan.slice(first, at_once).collect().with_row_index(ROW, first + 1).iter_slices(rows)]
            found = sum(map(len, held))
            while held:
                yield held.pop(0)
            if found < at_once:
                return
