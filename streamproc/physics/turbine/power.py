"""A turbine's power in turbulent wind, under the quasi-static model (Hedevang 2012, paper C).

The turbine follows its zero-turbulence curve f at every instant, and the wind that its rotor feels is
normal, with mean U and standard deviation kσ_u. A curve is given by its nodes, `wind_speed` (m/s, rising)
and `power` (any unit). It is linear between them and constant beyond its ends: a turbine cuts out on a
mean wind, not in each gust.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import ArrayLike

from streamproc.core.jit import kernel, kernel_part, summing_kernel
from streamproc.core.samples import Floats

STANDARD_DENSITY = 1.225
AT_RATED = 0.98
"""The share of rated from which a power or a limit counts as rated."""
STANDARD_TEMPERATURE = 15.0  # °C at sea level
_LAPSE_RATE = 0.0065  # K/m
_DRY_AIR, _VAPOUR = 287.05, 461.5  # gas constants, J/(kg K)
_FREEZING = 273.15  # K
_REACH = 5.0  # standard deviations, beyond which the wind's distribution holds 3e-7
_STEP = 0.25  # m/s between the nodes of an inverted curve
_STIFFNESS = 0.01  # of an inverted curve: enough to stop a table's rounding from ringing

_EDGE, _PER_UNIT = 8, 32  # the normal distribution is tabulated this far out, and this finely
_Z = np.arange(-_EDGE * _PER_UNIT, _EDGE * _PER_UNIT + 1) / _PER_UNIT
_ORDERS = np.arange(7)
# At each z: the distribution, and then the Taylor series of the density, which has the Hermite polynomials.
_SERIES = np.column_stack(
    (
        [0.5 * math.erfc(-z / math.sqrt(2)) for z in _Z.tolist()],
        hermevander(-_Z, 6)
        * np.exp(-_Z * _Z / 2)[:, None]
        / np.cumprod(_ORDERS.clip(1))
        / math.sqrt(2 * math.pi),
    )
)


@kernel_part
def _normal(z: float) -> tuple[float, float]:
    """The standard normal distribution and density, to 1e-15. A Taylor step is far cheaper than erfc."""
    if not abs(z) < _EDGE:
        return 0.5 * math.erfc(-z / math.sqrt(2)), math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    nearest = np.rint(z * _PER_UNIT)
    node, step, density, area = np.uint64(int(nearest) + _EDGE * _PER_UNIT), z - nearest / _PER_UNIT, 0.0, 0.0
    for n in range(7, 0, -1):
        density, area = density * step + _SERIES[node, n], (area + _SERIES[node, n] * (1 / n)) * step
    return _SERIES[node, 0] + area, density


@summing_kernel
def moments_at(wind_speed: Floats, power: Floats, mean: float, std: float) -> tuple[float, float, float]:
    """Mean power, its standard deviation and dP/dU, for one normal wind. The arrays are float64."""
    if not (math.isfinite(mean) and 0 <= std < math.inf):
        return math.nan, math.nan, math.nan
    std = max(std, 1e-9)
    last = len(wind_speed) - 1
    first = 0
    while first < last and wind_speed[first + 1] < mean - _REACH * std:
        first += 1
    # Powers count from one near the mean, or the variance at rated power would drown in rounding.
    origin = power[first]
    z = (wind_speed[first] - mean) / std
    below, density = _normal(z)
    total = squares = gradient = 0.0
    i, one, per_std = np.uint64(first), np.uint64(1), 1 / std  # unsigned: no test for a negative index
    while i < last and z < _REACH:
        next_z = (wind_speed[i + one] - mean) * per_std
        next_below, next_density = _normal(next_z)
        slope = (power[i + one] - power[i]) / (wind_speed[i + one] - wind_speed[i])
        level, spread = power[i] - origin + slope * (mean - wind_speed[i]), slope * std
        share, moment = next_below - below, density - next_density
        total += level * share + spread * moment
        squares += level * (level * share + 2 * spread * moment)
        squares += spread * spread * (share + z * density - next_z * next_density)
        gradient += slope * share
        z, below, density = next_z, next_below, next_density
        i += one
    total += (power[i] - origin) * (1 - below)
    squares += (power[i] - origin) ** 2 * (1 - below)
    return origin + total, math.sqrt(max(squares - total * total, 0.0)), gradient


@kernel
def _moments(wind_speed: Floats, power: Floats, mean: Floats, std: Floats, out: Floats) -> None:
    for i in range(len(mean)):
        out[0, i], out[1, i], out[2, i] = moments_at(wind_speed, power, mean[i], std[i])


def power_moments(wind_speed: ArrayLike, power: ArrayLike, mean: ArrayLike, std: ArrayLike) -> Floats:
    """Mean power, its standard deviation and dP/dU, along the first axis.

    `mean` and `std` (m/s) are those of the wind that the rotor feels, so `std` is kσ_u. They broadcast.
    The result is NaN where either is not finite or `std` is negative. Unsorted nodes are a ValueError.
    """
    nodes, values = np.array(wind_speed, dtype=np.float64), np.array(power, dtype=np.float64)
    if nodes.ndim != 1 or nodes.shape != values.shape or not len(nodes) or not (np.diff(nodes) > 0).all():
        raise ValueError("a curve needs rising wind speeds, and one power for each.")
    means, stds = np.broadcast_arrays(np.asarray(mean, dtype=np.float64), np.asarray(std, dtype=np.float64))
    out = np.empty((3, means.size))
    _moments(nodes, values, means.flatten(), stds.flatten(), out)
    return out.reshape(3, *means.shape)


def expected_power(wind_speed: ArrayLike, power: ArrayLike, mean: ArrayLike, std: ArrayLike) -> Floats:
    """P = ∫ f(x) N(x; mean, std) dx. See `power_moments`."""
    return np.asarray(power_moments(wind_speed, power, mean, std)[0])


def curve_at_turbulence(wind_speed: ArrayLike, power: ArrayLike, ti: float, k: float) -> Floats:
    """Mean power at each node of a zero-turbulence curve, in turbulence of intensity `ti`."""
    return expected_power(wind_speed, power, wind_speed, k * ti * np.asarray(wind_speed))


@kernel
def _fill_weights(wind_speed: Floats, mean: Floats, std: Floats, linear: Floats, bowed: Floats) -> None:
    last = len(wind_speed) - 1
    for row in range(len(mean)):
        centre, spread, i = mean[row], max(std[row], 1e-9), 0
        while i < last and wind_speed[i + 1] < centre - _REACH * spread:
            i += 1
        z = (wind_speed[i] - centre) / spread
        below, density = _normal(z)
        linear[row, i] = below
        while i < last and z < _REACH:
            next_z = (wind_speed[i + 1] - centre) / spread
            next_below, next_density = _normal(next_z)
            share, moment, width = next_below - below, density - next_density, next_z - z
            along = (moment - z * share) / width
            squared = (share * (1 + z * z) - 2 * z * moment + z * density - next_z * next_density) / width**2
            linear[row, i] += share - along
            linear[row, i + 1] = along
            bowed[row, i] = along - squared
            z, below, density = next_z, next_below, next_density
            i += 1
        linear[row, i] += 1 - below


def node_weights(wind_speed: Floats, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Matrices C and B, with a row for each wind, for fitting curves (C.A).

    For any powers y at these nodes, mean power is `C @ y` and its mean square `C @ y**2 - B @ diff(y)**2`.
    """
    linear, bowed = np.zeros((len(mean), len(wind_speed))), np.zeros((len(mean), len(wind_speed) - 1))
    nodes, means, stds = (np.array(values, dtype=np.float64) for values in (wind_speed, mean, std))
    _fill_weights(nodes, means, stds, linear, bowed)
    return linear, bowed


