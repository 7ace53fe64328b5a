"""Means and spreads of the wind."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from streamproc.physics.series import moments, stationarity
from streamproc.physics.turbulence import surface_layer
from streamproc.plugin import (
    Asset,
    Block,
    BulkPlugin,
    Chart,
    Columns,
    Flag,
    Floats,
    Ints,
    Lidar,
    Mast,
    Merging,
    Output,
    Positive,
    Result,
    Site,
    Sonic,
    Standing,
    Windows,
    WindowSettings,
    time_series,
)
from streamproc_plugins.cells import cell_edges, cell_numbers, cells_in_pane
from streamproc_plugins.disturbances import UNSTEADY

T = TypeVar("T")

_SONIC = ("sonic",)
_SLOW, _WINDY, _STEEPEST = 0.72, 4.0, 0.8  # of what the other heights allow; m/s; a shear exponent
_WIND_WIDTH = 6  # of `moments.summarize_winds`
_VELOCITY_WIDTH = 13  # of `moments.summarize` for u, v and w
_SHARED = ("wind_speed", "wind_speed_std", "ti", "ti_detrended", "unsteadiness", "wind_direction")
_FLAGS = (), (UNSTEADY.name,), ("calm",), (UNSTEADY.name, "calm")
_OF_LEVEL = (*_SHARED, "wind_direction_std")
_OF_SONIC = (*_SHARED, "sigma_u", "sigma_v", "sigma_w", "u_star", "tke", "obukhov_length")


class _Level(NamedTuple):
    """The channels of one height, and the column at which its summary begins."""

    speed: str
    std: str
    direction: str
    labels: dict[str, str]
    offset: int


class WindStats(BulkPlugin):
    """Mean wind, turbulence intensity and direction; from a sonic also variances, u* and stability."""

    name = "wind_stats"
    kinds = ("turbine", "mast", "sonic", "lidar")
    inputs = {
        "turbine": ("wind_speed",),
        "mast": ("wind_speed_<height>",),
        "sonic": ("u", "v", "w"),
        "lidar": ("wind_speed_<height>",),
    }
    outputs = (
        Output("wind_speed", "m/s", "Mean wind speed; from a sonic, the length of the mean vector"),
        Output("wind_speed_std", "m/s", "Standard deviation of the speed; from a sonic, along the wind"),
        Output("ti", "1", "Turbulence intensity: wind_speed_std over wind_speed"),
        Output("ti_detrended", "1", "ti without the linear trend of the speed; null from statistics"),
        Output("unsteadiness", "1", "Share of the variance that lies between the window's sixths"),
        Output("wind_direction", "deg", "Where the wind comes from, clockwise from north"),
        Output("wind_direction_std", "deg", "Spread of the direction", kinds=("turbine", "mast", "lidar")),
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
        Flag(
            "no_speed",
            "suspect",
            "A height gave a direction and no speed: it has only a vane, or its cup failed",
        ),
        Flag("slow_cup", "suspect", "This cup reads far less than those above or below it, as when iced"),
        Flag("no_heat_flux", "good", "Too few valid temperatures for an Obukhov length"),
        UNSTEADY,
    )

    class Settings(WindowSettings):
        calm: Positive = 0.5
        """Mean speed in m/s under which ti is null."""

    settings: Settings

    def __init__(self, settings: Settings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        heights = [f"{z:g}" for z in sorted(set(asset.heights))] if isinstance(asset, Mast | Lidar) else []
        ends = [(f"_{z}", {"height": z}) for z in heights] or [("", {})]
        self._without_cup: dict[str, list[str]] = {}
        """The speeds that no column is named for, and the flags of a direction that comes without one."""
        if isinstance(asset, Mast):
            speeds = {f"wind_speed_{z:g}": z in asset.cup_heights for z in asset.heights}
            self._without_cup = {s: ["no_speed"] * cup for s, cup in speeds.items() if s not in asset.columns}
        self._cells = 1 if asset.period else cells_in_pane(settings, stationarity.PARTS)
        self._levels = [
            _Level(f"wind_speed{at}", f"wind_speed_std{at}", f"wind_direction{at}", labels, i * _WIND_WIDTH)
            for i, (at, labels) in enumerate(ends)
        ]
        # A summary ends with a column for each count of speeds, by which the trend is found.
        means = (
            ((0, 3), (_VELOCITY_WIDTH, 4))
            if isinstance(asset, Sonic)
            else ((x.offset, 1) for x in self._levels)
        )
        self._merging = Merging(stationarity.PARTS, tuple(means), self._cells)

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        return asset.mode == "profile" if isinstance(asset, Lidar) else super().fits(asset, site)

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        yield time_series(results, "wind_speed", "Mean wind speed", "m/s")
        yield time_series(results, "ti", "Turbulence intensity", "%")

    def required(self) -> tuple[str, ...]:
        return () if isinstance(self.asset, Mast | Lidar) else super().required()

    def alike(self) -> Hashable:
        return self.asset.period, tuple(level.speed for level in self._levels), repr(self._without_cup)

    def summarize_many(self, panes: Windows) -> Floats:
        edges = cell_edges(panes, self._cells)
        if isinstance(self.asset, Sonic):
            velocity = panes["u"], panes["v"], panes["w"]
            parts = [moments.summarize_parts(x, edges) for x in (velocity, (*velocity, panes["temperature"]))]
        else:
            parts = [moments.summarize_winds(panes[x.speed], panes[x.direction], edges) for x in self._levels]
        numbers = cell_numbers(panes, self.settings, self._cells)
        parts += [part[:, :1] * numbers for part in parts[: len(self._levels)]]
        return np.concatenate(parts, axis=1).reshape(len(panes), -1)

    @classmethod
    def process_block(cls, block: Block) -> Columns:
        first: WindStats = block.stretches[0].plugin  # all are alike
        return first.process_many(block)

    def process_many(self, windows: Windows | Block) -> Columns:
        parts, bounds = windows.merged(self._merging), moments.even_bounds(len(windows), stationarity.PARTS)
        if isinstance(self.asset, Sonic):
            return self._sonic(windows, parts, bounds)
        timed, labels = parts.shape[1] - len(self._levels), [level.labels for level in self._levels]
        each = [self._level(windows, parts, bounds, level, timed + i) for i, level in enumerate(self._levels)]
        if len(each) == 1:
            return Columns(_OF_LEVEL, *each[0], labels)
        tables, flags, standings = zip(*each, strict=True)
        if isinstance(self.asset, Mast):
            self._doubt_slow_cups(np.array(tables)[..., 0], flags, standings)
        table = np.stack(tables, axis=1).reshape(-1, len(_OF_LEVEL))
        return Columns(_OF_LEVEL, table, _in_turn(flags), _in_turn(standings), labels)

    def _doubt_slow_cups(
        self, speeds: Floats, flags: Sequence[list[tuple[str, ...]]], standings: Sequence[list[Standing]]
    ) -> None:
        """By level and window. Wind may fall steeply towards the ground, and hardly with height."""
        enough = np.array([[one.coverage for one in own] for own in standings]) >= self.settings.min_coverage
        heights = np.array([float(level.labels["height"]) for level in self._levels])
        factors = np.minimum(heights[:, None] / heights.clip(0.01), 1.0) ** _STEEPEST
        least = (factors[..., None] * np.nan_to_num(speeds * enough)).max(axis=1)
        for level, window in zip(
            *np.nonzero(enough & (speeds < _SLOW * least) & (least > _WINDY)), strict=True
        ):
            flags[level][window] += ("slow_cup",)

    def _level(
        self, windows: Windows | Block, parts: Floats, bounds: Ints, level: _Level, timed: int
    ) -> tuple[Floats, list[tuple[str, ...]], list[Standing]]:
        winds, least = moments.merge_winds(parts, level.offset, bounds), self.settings.min_coverage
        shares = stationarity.variance_shares(parts, level.offset, 1, bounds, timed)
        if self.asset.period:
            shares[:], winds[:, 4] = math.nan, math.nan
            winds[:, 1] = [moments.pooled_std(one[level.speed], one[level.std], least) for one in windows]
        table, standings = np.empty((len(windows), len(_OF_LEVEL))), windows.standing(level.speed)
        table[:, :2], table[:, 5:] = winds[:, :2], winds[:, 3:]
        flags, whole = self._fill(table, shares), windows.due - 1
        doubtful = [(i, count) for i, count in enumerate(winds[:, 2].tolist()) if count < whole]
        vanes = windows.standing(level.direction) if doubtful or level.speed in self._without_cup else []
        for i, count in doubtful:
            if vanes[i].coverage < least or "stuck" in vanes[i].flags:
                table[i, 5:] = math.nan
                if (count or vanes[i].flags) and standings[i].coverage >= least:
                    flags[i] += ("no_direction",)
        for i, standing in enumerate(standings if level.speed in self._without_cup else ()):
            if not (standing.coverage or standing.flags or math.isnan(table[i, 5])):
                table[i, :5], flags[i], standings[i] = (
                    math.nan,
                    tuple(self._without_cup[level.speed]),
                    vanes[i],
                )
        return table, flags, standings

    def _sonic(self, windows: Windows | Block, parts: Floats, bounds: Ints) -> Columns:
        counts, means, covariances = moments.merge_ranges(parts, 0, 3, bounds)
        heat_counts, heat_means, heat = moments.merge_ranges(parts, _VELOCITY_WIDTH, 4, bounds)
        stresses, fluxes = (surface_layer.in_mean_winds(means, x)[1] for x in (covariances, heat))
        table, due = np.empty((len(windows), len(_OF_SONIC))), windows.due
        variances = stresses.diagonal(0, 1, 2)
        table[:, 6:9] = np.sqrt(np.abs(variances))  # abs: rounding can leave a zero variance just below zero
        table[:, 1], table[:, 10] = table[:, 6], (variances[:, 0] + variances[:, 1] + variances[:, 2]) / 2
        u_stars = [surface_layer.friction_velocity(uw, vw) for uw, vw in stresses[:, :2, 2].tolist()]
        winds, azimuths = means.tolist(), [getattr(sonic, "azimuth", 0.0) for sonic in windows.assets]
        table[:, 0], table[:, 9] = [math.hypot(*wind) for wind in winds], u_stars
        table[:, 5] = [
            surface_layer.wind_direction(u, v, a) for (u, v, _), a in zip(winds, azimuths, strict=True)
        ]
        flags = self._fill(table, stationarity.variance_shares(parts, 0, 3, bounds, parts.shape[1] - 1))
        table[:, 11], enough = math.nan, max(self.settings.min_coverage * due, 1)
        for i, count in enumerate(heat_counts.tolist()):
            if count >= enough:
                table[i, 11] = surface_layer.obukhov_length(
                    u_stars[i], fluxes.item(i, 2, 3), heat_means.item(i, 3)
                )
            elif count:
                flags[i] += ("no_heat_flux",)
        found = zip(counts.tolist(), windows.standing("u", "v", "w"), strict=True)
        return Columns(
            _OF_SONIC,
            table,
            flags,
            [Standing(round(n / due, 9) if n < due else 1.0, s.flags) for n, s in found],
        )

    def _fill(self, table: Floats, shares: Floats) -> list[tuple[str, ...]]:
        """Add `ti`, `ti_detrended` and `unsteadiness` to the first two columns. Returns their flags."""
        calm = table[:, 0] < self.settings.calm
        table[:, 2] = table[:, 1] / np.where(calm, math.nan, table[:, 0])
        table[:, 3], table[:, 4] = table[:, 2] * np.sqrt(1 - shares[:, 1]), shares[:, 0]
        return [_FLAGS[sort] for sort in (2 * calm + (shares[:, 0] > stationarity.UNSTEADY)).tolist()]


def _in_turn(levels: Sequence[list[T]]) -> list[T]:
    """The levels of the first window, then those of the next."""
    return [item for window in zip(*levels, strict=True) for item in window]
