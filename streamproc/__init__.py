"""Real-time stream processing for wind farms. Plugins are written against `streamproc.plugin`."""

__version__ = "0.1.0"
