"""A column in which few values repeat, such as flags or the names of assets."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

_Codes = NDArray[np.int64]


class Coded(Sequence[T]):
    """The value `kinds[code]` for each of `codes`. What is done to a value is then done once for its kind.

    A kind may stand twice, or be unused.
    """

    __slots__ = ("codes", "kinds")

    def __init__(self, kinds: Sequence[T], codes: _Codes) -> None:
        self.kinds, self.codes = kinds, codes

    @staticmethod
    def of(values: Sequence[U]) -> "Coded[U]":
        """From values that can be hashed."""
        if isinstance(values, Coded):
            return values
        if len(kinds := dict.fromkeys(values)) == 1:
            return Coded([*kinds], np.zeros(len(values), np.int64))
        places = {kind: place for place, kind in enumerate(kinds)}
        return Coded([*places], np.fromiter(map(places.__getitem__, values), np.int64, len(values)))

    @staticmethod
    def of_numbers(numbers: NDArray[Any], meaning: Callable[[Any], U]) -> "Coded[U]":
        """The meaning of each number. Like ones mostly follow each other."""
        starts = slice(None) if len(numbers) < 100 else np.append(True, numbers[1:] != numbers[:-1])
        runs = Coded.of(numbers[starts].tolist())
        codes = runs.codes if isinstance(starts, slice) else runs.codes[starts.cumsum() - 1]
        return Coded([*map(meaning, runs.kinds)], codes)

    @staticmethod
    def all(value: U, count: int) -> "Coded[U]":
        """One value so many times."""
        return Coded((value,), np.zeros(count, np.int64))

    @staticmethod
    def join(parts: Iterable[Sequence[U]]) -> "Coded[U]":
        """Columns end to end."""
        coded = [own if isinstance(own, Coded) else Coded(own, np.arange(len(own))) for own in parts]
        firsts = accumulate((len(own.kinds) for own in coded), initial=0)
        codes = [own.codes + first for own, first in zip(coded, firsts, strict=False)]
        return Coded([kind for own in coded for kind in own.kinds], np.concatenate([np.arange(0), *codes]))

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[T]:
        return map(self.kinds.__getitem__, self.codes.tolist())

    def __getitem__(self, index: Any) -> Any:
        codes = self.codes[index]
        return Coded(self.kinds, codes) if codes.ndim else self.kinds[codes]

    def __array__(self, dtype: DTypeLike | None = None, copy: object = None) -> NDArray[Any]:
        return np.array(self.kinds, dtype)[self.codes]

    def counts(self) -> Iterator[tuple[T, int]]:
        """Each kind that is used, and how often."""
        counts = np.bincount(self.codes).tolist()
        return ((kind, count) for kind, count in zip(self.kinds, counts, strict=False) if count)

    def where(self, test: Callable[[T], bool]) -> NDArray[np.bool_]:
        """Which values pass the test."""
        return np.array([*map(test, self.kinds)], np.bool_)[self.codes]

    def put(self, rows: _Codes, values: "Coded[T]") -> "Coded[T]":
        """A copy with other values in these rows."""
        codes = self.codes.copy()
        codes[rows] = values.codes + len(self.kinds)
        return Coded([*self.kinds, *values.kinds], codes)

    def paired(self, other: "Coded[U]", join: Callable[[T, U], V]) -> "Coded[V]":
        """`join` of each value and the other's in its row."""
        if (count := len(other.kinds)) == 1 == len(self.kinds):
            return Coded([join(self.kinds[0], other.kinds[0])], self.codes)
        both = self.codes * count + other.codes
        return Coded.of_numbers(both, lambda code: join(self.kinds[code // count], other.kinds[code % count]))
