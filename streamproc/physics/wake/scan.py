"""The wake method as two scans over a farm's windows.

`locate` finds where the wind comes from and what the model gives, and learns as it goes. `conclude` then
joins that with the measurements. Between them a caller may change each turbine's free wind.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.ranks import rank
from streamproc.physics.wake import dips, north
from streamproc.physics.wake.detection import Front, judge
from streamproc.physics.wake.fit import FREE, best_fit
from streamproc.physics.wake.free_wind import front_winds
from streamproc.physics.wake.models import Farm, throttled
from streamproc.physics.wake.operation import (
    Mask,
    Measured,
    Operation,
    curves_in,
    free_scatter,
    interpret,
    power_lost,
    power_made,
)
from streamproc.physics.wake.search import Grid, Learned, search

TURBINE_VALUES = (
    *("deficit", "deficit_low", "deficit_high", "waked", "wake_probability", "source", "power_lost"),
    *("free_wind_speed", "model_deficit", "measured_deficit", "north_offset"),
)
"""The columns of `Wakes.turbines`. `source` is a turbine's number, or −1."""
FARM_VALUES = (
    *("wind_direction", "expansion", "fit_error", "power_lost", "wake_loss", "free_wind_speed"),
    "waked_turbines",
)
FLAGS = (
    *(
        "no_free_wind",
        "no_direction",
        "from_anemometers",
        "no_free_turbine",
        "layout_mismatch",
        "north_mismatch",
    ),
    *("north_jump", "north_shared", "no_vanes", "assumed_thrust", "stopped", "curtailed", "source_silent"),
    *("unexplained_deficit", "turbines_missing", "no_wakes", "no_power", "poor_fit"),
    *("direction_in_doubt", "learning"),
)
BIT = {flag: 1 << place for place, flag in enumerate(FLAGS)}
_NO_FREE_WIND, _NO_DIRECTION, _FROM_CUPS, _NONE_FREE, _LAYOUT, _NORTH, _JUMP, _SHARED, _NO_VANES = [
    *BIT.values()
][:9]
_STOPPED, _CURTAILED, _SOURCE_SILENT, _UNEXPLAINED, _MISSING, _NO_WAKES, _NO_POWER, _POOR, _IN_DOUBT = [
    *BIT.values()
][10:19]

MEMORY = np.dtype(
    [(name, "f8") for name in ("calibration", "terrain", "terrain_seconds", "bearing", "unsteady")]
)
"""The anemometers' calibration; the free turbines' variance beyond turbulence, with its seconds; the last
common reading of direction, and the seconds for which that still counts as unsteady.
"""

_WINDOW = np.dtype(
    [
        *((name, "f8") for name in ("thinning", "ti", "noise", "direction", "spread", "free_speed", "north")),
        ("north_flags", "i8"),
        *((name, "?") for name in ("is_found", "has_bearing", "is_unsteady")),
    ],
    align=True,
)
_EVEN = 0.025  # the scatter of free turbines' winds that the search and the verdict allow for anyway
_TERRAIN_MEMORY = 10 * 86400.0  # s
_POOR_FIT = 0.35
# A north wind whose directions were averaged as plain numbers reads as anything, and leaps about.
_LEAP, _UNSTEADY = 30.0, 3600.0  # degrees from one window to the next, and s for which that is remembered


class Setup(NamedTuple):
    """The farm's arrays from `Turbines`, with the windows' length in seconds."""

    farm: Farm
    tables: Floats
    rated: Floats
    shear: Floats
    length: float


class Found(NamedTuple):
    """What `locate` has found. All but `windows` have a column for each turbine; `flags` the farm's first."""

    windows: Any
    flags: Ints
    numbers: Floats
    marks: Mask
    deficit: Floats
    variance: Floats
    source: Ints
    loading: Floats
    front_winds: Floats
    offsets: Floats
    misplaced: Mask

    @staticmethod
    def empty(windows: int, turbines: int) -> "Found":
        """Arrays for so many windows and turbines, which `locate` fills."""
        shape, rows = (windows, turbines), (windows, 3, turbines)
        return Found(
            windows=np.zeros(windows, _WINDOW),
            flags=np.zeros((windows, 1 + turbines), np.int64),
            numbers=np.empty(rows),
            marks=np.empty(rows, np.bool_),
            source=np.empty(shape, np.int64),
            misplaced=np.zeros(shape, np.bool_),
            **{
                name: np.empty(shape) for name in ("deficit", "variance", "loading", "front_winds", "offsets")
            },
        )


class Wakes(NamedTuple):
    """The findings by window. One without a free wind or a direction has NaN, and a flag that says so."""

    turbines: Floats
    farm: Floats
    flags: Ints
    """A bit for each of `FLAGS`: first the farm's, then each turbine's."""


@kernel_part
def _measured(means: Floats) -> Measured:
    return Measured(means[0], means[1], means[2], means[3], means[4], means[5], means[6], means[7])