def zero_turbulence_curve(
    wind_speed: ArrayLike, power: ArrayLike, ti: float, k: float
) -> tuple[Floats, Floats]:
    """Nodes and powers of the curve which in turbulence `ti` comes nearest to a maker's curve.

    It rises from the maker's lowest power to the highest, and then falls only as the maker's does. A knee
    sharper than that turbulence allows is not met exactly. With `ti` 0 the curve comes back as it is.
    """
    speeds, powers = np.array(wind_speed, dtype=np.float64), np.array(power, dtype=np.float64)
    if not (np.isfinite(powers).all() and (np.diff(speeds) > 0).all() and ti >= 0 and k > 0):
        raise ValueError("a curve needs rising wind speeds, finite powers, ti ≥ 0 and k > 0.")
    if ti == 0:
        return speeds, powers
    from scipy.optimize import nnls

    nodes = np.arange(0, speeds[-1] + _STEP, _STEP)
    given = np.interp(nodes, speeds, powers)
    rising = np.maximum.accumulate(given)
    # Between a table's rows its straight lines are no evidence, so only the rows are matched.
    weights = np.sqrt(np.minimum(np.gradient(speeds), 1.0))
    steps = np.tri(len(nodes), k=-1)[:, :-1]  # the unknowns are the rises from node to node
    system = np.vstack(
        (
            weights[:, None] * node_weights(nodes, speeds, k * ti * speeds)[0] @ steps,
            _STIFFNESS / _STEP * np.diff(np.eye(len(nodes) - 1), axis=0),
            100 * steps[-1],
        )
    )
    target = weights * (np.maximum.accumulate(powers) - powers[0])
    wanted = np.r_[target, np.zeros(len(nodes) - 2), 100 * (powers.max() - powers[0])]
    rises = nnls(system, wanted, maxiter=100 * len(nodes))[0]
    return nodes, np.minimum(powers[0] + steps @ rises, powers.max()) + given - rising


