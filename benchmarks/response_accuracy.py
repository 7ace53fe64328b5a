"""`turbine_response` on half hours at 1 Hz of a synthetic turbine that follows Hedevang's (C.12).

python -m benchmarks.response_accuracy
"""

import numpy as np

from streamproc.physics.turbine.power_response import turbine_response
from tests.plugins.synthesis import turbine

CASES = [(1, 20, 8), (1, 10, 9.5), (3, 10, 7), (5, 15, 9), (1, 15, 18)]  # 1/β₁, β₂ and the mean wind


def cell(results, name, truth):
    found, low, high = (
        np.array([[getattr(r, name + end) for end in ("", "_low", "_high")] for r in results]).T / truth
    )
    given = np.isfinite(found)
    covered = np.mean((low[given] <= 1) & (high[given] >= 1))
    median, scatter = np.median(found[given]), np.log(found[given]).std()
    return f"{median:.2f} ± {scatter:.0%} | {covered:.0%} | {1 - given.mean():.0%}"


def main(windows=100):
    print(
        "| 1/β₁ | β₂ | U | 1/β₁ over truth | Covered | Null | β₂ over truth | Covered | Null |\n"
        + "|---" * 9
        + "|"
    )
    for response, noise, speed in CASES:
        results = [
            turbine_response(*turbine(seed, response, noise, speed)) for seed in range(100, 100 + windows)
        ]
        cells = cell(results, "response_time", response), cell(results, "noise_strength", noise)
        print(f"| {response} | {noise} | {speed} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
