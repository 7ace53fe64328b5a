"""Charts with fewer points and digits, so that a report can be mailed."""

from dataclasses import replace
from typing import Any

from streamproc.plugin import Chart, Trace


def thinned(chart: Chart, points: int) -> Chart:
    """With so many points to a trace at most. Maps keep all of theirs, and so do bars, which add up."""
    if chart.x_axis == "map":
        return chart
    stride = max(1 if trace.style == "bars" else -(-len(trace.x) // points) for trace in chart.traces)
    strides = (stride if len(trace.x) > points and trace.style != "bars" else 1 for trace in chart.traces)
    traces = [
        _every(own, trace, chart.x_axis == "time") for own, trace in zip(strides, chart.traces, strict=True)
    ]
    return replace(
        chart, title=f"{chart.title} (1 point in {stride})" if stride > 1 else chart.title, traces=traces
    )


def _every(stride: int, trace: Trace, over_time: bool) -> Trace:
    """The first value of each step. A step without any stays a hole, which no line bridges."""
    steps = (range(row, min(row + stride, len(trace.y))) for row in range(0, len(trace.y), stride))
    rows = [next((row for row in step if trace.y[row] is not None), step[0]) for step in steps]
    parts = {key: getattr(trace, key) for key in ("x", "y", "low", "high", "text", "doubt")}
    kept: dict[str, Any] = {
        key: [part[row] for row in rows] for key, part in parts.items() if part is not None
    }
    for key in kept.keys() - {"x" if over_time else ""}:
        kept[key] = [float(f"{x:.5g}") if isinstance(x, float) else x for x in kept[key]]
    return replace(trace, **kept)
