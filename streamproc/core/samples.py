"""What sources hand to the engine."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_FLOAT = np.dtype(np.float64)


def epoch_seconds(times: ArrayLike) -> Floats:
    """Seconds since 1970 from numbers, `datetime64` or datetimes. Times that name no zone are UTC."""
    array = np.asarray(times)
    if array.dtype == object and all(isinstance(time, datetime) for time in array.flat):
        known = [t.replace(tzinfo=t.tzinfo or UTC).timestamp() if t == t else np.nan for t in array.flat]
        return np.reshape(known, array.shape)
    if array.dtype.kind == "M":
        return np.asarray((array.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))
    if array.dtype.kind not in "fiu":
        raise TypeError(f"times of the type {array.dtype} cannot be used. Give epoch seconds or datetimes.")
    return array.astype(np.float64, copy=False)


@dataclass(slots=True)
class Batch:
    """Samples of one asset in order of arrival.

    `time` is epoch seconds; `datetime64` and datetimes are converted. Each column is named after a channel,
    is in the channel's unit, is as long as `time`, and holds NaN where a value is missing.
    """

    asset: str
    time: Floats
    columns: Mapping[str, Floats]

    def __post_init__(self) -> None:
        if getattr(self.time, "dtype", None) is not _FLOAT:
            self.time = epoch_seconds(self.time)

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: slice | NDArray[np.bool_] | Ints) -> "Batch":
        """The chosen rows."""
        return Batch(self.asset, self.time[rows], {name: x[rows] for name, x in self.columns.items()})

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """One asset's batches end to end, with NaN where a batch lacks a column."""
        if len(batches) == 1:
            return batches[0]
        names = dict.fromkeys(name for batch in batches for name in batch.columns)
        columns = {
            name: np.concatenate(
                [b.columns[name] if name in b.columns else np.full(len(b), np.nan) for b in batches]
            )
            for name in names
        }
        return Batch(batches[0].asset, np.concatenate([b.time for b in batches]), columns)


@dataclass(slots=True)
class Batches:
    """A batch for each of several assets that have sent the same channels, end to end.

    Asset `i` has the samples from `edges[i]` up to `edges[i + 1]`, and at least one. `table` has a line for
    each of `names`.
    """

    assets: Sequence[str]
    edges: Sequence[int]
    time: Floats
    names: tuple[str, ...]
    table: Floats

    def __iter__(self) -> Iterator[Batch]:
        return map(self.batch, range(len(self.assets)))

    def batch(self, index: int) -> Batch:
        """The batch of the asset with this index."""
        rows = slice(self.edges[index], self.edges[index + 1])
        return Batch(
            self.assets[index], self.time[rows], dict(zip(self.names, self.table[:, rows], strict=True))
        )
