"""What the preview learns from air that all its ranges have seen: the eddies' shape, and the mean wind's."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.lidar.preview import eddies
from streamproc.physics.lidar.preview.layout import Layout

_MEMORY = 1200.0  # s after which a wave counts 1/e
_WAVES = np.array([0.5, 1.5, 1.0, 0.7])  # how many each band counts for in a rotor's radius of air
COVERED = 0.95
"""Of a stretch of air, for a gate to count in it."""

# Of the shear exponent, the tangent of the yaw misalignment, and the induction factor less the expected one.
_USUAL = np.array([0.15, 0.0, 0.0])
_LASTS = np.array([7200.0, 600.0, 3600.0])  # s
_SPREADS = np.array([0.15, 0.15, 1.0])  # the last is in spreads of the expected factor
_LEAST_TI = 0.005


@dataclass
class Coherence:
    """The eddies' shape, and the scatter between the gates in each band from which it is fitted."""

    shape: Floats = field(default_factory=eddies.DEFAULT.copy)
    scatter: Floats = field(default_factory=lambda: np.empty(0))
    counts: Floats = field(default_factory=lambda: np.zeros(len(_WAVES)))

    def move_to(self, layout: Layout) -> None:
        """Go on with other gates, as if these had shown the same shape."""
        self.scatter = layout.gates.correlation(self.shape[None], layout.bands)[0]

    def learn(self, layout: Layout, winds: Floats, shares: Floats, seconds: float, metres: float) -> None:
        """From [gate, cell] of winds, whose last `metres` are new, `seconds` after the last time."""
        self.counts = self.counts * math.exp(-seconds / _MEMORY)
        expected, scatter = layout.gates.correlation(self.shape[None], layout.bands)[0], self.scatter.copy()
        for band, wave in enumerate(layout.waves):
            known = shares[:, -len(wave) :].min(axis=1) > COVERED
            if known.sum() > 1:
                count = _WAVES[band] * min(metres / layout.radius, 1.0)
                self.counts[band] += count
                seen = eddies.scatter_of(winds[:, -len(wave) :] @ wave, known, expected[band])
                seen *= np.trace(scatter[band]) / np.trace(expected[band])
                scatter[band] += count / self.counts[band] * (seen - scatter[band])
        self.scatter = scatter / np.trace(scatter, axis1=1, axis2=2)[:, None, None]
        self.shape = eddies.improve(self.shape, layout.gates, layout.bands, self.scatter, self.counts)


@dataclass
class Profile:
    """Why the gates' mean speeds differ: shear, yaw misalignment and induction, in a Kalman filter."""

    values: Floats = field(default_factory=_USUAL.copy)
    covariance: Floats = field(default_factory=lambda: np.diag(_SPREADS**2))

    def learn(self, slopes: Floats, excess: Floats, scatter: Floats, ti: float, seconds: float) -> None:
        """`excess` is by what share some gates' new air was faster than these values say.

        `slopes` is [gate, value] of how that depends on them. `scatter` is its covariance for a `ti` of 1.
        """
        kept = np.exp(-seconds / _LASTS)
        drift = (1 - kept) * (_USUAL - self.values)
        covariance = self.covariance * np.outer(kept, kept) + np.diag((1 - kept**2) * _SPREADS**2)
        # All gates may share any excess, and each has a little of its own.
        noise = max(ti, _LEAST_TI) ** 2 * scatter + 1.0 + _LEAST_TI**2 * np.eye(len(excess))
        gain = np.linalg.solve(slopes @ covariance @ slopes.T + noise, slopes @ covariance).T
        values = self.values + drift + gain @ (excess - slopes @ drift)
        self.values = np.clip(values, _USUAL - 5 * _SPREADS, _USUAL + 5 * _SPREADS)
        covariance = covariance - gain @ slopes @ covariance
        self.covariance = (covariance + covariance.T) / 2
