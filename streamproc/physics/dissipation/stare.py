"""The dissipation rate ε from the radial velocities of a fixed lidar beam."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.dissipation.beam_fit import (
    BLOCKS,
    BeamData,
    BeamModel,
    corrected_sigma,
    fit_beam,
    given_shear,
    judge_beam,
)
from streamproc.physics.dissipation.estimate import (
    COARSE_STEP,
    Dissipation,
    Estimate,
    Options,
    choose_lags,
    scale_at,
)
from streamproc.physics.dissipation.wind_change import WindChange, follow_wind
from streamproc.physics.lidar import fixed_beam, hard_targets
from streamproc.physics.lidar.probe import Probe, ProbeType, checked_probe
from streamproc.physics.lidar.shear_tables import beam_ratios
from streamproc.physics.numerics import arrays
from streamproc.physics.series import increments, interference, moments, stationarity

# The fitted separations, in probe lengths. The published form has no outer scale, and so must end early.
_SEPARATIONS = {"fitted": (0.2, 8.0), "none": (0.25, 1.5)}
_DOUBTFUL = 0.8  # the misfit from which the samples are searched for peaks
# Of the beam's variance. With little noise, the spectrum falls by so many decades that the rough model of it
# leaves false peaks, of up to a tenth of this.
_FAINTEST_PEAK = 1e-4
_STRETCHES = 6  # of a window, each of which has the curves of its own wind
_NONE = np.empty((0, 0))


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
        """The speed and the angle in each of `_STRETCHES`; only the mean ones if the wind was steady."""
        speed, turn = self.change[:2]
        if speed is None and turn is None:
            return [(self.speed, self.angle)]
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


class Beam:
    """The samples of one window, and `increments.summarize_cells` of its `BLOCKS`.

    Blocks that were merged from `cells` hold pairs from before the window. `head` then gives that of
    `increments.gather_scalar` for so many lags.
    """

    def __init__(
        self,
        radial: Floats,
        blocks: Floats,
        cells: Floats = _NONE,
        head: Callable[[int], Floats] | None = None,
    ) -> None:
        self.radial, self.blocks, self._cells, self._head = radial, blocks, cells, head
        self.valid, mean, variance = moments.merge(blocks, 0, 1)
        self.mean: float = mean.item(0)
        self.variance: float = variance.item(0)

    def gather(self, lags: int) -> tuple[Floats, Floats]:
        """The sums of squared increments and their counts, as [block, lag] for the first `lags` lags."""
        sums, counts = np.empty((BLOCKS, lags)), np.empty((BLOCKS, lags))
        increments.gather_scalar(
            self.blocks, self._cells, self._head(lags) if self._head else _NONE, sums, counts
        )
        return sums, counts


@kernel
def _survey(
    sums: Floats, counts: Floats, lags: Floats, valid: float, rows: int, gaps: Floats
) -> tuple[float, bool]:
    """Fill `BeamData.gaps`. Returns D at the last lag, and whether blocks differ much at the first."""
    pairs = total = most = 0.0
    least = math.inf
    for lag in range(len(gaps)):
        pairs = 0.0
        for block in range(len(sums)):
            pairs += counts[block, lag]
        gaps[lag] = max(1.0 - pairs / max(valid - valid / rows * lags[lag], 1.0), 0.0)
    for block in range(len(sums)):
        total += sums[block, -1]
        if counts[block, 0]:
            step = sums[block, 0] / counts[block, 0]
            least, most = min(least, step), max(most, step)
    return max(total, 0.0) / max(pairs, 1.0), most > 3 * least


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
        return Beam(radial, increments.summarize_cells((radial,), edges, self._lags))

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
            peak = (cleaned.peak, cleaned.peak_variance) if cleaned.peak > 0 else None
            estimate = self._fit(self.beam(cleaned.record[0]), wind, probe, duty, peak)[0]
            estimate.values["vibration_frequency"] = cleaned.peak * self._rate
            flags += cleaned.flags
        share = stationarity.variance_shares(beam.blocks, 0, 1, moments.even_bounds(1, BLOCKS)).item(0)
        estimate.flags.extend(flags + stationarity.steadiness_flags(share))
        estimate.values["beam_angle"] = math.degrees(wind.angle)
        return estimate

    def _fit(
        self,
        beam: Beam,
        wind: Crossing,
        probe: Probe,
        duty: float,
        peak: tuple[float, float] | None = None,
    ) -> tuple[Estimate, Floats | None, bool]:
        """The estimate, its spectrum, and whether it shows a sign of bursts of noise or of a peak."""
        options, step = self._options, wind.speed / self._rate
        low, high = _SEPARATIONS[options.outer_scale]
        shortest = max(low * probe.length, options.min_separation)
        longest = max(high * probe.length, 6 * shortest)
        chosen = choose_lags(self._lag_list, shortest / step, longest / step)
        if chosen is None:
            return Estimate(["no_inertial_range"], {}), None, False
        first, stop = chosen
        (sums, counts), gaps = beam.gather(stop), np.empty(stop)
        farthest, uneven = _survey(sums, counts, self._lag_axis, beam.valid, len(beam.radial), gaps)
        sway = math.sqrt(farthest / 2) / wind.speed
        found = self._model(wind, probe, duty, stop, sway, counts[:, first])
        if found is None:
            return Estimate(["no_inertial_range"], {}), None, False
        model, lost = found
        data = BeamData(sums, counts, first, beam.valid, gaps, sway, peak, wind.drift(len(beam.radial)))
        fit = fit_beam(model, data, block_length=step * len(beam.radial) / BLOCKS / probe.length)
        estimate = judge_beam(fit, model, data, probe.length, options.alpha)
        if fit is None or "epsilon" not in estimate.values:
            return estimate, None, True
        estimate.values["sigma_corrected"] = corrected_sigma(fit, beam.variance, lost)
        if 2 * step > estimate.values["outer_scale"]:
            estimate.flags.append("slow_sampling")
        return estimate, fit.spectrum, fit.misfit > _DOUBTFUL or "uncertain" in estimate.flags or uneven

    def _model(
        self, wind: Crossing, probe: Probe, duty: float, stop: int, sway: float, counts: Floats
    ) -> tuple[BeamModel, Floats] | None:
        """The model and the variance lost at each scale, for a wind that sways by `sway` radians."""
        options, lags, per_speed = self._options, self._lag_list, 1 / (self._rate * probe.length)
        fitted = options.outer_scale == "fitted"
        table = fixed_beam.beam_table(probe.kind, lags, self._samples, duty, fitted, probe.gate)
        lags = lags[: stop + 4]  # the sampling error needs two more octaves
        stretches = wind.stretches()
        angle = math.sqrt(sum(own**2 for _, own in stretches) / len(stretches))
        swayed = min(math.hypot(angle, 0.7 * sway), math.pi / 2)
        step = wind.speed * per_speed
        found = table.at_angles(step, (angle, swayed))
        if found is None:
            return None
        steady, swaying = found[0], found[1]
        curves, by_block = steady, None
        if len(stretches) > 1:
            read = (table.at_angles(speed * per_speed, (beta,)) for speed, beta in stretches)
            each = [own[0] for own in read if own is not None]
            if len(each) < _STRETCHES:
                return None
            by_block, weights = np.array(each).repeat(BLOCKS // _STRETCHES, axis=0), counts + 1e-9
            curves = (weights / weights.sum() @ by_block.reshape(BLOCKS, -1)).reshape(steady.shape)
        ratios = None
        if fitted and options.gamma != 0:
            # Rounded, so that successive windows read the same ratios.
            near = (
                round(angle * 40) / 40,
                round(wind.roll * 10) / 10,
                math.exp(round(math.log(step) * 10) / 10),
            )
            ratios = beam_ratios(probe.kind, near[0], near[1], tuple(table.scales), near[2], lags[:stop])
        odds = partial(self._shear_odds, wind.change, table.scales, probe.length)
        separations, sways = step * self._lag_axis[:stop], swaying - steady
        model = BeamModel(curves, lags, separations, table.scales, ratios, odds, sways, by_block)
        return model, table.lost(steady)

    def _shear_odds(self, change: WindChange, scales: list[float], length: float, nodes: Floats) -> Floats:
        if self._options.gamma is not None:
            return given_shear(self._options.gamma)
        return change.shear_odds(np.array([length * scale_at(scales, node) for node in nodes.tolist()]))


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
