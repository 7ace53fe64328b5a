"""Returns from blades, masts and birds among the radial velocities of a fixed beam."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats, Ints

MIN_JUMP = 2.0
"""m/s. The wind behind a probe does not jump by this from one sample to the next, unless it often does."""
BRIGHT = 12.0
"""dB above the usual carrier-to-noise ratio from which a return is no aerosol's."""


@kernel
def extremes(velocity: Floats, cnr: Floats) -> Floats:
    """The largest jump between successive valid velocities, and the highest and minus the lowest CNR."""
    jump = brightest = dimmest = -math.inf
    previous = math.nan
    for i in range(len(velocity)):
        if velocity[i] == velocity[i]:
            step, previous = abs(velocity[i] - previous), velocity[i]
            jump = step if step > jump else jump
            brightest = cnr[i] if cnr[i] > brightest else brightest
            dimmest = -cnr[i] if -cnr[i] > dimmest else dimmest
    found = np.empty(3)
    found[0], found[1], found[2] = jump, brightest, dimmest
    return found


@kernel
def extremes_of_parts(velocity: Floats, cnr: Floats, edges: Ints, lead: int) -> Floats:
    """A line of `extremes` for the rows from each edge to the next, with `lead` rows before them."""
    found = np.empty((len(edges) - 1, 3))
    for p in range(len(found)):
        rows = slice(max(edges[p] - lead, 0), edges[p + 1])
        found[p, 0], found[p, 1], found[p, 2] = extremes(velocity[rows], cnr[rows])
    return found


@kernel
def show_signs(lines: Floats) -> bool:
    """Whether stretches may hold a hit, given a line for each that ends in its `extremes`."""
    jump = brightest = dimmest = -math.inf
    for p in range(len(lines)):
        jump = max(jump, lines[p, -3])
        brightest = max(brightest, lines[p, -2])
        dimmest = max(dimmest, lines[p, -1])
    return jump > MIN_JUMP or brightest + dimmest > BRIGHT


def find_hits(velocity: Floats, cnr: Floats) -> NDArray[np.bool_]:
    """Which samples are hits: too bright, far from all others, or reached by a jump and not yet back.

    The scales are medians, so up to about a third of the samples may be hits. NaN is never a hit.
    """
    stride = len(velocity) // 1000 | 1
    centre = _median(velocity[::stride])
    spread = 1.48 * _median(np.abs(velocity[::stride] - centre))
    step = _median(np.abs(velocity[1::stride] - velocity[:-1:stride]))
    jump = max(MIN_JUMP, 12 * step)
    return _follow(velocity, cnr, centre, max(6 * spread, jump), jump, step, _median(cnr[::stride]) + BRIGHT)


def _median(x: Floats) -> float:
    known = np.sort(x[~np.isnan(x)])
    return float(known[len(known) // 2]) if len(known) else math.nan


@kernel
def _follow(
    velocity: Floats, cnr: Floats, centre: float, far: float, jump: float, step: float, bright: float
) -> NDArray[np.bool_]:
    hits, previous, age = np.zeros(len(velocity), np.bool_), np.nan, 0.0
    for i in range(len(velocity)):
        x = velocity[i]
        age += 1
        if np.isnan(x):
            continue
        # The wind moves on while the beam is blocked. A return towards the centre is never a hit, so that
        # a series that begins inside one recovers.
        leaves = abs(x - previous) > jump and abs(x - centre) > abs(previous - centre)
        if (
            cnr[i] > bright
            or abs(x - centre) > far
            or (leaves and abs(x - previous) > 6 * step * age ** (1 / 3))
        ):
            hits[i] = True
        else:
            previous, age = x, 0.0
    return hits
