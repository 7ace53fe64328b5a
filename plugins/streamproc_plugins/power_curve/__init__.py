"""Power against the curve at the turbulence of the moment."""

from streamproc_plugins.power_curve.plugin import PowerCurve

__all__ = ["PowerCurve"]
