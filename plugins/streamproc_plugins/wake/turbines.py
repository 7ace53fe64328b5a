"""A site's turbines and their windows, as the arrays that `streamproc.physics.farm` takes."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np

from streamproc.physics import scada
from streamproc.physics.farm.operation import Measured, Turbines, too_close
from streamproc.plugin import Floats, SettingError, Site, Standing, Turbine, Window, Windows
from streamproc.site.curves import load_curve

_WHOLE = Standing(1.0)
_CHANNELS = (
    "power",
    "wind_speed",
    "pitch",
    "power_limit",
    "air_density",
    "wind_direction",
    "nacelle_direction",
)


class Fleet(Turbines):
    """Places and curves of a site's turbines."""

    def __init__(self, turbines: Sequence[Turbine], site: Site, shear_exponent: float) -> None:
        self.names = [turbine.name for turbine in turbines]
        kinds = list(dict.fromkeys(str(turbine.type) for turbine in turbines))
        make = np.array([kinds.index(str(turbine.type)) for turbine in turbines], np.int64)
        types, curves = [site.turbine_types[k] for k in kinds], [load_curve(site, k) for k in kinds]
        given = [kind.hub_height for kind in types if kind.hub_height]
        heights = np.array([kind.hub_height or (np.mean(given) if given else 100.0) for kind in types])[make]
        radii = np.array([kind.rotor_diameter / 2 for kind in types])[make]
        places = np.column_stack(([site.positions[name] for name in self.names], heights, radii))
        if fault := too_close(places):
            i, other, apart = fault
            raise SettingError(
                f"stands {apart:.2g} m from {self.names[other]}, within its own rotor. "
                "Check the places: x and y are metres, and degrees go in latitude and longitude.",
                "assets",
                self.names[i],
            )
        super().__init__(places, make, curves, shear_exponent)


def summarize(pane: Window) -> Floats:
    """One pane of one turbine."""
    summary: Floats = scada.summarize_panes(np.array([0, len(pane)]), *[pane[name] for name in _CHANNELS])[0]
    if pane.asset.period:
        scada.add_spread(summary, pane["wind_speed_std"])
    return summary


def summarize_many(panes: Windows) -> Floats:
    """A pane each of like turbines."""
    summaries = scada.summarize_panes(panes.edges, *[panes[name] for name in _CHANNELS])
    for p, (start, stop) in enumerate(pairwise(panes.edges) if panes.assets[0].period else ()):
        scada.add_spread(summaries[p], panes["wind_speed_std"][start:stop])
    return summaries


def measure(windows: Mapping[str, Window], index: Mapping[str, int], min_coverage: float) -> Measured:
    """Merge the panes of every turbine. `index` gives each turbine's place in the arrays."""
    rows, own = [index[name] for name in windows], list(windows.values())
    panes, length = [window.summaries for window in own], own[0].length
    about = [(row, length * w.rate, bool(w.asset.period)) for row, w in zip(rows, own, strict=True)]
    table = np.full((8, len(index)), np.nan)
    edges = np.array([0, *accumulate(map(len, panes))], np.int64)
    shares = scada.window_means(np.concatenate(panes), edges, np.array(about), min_coverage, table)
    standings = {}
    for (row, due, _), window, (power, speed) in zip(about, own, shares.tolist(), strict=True):
        if power == speed == 1 and len(window) == due:
            standings[row] = _WHOLE
        elif min(power, speed) >= min_coverage:
            standings[row] = window.standing("power", "wind_speed")
        else:
            standings[row] = window.standing("power" if power > speed else "wind_speed")
    return Measured._make((*table, standings))
