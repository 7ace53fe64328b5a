"""ε from around the cone of a scanning lidar, which needs no wind."""

import math
from bisect import bisect
from typing import Any, NamedTuple

import numpy as np

from streamproc.physics import cone, increments, moments, vad
from streamproc.physics.structure_fit import Fit, fit_structure
from streamproc.plugin import Floats, Lidar, Reading, Standing, Window
from streamproc_plugins.dissipation.rolling import BLOCKS, Rolling
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.dissipation.verdict import choose_lags, corrected_sigma, judge, lidar_noise
from streamproc_plugins.lidar_geometry import probe_length, range_of, rays_of

_LONGEST_LAG = 64
_WIDEST = 0.3  # radians between the beams of the longest lag
_COARSEST = 0.8  # radians of azimuth that the shortest fit may span
_FASTER = 4.0  # how many times the wind's speed the focus must have
_STILL = 0.15  # variance of the turns' winds over that of the rest; moving air has 0.35 or more
_TURN_ERROR = 0.6  # of ln ε from a single turn
_STILL_SCALE = 0.25  # in ranges; one turn cannot tell a smaller outer scale from chance
_LINGERING = 15.0  # ranges of air that pass in a window, under which the same eddies stay in the cone
_LONG_BLOCKS = 4
_NO_HEAD = np.empty((0, 0))
_ONE = np.ones((1, 1))


class _Totals(NamedTuple):
    """What a summary begins with. `vad.products` follow, and then the cells."""

    outliers: float
    rise: float
    """Sum of the valid rays' sines of elevation."""
    steps: float
    """Count of successive rays with angles and no pause between them."""
    time: float
    """Sum of the seconds that those steps took."""
    chord: float
    """Sum of the distances between their unit vectors."""
    chord_squared: float


_PRODUCTS = len(_Totals._fields)
_CELLS = _PRODUCTS + 16


