"""The dissipation rate ε from around the cone of a scanning lidar, which needs no wind.

The fit is to what each turn's own wind leaves of the radial velocities, by a model that leaves out the same.
A wind that changes from turn to turn therefore does not enter.
"""

import math
from bisect import bisect
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.dissipation.beam_errors import fitted_lags
from streamproc.physics.dissipation.beam_fit import (
    BLOCKS,
    USUAL_SHEAR,
    BeamData,
    BeamModel,
    corrected_sigma,
    fit_beam,
    given_shear,
    judge_beam,
)
from streamproc.physics.dissipation.estimate import Dissipation, Estimate, Options, choose_lags
from streamproc.physics.lidar import cone, vad
from streamproc.physics.lidar.probe import Probe, ProbeType, checked_probe
from streamproc.physics.lidar.shear_tables import cone_ratios
from streamproc.physics.numerics import arrays
from streamproc.physics.series import increments, moments, stationarity

_LAGS = increments.log_lags(64)
_LAG_LIST: list[int] = _LAGS.tolist()
_WIDEST = {"fitted": 0.75, "none": 0.3}  # radians between the beams of the longest lag
_COARSEST = 0.8  # radians of azimuth that the four shortest lags should span at the most
_FASTER = 4.0  # how many times the wind's speed the focus must have
_STILL = 0.15  # variance of the turns' winds over that of the rest; moving air has 0.35 or more
_TURN_REACH = 1.2  # of ln ε from a single turn
_STILL_SCALE = 0.25  # in ranges; one turn cannot tell a smaller outer scale from chance
_LINGERING = 15.0  # ranges of air that pass in a window, under which the same eddies stay in the cone
_LONG_BLOCKS, _OVERLAP = 4, 1.28
_ASYMMETRY_LAG = 1  # the index of the lag at which D is compared between the upwind and the downwind side
_ONE, _NO_HEAD = np.ones((1, 1)), np.empty((0, 0))


class _Totals(NamedTuple):
    """What a summary begins with. Two sets of `vad.products` follow, and then the cells."""

    outliers: float
    rise: float
    """Sum of the valid rays' sines of elevation."""
    steps: float
    """Count of successive rays with angles and no pause between them."""
    time: float
    """Sum of the seconds that those steps took."""
    chord: float
    """Sum of the distances between their unit vectors."""
    chord_squared: float


_WIND = slice(len(_Totals._fields), len(_Totals._fields) + 16)
_SQUARES = slice(_WIND.stop, _WIND.stop + 16)
_TURN_WINDS = 3 + 2 * len(
    _LAGS
)  # a cell has `increments.summarize_cells`, then the moments of its turns' winds


class Scan(NamedTuple):
    """The merged summaries of a window."""

    head: Floats
    cells: Floats

    @staticmethod
    def of(summaries: Floats) -> "Scan":
        """From a line of `summarize_rays` for each stretch."""
        cells = np.ascontiguousarray(summaries[:, _SQUARES.stop :]).reshape(-1, _TURN_WINDS + 7)
        return Scan(summaries[:, : _SQUARES.stop].sum(axis=0), cells)

    @property
    def rays(self) -> int:
        """How many rays were valid."""
        return round(float(self.head[_WIND].reshape(4, 4)[:3, :3].trace()))

    @property
    def outliers(self) -> float:
        """How many rays were dropped as hard targets."""
        return self.head.item(0)

    @property
    def share_in_turns(self) -> float:
        """The share of the valid rays that lie in full turns."""
        return float(self.cells[:, 0].sum()) / max(self.rays, 1)


