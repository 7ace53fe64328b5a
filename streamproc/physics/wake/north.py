"""The wind direction that the turbines agree on, and how far each reads from it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.wake.operation import Mask

JUMP_SHOWN = 3600.0
"""Seconds for which a jump is flagged."""

# Columns of the table, which has a row for each turbine.
# A candidate is a step that has not yet lasted long enough to be a jump.
_GIVEN, _LEARNED, _AGE, _CANDIDATE, _SHOWN, _LASTED, _SCATTER, _COLUMNS = range(8)
_MEMORY = 5 * 86400.0  # s of running, of an offset against the other turbines
_SETTLING = 600.0  # s
_OUTLIER = 12.0  # degrees from the others, beyond which a reading has no vote
_JUMP = 7.0  # degrees, or twice the turbine's scatter
_PLAIN = 5.0  # times that scatter, from which a step is flagged as a jump
_PATIENCE = 1200.0, 12 * 3600.0  # s that a step must last: the least, and the most


class Located(Protocol):
    """A turbine's name, and the degrees that it reads too high from each of some epoch seconds on."""

    @property
    def name(self) -> str: ...
    @property
    def north_offsets(self) -> Sequence[tuple[float, float]]: ...


class Bearing(NamedTuple):
    """The turbines' common reading in degrees, and its scatter about the wind but for a common offset."""

    direction: float
    scatter: float


def wrap(degrees: Any) -> Any:
    """Angles in degrees, brought into the range from −180 to 180."""
    return (degrees + 180) % 360 - 180


@kernel_part
def wrap_one(degrees: float) -> float:
    """`wrap` for kernels."""
    return degrees - 360 * math.floor(degrees / 360 + 0.5)


@kernel_part
def _middle(votes: Floats, previous: float) -> float:
    """The vote that is nearest to all the others. The `previous` direction, or NaN, settles a tie."""
    best, least = math.nan, math.inf
    for vote in votes:
        distance = 0.5 * abs(wrap_one(vote - previous)) if previous == previous else 0.0
        for other in votes:
            distance += abs(wrap_one(vote - other))
        if distance < least:
            best, least = vote, distance
    return best


@kernel_part
def _learn(own: Floats, residual: float, pull: float, fresh: float) -> None:
    """Update one turbine's row. A nacelle strays for hours in light or turning wind, and comes back.

    `residual` is against the other turbines, and `pull` against the common reading, which holds its own too.
    """
    scatter = own[_SCATTER]
    limit = max(_JUMP, 2 * scatter)
    if own[_AGE] < _SETTLING or abs(residual) <= limit:
        halfway = own[_LASTED] > 0 and residual * own[_CANDIDATE] > own[_CANDIDATE] ** 2 / 2
        own[_LASTED] = max(own[_LASTED] - fresh * (0.0 if halfway else 1.0), 0.0)
    elif not own[_LASTED]:
        own[_CANDIDATE], own[_LASTED] = residual, fresh
    elif abs(wrap_one(residual - own[_CANDIDATE])) < limit + 5:
        own[_LASTED] += fresh
        own[_CANDIDATE] += wrap_one(residual - own[_CANDIDATE]) * fresh / own[_LASTED]
    else:
        own[_LASTED] = max(own[_LASTED] - 2 * fresh, 0.0)
    patience = min(max(3600 * scatter * scatter, _PATIENCE[0]), _PATIENCE[1])
    if own[_LASTED] >= patience:
        # Any step is corrected. But first readings may be off, and a nacelle that scatters also strays.
        is_jump = own[_AGE] > max(patience, 5 * fresh) and abs(own[_CANDIDATE]) > _PLAIN * scatter
        own[_SHOWN] = JUMP_SHOWN if is_jump else own[_SHOWN]
        own[_LEARNED], own[_AGE], own[_LASTED] = wrap_one(own[_LEARNED] + own[_CANDIDATE]), 2 * patience, 0.0
    elif not _SETTLING <= own[_AGE] < _MEMORY / 4 or abs(residual) <= limit:
        if own[_AGE] >= _SETTLING:  # 1.25 times the mean size is the standard deviation
            pull = min(max(pull, -limit), limit)
            own[_SCATTER] += (1.25 * min(abs(residual), limit) - scatter) * min(fresh / own[_AGE], 1.0)
        own[_AGE] = min(own[_AGE] + fresh, _MEMORY)
        own[_LEARNED] = wrap_one(own[_LEARNED] + pull * min(fresh / own[_AGE], 1.0))


