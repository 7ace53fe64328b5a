"""Means and spreads of the wind."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.physics import moments, surface_layer
from streamproc.plugin import (
    Asset,
    Chart,
    Flag,
    Floats,
    Mast,
    Output,
    Plugin,
    Positive,
    Reading,
    Result,
    Site,
    Sonic,
    Standing,
    Window,
    WindowSettings,
    time_series,
)

_SONIC = ("sonic",)
_WIND_WIDTH = 6  # of `moments.summarize_wind`
_VELOCITY_WIDTH = 13  # of `moments.summarize` for u, v and w


class _Level(NamedTuple):
    """The channels of one height, and the column at which its summary begins."""

    speed: str
    std: str
    direction: str
    labels: dict[str, str]
    offset: int


class WindStats(Plugin):
    """Mean wind, turbulence intensity and direction; from a sonic also variances, u* and stability."""

    name = "wind_stats"
    kinds = ("turbine", "mast", "sonic")
    inputs = {"turbine": ("wind_speed",), "mast": ("wind_speed_<height>",), "sonic": ("u", "v", "w")}
    outputs = (
        Output("wind_speed", "m/s", "Mean wind speed; from a sonic, the length of the mean vector"),
        Output("wind_speed_std", "m/s", "Standard deviation of the speed; from a sonic, along the wind"),
        Output("ti", "1", "Turbulence intensity: wind_speed_std over wind_speed"),
        Output("wind_direction", "deg", "Where the wind comes from, clockwise from north"),
        Output("wind_direction_std", "deg", "Spread of the direction", kinds=("turbine", "mast")),
        Output("sigma_u", "m/s", "Standard deviation along the mean wind", kinds=_SONIC),
        Output("sigma_v", "m/s", "Standard deviation across the mean wind", kinds=_SONIC),
        Output("sigma_w", "m/s", "Standard deviation normal to the mean streamline", kinds=_SONIC),
        Output("u_star", "m/s", "Friction velocity", kinds=_SONIC),
        Output("tke", "m2/s2", "Turbulent kinetic energy per unit mass", kinds=_SONIC),
        Output("obukhov_length", "m", "Obukhov length, negative in unstable air", kinds=_SONIC),
    )
    flags = (
        Flag("calm", "suspect", "The mean wind is too weak for a turbulence intensity"),
        Flag("no_direction", "good", "The vane stuck, or gave too few valid samples"),
        Flag("no_heat_flux", "good", "Too few valid temperatures for an Obukhov length"),
    )

    class Settings(WindowSettings):
        calm: Positive = 0.5
        """Mean speed in m/s under which ti is null."""

    settings: Settings

    def __init__(self, settings: Settings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        heights = [f"{z:g}" for z in sorted(set(asset.heights))] if isinstance(asset, Mast) else []
        ends = [(f"_{z}", {"height": z}) for z in heights] or [("", {})]
        self._levels = [
            _Level(f"wind_speed{at}", f"wind_speed_std{at}", f"wind_direction{at}", labels, i * _WIND_WIDTH)
            for i, (at, labels) in enumerate(ends)
        ]

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        yield time_series(results, "wind_speed", "Mean wind speed", "m/s")
        yield time_series(results, "ti", "Turbulence intensity", "σ / U")

    def required(self) -> tuple[str, ...]:
        return () if isinstance(self.asset, Mast) else super().required()

    def summarize(self, pane: Window) -> Floats:
        if isinstance(self.asset, Sonic):
            velocity = pane["u"], pane["v"], pane["w"]
            return np.concatenate(
                (moments.summarize(velocity), moments.summarize((*velocity, pane["temperature"])))
            )
        parts = [moments.summarize_wind(pane[level.speed], pane[level.direction]) for level in self._levels]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def process(self, window: Window) -> Reading | list[Reading]:
        if isinstance(self.asset, Sonic):
            return self._sonic(window, self.asset)
        return [self._level(window, level) for level in self._levels]

    def _level(self, window: Window, level: _Level) -> Reading:
        speed, std, count, direction, spread = moments.merge_wind(window.summaries, level.offset)
        if self.asset.period:
            std, spread = self._pooled(window, level, std), math.nan
        flags, standing = [], window.standing(level.speed)
        if count < self.settings.window * window.rate - 1:
            vane = window.standing(level.direction)
            if vane.coverage < self.settings.min_coverage or "stuck" in vane.flags:
                direction = spread = math.nan
                flags += (
                    ["no_direction"]
                    if (count or vane.flags) and standing.coverage >= self.settings.min_coverage
                    else []
                )
        return self._reading(
            speed,
            std,
            flags,
            standing,
            labels=level.labels,
            wind_direction=direction,
            wind_direction_std=spread,
        )

    def _pooled(self, window: Window, level: _Level, between: float) -> float:
        """The standard deviation that the samples behind these statistics would have given."""
        counted = ~np.isnan(window[level.speed])
        within = window[level.std][counted]
        known = within[~np.isnan(within)]
        if not len(known) or len(known) < self.settings.min_coverage * len(within):
            return math.nan
        return math.sqrt(between**2 + np.mean(known**2))

    def _sonic(self, window: Window, sonic: Sonic) -> Reading:
        count, mean, covariance = moments.merge(window.summaries, 0, 3)
        axes = surface_layer.double_rotation(mean)
        (uu, _, uw), (_, vv, vw), (_, _, ww) = surface_layer.rotate_covariance(covariance, axes).tolist()
        u, v, w = mean.tolist()
        u_star = surface_layer.friction_velocity(uw, vw)
        due, flags, obukhov = window.length * window.rate, [], math.nan
        heat_count, heat_mean, heat = moments.merge(window.summaries, _VELOCITY_WIDTH, 4)
        if heat_count >= max(self.settings.min_coverage * due, 1):
            flux = surface_layer.rotate_covariance(heat, axes).item(2, 3)
            obukhov = surface_layer.obukhov_length(u_star, flux, heat_mean.item(3))
        elif heat_count:
            flags.append("no_heat_flux")
        sigma_u = math.sqrt(abs(uu))  # abs: rounding can leave a zero variance just below zero
        return self._reading(
            math.hypot(u, v, w),
            sigma_u,
            flags,
            Standing(min(round(count / due, 9), 1.0), window.standing("u", "v", "w").flags),
            wind_direction=surface_layer.wind_direction(u, v, sonic.azimuth),
            sigma_u=sigma_u,
            sigma_v=math.sqrt(abs(vv)),
            sigma_w=math.sqrt(abs(ww)),
            u_star=u_star,
            tke=(uu + vv + ww) / 2,
            obukhov_length=obukhov,
        )

    def _reading(
        self, speed: float, std: float, flags: list[str], standing: Standing, **rest: Any
    ) -> Reading:
        calm = speed < self.settings.calm
        return Reading(
            flags=[*flags, "calm"] if calm else flags,
            standing=standing,
            wind_speed=speed,
            wind_speed_std=std,
            ti=math.nan if calm else std / speed,
            **rest,
        )
