"""The deterministic core: batches of columns in, results out. It knows no socket and no wall clock."""

from streamproc.engine.core import Engine

__all__ = ["Engine"]
