"""Plots as plain data. Plugins describe them, and the pages draw them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from streamproc.core.results import Result


@dataclass(frozen=True, slots=True)
class Trace:
    """One set of points. None in `y` breaks a line. `low` and `high` draw a band; `text` names points."""

    name: str
    x: Sequence[Any]
    y: Sequence[Any]
    style: Literal["line", "dashed", "points", "bars", "area"] = "line"
    low: Sequence[Any] | None = None
    high: Sequence[Any] | None = None
    text: Sequence[str] | None = None
    group: str | None = None
    """Traces of one group share a colour and a legend entry, as data and their fit do."""
    doubt: Sequence[bool] | None = None
    """Whether each point is in doubt. Those are drawn as open circles, and no line joins them."""


@dataclass(frozen=True, slots=True)
class Chart:
    """Traces on one pair of axes. `time` is in epoch seconds; a `map` has equal scales. Bars stack."""

    title: str
    x_label: str
    y_label: str
    traces: Sequence[Trace]
    x_axis: Literal["linear", "log", "time", "category", "map"] = "linear"
    y_axis: Literal["linear", "log"] = "linear"
    y_range: tuple[float, float] | None = None


def by_labels(results: Sequence[Result]) -> dict[str, list[Result]]:
    """One asset's results by series, each named like `height 80`."""
    series: dict[str, list[Result]] = {}
    for result in results:
        name = ", ".join(f"{key} {text}" for key, text in result.labels.items())
        series.setdefault(name or result.asset, []).append(result)
    return series


def time_series(
    results: Sequence[Result], value: str, title: str, unit: str, y_axis: Literal["linear", "log"] = "linear"
) -> Chart:
    """A value over time, with its interval where it has one. Only good results are joined by a line.

    With the unit `%`, the value is taken as a share, and drawn a hundred times as large.
    """
    traces, factor = [], 100 if unit == "%" else 1
    for name, series in by_labels(results).items():
        rows: list[tuple[Any, ...]] = []
        for result in series:
            if rows and result.time - rows[-1][0] > result.window:
                rows.append((result.time - result.window, None, None, None, False))
            values = result.values if result.quality != "bad" else {}
            found = (values.get(value + end) for end in ("", "_low", "_high"))
            bounded = (factor * x if isinstance(x, int | float) else x for x in found)
            rows.append((result.time, *bounded, result.quality == "suspect"))
        x, y, low, high, doubt = zip(*rows, strict=True)
        banded = any(bound is not None for bound in low)
        below, above = (low, high) if banded else (None, None)
        traces.append(Trace(name, x, y, "line", below, above, doubt=doubt if any(doubt) else None))
    return Chart(title, "Time (UTC)", unit, traces, x_axis="time", y_axis=y_axis)
