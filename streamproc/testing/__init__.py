"""Tools for testing plugins."""

from streamproc.testing.driving import batch, make_window, run

__all__ = ["batch", "make_window", "run"]
