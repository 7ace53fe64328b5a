"""From values that are reported when they change, to a row of samples for each interval."""

import math
from collections import deque
from statistics import median

Value = float | str | None
Row = dict[str, Value]

DELAY = 1.5
"""Seconds that a row waits for the changes that belong to it."""

_RECENT = 9  # changes, from which the source's clock is told


class Rows:
    """One asset's. Times are the source's, in epoch seconds; `now` is any steady clock of this machine.

    A row at time t has each channel's last value from before t + interval. A server does not repeat a value
    that stays, so rows go on for `hold` after the last change of any channel. Statistics are never repeated.
    """

    def __init__(self, interval: float, hold: float, is_statistic: bool = False) -> None:
        self._interval, self._is_statistic = interval, is_statistic
        self._hold = 0.0 if is_statistic else hold
        self._next = self._heard = -math.inf
        self.late = 0
        """Changes that came after their row had gone, and count from the next."""
        self.forget()

    def forget(self) -> None:
        """The server has lost the subscription, and will report every value anew."""
        self._values: Row = {}
        self._waiting: list[tuple[float, str, Value]] = []
        self._offsets: deque[float] = deque(maxlen=_RECENT)
        self._changed = -math.inf

    def add(self, channel: str, time: float, value: Value, now: float, is_prompt: bool = True) -> None:
        """Take a change. None is a value that the server calls bad or uncertain.

        One that has waited for the connection is not prompt, and says nothing of the source's clock.
        """
        if channel not in self._values:  # the first report is of the present value, however old its stamp
            is_running = bool(self._offsets) and not self._is_statistic
            self._values[channel] = None if is_running else value
            if is_running:
                earliest = min((change[0] for change in self._waiting), default=self._next * self._interval)
                time = min(max(time, earliest), now + max(self._offsets))
                self._waiting.append((max(time, self._next * self._interval), channel, value))
            return
        if is_prompt or not self._offsets:
            self._offsets.append(time - now)
        elif (
            time - now > self._offsets[-1] and len(self._offsets) == 1
        ):  # the least delay is nearest the truth
            self._offsets[-1] = time - now
        self._heard = now
        present = now + median(self._offsets)
        if not self._is_statistic and time > present + self._hold:
            time = present  # a wild stamp must not keep the older value alive
        self._waiting.append((time, channel, value))

    def lose(self, channel: str, before: float = math.inf) -> None:
        """A channel has no value from its last change on, since some `before` this time are lost."""
        slots = [self._slot(time) + 1 for time, name, _ in self._waiting if name == channel]
        time = max([self._next, *slots]) * self._interval
        if channel in self._values and time < before and not self._is_statistic:
            if self._changed == -math.inf and not slots:
                self._values[channel] = None
            else:
                self._waiting.append((time, channel, None))

    def take(self, now: float) -> list[Row]:
        """The rows that are complete."""
        if not self._offsets:
            return []
        if self._is_statistic:  # a record's values come together, at whatever time after their stamp
            last = math.inf if now > self._heard + DELAY else -math.inf
        else:
            last = self._slot(now + median(self._offsets) - DELAY) - 1
            if (self._next - last) * self._interval > max(self._hold, 10 * DELAY):  # its clock was set back
                self._next = self._changed = -math.inf
        rows, waiting = [], deque(sorted(self._waiting, key=lambda change: change[0]))
        while (slot := self._due(waiting)) <= last and slot < math.inf:
            while waiting and (own := self._slot(waiting[0][0])) <= slot:
                _, channel, self._values[channel] = waiting.popleft()
                self.late += own < slot
                self._changed = slot
            self._next = slot + 1
            rows.append({"time": round(slot * self._interval, 6)} | self._values)
        self._waiting = list(waiting)
        return rows

    def _slot(self, time: float) -> int:
        if self._is_statistic:
            return round(time / self._interval)
        return math.floor((time + 1e-5) / self._interval)  # a stamp on the edge must not round to below it

    def _due(self, waiting: deque[tuple[float, str, Value]]) -> float:
        """The next slot that has a row."""
        held = self._changed > -math.inf and (self._next - self._changed) * self._interval <= self._hold
        if held:
            return self._next
        if not waiting:
            return math.inf
        return self._slot(waiting[0][0]) if self._is_statistic else max(self._slot(waiting[0][0]), self._next)