@kernel
def note_north(norths: Any, misplaced: Mask, found: Found, w: int) -> None:
    """Give a window what the dips say now."""
    now, window = norths[0], found.windows[w]
    window.north = now.offset
    window.north_flags = (
        _LAYOUT * now.wrong_layout | _NORTH * now.contradicted | (_JUMP | _SHARED) * (now.jump_shown > 0)
    )
    for i in range(len(misplaced)):
        found.misplaced[w, i] = misplaced[i]


@kernel
def locate(
    setup: Setup,
    grids: tuple[Grid, Grid],
    memory: Any,
    compass: Floats,
    learned: Learned,
    norths: Any,
    gathered: dips.Gathered,
    misplaced: Mask,
    learn_north: bool,
    means: Floats,
    seconds: Floats,
    first: int,
    stop: int,
    found: Found,
) -> tuple[int, bool]:
    """Take the windows from `first` up to `stop`, of which so many `seconds` are new.

    Returns the window after the last that it took, and whether it stopped there because `Dips.update` is due.
    """
    farm, shear, length, now, count = setup.farm, setup.shear, setup.length, memory[0], len(setup.rated)
    wind, share, work = np.empty(count), np.empty(count), np.empty(count)
    tracking, running = np.empty(count, np.bool_), np.empty(count, np.bool_)
    for w in range(first, stop):
        window, measured, fresh, loading = found.windows[w], _measured(means[w]), seconds[w], found.loading[w]
        operation = interpret(
            setup.tables,
            farm.make,
            setup.rated,
            measured,
            length,
            now.calibration,
            found.numbers[w],
            found.marks[w],
        )
        if not math.isnan(operation.calibration):
            now.calibration += min(fresh / 3600, 1.0) * (operation.calibration - now.calibration)
        terrain, speed, output = now.terrain - _EVEN**2, operation.speed, operation.output
        noise = math.sqrt(operation.noise**2 + terrain) if terrain > 0 else operation.noise
        for i in range(count):
            tracking[i], running[i], work[i] = output[i] != 0, output[i] == 1, speed[i] / shear[i]
            loading[i] = throttled(output[i] if output[i] == output[i] else 1.0)
        bearing = north.read(compass, measured.vane, measured.yaw, tracking, now.bearing, fresh, learn_north)
        has_bearing, is_due, flags = bearing.direction == bearing.direction, False, _NO_FREE_WIND
        leaps = abs((bearing.direction - now.bearing + 180) % 360 - 180) > _LEAP
        now.unsteady = _UNSTEADY if leaps else max(now.unsteady - fresh, 0.0)
        window.is_unsteady = now.unsteady > 0
        now.bearing = bearing.direction if has_bearing else now.bearing
        # The front turbines depend on the direction, so the search starts from the higher speeds.
        level = rank(work, 0.8, math.nan)
        if level == level:
            for i in range(count):
                wind[i] = work[i] = level * shear[i] * operation.thinning
                share[i] = speed[i] / (level * shear[i])
            grid = grids[0 if has_bearing else 1]
            posterior = search(
                learned, grid, farm, wind, loading, share, noise, bearing, norths[0], fresh, length
            )
            if fresh and has_bearing:
                typical = rank(work, 0.5, math.nan)
                is_due = dips.take(
                    norths[0], gathered, farm, bearing.direction, share, running, typical, noise, fresh
                )
            direction, deficit, flags = posterior.direction, posterior.deficit, _NO_DIRECTION
            if direction == direction:
                mean, front, by_cups, none_free = front_winds(
                    farm.places, shear, operation, direction, deficit, found.front_winds[w]
                )
                runs, too_strong = False, 0  # free turbines whose wind cannot be told
                for i in range(count):
                    runs = runs or running[i]
                    too_strong = too_strong + (operation.saturated[i] and deficit[i] < FREE)
                    found.deficit[w, i], found.variance[w, i] = deficit[i], posterior.variance[i]
                    found.source[w, i] = posterior.source[i]
                window.is_found, flags = too_strong <= front, _NO_FREE_WIND
                if window.is_found:
                    flags = _FROM_CUPS * by_cups | _NONE_FREE * none_free | _NO_VANES * (not has_bearing)
                    if fresh and runs:
                        _learn_terrain(
                            now, free_scatter(speed, shear, deficit, FREE), operation.noise**2, fresh
                        )
                window.direction, window.spread, window.free_speed = direction, posterior.spread, mean
        window.thinning, window.ti, window.noise = operation.thinning, operation.ti, noise
        window.has_bearing, found.flags[w, 0] = has_bearing, flags
        for i in range(count):
            found.offsets[w, i], jumped = north.offset_of(compass, i)
            found.flags[w, 1 + i] = flags | _JUMP * (jumped and window.is_found)
        note_north(norths, misplaced, found, w)
        if is_due:
            return w + 1, True
    return stop, False


@kernel_part
def _learn_terrain(now: Any, scatter: float, turbulence: float, fresh: float) -> None:
    if not math.isnan(scatter):
        now.terrain_seconds = min(now.terrain_seconds + fresh, _TERRAIN_MEMORY)
        now.terrain += (min(scatter, 0.15) ** 2 - turbulence - now.terrain) * fresh / now.terrain_seconds


