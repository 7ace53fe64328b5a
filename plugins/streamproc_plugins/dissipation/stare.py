"""ε from each beam and range of a staring lidar."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streamproc.physics.dissipation.beam_fit import BLOCKS
from streamproc.physics.dissipation.estimate import Estimate
from streamproc.physics.dissipation.stare import Beam, Crossing, StareMethod, statistics_of
from streamproc.physics.dissipation.wind_change import WindChange
from streamproc.physics.lidar import hard_targets
from streamproc.physics.lidar.probe import Probe
from streamproc.plugin import Floats, Lidar, Reading, Standing, Window, Windows
from streamproc_plugins.dissipation import advection
from streamproc_plugins.dissipation.advection import PartnerWind, Sight
from streamproc_plugins.dissipation.rolling import Rolling
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.lidar_geometry import pointing, probe_of, range_of

_VELOCITY = "radial_velocity"
_SHARED_WINDOWS = 256


class _Gate(NamedTuple):
    """One series without its hard targets."""

    series: Window
    standing: Standing
    beam: Beam
    sight: Sight


class StareEstimator:
    """Finds the wind at each beam and range, and gives it to `StareMethod` with the merged summaries."""

    def __init__(self, settings: DissipationSettings, lidar: Lidar) -> None:
        assert lidar.rate
        self._settings, self._lidar, self._rate = settings, lidar, lidar.rate
        self._method = StareMethod(settings.options(), lidar.rate, settings.window * lidar.rate)
        self._rolling = Rolling(settings, (_VELOCITY,), self._method.longest_lag, BLOCKS)
        self._probes: dict[float | None, Probe | None] = {}

    def summarize(self, pane: Window) -> Floats:
        """`summarize_many` of one pane."""
        return np.ravel(self.summarize_many(Windows.of(pane)))

    def summarize_many(self, panes: Windows) -> Floats:
        """Each pane's cells, each of which ends in the pane's signs of hard targets."""
        cells = self._rolling.cells(self._rolling.summarize_many(panes))
        lead = min(self._rolling.lags[-1], 16)
        signs = hard_targets.extremes_of_parts(panes[_VELOCITY], panes["cnr"], panes.edges, lead)
        return np.hstack((cells, signs.repeat(len(cells) // len(signs), axis=0))).reshape(len(panes), -1)

    def process(self, window: Window) -> list[Reading]:
        """A reading for each series."""
        return self.process_many(Windows.of(window, whole=False), [window])[0]

    def process_many(self, windows: Windows, each: Iterable[Window]) -> list[list[Reading]]:
        """`process` of `each` of these windows."""
        beams = zip(*map(self._beams, windows.series), strict=True)
        return [self._readings(window, own) for window, own in zip(each, beams, strict=True)]

    def _beams(self, series: Windows) -> Iterator[tuple[Beam, Standing]]:
        radial, blocks = series[_VELOCITY], self._rolling.merge(series)
        edges, cells, bounds = self._rolling.cells_of(series)
        found = bounds.tolist(), statistics_of(blocks), blocks.reshape(len(series), BLOCKS, -1)
        for (first, stop), (n, mean, variance, share), own, standing in zip(
            *found, series.standing(_VELOCITY), strict=True
        ):
            samples = radial[edges.item(first) : edges.item(stop)]
            yield (
                Beam(samples, n, mean, variance, share, own, cells[first:stop], edges[first : stop + 1]),
                standing,
            )

    def _readings(self, window: Window, found: Iterable[tuple[Beam, Standing]]) -> list[Reading]:
        lidar, least = self._lidar, max(self._settings.min_coverage, 1e-9)
        gates = [self._gate(series, *own) for series, own in zip(window.series, found, strict=True)]
        by_range = defaultdict(list)
        for gate in gates:
            if gate.standing.coverage >= least:
                by_range[gate.sight.range].append(gate)
        partner = self._partner(window, least)
        beams = max(len({series.labels.get("beam") for series in window.series}), len(lidar.beams))
        duty = 1 / beams if lidar.averaging_time is None else min(lidar.averaging_time * self._rate, 1.0)
        readings, changes = [], dict[float | None, WindChange]()
        for gate in gates:
            flags, values = Estimate([], {})
            if gate.standing.coverage >= least:
                flags, wind = self._wind(gate, by_range[gate.sight.range], partner, changes)
                if "wrong_rate" in gate.standing.flags:
                    flags = ["unknown_rate"]
                elif wind:
                    remarks, values = self._method.estimate(gate.beam, wind, self._probe(gate), duty)
                    flags += remarks
                values["sigma_measured"] = math.sqrt(gate.beam.variance)
            readings.append(Reading(flags=flags, labels=gate.series.labels, standing=gate.standing, **values))
        return readings

    def _probe(self, gate: _Gate) -> Probe | None:
        if gate.sight.range not in self._probes:
            self._probes[gate.sight.range] = probe_of(self._lidar, gate.series)
        return self._probes[gate.sight.range]

    def _partner(self, window: Window, least: float) -> PartnerWind | None:
        for other in window.others.values():
            # A backlog is worked off one lidar after another, so many windows must be kept for the next one.
            slot = round(window.end / self._settings.every) % _SHARED_WINDOWS
            key = PartnerWind, least, self._settings.window, slot
            return other.shared(key, partial(PartnerWind, other, least))
        return None

    def _gate(self, series: Window, beam: Beam, standing: Standing) -> _Gate:
        radial = beam.radial
        if hard_targets.show_signs(beam.cells):
            hits = hard_targets.find_hits(radial, series["cnr"])
            if count := np.count_nonzero(hits):
                beam = self._method.beam(np.where(hits, np.nan, radial))
                coverage = max(round(standing.coverage - count / (series.length * self._rate), 9), 0.0)
                standing = Standing(coverage, (*standing.flags, "hard_targets"))
        sight = Sight(*pointing(self._lidar, series), range_of(self._lidar, series), beam.mean)
        return _Gate(series, standing, beam, sight)

    def _wind(
        self,
        gate: _Gate,
        same_range: list[_Gate],
        partner: PartnerWind | None,
        changes: dict[float | None, WindChange],
    ) -> tuple[list[str], Crossing | None]:
        """Flags, and the wind if it is known. `changes` keeps what the beams of each range have shown."""
        lidar, sight, sights = self._lidar, gate.sight, [other.sight for other in same_range]
        wind = None if partner and not lidar.nacelle else advection.from_beams(lidar, sight, sights)
        if partner and (wind is None or wind.flags):
            wind = advection.from_partner(lidar, sight, partner)
            change = partner.change(advection.beam_height(lidar, sight), lidar.nacelle)
            is_vector = partner.is_sonic
        elif wind is None or (wind.flags and (lidar.wind_from or lidar.reference)):
            return ["no_wind"], None  # the user has not said that the beam faces the wind
        else:
            if sight.range not in changes:
                changes[sight.range] = advection.change_by_beams(
                    sights, [g.beam.radial for g in same_range], gate.series.length
                )
            change = changes[sight.range]
            if partner and len(sights) == 1:
                change = change._replace(turn=partner.change(None, lidar.nacelle).turn)
            is_vector = True
        assert wind
        speed = wind.speed / change.persistence if is_vector else wind.speed
        return list(wind.flags), Crossing(speed, wind.yaw, math.radians(sight.elevation), change)
