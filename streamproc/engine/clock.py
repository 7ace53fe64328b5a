"""An asset's own time: which samples move it, and which are late or wild. Times are microseconds."""

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints

NEVER = -(2**62)
FOREVER = 2**62
ACCEPTED, LATE, WILD, HELD = 0, 1, 2, 3

CONFIRM = 15_000_000  # a jump is believed once samples go on from there for this long
_SHORT_JUMP, _MAX_JUMPS = 60_000_000, 10_000
_MAX_HELD = 1_000_000
_NOW, _STRIKES, _BEGAN, _LOW, _HIGH, _DISTINCT = range(6)


@kernel
def to_microseconds(seconds: Floats, last: float, shift: int, time: Ints) -> int:
    """Fill `time`, less `shift`, with NEVER for what is not from 0 to `last`. Returns how many those are."""
    bad = 0
    for i in range(len(seconds)):
        valid = 0 <= seconds[i] < last
        time[i] = np.int64(np.rint(seconds[i] * 1e6)) - shift if valid else NEVER
        bad += not valid
    return bad


@kernel_part
def _release(time: Ints, verdict: NDArray[np.int8], held: Ints, count: int, state: Ints, step: int) -> int:
    """Accept the held samples that the clock has come within `step` of. Returns how many remain."""
    while count and state[_LOW] <= state[_NOW] + step:
        kept = 0
        state[_LOW], state[_HIGH], state[_DISTINCT] = FOREVER, NEVER, 0
        for j in range(count):
            t = time[held[j]]
            if t <= state[_NOW] + step:
                verdict[held[j]] = ACCEPTED
                state[_NOW] = max(state[_NOW], t)
            else:
                held[kept] = held[j]
                kept += 1
                state[_DISTINCT] += t < state[_LOW] or t > state[_HIGH]
                state[_LOW], state[_HIGH] = min(state[_LOW], t), max(state[_HIGH], t)
        count = kept
    return count


@kernel
def _advance(time: Ints, state: Ints, step: int) -> bool:
    """Move the clock to the last sample if each lies within `step` after the one before, as most do."""
    faults = int(not 0 <= time[0] - state[_NOW] <= step)
    for i in range(len(time) - 1):
        gap = time[i + 1] - time[i]
        faults += (gap < 0) | (gap > step)
    if not faults:
        state[_NOW] = time[len(time) - 1]
    return not faults


@kernel
def _judge(
    time: Ints, waiting: int, state: Ints, pane: int, lateness: int, step: int, period: int, past: Ints
) -> tuple[NDArray[np.int8], int, int, Ints]:
    """Give a verdict on each sample, in order of arrival. The first `waiting` were held before.

    It stops before a late sample that lies outside the stretches of `past` and the present one.
    Returns the verdicts, where it stopped, how many are not accepted, and the stretches that jumps ended.
    """
    verdict = np.full(len(time), HELD, np.int8)
    held = np.arange(len(time))
    count = waiting
    ended = np.empty((0, 2), np.int64)
    stop = len(time)
    for i in range(waiting, len(time)):
        t = time[i]
        if state[_NOW] == NEVER:
            state[_NOW] = state[_BEGAN] = t
            verdict[i] = ACCEPTED
            continue
        now = state[_NOW]
        if t <= now:
            if t >= (now + period - lateness) // pane * pane:
                verdict[i] = ACCEPTED
                state[_BEGAN] = min(state[_BEGAN], t)
                continue
            seen = t >= state[_BEGAN]
            for j in range(len(past)):
                seen |= past[j, 0] <= t <= past[j, 1]
            if not seen:
                stop = i
                break
            verdict[i] = LATE
        elif t <= now + step:
            verdict[i] = ACCEPTED
            state[_NOW] = t
            if count:
                # The old time goes on. One straggler proves nothing; two show that the jump was wild.
                state[_STRIKES] += t < state[_LOW] - lateness
                if state[_STRIKES] >= 2:
                    for j in range(count):
                        verdict[held[j]] = WILD
                    count = 0
                count = _release(time, verdict, held, count, state, step)
        elif count >= _MAX_HELD:
            verdict[i] = WILD
        else:
            if count == 0:
                state[_STRIKES], state[_LOW], state[_HIGH], state[_DISTINCT] = 0, FOREVER, NEVER, 0
            held[count] = i
            count += 1
            state[_DISTINCT] += t < state[_LOW] or t > state[_HIGH]
            state[_LOW], state[_HIGH] = min(state[_LOW], t), max(state[_HIGH], t)
            if state[_DISTINCT] >= 3 and state[_HIGH] - state[_LOW] >= CONFIRM:
                ended = np.empty((1, 2), np.int64)
                ended[0, 0], ended[0, 1] = state[_BEGAN], now
                state[_NOW] = state[_BEGAN] = state[_LOW]
                state[_STRIKES] = 0
                _release(time, verdict, held, count, state, step)
                stop = i + 1
                break
    refused = 0
    for i in range(stop):
        refused += verdict[i] != ACCEPTED
    return verdict, stop, refused, ended


