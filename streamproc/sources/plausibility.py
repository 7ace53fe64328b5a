"""Values that do not suit their asset, in files and in messages alike.

Only a sonic's zeros are dropped here. The rest is pointed out, since the right reading is the user's to give.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Batch, Floats
from streamproc.site import Asset
from streamproc.site.assets import Column
from streamproc.site.channels import power_limits
from streamproc.tables.units import conversion

_MISTAKEN = {"kW": ("W",), "degC": ("K",), "hPa": ("Pa", "kPa", "bar"), "m/s": ("cm/s",), "kg/m3": ("g/m3",)}
_HIGH_CODES = (999, 999.9, 999.99, 3276.7, 6553.5, 9999, 9999.9, 9999.99)  # nines, and full registers
_MOST_MEGAWATTS = 20
_USUAL_RATED = 2000  # kW


@dataclass(frozen=True)
class Doubt:
    """What a channel's values look like in so many rows, and the keys of its column that would mend it."""

    channel: str
    looks: str
    rows: int
    column: Mapping[str, str | int] = field(default_factory=dict)
    code: float | None = None
    """A number to list as `missing`."""

    def words(self, asset: Asset) -> str:
        """A phrase with the cause and the mend."""
        keys = ", ".join(f"{key}: {value}" for key, value in self.column.items())
        mend = f"set columns: {{{self.channel}: {{{keys}}}}}" if keys else "check its column and its type"
        mend = f"set missing: [{self.code:g}]" if self.code else mend
        return f"{self.channel} of {asset.name} looks like {self.looks} (if so, {mend})"


def zero_winds(columns: Mapping[str, Floats]) -> NDArray[np.intp]:
    """The rows in which u, v and w are all exactly 0, as loggers write them when a sonic does not answer."""
    if not columns.keys() >= {"u", "v", "w"}:
        return np.empty(0, np.intp)
    rows: NDArray[np.intp] = (columns["u"] == 0).nonzero()[0]
    return rows[(columns["v"][rows] == 0) & (columns["w"][rows] == 0)] if len(rows) else rows


