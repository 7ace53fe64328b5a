"""A turbine type's curve, read and checked."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.physics.turbine.power import (
    STANDARD_DENSITY,
    density_factor,
    expected_power,
    zero_turbulence_curve,
)
from streamproc.site.curves.formats import SPECIFIC_POWER, read_any
from streamproc.site.curves.listing import Listing
from streamproc.site.fields import SettingError
from streamproc.site.turbine_types import TurbineType

USUAL_TURBULENCE_FACTOR = 0.8
_USUAL_TI = 0.1
_CUT_IN_STEP = 0.01  # m/s over which a curve that starts above zero power rises to its first row


@dataclass(frozen=True, eq=False)
class Curve:
    """Power in kW and thrust in standard air, from no power up to cut-out. Do not change the arrays."""

    wind_speed: Floats
    power: Floats
    thrust_coefficient: Floats | None
    ti: float
    """The turbulence intensity at which `power` holds."""
    turbulence_factor: float
    rated_power: float
    cut_out: float = math.inf
    """The mean wind above which the turbine stops, as far as the file shows it."""
    ti_assumed: bool = False
    """Whether `ti` was judged from the curve's shape, since nothing stated it."""
    measured: tuple[float, float] = (0.0, math.inf)
    """The wind speeds between which a fitted curve rests on data."""
    measured_ti: float = 0.0
    """The median turbulence intensity of those data."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @cached_property
    def zero_turbulence(self) -> tuple[Floats, Floats]:
        """Wind speeds and powers of the curve without turbulence."""
        return zero_turbulence_curve(self.wind_speed, self.power, self.ti, self.turbulence_factor)

    def misfit(self, wind_speed: Floats) -> Floats:
        """The curve as given, less what `zero_turbulence` gives at the same turbulence."""
        spread = self.turbulence_factor * self.ti * wind_speed
        given = np.interp(wind_speed, self.wind_speed, self.power)
        return given - expected_power(*self.zero_turbulence, wind_speed, spread)

    def expected(self, wind_speed: Floats, wind_speed_std: Floats) -> Floats:
        """Mean power in standard air. At its own turbulence the curve is met exactly, as IEC asks."""
        modelled = expected_power(*self.zero_turbulence, wind_speed, self.turbulence_factor * wind_speed_std)
        return np.asarray(np.clip(modelled + self.misfit(wind_speed), self.power.min(), self.power.max()))


class _Site(Protocol):
    @property
    def turbine_types(self) -> dict[str, TurbineType]: ...


def load_curve(site: _Site, type_name: str) -> Curve:
    """The curve of one of the site's turbine types. What is wrong with it is a SettingError."""
    make, location = site.turbine_types[type_name], ("turbine_types", type_name, "curve")
    if make.curve is None:
        raise SettingError("missing. Name a CSV, windIO, FLORIS or fitted file.", *location)
    try:
        return read_curve(make.curve, make, type_name)
    except InputError as error:
        raise SettingError(str(error), *location) from None


def read_curve(path: Path, make: TurbineType, name: str | None = None) -> Curve:
    """The curve in a file, for a turbine of this type. What is wrong with it is an InputError.

    The type's `name` chooses among the turbines of a windIO farm.
    """
    try:
        curve, versions = _read(path, make, name)
        if any(_version(file) != version for file, version in versions.items()):
            _read.cache_clear()
            curve, _ = _read(path, make, name)
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be read: {error.strerror}. Check the path."
        ) from None
    return curve


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=64)
def _read(path: Path, make: TurbineType, name: str | None) -> tuple[Curve, dict[Path, tuple[int, int]]]:
    """The curve, and the versions of the files that it came from."""
    before = {path: _version(path)}
    listing = read_any(path, make, name)
    return _checked(path, listing, make), {file: _version(file) for file in listing.files} | before


