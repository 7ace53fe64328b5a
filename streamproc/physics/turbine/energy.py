"""The method of bins of IEC 61400-12-1, and annual energy."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats

_HOURS = 8760


def method_of_bins(
    wind_speed: ArrayLike, power: ArrayLike, width: float = 0.5, fewest: int = 3
) -> tuple[Floats, Floats]:
    """Mean wind (m/s) and mean power in bins centred on multiples of `width`.

    Records with NaN are left out, and so are bins with fewer than `fewest` records.
    """
    table = np.array([wind_speed, power], dtype=np.float64)
    speeds, powers = table[:, np.isfinite(table).all(axis=0)]
    _, bins, counts = np.unique(np.floor(speeds / width + 0.5), return_inverse=True, return_counts=True)
    full = counts >= fewest
    return (np.bincount(bins, speeds) / counts)[full], (np.bincount(bins, powers) / counts)[full]


def annual_energy(
    wind_speed: ArrayLike, power: ArrayLike, mean_wind: float, shape: float = 2.0, cut_out: float = 25.0
) -> float:
    """kWh a year from a curve of mean power (kW), in Weibull winds of mean `mean_wind` (m/s).

    Power is zero below the first point and constant from the last to `cut_out`, as in the standard's
    extrapolated AEP. NaN unless `mean_wind` and `shape` are positive.
    """
    if not (mean_wind > 0 and shape > 0):
        return math.nan
    edges = np.linspace(0, cut_out, 2501)
    shares = -np.diff(np.exp(-((edges * math.gamma(1 + 1 / shape) / mean_wind) ** shape)))
    speeds, powers = np.asarray(wind_speed, dtype=np.float64), np.asarray(power, dtype=np.float64)
    return float(_HOURS * shares @ np.interp((edges[1:] + edges[:-1]) / 2, speeds, powers, left=0.0))
