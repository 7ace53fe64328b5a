"""The settings of `power_curve`."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from streamproc.plugin import Positive, PositiveDuration, Status, WindowSettings


class PowerSettings(WindowSettings):
    """`fit-power-curve` reads them too, so that a curve is fitted as it will be used."""

    wind_from: str | dict[str, str] | None = None
    """The asset that gives the wind: one for all turbines, or one by turbine. By default, the nacelle."""
    air_density: Annotated[float, Field(ge=0.6, le=1.6)] = 1.225
    """In kg/m³, for windows with no temperature; if set with no `altitude`, also those with no pressure."""
    usual_ti: Annotated[float, Field(gt=0, le=0.5)] | None = None
    """The turbulence intensity of statistics without wind_speed_std. By default the curve's own, or 0.1."""
    running_status: tuple[Status, ...] = ()
    """The values of `status` that mean normal running. Left out, stops are told from power and pitch."""
    alarm_loss: Annotated[float, Field(ge=0.005, le=0.5)] = 0.03
    """The smallest loss that the alarm looks for, as a share of power. `detectable_loss` says what it can find."""
    alarm_evidence: Positive = 10.0
    """The alarm's threshold, as a log-likelihood ratio; longer means need less. More is slower and rarer."""
    neighbours: Annotated[int, Field(ge=0, le=12)] = 6
    """How many of the nearest turbines each is compared with. Its results wait for their samples."""
    cross_wind: Annotated[float, Field(ge=0, le=1.5)] | None = None
    """σ_v over σ_u, for the alarm to allow for gusts across the rotor. By default from a 1 Hz vane, or 0."""
    learning_period: Annotated[PositiveDuration, Field(ge=12 * 3600, le=30 * 86400)] = 2 * 86400.0
    """With no curve: the running time after which the learned curve is frozen."""
    learn_from: datetime | None = None
    """With no curve: learn one only from this time on. Changing it also discards what the alarm learned."""
