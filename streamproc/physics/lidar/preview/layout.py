"""What follows from the places of a lidar's gates and the size of its rotor."""

from functools import lru_cache

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.physics.lidar import nacelle
from streamproc.physics.lidar.preview import eddies

_PAST = 1500.0  # m of air that has passed the rotor, and still says something of the mean
_RECENT = 200.0  # m of that air in which a gust may have begun
_MOST_RANGES, _MOST_GATES = 6, 50
_WAVELENGTHS = np.array([1.0, 2.0, 4.0, 8.0])  # in rotor radii: the bands from which the shape is learned
_SLOW = 0.15  # how much an error counts that changes slowly, and that feedback would mend

_RINGS, _RING_WEIGHTS = np.polynomial.legendre.leggauss(3)
_DISC = np.outer(np.sqrt((_RINGS + 1) / 2), np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)).ravel()
DISC = np.column_stack((0 * _DISC.real, _DISC.real, _DISC.imag))
"""Places on a rotor of radius 1."""
DISC_WEIGHTS = _RING_WEIGHTS.repeat(12) / 24


class Layout:
    """The gates that are used, the cells onto which their samples go, and the means that are taken of those.

    A mean is over all beams at one range, and over some cells under a triangular weight. The triangles grow
    wider behind the rotor. `gates` has a row of azimuth, elevation, and distance along the axis for each.
    """

    def __init__(self, gates: Floats, planes: Floats, radius: float) -> None:
        beams = np.unique(gates[:, :2], axis=0, return_inverse=True)[1].ravel()
        self.radius, self.used = radius, _spread_out(planes, gates[:, 2], radius, beams.max() + 1)
        self.beams = np.unique(beams[self.used], return_inverse=True)[1]
        """Of each gate that is used, counted from 0."""
        azimuth, elevation, ahead = gates[self.used].T
        vectors = nacelle.beam_vectors(azimuth, elevation)
        places = vectors * (ahead / vectors[:, 0])[:, None]
        self.gates = eddies.Gates(places)
        self.to_rotor = ((places[:, None] - radius * DISC) ** 2).reshape(-1, 3).T.copy()
        self.on_rotor = radius**2 * ((DISC[::12, None] - DISC) ** 2).reshape(-1, 3).T
        self.members = np.unique(planes[self.used])[:, None] == planes[self.used]
        """[range, gate]"""
        self.plane_mean = self.members / self.members.sum(axis=1, keepdims=True)
        self._lay_cells(self.plane_mean @ ahead)

    def _lay_cells(self, ahead: Floats) -> None:
        spacing = max(self.radius / 6, ahead.max() / 14, 10.0)
        self.cell = spacing / 2
        self.rotor = round(_PAST / self.cell)
        """The cell that is at the rotor now."""
        self.first = self.rotor - round(_RECENT / self.cell)
        """The first cell whose wind is worked out."""
        cells = self.cell * np.arange(-self.rotor, ahead.max() / self.cell + 1)
        behind = -spacing * (2 + np.cumsum(1.6 ** np.arange(1, 12)))
        behind = behind[: np.count_nonzero(behind > -_PAST) + 1]
        nodes = np.concatenate((behind[::-1], np.arange(-2 * spacing, ahead.max() + spacing, spacing)))
        triangles = np.array([np.interp(cells, nodes, one) for one in np.eye(len(nodes))])
        weights = triangles * (cells <= ahead[:, None, None])
        self.planes, node = np.nonzero(weights.sum(axis=2) >= 0.8)
        self.weights = weights[self.planes, node] / weights[self.planes, node].sum(axis=1, keepdims=True)
        """[mean, cell]"""

        def quickness(wavenumber: Floats) -> Floats:
            return 1 - (1 - _SLOW) / (1 + (wavenumber * self.radius) ** 2)

        plain, weighted = (eddies.along(self.cell, len(cells), x) for x in (np.ones_like, quickness))
        self.with_cells = np.array([plain, weighted])[:, :, self.first :] @ self.weights.T
        """[plain or weighted, length, cell from the first, mean] of covariances along the wind."""
        self.between = self.weights @ np.array([plain, weighted]) @ self.weights.T
        self.spanning = self.between[1].sum(axis=0), self.with_cells[1].sum(axis=0)
        """Those two, weighted, for eddies that are alike all over the rotor."""
        self.variances = plain[:, 0, 0]
        counts = np.clip(np.rint(_WAVELENGTHS * self.radius / self.cell), 4, self.rotor / 1.5).astype(int)
        self.waves = [np.sin(2 * np.pi * (np.arange(count) + 0.5) / count) / count for count in counts]
        self.bands = np.array([wave @ plain[:, : len(wave), : len(wave)] @ wave for wave in self.waves])
        """[wave, length] of the variance of its amplitude."""


def _spread_out(planes: Floats, ahead: Floats, radius: float, beams: int) -> Ints:
    """The gates of a few evenly spaced ranges. Those between add little, and far ones miss the rotor."""
    near = ahead <= max(4 * radius, 300.0, ahead.min())
    ranges = np.unique(planes[near])
    wanted = np.linspace(ranges[-1], ranges[0], np.clip(_MOST_GATES // beams, 1, _MOST_RANGES))
    kept = ranges if len(ranges) <= len(wanted) else ranges[np.abs(ranges - wanted[:, None]).argmin(axis=1)]
    return np.flatnonzero(np.isin(planes, kept))


@lru_cache(maxsize=32)
def layout_of(gates: bytes, radius: float) -> Layout:
    """From the bytes of rows of azimuth, elevation, distance along the axis, and the range's own label."""
    table = np.frombuffer(gates).reshape(-1, 4)
    return Layout(table[:, :3], table[:, 3], radius)
