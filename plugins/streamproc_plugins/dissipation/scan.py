"""ε from each range of a scanning lidar."""

from streamproc.physics.dissipation.beam_fit import BLOCKS
from streamproc.physics.dissipation.estimate import Estimate
from streamproc.physics.dissipation.scan import Scan, estimate_cone, summarize_rays
from streamproc.plugin import Floats, Lidar, Reading, Standing, Window
from streamproc_plugins.cells import cells_in_pane
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.lidar_geometry import probe_of, range_of, rays_of


class ScanEstimator:
    """Gives `estimate_cone` the merged summaries of each range."""

    def __init__(self, settings: DissipationSettings, lidar: Lidar) -> None:
        self._settings, self._options, self._lidar = settings, settings.options(), lidar
        self._cells = cells_in_pane(settings, BLOCKS)

    def summarize(self, pane: Window, cells: int = 0) -> Floats:
        """The summary of the full turns that lie within the pane."""
        return summarize_rays(
            rays_of(self._lidar, pane), pane.time, cells or self._cells, not self._lidar.rate
        )

    def process(self, window: Window) -> list[Reading]:
        """A reading for each range."""
        return [self._reading(series) for series in window.series]

    def _reading(self, series: Window) -> Reading:
        coverage, screening = series.standing("radial_velocity")
        flags, values = Estimate(["unknown_rate"] if "wrong_rate" in screening else [], {})
        if not flags and coverage and coverage >= self._settings.min_coverage:
            scan = Scan.of(series.summaries)
            if scan.share_in_turns < 0.6:  # the panes are too short for the turns
                scan = Scan.of(self.summarize(series, BLOCKS)[None])
            flags, values = self._estimate(series, scan)
            if scan.outliers:
                flags.append("hard_targets")
                coverage = round(coverage * scan.rays / (scan.outliers + scan.rays), 9)
        return Reading(flags=flags, labels=series.labels, standing=Standing(coverage, screening), **values)

    def _estimate(self, series: Window, scan: Scan) -> Estimate:
        lidar = self._lidar
        distance, probe = range_of(lidar, series), probe_of(lidar, series)
        if not (distance and probe):
            return Estimate(["no_probe"], {})
        return estimate_cone(scan, self._options, probe, distance, series.length, lidar.averaging_time)