@kernel_part
def _mean_for(wind_speed: Floats, power: Floats, target: float, std: float, start: float) -> float:
    """The mean wind that gives this mean power, by Newton's method inside a shrinking bracket."""
    low, high, mean = wind_speed[0] - 3 * std, wind_speed[-1] + 3 * std, start
    for _ in range(50):
        level, _, slope = moments_at(wind_speed, power, mean, std)
        low, high = (mean, high) if level < target else (low, mean)
        step = (target - level) / slope
        if abs(step) < 1e-2:
            return mean + step
        mean = mean + step if low < mean + step < high else (low + high) / 2
    return math.nan


@kernel
def wind_from_power(
    wind_speed: Floats, power: Floats, mean_power: float, power_std: float, mean: float, std: float
) -> tuple[float, float]:
    """The rotor as an anemometer (C.6): the U and kσ_u that give this mean and spread of power.

    `mean` and `std` are a first guess. NaN within 2 % of the curve's lowest or highest power, where power
    says little of the wind, and where no wind gives such a spread.
    """
    lowest = highest = power[0]
    for value in power:
        lowest, highest = min(lowest, value), max(highest, value)
    margin = 0.02 * (highest - lowest)
    if not (lowest + margin < mean_power < highest - margin and power_std >= 0):
        return math.nan, math.nan
    if power_std == 0:
        return _mean_for(wind_speed, power, mean_power, 0.0, mean), 0.0
    std = max(std, 0.01)
    before = spread_before = 0.0
    for _ in range(30):
        mean = _mean_for(wind_speed, power, mean_power, std, mean)
        spread = moments_at(wind_speed, power, mean, std)[1]
        step = (power_std - spread) * (std - before) / (spread - spread_before)
        if abs(step) < 1e-3 * std:
            return mean, std + step
        before, spread_before = std, spread
        std = min(max(std + step, std / 3), 3 * std)
        if not std < wind_speed[-1] / 2:
            break
    return math.nan, math.nan


def check_power(name: str, highest: float, rotor_diameter: float | None = None) -> None:
    """Raise a ValueError unless `highest` kW can be the most that a turbine of this diameter in m makes."""
    area = math.pi * rotor_diameter**2 / 4 if rotor_diameter else None
    low, high = (0.02 * area, 3 * area) if area else (0.0, 30_000.0)
    if not low < highest < high:
        raise ValueError(f"{name} reaches {highest:g}, which is no such turbine's power. Give it in kW.")


def air_density(temperature: ArrayLike, pressure: ArrayLike, humidity: ArrayLike = 0.0) -> Floats:
    """kg/m³ from °C, hPa and relative humidity (0 to 1), as in IEC 61400-12-1. NaN below absolute zero."""
    kelvin = np.asarray(temperature, dtype=np.float64) + _FREEZING
    kelvin = np.where(kelvin > 0, kelvin, np.nan)
    vapour = np.asarray(humidity) * 2.05e-5 * np.exp(0.0631846 * kelvin)
    return np.asarray(
        (100 * np.asarray(pressure) / _DRY_AIR - vapour * (1 / _DRY_AIR - 1 / _VAPOUR)) / kelvin
    )


@kernel_part
def dry_air_density(temperature: float, pressure: float) -> float:
    """`air_density` of one temperature and pressure without humidity, at a small part of its cost."""
    return 100 * pressure / _DRY_AIR / (temperature + _FREEZING) if temperature > -_FREEZING else math.nan


def standard_pressure(altitude: float) -> float:
    """hPa at `altitude` metres above the sea, in the standard atmosphere of ISO 2533."""
    return 1013.25 * math.pow(1 - altitude * _LAPSE_RATE / (STANDARD_TEMPERATURE + _FREEZING), 5.25588)


def standard_density(altitude: float) -> float:
    """kg/m³ at `altitude` metres above the sea, in the standard atmosphere of ISO 2533."""
    return dry_air_density(STANDARD_TEMPERATURE - _LAPSE_RATE * altitude, standard_pressure(altitude))


def density_factor(density: ArrayLike) -> Floats:
    """(ρ/1.225)^⅓, which turns a wind into the one of equal power in standard air. 1 where ρ is NaN."""
    factor = np.cbrt(np.asarray(density, dtype=np.float64) / STANDARD_DENSITY)
    return np.where(np.isnan(factor), 1.0, factor)[()]
