"""Plots of the length scale and its distribution."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from streamproc.plugin import Chart, Result, Trace, by_labels, time_series
from streamproc_plugins.length_scale.distribution import BUCKETS, SECTORS, SPEEDS, sector_of, speed_class_of

_WIDTH = math.log10(BUCKETS[-1] / BUCKETS[0]) / (len(BUCKETS) - 1)
_CENTRES = [edge * 10 ** (-_WIDTH / 2) for edge in BUCKETS[1:]]
_SECTOR_NAMES = [f"{360 * i // SECTORS}°" for i in range(SECTORS)]
_SPEED_NAMES = [f"{SPEEDS[i]:g}–{SPEEDS[i + 1]:g} m/s" for i in range(len(SPEEDS) - 1)]
_FEWEST = 5  # windows, for a sector's or speed's curve
_MOST_HEIGHTS = 4  # in the time series, whose bands would hide each other


def length_charts(results: Sequence[Result]) -> Iterator[Chart]:
    """L_MM over time, and P(L_MM) by height, sector and speed."""
    series = {
        name: rows for name, rows in by_labels(results).items() if any(r.values.get("l_mm") for r in rows)
    } or by_labels(results)
    shown = list(series.values())[:: max(math.ceil(len(series) / _MOST_HEIGHTS), 1)]
    yield time_series([r for rows in shown for r in rows], "l_mm", "Mann length scale", "m", y_axis="log")
    learned: dict[str, list[Any]] = {
        name: values
        for name, rows in series.items()
        if (
            values := [
                r.values for r in rows if r.values.get("windows") and r.values.get("l_mm_distribution")
            ]
        )
    }
    if not learned:
        return
    yield _densities("by height", {name: rows[-1]["l_mm_distribution"] for name, rows in learned.items()})
    # A result holds the histograms of its own sector and speed class, so the latest of each is whole.
    name = max(learned, key=lambda name: learned[name][-1]["windows"])
    rows = learned[name]
    sectors = {
        sector_of(v["wind_direction"]): v["sector_distribution"] for v in rows if v["sector_distribution"]
    }
    speeds = {
        speed_class_of(v["wind_speed"]): v["speed_distribution"] for v in rows if v["speed_distribution"]
    }
    for what, names, found in (("sector", _SECTOR_NAMES, sectors), ("speed", _SPEED_NAMES, speeds)):
        if histograms := {
            label: found[i] for i, label in enumerate(names) if sum(found.get(i, ())) >= _FEWEST
        }:
            yield _densities(f"by {what}, {name}", histograms)
            traces = [
                Trace(key, names, rows[-1][f"median_by_{what}"], "points") for key, rows in learned.items()
            ]
            yield Chart(f"Median length scale by {what}", what.capitalize(), "m", traces, "category", "log")


def _densities(title: str, histograms: dict[str, list[float]]) -> Chart:
    traces = [
        Trace(f"{name} ({total:.0f} windows)", _CENTRES, [count / total / _WIDTH for count in counts[1:-1]])
        for name, counts in histograms.items()
        if (total := sum(counts))
    ]
    return Chart(f"P(L_MM) {title}", "Length scale (m)", "Probability per decade", traces, "log")
