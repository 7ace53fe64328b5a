"""Recorded samples through the engine, or to a broker."""

from streamproc.replay.running import Tally, replay, run_steps

__all__ = ["Tally", "replay", "run_steps"]
