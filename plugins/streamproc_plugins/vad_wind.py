"""The wind profile of a scanning lidar."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamproc.physics.lidar import vad
from streamproc.physics.numerics import arrays
from streamproc.physics.series import moments, stationarity
from streamproc.physics.turbulence import surface_layer
from streamproc.plugin import (
    Asset,
    Chart,
    Flag,
    Floats,
    Lidar,
    Output,
    Plugin,
    Positive,
    Reading,
    Result,
    Site,
    Standing,
    Trace,
    Window,
    WindowSettings,
    time_series,
)
from streamproc_plugins.disturbances import UNSTEADY
from streamproc_plugins.lidar_geometry import range_of, rays_of

# A summary: `vad.products`, `moments.summarize` of the turns' winds, and then these.
_TURN_WINDS, _OUTLIERS, _DELIVERED, _TURNS, _OBLIQUE, _ELEVATION, _WIDTH = 16, 23, 24, 25, 26, 27, 28
_DENSE = 100  # rays from which a pane is screened and summarized by itself
_VERTICAL = math.sin(math.radians(85))
_SLOW_TURN = 15.0  # s; slower scans are one of a scanner's tasks, and are not expected to fill a window
_FEWEST_TURNS = 20
_NOISE = 1.5  # the standard deviation of a gate of noise, at the least, in units of max_residual
_CHANCE = 1e-4  # that noise fits as well, above which a wind is not believed
_FEATURELESS = 2.0  # m/s of residual from which rays that hardly follow a wind are taken for noise
_SCATTERED = 1.0  # m/s of residual from which a wind must also stand out from the scatter of its own rays
_TO_DO = np.full(_WIDTH, np.nan)


@dataclass
class _Level:
    """One cone at one range: the summaries of its parts."""

    series: Window
    summaries: Floats
    height: float
    wind: vad.Wind | None = None
    chance: float = 0.0
    """That noise would fit a wind as well."""
    scatter: float = math.inf
    """Of the wind that noise would give, in m/s."""


class VadWind(Plugin):
    """The wind at each height, from the radial velocities of a cone, a sector or a profiler's beams."""

    name = "vad_wind"
    kinds = ("lidar",)
    inputs = {"lidar": ("radial_velocity", "azimuth")}
    outputs = (
        Output("wind_speed", "m/s", "Length of the mean horizontal wind vector"),
        Output("wind_direction", "deg", "Where the wind comes from, clockwise from north"),
        Output("w", "m/s", "Mean upward wind"),
        Output("residual", "m/s", "Root mean square of what the fit leaves of the radial velocities"),
        Output("wind_speed_std", "m/s", "Standard deviation along the wind of single turns' winds"),
        Output("ti", "1", "wind_speed_std over wind_speed"),
        Output("shear", "1/s", "dU/dz between the neighbouring heights"),
        Output("shear_exponent", "1", "d ln U / d ln z between the neighbouring heights"),
    )
    flags = (
        Flag("ill_conditioned", "bad", "Too few beams, or too much alike, to fix the wind; it is null"),
        Flag("poor_fit", "bad", "The residual is above max_residual, as in noise; the wind is null"),
        Flag("no_angles", "bad", "Neither the samples nor the asset give azimuth and elevation"),
        Flag("may_be_noise", "suspect", "Noise could fit as well: the rays are too few or too scattered"),
        Flag("narrow_sector", "suspect", "The beams span so little that errors are thrice a circle's"),
        Flag("part_of_window", "suspect", "The rays span less of the window than min_coverage"),
        Flag("no_vertical", "good", "The beams cannot tell w, which is null and was taken as zero"),
        Flag("few_turns", "good", "Too few full turns for a standard deviation"),
        Flag("outliers", "good", "Rays far from the fitted wind were dropped"),
        UNSTEADY,
    )

    class Settings(WindowSettings):
        reject_outliers: bool = True
        """Drop rays that miss the wind by 7 robust standard deviations and by 2.5 m/s."""
        max_residual: Positive = 4.0
        """Residual in m/s above which the rays are taken for noise."""

    settings: Settings
    asset: Lidar

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        return isinstance(asset, Lidar) and asset.mode == "vad"

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        yield time_series(results, "wind_speed", "Mean wind speed", "m/s")
        known = [r for r in results if r.values["wind_speed"] is not None and "height" in r.labels]
        latest = sorted(
            (float(r.labels["height"]), r.values["wind_speed"]) for r in known if r.time == known[-1].time
        )
        if len(latest) > 1:
            heights, speeds = zip(*latest, strict=True)
            yield Chart("Latest profile", "m/s", "Height (m)", [Trace("Wind speed", speeds, heights)])

    def required(self) -> tuple[str, ...]:
        return ()

    def summarize(self, pane: Window) -> Floats:
        if len(pane) < _DENSE:
            return _TO_DO if len(pane) else np.zeros(_WIDTH)
        cones, vertical = _split(rays_of(self.asset, pane))
        return _TO_DO if len(cones) > 1 or vertical.size else self._summary(*cones or [vertical])

    def process(self, window: Window) -> list[Reading]:
        levels = self._levels(window)
        readings = [self._reading(level) for level in levels]
        profile = []
        for i, (level, reading) in enumerate(zip(levels, readings, strict=True)):
            if _may_be_noise(level, [*levels[max(i - 1, 0) : i], *levels[i + 1 : i + 2]]):
                reading.flags = [*reading.flags, "may_be_noise"]
            else:
                profile.append((level.height, reading.values))
        _add_shear(profile)
        return readings

    def _summary(self, rays: Floats) -> Floats:
        outliers = vad.drop_outliers(rays) if self.settings.reject_outliers else 0
        turns, swept = vad.find_turns(rays)
        winds, _ = vad.fit_turns(rays, turns)
        winds.flags.writeable = False
        oblique = np.arcsin(rays[2, rays[2] < _VERTICAL])
        extras = (outliers, rays.shape[1], swept / (2 * math.pi), len(oblique), math.degrees(oblique.sum()))
        return np.concatenate((vad.products(rays).ravel(), moments.summarize((winds[0], winds[1])), extras))

    def _height(self, series: Window, elevation: float) -> float:
        rise = math.sin(math.radians(round(elevation, 1)))
        return (self.asset.height or 0.0) + (range_of(self.asset, series) or math.nan) * rise

    def _levels(self, window: Window) -> list[_Level]:
        """Each cone at each range. A vertical beam joins the cone of its own range, or else of its height."""
        levels, loose = [], []
        for series in window.series:
            parts = [series.summaries]
            if not _one_cone(series.summaries):
                cones, vertical = _split(rays_of(self.asset, series), keep_vertical=True)
                if not cones and vertical.size:
                    loose.append(_Level(series, self._summary(vertical)[None], self._height(series, 90)))
                    continue
                parts = [self._summary(rays)[None] for rays in cones or [vertical]]
            for part in parts:
                oblique, total = part[:, _OBLIQUE:].sum(axis=0).tolist()
                levels.append(
                    _Level(series, part, self._height(series, total / oblique) if oblique else math.nan)
                )
        for beam in loose if levels else ():
            nearest = min(levels, key=lambda level: abs(level.height - beam.height))
            if abs(nearest.height - beam.height) <= 0.03 * beam.height:
                nearest.summaries = np.vstack((nearest.summaries, beam.summaries))
        return levels or loose

    def _reading(self, level: _Level) -> Reading:
        series, total = level.series, level.summaries.sum(axis=0)
        labels = dict(series.labels)
        if not math.isnan(level.height):
            labels["height"] = f"{round(level.height, 1):g}"
        coverage, screening = series.standing("radial_velocity")
        if not total[_DELIVERED]:
            return Reading(
                flags=["no_angles"] if coverage else [], labels=labels, standing=Standing(coverage)
            )
        sums = total[:_TURN_WINDS].reshape(4, 4)
        rays = round(sums[:3, :3].trace())
        flags = ["outliers"] if total[_OUTLIERS] else []
        if self.asset.rate and total[_DELIVERED] / self.asset.rate < _SLOW_TURN * total[_TURNS]:
            coverage *= rays / max(rays + total[_OUTLIERS], 1)
        else:
            coverage = rays / total[_DELIVERED]
            times = series.time[~np.isnan(series["azimuth"])]
            if not len(times) or times[-1] - times[0] < self.settings.min_coverage * series.length:
                flags.append("part_of_window")
        wind, values = vad.solve(sums) if rays >= 3 else None, {}
        if wind is None:
            flags += ["ill_conditioned"] if rays else []
        elif wind.residual > self.settings.max_residual:
            flags, values = [*flags, "poor_fit"], {"residual": wind.residual}
        elif coverage >= self.settings.min_coverage:
            values = _values(wind, level.summaries)
            noise = _NOISE * self.settings.max_residual
            level.wind, level.scatter = wind, 2 * noise * wind.dilution / math.sqrt(sums[0, 0] + sums[1, 1])
            level.chance = vad.chance_of_noise(sums, wind, round(total[_OUTLIERS]), noise)
            if wind.residual > _FEATURELESS and rays * wind.residual**2 > 0.9 * sums[3, 3]:
                level.chance = math.inf
            elif wind.residual > _SCATTERED:  # noise may be narrower than is assumed above
                level.chance = max(level.chance, vad.chance_of_share(sums, wind))
                level.scatter *= min(math.sqrt(sums[3, 3] / rays) / noise, 1.0)
            flags += self._steadiness(level) if "wind_speed_std" in values else []
            remarks = {
                "narrow_sector": wind.dilution > 3,
                "no_vertical": math.isnan(wind.up),
                "few_turns": "wind_speed_std" not in values,
            }
            flags += [flag for flag, holds in remarks.items() if holds]
        return Reading(flags=flags, labels=labels, standing=Standing(round(coverage, 9), screening), **values)  # type: ignore[arg-type]

    def _steadiness(self, level: _Level) -> list[str]:
        """The test of stationarity on the winds of single turns."""
        if np.count_nonzero(level.summaries[:, _TURN_WINDS]) >= stationarity.PARTS:
            bounds = moments.even_bounds(1, len(level.summaries))
            share = stationarity.variance_shares(level.summaries, _TURN_WINDS, 2, bounds).item(0)
        else:  # too few panes to be the parts
            rays = rays_of(self.asset, level.series)
            share = stationarity.unsteadiness(*arrays.frozen(vad.fit_turns(rays, vad.find_turns(rays)[0])[0]))
        return stationarity.steadiness_flags(share)


