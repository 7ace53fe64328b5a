"""A power curve from a turbine's 10-minute statistics, in one call."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.samples import Floats
from streamproc.physics.numerics.arrays import FASTEST, as_floats, as_number, as_series, check_range
from streamproc.physics.turbine.power import (
    check_power,
    density_factor,
    expected_power,
)
from streamproc.physics.turbine.power_fit import fit_power_curve


@dataclass(frozen=True, eq=False)
class PowerCurveFit:
    """A curve without turbulence, from which `expected` gives the curve at any turbulence.

    Attributes
    ----------
    wind_speed, power
        The zero-turbulence curve in standard air, in m/s and kW.
    turbulence_factor
        k, the share of the anemometer's turbulence that the rotor feels.
    measured_from, measured_to
        The mean winds in m/s between which it rests on data: from 0 if cut-in was seen, and to infinity if
        rated power was.
    used
        For each record, whether it shaped the curve. Outliers and records with a missing value did not.
    flags
        ``no_turbulence`` if `usual_ti` stood in for most records, and ``k_assumed`` if k was not fitted.
    """

    wind_speed: Floats
    power: Floats
    turbulence_factor: float
    measured_from: float
    measured_to: float
    used: NDArray[np.bool_]
    flags: tuple[str, ...] = ()

    def expected(self, wind_speed: ArrayLike, ti: ArrayLike, air_density: ArrayLike = 1.225) -> Floats:
        """Mean power in kW at these m/s, turbulence intensities and kg/m³. NaN outside the measured winds."""
        speed, intensity = as_floats("wind_speed", wind_speed), as_floats("ti", ti)
        density = as_floats("air_density", air_density)
        check_range("ti", intensity, 0, 1, "parts of the wind speed")
        check_range("air_density", density, 0.6, 1.6, "kg/m³")
        speed = speed * density_factor(density)
        power = expected_power(self.wind_speed, self.power, speed, self.turbulence_factor * intensity * speed)
        return np.where((speed >= self.measured_from) & (speed <= self.measured_to), power, np.nan)


def power_curve_fit(
    wind_speed: ArrayLike,
    power: ArrayLike,
    *,
    wind_speed_std: ArrayLike | None = None,
    power_std: ArrayLike | None = None,
    air_density: ArrayLike | None = None,
    rated_power: float | None = None,
    turbulence_factor: float = 0.8,
    usual_ti: float = 0.1,
) -> PowerCurveFit:
    """Fit a power curve that holds at any turbulence to a turbine's 10-minute statistics.

    Mean power is ∫ f(x) N(x; U, kσ) dx, for a zero-turbulence curve f that never falls. ``fit-power-curve``
    and the ``power_curve`` plugin make the same fit. Scattered stops are left out as outliers. Set the power
    of long curtailments to NaN first.

    Parameters
    ----------
    wind_speed, power
        The mean of each record, in m/s and kW. NaN marks a missing value. A few days of records suffice.
    wind_speed_std, power_std
        Their standard deviations within each record. With both, k is fitted too.
    air_density
        In kg/m³, for each record. By default 1.225.
    rated_power
        In kW. The curve then levels off there, even if the records do not reach it.
    turbulence_factor
        k, for when it cannot be fitted.
    usual_ti
        The turbulence intensity of records without `wind_speed_std`, as a share.

    Returns
    -------
    PowerCurveFit
        The curve as ``wind_speed`` and ``power``, and ``expected(wind_speed, ti)`` for the mean power in kW.

    Raises
    ------
    ValueError
        If fewer than 24 records are whole, the turbine never runs, or a shape or a unit is wrong.

    Examples
    --------
    Synthetic records of a turbine that makes 1,024 kW at 8 m/s, and stood in every twentieth:

    >>> rng = np.random.default_rng(1)
    >>> speed = rng.uniform(2, 16, 500)
    >>> power = np.minimum(2 * speed**3, 2000) * rng.normal(1, 0.02, 500)
    >>> power[::20] = 0
    >>> fit = power_curve_fit(speed, power, usual_ti=0.02)
    >>> bool(abs(fit.expected(8, ti=0.02) - 1024) < 15)
    True

    References
    ----------
    Hedevang (2012), PhD thesis, Aarhus University, sections C.4.4 and C.A.
    """
    optional = {"wind_speed_std": wind_speed_std, "power_std": power_std, "air_density": air_density}
    given = {"wind_speed": wind_speed, "power": power} | {k: x for k, x in optional.items() if x is not None}
    series = dict(zip(given, as_series(**given), strict=True))
    speed, level = series["wind_speed"], series["power"]
    std, spread, density = (series.get(name, np.full(len(speed), np.nan)) for name in optional)
    check_range("wind_speed", speed, 0, FASTEST, "m/s")
    check_range("wind_speed_std", std, 0, 20, "m/s")
    check_range("air_density", density, 0.6, 1.6, "kg/m³")
    if (level > 0).any():
        check_power("power", float(np.nanmax(level)))
    rated = None if rated_power is None else as_number("rated_power", rated_power, 0.1, 30_000, "kW")
    k = as_number("turbulence_factor", turbulence_factor, 0.1, 1.5, "")
    unknown, factor = np.isnan(std), density_factor(density)
    std = np.where(unknown, as_number("usual_ti", usual_ti, 0.001, 0.5, "") * speed, std)
    spread = np.where(unknown, np.nan, spread)  # against an assumed turbulence it would give a false k
    fit = fit_power_curve(factor * speed, factor * std, level, spread, k=k, rated_power=rated)
    flags = ("no_turbulence",) * bool(unknown.mean() > 0.5) + ("k_assumed",) * (not fit.k_fitted)
    return PowerCurveFit(fit.wind_speed, fit.power, fit.k, *fit.measured, fit.weights > 0, flags)
