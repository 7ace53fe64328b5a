"""Writing a table that is too large to hold, and whose columns are not known beforehand."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import polars as pl


def join_parts(parts: Sequence[Path], path: Path, metadata: dict[str, str] | None = None) -> None:
    """Join Parquet or CSV files, whose columns may differ, into one that is CSV if its name ends so."""
    scans = [
        pl.scan_csv(part, infer_schema=False, glob=False)
        if part.suffix == ".csv"
        else pl.scan_parquet(part, glob=False)
        for part in parts
    ]
    whole, draft = pl.concat(scans, how="diagonal_relaxed"), parts[0].with_name("whole")
    if path.suffix.lower() == ".csv":
        whole.sink_csv(draft)
    else:
        whole.sink_parquet(draft, metadata=metadata)
    draft.replace(path)


class ParquetSpool:
    """Keeps frames in a temporary folder beside `path`, and joins them into it on leaving the block.

    A path that ends in `.csv` gets CSV. If the block raises, `path` is left as it was.
    """

    def __init__(self, path: Path, metadata: dict[str, str] | None = None) -> None:
        self._path, self._metadata = path, metadata
        self._folder = tempfile.TemporaryDirectory(prefix=".streamproc-", dir=path.parent)
        self._parts: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._folder:
            if self._parts and not failure:
                join_parts(self._parts, self._path, self._metadata)

    def add(self, frame: pl.DataFrame) -> None:
        """Append rows."""
        self._parts.append(Path(self._folder.name) / f"{len(self._parts)}.parquet")
        frame.write_parquet(self._parts[-1], compression="lz4", statistics=False)
