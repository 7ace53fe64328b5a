"""The Mann length scale from σ_u and the shear."""

from streamproc_plugins.length_scale.plugin import LengthScale

__all__ = ["LengthScale"]
