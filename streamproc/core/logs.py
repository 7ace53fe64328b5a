"""Logging that a flood of bad input cannot drown."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class RateLimit(logging.Filter):
    """Pass one record per `limit` key and period, and say how many were held back.

    Records without `extra={"limit": key}` all pass. Keys must come from a bounded set.
    """

    def __init__(self, period: float = 60.0, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._period, self._clock = period, clock
        self._last: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        key = getattr(record, "limit", None)
        if key is None:
            return True
        now = self._clock()
        since, held = self._last.get(key, (-float("inf"), 0))
        if now - since < self._period:
            self._last[key] = since, held + 1
            return False
        self._last[key] = now, 0
        if held:
            record.msg = f"{record.msg} ({held} more like it since the last report)"
        return True


@contextmanager
def muted(*loggers: logging.Logger) -> Iterator[None]:
    """Within this, these loggers log nothing."""
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger in loggers:
            logger.disabled = False


class _StandardError(logging.Handler):
    """Looks the stream up each time, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def start_logging() -> None:
    """Log the project's news and everyone's warnings, with times in UTC."""
    handler = _StandardError()
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    handler.addFilter(
        lambda record: record.levelno >= logging.WARNING or record.name.startswith("streamproc")
    )
    handler.addFilter(RateLimit())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("streamproc").setLevel(logging.INFO)
