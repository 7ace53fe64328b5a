"""Results that have been worked out anew, on their way to the history, the broker and the counters."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from streamproc.core.results import Result
from streamproc.sinks.latest import Latest, Series
from streamproc.store.history import HistoryWriter


class Corrections:
    """A result that was published as usable stands there. The others are published again."""

    def __init__(
        self,
        history: HistoryWriter,
        latest: Latest,
        emit: Callable[[Sequence[Result]], None],
        since: float,
    ) -> None:
        self._history, self._latest, self._emit, self._since = history, latest, emit, since
        self._owed = defaultdict[Series, Counter[str]](Counter)

    def add(self, results: Sequence[Result]) -> None:
        """Take results. Those before `since` have not changed."""
        if not (results := [result for result in results if result.time >= self._since]):
            return
        times = [result.time for result in results]
        found = self._history.stored(min(times), max(times), {result.series[:2] for result in results})
        old = {(r.series, r.time): r for r in (results if found is None else found)}
        fresh, known = list[Result](), list[Result]()
        for result in results:
            before = old.get((result.series, result.time))
            is_final = "incomplete" not in result.flags
            was_final = before is not None and "incomplete" not in before.flags
            if is_final:
                self._owe(result, 1)
                self._latest.pass_over(result)
            if before and was_final and is_final:
                self._owe(before, -1)
            is_better = before is None or not was_final or before.quality == "bad" != result.quality
            (fresh if is_final and is_better else known).append(result)
        self._emit(fresh)
        self._history.add(known, [result.to_json() for result in known])

    def close(self) -> None:
        """Raise the counters by what the corrections add in all."""
        self._latest.raise_totals(self._owed)

    def _owe(self, result: Result, sign: int) -> None:
        for name in self._history.counters.get(result.plugin, ()):
            if isinstance(amount := result.values.get(name), int | float):
                self._owed[result.series].update({name: sign * max(amount, 0.0)})
