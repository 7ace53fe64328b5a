"""A site's turbulence for loads, after IEC 61400-1 and Frandsen (2007), from 10-minute statistics."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics import arrays

CLASSES = {"C": 0.12, "B": 0.14, "A": 0.16, "A+": 0.18}
"""The reference intensity of each turbulence class."""
JUDGED = 7.0, 25.0
"""The speeds in m/s at which a class must hold: for a usual turbine, from 0.6 of rated to cut-out."""
FEWEST = 10
"""Records, for a representative value."""
SECTORS = 12

_BINS = 51  # of 1 m/s, centred on whole speeds
_LOWEST = 3.0  # m/s; in less wind no turbine runs, and the intensity has no bound
_NINETIETH = 1.28  # standard deviations
_REACH, _VIEW = 10.0, 21.6  # a wake counts within so many diameters, and over so many degrees
_STEP = 0.2  # degrees, over which directions are summed


@dataclass(frozen=True, eq=False)
class SiteTurbulence:
    """Turbulence by wind speed and sector. Intensities are shares, and NaN where records are too few.

    Attributes
    ----------
    wind_speed
        The centres of the bins of 1 m/s, from 3 m/s to the highest that has a record.
    count, ti
        The records in each bin, and their mean intensity.
    representative_ti
        The mean σ plus 1.28 standard deviations of σ, over the bin's speed. It needs ten records.
    turbulence_class
        The lowest of ``"C"``, ``"B"``, ``"A"`` and ``"A+"`` that covers it from 7 to 25 m/s, or ``"S"`` if
        none does. None if no such bin has a value.
    reference_ti
        The least I_ref that would cover it there.
    sector
        The centres of the twelve sectors, in degrees.
    sector_count, sector_ti, sector_representative_ti
        As above, with a row for each speed and a column for each sector.
    effective_ti
        With a layout: a row for each speed and a column for each turbine, with its neighbours' wakes.
    effective_class, effective_reference_ti
        Each turbine's class and least I_ref, by its effective intensity.
    """

    wind_speed: Floats
    count: Ints
    ti: Floats
    representative_ti: Floats
    turbulence_class: str | None
    reference_ti: float
    sector: Floats
    sector_count: Ints
    sector_ti: Floats
    sector_representative_ti: Floats
    effective_ti: Floats | None = None
    effective_class: tuple[str | None, ...] = ()
    effective_reference_ti: tuple[float, ...] = ()


class TurbulenceSums:
    """What `SiteTurbulence` is made from. Its size does not depend on the number of records."""

    def __init__(self) -> None:
        # Count, Σ σ/U, Σσ and Σσ². The last sector is for records without a direction.
        self._sums = np.zeros((4, _BINS, SECTORS + 1))

    def add(self, speed: Floats, sigma: Floats, direction: Floats) -> None:
        """Take records. Those without a speed or σ are passed over."""
        used = (speed >= _LOWEST) & (speed < _BINS - 0.5) & (sigma >= 0)
        speed, sigma, sector = speed[used], sigma[used], _sector_of(direction[used])
        cells = np.floor(speed + 0.5).astype(np.int64) * (SECTORS + 1) + sector
        for total, weights in zip(self._sums, (None, sigma / speed, sigma, sigma**2), strict=True):
            total += np.bincount(cells, weights, total.size).reshape(total.shape)

    def result(self) -> SiteTurbulence:
        """Without wakes."""
        rows = np.arange(round(_LOWEST), np.flatnonzero(self._sums[0].any(axis=1)).max(initial=0) + 1)
        speed, sums = rows.astype(np.float64), self._sums[:, rows]
        count, ti, representative = _intensities(sums.sum(axis=2), speed)
        needed, sectors = _reference_ti(speed, representative), np.arange(SECTORS) * 360 / SECTORS
        by_sector = _intensities(sums[..., :SECTORS], speed[:, None])
        return SiteTurbulence(
            speed, count, ti, representative, _class_of(needed), needed, sectors, *by_sector
        )


def class_ti(reference_ti: float, speed: Floats) -> Floats:
    """The intensity of the normal turbulence model, I_ref (0.75 U + 5.6 m/s) / U."""
    return reference_ti * (0.75 + 5.6 / speed)


def generic_thrust(speed: Floats) -> Floats:
    """The thrust coefficient that the standard takes where none is known: 7 m/s over the speed."""
    return 7.0 / speed


def with_wakes(site: SiteTurbulence, places: Floats, thrust: Floats, exponent: float) -> SiteTurbulence:
    """With each turbine's effective intensity.

    `places` has rows of x, y and rotor diameter in m, and `thrust` is [speed, turbine] of the coefficients.
    """
    directions = np.arange(_STEP / 2, 360, _STEP)
    sector, counts = _sector_of(directions), site.sector_count.sum(axis=1, keepdims=True)
    shares = (site.sector_count / np.where(counts >= FEWEST, counts, np.nan))[:, sector] * SECTORS
    own = site.sector_representative_ti
    ambient = np.where(np.isnan(own), site.representative_ti[:, None], own)[:, sector]
    effective, where = np.empty(thrust.shape), places[:, 1] + 1j * places[:, 0]  # angles run from north
    for turbine, offsets in enumerate(where - where[:, None]):
        apart, added = np.abs(offsets) / places[:, 2], np.zeros(ambient.shape)
        near = np.flatnonzero((apart > 0) & (apart < _REACH))
        for other in near[np.argsort(-np.abs(offsets[near]))]:  # a nearer one hides those behind it
            seen = np.abs((directions - np.angle(offsets[other], deg=True) + 180) % 360 - 180) < _VIEW / 2
            root = np.sqrt(thrust[:, other, None])
            added[:, seen] = root / (1.5 * root + 0.8 * apart[other])
        effective[:, turbine] = (shares * np.hypot(ambient, added) ** exponent).mean(axis=1) ** (1 / exponent)
    needed = tuple(_reference_ti(site.wind_speed, column) for column in effective.T)
    classes = tuple(map(_class_of, needed))
    return replace(site, effective_ti=effective, effective_class=classes, effective_reference_ti=needed)


def _sector_of(direction: Floats) -> Ints:
    sector = np.floor(direction * SECTORS / 360 + 0.5) % SECTORS
    return np.asarray(np.nan_to_num(sector, nan=SECTORS), np.int64)


def _intensities(sums: Floats, speed: Floats) -> tuple[Ints, Floats, Floats]:
    count = sums[0]
    ti, mean, square = sums[1:] / np.where(count, count, np.nan)
    variance = np.maximum(square - mean**2, 0) * count / np.where(count >= FEWEST, count - 1, np.nan)
    return count.astype(np.int64), ti, (mean + _NINETIETH * np.sqrt(variance)) / speed


def _reference_ti(speed: Floats, ti: Floats) -> float:
    judged = (speed >= JUDGED[0]) & (speed <= JUDGED[1]) & (ti == ti)
    return float((ti / class_ti(1.0, speed))[judged].max()) if judged.any() else math.nan


def _class_of(needed: float) -> str | None:
    return None if math.isnan(needed) else next((name for name, ti in CLASSES.items() if needed <= ti), "S")


def site_turbulence(
    wind_speed: ArrayLike,
    wind_speed_std: ArrayLike,
    wind_direction: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    rotor_diameter: float | None = None,
    curve_wind_speed: ArrayLike | None = None,
    thrust_coefficient: ArrayLike | None = None,
    woehler_exponent: float = 10.0,
) -> SiteTurbulence:
    """Give a site's turbulence by speed and sector, its class, and each turbine's effective turbulence.

    A neighbour d diameters away adds U / (1.5 + 0.8 d / √C_T) in squares to the representative σ, over 21.6°
    of direction, if d is under 10. The effective σ is the m-th root of the mean of σ^m over the directions.
    What a large farm adds to the ambient turbulence deep inside it is left out.

    Parameters
    ----------
    wind_speed, wind_speed_std
        The mean and standard deviation of each 10 minutes at hub height, in m/s. NaN marks a missing value.
    wind_direction
        Where the wind comes from, in degrees. Sectors and wakes need it.
    x, y, rotor_diameter
        Each turbine's place in m east and north, and the rotors' size in m.
    curve_wind_speed, thrust_coefficient
        The thrust curve, at rising speeds in m/s. Without one, C_T is 7 m/s over the speed.
    woehler_exponent
        m of the material: about 4 for steel and 10 for blades.

    Returns
    -------
    SiteTurbulence
        Records under 3 m/s are left out. A sector with under ten records takes the representative value of
        all sectors into the effective one.

    Raises
    ------
    ValueError
        If an array has the wrong shape or unit, or the layout is incomplete.

    Examples
    --------
    A west wind, and two turbines five diameters apart in line with it:

    >>> speed, sigma, direction = [10] * 20, [1.0, 1.4] * 10, [270] * 20
    >>> site = site_turbulence(speed, sigma, direction, x=[0, 500], y=[0, 0], rotor_diameter=100)
    >>> site.turbulence_class, site.effective_class
    ('C', ('C', 'A'))

    References
    ----------
    IEC 61400-1, the normal turbulence model and the annex on wakes; Frandsen (2007), Risø-R-1188.
    """
    speed, sigma = arrays.as_series(wind_speed=wind_speed, wind_speed_std=wind_speed_std)
    direction = np.full(len(speed), np.nan) if wind_direction is None else wind_direction
    speed, direction = arrays.as_series(wind_speed=speed, wind_direction=direction)
    arrays.check_range("wind_speed", speed, 0, arrays.FASTEST, "m/s")
    arrays.check_range("wind_speed_std", sigma, 0, 20, "m/s")
    arrays.check_range("wind_direction", direction, -360, 720, "degrees")
    (sums := TurbulenceSums()).add(speed, sigma, direction)
    site = sums.result()
    if x is None and y is None and rotor_diameter is None:
        return site
    if x is None or y is None or rotor_diameter is None or wind_direction is None:
        raise ValueError("wakes need all of x, y, rotor_diameter and wind_direction.")
    x, y = arrays.as_series(x=x, y=y)
    diameter = arrays.as_number("rotor_diameter", rotor_diameter, 1, 500, "m")
    if not (np.hypot(x - x[:, None], y - y[:, None]) + diameter * np.eye(len(x)) >= diameter).all():
        raise ValueError("two turbines stand within a diameter, or one has no place. Give x and y in m.")
    thrust = _thrust(site.wind_speed, curve_wind_speed, thrust_coefficient)[:, None].repeat(len(x), axis=1)
    exponent = arrays.as_number("woehler_exponent", woehler_exponent, 1, 20, "")
    return with_wakes(site, np.column_stack((x, y, np.full(len(x), diameter))), thrust, exponent)


def _thrust(speed: Floats, curve_speed: ArrayLike | None, coefficient: ArrayLike | None) -> Floats:
    if curve_speed is None and coefficient is None:
        return generic_thrust(speed)
    if curve_speed is None or coefficient is None:
        raise ValueError("curve_wind_speed and thrust_coefficient go together. Give both or neither.")
    speeds, values = arrays.as_series(curve_wind_speed=curve_speed, thrust_coefficient=coefficient)
    if not ((np.diff(speeds) > 0).all() and ((values >= 0) & (values <= 3)).all()):
        raise ValueError("curve_wind_speed must rise, and each thrust_coefficient lie between 0 and 3.")
    return np.asarray(np.interp(speed, speeds, values, 0, 0))
