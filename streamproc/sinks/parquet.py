"""Writing a table that is too large to hold, and whose columns are not known beforehand."""

import tempfile
from pathlib import Path
from typing import Self

import polars as pl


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
            if failure or not self._parts:
                return
            parts = [pl.scan_parquet(part, glob=False) for part in self._parts]
            whole, finished = pl.concat(parts, how="diagonal_relaxed"), Path(self._folder.name) / "whole"
            if self._path.suffix.lower() == ".csv":
                whole.sink_csv(finished)
            else:
                whole.sink_parquet(finished, metadata=self._metadata)
            finished.replace(self._path)

    def add(self, frame: pl.DataFrame) -> None:
        """Append rows."""
        self._parts.append(Path(self._folder.name) / f"{len(self._parts)}.parquet")
        frame.write_parquet(self._parts[-1], compression="lz4")
