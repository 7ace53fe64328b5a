"""The numbers that loggers write for a missing value."""

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats

MISSING_CODES = (-99.99, -999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -9999.99, -99999, -999999)


def missing_codes(values: Floats) -> NDArray[np.intp]:
    """Where the values are −9999 or the like, even after passing through single precision."""
    if not len(low := np.flatnonzero(values < -99)):
        return low
    return low[np.isin(np.maximum(values[low], -1e9).astype(np.float32), np.array(MISSING_CODES, np.float32))]
