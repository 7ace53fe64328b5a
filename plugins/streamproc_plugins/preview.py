"""The wind that a rotor will feel in some seconds."""

import math
from typing import Any

import numpy as np

from streamproc.physics.lidar import nacelle
from streamproc.physics.lidar.preview import Geometry, Samples, gate_means, preview
from streamproc.physics.numerics.intervals import NORMAL_90
from streamproc.plugin import (
    Asset,
    Flag,
    Floats,
    Lidar,
    Output,
    Plugin,
    Positive,
    PositiveDuration,
    Reading,
    SettingError,
    Site,
    Window,
    WindowSettings,
)
from streamproc_plugins.nacelle import (
    BEAMS_MISSING,
    REVERSED_SIGN,
    TOO_FEW_BEAMS,
    Mounting,
    is_on_nacelle,
    lean,
)

# In sample intervals: within which any beam, half of them, and each must have given a sample.
_ANY, _HALF, _EACH = 2.0, 4.0, 12.0
_CALM = 2.0  # m/s
_SETTLED = 20.0  # s of samples, before which the beams' own means are hardly known


class Preview(Plugin):
    """The rotor-effective wind some seconds ahead, and a warning of a gust, from a nacelle lidar."""

    name = "preview"
    kinds = ("lidar",)
    urgent = True
    outputs = (
        Output("rotor_wind_speed", "m/s", "Free wind over the rotor, lead_time from now", interval=True),
        Output("lead_time", "s", "Time from the window's end until that wind reaches the rotor"),
        Output("gust", "1", "1 if the wind in sight rises by gust_rise or more, else 0"),
        Output("rise", "m/s", "By how much the strongest wind of the next 15 s exceeds the present one"),
        Output("smoothing", "s", "Standard deviation of the Gaussian that keeps eddies which span the rotor"),
    )
    flags = (
        TOO_FEW_BEAMS,
        REVERSED_SIGN,
        Flag("calm", "bad", "Under 2 m/s blows towards the rotor"),
        Flag(
            "no_lead", "bad", "All the air that the lidar has seen has reached the rotor, or none of it yet"
        ),
        BEAMS_MISSING,
        Flag("starting", "suspect", "The lidar has given under 20 s of samples"),
        Flag("short_lead", "good", "The lidar does not see far enough for the lead_time that is set"),
    )

    class Settings(WindowSettings):
        window: PositiveDuration = 120.0
        """Over which the mean wind, the induction and the smoothing are worked out."""
        every: PositiveDuration = 1.0
        """Time between results."""
        lead_time: PositiveDuration = 5.0
        """How far to look ahead. Less is given where the farthest range is too near for that."""
        gust_rise: Positive = 2.5
        """The rise in m/s that is a gust."""

    settings: Settings

    def __init__(self, settings: Settings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        assert isinstance(asset, Lidar)
        self._mounting, self._beams = Mounting(asset, site), len(asset.beams)
        if self._mounting.radius is None:
            message = "preview needs the rotor's size. Name a turbine whose type gives rotor_diameter."
            raise SettingError(message, "assets", asset.name)
        self._radius, self._interval = self._mounting.radius, asset.interval or 1.0

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        if not (is_on_nacelle(asset, site, cls.name) and asset.rate):
            return False
        turbine: Any = site.assets.get(getattr(asset, "turbine", None) or "")
        return cls.name in (site.plugins or ()) or bool(turbine and turbine.type)

    def required(self) -> tuple[str, ...]:
        return ()

    def process(self, window: Window) -> Reading:
        series, places = self._mounting.gates(window)
        if not series:
            return Reading(flags=["too_few_beams"])
        samples = _samples(series, window.end)
        means, newest = gate_means(*samples)
        beams = np.unique(places[0] + 1j * places[1], return_inverse=True)[1]
        waited = np.full(max(self._beams, beams.max() + 1), math.inf)
        np.fmin.at(waited, beams, -newest / self._interval)
        if waited.min() > _ANY or (waited <= _HALF).sum() < max(len(waited) / 2, 2):
            return Reading(flags=["too_few_beams"])
        if (speed := float(np.median(means[means == means]))) < _CALM:
            return Reading(flags=["reversed_sign" if speed < -_CALM else "calm"])
        used = (means > speed / 3) & (-newest / self._interval <= 2 * _EACH)
        if not used.all():
            series = [one for one, is_used in zip(series, used, strict=True) if is_used]
            samples = _samples(series, window.end)
        gates = self._geometry(places[:, used], beams[used], series)
        induction, wanted = self._mounting.induction(speed / gates.along.mean()), self.settings.lead_time
        found = preview(samples, gates, means[used], newest[used], self._radius, induction, wanted)
        if found is None:
            return Reading(flags=["no_lead"])
        remarks = {
            "beams_missing": waited.max() > _EACH,
            "starting": -samples.age.min() < min(_SETTLED, window.length / 2),
            "short_lead": found.lead < wanted,
        }
        return Reading(
            flags=[name for name, holds in remarks.items() if holds],
            rotor_wind_speed=found.speed,
            rotor_wind_speed_low=found.speed - NORMAL_90 * found.error,
            rotor_wind_speed_high=found.speed + NORMAL_90 * found.error,
            lead_time=found.lead,
            gust=int(found.rise >= self.settings.gust_rise),
            rise=found.rise,
            smoothing=found.smoothing,
        )

    def _geometry(self, places: Floats, beams: Any, series: list[Window]) -> Geometry:
        azimuth, elevation, ranges = places
        nominal = nacelle.beam_vectors(azimuth, elevation)
        vectors = nacelle.beam_vectors(azimuth, elevation, *lean(series))
        along = self._mounting.along_beam(ranges, nominal)
        # Every other beam around the axis, so that each half is spread over the rotor.
        around = np.zeros(beams.max() + 1)
        around[beams] = np.arctan2(nominal[:, 2], nominal[:, 1])
        present = np.unique(beams)
        halves = np.zeros(len(around), np.int64)
        halves[present[around[present].argsort()][1::2]] = 1
        offsets = along * np.hypot(vectors[:, 1], vectors[:, 2])
        planes = np.unique(ranges, return_inverse=True)[1]
        height, hub = self._mounting.heights
        levels = np.log(np.maximum((height + along * vectors[:, 2]) / hub, 0.05))
        return Geometry(planes, halves[beams], vectors[:, 0], along * vectors[:, 0], offsets, levels)


def _samples(series: list[Window], end: float) -> Samples:
    radial = [one["radial_velocity"] for one in series]
    edges = np.cumsum([0, *map(len, radial)])
    return Samples(np.concatenate([one.time for one in series]) - end, np.concatenate(radial), edges)
