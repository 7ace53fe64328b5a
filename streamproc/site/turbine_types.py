"""A make of turbine in the site file."""

from typing import Annotated

from pydantic import Field

from streamproc.site.fields import Model, Positive, RelativePath


class TurbineType(Model):
    """What turbines of one make share."""

    rotor_diameter: Positive
    """In metres."""
    hub_height: Positive | None = None
    """Metres above ground."""
    rated_power: Positive | None = None
    """In kW. By default, the curve's highest power. A curve that is fitted or learned levels off at it."""
    curve: RelativePath | None = None
    """A CSV, windIO, FLORIS or fitted file with power and thrust."""
    curve_ti: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """The turbulence intensity at which the curve holds. By default 0.1, or 0 if its knee is too sharp."""
    curve_density: Annotated[float, Field(ge=0.6, le=1.6)] | None = None
    """The air density at which the curve holds. By default the file's own, or 1.225 kg/m³."""
    turbulence_factor: Annotated[float, Field(gt=0, le=1.5)] | None = None
    """k: the share of the anemometer's turbulence that the rotor feels. By default a fit's own, or 0.8."""
