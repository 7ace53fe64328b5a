"""A site's turbines and their windows, as the arrays that `streamproc.physics.wake` takes."""

from collections.abc import Sequence

import numpy as np

from streamproc.physics.turbine import scada
from streamproc.physics.wake import operation
from streamproc.physics.wake.curves import CurveLearner, Rotor
from streamproc.physics.wake.operation import TurbineCurve, Turbines, too_close
from streamproc.plugin import Floats, SettingError, Site, Turbine, Windows, load_curve

MEANS = len(operation.Measured._fields)
COVERAGE, FLAGS, WIDTH = range(MEANS, MEANS + 3)
"""A turbine's line has the values of `Measured`, and then its standing."""


class Fleet(Turbines):
    """Places and curves of a site's turbines."""

    def __init__(self, turbines: Sequence[Turbine], site: Site, shear_exponent: float) -> None:
        self.names = [turbine.name for turbine in turbines]
        kinds = list(dict.fromkeys(str(turbine.type) for turbine in turbines))
        make = np.array([kinds.index(str(turbine.type)) for turbine in turbines], np.int64)
        types = [site.turbine_types[name] for name in kinds]
        self.rotors = {
            i: Rotor(name, kind.rotor_diameter, kind.rated_power)
            for i, (name, kind) in enumerate(zip(kinds, types, strict=True))
            if not kind.curve
        }
        """By make, the types whose curve is to be learned."""
        curves: list[TurbineCurve] = [
            CurveLearner(self.rotors[i]).curve if i in self.rotors else load_curve(site, name)
            for i, name in enumerate(kinds)
        ]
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


def summarize_many(panes: Windows) -> Floats:
    """A line for each of a turbine's panes."""
    statistics = bool(panes.asset.period)
    return scada.summarize_panes(*panes.samples(*scada.CHANNELS[: 7 + statistics]), panes.edges, statistics)


def read_lines(windows: Windows, min_coverage: float) -> Floats:
    """A line for each of a turbine's windows. One that lacks power or wind has the standing of the other."""
    lines = np.empty((len(windows), WIDTH))
    about = (windows.due, bool(windows.asset.period), float(min_coverage))
    scada.window_means(windows.summaries, windows.bounds, *about, lines)
    power, speed = lines[:, MEANS:].T
    standings = windows.coverage("power", "wind_speed")
    if lines[:, MEANS:].min() < min_coverage:
        either = np.where((power > speed)[:, None], windows.coverage("power"), windows.coverage("wind_speed"))
        standings = np.where((np.minimum(power, speed) < min_coverage)[:, None], either, standings)
    lines[:, MEANS:] = standings
    return lines
