"""The turbulence that a cup would measure, from the beams at one range."""

import math

import numpy as np

from streamproc.physics.lidar import cup_turbulence as cup
from streamproc.plugin import Floats, Lidar, Window
from streamproc_plugins.lidar_geometry import probe_of


class CupVariance:
    """The variance that a cup would measure, from one lidar whose hub is `height` m above ground."""

    def __init__(self, lidar: Lidar, height: float) -> None:
        self._lidar, self._height = lidar, height
        self.widths: dict[str, Floats] = {}
        """By range, what is learned of the Doppler spectrum's width."""

    def of(
        self, series: list[Window], vectors: Floats, toward: Floats, sigmas: Floats, seconds: float | None
    ) -> float:
        """In m²/s², from each beam's unit vector, mean and σ.

        `seconds` of these samples are new. With None, the Doppler widths are left aside.
        """
        lidar, first, variance = self._lidar, series[0], float(np.mean(sigmas**2))
        if not variance > 0:
            return variance
        probe, speed = probe_of(lidar, first) or cup.USUAL_PROBE, float(np.mean(toward / vectors[:, 0]))
        sides, ups = np.abs(np.arctan2(vectors[:, 1], vectors[:, 0])), np.arcsin(vectors[:, 2])
        angles = tuple(
            (round(math.degrees(a)), round(math.degrees(e))) for a, e in zip(sides, ups, strict=True)
        )
        sample, separation, increments = lidar.averaging_time, math.nan, math.nan
        if lidar.rate:
            sample = 1 / (lidar.rate * max(len(lidar.beams), len(series))) if sample is None else sample
            lag = max(round(cup.SEPARATION * probe.length * first.rate / speed), 1)
            each = zip(series, toward.tolist(), sigmas.tolist(), strict=True)
            squares = [cup.mean_square_increment(one["radial_velocity"], lag, -u, s) for one, u, s in each]
            separation, increments = lag * speed / first.rate, float(np.mean(squares)) / variance
        metres = speed * first.length, speed * (sample or 0.0), separation
        shares = cup.shares(cup.Beams(angles, probe), *metres, increments, self._height)
        hidden = shares.hidden * variance
        more = self._by_width(series, hidden, seconds) - hidden if lidar.rate and seconds is not None else 0.0
        return max(shares.cup * variance + more / float(np.mean(vectors[:, 0] ** 2)), 0.0)

    def _by_width(self, series: list[Window], hidden: float, seconds: float) -> float:
        widths = [one["doppler_width"][~np.isnan(one["radial_velocity"])] for one in series]
        if math.isnan(width := sum(map(cup.mean_square_width, widths)) / len(widths)):
            return hidden
        label = series[0].labels.get("range", "")
        sums = self.widths[label] = cup.learn_width(
            self.widths.get(label, np.zeros((3, 3))), hidden, width, seconds
        )
        return cup.hidden_by_width(sums, hidden, width)
