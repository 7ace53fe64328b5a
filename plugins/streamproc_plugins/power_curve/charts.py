"""Plots of power against the curve, and of what was lost."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamproc.physics.turbine.energy import method_of_bins
from streamproc.physics.turbine.power import density_factor
from streamproc.plugin import Chart, Curve, Result, Trace, time_series
from streamproc_plugins.power_curve import states
from streamproc_plugins.power_curve.training import USED, Training

_SPEED = "Wind speed in standard air, m/s"
_CLASSES = ((0.0, 0.1, "TI under 0.10"), (0.1, 0.16, "TI 0.10 to 0.16"), (0.16, np.inf, "TI over 0.16"))
_LEDGER = {cause: f"lost_{cause}" for cause in ("stopped", "curtailed", "iced", "underperforming")} | {
    "wake": "lost_wakes"
}
_CAUSES = {
    states.STOPPED: "stopped",
    states.STARTING: "stopped",
    states.CURTAILED: "curtailed",
    states.UNDERPERFORMING: "underperforming",
}


def energy_by_cause(results: Sequence[Result]) -> dict[str, float]:
    """kWh lost by one turbine, from its results in time order. Each second counts once.

    It adds up the ledger. Results of release 0.1.0 have none, and their overlapping windows are shared out.
    """
    lost = dict.fromkeys(_LEDGER, 0.0)
    counted = -np.inf
    for result in results:
        values: dict[str, Any] = result.values
        if result.quality == "bad":
            continue
        share = min((result.time - counted) / result.window, 1.0)
        counted = result.time
        if values.get("energy_potential") is not None:
            for cause, name in _LEDGER.items():
                lost[cause] += values[name]
            continue
        lost["wake"] += share * (values.get("wake_energy_lost") or 0.0)
        if state := _CAUSES.get(values.get("state", "")):
            lost[state] += share * (values.get("energy_lost") or 0.0)
    return lost


def history(results: Sequence[Result]) -> Iterator[Chart]:
    """Measured points and expected curves by turbulence, the alarm's values over time, and losses."""
    yield Chart("Measured and expected power", _SPEED, "kW", list(_by_turbulence(results)))
    yield time_series(results, "deviation", "Deviation from the expected power", "kW")
    yield time_series(results, "performance", "Power over what is usual", "1 is usual")
    yield time_series(results, "evidence", "Evidence of underperformance", "1 raises the alarm")
    lost = energy_by_cause(results)
    bars = Trace("Energy lost", list(lost), list(lost.values()), "bars")
    yield Chart(
        "Energy lost by cause", "Underperforming counts while the alarm is on", "kWh", [bars], "category"
    )


def present(results: Sequence[Result], curve: Curve | None) -> Iterator[Chart]:
    """The curve at the newest window's turbulence, with the latest points."""
    speed, power, _, ti = _columns(results)
    if len(speed):
        traces = [Trace("Earlier", speed[:-1].tolist(), power[:-1].tolist(), "points")]
        if curve:
            now = float(np.nan_to_num(ti[-1], nan=curve.ti or curve.measured_ti))
            traces.append(_curve_trace(curve, now, f"Curve at TI {now:.2f}"))
        traces.append(Trace("Now", speed[-1:].tolist(), power[-1:].tolist(), "points"))
        yield Chart("Power curve", _SPEED, "kW", traces)
    yield time_series(results, "deviation", "Deviation from the expected power", "kW")


def fitted(training: Training, title: str) -> Chart:
    """A fit's records by their fate, under its curves."""
    fates, curve = np.array(training.fates), training.curve
    speed, _, power, _ = training.table
    traces = [
        Trace(fate.replace("_", " "), speed[fates == fate].tolist(), power[fates == fate].tolist(), "points")
        for fate in sorted(set(training.fates), key=lambda fate: (fate != USED, fate))
    ]
    traces += [_curve_trace(curve, ti, f"TI {ti:g}") for ti in (0.0, 0.07, 0.13, 0.19)]
    return Chart(title, _SPEED, "kW", traces)


def _curve_trace(curve: Curve, ti: float, name: str) -> Trace:
    speed = np.linspace(curve.measured[0], min(curve.measured[1], curve.cut_out, 20.0), 101)
    power = curve.expected(speed, ti * speed)
    return Trace(name, speed.round(2).tolist(), power.round(1).tolist(), "line" if ti else "dashed")


def _columns(results: Sequence[Result]) -> Any:
    """Wind in standard air, power, expected power and turbulence, of the results that have a wind."""
    names = ("wind_speed", "power", "expected_power", "ti", "air_density")
    rows = [[result.values.get(name) for name in names] for result in results]
    table = np.array(rows, dtype=np.float64).reshape(-1, len(names)).T
    table[0] *= density_factor(table[4])
    return table[:4, ~np.isnan(table[0] + table[1])]


def _by_turbulence(results: Sequence[Result]) -> Iterator[Trace]:
    groups: defaultdict[str, list[Result]] = defaultdict(list)
    for result in results:
        ti, state = result.values.get("ti"), str(result.values.get("state"))
        if state not in (states.NORMAL, states.UNDERPERFORMING):
            groups["Not running freely"].append(result)
        elif isinstance(ti, float | int):
            groups[next(name for low, high, name in _CLASSES if low <= ti < high)].append(result)
        else:
            groups["TI unknown"].append(result)
    for name in (*(name for _, _, name in _CLASSES), "TI unknown", "Not running freely"):
        speed, power, expected, _ = _columns(groups[name])
        if len(speed):
            yield Trace(name, speed.round(2).tolist(), power.round(1).tolist(), "points", group=name)
        if len(speed) and name.startswith("TI"):
            x, y = method_of_bins(speed, expected, fewest=1)
            yield Trace(f"{name}, expected", x.tolist(), y.tolist(), group=name)
