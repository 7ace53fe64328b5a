"""What the engine counts. Nothing is dropped without a count."""

from collections import Counter
from dataclasses import dataclass, field

REJECT_REASONS = {
    "duplicate": "repeated an earlier sample",
    "conflict": "had the time of an earlier sample and other values; the first was kept",
    "bad_time": "had no valid time",
    "wild_time": "had a time far from that of the samples around them",
    "overflow": "came at more than twenty times the asset's rate",
    "bad_series": "had an impossible beam or range, or one too many",
}


@dataclass
class AssetCounters:
    """The fate of one asset's samples."""

    samples: int = 0
    late: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    """Whole samples, by a key of REJECT_REASONS."""
    screened: dict[tuple[str, str], int] = field(default_factory=dict)
    """Single values, by channel and reason."""
    last_time: float | None = None
    """The asset's clock, in epoch seconds."""


@dataclass
class PluginCounters:
    """The work of one plugin, over all its assets."""

    windows: int = 0
    errors: int = 0
    seconds: float = 0.0
    set_aside: int = 0
    """Instances that are not being run, because they keep failing or overrun."""
    running: int = 0
    """Calls that have not yet returned."""
    unjoined: int = 0
    """Windows of an asset that was too far from the others in time to be joined with them."""
