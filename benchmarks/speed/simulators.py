"""The simulators."""

import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.speed.measuring import PEER_PYTHON, PEERS, Row, best_cpu, rate
from streamproc_simulators.ambit import Line, Turbulence, periodic_box
from streamproc_simulators.ambit.projection import POINT


def simulators(_: Path) -> Iterator[Row]:
    """A line, and a Mann box of 2048 × 64 × 64 points beside hipersim's."""
    count = 4_000_000

    def line(components: int) -> None:
        record = Line((1,), Turbulence(), 0.4, POINT[:components])
        for start in range(0, count, 50_000):
            record.read(start, start + 50_000)

    one, three = (count / best_cpu(partial(line, components))[0] for components in (1, 3))
    text = f"{rate(one)} samples of u per CPU-second; {rate(three)} of u, v and w together"
    yield Row("Ambit line with the NIG cascade", text, "2M of one component", one >= 2e6)
    mann = Turbulence(length_scale=33.6, gamma=3.9, intermittency=0)
    ours = best_cpu(lambda: periodic_box(mann, (2048, 64, 64), (2.0, 2.0, 2.0)).shape, 2)[0]
    theirs = float(subprocess.check_output([PEER_PYTHON, PEERS / "mann_box.py"]).split()[-1])
    yield Row(
        "Mann box, 2048 × 64 × 64", f"{ours:.1f} CPU-seconds: {theirs / ours:.1f} × as fast as hipersim"
    )
