"""The pages' files, and their data as JSON."""

import logging
from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec

from streamproc.plugin.charts import Chart

log = logging.getLogger(__name__)

STATIC = Path(__file__).parent / "static"


@cache
def static_files() -> dict[str, Path]:
    """The live page's files by their URL. Plotly's comes from its installed package."""
    package = find_spec("plotly")
    assert package and package.origin
    names = ("style.css", "charts.js", "findings.js", "live.js", "map.js", "now.js", "notes.js")
    own = {f"/page/{name}": STATIC / name for name in names}
    plotly = Path(package.origin).parent / "package_data" / "plotly.min.js"
    return {"/": STATIC / "live.html", "/page/plotly.min.js": plotly, **own}


def to_json(data: Any) -> bytes:
    """JSON, also of charts that hold numpy values."""
    return msgspec.json.encode(
        data, enc_hook=lambda value: value.tolist() if hasattr(value, "tolist") else list(value)
    )


def safe_charts(plugin: str, draw: Callable[[Any], Iterable[Chart]], results: Any) -> list[Chart]:
    """The charts that have something to show. A plugin that raises loses the rest, and no page fails."""
    charts = []
    try:
        for chart in draw(results):
            if any(y is not None and y == y for trace in chart.traces for y in trace.y):
                charts.append(chart)
    except Exception:
        log.exception("the charts of plugin %s failed", plugin, extra={"limit": ("charts", plugin)})
    return charts
