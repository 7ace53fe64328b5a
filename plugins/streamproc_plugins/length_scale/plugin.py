"""L_MM = c σ_u / (dU/dz), after Kelly (2018)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from streamproc.physics.mast.length import Gusts, Options, estimate_length, gusts_of_record, profile_of
from streamproc.physics.mast.profile import Profile
from streamproc.plugin import (
    Asset,
    Chart,
    Lidar,
    Output,
    Plugin,
    Reading,
    Result,
    SettingError,
    Site,
    Sonic,
    Standing,
    Window,
    suggest,
)
from streamproc_plugins.length_scale.charts import length_charts
from streamproc_plugins.length_scale.distribution import (
    BUCKETS,
    PERCENTILES,
    Distribution,
    Seen,
    sector_of,
    speed_class_of,
)
from streamproc_plugins.length_scale.levels import (
    Level,
    profile_heights,
    read_profile,
    read_sonic,
    vane_direction,
)
from streamproc_plugins.length_scale.settings import FLAGS, LengthScaleSettings

_FAR = 1.25  # the factor in height beyond a profile's end from which its shear is a guess
_BAD = {flag.name for flag in FLAGS if flag.quality == "bad"} | {"low_coverage"}
_PROFILE = ("wind_speed_<height>",)


class LengthScale(Plugin):
    """The length scale of the Mann model from σ_u and the shear, and its distribution so far."""

    name = "length_scale"
    kinds = ("mast", "lidar", "sonic")
    inputs = {"mast": _PROFILE, "lidar": _PROFILE, "sonic": ("u", "v", "w")}
    outputs = (
        Output("l_mm", "m", "Mann length scale: σ_u over the shear", interval=True),
        Output("l_mm_u_star", "m", "Mann length scale from u* and the shear", kinds=("sonic",)),
        Output("alpha_epsilon", "m4/3/s2", "The Mann model's level αε^⅔", interval=True),
        Output("gamma", "1", "Its anisotropy Γ, from σ_u / σ_iso", interval=True),
        Output("sigma_u", "m/s", "Standard deviation of the speed without its trend; from a sonic, of u"),
        Output("shear", "1/s", "dU/dz at this height", interval=True),
        Output("shear_exponent", "1", "d ln U / d ln z at this height"),
        Output("wind_speed", "m/s", "Mean wind speed at this height"),
        Output("wind_direction", "deg", "Where the wind comes from, at the nearest vane"),
        Output("windows", "", "Windows in the distribution: they do not overlap, and have 4 to 25 m/s"),
        *(Output(f"l_mm_p{p:02}", "m", f"Percentile {p} of l_mm so far") for p in PERCENTILES),
        Output("l_mm_distribution", "m", "Windows so far by their l_mm", array=True, buckets=BUCKETS),
        Output("sector_distribution", "", "The same counts for this window's 30° sector", array=True),
        Output("speed_distribution", "", "The same counts for this window's speed class", array=True),
        Output("median_by_sector", "m", "Median l_mm so far in sectors about 0°, 30°, … 330°", array=True),
        Output("median_by_speed", "m", "Median l_mm so far between 4, 7, 10, 13, 16 and 25 m/s", array=True),
    )
    flags = FLAGS

    Settings = LengthScaleSettings
    settings: LengthScaleSettings

    def __init__(self, settings: LengthScaleSettings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        self._source = asset.shear_from if isinstance(asset, Sonic) else None
        self._heights = profile_heights(site.assets[self._source or asset.name])
        if len(self._heights) < 2:
            message = f"{self._source} gives no shear. Name a mast or a lidar profile of two or more heights."
            raise SettingError(message, "assets", asset.name, "shear_from")
        sectors = settings.exclude_sectors
        for name in sectors if isinstance(sectors, dict) else ():
            if name not in site.assets:
                message = f'no asset "{name}". {suggest(name, site.assets)}'
                raise SettingError(message, "plugins", self.name, "exclude_sectors", name)
        if isinstance(sectors, dict):  # a sonic's shear is no better than its mast's
            sectors = sectors.get(asset.name, ()) + sectors.get(self._source or "", ())
        self._excluded = sectors
        self._distributions: dict[str, Distribution] = {}
        self._seen = Seen()
        self._options = Options(*(getattr(settings, name) for name in Options._fields))
        self._means: list[list[float]] = []  # of a logger's latest windows: the end, the height and the speed

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        return bool(asset.shear_from) if isinstance(asset, Sonic) else len(profile_heights(asset)) > 1

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        return length_charts(results)

    def required(self) -> tuple[str, ...]:
        return super().required() if self._source else ()

    def partners(self) -> tuple[str, ...]:
        return (self._source,) if self._source else ()

    def save(self) -> dict[str, Any]:
        cells = {height: distribution.cells() for height, distribution in self._distributions.items()}
        return {
            "version": 2,
            "seen": [list(span) for span in self._seen.spans],
            "cells": cells,
            "means": [*self._means],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._seen = Seen(state["seen"])
        self._distributions = {height: Distribution(cells) for height, cells in state["cells"].items()}
        self._means = [list(row) for row in state["means"]] if state["version"] > 1 else []

    def process(self, window: Window) -> list[Reading]:
        coverage = self.settings.min_coverage
        mast = window.others.get(self._source) if self._source else window
        levels = [] if mast is None else read_profile(mast, self._heights, coverage)
        usable, learn, profile = [level for level in levels if not level.faults], self._claim(window), None
        if self.asset.period:
            self._detrend(window, usable)
        if len(usable) > 1:
            heights, speeds, sigmas = zip(
                *((level.height, level.speed, level.sigma) for level in usable), strict=True
            )
            profile = profile_of(heights, speeds, sigmas, self.settings.window, self._options)
        if isinstance(self.asset, Sonic):
            return [self._reading(*read_sonic(window, self.asset), profile, learn)]
        targets = levels if len(levels) > 2 else [_between(*levels)]
        return [
            self._reading(level, vane_direction(window, level.height, coverage), profile, learn)
            for level in targets
        ]

    def _detrend(self, window: Window, levels: list[Level]) -> None:
        """Take from a logger's σ the ramp that the window before shows."""
        before = {z: speed for end, z, speed in self._means if abs(end - window.start) < 1e-3}
        for level in levels:
            level.set_gusts(gusts_of_record(level.sigma, level.speed - before.get(level.height, math.nan)))
        self._means = [row for row in self._means if window.start < row[0] < window.end]
        self._means += [[window.end, level.height, level.speed] for level in levels]

    def _claim(self, window: Window) -> bool:
        """Whether this window counts: one of a fixed row that do not overlap, and not seen before."""
        hops = math.ceil(round(self.settings.window / self.settings.every, 6))
        return round(window.end / self.settings.every) % hops == 0 and self._seen.claim(
            window.start, window.end
        )

    def _reading(self, level: Level, direction: float, profile: Profile | None, learn: bool) -> Reading:
        flags = [*level.faults, *self._sector_flags(direction)]
        values = {} if level.faults else self._estimate(level, profile, flags)
        height = f"{level.height:g}"
        if height not in self._distributions:
            self._distributions[height] = Distribution()
        sector, speed_class = sector_of(direction), None if level.faults else speed_class_of(level.speed)
        if learn and "l_mm" in values and speed_class is not None:
            self._distributions[height].add(values["l_mm"], sector, speed_class)
        return Reading(
            flags=["low_coverage"] if "low_coverage" in flags else flags,
            labels={} if self._source else {"height": height},
            standing=level.standing,
            wind_direction=direction,
            **values,
            **self._distributions[height].values(sector, speed_class),
        )

    def _sector_flags(self, direction: float) -> list[str]:
        if self._excluded and math.isnan(direction):
            return ["unknown_sector"]
        inside = any((direction - a) % 360 <= (b - a if b >= a else b - a + 360) for a, b in self._excluded)
        return ["excluded_sector"] if inside else []

    def _estimate(self, level: Level, profile: Profile | None, flags: list[str]) -> dict[str, Any]:
        """The values at a level that works. Remarks on them are added to `flags`."""
        settings, z, gusts = self.settings, level.height, level.gusts or Gusts(level.sigma)
        if isinstance(self.asset, Lidar):  # its probe also takes the small eddies that would give αε^⅔
            gusts = gusts._replace(sigma=gusts.sigma * (settings.lidar_sigma_factor or 1.0), growth=None)
            flags += [] if settings.lidar_sigma_factor else ["sigma_uncorrected"]
        values = {"wind_speed": level.speed, "sigma_u": gusts.sigma}
        if profile is None:
            flags.append("no_shear")
            return values
        remarks, found = estimate_length(profile, z, level.speed, gusts, settings.window, self._options)
        flags += remarks
        flags += [] if profile.heights[0] / _FAR <= z <= profile.heights[-1] * _FAR else ["extrapolated"]
        flags += ["level_dropped"] if len(profile.heights) < len(self._heights) else []
        if _BAD.intersection(flags):
            return values | {name: value for name, value in found.items() if name.startswith("shear")}
        if self._source and "l_mm" in found:
            found["l_mm_u_star"] = settings.u_star_coefficient * level.u_star / found["shear"]
        return values | found


def _between(low: Level, high: Level) -> Level:
    """The level at the geometric mean of two heights: only there do two speeds give an unbiased shear."""
    coverage = min(low.standing.coverage, high.standing.coverage)
    level = Level(
        float(f"{math.sqrt(low.height * high.height):.4g}"),
        Standing(coverage, low.standing.flags + high.standing.flags),
        math.sqrt(low.speed * high.speed),
        faults=low.faults + high.faults,
    )
    if known := [each.gusts or Gusts(each.sigma) for each in (low, high) if not math.isnan(each.sigma)]:
        flags = (*known[0].flags, *known[-1].flags, *(["one_sigma"] if len(known) == 1 else []))
        level.set_gusts(known[-1]._replace(sigma=(known[0].sigma + known[-1].sigma) / 2, flags=flags))
    return level