def summarize_rays(rays: Floats, time: Floats, cells: int, pauses: bool) -> Floats:
    """The summary, in so many cells, of the full turns among some `vad` rays. Outliers become NaN in `rays`.

    With `pauses`, the rays have no row for the times at which the lidar looked elsewhere.
    """
    outliers, steps, longest = vad.drop_outliers(rays), np.diff(time), _LAG_LIST[-1]
    turns, _ = vad.find_turns(rays)
    winds, left = vad.fit_turns(rays, turns)
    # No pair may span two turns, whose winds differ, or a pause.
    missed = np.zeros(len(left), np.int64)
    if pauses and len(steps):
        missed[1:] = np.clip(np.rint(steps / np.median(steps)) - 1, 0, longest)
    chords = np.sqrt((np.diff(rays[:3]) ** 2).sum(axis=0))
    usual = (missed[1:] == 0) & ~np.isnan(chords)
    missed[turns[0]] = np.minimum(turns[1] - turns[0], longest)
    places, spaced = np.arange(len(left)) + missed.cumsum(), np.full(len(left) + missed.sum(), np.nan)
    spaced[places] = left
    spaced.flags.writeable = winds.flags.writeable = False
    rise, chords = rays[2, ~np.isnan(rays.sum(axis=0))].sum(), chords[usual]
    totals = _Totals(outliers, rise, len(chords), steps[usual].sum(), chords.sum(), chords @ chords)
    # The squared increments take the place of the velocities, so that a wind's fit gives their first
    # harmonic.
    squares = rays[:, 1:-1].copy()
    squares[2], squares[3] = 1.0, np.where(places[2:] - places[:-2] == 2, (left[2:] - left[:-2]) ** 2, np.nan)
    lines = (
        increments.summarize_cells((spaced,), stationarity.even_edges(len(spaced), cells), _LAGS),
        moments.summarize_parts((winds[0], winds[1]), stationarity.even_edges(winds.shape[1], cells)),
    )
    products = vad.products(rays).ravel(), vad.products(squares).ravel()
    return np.concatenate((totals, *products, np.hstack(lines).ravel()))


class _Geometry(NamedTuple):
    """An even scan. Angles are in radians."""

    elevation: float
    turn: float
    """Of azimuth, from one ray to the next."""
    interval: float
    """Seconds from one ray to the next."""
    first: int
    stop: int


def _geometry(scan: Scan, length: float, options: Options) -> _Geometry | None:
    """None unless the beam steps evenly and finely around one cone. `length` is the probe's, in ranges."""
    totals, products = _Totals(*scan.head[: _WIND.start].tolist()), scan.head[_WIND].reshape(4, 4)
    rise, chord = totals.rise / scan.rays, totals.chord / totals.steps
    # Rounded, so that a steady scanner reads one set of curves.
    elevation = round(math.asin(rise), 3)
    turn = float(f"{2 * math.asin(min(chord / 2 / math.cos(elevation), 1)):.3g}")
    widest = min(_WIDEST[options.outer_scale] / chord, 2 * _COARSEST / turn)
    chosen = choose_lags(_LAG_LIST, min(0.25 * length / chord, widest / 8), widest)
    even = totals.chord_squared / totals.steps < 1.05 * chord**2
    one_cone = products[2, 2] / scan.rays - rise**2 < 1e-4
    if chosen is None or not (even and one_cone) or scan.share_in_turns < 0.5:
        return None
    fine = turn * _LAG_LIST[chosen[1] - 1] <= 2 * _COARSEST
    return _Geometry(elevation, turn, totals.time / totals.steps, *chosen) if fine else None


def estimate_cone(
    scan: Scan, options: Options, probe: Probe, distance: float, duration: float, averaging_time: float | None
) -> Estimate:
    """For a window of `duration` seconds at a range of `distance` metres."""
    if 2 * distance / probe.length < cone.MIN_MU:
        return Estimate(["short_range"], {})
    totals, wind = _Totals(*scan.head[: _WIND.start].tolist()), vad.solve(scan.head[_WIND].reshape(4, 4))
    if wind is None or not totals.chord:
        return Estimate(["irregular_scan"], {})
    values, speed = {"sigma_measured": wind.residual}, math.hypot(wind.east, wind.north)
    if not distance * totals.chord / totals.time > _FASTER * math.hypot(speed, wind.residual):
        return Estimate(["slow_scan"], values)
    if (geometry := _geometry(scan, probe.length / distance, options)) is None:
        return Estimate(["irregular_scan"], values)
    duty = round(1.0 if averaging_time is None else min(averaging_time / geometry.interval, 1), 2)
    estimate = _fit(scan, options, probe, distance, geometry, duty, wind, speed * duration / distance)
    bounds = moments.even_bounds(1, len(scan.cells))
    share = stationarity.variance_shares(scan.cells, _TURN_WINDS, 2, bounds).item(0)
    estimate.flags.extend(stationarity.steadiness_flags(share))
    estimate.values.update(values)
    return estimate


