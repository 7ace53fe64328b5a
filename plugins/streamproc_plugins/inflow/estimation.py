"""From one window of a nacelle lidar to the wind at each range, and to the free wind."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.lidar import cup_turbulence, inflow, nacelle
from streamproc.physics.lidar.inflow import INDUCTION, SHEAR, SPEED, VEER, YAW, Fit, Gates
from streamproc.physics.numerics.intervals import NORMAL_90
from streamproc.plugin import Floats, Reading, Standing, Window
from streamproc_plugins.inflow.turbulence import CupVariance
from streamproc_plugins.nacelle import Mounting, lean

_BLOCKS = 10
_LEAST_SHARE = 0.15  # of a beam's samples; blades can block over half of a lower one's
_CALM = 1.0  # m/s
_USUAL_TI = 0.12  # for the intervals of statistics without a standard deviation
_FARTHEST = 8.0  # rotor radii; beyond them the beams are far from the rotor's heights
_IMPOSSIBLE = 2.5  # of `inflow.oddness`
_POOR_FIT = 6.0
_KEPT_FLAGS = ("out_of_range", "spikes", "stuck", "wrong_rate")  # blocked samples are no fault here


class _Plane(NamedTuple):
    """One range. `gates`, `sigmas` and `series` are those of the beams in its fit."""

    label: str | None
    gates: Gates
    sigmas: Floats
    fit: Fit | None
    flags: list[str]
    standing: Standing
    availability: float
    series: list[Window]
    cup_variance: float = math.nan


class Estimator:
    """Estimates the inflow from one nacelle lidar's beams."""

    def __init__(self, mounting: Mounting, beams: int, least_coverage: float) -> None:
        self._mounting, self._beams, self._least = mounting, beams, max(least_coverage, 1e-9)
        self._heights = mounting.heights
        self._last: tuple[object, Reading] | None = None

    def readings(self, window: Window, cup: CupVariance) -> list[Reading]:
        """One for each range, and last that over all ranges."""
        planes = [self._with_cup(plane, cup, window.new.length) for plane in self._planes(window)]
        each = [self._reading(plane) for plane in planes if plane.label]
        return [*each, self._over_all(planes)]

    def free_wind(self, window: Window) -> Reading:
        """The last of `readings`, without `ti_corrected`. Asking again for the same window costs nothing."""
        key = window.start, window.end, sum(one.standing("radial_velocity").coverage for one in window.series)
        if self._last is None or self._last[0] != key:
            self._last = key, self._over_all(list(self._planes(window)))
        return self._last[1]

    def _with_cup(self, plane: _Plane, cup: CupVariance, seconds: float) -> _Plane:
        if not plane.fit:
            return plane
        beams = plane.series, plane.gates.nominal, plane.gates.toward, plane.sigmas
        return plane._replace(cup_variance=cup.of(*beams, None if plane.flags else seconds))

    def _planes(self, window: Window) -> Iterator[_Plane]:
        series, (azimuth, elevation, ranges) = self._mounting.gates(window)
        if not series:
            return
        nominal = nacelle.beam_vectors(azimuth, elevation)
        vectors = nacelle.beam_vectors(azimuth, elevation, *lean(series))
        along = self._mounting.along_beam(ranges, nominal)
        for distance in np.unique(ranges):
            rows = np.flatnonzero(ranges == distance)
            yield self._plane([series[row] for row in rows], nominal[rows], vectors[rows], along[rows])

    def _plane(self, series: list[Window], nominal: Floats, vectors: Floats, ranges: Floats) -> _Plane:
        toward, sigmas, blocks, coverage = map(np.array, zip(*map(_statistics, series), strict=True))
        standings = [one.standing("radial_velocity") for one in series]
        shares = np.array([standing.coverage for standing in standings])
        screening = tuple({flag for standing in standings for flag in standing.flags if flag in _KEPT_FLAGS})
        used = (coverage >= self._least) & (shares >= _LEAST_SHARE)
        standing = Standing(float(coverage[used].min() if used.any() else coverage.max()), screening)
        speed = float(np.abs(np.median(toward[used]))) if used.any() else 0.0
        errors = inflow.errors_from_spread(
            np.nan_to_num(sigmas, nan=_USUAL_TI * speed), speed, series[0].length
        )
        if (measured := inflow.errors_from_blocks(blocks[used])) >= 0:
            errors = np.hypot(measured, errors / 2) / math.hypot(1, 0.5)  # so few blocks can agree by chance
        gates, sigmas = Gates(nominal, vectors, ranges, toward, errors, blocks).take(used), sigmas[used]
        flags, fit, rows = [], None, np.flatnonzero(used)
        if inflow.parameters_fixed(gates.nominal) < 2:
            flags.append("too_few_beams")
        elif speed < _CALM:
            flags.append("calm")
        elif np.median(gates.toward) < 0:
            flags.append("reversed_sign")
        else:
            fit, kept = self._fit(gates)
            gates, sigmas, rows = gates.take(kept), sigmas[kept], rows[kept]
            flags += self._doubts(fit, sigmas, max(self._beams, len(series)))
        label = series[0].labels.get("range")
        return _Plane(
            label, gates, sigmas, fit, flags, standing, float(shares.mean()), [series[i] for i in rows]
        )

    def _fit(self, gates: Gates) -> tuple[Fit | None, NDArray[np.bool_]]:
        """Without the one beam, if there is one, whose speed no wind could give beside the others'."""
        kept = np.ones(len(gates.toward), bool)
        for _ in range(2):
            fit = inflow.fit_inflow(gates.take(kept), *self._heights)
            if fit and inflow.oddness(fit, self._heights[1]) < _IMPOSSIBLE and abs(fit.values[YAW]) < 1.3:
                return fit, kept
            if len(kept) < 4:
                break
            kept[np.abs(gates.toward - np.median(gates.toward)).argmax()] = False
        return None, kept

    def _doubts(self, fit: Fit | None, sigmas: Floats, beams: int) -> list[str]:
        if fit is None:
            return ["no_such_wind"]
        remarks = {
            "beams_missing": len(sigmas) < beams,
            "beams_disagree": inflow.oddness(fit, self._heights[1]) > 1 or fit.misfit > _POOR_FIT,
            "noisy_beam": sigmas.max() > 2 * np.median(sigmas) + 0.3,
        }
        return [name for name, holds in remarks.items() if holds]

    def _reading(self, plane: _Plane) -> Reading:
        labels = {"range": plane.label} if plane.label else {}
        reading = Reading(flags=plane.flags, labels=labels, standing=plane.standing)
        if not plane.fit:
            return reading
        fit, has_height = plane.fit, bool(self._mounting.hub_height)
        outputs = [("wind_speed", SPEED, 1.0), ("yaw_misalignment", YAW, math.degrees(1))]
        outputs += [("shear_exponent", SHEAR, 1.0)] * (fit.fixed > SHEAR and has_height)
        outputs += [("veer", VEER, math.degrees(1))] * (fit.fixed > VEER)
        for name, index, unit in outputs:
            for end, side in (("", 0.0), ("_low", -NORMAL_90), ("_high", NORMAL_90)):
                reading.values[name + end] = unit * (fit.values.item(index) + side * fit.errors.item(index))
        ti = math.sqrt(np.mean((plane.sigmas / plane.gates.vectors[:, 0]) ** 2)) / fit.values.item(SPEED)
        reading.values |= {"ti": ti, "availability": plane.availability}
        reading.values["ti_corrected"] = cup_turbulence.intensity(plane.cup_variance, fit.values.item(SPEED))
        reading.flags = [*plane.flags, *(["shear_assumed"] if fit.fixed <= SHEAR else [])]
        return reading

    def _over_all(self, planes: list[_Plane]) -> Reading:
        radius = self._mounting.radius
        fitted = [plane for plane in planes if plane.fit]
        if not fitted:
            best = max(planes, key=lambda plane: plane.standing.coverage, default=None)
            flags, standing = (best.flags, best.standing) if best else (["too_few_beams"], Standing(1.0))
            return Reading(flags=flags, standing=standing)
        near = [p for p in fitted if p.gates.ranges.min() <= _FARTHEST * (radius or 50.0)] or fitted[:1]
        sound = [plane for plane in near if not {"beams_disagree", "noisy_beam"} & set(plane.flags)]
        used = sound or near
        gates = Gates(*map(np.concatenate, zip(*(plane.gates for plane in used), strict=True)))
        expected = self._mounting.induction(used[-1].fit.values.item(SPEED))  # type: ignore[union-attr]
        slowed = nacelle.slowing(gates.ranges * gates.vectors[:, 0], radius or 1.0)
        fit = inflow.fit_inflow(gates, *self._heights, slowed, (expected[0], max(expected[1], 1e-6)))
        flags = list(set.intersection(*(set(plane.flags) for plane in used)))
        flags += ["no_such_wind"] if fit is None else ["beams_disagree"] * (fit.misfit > _POOR_FIT)
        flags += ["no_rotor"] * (radius is None and self._mounting.allows_for_induction)
        sigmas = np.concatenate([plane.sigmas for plane in used])
        standing = max(plane.standing for plane in used)
        availability = float(np.mean([plane.availability for plane in used]))
        variance = sum(plane.cup_variance for plane in used) / len(used)
        reading = self._reading(_Plane(None, gates, sigmas, fit, flags, standing, availability, [], variance))
        if fit:
            values = reading.values
            values |= {f"free_wind_speed{end}": values[f"wind_speed{end}"] for end in ("", "_low", "_high")}
            values["induction"] = fit.values.item(INDUCTION) if expected[1] else math.nan
        return reading


def is_in_doubt(reading: Reading) -> bool:
    """Whether its flags speak against the wind that it gives."""
    return bool(set(reading.flags) - {"shear_assumed", "no_rotor"})


def _statistics(series: Window) -> tuple[float, float, Floats, float]:
    """One gate's mean towards the lidar, σ and block means, and the share of the window that they span."""
    radial = series["radial_velocity"]
    if series.asset.period:
        known = radial == radial
        if not known.any():
            return math.nan, math.nan, np.full(_BLOCKS, math.nan), 0.0
        variance = np.mean(series["radial_velocity_std"][known] ** 2) + radial[known].var()
        coverage = series.standing("radial_velocity").coverage
        return -radial[known].mean(), math.sqrt(variance), np.full(_BLOCKS, math.nan), coverage
    # Blocks are long enough to hold a sample between the blades.
    due = series.length * series.rate
    blocks = min(max(int(due // 6), 1), _BLOCKS)
    padded = np.concatenate((np.full(max(round(due) - len(radial), 0), math.nan), radial))
    mean, variance, means = inflow.series_statistics(padded, blocks)
    return -mean, math.sqrt(variance), -means, float(np.mean(means == means))
