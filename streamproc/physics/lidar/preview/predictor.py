"""One lidar's preview, window after window."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.physics.lidar import nacelle
from streamproc.physics.lidar.preview import eddies
from streamproc.physics.lidar.preview.forecast import Filter, Forecast
from streamproc.physics.lidar.preview.layout import DISC, DISC_WEIGHTS, Layout, layout_of
from streamproc.physics.lidar.preview.learning import COVERED, Coherence, Profile
from streamproc.physics.lidar.preview.samples import Samples, carry

_LEARNS_EVERY = 4.0  # s
_HORIZON = 15.0  # s ahead in which a gust is looked for
_LONG_MEAN = 3000.0  # m of air, far more than the longest eddies
_LEAST_ERROR = 0.004  # of the speed


class View(NamedTuple):
    """A window of the gates that the layout uses."""

    end: float
    samples: Samples
    means: Floats
    """Towards the lidar; NaN for a gate that is to be left out."""
    variances: Floats
    newest: Floats
    """The age of each gate's newest sample."""
    vectors: Floats
    """[gate, axis] of the beams' unit vectors, after tilt and roll."""
    ranges: Floats
    """Metres along the beam."""


class Preview(NamedTuple):
    """The speed that the rotor will feel after `lead` seconds, and that speed's standard error."""

    speed: float
    error: float
    lead: float
    rise: float
    """By how much the strongest wind in sight is expected to exceed that at the rotor now."""
    climb: float
    """The same from the weakest wind of the 15 s before it, which may have passed; 0 if it only falls."""
    smoothing: float


class Predictor:
    """`heights` are the lidar's and the hub's in m, and `interval` the seconds between a gate's samples."""

    def __init__(self, radius: float, heights: tuple[float, float], interval: float) -> None:
        self._radius, self._heights, self._interval = radius, heights, interval
        self._rotor_levels = np.log(np.maximum(1 + radius * DISC[:, 2] / heights[1], 0.05))
        self._coherence, self._profile = Coherence(), Profile()
        self._gates, self._learned_at = b"", -math.inf
        self._filter: Filter | None = None

    def choose(self, gates: Floats) -> Ints:
        """Which of these gates to give to `preview`. Each is a row as `layout_of` takes it."""
        layout = layout_of(key := gates.tobytes(), self._radius)
        if key != self._gates:
            self._coherence.move_to(layout)
            self._gates, self._filter = key, None
        return layout.used

    def preview(self, view: View, induction: tuple[float, float], lead: float) -> Preview | None:
        """None if no sample has yet to reach the rotor. `induction` is the expected factor and its spread."""
        layout, live = layout_of(self._gates, self._radius), view.means == view.means
        if not live.any():
            return None
        ahead, (x, y, z) = view.ranges * view.vectors[:, 0], view.vectors.T
        levels = np.log(np.maximum((self._heights[0] + view.ranges * z) / self._heights[1], 0.05))
        shear, yaw, surplus = self._profile.values.tolist()
        factor = min(max(induction[0] + induction[1] * surplus, -0.1), 0.5)
        slowed = nacelle.slowing(ahead, self._radius)
        along = np.maximum(1 - factor * slowed + yaw * y / x, 0.2)
        to_hub = 1 / (x * along * np.exp(shear * levels))
        speed = float((view.means * to_hub)[live].mean())
        to_rotor = float(np.exp(shear * self._rotor_levels) @ DISC_WEIGHTS)
        travel = nacelle.travel_length(ahead, self._radius, factor)
        table = np.array([view.means, to_hub, layout.rotor + 0.5 + travel / layout.cell])
        pace = speed / layout.cell
        cells = layout.weights.shape[1]
        sums, shares = carry(*view.samples, table, np.array([pace, self._interval, layout.cell]), cells)
        seen_air = -speed * float(view.samples.age.min())
        variance = float((view.variances * to_hub**2)[live].mean())
        variance = max(variance, 0.0) / max(1 - eddies.of_long_mean(seen_air).sum(), 0.1)

        # After a clock was set back, or the first time, a usual step is taken to have passed.
        seconds = view.end - self._learned_at if view.end >= self._learned_at > -math.inf else _LEARNS_EVERY
        if seconds >= _LEARNS_EVERY:
            common = int(table[2].min() - min(self._interval * pace, layout.rotor / 4))  # seen by all ranges
            slopes = np.column_stack((levels, y / x / along, -induction[1] * slowed / along))
            self._learn(layout, sums[:, :common], shares[:, :common], slopes, speed, variance, seconds)
            self._learned_at, self._filter = view.end, None

        seen = float((travel / speed + view.newest)[live].max())
        if not (lead := min(lead, seen - 0.5)) > 0:
            return None
        self._filter = self._filter or Filter(layout, self._coherence.shape)
        if (found := self._filter.forecast(sums, shares, lead * pace)) is None:
            return None
        return _read(found._replace(winds=to_rotor * found.winds), layout, speed, variance, lead, seen)

    def _learn(
        self,
        layout: Layout,
        sums: Floats,
        shares: Floats,
        slopes: Floats,
        speed: float,
        variance: float,
        seconds: float,
    ) -> None:
        """From [gate, cell] of the air that all ranges have seen. `slopes` are those that `Profile` takes."""
        new = int(np.clip(seconds * speed / layout.cell, 1, layout.rotor / 4))
        winds = sums / np.maximum(shares, 1e-9)
        self._coherence.learn(layout, winds, shares, seconds, new * layout.cell)
        if (known := shares[:, -new:].min(axis=1) > COVERED).sum() > 1:
            excess = winds[known, -new:].mean(axis=1) / speed
            mixture = eddies.of_long_mean(_LONG_MEAN)[None] * _LONG_MEAN / (new * layout.cell)
            scatter = layout.gates.correlation(self._coherence.shape[None], mixture)[0, 0][known][:, known]
            ti = math.sqrt(variance) / speed
            self._profile.learn(slopes[known], excess - excess.mean(), scatter, ti, seconds)

    def save(self) -> dict[str, Any]:
        """All that it has learned."""
        own = {"gates": np.frombuffer(self._gates), "radius": self._radius, "learned_at": self._learned_at}
        return own | {"coherence": dict(vars(self._coherence)), "profile": dict(vars(self._profile))}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `save` gave."""
        self._coherence, self._profile = Coherence(**state["coherence"]), Profile(**state["profile"])
        # Another rotor uses other gates, so only the shape and the profile carry over.
        self._gates, self._filter = state["gates"].tobytes() if state["radius"] == self._radius else b"", None
        self._learned_at = -math.inf if state["learned_at"] is None else state["learned_at"]


def _read(
    found: Forecast, layout: Layout, speed: float, variance: float, lead: float, seen: float
) -> Preview:
    """`speed` and `variance` are the wind's at a point, and the samples reach `seen` seconds ahead."""
    now, pace = layout.rotor - layout.first, speed / layout.cell
    coming = float(np.interp(now + lead * pace, np.arange(len(found.winds)), found.winds))
    winds = found.winds[: now + int(min(seen, _HORIZON) * pace) + 1].tolist()
    peak = winds.index(top := max(winds[now:]), now)
    climb = top - min(winds[max(peak - round(_HORIZON * pace), 0) : peak + 1]) if peak > now else 0.0
    error = math.sqrt(found.variance * variance + (_LEAST_ERROR * speed) ** 2)
    return Preview(coming, error, lead, top - winds[now], climb, found.width / speed)