def _fit(
    scan: Scan,
    options: Options,
    probe: Probe,
    distance: float,
    geometry: _Geometry,
    duty: float,
    wind: vad.Wind,
    passed: float,
) -> Estimate:
    """`passed` is how many ranges of air the wind has moved through the cone."""
    (elevation, turn, interval, first, stop), reach = geometry, distance / probe.length
    lags, fitted, lingering = tuple(_LAG_LIST[:stop]), options.outer_scale == "fitted", passed < _LINGERING
    curves, _, lost = cone.curves(probe.kind, 2 * reach, elevation, turn, duty, lags, probe.gate)
    valid, mean, left = moments.merge(scan.cells, 0, 1)
    sums, counts, _ = increments.gather(
        scan.cells, _NO_HEAD, mean, _ONE, stop, _LONG_BLOCKS if lingering else BLOCKS
    )
    sums, counts = sums[0, :, :-1], counts[:, :-1]
    pairs, squares = np.maximum(counts.sum(axis=0), 1), sums.sum(axis=0)
    still = wind.residual**2 - left.item(0) < _STILL * (left.item(0) - squares[0] / pairs[0] / 2)
    lowest = bisect(cone.SCALES, _STILL_SCALE) * still if fitted else len(cone.SCALES) - 1
    # From here on, lengths are in probe lengths.
    scales, to_probe = tuple(reach * scale for scale in cone.SCALES[lowest:]), reach ** (2 / 3)
    separations = 2 * reach * np.sin(cone.beam_angle(turn * _LAGS[:stop], elevation) / 2)
    ratios, odds = np.ones((1, len(scales), stop)), partial(_fixed_odds, given_shear(options.gamma or 0.0))
    if fitted and (options.gamma or (options.gamma is None and not lingering)):  # calm air has no shear
        ratios, asymmetries = cone_ratios(probe.kind, elevation, scales, tuple(separations.tolist()))
        if options.gamma is None:
            growth = curves[0, -1, _ASYMMETRY_LAG] / curves[0, -1, 0]
            noise = max((growth * squares[0] / pairs[0] - squares[1] / pairs[1]) / (growth - 1), 0.0)
            measured, error = _asymmetry(scan, wind, elevation, noise), math.sqrt(0.01 + 0.5 / (1 + passed))
            odds = partial(_asymmetry_odds, asymmetries[..., _ASYMMETRY_LAG], measured, error)
    own = np.ascontiguousarray(to_probe * curves[0, lowest:, :-1])
    model = BeamModel(
        own, fitted_lags(lags, first, stop), separations, np.array(scales), ratios, np.zeros_like(own)
    )
    # A turn is worth a new one only once the air has moved by a few probe lengths.
    moved = (
        math.hypot(wind.east, wind.north, wind.residual / 2) * interval * 2 * math.pi / turn / probe.length
    )
    whole = valid * np.maximum(1 - _LAGS[:stop] * turn / (2 * math.pi), 0.1)
    samples, gaps = valid * min(max(moved / 2, 0.02), 1), np.maximum(1 - pairs / whole, 0)
    data = BeamData(sums.copy(), counts.copy(), samples, gaps, overlap=_OVERLAP if lingering else 1.0)
    fit, length = fit_beam(model, data, odds), probe.length
    estimate = judge_beam(
        fit, first, length * separations, scales, length, options.alpha, _TURN_REACH * still
    )
    if "epsilon" in estimate.values:
        estimate.values["sigma_corrected"] = corrected_sigma(fit, wind.residual**2, to_probe * lost[lowest:])
    estimate.flags.extend(["still_air"] if still else [])
    return estimate


def _asymmetry(scan: Scan, wind: vad.Wind, elevation: float, noise: float) -> float:
    """a in D − `noise` ∝ 1 + a cos(azimuth from downwind). Shear makes it negative."""
    sums, speed = scan.head[_SQUARES].reshape(4, 4), math.hypot(wind.east, wind.north)
    east, north, mean = np.linalg.solve(sums[:3, :3] + 1e-9 * np.eye(3), sums[:3, 3]).tolist()
    if not (speed and mean > noise):
        return math.nan
    return float((east * wind.east + north * wind.north) / speed * math.cos(elevation) / (mean - noise))


