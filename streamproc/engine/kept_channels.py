"""Which of an asset's channels have rows in its buffers."""

from collections.abc import Mapping
from typing import NamedTuple

from streamproc.core.samples import Floats, Ints


class Narrowed(NamedTuple):
    """For buffers with the leading channels only: each channel's row, and the screening of those rows."""

    rows: Mapping[str, int]
    rules: Floats
    gates: Floats
    tallies: dict[tuple[str, ...], Ints]
    """For `Rows`."""


class KeptChannels:
    """The channels up to the last that was ever sent, and one row of NaN that all later ones share."""

    def __init__(self, index: Mapping[str, int], rules: Floats, gates: Floats) -> None:
        self._index, self._rules, self._gates = index, rules, gates
        self._narrowed: dict[int, Narrowed] = {}
        self.width = len(index)
        """How many rows that takes."""
        self.has_keys = True
        """Whether samples may name their series."""

    def begin(self) -> None:
        """None has been sent, and each will be noted before it is. Without this call, all are kept."""
        self.width, self.has_keys = 1, False

    def note(self, row: int) -> None:
        """The channel with this row has been sent. The series keys have the rows after the channels."""
        if row < len(self._index):
            self.width = min(max(self.width, row + 2), len(self._index))
        else:
            self.has_keys = True

    def of(self, values: Floats) -> Narrowed:
        """For buffers as wide as these."""
        if (width := len(values)) not in self._narrowed:
            rows = {name: min(row, width - 1) for name, row in self._index.items()}
            gates = self._gates[(self._gates[:, :2] < width).all(axis=1)]
            self._narrowed[width] = Narrowed(rows, self._rules[:width], gates, {})
        return self._narrowed[width]
