"""Task 52's wind from TurbSim, the lidar that looks at it, and their baseline for a preview."""

import math
import struct
from collections import deque

import numpy as np

from benchmarks.openfast.programs import KEPT, changed, finish, from_wheel, start
from streamproc.core.samples import Batch
from streamproc.testing.driving import START

SPEED, HUB, RADIUS, PERIOD = 18.0, 150.0, 120.0, 600
SHOT = 0.25  # seconds from one beam to the next, and between the field's planes
BEAMS = [(15, 12.09), (15, -12.09), (-15, -12.09), (-15, 12.09)]  # azimuth and elevation
GATES = [70, 90, 110, 130, 150, 160, 170, 180, 190, 200]  # m along the axis
PROBE = 30 / math.sqrt(8 * math.log(2))  # the standard deviation of a Gaussian 30 m wide at half height
LIDAR = (1.0, 0.0, 147.4)  # downwind of the tower's axis, to the left, and up
SITE = {
    "site": "task52",
    "turbine_types": {"iea15": {"rotor_diameter": 2 * RADIUS, "hub_height": HUB}},
    "assets": {
        "T": {"kind": "turbine", "type": "iea15"},
        "L": {
            "kind": "lidar",
            "mode": "stare",
            "rate": 1,
            "nacelle": True,
            "turbine": "T",
            "height": LIDAR[2],
        }
        | {"beams": {i: {"azimuth": a, "elevation": e} for i, (a, e) in enumerate(BEAMS)}}
        | {"range_along": "axis", "induction": False, "probe": {"type": "pulsed", "length": PROBE}},
    },
    "plugins": {"preview": {}},
}


class Field:
    """Frozen Kaimal turbulence of class B, which repeats after ten minutes."""

    def __init__(self, seed):
        self.file = KEPT / f"wind{seed}.bts"
        if not self.file.exists():
            _generate(self.file.with_suffix(".inp"), seed)
        data, head = self.file.read_bytes(), struct.Struct("<h4i12fi")
        _, rows, columns, tower, steps, dz, dy, _, _, _, bottom, *scales, words = head.unpack_from(data)
        packed = np.frombuffer(data, "<i2", offset=head.size + words).reshape(steps, -1, 3)[:, :-tower]
        self._wind = ((packed - scales[1::2]) / scales[::2]).reshape(steps, rows, columns, 3)
        self._y, self._z = dy * (np.arange(columns) - columns // 2), bottom + dz * np.arange(rows)

    def rotor_wind(self, seconds):
        """The mean of u over the rotor's disc, at the tower's axis."""
        inside = np.hypot(self._y, self._z[:, None] - HUB) <= RADIUS
        means = self._wind[:, inside, 0].mean(axis=1)
        return np.interp(seconds, SHOT * np.arange(len(means)), means, period=PERIOD)

    def radial_velocities(self):
        """[shot, gate] for a lidar at rest, positive away from it. The nearest points count."""
        shots, steps = np.arange(len(self._wind)), np.linspace(-37.5, 37.5, 11)
        weights = np.exp(-0.5 * (steps / PROBE) ** 2)
        azimuth, elevation = np.radians(BEAMS)[shots % len(BEAMS)].T
        level = np.cos(elevation)
        beams = np.column_stack((-level * np.cos(azimuth), -level * np.sin(azimuth), np.sin(elevation)))
        along = (np.array(GATES) / -beams[:, :1])[..., None] + steps
        x, y, z = (LIDAR[axis] + along * beams[:, axis, None, None] for axis in range(3))
        planes = np.rint(shots[:, None, None] - x / SPEED / SHOT).astype(int) % len(shots)
        rows, columns = (np.abs(a[..., None] - grid).argmin(-1) for a, grid in ((z, self._z), (y, self._y)))
        return np.einsum("sgpa,sa,p->sg", self._wind[planes, rows, columns], beams, weights / weights.sum())

    def samples(self, seconds):
        """Those of a lidar at rest."""
        shots, gates = np.arange(round(seconds / SHOT)), len(GATES)
        columns = {"beam": (shots % len(BEAMS)).repeat(gates), "range": np.tile(GATES, len(shots))}
        columns["radial_velocity"] = np.resize(self.radial_velocities(), len(shots) * gates)
        return Batch("L", START + SHOT * shots.repeat(gates), {key: x + 0.0 for key, x in columns.items()})


def _generate(file, seed):
    file.parent.mkdir(exist_ok=True)
    grid = {"NumGrid_Z": 33, "NumGrid_Y": 33, "GridHeight": 256, "GridWidth": 256, "HubHt": HUB, "RefHt": HUB}
    time = {"TimeStep": SHOT, "AnalysisTime": PERIOD, "UsableTime": '"ALL"'}
    example = from_wheel("Examples/Test_Cases/Wind/90m_12mps_twr.inp").read_text()
    file.write_text(changed(example, RandSeed1=seed, URef=SPEED, IECturbc='"B"', ScaleIEC=2, **grid, **time))
    finish(start("turbsim", file), file)


COSINE = math.prod(np.cos(np.radians(BEAMS[0])))
"""Of each beam's angle to the axis."""


class Baseline:
    """Task 52's preview for two seconds ahead: the four beams' mean at 160 m, filtered and delayed."""

    CORNER, BUFFER = 0.1232, 1.3889  # rad/s and s

    def __init__(self, step):
        self._latest, self._share = deque(maxlen=len(BEAMS)), -math.expm1(-self.CORNER * step)
        self._filtered = deque(maxlen=round(self.BUFFER / step))

    def take(self, radial):
        self._latest.append(-radial[GATES.index(160)] / COSINE)

    def step(self):
        mean = sum(self._latest) / len(self._latest)
        last = self._filtered[-1] if self._filtered else mean
        self._filtered.append(last + self._share * (mean - last))
        return self._filtered[0]