def conclude(
    setup: Setup,
    means: Floats,
    found: Found,
    local: Floats,
    after_gap: Mask,
    waked: Floats,
    model: int,
    threshold: float,
    hysteresis: float,
) -> Wakes:
    """The findings in these `local` free winds. `waked` is each turbine's last verdict, or one half."""
    wakes = Wakes(
        np.full((*local.shape, len(TURBINE_VALUES)), np.nan),
        np.full((len(local), len(FARM_VALUES)), np.nan),
        found.flags,
    )
    _conclude(setup, means, found, local, after_gap, waked, model, threshold, hysteresis, wakes)
    return wakes


@kernel
def _conclude(
    setup: Setup,
    means: Floats,
    found: Found,
    local: Floats,
    after_gap: Mask,
    before: Floats,
    model: int,
    threshold: float,
    hysteresis: float,
    wakes: Wakes,
) -> None:
    make, count = setup.farm.make, len(before)
    wind, power, work = np.empty(count), np.empty(count), np.empty(count)
    for w in range(len(local)):
        window = found.windows[w]
        measured = _measured(means[w])
        x = found.numbers[w]
        marks = found.marks[w]
        flags = wakes.flags[w]
        for i in range(count if after_gap[w] or not window.is_found else 0):
            before[i] = 0.5
        if not window.is_found:
            continue
        curves, about = curves_in(setup.tables, window.ti), (window.ti, window.noise, math.nan)
        operation = Operation(curves, window.thinning, x[0], x[1], x[2], marks[0], marks[1], marks[2], *about)
        in_front = 0
        for i in range(count):
            wind[i] = local[w, i] * window.thinning
            power[i] = measured.power[i] if operation.output[i] == 1 else math.nan
            is_front = found.front_winds[w, i] == found.front_winds[w, i]
            work[i], in_front = measured.std[i] if is_front else math.nan, in_front + is_front
        fit = best_fit(
            setup.farm, model, wind, found.loading[w], curves, power, window.direction, window.spread
        )
        front = Front(in_front, rank(work, 0.5, math.nan))
        hides_source = window.north_flags & (_LAYOUT | _NORTH) and window.has_bearing
        known = waked_turbines = 0
        total = whole = deepest = fastest = 0.0
        for i in range(count):
            share = operation.speed[i] / local[w, i]
            fastest = share if share > fastest else fastest
        for i in range(count):
            modelled = found.deficit[w, i]
            source = found.source[w, i]
            output = operation.output[i]
            free = local[w, i]
            unsure = modelled > FREE and math.isnan(operation.output[source])
            verdict = judge(
                modelled,
                found.variance[w, i],
                free,
                front,
                operation,
                measured,
                i,
                unsure,
                threshold,
                setup.length,
            )
            lost = power_lost(
                setup.tables, make[i], setup.rated[i], measured, operation, free, verdict.deficit, i
            )
            waked, before[i] = verdict.probability > 0.5 + hysteresis * (1 - 2 * before[i]), 0.5
            if measured.power[i] == measured.power[i] or measured.anemometer[i] == measured.anemometer[i]:
                before[i], known, waked_turbines = waked, known + 1, waked_turbines + waked
                total, whole = total + lost, whole + power_made(make, measured, operation, i)
                deepest = max(deepest, modelled)
            row = wakes.turbines[w, i]
            row[0], row[1], row[2], row[3], row[4] = (
                verdict.deficit,
                verdict.low,
                verdict.high,
                waked,
                verdict.probability,
            )
            row[5], row[6], row[7] = source if waked and not hides_source else -1, lost, free
            row[8], row[9] = modelled, verdict.measured
            if measured.vane[i] == measured.vane[i] or measured.yaw[i] == measured.yaw[i]:
                row[10] = (found.offsets[w, i] + window.north + 180) % 360 - 180
            flags[0] |= flags[1 + i] & _JUMP
            flags[1 + i] |= window.north_flags | _STOPPED * operation.stopped[i] | _SOURCE_SILENT * unsure
            flags[1 + i] |= _CURTAILED * (output > 0 and (output < 1 or operation.at_limit[i]))
            unexplained = verdict.surprise > verdict.tolerance
            flags[1 + i] |= _UNEXPLAINED * unexplained | _LAYOUT * found.misplaced[w, i]
            # With a wrong direction waked turbines pass for free ones, so the free wind is no measure.
            is_weak = operation.speed[i] / free < (1 - 3 * threshold) * fastest
            flags[1 + i] |= _IN_DOUBT * (window.is_unsteady and is_weak and not waked)
        flags[0] |= window.north_flags | _MISSING * (known < count) | _NO_WAKES * (deepest < FREE)
        flags[0] |= _NO_POWER * math.isnan(fit.error) | _POOR * (fit.error > _POOR_FIT)
        farm = wakes.farm[w]
        farm[0] = fit.direction % 360 % 360  # a tiny negative angle first rounds to 360
        farm[1], farm[2], farm[3] = math.nan if deepest < FREE else fit.expansion, fit.error, total
        farm[4], farm[5], farm[6] = (
            total / (whole + total) if whole > 0 else math.nan,
            window.free_speed,
            waked_turbines,
        )
