"""The live service. The event loop moves bytes; a worker thread journals, decodes and runs the engine."""

from streamproc.service.app import Service

__all__ = ["Service"]
