"""The rotor's expected wind, given the lidar's means and the shape of the eddies: kriging."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.lidar.preview import eddies
from streamproc.physics.lidar.preview.layout import DISC_WEIGHTS, Layout
from streamproc.physics.lidar.preview.samples import agreement

_FREE_MEAN = 20.0  # the variance of the mean wind over that of the eddies: so large that the weights add to 1
_ROUGH = 0.02  # the variance of a mean's own error, from joining and holding samples
_LEAST_SHARE = 0.1  # of a mean's cells and beams
# No gate sees how eddies change over their last stretch, and narrow ones change soonest. So the smaller the
# share of the variance that spans the rotor, the less a single beam is trusted. `_UNSEEN` adds to the error.
_DISTRUST, _MOST_DISTRUST, _UNSEEN = 0.6, 0.4, 5.5
# Beams that agree more than this see a gust that spans the rotor, whatever the eddies have been like so far.
_CHANCE_AGREEMENT = 12.0


class Forecast(NamedTuple):
    """For the air in each cell from the layout's first, and for that at the place which was asked for."""

    winds: Floats
    variance: float
    """Of the error at that place, in a wind of variance 1."""
    width: float
    """Of the Gaussian that smooths as much as the weights for that place do, in m."""


class Filter:
    """The covariances of the means with each other and with the rotor's wind, for one shape of eddies."""

    def __init__(self, layout: Layout, shape: Floats) -> None:
        self.layout, shapes, mean, planes = layout, shape[None], layout.plane_mean, layout.planes
        gates = layout.gates.correlation(shapes, np.eye(len(eddies.LENGTHS)))[0]
        beams, deviation = layout.beams, np.eye(mean.shape[1]) - layout.members.T @ mean
        self._beams = int(beams.max()) + 1
        own = self._beams * (deviation @ gates @ deviation.T) * (beams[:, None] == beams)
        shared, own = ((mean @ x @ mean.T)[:, planes][:, :, planes] for x in (gates, own))
        self._own = np.einsum("lab,lab->ab", layout.between[0], own)
        """Of what one beam differs by from the mean of all."""
        self._plain, weighted = np.einsum("wlab,lab->wab", layout.between, shared)
        pairs = 12 * np.outer(DISC_WEIGHTS[::12], DISC_WEIGHTS).ravel()
        self._rotor = float(layout.variances @ eddies.across(shapes, layout.on_rotor)[0] @ pairs)
        distrust = min(_DISTRUST * math.exp(shape[eddies.SWEEP]) * (1 / self._rotor - 1) ** 2, _MOST_DISTRUST)
        self._own_weighted = np.einsum("lab,lab->ab", layout.between[1], own)
        self._weighted = weighted + distrust * self._own_weighted + _FREE_MEAN
        rotor = eddies.across(shapes, layout.to_rotor).reshape(len(gates), len(beams), -1) @ DISC_WEIGHTS
        self._with_rotor = np.einsum("wlca,la->wca", layout.with_cells, (rotor @ mean.T)[:, planes])
        self._sweep = math.exp(shape[eddies.SWEEP])

    def forecast(self, sums: Floats, shares: Floats, place: float) -> Forecast | None:
        """From what `carry` gave. `place` counts cells ahead of the rotor. None if no mean has samples."""
        layout = self.layout
        excess = agreement(sums, shares, layout.beams, layout.first) - _CHANCE_AGREEMENT
        spanning, place = min(max(excess, 0.0) / self._beams, 100.0), place + layout.rotor - layout.first
        sums, shares = (layout.plane_mean @ np.array([sums, shares]))[:, layout.planes]
        sums = np.einsum("mc,mc->m", sums, layout.weights)
        shares = np.einsum("mc,mc->m", shares, layout.weights)
        if not (known := shares > _LEAST_SHARE).any():
            return None
        means = np.where(known, sums / np.maximum(shares, _LEAST_SHARE), 0.0)
        # A mean that lacks some beams has part of the others' own eddies. One that lacks all gets no weight.
        lack = np.maximum(1 / np.maximum(shares, _LEAST_SHARE) - 1, 0.0) / max(self._beams - 1, 1)
        lacking = np.sqrt(np.outer(lack, lack)) / 2 + np.diag(lack / 2)
        noise = np.where(known, _ROUGH * (1 + 10 * lack), 1e9)
        cell = min(int(place), self._with_rotor.shape[1] - 2)
        between, with_rotor = [1 - (place - cell), place - cell], self._with_rotor[1]
        level = float(means[known].mean())
        matrix = self._weighted + lacking * self._own_weighted + np.diag(noise)
        if spanning:
            matrix, with_rotor = (
                x + spanning * y for x, y in zip((matrix, with_rotor), layout.spanning, strict=True)
            )
        plain = between @ self._with_rotor[0, cell : cell + 2]
        weighted = between @ with_rotor[cell : cell + 2]
        gains, weights = np.linalg.solve(matrix, np.column_stack((means - level, weighted + _FREE_MEAN))).T
        winds = level + (with_rotor + _FREE_MEAN) @ gains
        variance = self._rotor - 2 * weights @ plain + weights @ (self._plain + lacking * self._own) @ weights
        smear = weights @ layout.weights
        variance += _UNSEEN * self._sweep * self._rotor
        return Forecast(winds, max(variance, 0.0), layout.cell / (2 * math.sqrt(math.pi) * (smear @ smear)))
