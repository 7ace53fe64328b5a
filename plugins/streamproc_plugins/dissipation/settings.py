"""The settings of `dissipation`."""

from typing import Literal

from streamproc.physics.kolmogorov import ALPHA
from streamproc.plugin import Positive, WindowSettings


class DissipationSettings(WindowSettings):
    """What all instruments' estimators share."""

    alpha: Positive = ALPHA
    """Kolmogorov's constant of the energy spectrum. 1.7 gives C₂ = 2.24; for C₂ = 2.0 write 1.521."""
    outer_scale: Literal["fitted", "none"] = "fitted"
    """Tie the outer scale to the window's variance, or leave it out as the published lidar methods do."""
    calm: Positive = 0.5
    """Mean speed in m/s under which a sonic or a fixed beam gives no ε."""
    suspect_ti: Positive = 0.5
    """Turbulence intensity above which Taylor's hypothesis is weak, and the result suspect."""
    max_ti: Positive = 1.0
    """Turbulence intensity above which Taylor's hypothesis fails, and ε is null."""
    min_separation: Positive = 0.5
    """A sonic's shortest fitted separation in m. It is never under four path lengths or two samples."""
    max_separation: Positive = 4.0
    """A sonic's longest fitted separation in m: at most half its height, at least four times the shortest."""
