"""The first release's steps of the wake method, each on the arrays of one window."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics import ranks
from streamproc.physics.turbine import scada
from streamproc.physics.wake import detection, dips, north, search
from streamproc.physics.wake import free_wind as free_winds
from streamproc.physics.wake.detection import Verdict
from streamproc.physics.wake.fit import Flow
from streamproc.physics.wake.operation import Mask, Operation, Turbines
from streamproc.physics.wake.operation import interpret as _interpret
from streamproc.physics.wake.operation import power_lost as _lost
from streamproc.physics.wake.operation import power_made as _made
from streamproc.plugin import Standing, Window, Windows
from streamproc_plugins.wake import turbines

_quietly = np.errstate(all="ignore")  # the kernels' parts run as plain Python here, and count on NaN


class Measured(NamedTuple):
    power: Floats
    anemometer: Floats
    std: Floats
    pitch: Floats
    limit: Floats
    density: Floats
    vane: Floats
    yaw: Floats
    standings: dict[int, Standing]


class FreeWind(NamedTuple):
    speed: float
    local: Floats
    front: Ints
    flags: list[str]


def filled(values: Floats, otherwise: float | Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def quantile(values: Floats, share: float, default: float = math.nan) -> float:
    return ranks.rank(np.array(values, np.float64), share, default)


def summarize(pane: Window) -> Floats:
    return np.reshape(turbines.summarize_many(Windows.of(pane)), scada.WIDTH)


def measure(windows: Mapping[str, Window], index: Mapping[str, int], min_coverage: float) -> Measured:
    lines = {
        index[name]: turbines.read_lines(Windows.of(one), min_coverage)[0] for name, one in windows.items()
    }
    table = np.array([lines.get(i, np.full(turbines.WIDTH, np.nan)) for i in range(len(index))]).T
    return Measured._make(
        (*table[: turbines.MEANS], {i: Standing.of(*x[turbines.MEANS :]) for i, x in lines.items()})
    )


@_quietly
def interpret(fleet: Turbines, measured: Any, length: float, calibration: float) -> Operation:
    shape, own = (3, len(fleet.rated)), (fleet.tables, fleet.farm.make, fleet.rated, measured[:8])
    return _interpret(*own, length, calibration, np.empty(shape), np.empty(shape, np.bool_))


def power_made(fleet: Turbines, measured: Any, operation: Operation) -> Floats:
    return np.array([_made(fleet.farm.make, measured, operation, i) for i in range(len(fleet.rated))])


@_quietly
def free_wind(
    fleet: Turbines, operation: Operation, direction: float, deficit: Floats, varying: bool
) -> FreeWind:
    winds = np.empty(len(deficit))
    mean, _, by_cups, none = free_winds.front_winds(
        fleet.farm.places, fleet.shear, operation, direction, deficit, winds
    )
    local = free_winds.across_wind(fleet, direction, winds) if varying else mean * fleet.shear
    flags = ["from_anemometers"] * int(by_cups) + ["no_free_turbine"] * int(none)
    return FreeWind(mean, local, np.flatnonzero(winds == winds), flags)


def carried(
    free: FreeWind, fleet: Turbines, direction: float, end: float, history: list[list[float]]
) -> FreeWind:
    return free._replace(
        local=free_winds.carried(free.local, free.speed, free.front, fleet, direction, end, history)
    )


@_quietly
def judge(
    posterior: search.Posterior,
    free: FreeWind,
    operation: Operation,
    means: Any,
    unsure: Mask,
    threshold: float,
) -> Verdict:
    front = detection.Front(len(free.front), quantile(means.std[free.front], 0.5))
    own = enumerate(zip(posterior.deficit, posterior.variance, free.local, strict=True))
    found = [detection.judge(*x, front, operation, means, i, unsure[i], threshold, 600.0) for i, x in own]
    return Verdict._make(np.transpose(found))


@_quietly
def power_lost(
    fleet: Turbines, measured: Any, operation: Operation, free: FreeWind, deficit: Floats
) -> Floats:
    own = enumerate(zip(fleet.farm.make, fleet.rated, free.local, deficit, strict=True))
    return np.array([_lost(fleet.tables, *x[:2], measured, operation, *x[2:], i) for i, x in own])


@_quietly
def read_compass(self: north.Compass, measured: Any, tracking: Mask, fresh: float) -> north.Bearing | None:
    bearing = north.read(self.table, measured.vane, measured.yaw, tracking, self.previous, fresh, self._learn)
    if math.isnan(bearing.direction):
        return None
    self.previous = float(bearing.direction)
    return bearing


@_quietly
def search_evidence(
    self: search.Evidence,
    flow: Flow,
    speed: Floats,
    noise: float,
    bearing: north.Bearing | None,
    fresh: float,
    length: float,
) -> search.Posterior:
    now, own = self.dips.north.view(np.recarray)[0], (flow.farm, flow.free_wind, flow.loading, speed, noise)
    seen = bearing or north.Bearing(math.nan, math.nan)
    posterior = search.search(self.learned, search.GRIDS[not bearing], *own, seen, now, fresh, length)
    running, wind = flow.loading > 0.99, quantile(flow.free_wind, 0.5)
    if (
        fresh
        and bearing
        and dips.take(
            now, self.dips.gathered(flow.farm), flow.farm, seen.direction, speed, running, wind, noise, fresh
        )
    ):
        self.dips.update()
    return posterior
