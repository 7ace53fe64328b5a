"""The deterministic core: batches of columns in, results out. It knows no socket and no wall clock."""

from streamproc.engine.engine import Engine

__all__ = ["Engine"]
