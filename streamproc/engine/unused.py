"""The samples that the engine could not use in their turn, for a driver that can give them again."""

from typing import Literal

Cause = Literal["late", "ahead", "unjoined"]
"""Behind the asset's clock; ahead of it and not believed; or in windows too far from the others' to join."""


class Unused:
    """By asset and cause, the earliest and the latest time, in microseconds on the asset's clock."""

    def __init__(self) -> None:
        self.spans: dict[tuple[str, Cause], tuple[int, int]] = {}

    def note(self, asset: str, cause: Cause, first: int, last: int) -> None:
        """Widen a span."""
        known = self.spans.get((asset, cause), (first, last))
        self.spans[asset, cause] = min(first, known[0]), max(last, known[1])
