"""How far a plugin has been given each asset's samples, for `Window.new`. Times are microseconds."""

from collections.abc import Mapping, Sequence

from streamproc.core.times import MICROSECONDS, microseconds
from streamproc.plugin.block import Stretch

_TIMELINES = 4


class Given:
    """By asset, the end of the last window given. An old backlog, which runs beside it, has its own."""

    def __init__(self, saved: Mapping[str, Sequence[float]] = {}) -> None:
        self.ends = {name: tuple(map(microseconds, times)) for name, times in saved.items()}

    def copy(self) -> "Given":
        """An independent copy."""
        twin = Given()
        twin.ends = self.ends.copy()
        return twin

    def save(self) -> dict[str, list[float]]:
        """In epoch seconds."""
        return {name: [end / MICROSECONDS for end in ends] for name, ends in self.ends.items()}

    def mark(self, name: str, start: int, end: int) -> int:
        """Count a window as given. Returns where its new part begins."""
        ends = self.ends.get(name, ())
        if len(ends) == 1 and start <= ends[0] <= end:  # as a rule
            self.ends[name] = (end,)
            return ends[0]
        since = max((known for known in ends if start <= known <= end), default=start)
        self.ends[name] = (*(known for known in ends if known != since), end)[-_TIMELINES:]
        return since

    def mark_all(self, stretch: Stretch, length: int, odd: dict[tuple[str, int], int]) -> bool:
        """`mark` for its windows. Returns whether every member has the last one.

        Those whose new part is not one hop long go into `odd`.
        """
        times, known, is_whole = stretch.times, self.ends, True
        before, after = (times.start - times.step,) * (times.step <= length), (times[-1],)
        for name, spans in stretch.members.items():
            if known.get(name) == before and spans and spans[0][0] == times:  # as a rule
                known[name] = after
                continue
            is_whole &= bool(spans) and spans[-1][0][-1] == times[-1]
            for ends, _ in spans:
                self._mark_each(name, ends, length, odd)
        return is_whole

    def _mark_each(self, name: str, ends: range, length: int, odd: dict[tuple[str, int], int]) -> None:
        for end in ends:
            if (since := self.mark(name, end - length, end)) != end - ends.step:
                odd[name, end] = since
            *others, _ = self.ends[name]
            if not (others and any(end <= known <= ends[-1] for known in others)):
                self.ends[name] = (*others, ends[-1])
                return
