"""An asset's rate or period, from the times of its samples."""

import math

import numpy as np

from streamproc.core.samples import Floats
from streamproc.core.times import format_duration, format_instant
from streamproc.site_inference.draft import ASSUMED, Settings
from streamproc.sources.files.coarse_stamps import tick_of
from streamproc.tables.table import Guess

SHORTEST_PERIOD = 60.0
"""Records this far apart are taken for statistics, and not for samples."""
_USUAL_RATES = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6, 8, 10)  # and these times any power of ten


def interval_of(time: Floats, may_share: bool = True) -> float | None:
    """Seconds between samples, gaps aside. With `may_share`, those under one stamp count one by one."""
    time = time[~np.isnan(time)]
    if may_share and (tick := tick_of(time)) and tick[1] > (1.5 if tick[0] <= 1 else 5.5):
        return tick[0] / tick[1]
    steps = np.diff(np.unique(time))
    if not len(steps):
        return None
    median = float(np.quantile(steps, 0.5, method="lower"))
    return float(steps[np.abs(steps / median - 1) < 0.6].mean())


def rounded_rate(interval: float, within: float = 0.02) -> float:
    """The usual rate that is this near, or else the rate to three digits."""
    decade = 10.0 ** math.floor(-math.log10(interval))
    usual = [rate * decade for rate in _USUAL_RATES] + [1 / max(round(interval), 1)]
    nearest = min(usual, key=lambda rate: abs(rate * interval - 1))
    return float(f"{nearest:.6g}" if abs(nearest * interval - 1) < within else f"{1 / interval:.3g}")


def rate_setting(interval: float | None) -> Settings:
    """`rate`, for samples."""
    if interval is None:
        return {"rate": Guess(1, f"{ASSUMED}: 1 a second, as there are too few samples to tell")}
    return {"rate": Guess(rounded_rate(interval), f"samples are {interval:.4g} s apart")}


def period_settings(interval: float | None, time: Floats, stamp: Guess | None) -> Settings:
    """`period` and `stamp`, for statistics. `stamp` is what the file or its format says."""
    if interval is None:
        seconds, period = 600.0, Guess("10min", f"{ASSUMED}: 10 minutes, as there is only one record")
    else:
        minutes = 60.0 * round(interval / 60)
        seconds = minutes if abs(minutes / interval - 1) < 0.02 else float(f"{interval:.2g}")
        period = Guess(format_duration(seconds), "the usual time between records")
    first = float(np.nanmin(time))
    if stamp is None and first % 86400 == seconds:
        stamp = Guess("end", f"{ASSUMED}: end, since the first record is of {format_instant(first)[11:16]}")
    stamp = stamp or Guess("start", f"{ASSUMED}: start, as nothing says which end of its interval a time is")
    return {"period": period, "stamp": stamp}
