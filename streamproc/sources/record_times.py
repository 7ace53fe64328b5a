"""The times of statistics, which belong on the edges of their period."""

import numpy as np

from streamproc.core.samples import Floats
from streamproc.site import Asset

# Of the period. Records that come too often then still show it. Stamps a third or half of the way through
# are a logger's own grid, and stay.
_REACH = 0.32


def edge_period(asset: Asset) -> float:
    """The period on whose edges the asset's times belong; 0 for samples, and for values sent on change."""
    return 0.0 if asset.hold else asset.period or 0.0


def on_edges(time: Floats, period: float) -> Floats:
    """Each time moved to the nearest multiple of the period, if that is near."""
    with np.errstate(invalid="ignore"):
        edge = np.rint(time / period) * period
        return np.where(np.abs(time - edge) <= _REACH * period, edge, time)
