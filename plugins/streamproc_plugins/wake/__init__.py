"""Who is waked, by whom, and what it costs."""

from streamproc_plugins.wake.plugin import Wake

__all__ = ["Wake"]