@kernel_part
def read(
    table: Floats, vane: Floats, yaw: Floats, tracking: Mask, previous: float, fresh: float, learn: bool
) -> Bearing:
    """The common reading, or NaN without any. The `Compass.table` learns from `fresh` seconds of new data.

    Only `tracking` turbines count while there are any, since a parked nacelle does not follow the wind.
    """
    count = len(vane)
    reading, votes = np.empty(count), np.empty(count)
    follows = settled = False
    for i in range(count):
        reading[i] = (vane[i] if vane[i] == vane[i] else yaw[i]) - table[i, _GIVEN] - table[i, _LEARNED]
        table[i, _SHOWN] = max(table[i, _SHOWN] - fresh, 0.0)
        follows |= tracking[i] and reading[i] == reading[i]
    for i in range(count):
        if follows and not tracking[i]:
            reading[i] = math.nan
        settled |= reading[i] == reading[i] and table[i, _AGE] > 0
    voters = vanes = 0
    for i in range(count):
        if reading[i] == reading[i] and (table[i, _AGE] > 0 or not settled):
            votes[voters] = reading[i]
            voters, vanes = voters + 1, vanes + (vane[i] == vane[i])
    if not voters:
        return Bearing(math.nan, math.nan)
    middle = _middle(votes[:voters], previous)
    near = total = squares = 0.0
    for i in range(voters):
        away = wrap_one(votes[i] - middle)
        if abs(away) <= _OUTLIER:
            near, total, squares = near + 1, total + away, squares + away * away
    direction = (middle + total / near) % 360
    spread = math.sqrt(max(squares - total * total / near, 0.0) / (near - 1)) if near > 2 and settled else 2.0
    for i in range(count if learn and follows and fresh else 0):
        if reading[i] == reading[i] and (voters > 1 or not table[i, _AGE]):
            pull = wrap_one(reading[i] - direction)
            voted = near > 1 and table[i, _AGE] > 0 and abs(wrap_one(reading[i] - middle)) <= _OUTLIER
            _learn(table[i], pull * near / (near - 1) if voted else pull, pull, fresh)
    # A nacelle trails the wind by its dead band, and all of them do so together when the wind turns.
    return Bearing(direction, math.hypot(1.0 if 2 * vanes > voters else 2.5, spread / math.sqrt(near)))


@kernel_part
def offset_of(table: Floats, i: int) -> tuple[float, bool]:
    """The degrees that a turbine reads above the common reading, and whether it has lately jumped."""
    return table[i, _GIVEN] + table[i, _LEARNED], table[i, _SHOWN] > 0


class Compass:
    """Brings the turbines' directions into line with each other. What they share is left to `Dips`."""

    def __init__(self, turbines: Sequence[Located], learn: bool) -> None:
        self._names, self._learn = [turbine.name for turbine in turbines], learn
        self._dated = [
            (i, turbine.north_offsets) for i, turbine in enumerate(turbines) if turbine.north_offsets
        ]
        self.table = np.zeros((len(turbines), _COLUMNS))
        self.previous = math.nan
        self.holds = math.inf, -math.inf  # the times between which the given offsets are those in the table

    @property
    def offsets(self) -> Floats:
        """Degrees that each turbine reads above the common reading."""
        return self.table[:, _GIVEN] + self.table[:, _LEARNED]

    @property
    def jumped(self) -> Mask:
        """Whose encoder has been found to have jumped, within the last hour."""
        return self.table[:, _SHOWN] > 0

    @property
    def surveyed(self) -> bool:
        """Whether the site file gives the offsets of most turbines."""
        return 2 * len(self._dated) > len(self._names)

    def apply_given(self, time: float) -> bool:
        """Take the site file's offsets for this time. True if most changed, so that north is a new one."""
        if self.holds[0] <= time < self.holds[1]:
            return False
        given, starts = np.zeros(len(self._names)), [-math.inf, math.inf]
        for i, offsets in self._dated:
            given[i] = next((offset for start, offset in reversed(offsets) if start <= time), 0.0)
            starts += [start for start, _ in offsets]
        self.holds = max(t for t in starts if t <= time), min(t for t in starts if t > time)
        changed = given != self.table[:, _GIVEN]
        self.table[changed] = 0
        self.table[:, _GIVEN] = given
        return bool(2 * changed.sum() > len(changed))

    def save(self) -> dict[str, Any]:
        """The last common reading, and each turbine's offsets with what they rest on."""
        return {
            "previous": None if math.isnan(self.previous) else self.previous,
            "turbines": dict(zip(self._names, self.table.tolist(), strict=True)),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave, for the turbines that are still there."""
        self.previous = math.nan if state["previous"] is None else state["previous"]
        self.holds = math.inf, -math.inf
        for own, name in zip(self.table, self._names, strict=True):
            saved = state["turbines"].get(name, [])
            own[:] = [*saved, *[0.0] * (_COLUMNS - len(saved))]  # the first release saved five numbers
        if not self._learn:
            self.table[:, _LEARNED:] = 0
