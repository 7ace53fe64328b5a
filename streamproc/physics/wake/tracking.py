"""One window after another: the whole method, for the `wake` plugin and for `farm_wakes`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.wake import scan
from streamproc.physics.wake.curves import CurveLearner
from streamproc.physics.wake.free_wind import across_wind, carried
from streamproc.physics.wake.models import WakeModel
from streamproc.physics.wake.north import Compass, Located
from streamproc.physics.wake.operation import Turbines
from streamproc.physics.wake.scan import BIT, Found, Wakes
from streamproc.physics.wake.search import GRIDS, Evidence

_CURVE_WAITS = 3600.0, 86400.0, 14 * 86400.0
"""Seconds between learned curves: the least, the most until they are learned, and the most after that."""
_CURVE_MEMORY = 180 * 86400.0  # s


class Options(NamedTuple):
    """The settings of `wake`. `window` is in seconds."""

    window: float = 600.0
    model: WakeModel = "jensen"
    heterogeneous: bool = False
    co_moving: bool = False
    threshold: float = 0.05
    hysteresis: float = 0.1
    learn_north: bool = True


class Tracker:
    """Finds the wakes of each window, and learns north, the expansion and the anemometers' calibration."""

    def __init__(
        self,
        fleet: Turbines,
        turbines: Sequence[Located],
        options: Options,
        learners: Mapping[int, CurveLearner] = {},
    ) -> None:
        """`learners` are by make, for those whose curve in the `fleet` is not a given one."""
        self._learners, self._curves_due, self._curves_age = learners, math.nan, 0.0
        self._fleet, self._options, self._names = fleet, options, [turbine.name for turbine in turbines]
        self._compass = Compass(turbines, options.learn_north)
        self._evidence = Evidence(options.model, options.learn_north, self._compass.surveyed)
        self._waked = np.full(len(turbines), 0.5)  # one half until known
        self._history: list[list[float]] = []
        self._memory = np.zeros(1, scan.MEMORY)
        self._memory["calibration"], self._memory["terrain_seconds"] = 1.0, 3600.0
        self._learned_to, self._last = -math.inf, math.nan

    def run(self, means: Floats, ends: Floats) -> Wakes:
        """The findings of windows with these `ends`, from `Measured` as [window, value, turbine]."""
        parts, first = [], 0
        while first < len(ends) and self._learners:
            if not ends.item(first) < self._curves_due:
                self._update_curves(ends.item(first))
            due = np.flatnonzero(ends[first:] >= self._curves_due)
            stop = first + due.item(0) if len(due) else len(ends)
            parts.append(self._run(means[first:stop], ends[first:stop]))
            first = stop
        return Wakes._make(map(np.concatenate, zip(*parts, strict=True))) if parts else self._run(means, ends)

    def _update_curves(self, time: float) -> None:
        """Often at first, and ever more seldom. The samples' times decide, and not how they were cut."""
        if not math.isnan(self._curves_due):
            for learner in self._learners.values():
                learner.update(math.exp(-self._curves_wait() / _CURVE_MEMORY))
            self._curves_age += self._curves_wait()
            self._take_curves()
        self._curves_due = time + self._curves_wait()

    def _curves_wait(self) -> float:
        is_learned = all(learner.is_learned for learner in self._learners.values())
        return min(max(self._curves_age / 2, _CURVE_WAITS[0]), _CURVE_WAITS[1 + is_learned])

    def _take_curves(self) -> None:
        fleet, learners = self._fleet, self._learners
        makes = [learners[make].curve if make in learners else own for make, own in enumerate(fleet.makes)]
        self._fleet = Turbines(fleet.farm.places, fleet.farm.make, makes, fleet.shear_exponent)

    def _run(self, means: Floats, ends: Floats) -> Wakes:
        options, fleet, found = self._options, self._fleet, Found.empty(len(ends), len(self._names))
        # Each second is learned from once. A gap ends short-term memory.
        learned = np.maximum.accumulate(np.append(self._learned_to, ends))
        fresh, steps = np.minimum(np.diff(learned), options.window), np.diff(ends, prepend=self._last)
        after_gap = ~((steps > 0) & (steps <= options.window + 1e-6))
        self._learned_to, self._last = learned.item(-1), ends.item(-1)
        setup = scan.Setup(fleet.farm, fleet.tables, fleet.rated, fleet.shear, float(options.window))
        self._locate(setup, means, ends - options.window / 2, fresh, found)
        local = found.windows["free_speed"][:, None] * fleet.shear
        for w in range(len(ends) if options.heterogeneous or options.co_moving else 0):
            window, winds = found.windows[w], found.front_winds[w]
            self._history = [] if after_gap[w] else self._history
            if options.heterogeneous and window["is_found"]:
                local[w] = across_wind(fleet, window["direction"], winds)
            if options.co_moving and window["is_found"]:
                speed, front = float(window["free_speed"]), np.flatnonzero(winds == winds)
                local[w] = carried(
                    local[w], speed, front, fleet, window["direction"], ends.item(w), self._history
                )
        found.flags[:] |= BIT["assumed_thrust"] * (fleet.assumed_thrust & found.windows["is_found"][:, None])
        for make, learner in self._learners.items():
            own = np.flatnonzero(fleet.farm.make == make)
            learner.add(means, fresh, own)
            found.flags[:, np.append(0, 1 + own)] |= BIT["learning"] * (not learner.is_learned)
        rules = self._evidence.learned.model, float(options.threshold), float(options.hysteresis)
        return scan.conclude(setup, means, found, local, after_gap, self._waked, *rules)

    def _locate(self, setup: scan.Setup, means: Floats, middles: Floats, fresh: Floats, found: Found) -> None:
        """The first scan, in parts: it stops where north is to be estimated, or the given offsets change."""
        compass, dips, first = self._compass, self._evidence.dips, 0
        while first < len(means):
            if compass.apply_given(middles.item(first)):
                dips.forget()
            changes = np.flatnonzero(
                (middles[first:] < compass.holds[0]) | (middles[first:] >= compass.holds[1])
            )
            stop = first + changes.item(0) if len(changes) else len(means)
            self._memory["bearing"] = compass.previous
            learned = (
                self._memory,
                compass.table,
                self._evidence.learned,
                dips.north,
                dips.gathered(setup.farm),
            )
            first, is_due = scan.locate(
                setup,
                GRIDS,
                *learned,
                dips.misplaced,
                self._options.learn_north,
                means,
                fresh,
                first,
                stop,
                found,
            )
            compass.previous = self._memory["bearing"].item()
            if is_due:
                dips.update()
                scan.note_north(dips.north, dips.misplaced, found, first - 1)

    def _places(self) -> dict[str, list[float]]:
        return dict(zip(self._names, self._fleet.farm.places[:, :2].tolist(), strict=True))

    def save(self) -> dict[str, Any]:
        """All that it remembers."""
        return {
            "places": self._places(),
            "compass": self._compass.save(),
            "evidence": self._evidence.save(),
            "turbines": {
                name: [waked] for name, waked in zip(self._names, self._waked.tolist(), strict=True)
            },
            "history": [list(entry) for entry in self._history],
            "calibration": self._memory["calibration"].item(),
            "terrain": [self._memory[name].item() for name in ("terrain", "terrain_seconds")],
            "curves": {
                "due": None if math.isnan(self._curves_due) else self._curves_due,
                "age": self._curves_age,
                "types": {learner.rotor.name: learner.save() for learner in self._learners.values()},
            },
            "unsteady": self._memory["unsteady"].item(),
            "learned_to": self._learned_to if self._learned_to > -math.inf else None,
            "last": None if math.isnan(self._last) else self._last,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `save` gave. What the wakes have shown holds for one layout only."""
        self._compass.restore(state["compass"])
        self._memory["calibration"] = state["calibration"]
        self._learned_to = -math.inf if state["learned_to"] is None else state["learned_to"]
        self._memory["unsteady"] = state.get("unsteady", 0.0)
        if self._learners and (curves := state.get("curves")) and curves["types"]:
            for learner in self._learners.values():
                if learner.rotor.name in curves["types"]:
                    learner.restore(curves["types"][learner.rotor.name])
            self._curves_due = math.nan if curves["due"] is None else curves["due"]
            self._curves_age = curves["age"]
            self._take_curves()
        if "terrain" in state:
            self._memory["terrain"], self._memory["terrain_seconds"] = state["terrain"]
        if list(state["places"].items()) == list(self._places().items()):
            self._waked = np.array([state["turbines"][name][0] for name in self._names], np.float64)
            self._evidence.restore(state["evidence"])
            self._history = [list(entry) for entry in state["history"]]
            self._last = math.nan if state["last"] is None else state["last"]
