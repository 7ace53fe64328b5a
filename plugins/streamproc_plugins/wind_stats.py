"""Means and spreads of the wind."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    kernel,
    kernel_part,
    time_series,
)
from streamproc_plugins.cells import cell_edges, cells_in_pane, pane_of
from streamproc_plugins.disturbances import UNSTEADY

_SONIC = ("sonic",)
_SLOW, _WINDY, _STEEPEST = 0.72, 4.0, 0.8  # of what the other heights allow; m/s; a shear exponent
_WIND_WIDTH = 6  # of `moments.summarize_winds`
_VELOCITY_WIDTH = 13  # of `moments.summarize` for u, v and w
_SHARED = ("wind_speed", "wind_speed_std", "ti", "ti_detrended", "unsteadiness", "wind_direction")
_FLAGS = UNSTEADY.name, "calm", "no_direction", "no_speed", "slow_cup", "no_heat_flux"
_UNSTEADY, _CALM, _NO_DIRECTION, _NO_SPEED, _SLOW_CUP, _NO_HEAT_FLUX = (
    1 << bit for bit in range(len(_FLAGS))
)
_STUCK = Standing(0.0, ("stuck",)).bits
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
        self._without_cup: dict[str, int] = {}
        """The speeds that no column is named for, and the flag of a direction that comes without one."""
        if isinstance(asset, Mast):
            speeds = {f"wind_speed_{z:g}": z in asset.cup_heights for z in asset.heights}
            self._without_cup = {s: _NO_SPEED * cup for s, cup in speeds.items() if s not in asset.columns}
        self._cells = 1 if asset.period else cells_in_pane(settings, stationarity.PARTS)
        self._levels = [
            _Level(f"wind_speed{at}", f"wind_speed_std{at}", f"wind_direction{at}", labels, i * _WIND_WIDTH)
            for i, (at, labels) in enumerate(ends)
        ]
        self._channels = tuple(name for x in self._levels for name in (x.speed, x.direction))
        self._pane = pane_of(settings)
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
        edges, number = cell_edges(panes, self._cells), self._cells * round(panes.times.start / self._pane)
        if isinstance(self.asset, Sonic):
            lines = _summarize_sonic(*panes.samples("u", "v", "w", "temperature"), edges, number)
        else:
            lines = _summarize_levels(*panes.samples(*self._channels), edges, number)
        return lines if self._cells == 1 else lines.reshape(len(panes), -1)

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
        table, bits, standings = each[0]
        if len(each) > 1:
            table, bits, standings = (np.stack(own, axis=1) for own in zip(*each, strict=True))
            if isinstance(self.asset, Mast):
                bits |= _SLOW_CUP * self._are_slow(table[..., 0].T, standings[..., 0].T).T
        flags, own = Columns.flags_of(bits.ravel(), _FLAGS), Columns.standings_of(standings.reshape(-1, 2))
        return Columns(_OF_LEVEL, table.reshape(-1, len(_OF_LEVEL)), flags, own, labels)

    def _are_slow(self, speeds: Floats, coverage: Floats) -> NDArray[np.bool_]:
        """By level and window. Wind may fall steeply towards the ground, and hardly with height."""
        enough = coverage >= self.settings.min_coverage
        heights = np.array([float(level.labels["height"]) for level in self._levels])
        factors = np.minimum(heights[:, None] / heights.clip(0.01), 1.0) ** _STEEPEST
        least = (factors[..., None] * np.nan_to_num(speeds * enough)).max(axis=1)
        return np.asarray(enough & (speeds < _SLOW * least) & (least > _WINDY))

    def _level(
        self, windows: Windows | Block, parts: Floats, bounds: Ints, level: _Level, timed: int
    ) -> tuple[Floats, Ints, Floats]:
        """A line of values, of flags and of `Windows.coverage` for each window."""
        winds, least = moments.merge_winds(parts, level.offset, bounds), self.settings.min_coverage
        shares = stationarity.variance_shares(parts, level.offset, 1, bounds, timed)
        if self.asset.period:
            shares[:], winds[:, 4] = math.nan, math.nan
            winds[:, 1] = [moments.pooled_std(one[level.speed], one[level.std], least) for one in windows]
        table, standings = np.empty((len(windows), len(_OF_LEVEL))), windows.coverage(level.speed)
        table[:, :2], table[:, 5:] = winds[:, :2], winds[:, 3:]
        bits, doubtful = _fill(table, shares, self.settings.calm), winds[:, 2] < windows.due - 1
        if not (doubtful.any() or level.speed in self._without_cup):
            return table, bits, standings
        vanes = windows.coverage(level.direction)
        lacks = doubtful & ((vanes[:, 0] < least) | (vanes[:, 1].astype(np.int64) & _STUCK > 0))
        table[lacks, 5:] = math.nan
        bits |= _NO_DIRECTION * (lacks & (winds[:, 2] + vanes[:, 1] > 0) & (standings[:, 0] >= least))
        if level.speed in self._without_cup:
            alone = ~standings.any(axis=1) & ~np.isnan(table[:, 5])
            table[alone, :5] = math.nan
            bits[alone] = self._without_cup[level.speed]
            standings[alone] = vanes[alone]
        return table, bits, standings

    def _sonic(self, windows: Windows | Block, parts: Floats, bounds: Ints) -> Columns:
        counts, means, covariances = moments.merge_ranges(parts, 0, 3, bounds)
        heat_counts, heat_means, heat = moments.merge_ranges(parts, _VELOCITY_WIDTH, 4, bounds)
        stresses, fluxes = (surface_layer.in_mean_winds(means, x)[1] for x in (covariances, heat))
        table, due = np.empty((len(windows), len(_OF_SONIC))), windows.due
        has_heat = heat_counts >= max(self.settings.min_coverage * due, 1)
        azimuths = np.array([sonic.azimuth for sonic in windows.assets], np.float64)  # type: ignore[attr-defined]
        _describe(means, stresses, azimuths, np.where(has_heat, heat_means[:, 3], math.nan), fluxes, table)
        shares = stationarity.variance_shares(parts, 0, 3, bounds, parts.shape[1] - 1)
        bits = _fill(table, shares, self.settings.calm)
        bits |= _NO_HEAT_FLUX * (~has_heat & (heat_counts > 0))
        standings = windows.coverage("u", "v", "w")
        standings[:, 0] = np.minimum(np.rint(counts / due * 1e9) / 1e9, 1.0)
        return Columns(_OF_SONIC, table, Columns.flags_of(bits, _FLAGS), Columns.standings_of(standings))


@kernel_part
def _place(summaries: Floats, lines: Floats, offset: int, timed: int, number: int) -> None:
    """Copy them into `lines`, and put in the column `timed` each count times the number of its cell."""
    for cell in range(len(lines)):
        for column in range(summaries.shape[1]):
            lines[cell, offset + column] = summaries[cell, column]
        lines[cell, timed] = summaries[cell, 0] * (number + cell)


@kernel
def _summarize_levels(samples: Floats, channels: Ints, edges: Ints, number: int) -> Floats:
    """A line for each cell, the first of which has this `number`. Each level has a speed and a direction."""
    levels = len(channels) // 2
    lines = np.empty((len(edges) - 1, levels * (_WIND_WIDTH + 1)))
    for level in range(levels):
        own = moments.summarize_winds(samples[channels[2 * level]], samples[channels[2 * level + 1]], edges)
        _place(own, lines, level * _WIND_WIDTH, levels * _WIND_WIDTH + level, number)
    return lines


@kernel
def _summarize_sonic(samples: Floats, channels: Ints, edges: Ints, number: int) -> Floats:
    """Likewise: the moments of u, v and w, and those with the temperature too."""
    u, v, w = samples[channels[0]], samples[channels[1]], samples[channels[2]]
    with_heat = moments.summarize_parts((u, v, w, samples[channels[3]]), edges)
    timed = _VELOCITY_WIDTH + with_heat.shape[1]
    lines = np.empty((len(with_heat), timed + 1))
    _place(with_heat, lines, _VELOCITY_WIDTH, timed, number)
    _place(moments.summarize_parts((u, v, w), edges), lines, 0, timed, number)
    return lines


@kernel
def _fill(table: Floats, shares: Floats, calm: float) -> Ints:
    """Add `ti`, `ti_detrended` and `unsteadiness` to the first two columns. Returns their flags."""
    bits = np.empty(len(table), np.int64)
    for i in range(len(table)):
        own = table[i]
        own[2] = math.nan if own[0] < calm else own[1] / own[0]
        own[3], own[4] = own[2] * math.sqrt(1 - shares[i, 1]), shares[i, 0]
        bits[i] = _CALM * (own[0] < calm) + _UNSTEADY * (shares[i, 0] > stationarity.UNSTEADY)
    return bits


@kernel
def _describe(
    means: Floats, stresses: Floats, azimuths: Floats, temperatures: Floats, fluxes: Floats, table: Floats
) -> None:
    """Fill a sonic's columns, but for those of `_fill`."""
    for i in range(len(table)):
        u, v, w, stress, own = means[i, 0], means[i, 1], means[i, 2], stresses[i], table[i]
        for c in range(3):
            own[6 + c] = math.sqrt(abs(stress[c, c]))  # rounding can leave a zero variance just below zero
        own[0], own[1] = math.sqrt(u * u + v * v + w * w), own[6]
        own[5] = surface_layer.wind_direction(u, v, azimuths[i])
        own[9] = surface_layer.friction_velocity(stress[0, 2], stress[1, 2])
        own[10] = (stress[0, 0] + stress[1, 1] + stress[2, 2]) / 2
        own[11] = surface_layer.obukhov_length(own[9], fluxes[i, 2, 3], temperatures[i])
