"""How shear changes the structure function that a lidar measures, from tables of the Mann model.

The tables hold the sheared structure function over the isotropic one of the same ε and L.
`python -m benchmarks.shear_tables` computes them with `mann_beam`. Lengths are in probe lengths.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.numerics.tabulation import reading_matrix

TABLE_FILE = Path(__file__).with_name("shear_tables.npz")
GAMMAS = np.array([0.0, 2.0, 3.0, 4.0])
"""The values of Γ between which a lidar's fit chooses."""
SCALES = np.geomspace(0.125, 512, 19)
SEPARATIONS = np.geomspace(1 / 32, 32, 16)
ANGLES = np.radians([0, 4, 8, 14, 22, 35, 50, 70, 90])
"""Between a fixed beam and the wind."""
ROLLS = np.radians(np.linspace(-90, 90, 7))
"""The slant of the plane of beam and wind: 0 if level, and positive if the beam's downwind end is higher."""
ELEVATIONS = np.radians([0, 15, 30, 45, 60, 75, 90])
"""Of a cone."""
POINT_SEPARATIONS = np.geomspace(1e-3, 100, 31)
"""In units of L."""


@cache
def _table(name: str) -> Floats:
    with np.load(TABLE_FILE) as tables:
        return np.asarray(tables[name], np.float64)


def _between(nodes: Floats, at: float) -> Floats:
    """The weights of linear interpolation."""
    place = float(np.interp(at, nodes, np.arange(len(nodes))))
    return np.asarray(np.maximum(1 - np.abs(np.arange(len(nodes)) - place), 0))


def _reading(grid: Floats, at: Floats) -> Floats:
    return reading_matrix(grid, np.maximum(at, grid[0])[:, None], np.ones(1))


@lru_cache(maxsize=256)
def _scale_reading(scales: tuple[float, ...]) -> Floats:
    """Beyond the table, the effect of shear fades as L^(−⅔)."""
    at = np.array(scales)
    return np.asarray(_reading(SCALES, at) * np.minimum(SCALES[-1] / at, 1)[:, None] ** (2 / 3))


def _read(table: Floats, scales: tuple[float, ...], separations: Floats) -> Floats:
    """A table [Γ, scale, separation] at other scales and separations, after a row of zeros for Γ = 0."""
    values = _scale_reading(scales) @ table @ _reading(SEPARATIONS, separations).T
    return np.concatenate((np.zeros_like(values[:1]), values))


@lru_cache(maxsize=1024)
def beam_ratios(
    probe: str, angle: float, roll: float, scales: tuple[float, ...], step: float, lags: tuple[int, ...]
) -> Floats:
    """Ratios[Γ, scale, lag] of a fixed beam whose samples are `step` apart. Angles are in radians."""
    weights = np.outer(_between(ANGLES, angle), _between(ROLLS, roll))
    return np.exp(_read(np.tensordot(weights, _table(f"stare_{probe}")), scales, step * np.array(lags)))


@lru_cache(maxsize=256)
def cone_ratios(
    probe: str, elevation: float, scales: tuple[float, ...], separations: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """Ratios[Γ, scale, separation] around a cone, and the asymmetry of the structure function there.

    The asymmetry is a in D ∝ 1 + a cos(azimuth), where the azimuth counts from downwind.
    """
    logs, asymmetry = np.tensordot(_between(ELEVATIONS, elevation), _table(f"cone_{probe}"), 1)
    return np.exp(_read(logs, scales, np.array(separations))), _read(asymmetry, scales, np.array(separations))


def point_table() -> Floats:
    """[Γ, separation, (v, w)]: ln(D_vv / D_uu) and ln(D_ww / D_uu) at a point, at `POINT_SEPARATIONS`."""
    return _table("point")


def point_structure(separations: Floats, gamma: float) -> Floats:
    """D_uu / (α (εL)^⅔) at a point, for separations over L."""
    return np.exp(np.interp(np.log(separations), *_along(round(gamma, 1))))


@cache
def _along(gamma: float) -> tuple[Floats, Floats]:
    return np.log(POINT_SEPARATIONS), _between(GAMMAS, gamma) @ _table("along")
