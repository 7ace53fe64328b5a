"""The kernels that touch every sample, beside the simplest work that the same limit binds."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.measuring import Row, best_cpu
from benchmarks.speed.windows import SONIC, plan_for, records
from streamproc.core.jit import kernel
from streamproc.engine.grid import insert, lay_out_panes
from streamproc.engine.screening import make_rules, new_memory, screen_panes
from streamproc.physics.series import increments, moments

_PANES, _ROWS = 80, 200


@kernel
def _running_mean(x: np.ndarray) -> float:
    """Each step needs the one before, so the processor's latency alone sets its pace."""
    mean = 0.0
    for value in x:
        mean += 0.01 * (value - mean)
    return mean


def _nanoseconds(work: Callable[[], object]) -> float:
    return 1e9 * best_cpu(lambda: [work() for _ in range(50)], 9)[0] / 50


def kernels(_: Path) -> Iterator[Row]:
    """On 80 panes of a sonic, as a replay hands them over."""
    rows, asset = _PANES * _ROWS, plan_for(SONIC, "wind_stats").site.assets["A0"]
    values = np.array([*records(rows // 20)[0].columns.values(), *np.full((2, rows), np.nan)])
    stamps, edges, lags = np.arange(rows) * 50_000, np.arange(_PANES + 1) * _ROWS, increments.log_lags(160)
    time, spare, ends = np.empty(rows + 9, np.int64), np.empty((5, rows + 9)), edges[1:].copy()
    marks, totals = np.zeros((_PANES + 1, 26), np.int64), np.zeros((5, 5), np.int64)
    rules, wind, square = make_rules(asset, asset.screening), tuple(values[:3]), np.ones((300, 300))

    copy = _nanoseconds(lambda: (np.copyto(spare[:, :rows], values), np.copyto(time[:rows], stamps)))
    chain = _nanoseconds(lambda: _running_mean(values[0]))
    operation = _nanoseconds(lambda: square @ square) / (2 * 300**3)
    place = stamps, values, 0, rows, time, spare, 0, 10**7, 10**7, 5e4, np.nan
    for name, work, limit, floor in (
        ("sorting in", lambda: insert(time, spare, 0, 0, stamps, values, 10**7, 4000), "a copy", copy),
        (
            "laying out",
            lambda: lay_out_panes(*place, ends),
            "a copy and a running mean",
            copy + chain,
        ),
        (
            "screening",
            lambda: screen_panes(stamps, values, 0, edges[1:], *rules, new_memory(5), marks, 1, totals),
            "a running mean of each component",
            3 * chain,
        ),
        ("moments", lambda: moments.summarize_parts(wind, edges), "a copy", copy),
        (
            f"increment sums at {len(lags)} lags",
            lambda: increments.vector_sums_of_parts(*wind, edges, lags),
            "its arithmetic at BLAS's rate",
            16 * len(lags) * rows * operation,
        ),
    ):
        cost = _nanoseconds(work)
        yield Row(f"Kernel: {name}", f"{cost / rows:.1f} ns a sample: {cost / floor:.1f} × {limit}")
