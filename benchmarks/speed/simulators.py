"""The simulators."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.measuring import PEER_PYTHON, PEERS, Row, best_cpu, rate
from streamproc_simulators.ambit import Line, Turbulence, periodic_box


def simulators(_: Path) -> Iterator[Row]:
    """A line, and a Mann box of 2048 × 64 × 64 points beside hipersim's."""
    count = 4_000_000

    def line() -> None:
        record = Line((1,), Turbulence(), 0.4)
        for start in range(0, count, 50_000):
            record.read(start, start + 50_000)

    speed = count / best_cpu(line)[0]
    yield Row(
        "Ambit line: u, v and w with the NIG cascade",
        f"{rate(speed)} samples per CPU-second",
        "2M",
        speed >= 2e6,
    )
    mann = Turbulence(length_scale=33.6, gamma=3.9, intermittency=0)
    ours = best_cpu(lambda: periodic_box(mann, (2048, 64, 64), (2.0, 2.0, 2.0)).shape, 2)[0]
    theirs = float(subprocess.check_output([PEER_PYTHON, PEERS / "mann_box.py"]).split()[-1])
    yield Row(
        "Mann box, 2048 × 64 × 64", f"{ours:.1f} CPU-seconds: {theirs / ours:.1f} × as fast as hipersim"
    )