def find_doubts(batch: Batch, asset: Asset, rated: float | None = None) -> Iterator[Doubt]:
    """At most one for each channel. `rated` is a turbine's rated power in kW."""
    some = batch.take(slice(None, None, len(batch) // 1000 + 1))
    for channel in (channel for channel in asset.channels if channel.name in batch.columns):
        name, low, high = channel.name, channel.low, channel.high
        doubt = None
        if name == "power":
            doubt = _power_doubt(some, asset.columns.get(name) or Column(), rated, len(batch))
        if not doubt and (unit := _likely_unit(some.columns[name], channel.unit, low, high)):
            doubt = Doubt(name, f"{unit}, not {channel.unit}", len(batch), {"unit": unit})
        if not doubt and channel.unit != "1" and high >= min(_HIGH_CODES):
            doubt = _high_code(name, batch.columns[name], channel.unit)
        if not doubt and name == "power" and rated:
            low, high = asset.screening.limits.get(name, power_limits(rated))
            if count := np.count_nonzero(batch.columns[name] > high):
                doubt = Doubt(name, f"too much for a turbine rated at {rated:g} kW", int(count))
        yield from filter(None, [doubt])


def unit_doubts(batch: Batch, asset: Asset) -> Iterator[str]:
    """A phrase for each channel whose values would be plausible in another unit only."""
    return (f"rows in which {d.words(asset)}" for d in find_doubts(batch, asset) if "unit" in d.column)


def only_rises(time: Floats, values: Floats, wind: Floats | None) -> bool:
    """Whether these count up over an hour or more, but for a few resets, while the wind goes up and down."""
    if np.count_nonzero((values[1:] < values[:-1]) & (time[1:] > time[:-1])) > 0.1 * len(time):
        return False  # as for most, and it is quickly seen
    known = np.flatnonzero(np.isfinite(values) & np.isfinite(time))
    times, first = np.unique(time[known], return_index=True)
    if len(times) < (24 if wind is None else 12) or times[-1] - times[0] < 3600:
        return False
    steps = np.diff(values[known[first]])
    wind_falls = wind is None or (np.diff(wind[known[first]]) < 0).mean() > 0.2
    return bool(wind_falls and (steps > 0).mean() > 0.4 and (steps < 0).mean() <= 0.03)


def correlation(first: Floats, second: Floats) -> float:
    """Over the rows that have both. It is 0 where there are too few, or one does not vary."""
    both = (np.abs(first) < 1e100) & (np.abs(second) < 1e100)
    if both.sum() < 6 or not (first[both].std() > 1e-12 and second[both].std() > 1e-12):
        return 0.0
    return float(np.corrcoef(first[both], second[both])[0, 1])


def _likely_unit(values: Floats, unit: str, low: float, high: float) -> str | None:
    if unit not in _MISTAKEN or not np.count_nonzero((values < low) | (values > high)):
        return None
    values = values[np.isfinite(values) & (values != 0)]
    # A turbine that idles gives plausible numbers in W too.
    if _share(values, low, high) >= (0.8 if unit == "kW" else 0.5):
        return None
    for other in _MISTAKEN[unit]:
        factor, offset = conversion(other, unit)
        if _share(values, (low - offset) / factor, (high - offset) / factor) > 0.9:
            return other
    return None


def _power_doubt(some: Batch, given: Column, rated: float | None, rows: int) -> Doubt | None:
    power, wind = some.columns["power"], some.columns.get("wind_speed")
    if only_rises(some.time, power, wind):
        return Doubt("power", "a counter of energy, as it only rises", rows)
    if wind is None or np.count_nonzero(power > _MOST_MEGAWATTS) > 0.5 * len(power):
        return None
    windy = power[(wind > 7) & np.isfinite(power)]
    is_small = not (np.abs(power) > _MOST_MEGAWATTS).any() and (rated or _USUAL_RATED) > 100
    # Stops are allowed for, but not so many that a turbine which only stands would pass.
    if is_small and len(windy) >= 6 and _share(windy, 0.2, _MOST_MEGAWATTS) > 0.7:
        return Doubt("power", "MW, not kW", rows, {"unit": "MW"})
    if not (power < -0.1).any() or _share(power[power != 0], 0, np.inf) > 0.5:
        return None
    # A turbine at rest draws power too, but little, and no more in strong wind than in light.
    draws_much = len(windy) >= 6 and _share(windy, -np.inf, -0.25 * (rated or _USUAL_RATED)) > 0.5
    if not (draws_much or (len(power) >= 12 and correlation(wind, power) < (-0.9 if is_small else -0.8))):
        return None
    unit = "MW" if is_small else "W" if _share(power, -np.inf, -30_000) > 0.2 else None
    looks = f"{unit + ' with ' if unit else ''}the opposite sign, as it is negative in good wind"
    return Doubt("power", looks, rows, {"sign": -given.sign} | ({"unit": unit} if unit else {}))


def _high_code(channel: str, values: Floats, unit: str) -> Doubt | None:
    """The highest value, if it is a usual code and stands far above all others."""
    top = float(np.fmax.reduce(values, initial=0))
    code = next((code for code in _HIGH_CODES if abs(top - code) < 1e-3), None)
    if code is None or (unit in ("kW", "hPa") and code < 1000):
        return None
    is_top = values == top
    if not 0 < np.fmax.reduce(values[~is_top], initial=0) < 0.7 * top:
        return None
    return Doubt(channel, f"the code {code:g} for no value", int(is_top.sum()), code=code)


def _share(values: Floats, low: float, high: float) -> float:
    values = values[~np.isnan(values)]
    return float(((values >= low) & (values <= high)).mean()) if len(values) else 1.0
