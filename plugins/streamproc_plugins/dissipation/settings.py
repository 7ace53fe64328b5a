"""The settings of `dissipation`."""

from typing import Literal

from streamproc.physics.kolmogorov import ALPHA
from streamproc.plugin import Positive
from streamproc_plugins.taylor import TaylorSettings


class DissipationSettings(TaylorSettings):
    """What all instruments' estimators share."""

    alpha: Positive = ALPHA
    """Kolmogorov's constant of the energy spectrum. 1.7 gives C₂ = 2.24; for C₂ = 2.0 write 1.521."""
    outer_scale: Literal["fitted", "none"] = "fitted"
    """Tie the outer scale to the window's variance, or leave it out as the published lidar methods do."""
    max_ti: Positive = 1.0
    """Turbulence intensity above which Taylor's hypothesis fails, and ε is null."""
    min_separation: Positive = 0.5
    """A sonic's shortest fitted separation in m. It is never under four path lengths or two samples."""
    max_separation: Positive = 4.0
    """A sonic's longest fitted separation in m: at most half its height, at least four times the shortest."""
