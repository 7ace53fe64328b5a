"""What a site file can set for `wake`."""

from typing import Annotated, Literal

from pydantic import Field

from streamproc.physics.wake.models import WakeModel
from streamproc.plugin import PositiveDuration, WindowSettings


class WakeSettings(WindowSettings):
    """The model, and when a turbine counts as waked."""

    every: PositiveDuration = 60.0
    """Time between results. By default it is no longer than the window."""
    model: WakeModel = "jensen"
    """The wake model. frandsen adds deficits in squares, as jensen does; frandsen_semilinear adds thrusts."""
    free_wind: Literal["homogeneous", "heterogeneous"] = "homogeneous"
    """One free wind for the farm, or a parabola across the wind."""
    frame: Literal["fixed", "co_moving"] = "fixed"
    """With co_moving, each turbine meets the free wind that passed the front turbines 0.8 x/v earlier."""
    threshold: Annotated[float, Field(ge=0.01, le=0.5)] = 0.05
    """The share of its wind speed that wakes must take for a turbine to be waked."""
    hysteresis: Annotated[float, Field(ge=0, lt=0.5)] = 0.1
    """How far past one half wake_probability must go for waked to change."""
    shear_exponent: Annotated[float, Field(ge=0, le=0.6)] = 0.14
    """Relates the free wind at different hub heights."""
    learn_north: bool = True
    """Learn what is left of each turbine's north offset, from the others and from where wakes fall."""
