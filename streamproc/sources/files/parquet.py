"""Parquet files."""

from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from streamproc.sources.files.content import Content
from streamproc.sources.files.table import ROW, Table

_FRAME_ROWS = 500_000


class ParquetTable(Table):
    """Typed columns, read a slice at a time."""

    def __init__(self, content: Content) -> None:
        self.content, self.units = content, {}
        self.names = self._scan().collect_schema().names()

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.content.whole(), glob=False, hive_partitioning=False)

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        wanted = [i for i, name in enumerate(self.names) if name in text or name in numbers]
        scan = self._scan()
        for first in range(0, scan.select(pl.len()).collect().item(), _FRAME_ROWS):
            frame = scan.select(pl.nth(wanted or [0])).slice(first, _FRAME_ROWS).collect()
            yield frame.with_row_index(ROW, first + 1)
