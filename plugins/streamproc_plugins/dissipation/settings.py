"""The settings of `dissipation`."""

from typing import Annotated, Literal

from pydantic import Field

from streamproc.physics.dissipation.estimate import Options
from streamproc.physics.turbulence.kolmogorov import ALPHA
from streamproc.plugin import Positive
from streamproc_plugins.taylor import TaylorSettings


class DissipationSettings(TaylorSettings):
    """What all instruments' estimators share."""

    alpha: Positive = ALPHA
    """Kolmogorov's constant of the energy spectrum. 1.7 gives C₂ = 2.24; for C₂ = 2.0 write 1.521."""
    outer_scale: Literal["fitted", "none"] = "fitted"
    """Fit the outer scale to the structure function, or leave it out as the published lidar methods do."""
    gamma: Annotated[float, Field(ge=0, le=5)] | None = None
    """Mann's anisotropy Γ in a lidar's model. 0 is isotropic. By default it is estimated in each window."""
    max_ti: Positive = 1.0
    """Turbulence intensity above which Taylor's hypothesis fails, and ε is null."""
    min_separation: Positive = 0.5
    """A sonic's shortest fitted separation in m. It is never under four path lengths or two samples."""
    max_separation: Positive = 4.0
    """A sonic's longest fitted separation in m: at most half its height, at least four times the shortest."""

    def options(self) -> Options:
        """What the estimators take."""
        return Options(*(getattr(self, name) for name in Options._fields))
