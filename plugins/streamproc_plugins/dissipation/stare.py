"""ε from each beam and range of a staring lidar."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from streamproc.physics import fixed_beam, hard_targets, increments, moments
from streamproc.physics.structure_fit import fit_structure
from streamproc.plugin import Floats, Lidar, Reading, Standing, Window
from streamproc_plugins.dissipation import advection
from streamproc_plugins.dissipation.advection import Advection, PartnerWind, Sight
from streamproc_plugins.dissipation.rolling import BLOCKS, Rolling
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.dissipation.verdict import (
    COARSE_STEP,
    choose_lags,
    corrected_sigma,
    judge,
    taylor_flags,
)
from streamproc_plugins.lidar_geometry import pointing, probe_length, range_of

_VELOCITY = "radial_velocity"
_ONE = np.ones((1, 1))
# In probe lengths. Shorter separations hold little but noise and the wind's swaying about the beam.
_SHORTEST, _LONGEST = 0.25, 1.5
_BOUNDED_ERROR = 1.5  # of ln ε, where the outer scale seems to be under a quarter of the probe


class _Gate(NamedTuple):
    """One series without its hard targets. `rolled` cells are the panes', with pairs from before them."""

    series: Window
    standing: Standing
    cells: Floats
    rolled: bool
    sigma: float
    sight: Sight


class StareEstimator:
    """Fits the structure function of a probe at its angle to the wind."""

    def __init__(self, settings: DissipationSettings, lidar: Lidar) -> None:
        assert lidar.rate
        self._settings, self._lidar, self._rate = settings, lidar, lidar.rate
        self._rolling = Rolling(settings, (_VELOCITY,), settings.window * lidar.rate / BLOCKS)

    def summarize(self, pane: Window) -> Floats:
        """The signs of hard targets, then the pane's cells."""
        lead = self._rolling.lags[-1]
        signs = hard_targets.extremes(
            pane.with_lead(_VELOCITY, min(lead, 16)), pane.with_lead("cnr", min(lead, 16))
        )
        return np.concatenate((signs, self._rolling.summarize(pane)))

    def process(self, window: Window) -> list[Reading]:
        """A reading for each series."""
        lidar, least = self._lidar, max(self._settings.min_coverage, 1e-9)
        gates = [self._gate(series) for series in window.series]
        fellows = defaultdict(list)
        for gate in gates:
            if gate.standing.coverage >= least:
                fellows[gate.sight.range].append(gate.sight)
        partner = next((PartnerWind(other, least) for other in window.others.values()), None)
        beams = max(len({series.labels.get("beam") for series in window.series}), len(lidar.beams))
        duty = 1 / beams if lidar.averaging_time is None else min(lidar.averaging_time * self._rate, 1.0)
        readings = []
        for gate in gates:
            flags: list[str] = []
            values: dict[str, Any] = {}
            if gate.standing.coverage >= least:
                wind = advection.from_beams(lidar, gate.sight, fellows[gate.sight.range])
                if partner and (wind is None or wind.flags or not lidar.nacelle):
                    wind = advection.from_partner(lidar, gate.sight, partner)
                elif wind and wind.flags and (lidar.wind_from or lidar.reference):
                    wind = None  # the user has not said that the beam faces the wind
                flags, values = self._estimate(gate, wind, duty)
                values["sigma_measured"] = gate.sigma
            readings.append(Reading(flags=flags, labels=gate.series.labels, standing=gate.standing, **values))
        return readings

    def _gate(self, series: Window) -> _Gate:
        standing, rolled = series.standing(_VELOCITY), True
        cells = self._rolling.cells(series.summaries[:, 3:])
        jump, brightest, dimmest = series.summaries[:, :3].max(axis=0).tolist()
        if jump > hard_targets.MIN_JUMP or brightest + dimmest > hard_targets.BRIGHT:
            hits = hard_targets.find_hits(series[_VELOCITY], series["cnr"])
            if count := np.count_nonzero(hits):
                clean = np.where(hits, np.nan, series[_VELOCITY])
                clean.flags.writeable = False
                cells, rolled = self._rolling.cut([clean], cells=BLOCKS).reshape(BLOCKS, -1), False
                coverage = max(round(standing.coverage - count / (series.length * self._rate), 9), 0.0)
                standing = Standing(coverage, (*standing.flags, "hard_targets"))
        _, mean, variance = moments.merge(cells, 0, 1)
        sight = Sight(*pointing(self._lidar, series), range_of(self._lidar, series), mean.item(0))
        return _Gate(series, standing, cells, rolled, math.sqrt(variance.item(0)), sight)

    def _estimate(self, gate: _Gate, wind: Advection | None, duty: float) -> tuple[list[str], dict[str, Any]]:
        settings, rolling, probe = self._settings, self._rolling, self._lidar.probe
        if "wrong_rate" in gate.standing.flags:
            return ["unknown_rate"], {}
        if wind is None:
            return ["no_wind"], {}
        flags, frozen = taylor_flags(wind.speed, gate.sigma, settings)
        step, length = wind.speed / self._rate, probe_length(self._lidar, gate.series)
        flags += [*wind.flags, *(["slow_sampling"] if step > COARSE_STEP else [])]
        if probe is None or not length:
            return [*flags, "no_probe"], {}
        if not frozen:
            return flags, {}
        shortest = max(_SHORTEST * length, settings.min_separation)
        chosen = choose_lags(rolling.lags, shortest / step, _LONGEST / _SHORTEST * shortest / step)
        samples, fitted = settings.window * self._rate, settings.outer_scale == "fitted"
        table = fixed_beam.beam_table(probe.type, tuple(rolling.lags), samples, duty, fitted)
        if chosen is None or (model := table.read(step / length, wind.beta, chosen[1])) is None:
            return [*flags, "no_inertial_range"], {}
        (first, stop), (curves, lost) = chosen, model
        head = rolling.head(gate.series, stop) if gate.rolled else np.empty((0, 0))
        mean = np.array([gate.sight.radial])
        sums, counts, drift = increments.gather(gate.cells, head, mean, _ONE, stop, BLOCKS)
        # Only the part of the wind's change that lies along the beam is known.
        drift *= math.copysign(math.cos(wind.beta), gate.sight.radial) / wind.speed
        fit = fit_structure(curves, sums, counts, drift, rolling.lag_axis, first, _ONE[0])
        if fitted and fit.nodes[0] == 0:  # the table's end holds the jackknife's replicates together
            fit = fit._replace(error=max(fit.error, _BOUNDED_ERROR))
        remarks, values = judge(
            fit, first, step * rolling.lag_axis[:stop], length, table.scales, settings.alpha, length
        )
        if "epsilon" in values:
            values |= corrected_sigma(fit, gate.sigma**2, lost)
            if 2 * step > values["outer_scale"]:
                flags.append("slow_sampling")
        return flags + remarks, values | {"beam_angle": math.degrees(wind.beta)}
