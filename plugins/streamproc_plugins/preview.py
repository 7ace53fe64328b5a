"""The wind that a rotor will feel in some seconds."""

import math
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamproc.physics.lidar import nacelle
from streamproc.physics.lidar.preview.predictor import Predictor, View
from streamproc.physics.lidar.preview.samples import Samples, gate_means
from streamproc.plugin import (
    Asset,
    Flag,
    Floats,
    Ints,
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
_SETTLED = 20.0  # s of samples, before which the mean wind is hardly known
# Standard errors by which the expected rise may fall short of a gust: as many are then missed as are false.
_DOUBT = 0.8
_REACH = 1.86  # Student's t at 90 %: a window holds about nine independent eddies to tell the error by
_VERSION = 1


class _Chosen(NamedTuple):
    """The gates that are used, of those whose places are `key`. Ranges are in m along the beams."""

    key: bytes
    used: list[int]
    beams: Ints
    azimuth: Floats
    elevation: Floats
    ranges: Floats


class Preview(Plugin):
    """The rotor-effective wind some seconds ahead, and a warning of a gust, from a nacelle lidar."""

    name = "preview"
    kinds = ("lidar",)
    urgent = True
    outputs = (
        Output(
            "rotor_wind_speed",
            "m/s",
            "The expected free wind over the rotor, lead_time from now",
            interval=True,
        ),
        Output("lead_time", "s", "Time from the window's end until that wind reaches the rotor"),
        Output("gust", "1", "1 if a rise of gust_rise within 15 s is likely on its way, else 0"),
        Output("rise", "m/s", "The expected rise from the present wind to the strongest of the next 15 s"),
        Output("smoothing", "s", "Standard deviation of a Gaussian that smooths as the learned filter does"),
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
        """Over which the mean wind and its variance are worked out."""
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
        self._interval = asset.interval or 1.0
        self._predictor = Predictor(self._mounting.radius, self._mounting.heights, self._interval)
        self._chosen: _Chosen | None = None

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
        if self._chosen is None or self._chosen.key != places.tobytes():
            self._chosen = self._choose(places)
        _, used, beams, azimuth, elevation, ranges = self._chosen
        series = [series[i] for i in used]
        samples = _samples(series, window.end)
        means, variances, newest = gate_means(*samples)
        waited = np.full(max(self._beams, beams.max() + 1), math.inf)
        np.fmin.at(waited, beams, -newest / self._interval)
        if waited.min() > _ANY or (waited <= _HALF).sum() < max(len(waited) / 2, 2):
            return Reading(flags=["too_few_beams"])
        if (speed := statistics.median(means[means == means].tolist())) < _CALM:
            return Reading(flags=["reversed_sign" if speed < -_CALM else "calm"])
        vectors = nacelle.beam_vectors(azimuth, elevation, *lean(series))
        means[means < speed / 3] = math.nan  # a hard target
        view = View(window.end, samples, means, variances, newest, vectors, ranges)
        induction, wanted = self._mounting.induction(speed / vectors[:, 0].mean()), self.settings.lead_time
        if (found := self._predictor.preview(view, induction, wanted)) is None:
            return Reading(flags=["no_lead"])
        remarks = {
            "beams_missing": waited.max() > _EACH,
            "starting": -samples.age.min() < min(_SETTLED, window.length / 2),
            "short_lead": found.lead < wanted,
        }
        return Reading(
            flags=[name for name, holds in remarks.items() if holds],
            rotor_wind_speed=found.speed,
            rotor_wind_speed_low=found.speed - _REACH * found.error,
            rotor_wind_speed_high=found.speed + _REACH * found.error,
            lead_time=found.lead,
            gust=int(found.climb + _DOUBT * found.error >= self.settings.gust_rise),
            rise=found.rise,
            smoothing=found.smoothing,
        )

    def _choose(self, places: Floats) -> _Chosen:
        azimuth, elevation, ranges = places
        nominal = nacelle.beam_vectors(azimuth, elevation)
        along = self._mounting.along_beam(ranges, nominal)
        # Rounded, since angles that come with the samples are never twice the same.
        rounded = np.rint(np.array([azimuth, elevation, along * nominal[:, 0], ranges]).T)
        used = self._predictor.choose(rounded)
        beams = np.unique(rounded[used, 0] + 1j * rounded[used, 1], return_inverse=True)[1]
        return _Chosen(places.tobytes(), used.tolist(), beams, azimuth[used], elevation[used], along[used])

    def save(self) -> dict[str, Any]:
        return {"version": _VERSION} | self._predictor.save()

    def restore(self, state: Mapping[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(f"this state has version {state['version']}. Upgrade streamproc.")
        self._predictor.restore(state)
        self._chosen = None


def _samples(series: list[Window], end: float) -> Samples:
    radial = [one["radial_velocity"] for one in series]
    edges = np.cumsum([0, *map(len, radial)])
    return Samples(np.concatenate([one.time for one in series]) - end, np.concatenate(radial), edges)
