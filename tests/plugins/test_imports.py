import subprocess
import sys
from pathlib import Path

HEAVY = {f"scipy.{part}" for part in ("interpolate", "optimize", "signal", "sparse", "spatial", "stats")}
SCRIPT = """
import sys
import numpy as np
from streamproc.testing import batch, run
from tests.plugins import synthesis

rng = np.random.default_rng(0)
radial, point = synthesis.lidar_and_sonic(rng, 600, rates=(10, 20))
azimuth = np.arange(600) * 36.0 % 360
assets = {
    "S": {"kind": "sonic", "rate": 20},
    "L": {"kind": "lidar", "mode": "stare", "rate": 10, "azimuth": 270, "reference": "S"},
    "V": {"kind": "lidar", "mode": "vad", "rate": 1, "elevation": 60, "range": 100},
    "M": {"kind": "mast", "rate": 1, "heights": [40, 80]},
}
batches = [
    batch("S", 20, **point),
    batch("L", 10, radial_velocity=radial),
    batch("V", 1, azimuth=azimuth, radial_velocity=4 * np.sin(np.radians(azimuth))),
    batch("M", 1, wind_speed_40=rng.normal(7, 0.5, 600), wind_speed_80=rng.normal(8, 0.5, 600)),
]
wanted = {
    "mann_fit": "residual",
    "intermittency": "nig_alpha",
    "lidar_transfer": "probe_length",
    "vad_wind": "wind_speed",
    "length_scale": "l_mm",
}
plugins = {name: {"window": 600, "every": 600} for name in wanted}
results = run({"site": "s", "assets": assets, "plugins": plugins}, batches)
assert {r.plugin for r in results if r.values[wanted[r.plugin]]} == set(wanted), results
print(*sys.modules)
"""


def test_the_turbulence_and_lidar_plugins_reach_a_result_without_scipys_heavy_parts():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert not HEAVY.intersection(done.stdout.split())
