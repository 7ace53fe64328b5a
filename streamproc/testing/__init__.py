"""Tools for testing plugins."""

from streamproc.testing.conformance import check_plugin
from streamproc.testing.driving import batch, make_window, run
from streamproc.testing.scenarios import Comparison, Replay, replay_scenario

__all__ = ["Comparison", "Replay", "batch", "check_plugin", "make_window", "replay_scenario", "run"]
