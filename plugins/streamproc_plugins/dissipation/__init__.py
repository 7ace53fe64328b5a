"""The dissipation rate from structure functions."""

from streamproc_plugins.dissipation.plugin import Dissipation

__all__ = ["Dissipation"]
