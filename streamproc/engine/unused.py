"""The samples that the engine could not use in their turn, for a driver that can give them again."""

from typing import Literal

import numpy as np

from streamproc.core.samples import Ints

Cause = Literal["late", "ahead", "unjoined", "noted"]
"""Behind the asset's clock; ahead of it and not believed; too far from the others' windows to join; or used
before an operator's note on their time was known."""


_APART = 86_400_000_000  # between two spans
_MOST_SPANS = 16


class Unused:
    """By asset and cause, spans of time in microseconds on the asset's clock."""

    def __init__(self) -> None:
        self.spans: dict[tuple[str, Cause], list[tuple[int, int]]] = {}

    def note(self, asset: str, cause: Cause, first: int, last: int) -> None:
        """Widen a span that is near, or add one."""
        spans = self.spans.setdefault((asset, cause), [])
        for place, (low, high) in enumerate(spans):
            if (first - _APART <= high and low <= last + _APART) or place == _MOST_SPANS:
                spans[place] = min(first, low), max(last, high)
                return
        spans.append((first, last))

    def note_times(self, asset: str, cause: Cause, times: Ints) -> None:
        """A wild time does not widen the span of the others."""
        times = np.sort(times)
        for run in np.split(times, np.flatnonzero(np.diff(times) > _APART) + 1) if len(times) else ():
            self.note(asset, cause, run.item(0), run.item(-1))