class Clock:
    """The newest time that an asset's samples have credibly reached.

    A sample within `step` of the clock moves it at once: that cannot make an orderly sample late. One
    further ahead is held until either more samples go on from there, or the old time goes on instead.
    Every verdict depends on the order of arrival alone, never on how samples were batched.
    """

    now = NEVER
    """The clock itself; NEVER before the first sample."""
    frontier = NEVER
    """Panes up to here are closed."""

    def __init__(self, pane: int, lateness: int, interval: int, period: int, span: int, width: int) -> None:
        self._pane, self._lateness, self._period, self._span = pane, lateness, period, span
        self._step = max(lateness + interval, interval * 3 // 2)
        self._state = np.array([NEVER, 0, NEVER, 0, 0, 0], np.int64)
        self._held_time = np.empty(0, np.int64)
        self._held = np.empty((width, 0))
        self.jumps: list[tuple[int, int]] = []
        """The times before and after each jump ahead, until they are taken."""
        self.refused: list[tuple[Ints, Ints]] = []
        """The times of late samples and of wild ones, until they are taken."""
        self.past = np.empty((0, 2), np.int64)
        """Earlier stretches of time with samples. Holes shorter than a window are counted as part of them."""
        self._read()

    @property
    def claimed(self) -> int:
        """The clock, or the end of a jump ahead that is not yet believed."""
        return max(self.now, int(self._held_time[-1])) if len(self._held_time) else self.now

    @property
    def held(self) -> Ints:
        """The times of that jump's samples."""
        return self._held_time

    @property
    def began(self) -> int:
        """The first sample since the last hole longer than a window."""
        return self._state.item(_BEGAN)

    @property
    def until_closing(self) -> int:
        """How far the clock must go on before `frontier` moves."""
        return self._pane - (self.now + self._period - self._lateness) % self._pane

    def admit(self, time: Ints, values: Floats) -> tuple[Ints, Floats, int, int, int]:
        """Judge samples up to the first jump, or up to the first one from a time not seen before.

        Returns the accepted samples, how many of the given ones were judged, and the late and wild counts.
        """
        waiting = len(self._held_time)
        if not waiting and self._period <= self._lateness and _advance(time, self._state, self._step):
            self._read()
            return time, values, len(time), 0, 0
        if waiting:
            time, values = np.concatenate((self._held_time, time)), np.hstack((self._held, values))
        verdict, stop, refused, ended = _judge(
            time, waiting, self._state, self._pane, self._lateness, self._step, self._period, self.past
        )
        self._read()
        if len(ended):
            self._note_jump(int(ended[0, 0]), int(ended[0, 1]))
        time, values, verdict = time[:stop], values[:, :stop], verdict[:stop]
        if not refused and not waiting:
            return time, values, stop, 0, 0
        held, accepted = verdict == HELD, verdict == ACCEPTED
        self._held_time, self._held = time[held], values[:, held]
        counts = np.bincount(verdict, minlength=4)
        if counts[LATE] or counts[WILD]:
            self.refused.append((time[verdict == LATE], time[verdict == WILD]))
        return time[accepted], values[:, accepted], stop - waiting, int(counts[LATE]), int(counts[WILD])

    def drain(self, far: int) -> tuple[Ints, Floats, int]:
        """At the end of input: the held samples, and how many were wild: a last time more than `far` off."""
        time, values = self._held_time, self._held
        self._held_time, self._held = time[:0], values[:, :0]
        instants = np.unique(np.append(time, self.now))
        keep = time <= instants[-2 if len(instants) > 1 and instants[-1] - instants[-2] > far else -1]
        self._state[_NOW] = time[keep].max(initial=self.now)
        self._read()
        return time[keep], values[:, keep], int((~keep).sum())

    def seen(self, time: Ints) -> NDArray[np.bool_]:
        """Which of these times lie in the present stretch or after it, or in a past one."""
        column = time[:, None]
        inside = ((self.past[:, 0] <= column) & (column <= self.past[:, 1])).any(axis=1)
        return np.asarray(inside | (time >= min(self.began, self.frontier)))

    def _read(self) -> None:
        self.now = now = self._state.item(_NOW)
        self.frontier = (now + self._period - self._lateness) // self._pane * self._pane

    def _note_jump(self, began: int, last: int) -> None:
        if self.began - last > _SHORT_JUMP and len(self.jumps) < _MAX_JUMPS:
            self.jumps.append((last, self.began))
        if self.began - last <= self._span:
            self._state[_BEGAN] = began
            return
        self.past = np.vstack((self.past, [[began, last]]))
        if len(self.past) > 64:
            self.past[1, 0] = self.past[0, 0]
            self.past = self.past[1:]
