"""The dissipation rate ε from the radial velocities of a fixed lidar beam."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.dissipation import beam_fit
from streamproc.physics.dissipation.beam_errors import FittedLags, fitted_lags
from streamproc.physics.dissipation.beam_fit import BLOCKS, BeamData, BeamFit, BeamModel
from streamproc.physics.dissipation.estimate import (
    COARSE_STEP,
    Dissipation,
    Estimate,
    Options,
    choose_lags,
    scale_at,
)
from streamproc.physics.dissipation.wind_change import ShearSigns, WindChange, follow_wind, shear_odds
from streamproc.physics.lidar import fixed_beam, hard_targets
from streamproc.physics.lidar.fixed_beam import BeamTable
from streamproc.physics.lidar.probe import Probe, ProbeType, checked_probe
from streamproc.physics.lidar.shear_tables import beam_ratios, point_table
from streamproc.physics.numerics import arrays
from streamproc.physics.series import increments, interference, moments, stationarity

# The fitted separations, in probe lengths. The published form has no outer scale, and so must end early.
_SEPARATIONS = {"fitted": (0.2, 8.0), "none": (0.25, 1.5)}
_DOUBTFUL = 0.8  # the misfit from which the samples are searched for peaks
# Of the beam's variance. With little noise, the spectrum falls by so many decades that the rough model of it
# leaves false peaks, of up to a tenth of this.
_FAINTEST_PEAK = 1e-4
_STRETCHES = 6  # of a window, each of which has the curves of its own wind
_NO_CELLS, _NO_EDGES, _STEADY = np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 2))


class Crossing(NamedTuple):
    """How the wind crosses a beam."""

    speed: float
    """The window's mean, in m/s."""
    yaw: float
    """Radians clockwise from where the wind comes from to where the beam points."""
    elevation: float
    """Of the beam, in radians."""
    change: WindChange = WindChange()

    @property
    def angle(self) -> float:
        """Radians between the beam and the mean wind, from 0 to π/2."""
        return math.acos(min(abs(math.cos(self.elevation) * math.cos(self.yaw)), 1.0))

    @property
    def roll(self) -> float:
        """As `shear_tables.ROLLS`."""
        rise = math.sin(self.elevation) * -math.copysign(1, math.cos(self.yaw))
        return math.atan2(rise, abs(math.cos(self.elevation) * math.sin(self.yaw)))

    def drift(self, samples: int) -> float:
        """The mean squared change of the mean radial velocity from one of a window's samples to the next."""
        speed, turn = self.change[:2]
        if speed is None and turn is None:
            return 0.0
        along = np.cos(self.yaw - (0 if turn is None else turn)) * (1 if speed is None else speed)
        steps, scale = along[1:] - along[:-1], self.speed * math.cos(self.elevation) * len(along) / samples
        return float(steps @ steps) / len(steps) * scale**2

    def stretches(self) -> list[tuple[float, float]]:
        """The speed and the angle in each of `_STRETCHES`; none if the wind was steady."""
        speed, turn = self.change[:2]
        if speed is None and turn is None:
            return []
        speeds, angles = [self.speed] * _STRETCHES, [self.angle] * _STRETCHES
        if speed is not None:
            speeds = [self.speed * math.sqrt(square) for square in _stretch_means(speed * speed)]
        if turn is not None:
            across = 1 - (math.cos(self.elevation) * np.cos(self.yaw - turn)) ** 2
            # D grows as sin^(5/3) β.
            angles = [math.asin(growth**0.6) for growth in _stretch_means(across ** (5 / 6))]
        return list(zip(speeds, angles, strict=True))


def _stretch_means(x: Floats) -> list[float]:
    return [sum(own) / len(own) for own in x.reshape(_STRETCHES, -1).tolist()]


class Beam(NamedTuple):
    """The samples of one window, their statistics, and `increments.summarize_cells` of its `BLOCKS`."""

    radial: Floats
    valid: float
    mean: float
    variance: float
    unsteadiness: float
    blocks: Floats
    cells: Floats = _NO_CELLS
    """What the blocks were merged from, if they hold pairs from before the window."""
    edges: Ints = _NO_EDGES
    """Of those cells."""


