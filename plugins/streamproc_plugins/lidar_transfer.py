"""A staring lidar checked against a sonic at its focus."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamproc.physics.lidar import hard_targets, probe
from streamproc.physics.lidar.lidar_check import Options, Record, check_lidar
from streamproc.physics.numerics import arrays
from streamproc.plugin import (
    Asset,
    Chart,
    Flag,
    Floats,
    Lidar,
    Output,
    Plugin,
    Positive,
    PositiveDuration,
    Reading,
    Result,
    Site,
    Sonic,
    Standing,
    Trace,
    Window,
    WindowSettings,
    by_labels,
    time_series,
)
from streamproc_plugins.disturbances import UNSTEADY
from streamproc_plugins.lidar_geometry import pointing, probe_of, range_of


class LidarTransfer(Plugin):
    """The lidar's transfer function, its probe length and its clock's offset, from a sonic at its focus."""

    name = "lidar_transfer"
    kinds = ("lidar",)
    slow = True
    outputs = (
        Output("probe_length", "m", "The probe length ℓ that fits transfer_cross", interval=True),
        Output("probe_length_nominal", "m", "The probe length by the site file"),
        Output("time_offset", "s", "The lidar's clock minus the sonic's"),
        Output("correlation", "1", "Of the two instruments' increments, at that offset"),
        Output("gain", "1", "The lidar's fluctuations over the sonic's at the largest scales"),
        Output("beam_angle", "deg", "Angle between the beam and the sonic's mean wind"),
        Output("wavenumber", "rad/m", "Centres of the spectral bins", array=True),
        Output("transfer_ratio", "1", "Lidar spectrum over sonic spectrum, which noise lifts", array=True),
        Output("transfer_cross", "1", "(Re cross-spectrum / sonic spectrum)², free of noise", array=True),
        Output("transfer_fit", "1", "The model of transfer_cross at the fitted length and gain", array=True),
    )
    flags = (
        Flag("probe_drift", "suspect", "The probe length is not the nominal one: check the lidar's focus"),
        Flag(
            "off_wind",
            "suspect",
            "The beam is over max_angle off the wind, where the length rests on the Mann model",
        ),
        Flag("beam_assumed", "suspect", "The beam has no compass bearing, and is taken to face the wind"),
        Flag("calm", "bad", "Too little wind to turn frequency into wavenumber"),
        Flag("no_reference", "bad", "The sonic gave too few valid samples"),
        Flag(
            "no_correlation", "bad", "The series do not match: check both azimuths, the sign and max_offset"
        ),
        Flag("unresolved", "bad", "The window or the rate does not span the transfer function's fall"),
        UNSTEADY,
    )

    class Settings(WindowSettings):
        window: PositiveDuration = 3600.0
        """Length of a window."""
        every: PositiveDuration = 600.0
        """Time between results."""
        max_offset: PositiveDuration = 30.0
        """The largest offset between the two clocks that is searched for."""
        max_angle: Positive = 45.0
        """Degrees between beam and wind above which the result is suspect."""
        max_drift: Positive = 0.2
        """The share by which the probe length may differ from the nominal one."""

    settings: Settings
    asset: Lidar

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        return isinstance(asset, Lidar) and asset.reference is not None

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        yield time_series(results, "probe_length", "Probe length", "m")
        fitted = [r for r in results if r.values["probe_length"] and r.values["wavenumber"]]
        for name, series in by_labels(fitted).items():
            values: Any = series[-1].values
            shown = [k for k in values["wavenumber"] if k * values["probe_length"] < 10]
            traces = [
                Trace("Ratio of spectra", shown, values["transfer_ratio"][: len(shown)], "points"),
                Trace("From the cross-spectrum", shown, values["transfer_cross"][: len(shown)], "points"),
                Trace("Fit", shown, values["transfer_fit"][: len(shown)]),
            ]
            yield Chart(
                f"Latest transfer function, {name}", "Wavenumber (rad/m)", "Share left", traces, "log"
            )

    def required(self) -> tuple[str, ...]:
        return ()

    def partners(self) -> tuple[str, ...]:
        return (self.asset.reference or "",)

    def process(self, window: Window) -> list[Reading]:
        lidar, readings = self.asset, []
        sonic = window.others.get(lidar.reference or "")
        least = max(self.settings.min_coverage, 1e-9)
        at_focus = [series for series in window.series if range_of(lidar, series) == lidar.range]
        for series in at_focus or window.series:
            coverage, screening = series.standing("radial_velocity")
            flags: list[str] = []
            values: dict[str, Any] = {}
            if coverage >= least and (sonic is None or sonic.standing("u", "v", "w").coverage < least):
                flags = ["no_reference"]
            elif coverage >= least and sonic is not None:
                flags, values = self._compare(series, sonic)
            readings.append(
                Reading(flags=flags, labels=series.labels, standing=Standing(coverage, screening), **values)
            )
        return readings

    def _compare(self, series: Window, sonic: Window) -> tuple[list[str], dict[str, Any]]:
        radial = series["radial_velocity"]
        radial = np.where(hard_targets.find_hits(radial, series["cnr"]), np.nan, radial)
        velocity = arrays.frozen(np.array([sonic["u"], sonic["v"], sonic["w"]]))
        unknown = probe.Probe(self.asset.probe.type if self.asset.probe else "cw", math.nan)
        return check_lidar(
            Record(series.time, radial, series.rate),
            Record(sonic.time, velocity, sonic.rate),
            self._beam(series, sonic.asset),
            probe_of(self.asset, series) or unknown,
            Options(*(getattr(self.settings, name) for name in Options._fields)),
        )

    def _beam(self, series: Window, sonic: Asset) -> Floats:
        """The beam's unit vector in the sonic's axes; NaN without a bearing."""
        assert isinstance(sonic, Sonic)
        azimuth, elevation = pointing(self.asset, series)
        return np.array(
            probe.beam_vector(math.nan if self.asset.nacelle else azimuth - sonic.azimuth + 90, elevation)
        )
