"""Where a lidar's series points and how long its probe is, from the site file and the samples."""

import math

import numpy as np

from streamproc.physics.lidar import probe, vad
from streamproc.plugin import Floats, Lidar, Window


def range_of(lidar: Lidar, series: Window) -> float | None:
    """Metres from the lidar to the series' gate or focus."""
    return float(series.labels["range"]) if "range" in series.labels else lidar.range


def probe_length(lidar: Lidar, series: Window) -> float | None:
    """ℓ in metres at the series' range; None if the site file does not say enough."""
    given, distance = lidar.probe, range_of(lidar, series)
    if given is None:
        return None
    if given.length:
        refocused = given.type == "cw" and distance and lidar.range
        return given.length * ((distance or 1) / (lidar.range or 1)) ** 2 if refocused else given.length
    if given.gate_length and given.pulse_std is not None:
        return probe.pulsed_length(given.pulse_std, given.gate_length, given.gate_shape == "gaussian")
    assert given.wavelength and given.beam_radius
    return probe.cw_length(distance, given.wavelength, given.beam_radius) if distance else None


def probe_of(lidar: Lidar, series: Window) -> probe.Probe | None:
    """The probe at the series' range; None if the site file does not say enough."""
    given, length = lidar.probe, probe_length(lidar, series)
    if given is None or not length:
        return None
    return probe.Probe.of(given.type, length, (given.gate_shape == "flat" and given.gate_length) or 0.0)


def pointing(lidar: Lidar, series: Window) -> tuple[float, float]:
    """Azimuth and elevation of a fixed beam in degrees. An unknown azimuth is NaN, an unknown elevation 0.

    `beams` comes first, then the asset's own angles, then the mean of some of the samples' angles.
    Angles that swing widely count as unknown.
    """
    if beam := lidar.beams.get(round(float(series.labels.get("beam", -1)))):
        return beam.azimuth, beam.elevation
    azimuth = _mean_angle(series["azimuth"]) if lidar.azimuth is None else lidar.azimuth
    elevation = _mean_angle(series["elevation"]) if lidar.elevation is None else lidar.elevation
    return azimuth, 0.0 if math.isnan(elevation) else elevation


def _mean_angle(angles: Floats) -> float:
    some = angles[:: len(angles) // 100 | 1]
    some = some[~np.isnan(some)]
    resultant = np.exp(1j * np.radians(some)).sum()
    return float(np.angle(resultant, deg=True)) if abs(resultant) > 0.95 * len(some) else math.nan


def rays_of(lidar: Lidar, series: Window) -> Floats:
    """A scan's rays as `physics.vad` takes them. The asset's angles stand in for those that samples lack."""
    azimuth, elevation = (
        series[name] if fixed is None else np.where(np.isnan(series[name]), fixed, series[name])
        for name, fixed in (("azimuth", lidar.azimuth), ("elevation", lidar.elevation))
    )
    # A vertical beam needs no azimuth.
    azimuth = np.where(np.isnan(azimuth) & (elevation == 90), 0.0, azimuth)
    return vad.make_rays(azimuth, elevation, series["radial_velocity"])
