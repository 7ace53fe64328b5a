"""Wakes from tables of a farm's records, in one call."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.arrays import FASTEST, as_floats, as_number, as_series, check_range
from streamproc.physics.turbine.power import check_power
from streamproc.physics.wake.curves import TabledCurve
from streamproc.physics.wake.models import WakeModel
from streamproc.physics.wake.operation import Mask, Turbines, too_close
from streamproc.physics.wake.scan import FARM_VALUES, FLAGS, TURBINE_VALUES
from streamproc.physics.wake.tracking import Options, Tracker

_SHEAR = 0.14
_FARM_VALUES = "wind_direction", "free_wind_speed", "wake_loss"


@dataclass(frozen=True, eq=False)
class FarmWakes:
    """The wakes of each record. The last three values are the farm's; the others are shaped like `power`.

    Attributes
    ----------
    deficit, low, high
        The share of its wind speed that wakes take from each turbine, and its 90 % bounds.
    waked
        Whether that is 5 % or more.
    source
        The column of the turbine that causes most of the deficit, or −1.
    power_lost
        In kW.
    north_offset
        Degrees that each turbine's direction reads too high, as learned up to that record.
    flags
        A tuple of the ``wake`` plugin's flags for each turbine.
    wind_direction
        In degrees from true north.
    free_wind_speed
        In m/s.
    wake_loss
        The share of the farm's power without wakes that wakes take.
    """

    deficit: Floats
    low: Floats
    high: Floats
    waked: Mask
    source: Ints
    power_lost: Floats
    north_offset: Floats
    flags: NDArray[np.object_]
    wind_direction: Floats
    free_wind_speed: Floats
    wake_loss: Floats


class _Named(NamedTuple):
    name: str
    north_offsets: tuple[tuple[float, float], ...] = ()


def farm_wakes(
    x: ArrayLike,
    y: ArrayLike,
    power: ArrayLike,
    wind_speed: ArrayLike | None,
    wind_direction: ArrayLike | None,
    *,
    rotor_diameter: float,
    curve_wind_speed: ArrayLike,
    curve_power: ArrayLike,
    thrust_coefficient: ArrayLike | None = None,
    curve_ti: float = 0.1,
    wind_speed_std: ArrayLike | None = None,
    pitch: ArrayLike | None = None,
    period: float = 600.0,
    model: WakeModel = "jensen",
    learn_north: bool = True,
) -> FarmWakes:
    """Find which turbines stand in a wake, whose wake it is and what it costs, as the `wake` plugin does.

    The turbines are of one type. Records are taken in time order, and north is learned as they go by.

    Parameters
    ----------
    x, y
        Each turbine's place, in m east and north.
    power
        Mean power in kW: a row for each record and a column for each turbine, or one record alone.
        NaN marks a missing value, here and in the other tables.
    wind_speed
        Mean wind at each nacelle in m/s, shaped like `power`. With None it is read from power.
    wind_direction
        Where the wind comes from by each turbine, in degrees, shaped like `power`. With None it is found
        from the wakes alone.
    rotor_diameter
        In m.
    curve_wind_speed, curve_power, thrust_coefficient
        The power curve in m/s and kW, and the thrust coefficients at the same speeds. Without those, generic
        ones are used.
    curve_ti
        The turbulence intensity at which the curve holds, as a share.
    wind_speed_std, pitch
        In m/s and degrees, shaped like `power`.
    period
        The length of a record, in s.
    model
        "jensen", "frandsen" or "frandsen_semilinear".
    learn_north
        With False, the directions are taken to be true.

    Returns
    -------
    FarmWakes
        ``deficit`` with its 90 % bounds ``low`` and ``high``, ``waked``, ``source``, ``power_lost`` in kW and
        more. A record with no wind speed or no direction has NaN, and a flag that says so.

    Raises
    ------
    ValueError
        If a shape or a unit is wrong, or two turbines stand in one place.

    Examples
    --------
    A west wind, in which the second turbine stands 450 m behind the first:

    >>> found = farm_wakes(
    ...     [0, 450, 0], [0, 0, 600], [800, 330, 790], [8.0, 6.1, 8.0], [271, 269, 270], rotor_diameter=90,
    ...     curve_wind_speed=[3, 4, 6, 8, 10, 12, 25], curve_power=[0, 70, 320, 800, 1500, 2000, 2000],
    ... )
    >>> found.source.tolist(), found.deficit.round(2).tolist()
    ([-1, 0, -1], [0.0, 0.24, 0.0])

    References
    ----------
    Hedevang (2012), PhD thesis, Aarhus University, paper D.
    """
    diameter = as_number("rotor_diameter", rotor_diameter, 1, 500, "m")
    if model not in ("jensen", "frandsen", "frandsen_semilinear"):
        raise ValueError(f'model is {model!r}. Give "jensen", "frandsen" or "frandsen_semilinear".')
    options = Options(as_number("period", period, 1, 86400, "s"), model, learn_north=learn_north)
    places = _places(x, y, diameter)
    curve = _curve(curve_wind_speed, curve_power, thrust_coefficient, curve_ti, diameter)
    shape = as_floats("power", power).shape
    if len(shape) not in (1, 2) or shape[-1] != len(places):
        raise ValueError(f"power has the shape {shape}. Give it a column for each of {len(places)} turbines.")
    rated = curve.rated_power
    columns = [
        _table("power", power, shape, -0.2 * rated, 1.5 * rated, "kW"),
        _table("wind_speed", wind_speed, shape, 0, FASTEST, "m/s"),
        _table("wind_speed_std", wind_speed_std, shape, 0, 20, "m/s"),
        _table("pitch", pitch, shape, -20, 120, "degrees"),
        _table("wind_direction", wind_direction, shape, -900, 1080, "degrees"),
    ]
    _check_units(columns[0], columns[1], columns[4], curve)
    fleet = Turbines(places, np.zeros(len(places), np.int64), [curve], _SHEAR)
    tracker = Tracker(fleet, [_Named(str(i)) for i in range(len(places))], options)
    none = np.full(columns[0].shape, np.nan)
    means = np.stack([*columns[:4], none, none, columns[4], none], axis=1)
    table, farm, bits = tracker.run(means, np.arange(len(means), dtype=np.float64) * options.window)
    flags, (numbers, which) = np.empty(bits[:, 1:].size, object), np.unique(bits[:, 1:], return_inverse=True)
    named = [
        tuple(flag for bit, flag in enumerate(FLAGS) if number >> bit & 1) for number in numbers.tolist()
    ]
    flags[:] = np.fromiter(named, object)[which.ravel()]
    values = dict(zip(TURBINE_VALUES, np.moveaxis(table, 2, 0).reshape(-1, *shape), strict=True))
    return FarmWakes(
        values["deficit"],
        values["deficit_low"],
        values["deficit_high"],
        values["waked"] == 1,
        np.nan_to_num(values["source"], nan=-1).astype(np.int64),
        values["power_lost"],
        values["north_offset"],
        flags.reshape(shape),
        *farm.T[[FARM_VALUES.index(name) for name in _FARM_VALUES]].reshape(3, *shape[:-1]),
    )


def _places(x: ArrayLike, y: ArrayLike, diameter: float) -> Floats:
    east, north = as_series(x=x, y=y)
    if np.isnan(east + north).any():
        raise ValueError("x or y has a missing value. Give every turbine's place.")
    places = np.column_stack(np.broadcast_arrays(east, north, diameter, diameter / 2))
    if fault := too_close(places):
        raise ValueError(
            f"turbines {fault[1]} and {fault[0]} stand {fault[2]:.2g} m apart. Give x and y in m."
        )
    return places


def _curve(
    speed: ArrayLike, power: ArrayLike, thrust: ArrayLike | None, ti: float, diameter: float
) -> TabledCurve:
    more = {} if thrust is None else {"thrust_coefficient": thrust}
    speeds, powers, *thrusts = as_series(curve_wind_speed=speed, curve_power=power, **more)
    if len(speeds) < 3 or not (np.diff(speeds) > 0).all() or np.isnan([powers, *thrusts]).any():
        raise ValueError("the curve needs 3 or more rising wind speeds, and no missing value.")
    check_range("curve_wind_speed", speeds, 0, 50, "m/s")
    check_power("curve_power", float(powers.max()), diameter)
    for coefficients in thrusts:
        check_range("thrust_coefficient", coefficients, 0, 3, "as a ratio")
    end = np.flatnonzero(powers > 0)[-1] + 1  # a fall to zero marks cut-out, and is no part of the curve
    ti = as_number("curve_ti", ti, 0, 0.5, "")
    return TabledCurve(speeds[:end], powers[:end], thrusts[0][:end] if thrusts else None, ti)


def _table(
    name: str, values: ArrayLike | None, shape: tuple[int, ...], low: float, high: float, unit: str
) -> Floats:
    table = np.full(shape, np.nan) if values is None else as_floats(name, values)
    if table.shape != shape or not table.size:
        raise ValueError(f"{name} has the shape {table.shape}. Give it a record or more, shaped like power.")
    check_range(name, table, low, high, unit)
    return np.atleast_2d(table)


def _check_units(power: Floats, speed: Floats, direction: Floats, curve: TabledCurve) -> None:
    """Refuse the wrong units that lie within the limits."""
    expected = np.interp(speed, curve.wind_speed, curve.power)
    running = (power > 0) & (expected > 0.1 * curve.rated_power)
    if running.any() and np.max(power[running] / expected[running]) < 0.01:
        raise ValueError("power is under 1 % of the curve's in every record. Give it in kW.")
    known = direction[~np.isnan(direction)]
    if (
        len(np.unique(known)) > 100
        and np.abs(known).max() <= 2 * np.pi
        and np.ptp(known) > 1
        and len(power) > 144
    ):
        raise ValueError("wind_direction never exceeds 2π. Give it in degrees.")
