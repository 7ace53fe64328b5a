"""Each gate's samples, carried with the wind onto one row of cells."""

from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints

_HELD, _BRIDGED = 2.5, 3.5  # sample intervals for which a sample is held, and over which two are joined
_BRIDGED_AIR = 150.0  # m over which they are joined too, since no other beam says more of that air
_RESOLUTION = 0.03  # m/s, by which the beams are taken to differ at least


class Samples(NamedTuple):
    """The rows of all gates, one gate after another."""

    age: Floats
    """Seconds before the window's end, so negative."""
    radial: Floats
    edges: Ints
    """The row at which each gate begins, and last the number of rows."""


@kernel
def gate_means(age: Floats, radial: Floats, edges: Ints) -> Floats:
    """Each gate's mean speed towards the lidar, its variance, and its newest sample's age, without blades."""
    found = np.full((3, len(edges) - 1), np.nan)
    for gate in range(len(edges) - 1):
        total = count = 0.0
        for i in range(edges[gate], edges[gate + 1]):
            if radial[i] == radial[i]:
                total, count = total - radial[i], count + 1
        rough, total, squares, count = total / count, 0.0, 0.0, 0.0
        for i in range(edges[gate], edges[gate + 1]):
            if _is_wind(-radial[i], rough):
                off, found[2, gate] = -radial[i] - rough, age[i]
                total, squares, count = total + off, squares + off * off, count + 1
        found[0, gate], found[1, gate] = rough + total / count, squares / count - (total / count) ** 2
    return found


@kernel_part
def _is_wind(speed: float, mean: float) -> bool:
    """A blade returns a speed near zero, and noise any speed at all."""
    return -max(0.7 * abs(mean), 2.0) < (speed - mean) * (1 if mean > 0 else -1) < 15.0


@kernel
def carry(
    age: Floats, radial: Floats, edges: Ints, gates: Floats, pace: Floats, cells: int
) -> tuple[Floats, Floats]:
    """[gate, cell] of the integral of the speed over each cell, and of the share of the cell that it covers.

    `gates` has each one's mean, a factor on its speeds, and its place in cells. A mean of NaN leaves it out.
    `pace` is the cells that pass in a second, the seconds between samples, and a cell's length in m.
    """
    sums, shares = np.zeros((len(edges) - 1, cells)), np.zeros((len(edges) - 1, cells))
    held, bridged = _HELD * pace[0] * pace[1], max(_BRIDGED * pace[0] * pace[1], _BRIDGED_AIR / pace[2])
    for gate in range(len(edges) - 1):
        mean, factor, place = gates[0, gate], gates[1, gate], gates[2, gate]
        start, first = -np.inf, 0.0
        for i in range(edges[gate], edges[gate + 1] + 1):
            is_end = i == edges[gate + 1]
            if is_end or _is_wind(-radial[i], mean):
                stop = place if is_end else place + pace[0] * age[i]
                last = first if is_end else -factor * radial[i]
                joined = stop - start <= bridged and not is_end
                slope, low = (last - first) / (stop - start) if joined else 0.0, max(start, 0.0)
                end = min(stop if joined else min(stop, start + held), cells + 0.0)
                while low < end:
                    cell = int(low)
                    high = min(cell + 1.0, end)
                    sums[gate, cell] += (high - low) * (first + slope * ((low + high) / 2 - start))
                    shares[gate, cell] += high - low
                    low = high
                start, first = stop, last
    return sums, shares


@kernel
def agreement(sums: Floats, shares: Floats, beams: Ints, first: int) -> float:
    """The variance of the beams' mean along the cells from `first`, over what their differences give it.

    It is about 1 if each beam meets eddies of its own. `sums` and `shares` are those of `carry`.
    """
    count, cells = max(beams) + 1, sums.shape[1] - first
    winds, weights = np.zeros((count, cells)), np.zeros((count, cells))
    for gate in range(len(beams)):
        for cell in range(cells):
            winds[beams[gate], cell] += sums[gate, first + cell]
            weights[beams[gate], cell] += shares[gate, first + cell]
    for beam in range(count):
        total = seen = 0.0  # numpy's `sum` would make every start load more of Numba
        for cell in range(cells):
            total, seen = total + winds[beam, cell], seen + weights[beam, cell]
        mean = total / max(seen, 1e-9)
        for cell in range(cells):
            winds[beam, cell] = winds[beam, cell] / max(weights[beam, cell], 1e-9) - mean
    common = own = 0.0
    for cell in range(cells):
        seen = total = squares = 0.0
        for beam in range(count):
            if weights[beam, cell] > 0.5:
                seen, total, squares = seen + 1, total + winds[beam, cell], squares + winds[beam, cell] ** 2
        if seen > 1:
            common += total**2 / seen
            own += (squares - total**2 / seen) / (seen - 1) + _RESOLUTION**2
    return common / max(own, 1e-9)
