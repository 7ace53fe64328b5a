"""What the speed benchmarks share."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")

ROOT = Path(__file__).parents[2]
PEERS = ROOT / "benchmarks" / "peers"
PEER_PYTHON = ROOT / ".venv-bench" / "bin" / "python"


class Row(NamedTuple):
    """One line of the table. `met` is None where there is no target."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    released: str = ""
    """The same measurement of the last release, in the same run."""


class Version(NamedTuple):
    """Today's code or the release's. A process with this `environment` runs it, outside the checkout."""

    name: str
    environment: dict[str, str]


RELEASE = "8ccc4b4"
TODAY = Version("today", dict(os.environ))
RELEASED = Version("released", os.environ | {"PYTHONPATH": str(ROOT / ".venv-bench" / RELEASE)})


def best_cpu(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least CPU seconds of some runs, of which the first also warms the kernels; and the outcome."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        outcome = work()
        seconds.append(time.process_time() - began)
    return min(seconds), outcome


def least_in_turns(*works: Callable[[], float], turns: int = 3) -> list[float]:
    """The least seconds that each reports. In turns, so that a slow spell of the machine falls on all."""
    seconds = [[work() for work in works] for _ in range(turns)]
    return [min(own) for own in zip(*seconds, strict=True)]


def rate(per_second: float) -> str:
    """Like 1.25M or 340k."""
    return f"{per_second / 1e6:.2f}M" if per_second >= 1e6 else f"{per_second / 1e3:.0f}k"