def statistics_of(blocks: Floats) -> list[list[float]]:
    """From `valid` to `unsteadiness` of a `Beam`, for each `BLOCKS` of these summaries."""
    bounds = moments.even_bounds(len(blocks) // BLOCKS, BLOCKS)
    valid, mean, variance = moments.merge_ranges(blocks, 0, 1, bounds)
    shares = stationarity.variance_shares(blocks, 0, 1, bounds)
    return np.concatenate((valid[:, None], mean, variance[:, 0], shares[:, :1]), axis=1).tolist()  # type: ignore[no-any-return]


class _Flow(NamedTuple):
    """A `Crossing` for the kernel. Lengths are in probe lengths, of which one has `length` metres."""

    speed: float
    step: float
    angle: float
    stretches: Floats
    """The step and the angle in each."""
    drift: float
    signs: ShearSigns
    length: float


class _Tables(NamedTuple):
    """What does not depend on the window."""

    logs: NDArray[np.float32]
    scales: Floats
    lags: Ints
    points: Floats
    given_odds: Floats
    """Of each Γ; empty if they are to be found."""


@kernel_part
def _gaps(counts: Floats, lags: Ints, valid: float, rows: int) -> Floats:
    gaps = np.empty(len(lags))
    for lag in range(len(lags)):
        pairs = 0.0
        for block in range(len(counts)):
            pairs += counts[block, lag]
        gaps[lag] = max(1.0 - pairs / max(valid - valid / rows * lags[lag], 1.0), 0.0)
    return gaps


@kernel_part
def _survey(sums: Floats, counts: Floats) -> tuple[float, bool]:
    """D at the last lag, and whether the blocks differ much at the first."""
    pairs = total = most = 0.0
    least = math.inf
    for block in range(len(sums)):
        total, pairs = total + sums[block, -1], pairs + counts[block, -1]
        if counts[block, 0]:
            step = sums[block, 0] / counts[block, 0]
            least, most = min(least, step), max(most, step)
    return max(total, 0.0) / max(pairs, 1.0), most > 3 * least


@kernel_part
def _mean_curves(by_stretch: Floats, pairs: Floats, curves: Floats) -> None:
    """Weigh each stretch by the pairs in its blocks."""
    flat, each, total = curves.reshape(-1), by_stretch.reshape(len(by_stretch), -1), 0.0
    for block in range(len(pairs)):
        total += pairs[block] + 1e-9
    for block in range(len(pairs)):
        weight, own = (pairs[block] + 1e-9) / total, each[block * len(each) // len(pairs)]
        for k in range(len(flat)):
            flat[k] = weight * own[k] + (flat[k] if block else 0.0)


@kernel
def _fit_window(
    beam: Beam, flow: _Flow, tables: _Tables, fitted: FittedLags, ratios: Floats, peak: tuple[float, float]
) -> tuple[BeamFit, Floats, bool]:
    """The fit, the variance that averaging takes at each scale, and whether the blocks differ much."""
    logs, scales, lags, rows = tables.logs, tables.scales, tables.lags[: ratios.shape[2]], len(beam.radial)
    sums = np.empty((BLOCKS, len(lags)))
    counts = np.empty((BLOCKS, len(lags)))
    separations = np.empty(len(lags))
    increments.gather_scalar(beam.radial, beam.edges, beam.cells, beam.blocks, lags, sums, counts)
    for lag in range(len(lags)):
        separations[lag] = flow.step * lags[lag]
    farthest, uneven = _survey(sums, counts)
    sway = math.sqrt(farthest / 2) / flow.speed  # radians
    read, lost = np.empty((2 + len(flow.stretches), *logs.shape[2:])), np.empty(len(scales))
    curves, swaying, by_stretch = read[0], read[1], read[2:]
    fixed_beam.read_curves(logs, flow.step, flow.angle, curves)
    fixed_beam.read_curves(logs, flow.step, min(math.hypot(flow.angle, 0.7 * sway), math.pi / 2), swaying)
    for scale in range(len(scales)):
        lost[scale] = curves[scale, -1] - curves[scale, -2]
        for lag in range(curves.shape[1]):
            swaying[scale, lag] -= curves[scale, lag]
    for i in range(len(by_stretch)):
        fixed_beam.read_curves(logs, flow.stretches[i, 0], flow.stretches[i, 1], by_stretch[i])
    if len(by_stretch):
        _mean_curves(by_stretch, counts[:, fitted.first], curves)
    model = BeamModel(curves, fitted, separations, scales, ratios, swaying, by_stretch)
    gaps, block_length = _gaps(counts, lags, beam.valid, rows), flow.step * rows / BLOCKS
    data = BeamData(sums, counts, beam.valid, gaps, sway, peak, flow.drift, 1.0, block_length)
    search = beam_fit.search_scales(model, data)
    odds = tables.given_odds if len(ratios) > 1 else np.zeros(1)
    if search.found.size and not len(odds):
        metres = np.empty(len(ratios))
        for g in range(len(ratios)):
            metres[g] = flow.length * scale_at(scales, search.found[1, g])
        odds = shear_odds(flow.signs, metres, tables.points)
    return beam_fit.weigh_shear(model, data, search, odds), lost, uneven


class StareMethod:
    """The estimator for one way of sampling and one window length."""

    def __init__(self, options: Options, rate: float, samples: float) -> None:
        self._options, self._rate, self._samples = options, rate, samples
        self.longest_lag = samples / stationarity.PARTS
        self._lags = increments.log_lags(self.longest_lag)
        self._lag_list, self._lag_axis = tuple(self._lags.tolist()), self._lags.astype(np.float64)

    def beam(self, radial: Floats) -> Beam:
        """A window from its samples alone."""
        radial, edges = arrays.frozen(radial), stationarity.even_edges(len(radial), BLOCKS)
        blocks = increments.summarize_cells((radial,), edges, self._lags)
        ((valid, mean, variance, unsteadiness),) = statistics_of(blocks)
        return Beam(radial, valid, mean, variance, unsteadiness, blocks)

    def estimate(self, beam: Beam, wind: Crossing, probe: Probe | None, duty: float) -> Estimate:
        """For samples that each average over the share `duty` of the time between two."""
        flags, frozen = self._options.frozen_flags(wind.speed, math.sqrt(beam.variance))
        flags += ["slow_sampling"] if wind.speed / self._rate > COARSE_STEP else []
        if probe is None:
            return Estimate([*flags, "no_probe"], {})
        if not frozen:
            return Estimate(flags, {})
        estimate, expected, doubtful = self._fit(beam, wind, probe, duty)
        least = _FAINTEST_PEAK * beam.variance
        if doubtful and (cleaned := interference.clean(beam.radial[None], False, expected, least)).flags:
            peak = cleaned.peak, cleaned.peak_variance
            estimate = self._fit(self.beam(cleaned.record[0]), wind, probe, duty, peak)[0]
            estimate.values["vibration_frequency"] = cleaned.peak * self._rate
            flags += cleaned.flags
        estimate.flags.extend(flags + stationarity.steadiness_flags(beam.unsteadiness))
        estimate.values["beam_angle"] = math.degrees(wind.angle)
        return estimate

    def _fit(
        self,
        beam: Beam,
        wind: Crossing,
        probe: Probe,
        duty: float,
        peak: tuple[float, float] = (math.nan, 0.0),
    ) -> tuple[Estimate, Floats | None, bool]:
        """The estimate, its spectrum, and whether it shows a sign of bursts of noise or of a peak."""
        options, lags, step = self._options, self._lag_list, wind.speed / self._rate
        low, high = _SEPARATIONS[options.outer_scale]
        shortest = max(low * probe.length, options.min_separation)
        chosen = choose_lags(lags, shortest / step, max(high * probe.length, 6 * shortest) / step)
        table, tables, scales = _tables(options, lags, self._samples, probe.kind, probe.gate, duty)
        if chosen is None or not (flow := self._flow(wind, table, probe.length, len(beam.radial))):
            return Estimate(["no_inertial_range"], {}), None, False
        first, stop = chosen
        if len(scales) > 1 and options.gamma != 0:
            # Rounded, so that successive windows read the same ratios.
            near = round(flow.angle * 40) / 40, round(wind.roll * 10) / 10
            ratios = beam_ratios(
                probe.kind, *near, scales, math.exp(round(math.log(flow.step) * 10) / 10), lags[:stop]
            )
        else:
            ratios = np.ones((1, len(scales), stop))
        fit, lost, uneven = _fit_window(
            beam, flow, tables, fitted_lags(lags[: stop + 4], first, stop), ratios, peak
        )
        estimate = beam_fit.judge_beam(
            fit, first, step * self._lag_axis[:stop], scales, probe.length, options.alpha
        )
        if "epsilon" not in estimate.values:
            return estimate, None, True
        estimate.values["sigma_corrected"] = beam_fit.corrected_sigma(fit, beam.variance, lost)
        if 2 * step > estimate.values["outer_scale"]:
            estimate.flags.append("slow_sampling")
        return estimate, fit.spectrum, fit.misfit > _DOUBTFUL or "uncertain" in estimate.flags or uneven

    def _flow(self, wind: Crossing, table: BeamTable, length: float, rows: int) -> _Flow | None:
        """None if the tables do not reach its speeds."""
        per_speed, angle, stretches = 1 / (self._rate * length), wind.angle, _STEADY
        if changing := [(speed * per_speed, beta) for speed, beta in wind.stretches()]:
            if not all(table.reaches(step) for step, _ in changing):
                return None
            angle = math.sqrt(sum(beta**2 for _, beta in changing) / _STRETCHES)
            stretches = np.array(changing)
        if not table.reaches(step := wind.speed * per_speed):
            return None
        return _Flow(wind.speed, step, angle, stretches, wind.drift(rows), wind.change.shear_signs, length)


@lru_cache(maxsize=32)
def _tables(
    options: Options, lags: tuple[int, ...], samples: float, probe: ProbeType, gate: float, duty: float
) -> tuple[BeamTable, _Tables, tuple[float, ...]]:
    """The last are the outer scales."""
    table = fixed_beam.beam_table(probe, lags, samples, duty, options.outer_scale == "fitted", gate)
    odds = np.empty(0) if options.gamma is None else beam_fit.given_shear(options.gamma)
    tables = _Tables(table.logs, np.array(table.scales), np.array(lags), point_table(), odds)
    return table, tables, tuple(table.scales)


def stare_dissipation_rate(
    radial_velocity: ArrayLike,
    rate: float,
    *,
    probe_length: float,
    probe: ProbeType = "cw",
    gate_length: float = 0.0,
    wind_speed: ArrayLike | None = None,
    wind_direction: ArrayLike | None = None,
    azimuth: float | None = None,
    elevation: float = 0.0,
    averaging_time: float | None = None,
    gamma: float | None = None,
) -> Dissipation:
    """Estimate the dissipation rate of turbulent kinetic energy from a lidar that stares in one direction.

    The structure function is fitted with that of Mann turbulence behind the lidar's probe. Returns from hard
    targets, bursts of noise and narrow spectral peaks are taken out first. Ten minutes make a good record.

    Parameters
    ----------
    radial_velocity
        Speed along the beam at one range, in m/s. NaN marks a missing sample.
    rate
        Samples per second.
    probe_length
        The probe length ℓ in m: twice the Rayleigh length of a continuous-wave lidar, or
        (σ_pulse² + gate_length² / 12)^½ of a pulsed one.
    probe
        ``"cw"`` or ``"pulsed"``.
    gate_length
        Length of a pulsed lidar's flat range gate, in m. With 0, the whole probe is Gaussian.
    wind_speed, wind_direction
        The wind at the beam's height, in m/s and in degrees clockwise from north. Each is one number, or
        evenly spaced samples over the same time, at any rate. Samples let the fit follow a changing wind.
        Without them and ``azimuth``, the beam is taken to face the wind, and the flag ``wind_assumed`` is
        set.
    azimuth, elevation
        Where the beam points, in degrees clockwise from north and above the horizontal.
    averaging_time
        Seconds over which a sample averages. By default, all the time until the next one.
    gamma
        Mann's anisotropy Γ, from 0 to 4. By default it is estimated.

    Returns
    -------
    Dissipation
        ``epsilon`` in m²/s³, the 90 % bounds ``low`` and ``high``, and ``flags``. In calm air ``epsilon`` is
        NaN.

    Raises
    ------
    ValueError
        If an array has the wrong shape or unit, or a number is out of its range.

    Examples
    --------
    Ten minutes of a synthetic lidar that looks across a west wind with ε = 0.01 m²/s³:

    >>> from streamproc_simulators import Simulation
    >>> lidar = {"kind": "lidar", "mode": "stare", "rate": 10, "azimuth": 0, "range": 70}
    >>> assets = {"L1": lidar | {"probe": {"type": "cw", "length": 11}}}
    >>> radial = next(Simulation({"duration": 600, "assets": assets}).batches(600)).columns["radial_velocity"]
    >>> wind = {"wind_speed": 8, "wind_direction": 270}
    >>> result = stare_dissipation_rate(radial, 10, probe_length=11, azimuth=0, **wind)
    >>> result.low < 0.01 < result.high
    True

    References
    ----------
    Kristensen, Kirkegaard and Mikkelsen (2011), Risø-R-1762, section 3. Mann (1994), J. Fluid Mech. 273.
    """
    (radial,), rate = arrays.as_velocities(radial_velocity=radial_velocity), arrays.as_rate(rate)
    checked = checked_probe(probe, probe_length, gate_length)
    duty = arrays.as_duty(averaging_time, rate)
    options = Options(gamma=None if gamma is None else arrays.as_number("gamma", gamma, 0, 5, ""))
    rise = math.radians(arrays.as_number("elevation", elevation, -90, 90, "degrees"))
    hits = hard_targets.find_hits(radial, np.full(len(radial), np.nan))
    method = StareMethod(options, rate, len(radial))
    beam = method.beam(np.where(hits, np.nan, radial))
    wind, flags = _given_wind(beam.radial, len(radial) / rate, wind_speed, wind_direction, azimuth, rise)
    estimate = method.estimate(beam, wind, checked, duty)
    estimate.flags.extend(flags + ["hard_targets"] * bool(hits.any()))
    return Dissipation.of(estimate)


def _given_wind(
    radial: Floats,
    duration: float,
    wind_speed: ArrayLike | None,
    wind_direction: ArrayLike | None,
    azimuth: float | None,
    rise: float,
) -> tuple[Crossing, list[str]]:
    seen = moments.summarize((radial,)).item(1) / max(math.cos(rise), 1e-9)
    if wind_speed is None:
        if math.cos(rise) < 0.7 or wind_direction is not None:
            raise ValueError("wind_speed is missing. Only a beam that faces the wind can do without it.")
        change = follow_wind(math.copysign(1, seen) * radial, None, duration)
        return Crossing(abs(seen), math.pi * (seen > 0), rise, change), ["wind_assumed"]
    if (wind_direction is None) != (azimuth is None):
        raise ValueError("wind_direction and azimuth go together. Give both or neither.")
    (speeds,) = arrays.as_series(wind_speed=np.atleast_1d(arrays.as_floats("wind_speed", wind_speed)))
    arrays.check_range("wind_speed", speeds, 0, arrays.FASTEST, "m/s")
    speed, directions, yaw = moments.summarize((speeds,)).item(1), None, math.nan
    if wind_direction is not None:
        directions = np.atleast_1d(arrays.as_floats("wind_direction", wind_direction))
        if len(speeds) > 1 and len(directions) > 1:
            arrays.as_series(wind_speed=speeds, wind_direction=directions)
        speeds, directions = (arrays.as_floats("wind", x) for x in np.broadcast_arrays(speeds, directions))
        (directions,) = arrays.as_series(wind_direction=directions)
        arrays.check_range("wind_direction", directions, -360, 720, "degrees")
        bearing = arrays.as_number("azimuth", azimuth, -360, 720, "degrees")
        yaw = math.radians(bearing - moments.mean_direction(directions))
    flags = []
    if math.isnan(yaw):
        yaw = math.acos(min(max(-seen / (speed or 1.0), -1), 1))
        flags = ["wind_assumed"] if math.cos(rise) >= 0.05 else []
    elif wind_differs(seen * math.cos(rise), speed, math.cos(rise) * math.cos(yaw)):
        flags = ["wind_mismatch"]
    return Crossing(speed, yaw, rise, follow_wind(speeds, directions, duration)), flags


def wind_differs(radial: float, speed: float, along: float) -> bool:
    """Whether a mean radial velocity is not that of a wind whose angle to the beam has the cosine `along`."""
    return abs(abs(radial) - abs(along) * speed) > 0.5 + 0.2 * speed