class ScanEstimator:
    """Fits what each turn's own wind leaves of the radial velocities, by a model that leaves out the same.

    Taking away only the window's mean wind would remove a share of the large eddies that depends on how
    fast they change, which is not known, and which is large in calm air.
    """

    def __init__(self, settings: DissipationSettings, lidar: Lidar) -> None:
        self._settings, self._lidar = settings, lidar
        self._rolling = Rolling(settings, ("radial_velocity",), _LONGEST_LAG)

    def summarize(self, pane: Window, cells: int = 0) -> Floats:
        """The summary of the full turns that lie within the pane."""
        rays, steps = rays_of(self._lidar, pane), np.diff(pane.time)
        outliers = vad.drop_outliers(rays)
        turns, _ = vad.find_turns(rays)
        _, left = vad.fit_turns(rays, turns)
        # No pair may span two turns, whose winds differ, or a pause, as while the focus is at other heights.
        missed = np.zeros(len(rays[0]), np.int64)
        if not self._lidar.rate and len(steps):
            missed[1:] = np.clip(np.rint(steps / np.median(steps)) - 1, 0, _LONGEST_LAG)
        chords = np.sqrt((np.diff(rays[:3]) ** 2).sum(axis=0))
        usual = (missed[1:] == 0) & ~np.isnan(chords)
        missed[turns[0]] = np.minimum(turns[1] - turns[0], _LONGEST_LAG)
        spaced = np.full(len(left) + missed.sum(), np.nan)
        spaced[np.arange(len(left)) + missed.cumsum()] = left
        spaced.flags.writeable = False
        rise, chords = rays[2, ~np.isnan(rays.sum(axis=0))].sum(), chords[usual]
        totals = _Totals(outliers, rise, len(chords), steps[usual].sum(), chords.sum(), chords @ chords)
        return np.concatenate((totals, vad.products(rays).ravel(), self._rolling.cut([spaced], cells=cells)))

    def process(self, window: Window) -> list[Reading]:
        """A reading for each range."""
        return [self._reading(series) for series in window.series]

    def _reading(self, series: Window) -> Reading:
        coverage, screening = series.standing("radial_velocity")
        head, cells = (
            series.summaries[:, :_CELLS].sum(axis=0),
            self._rolling.cells(series.summaries[:, _CELLS:]),
        )
        flags: list[str] = []
        values: dict[str, Any] = {}
        if "wrong_rate" in screening:
            flags = ["unknown_rate"]
        elif coverage and coverage >= self._settings.min_coverage:
            if cells[:, 0].sum() < 0.6 * _ray_count(head):  # the panes are too short for the turns
                whole = self.summarize(series, BLOCKS)
                head, cells = whole[:_CELLS], whole[_CELLS:].reshape(BLOCKS, -1)
            flags, values = self._estimate(series, head, cells)
            if outliers := head.item(0):
                flags.append("hard_targets")
                coverage = round(coverage * (1 - outliers / (outliers + _ray_count(head))), 9)
        return Reading(flags=flags, labels=series.labels, standing=Standing(coverage, screening), **values)

    def _estimate(self, series: Window, head: Floats, cells: Floats) -> tuple[list[str], dict[str, Any]]:
        lidar, rolling, settings = self._lidar, self._rolling, self._settings
        distance, length = range_of(lidar, series), probe_length(lidar, series)
        if not (distance and length and lidar.probe):
            return ["no_probe"], {}
        if (mu := 2 * distance / length) < cone.MIN_MU:
            return ["short_range"], {}
        totals, products = _Totals(*head[:_PRODUCTS].tolist()), head[_PRODUCTS:].reshape(4, 4)
        wind, rays = vad.solve(products), _ray_count(head)
        if wind is None or not totals.chord:
            return ["irregular_scan"], {}
        values: dict[str, Any] = {"sigma_measured": wind.residual}
        speed, focus_speed = math.hypot(wind.east, wind.north), distance * totals.chord / totals.time
        if not focus_speed > _FASTER * math.hypot(speed, wind.residual):
            return ["slow_scan"], values
        rise, chord = totals.rise / rays, totals.chord / totals.steps
        # Rounded, so that a steady scanner reads one set of curves.
        elevation = round(math.asin(rise), 3)
        turn = float(f"{2 * math.asin(min(chord / 2 / math.cos(elevation), 1)):.3g}")
        widest = min(_WIDEST / chord, _COARSEST / turn)
        chosen = choose_lags(rolling.lags, min(0.25 * length / distance / chord, widest / 4), widest)
        even = totals.chord_squared / totals.steps < 1.05 * chord**2
        one_cone = products[2, 2] / rays - rise**2 < 1e-4
        fine = chosen is not None and turn * rolling.lags[chosen[1] - 1] <= 2 * _COARSEST
        if chosen is None or not (even and one_cone and fine) or cells[:, 0].sum() < 0.5 * rays:
            return ["irregular_scan"], values
        first, stop = chosen
        averaged = 1.0 if lidar.averaging_time is None else lidar.averaging_time * totals.steps / totals.time
        duty, lags = round(min(averaged, 1), 2), tuple(rolling.lags[:stop])
        curves, seen, lost = cone.curves(lidar.probe.type, mu, elevation, turn, duty, lags)
        lingering, variance = speed * series.length < _LINGERING * distance, wind.residual**2
        flags, fit, lowest = self._fit(cells, curves, seen, variance, first, lingering)
        separation = 2 * distance * np.sin(cone.beam_angle(turn * rolling.lag_axis[:stop], elevation) / 2)
        remarks, found = judge(fit, first, separation, distance, cone.SCALES[lowest:], settings.alpha, length)
        if "epsilon" in found:
            found |= corrected_sigma(fit, variance, lost[lowest:])
        return flags + remarks, values | found

    def _fit(
        self, cells: Floats, curves: Floats, seen: Floats, variance: float, first: int, lingering: bool
    ) -> tuple[list[str], Fit, int]:
        """Flags, the fit, and the index of the lowest outer scale that it could choose."""
        fitted, blocks = self._settings.outer_scale == "fitted", _LONG_BLOCKS if lingering else BLOCKS
        _, mean, covariance = moments.merge(cells, 0, 1)
        sums, counts, drift = increments.gather(cells, _NO_HEAD, mean, _ONE, curves.shape[2] - 1, blocks)
        left, lowest = covariance.item(0), 0 if fitted else len(cone.SCALES) - 1

        def fit_to(model: Floats, data: Floats) -> Fit:
            return fit_structure(
                model.copy(), data, counts, 0 * drift, self._rolling.lag_axis, first, _ONE[0]
            )

        # The turns' own winds hold the large eddies, so it is the whole variance that tells their scale.
        whole, tied = sums.copy(), curves.copy()
        whole[0, :, -1] *= variance / (left or math.nan)
        tied[0, :, -1] = seen
        fit = fit_to(tied[:, lowest:], whole)
        still = variance - left < _STILL * (left - lidar_noise(fit))
        if fitted and (still or lingering):
            # The mean wind has taken some of those eddies, so that scale was only a lower bound.
            bound = min(int(fit.nodes[0]), len(cone.SCALES) - 2)
            lowest = bisect(cone.SCALES, _STILL_SCALE) if still else bound
            fit = fit_to(curves[:, lowest:], sums)
        if still:
            return ["still_air"], fit._replace(error=max(fit.error, _TURN_ERROR)), lowest
        return [], fit, lowest


def _ray_count(head: Floats) -> int:
    return round(float(head[_PRODUCTS:].reshape(4, 4)[:3, :3].trace()))
