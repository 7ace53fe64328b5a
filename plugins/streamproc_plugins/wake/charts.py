"""Plots of wakes: over time, as a map, and by direction."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

from streamproc.plugin import Chart, Result, Trace, time_series

_SECTOR = 5  # degrees


def asset_charts(results: Sequence[Result]) -> Iterator[Chart]:
    """One turbine's results over time, or the farm's."""
    if results[0].asset == "farm":
        yield time_series(results, "wake_loss", "Wake loss", "Share of power")
        yield time_series(results, "free_wind_speed", "Free wind", "m/s")
        yield time_series(results, "wind_direction", "Wind direction", "deg")
        yield time_series(results, "fit_error", "Fit error", "Σ|P − P_model| / ΣP")
    else:
        yield time_series(results, "deficit", "Wake deficit", "Share of wind speed")
        yield time_series(results, "power_lost", "Power lost to wakes", "kW")
        yield time_series(results, "north_offset", "North offset", "deg")


def farm_charts(results: Sequence[Result]) -> Iterator[Chart]:
    """The map of the costliest window, and the loss by direction."""
    usable = [result for result in results if result.quality != "bad"]
    farm: list[dict[str, Any]] = [
        r.values | {"time": r.time} for r in usable if r.asset == "farm" and r.values["wake_loss"] is not None
    ]
    if not farm:
        return
    worst = max(farm, key=lambda values: values["power_lost"])
    turbines = [result for result in usable if result.asset != "farm"]
    places: dict[str, Any] = {r.asset: (r.values["x"], r.values["y"]) for r in turbines}
    yield _map(places, {r.asset: r.values for r in turbines if r.time == worst["time"]}, worst)
    sectors = defaultdict(list)
    for values in farm:
        sectors[round(values["wind_direction"] / _SECTOR) * _SECTOR % 360].append(values["wake_loss"])
    angles = sorted(sectors)
    text = [f"{len(sectors[angle])} windows" for angle in angles]
    bars = Trace("Mean", angles, [100 * fmean(sectors[angle]) for angle in angles], "bars", text=text)
    yield Chart("Wake loss by direction", "Wind direction (deg)", "% of power", [bars])


def _map(places: dict[str, Any], turbines: dict[str, Any], farm: dict[str, Any]) -> Chart:
    """Each wake is a wedge that opens downwind from its source, as far as the turbine that it meets."""
    angle = math.radians(farm["wind_direction"])
    east, north = -math.sin(angle), -math.cos(angle)
    outline: list[tuple[float | None, float | None]] = []
    groups: dict[str, list[str]] = {"Free": [], "Waked": [], "No data": []}
    for name, (x, y) in places.items():
        values = turbines.get(name)
        groups["No data" if values is None else "Waked" if values["waked"] else "Free"].append(name)
        if values and values["source"] in places:
            x0, y0 = places[values["source"]]
            length = (x - x0) * east + (y - y0) * north
            half = max(0.05 * length, abs((y - y0) * east - (x - x0) * north))
            x1, y1 = x0 + length * east, y0 + length * north
            corners = [(x1 - side * north, y1 + side * east) for side in (-half, half)]
            outline += [(x0, y0), *corners, (x0, y0), (None, None)]
    traces = [Trace("Wakes", [x for x, _ in outline], [y for _, y in outline])] if outline else []
    for group, names in groups.items():
        if names:
            text = [f"{n}: {turbines[n]['deficit']:.0%}" if group == "Waked" else n for n in names]
            x, y = zip(*(places[name] for name in names), strict=True)
            traces.append(Trace(group, x, y, "points", text=text))
    title = f"Wakes at their costliest: {farm['free_wind_speed']:.1f} m/s from {farm['wind_direction']:.0f}°"
    return Chart(title, "East (m)", "North (m)", traces, x_axis="map")
