"""The wind direction that the turbines agree on, and each one's offset from north."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.plugin import Floats, Turbine
from streamproc_plugins.wake.turbines import Mask, Measured

_MEMORY = 6 * 3600.0  # s, of an offset against the other turbines
_OUTLIER = 12.0  # degrees from the others, beyond which a reading has no vote
_JUMP = 7.0  # degrees that the smoothed, clipped residual must pass
_SMOOTHING = 600.0  # s
_JUMP_SHOWN = 3600.0  # s
_LAPS = np.array([[-360.0], [0.0], [360.0]])


def wrap(degrees: Any) -> Any:
    """The same angles from −180 to 180."""
    return (degrees + 180) % 360 - 180


def _middle(votes: Floats, previous: float | None) -> float:
    """The vote that is nearest to all the others. The `previous` direction settles a tie, as between two."""
    # Sums along the sorted circle find the contenders without comparing every pair.
    count, at = len(votes), votes % 360
    ring = (np.sort(at) + _LAPS).ravel()
    sums = np.concatenate(([0.0], ring.cumsum()))
    first, own = ring.searchsorted((at - 180, at))
    distance = at * (2 * (own - first) - count) + sums[first] + sums[first + count] - 2 * sums[own]
    pull = np.zeros(count) if previous is None else 0.5 * np.abs(wrap(votes - previous))
    distance += pull
    close = distance <= distance.min() + 1e-4
    distance = np.abs(wrap(votes[close, None] - votes)).sum(axis=1) + pull[close]
    return float(votes[close][distance.argmin()])


class Bearing(NamedTuple):
    """The turbines' common reading in degrees, and its scatter about the wind but for a common offset."""

    direction: float
    scatter: float


class Compass:
    """Brings the turbines' directions into line with each other. What they share is left to `Evidence`."""

    def __init__(self, turbines: Sequence[Turbine], learn: bool) -> None:
        self._names, self._learn = [turbine.name for turbine in turbines], learn
        self._dated = [
            (i, turbine.north_offsets) for i, turbine in enumerate(turbines) if turbine.north_offsets
        ]
        self._table = np.zeros((5, len(turbines)))
        self._previous: float | None = None

    @property
    def offsets(self) -> Floats:
        """Degrees that each turbine reads above the common reading."""
        return np.asarray(self._table[0] + self._table[1])

    @property
    def jumped(self) -> Mask:
        """Whose encoder has jumped within the last hour."""
        return np.asarray(self._table[4] > 0)

    @property
    def surveyed(self) -> bool:
        """Whether the site file gives the offsets of most turbines."""
        return 2 * len(self._dated) > len(self._names)

    def apply_given(self, time: float) -> bool:
        """Take the site file's offsets for this time. True if most changed, so that north is a new one."""
        given = np.zeros(len(self._names))
        for i, offsets in self._dated:
            given[i] = next((offset for start, offset in reversed(offsets) if start <= time), 0.0)
        changed = given != self._table[0]
        self._table[0], self._table[1:, changed] = given, 0
        return bool(2 * changed.sum() > len(changed))

    def read(self, measured: Measured, tracking: Mask, fresh: float) -> Bearing | None:
        """The common reading, or None without any. It learns from `fresh` seconds of new data.

        Only `tracking` turbines count while there are any, since a parked nacelle does not follow the wind.
        """
        _, learned, age, drift, shown = self._table
        by_vane = ~np.isnan(measured.vane)
        reading = np.where(by_vane, measured.vane, measured.yaw) - self.offsets
        known = ~np.isnan(reading)
        shown -= np.minimum(shown, fresh)
        if (known & tracking).any():
            known &= tracking
        else:
            fresh = 0.0
        if not known.any():
            return None
        voters = known & (age > 0) if (known & (age > 0)).any() else known
        votes = reading[voters]
        middle = _middle(votes, self._previous)
        near = wrap(votes - middle)
        near = near[np.abs(near) <= _OUTLIER]
        direction = self._previous = float((middle + near.mean()) % 360)
        # A nacelle trails the wind by its dead band, and all of them do so together when the wind turns.
        floor = 1.0 if by_vane[voters].mean() > 0.5 else 2.5
        spread = float(near.std(ddof=1)) if len(near) > 2 and age.any() else 2.0
        if fresh and self._learn:
            residual = np.where(known, wrap(reading - direction), 0.0)
            settled = known & (age >= _SMOOTHING)
            gain = min(fresh / _SMOOTHING, 0.4)
            drift += settled * gain * (residual.clip(-_OUTLIER, _OUTLIER) - drift)
            jumped = np.abs(drift) > _JUMP
            age[jumped], drift[jumped], shown[jumped] = 0, 0, _JUMP_SHOWN
            taken = known & (~settled | jumped | (np.abs(residual) <= _JUMP))
            age[taken] = np.minimum(age[taken] + fresh, _MEMORY)
            learned[taken] = wrap(learned[taken] + residual[taken] * np.minimum(fresh / age[taken], 1))
        return Bearing(direction, math.hypot(floor, spread / math.sqrt(len(near))))

    def save(self) -> dict[str, Any]:
        """For each turbine: given and learned offset, seconds learned from, drift, and seconds flagged."""
        return {
            "previous": self._previous,
            "turbines": dict(zip(self._names, self._table.T.tolist(), strict=True)),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `save` gave, for the turbines that are still there."""
        self._previous = state["previous"]
        for i, name in enumerate(self._names):
            self._table[:, i] = state["turbines"].get(name, 0.0)
        if not self._learn:
            self._table[1:] = 0