def _checked(path: Path, listing: Listing, make: TurbineType) -> Curve:
    _check(path, listing, make)
    speed, power = listing.power
    # Files mark cut-out with a fall to zero, which is no part of the curve that gusts run along.
    end = np.flatnonzero(power > 0)[-1] + 1
    cut_out = listing.cut_out or (speed[end - 1] if end < len(speed) or speed[-1] >= 20 else math.inf)
    speed, power = speed[:end], power[:end]
    if listing.from_coefficient:  # an aerodynamic coefficient may lack the generator's losses
        power = np.minimum(power, make.rated_power or math.inf)
    if power[0] > 0 and speed[0] > _CUT_IN_STEP:
        speed, power = np.r_[speed[0] - _CUT_IN_STEP, speed], np.r_[0.0, power]
    thrust = None
    if listing.thrust:
        at, coefficient = listing.thrust
        nodes = np.union1d(speed, at[(at > speed[0]) & (at < speed[-1])])
        speed, power = nodes, np.interp(nodes, speed, power)
        thrust = np.interp(nodes, at, coefficient, left=0.0)
    speed = speed * density_factor(make.curve_density or listing.density or STANDARD_DENSITY)
    k = make.turbulence_factor or listing.turbulence_factor or USUAL_TURBULENCE_FACTOR
    # A fitted file knows its own turbulence; curve_ti may be left over from the maker's curve it replaced.
    ti = make.curve_ti if listing.ti is None else listing.ti
    return Curve(
        speed,
        power,
        thrust,
        _likely_ti(speed, power, k) if ti is None else ti,
        k,
        make.rated_power or float(power.max()),
        float(cut_out),
        ti is None,
        listing.measured,
        listing.measured_ti,
    )


def _likely_ti(speed: Floats, power: Floats, k: float) -> float:
    """0 for a knee so sharp that no curve in the usual turbulence has it, and otherwise the usual."""
    trial = Curve(speed, power, None, _USUAL_TI, k, float(power.max()))
    knee = speed[power > 0.5 * power.max()]
    return 0.0 if np.abs(trial.misfit(knee)).max() > 0.015 * power.max() else _USUAL_TI


def _check(path: Path, listing: Listing, make: TurbineType) -> None:
    speed, power = listing.power
    if len(speed) < 3:
        raise InputError(f"{path}: has {len(speed)} points. A curve needs at least 3.")
    for speeds, _ in filter(None, (listing.power, listing.thrust)):
        if (fault := np.diff(speeds) <= 0).any():
            at = int(fault.argmax())
            raise InputError(
                f"{path}: wind speeds are out of order: point {at + 2}, {speeds[at + 1]:g} m/s, follows "
                f"{speeds[at]:g} m/s. Sort them from low to high, each speed once."
            )
    peak = float(power.max())
    if peak <= 0 or speed[0] < 0:
        raise InputError(f"{path}: no power is above zero, or a wind speed is below it. Check the signs.")
    specific = 1000 * peak / (math.pi * make.rotor_diameter**2 / 4)
    if not SPECIFIC_POWER[0] < specific < SPECIFIC_POWER[1]:
        raise InputError(
            f"{path}: power reaches {peak:.10g} kW, which no rotor of {make.rotor_diameter:g} m gives. "
            f"The unit looks like {'W' if specific > SPECIFIC_POWER[0] else 'MW'}, "
            f"unless rotor_diameter is wrong. {listing.unit_mend}"
        )
    if not 3 < (half := speed[(power >= peak / 2).argmax()]) < 16:
        raise InputError(
            f"{path}: half of rated power comes at {half:g} m/s, which is no turbine's. Give the whole curve "
            'in m/s, or put the unit in the heading, as in "wind_speed [km/h]".'
        )
    rising = power[: power.argmax() + 1]
    if (dip := np.maximum.accumulate(rising) - rising > 0.1 * peak).any():
        raise InputError(
            f"{path}: power falls to {rising[dip][0]:g} kW at {speed[dip.argmax()]:g} m/s, before it has "
            "reached rated. Correct that point."
        )
    if listing.thrust and not (listing.thrust[1].min() >= 0 and listing.thrust[1].max() < 3):
        raise InputError(
            f"{path}: thrust coefficients run from {listing.thrust[1].min():g} to "
            f"{listing.thrust[1].max():g}. Give them as ratios near 0 to 1, not as per cent or a force."
        )
