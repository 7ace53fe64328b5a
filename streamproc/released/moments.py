"""The first release's summary of a single pane of wind, and its merging of blocks."""

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.physics.series.moments import summarize_winds
from streamproc.plugin.merging import Merging, Stacks


def summarize_wind(speed: Floats, direction: Floats) -> Floats:
    """Count, mean and sum of squared deviations of `speed`; count, Σ sin and Σ cos of `direction`."""
    summary: Floats = summarize_winds(speed, direction, np.array([0, max(len(speed), len(direction))]))[0]
    return summary


def merge_blocks(summaries: Floats, bounds: Ints, blocks: int) -> Floats:
    """The summaries of each window's blocks, one window after another, for three components."""
    lines, longest = np.empty((len(bounds) * blocks, summaries.shape[1])), int(np.diff(bounds).max())
    Stacks().merge(Merging(blocks, ((0, 3),)), summaries, bounds, len(summaries), max(longest, 1), lines)
    return lines
