"""Results of `power_curve` and `wake` as tables, with a row for each record and a column for each turbine."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamproc.core.results import Result

PERIOD, DAY, YEAR = 600, 144, 365 * 144


class Tables:
    """`ends` are the records' ends in epoch seconds, evenly spaced."""

    def __init__(self, results: Sequence[Result], ends: NDArray[np.float64], names: Sequence[str]) -> None:
        self._shape, self._columns = (len(ends), len(names)), {name: i for i, name in enumerate(names)}
        self._own: dict[str, list[tuple[int, int, Result]]] = {}
        first, period = float(ends[0]), float(ends[1] - ends[0])
        for result in results:
            row = round((result.time - first) / period)
            if result.asset in self._columns and result.quality != "bad" and 0 <= row < len(ends):
                self._own.setdefault(result.plugin, []).append((row, self._columns[result.asset], result))

    def value(self, plugin: str, name: str) -> NDArray[np.float64]:
        """NaN where there is none. A turbine's name becomes its column."""
        table = np.full(self._shape, np.nan)
        for row, column, result in self._own[plugin]:
            value = result.values.get(name)
            table[row, column] = self._columns[value] if isinstance(value, str) else value
        return table

    def flag(self, plugin: str, name: str) -> NDArray[np.bool_]:
        """A record without a result keeps the state of the one before."""
        table = np.full(self._shape, np.nan)
        for row, column, result in self._own[plugin]:
            table[row, column] = name in result.flags
        return _held(table)

    def alarm(self) -> NDArray[np.bool_]:
        """Likewise."""
        return _held(self.value("power_curve", "alarm"))


def _held(table: NDArray[np.float64]) -> NDArray[np.bool_]:
    last = np.maximum.accumulate(np.where(np.isnan(table), 0, np.arange(len(table))[:, None]))
    return np.take_along_axis(table, last, axis=0) == 1


def rises(on: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Where a state begins."""
    return np.diff(on.astype(int), axis=0, prepend=0) > 0


def days_until(on: NDArray[np.bool_]) -> float:
    """From the first record to the first in this state; infinity if none is."""
    return float(on.argmax() / DAY) if on.any() else np.inf


def wrap(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """From −180 to 180."""
    return (degrees + 180) % 360 - 180
