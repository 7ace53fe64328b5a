"""What a curve leads one to expect of a record."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.physics.turbine.power import moments_at, wind_from_power
from streamproc.plugin import Curve, Floats, kernel, kernel_part
from streamproc_plugins.power_curve.lines import Record, to_standard_air

USUAL_TI = 0.1
USUAL_CUT_IN, USUAL_CUT_OUT = 3.5, 25.0  # m/s

# A model's table begins with these. Then come the nodes and powers of its zero-turbulence curve, and those of
# what that misses of the given one. `OWN_TI` is the turbulence that the curve was measured or given in.
RATED, CUT_IN, CUT_OUT, FACTOR, OWN_TI, _USUAL_TI, _FROM, _TO, _LOWEST, _HIGHEST, _NODES, _GRID, _HEAD = (
    range(13)
)
_NO_CURVE = np.array([0.0, USUAL_CUT_IN, USUAL_CUT_OUT, *[math.nan] * 7, 0, 0])


class Expectation(NamedTuple):
    """Mean and standard deviation of power, and what power gains when the mean wind rises by σ_u or by U."""

    power: float = math.nan
    power_std: float = math.nan
    per_std: float = math.nan
    per_speed: float = math.nan


class PowerModel:
    """A curve made ready for one record at a time. It never changes."""

    def __init__(self, curve: Curve, usual_ti: float | None = None) -> None:
        (nodes, power), highest = curve.zero_turbulence, float(curve.power.max())
        grid = (
            np.union1d(curve.wind_speed, np.arange(0, curve.wind_speed[-1], 0.1)) if curve.ti else nodes[:0]
        )
        self.curve, self.cut_in = curve, float(nodes[(power > 0.005 * highest).argmax()])
        limits = curve.rated_power, self.cut_in, min(curve.cut_out, 2 * USUAL_CUT_OUT)
        turbulence = curve.turbulence_factor, curve.ti or curve.measured_ti, usual_ti or curve.ti or USUAL_TI
        head = *limits, *turbulence, *curve.measured, curve.power.min(), highest, len(nodes), len(grid)
        self.table: Floats = np.concatenate(
            (head, nodes, power, grid, curve.misfit(grid) if curve.ti else grid)
        )
        """All that a kernel needs of it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def expect(self, record: Record) -> Expectation:
        """As `Curve.expected`. All NaN outside the winds that the curve rests on."""
        return _expect(self.table, Record._make(map(float, record)))

    def ti_from_power(self, record: Record) -> float:
        """The turbulence intensity that an anemometer would have seen, from power alone."""
        return ti_from_power(self.table, Record._make(map(float, record)))


@kernel_part
def expect(model: Floats, record: Record) -> Expectation:
    """`PowerModel.expect`, from its table."""
    factor, nodes, grid = to_standard_air(record.density), int(model[_NODES]), int(model[_GRID])
    speed = factor * record.wind_speed
    if not model[_FROM] <= speed <= model[_TO]:
        return Expectation(math.nan, math.nan, math.nan, math.nan)
    std = factor * record.wind_speed_std if record.wind_speed_std >= 0 else model[_USUAL_TI] * speed
    x, rest = model[_HEAD:], model[_HEAD + 2 * nodes :]
    power, spread, slope = moments_at(x[:nodes], x[nodes : 2 * nodes], speed, model[FACTOR] * std)
    if grid:
        power += moments_at(rest[:grid], rest[grid : 2 * grid], speed, 0.0)[0]
    return Expectation(
        min(max(power, model[_LOWEST]), model[_HIGHEST]), spread, abs(slope) * std, slope * speed
    )


@kernel
def _expect(model: Floats, record: Record) -> Expectation:
    return expect(model, record)


@kernel_part
def ti_from_power(model: Floats, record: Record) -> float:
    """`PowerModel.ti_from_power`, from its table."""
    k = model[FACTOR]
    guess = min(max(record.wind_speed, 5.0), 12.0)
    nodes = int(model[_NODES])
    x = model[_HEAD:]
    if not nodes:
        return math.nan
    spread = k * (record.wind_speed_std if record.wind_speed_std > 0 else USUAL_TI * guess)
    speed, std = wind_from_power(
        x[:nodes], x[nodes : 2 * nodes], record.power, record.power_std, guess, spread
    )
    return float(std / (k * speed)) if speed > 0 else math.nan


@lru_cache(maxsize=256)
def tables_of(models: tuple[PowerModel | None, ...]) -> Floats:
    """A line for each. That of None expects nothing."""
    tables = [model.table if model else _NO_CURVE for model in models]
    longest = max(map(len, tables))
    return np.array([np.pad(table, (0, longest - len(table))) for table in tables])


@lru_cache(maxsize=64)
def shared_model(curve: Curve, usual_ti: float | None) -> PowerModel:
    """One model for all the turbines that have this curve."""
    return PowerModel(curve, usual_ti)
