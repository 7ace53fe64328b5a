"""The four values with which an instrument's view opens."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamproc.core.results import QUALITIES, Result
from streamproc.pages.wording import place_of, quantity, remarks, title_of
from streamproc.plan.discovery import installed_plugins
from streamproc.plugin import Asset, BasePlugin, Chart

_WIND = "wind_stats", "vad_wind", "inflow"
_MAIN = {
    "Wind": ("wind_speed", _WIND),
    "Turbulence intensity": ("ti", _WIND),
    "Dissipation rate ε": ("epsilon", ("dissipation",)),
    "Length scale": ("l_mm", ("mann_fit", "length_scale")),
}
"""Each one's output, and the plugins that give it."""
_NEEDS = {
    "wind_speed": "One fixed beam shows only the wind along it",
    "ti": "One fixed beam shows only the wind along it",
    "epsilon": "It needs the fast samples of a sonic or a lidar",
    "l_mm": "It needs a sonic, or the wind at several heights",
}


def is_main(plugin: str, chart: Chart) -> bool:
    """Whether a plugin's chart shows one of the four over time."""
    titles = "wind speed", "turbulence intensity", "dissipation rate", "length scale"
    pairs = zip(titles, _MAIN.values(), strict=True)
    return chart.x_axis == "time" and any(
        plugin in own and title in chart.title.lower() for title, (_, own) in pairs
    )


def headlines(
    results: Sequence[Result], plugins: Mapping[str, BasePlugin], asset: Asset
) -> list[dict[str, Any]]:
    """From its latest results in time order: each value where it is best, or why there is none."""
    newest, found = {result.series: result for result in results}.values(), []
    for label, (name, sources) in _MAIN.items():
        own = sorted(
            (r for r in newest if r.plugin in sources and r.plugin in plugins), key=lambda r: _rank(r, name)
        )
        if not own:
            found.append(
                {
                    "label": label,
                    "text": None,
                    "quality": "bad",
                    "why": _why_none(name, sources, plugins, asset),
                }
            )
            continue
        best, plugin = own[0], type(plugins[own[0].plugin])
        why, value = remarks(best, plugin, least=1), best.values.get(name)
        text = None if value is None else quantity(value, next(o for o in plugin.outputs if o.name == name))
        why = why or ["The method does not hold in this wind"] * (text is None)
        quality = best.quality if text else "bad"
        found.append(
            {
                "label": label,
                "text": text,
                "place": place_of(best.labels),
                "quality": quality,
                "why": ". ".join(why),
            }
        )
    return found


def _rank(result: Result, name: str) -> tuple[bool, int, float]:
    height = float(result.labels.get("height", 0))
    return result.values.get(name) is None, QUALITIES.index(result.quality), -height


def _why_none(name: str, sources: Sequence[str], plugins: Mapping[str, BasePlugin], asset: Asset) -> str:
    if running := [plugins[source] for source in sources if source in plugins]:
        return f"No current result. It takes {running[0].settings.window / 60:.0f} min of samples"
    site = next((plugin.site for plugin in plugins.values()), None)
    installed = installed_plugins()
    if fitting := [s for s in sources if site and s in installed and installed[s].fits(asset, site)]:
        return f'The site file does not run "{title_of(fitting[0])}" here'
    return _NEEDS[name]
