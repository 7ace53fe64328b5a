"""Writing a table that is too large to hold, and whose columns are not known beforehand."""

import tempfile
from pathlib import Path
from typing import Self

import polars as pl


class ParquetSpool:
    """Keeps frames in a temporary folder beside `path`, and joins them into it on leaving the block.

    A path that ends in `.csv` gets CSV.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._folder = tempfile.TemporaryDirectory(prefix=".streamproc-", dir=path.parent)
        self._parts: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._folder:
            if not self._parts:
                return
            whole = pl.concat(
                [pl.scan_parquet(part, glob=False) for part in self._parts], how="diagonal_relaxed"
            )
            finished = Path(self._folder.name) / "whole"
            (whole.sink_csv if self._path.suffix.lower() == ".csv" else whole.sink_parquet)(finished)
            finished.replace(self._path)

    def add(self, frame: pl.DataFrame) -> None:
        """Append rows."""
        self._parts.append(Path(self._folder.name) / f"{len(self._parts)}.parquet")
        frame.write_parquet(self._parts[-1], compression="lz4")