def _may_be_noise(level: _Level, neighbours: list[_Level]) -> bool:
    """Whether a level's wind could have come from noise. Like winds at the next ranges speak against it."""
    if level.wind is None:
        return False
    chance = level.chance
    for other in (neighbour.wind for neighbour in neighbours if neighbour.wind):
        apart = max(math.hypot(level.wind.east - other.east, level.wind.north - other.north), 0.3)
        chance *= min(3 * (apart / level.scatter) ** 2, 1.0)
    return chance > _CHANCE


def _one_cone(summaries: Floats) -> bool:
    """Whether every pane has been summarized, and all at one elevation."""
    if np.isnan(summaries[:, 0]).any():
        return False
    used = summaries[summaries[:, _OBLIQUE] > 0]
    return not len(used) or bool(np.ptp(used[:, _ELEVATION] / used[:, _OBLIQUE]) < 1)


def _split(rays: Floats, keep_vertical: bool = False) -> tuple[list[Floats], Floats]:
    """The rays that have angles: those of each elevation, and the vertical ones.

    With `keep_vertical`, a lone cone keeps the vertical rays.
    """
    rays = rays.compress(~np.isnan(rays[0]), axis=1)
    upright = rays[2] >= _VERTICAL
    elevation = np.degrees(np.arcsin(rays[2]))
    ranked = np.sort(elevation[~upright])
    breaks = ranked[1:][np.diff(ranked) > 1]
    vertical = rays.compress(upright, axis=1)
    if not len(ranked):
        return [], vertical
    if not len(breaks) and (keep_vertical or not vertical.size):
        return [rays], vertical
    cone = np.where(upright, -1, np.searchsorted(breaks, elevation, side="right"))
    return [rays.compress(cone == i, axis=1) for i in range(len(breaks) + 1)], vertical


def _values(wind: vad.Wind, summaries: Floats) -> dict[str, float]:
    speed = math.hypot(wind.east, wind.north)
    direction = surface_layer.wind_direction(wind.east, wind.north)
    values = {"wind_speed": speed, "wind_direction": direction, "w": wind.up, "residual": wind.residual}
    turns, _, covariance = moments.merge(summaries, _TURN_WINDS, 2)
    if turns >= _FEWEST_TURNS and speed:
        along = np.array([wind.east, wind.north]) / speed
        std = math.sqrt(abs(along @ covariance @ along))
        values |= {"wind_speed_std": std, "ti": std / speed}
    return values


def _add_shear(profile: list[tuple[float, dict[str, Any]]]) -> None:
    known = sorted(((z, v) for z, v in profile if z > 0 and v.get("wind_speed")), key=lambda level: level[0])
    for i, (_, values) in enumerate(known):
        (low, below), (high, above) = known[max(i - 1, 0)], known[min(i + 1, len(known) - 1)]
        if high > low:
            values["shear"] = (above["wind_speed"] - below["wind_speed"]) / (high - low)
            values["shear_exponent"] = math.log(above["wind_speed"] / below["wind_speed"]) / math.log(
                high / low
            )
