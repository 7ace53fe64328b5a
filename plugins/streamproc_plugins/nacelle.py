"""What `inflow` and `preview` know of a lidar on a nacelle, and of its turbine."""

import math
from collections.abc import Mapping

import numpy as np

from streamproc.physics.lidar import nacelle
from streamproc.physics.lidar.inflow import parameters_fixed
from streamproc.plugin import Asset, Flag, Floats, Lidar, SettingError, Site, Turbine, Window, load_curve
from streamproc_plugins.lidar_geometry import pointing, range_of

REVERSED_SIGN = Flag(
    "reversed_sign",
    "bad",
    "The wind blows away from the lidar. If its speeds count towards it, set sign: -1 on radial_velocity",
)
TOO_FEW_BEAMS = Flag(
    "too_few_beams", "bad", "Too few beams have samples, as in fog, or their angles or range are not given"
)
BEAMS_MISSING = Flag("beams_missing", "suspect", "Some of the beams have no samples")

_USUAL_HEIGHT = 100.0
_CURVE_SPREAD = 0.07  # of the induction factor about the thrust curve's, as the blades may be pitched


def is_on_nacelle(asset: Asset, site: Site, plugin: str) -> bool:
    """Whether the plugin should run. Beams that cannot serve it are an error only if it was asked for."""
    if not (isinstance(asset, Lidar) and asset.nacelle and asset.mode == "stare"):
        return False
    return plugin in (site.plugins or ()) or bool(asset.turbine) or _fixes_wind(asset)


def _fixes_wind(lidar: Lidar) -> bool:
    angles = [(beam.azimuth, beam.elevation) for beam in lidar.beams.values()]
    return len(angles) > 1 and parameters_fixed(nacelle.beam_vectors(*np.array(angles).T)) > 1


class Mounting:
    """Lengths are in m. What the site file does not give is None."""

    def __init__(self, lidar: Lidar, site: Site) -> None:
        place = "assets", lidar.name, "beams"
        if lidar.beams and not _fixes_wind(lidar):
            message = "these beams cannot fix the wind, which needs two that differ in azimuth by 3° or more."
            raise SettingError(f"{message} Check their angles.", *place)
        for number, beam in lidar.beams.items():
            if math.cos(math.radians(beam.azimuth)) < 0.5:
                message = "points over 60° off the rotor's axis. On a nacelle, azimuths count from that axis."
                raise SettingError(message, *place, number)
        turbine = site.assets[lidar.turbine] if lidar.turbine else None
        kind = turbine.type if isinstance(turbine, Turbine) else None
        make = site.turbine_types[kind] if kind else None
        self._lidar, self.allows_for_induction = lidar, lidar.induction
        self._fixed: tuple[list[Mapping[str, str]], Floats] | None = None  # places that the site file gives
        self.radius = make.rotor_diameter / 2 if make else None
        self.hub_height = (make.hub_height if make else None) or lidar.height
        self.heights = lidar.height or self.hub_height or _USUAL_HEIGHT, self.hub_height or _USUAL_HEIGHT
        """The lidar's and the hub's, for the models' sake also where none is given."""
        self.curve = load_curve(site, kind) if kind and make and make.curve else None

    def induction(self, speed: float) -> tuple[float, float]:
        """The induction factor to expect in this wind, and its spread."""
        if not (self._lidar.induction and self.radius):
            return 0.0, 0.0
        if self.curve is None or self.curve.thrust_coefficient is None:
            return nacelle.USUAL_INDUCTION
        thrust = np.interp(speed, self.curve.wind_speed, self.curve.thrust_coefficient, 0, 0)
        return nacelle.induction_factor(float(thrust)), _CURVE_SPREAD

    def gates(self, window: Window) -> tuple[list[Window], Floats]:
        """The series whose place is known, and [3, series] of their azimuth, elevation and range."""
        series, lidar = window.series, self._lidar
        labels = [one.labels for one in series]
        if self._fixed is not None and self._fixed[0] == labels:
            return [*series], self._fixed[1]
        rows = [(*pointing(lidar, one), range_of(lidar, one) or math.nan) for one in series]
        known = [i for i, row in enumerate(rows) if not math.isnan(sum(row))]
        places = np.array([rows[i] for i in known]).reshape(-1, 3).T
        if len(known) == len(rows) and all(
            round(float(own.get("beam", -1))) in lidar.beams for own in labels
        ):
            self._fixed = labels, places
        return [series[i] for i in known], places

    def along_beam(self, ranges: Floats, nominal: Floats) -> Floats:
        """Metres along beams with these unit vectors, for the ranges that the lidar states."""
        return ranges / nominal[:, 0] if self._lidar.range_along == "axis" else ranges


def lean(series: list[Window], rows: int = 0) -> tuple[float, float]:
    """The mean tilt and roll in degrees, of the last so many `rows` or of all; 0 where there is none."""
    angles = []
    for name in "tilt", "roll":
        values = np.concatenate([one[name][-rows:] for one in series[:: len(series) // 4 + 1]])
        values = values[values == values]
        angles.append(float(values.mean()) if len(values) else 0.0)
    return angles[0], angles[1]