def _fixed_odds(odds: Floats, nodes: Floats) -> Floats:
    return odds


def _asymmetry_odds(expected: Floats, measured: float, error: float, nodes: Floats) -> Floats:
    if math.isnan(measured):
        return USUAL_SHEAR
    at_nodes = expected[np.arange(len(nodes)), np.rint(nodes).astype(np.int64)]
    return np.asarray(USUAL_SHEAR - ((measured - at_nodes) / error) ** 2 / 2)


def cone_dissipation_rate(
    radial_velocity: ArrayLike,
    azimuth: ArrayLike,
    rate: float,
    *,
    elevation: float,
    distance: float,
    probe_length: float,
    probe: ProbeType = "cw",
    gate_length: float = 0.0,
    averaging_time: float | None = None,
    gamma: float | None = None,
) -> Dissipation:
    """Estimate the dissipation rate of turbulent kinetic energy from a lidar that scans a cone.

    The separations are those between the beams, so the method holds in calm air too. The beam must step
    evenly around full circles, and its focus must move four times as fast as the wind.

    Parameters
    ----------
    radial_velocity
        Speed along each ray at one range, in m/s, positive away from the lidar. NaN marks a missing ray.
    azimuth
        Where each ray points, in degrees clockwise from north.
    rate
        Rays per second.
    elevation
        Degrees from the horizontal to the beam.
    distance
        The range in m, along the beam.
    probe_length, probe, gate_length, averaging_time, gamma
        As for `stare_dissipation_rate`.

    Returns
    -------
    Dissipation
        ``epsilon`` in m²/s³, the 90 % bounds ``low`` and ``high``, and ``flags``. ``epsilon`` is NaN for a
        scan that is too slow or too coarse.

    Raises
    ------
    ValueError
        If an array has the wrong shape or unit, or a number is out of its range.

    Examples
    --------
    Two minutes of a synthetic cone in wind with ε = 0.01 m²/s³:

    >>> from streamproc_simulators import Simulation
    >>> lidar = {"kind": "lidar", "mode": "vad", "rate": 50, "elevation": 60, "range": 100}
    >>> assets = {"L1": lidar | {"probe": {"type": "cw", "length": 13}}}
    >>> rays = next(Simulation({"duration": 120, "assets": assets}).batches(120)).columns
    >>> result = cone_dissipation_rate(
    ...     rays["radial_velocity"], rays["azimuth"], 50,
    ...     elevation=60, distance=100, probe_length=13, averaging_time=0,
    ... )
    >>> result.low < 0.01 < result.high
    True

    References
    ----------
    Kristensen, Kirkegaard and Mikkelsen (2012), DTU Wind Energy E-0008.
    """
    radial, bearing = arrays.as_series(radial_velocity=radial_velocity, azimuth=azimuth)
    arrays.check_range("radial_velocity", radial, -arrays.FASTEST, arrays.FASTEST, "m/s")
    known = bearing[~np.isnan(bearing)]
    if len(known) > 20 and 6 < np.ptp(known) <= 2 * math.pi:
        raise ValueError("azimuth spans only 2π, so it seems to be in radians. Give it in degrees.")
    rate, checked = arrays.as_rate(rate), checked_probe(probe, probe_length, gate_length)
    rise = arrays.as_number("elevation", elevation, 2, 89, "degrees")
    distance = arrays.as_number("distance", distance, 1, 1e5, "m")
    options = Options(gamma=None if gamma is None else arrays.as_number("gamma", gamma, 0, 5, ""))
    averaging = arrays.as_duty(averaging_time, rate) / rate
    rays = vad.make_rays(bearing, rise, radial)
    scan = Scan.of(summarize_rays(rays, np.arange(len(radial)) / rate, BLOCKS, False)[None])
    estimate = estimate_cone(scan, options, checked, distance, len(radial) / rate, averaging)
    estimate.flags.extend(["hard_targets"] if scan.outliers else [])
    return Dissipation.of(estimate)
