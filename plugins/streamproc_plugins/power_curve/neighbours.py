"""The turbines that one is compared with, and their rows in a block."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.numerics.ranks import median
from streamproc.physics.turbine.alarm.baseline import DIRECTION, EXPECTED, LEAST, POWER, SENSITIVITY, beside
from streamproc.plugin import Asset, Floats, Site, Turbine, kernel_part, load_curve
from streamproc_plugins.power_curve import expectation as curve
from streamproc_plugins.power_curve import lines as line
from streamproc_plugins.power_curve.expectation import Expectation, PowerModel, expect, shared_model
from streamproc_plugins.power_curve.lines import Record, in_wind, record_of
from streamproc_plugins.power_curve.settings import PowerSettings
from streamproc_plugins.power_curve.states import State, state_of

WIND_SPEED, ROW = DIRECTION + 1, DIRECTION + 2
"""A turbine's row has the columns of `baseline`, and then its wind in m/s."""

_FARTHEST = 5000.0  # m, beyond which two turbines do not share their weather
_READS_LOW = 0.6  # of the neighbours' wind, which no wake explains
_WORTH_RUNNING = 0.08  # of rated


def given_model(turbine: Turbine, site: Site, settings: PowerSettings) -> PowerModel | None:
    """The curve of the turbine's type, if it has one."""
    if turbine.type and site.turbine_types[turbine.type].curve:
        return shared_model(load_curve(site, turbine.type), settings.usual_ti)
    return None


@kernel_part
def fill_row(
    setup: Any, model: Floats, own: Floats, record: Record, expected: Expectation, row: Floats
) -> bool:
    """The row of a normal window, whose line is `own`. False in too little wind."""
    rated, held = model[curve.RATED], model[curve.OWN_TI]
    if not expected.power > LEAST * rated:
        return False
    power, per_speed = expected.power, max(expected.per_speed, 0.0)
    # A curve that was measured with cups already holds the cross wind of its own turbulence.
    ti = record.wind_speed_std / max(record.wind_speed, 1.0)
    if ti > held:
        power -= off_axis(setup.cross_wind, own, ti) * (1 - (held / ti) ** 2) * per_speed
    row[POWER], row[EXPECTED], row[SENSITIVITY] = (
        record.power / rated,
        power / rated,
        per_speed / expected.power,
    )
    row[DIRECTION], row[WIND_SPEED] = own[line.DIRECTION], record.wind_speed
    return True


@kernel_part
def off_axis(cross_wind: float, own: Floats, ti: float) -> float:
    """The share of a cup's speed that blows across the rotor, and so drives nothing."""
    if cross_wind == cross_wind:
        return (cross_wind * ti) ** 2 / 2
    # Behind the blades a vane swings more than the wind does, whose σ_v hardly exceeds σ_u.
    return min(1 - own[line.STEADINESS], 0.75 * ti**2) if own[line.VANE_SHARE] >= 0.5 else 0.0


@kernel_part
def find_running(
    setup: Any, models: Floats, lines: Floats, w: int, own: Record, rated: float, rows: Floats
) -> None:
    """Fill the rows of the neighbours that run freely in the window `w`, and those of the others with NaN.

    They share the `own` record's density, and its wind if that is a mast's. Those that are read against a
    learned curve share the turbine's `rated` power too.
    """
    for i in range(1, len(lines)):
        other, model = lines[i, w], models[i]
        record, coverage = record_of(other, line.WITH_WIND, own.density), other[line.COVERAGE]
        if not setup.own_wind and own.wind_speed > 0 and not record.wind_speed > 0:
            record, coverage = record_of(other, line.WITHOUT_WIND, own.density), other[line.POWER_COVERAGE]
            record = in_wind(record, own.wind_speed, own.wind_speed_std)
        for column in range(ROW):
            rows[i, column] = math.nan
        if coverage >= setup.min_coverage:
            expected, cut_in, cut_out = expect(model, record), model[curve.CUT_IN], model[curve.CUT_OUT]
            top = model[curve.RATED] if setup.rated else min(model[curve.RATED], max(rated, record.power))
            if state_of(record, expected, cut_in, cut_out, top, setup.window) == State.NORMAL:
                fill_row(setup, model, other, record, expected, rows[i])


@kernel_part
def hidden_outage(record: Record, rows: Floats, table: Floats, work: Floats) -> float:
    """For a stopped turbine whose anemometer is out: the share of rated that it could make. Else NaN."""
    count = len(rows) - 1
    for i in range(count):
        runs = rows[1 + i, POWER] == rows[1 + i, POWER]
        work[i], work[count + i] = (
            beside(table, i, rows[1 + i]) if runs else math.nan,
            rows[1 + i, WIND_SPEED],
        )
    share, wind = median(work[:count]), median(work[count : 2 * count])
    return share if is_hidden(record, share, wind) else math.nan


@kernel_part
def like_power(
    setup: Any, models: Floats, lines: Floats, w: int, peers: NDArray[np.bool_], rated: float, work: Floats
) -> tuple[float, float]:
    """The median kW and m/s of the `peers` that run freely, or NaN if none does. It needs no curve."""
    highest, count = rated, len(peers)
    for i in range(len(peers)):
        other = lines[1 + i, w]
        runs = peers[i] and other[line.POWER_COVERAGE] >= setup.min_coverage
        work[i] = other[line.WITHOUT_WIND + line.POWER] if runs else math.nan
        highest = work[i] if work[i] > highest and not setup.rated else highest
    for i in range(len(peers)):
        other, model = lines[1 + i, w], models[1 + i]
        has_wind = other[line.COVERAGE] >= setup.min_coverage and not other[line.STUCK]
        record = record_of(other, line.WITH_WIND if has_wind else line.WITHOUT_WIND, setup.usual_density)
        limits = model[curve.CUT_IN], model[curve.CUT_OUT], highest, setup.window
        if state_of(record, expect(model, record), *limits) != State.NORMAL:
            work[i] = math.nan
        work[count + i] = record.wind_speed if work[i] == work[i] else math.nan
    return median(work[:count]), median(work[count : 2 * count])


@kernel_part
def is_hidden(record: Record, share: float, wind: float) -> bool:
    """Whether a stopped turbine's anemometer is out, while its neighbours make this `share` of rated."""
    return share >= _WORTH_RUNNING and not record.wind_speed > _READS_LOW * wind


def nearest(settings: PowerSettings, turbine: Turbine, site: Site) -> list[Turbine]:
    """The turbines that can have the same windows: by distance, or without places by their order."""
    order, places = {name: i for i, name in enumerate(site.assets)}, site.positions

    def distance(other: Asset) -> tuple[float, int]:
        placed = turbine.name in places and other.name in places
        apart = math.dist(places[turbine.name], places[other.name]) if placed else _FARTHEST
        return apart, abs(order[other.name] - order[turbine.name])

    others = [
        other
        for other in site.assets.values()
        if isinstance(other, Turbine)
        and other.name != turbine.name
        and (settings.assets is None or other.name in settings.assets)
        and other.period == turbine.period
        and distance(other)[0] <= _FARTHEST
    ]
    return sorted(others, key=distance)[: settings.neighbours]
