"""A staring lidar checked against a sonic at its focus, after Angelou et al. (2012)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.lidar import hard_targets, transfer
from streamproc.physics.lidar.probe import Probe, ProbeType, beam_vector, checked_probe
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.intervals import student_90
from streamproc.physics.series import moments, stationarity
from streamproc.physics.turbulence import sonic_mann, surface_layer

_COMMON_RATE = 10.0  # Hz, at the most
_FEWEST_BLOCKS = 300
_MIN_CORRELATION = 0.4
_CALM = 1.0  # m/s
_STRETCHES = 12  # of a window, each of which has its own angle to the wind
_UNALIASED = 0.035  # of the sonic's rate: the frequency up to which aliasing adds under 2 % to its spectrum
_ALIGNED = math.radians(0.5)
_USUAL_TURBULENCE = 40.0, 2.0  # L and Γ where the sonic's spectra give none


class Options(NamedTuple):
    """The settings of the `lidar_transfer` plugin that the estimator uses, with the same defaults."""

    max_offset: float = 30.0
    max_angle: float = 45.0
    max_drift: float = 0.2


class Record(NamedTuple):
    """An instrument's evenly spaced samples."""

    time: Floats
    """In seconds, by its own clock."""
    values: Floats
    """A lidar's radial velocities, or a sonic's read-only [component, sample]."""
    rate: float


def check_lidar(
    lidar: Record, sonic: Record, beam: Floats, probe: Probe, options: Options
) -> tuple[list[str], dict[str, Any]]:
    """Flags and values, named as the plugin names them.

    `beam` is the beam's unit vector in the sonic's axes, or NaN. The `probe`'s length is the nominal one, or
    NaN.
    """
    u, v, w = sonic.values
    wind = surface_layer.mean_wind(u, v, w)
    if not wind.speed >= _CALM:
        return ["calm"], {}
    flags = stationarity.steadiness_flags(stationarity.unsteadiness(u, v, w))
    if np.isnan(beam).any():
        flags, beam = [*flags, "beam_assumed"], wind.mean / math.copysign(wind.speed, np.nansum(lidar.values))
    angle = math.degrees(math.acos(min(abs(float(beam @ wind.mean)) / wind.speed, 1.0)))
    flags += ["off_wind"] if angle > options.max_angle else []
    values: dict[str, Any] = {"beam_angle": angle, "probe_length_nominal": probe.length}

    # Blocks are whole samples of the lidar, which are then not smoothed twice.
    block, time = math.ceil(lidar.rate / min(_COMMON_RATE, sonic.rate) - 1e-9) / lidar.rate, lidar.time
    edges = time[0] - 0.5 / lidar.rate + block * np.arange(int((time[-1] - time[0]) / block) + 1)
    if len(edges) < _FEWEST_BLOCKS or len(u) < 2:
        return [*flags, "unresolved"], values
    seen, along = transfer.block_average(time, lidar.values, edges), beam @ sonic.values
    reach = min(math.ceil(options.max_offset / block), len(seen) // 4)
    length = 10.0 if math.isnan(probe.length) else probe.length
    span, offset = min(max(round(3 * length / wind.speed / block), 1), len(seen) // 4), 0.0
    for _ in range(2):  # the second search is about zero, where the peak's shape does not bias it
        point = transfer.block_average(sonic.time + offset, along, edges)
        delay, correlation = transfer.find_delay(point, seen, reach, span)
        if not correlation >= _MIN_CORRELATION:
            return [*flags, "no_correlation"], values
        offset += delay * block
    point, slant = transfer.block_average(sonic.time + offset, along, edges), _slant(sonic, beam, wind)
    highest = 2 * math.pi * _UNALIASED * sonic.rate / wind.speed
    found = transfer.measure_transfer(point, seen, wind.speed * block, probe.kind, probe.gate, slant, highest)
    values.update(time_offset=offset, correlation=correlation, wavenumber=found.wavenumber)
    values.update(transfer_ratio=found.ratio, transfer_cross=found.cross)
    if not found.error < 0.5:
        return [*flags, "unresolved"], values
    factor = math.exp(student_90(transfer.SEGMENTS - 1) * found.error)
    low, high = found.length / factor, found.length * factor
    values.update(probe_length=found.length, probe_length_low=low, probe_length_high=high)
    values.update(gain=found.gain, transfer_fit=found.fitted)
    drifted = abs(found.length / probe.length - 1) > options.max_drift and not low <= probe.length <= high
    return flags + ["probe_drift"] * (drifted and "off_wind" not in flags), values


def _slant(sonic: Record, beam: Floats, wind: surface_layer.MeanWind) -> transfer.Slant | None:
    """The beam in the wind's axes, at its mean angle to the winds of the window's stretches."""
    u, v, w = sonic.values
    means = moments.summarize_parts((u, v, w), stationarity.even_edges(len(u), _STRETCHES))[:, 1:4]
    means = means[means.any(axis=1)]
    across = np.maximum(1 - (means @ beam) ** 2 / (means * means).sum(axis=1), 0)
    sine = float(np.mean(across ** (5 / 6))) ** 0.6  # what passes the probe grows as sin^(5/3) of the angle
    if sine < _ALIGNED:
        return None
    x, y, z = (wind.axes @ beam).tolist()
    roll = math.atan2(z, y)
    fit = sonic_mann.estimate_mann((u, v, w), sonic.rate, 0.0, None, sonic_mann.Options())[1]
    length, gamma = (fit["l_mm"], fit["gamma"]) if "l_mm" in fit else _USUAL_TURBULENCE
    along = math.copysign(math.sqrt(max(1 - sine * sine, 0.0)), x)
    return transfer.Slant((along, sine * math.cos(roll), sine * math.sin(roll)), length, gamma)


@dataclass(frozen=True)
class TransferFunction:
    """A lidar's measured transfer function, and the probe length that fits it.

    Attributes
    ----------
    probe_length
        ℓ in m. NaN if it cannot be told, and a flag then says why.
    low, high
        The bounds of its 90 % interval, in m.
    time_offset
        The lidar's clock minus the sonic's, in s.
    wavenumber, transfer
        The share of the spectrum that the lidar keeps, free of its noise, at wavenumbers in rad/m.
    flags
        Remarks on the result, as the ``lidar_transfer`` plugin names them.
    values
        All that the plugin would give, such as ``gain`` and ``transfer_fit``.
    """

    probe_length: float
    low: float
    high: float
    time_offset: float
    flags: tuple[str, ...]
    wavenumber: Floats = field(repr=False, compare=False)
    transfer: Floats = field(repr=False, compare=False)
    values: Mapping[str, Any] = field(repr=False, compare=False)


def transfer_function(
    radial_velocity: ArrayLike,
    u: ArrayLike,
    v: ArrayLike,
    w: ArrayLike,
    rate: float,
    *,
    sonic_rate: float | None = None,
    azimuth: float | None = None,
    elevation: float = 0.0,
    sonic_azimuth: float = 90.0,
    probe: ProbeType = "cw",
    probe_length: float | None = None,
    gate_length: float = 0.0,
) -> TransferFunction:
    """Measure a staring lidar's transfer function and probe length against a sonic at its focus.

    Both records must begin at the same time by their own clocks, which may be up to 30 s apart. An hour makes
    a good record. A beam at an angle to the wind is allowed for by the Mann model.

    Parameters
    ----------
    radial_velocity
        The lidar's speed along the beam in m/s, positive away from it. NaN marks a missing sample.
    u, v, w
        The sonic's components in its own right-handed axes with w up, in m/s.
    rate, sonic_rate
        Samples per second of the lidar and of the sonic. By default they are the same.
    azimuth, elevation
        Where the beam points, in degrees clockwise from north and above the horizontal. Without ``azimuth``,
        the beam is taken to lie along the wind, and the flag ``beam_assumed`` is set.
    sonic_azimuth
        Where the sonic's u axis points, in degrees clockwise from north.
    probe
        ``"cw"`` or ``"pulsed"``.
    probe_length, gate_length
        The nominal ℓ in m, to be checked; and with it, the length in m of a pulsed lidar's flat range gate.

    Returns
    -------
    TransferFunction
        ``probe_length`` in m with the 90 % bounds ``low`` and ``high``, ``time_offset`` in s, the arrays
        ``wavenumber`` and ``transfer``, and ``flags``. If the records do not match, the numbers are NaN.

    Raises
    ------
    ValueError
        If an array has the wrong shape or unit, or the records do not span the same time.

    Examples
    --------
    A synthetic lidar with ℓ = 11 m, which looks 20° off the wind:

    >>> from streamproc_simulators import Simulation
    >>> lidar = {"kind": "lidar", "mode": "stare", "rate": 10, "azimuth": 290, "range": 70, "reference": "S1"}
    >>> assets = {"L1": lidar | {"probe": {"type": "cw", "length": 11}}, "S1": {"kind": "sonic", "rate": 10}}
    >>> beam, wind = (batch.columns for batch in Simulation({"assets": assets}).batches(3600))
    >>> result = transfer_function(beam["radial_velocity"], wind["u"], wind["v"], wind["w"], 10, azimuth=290)
    >>> 10 < result.probe_length < 12.5
    True

    References
    ----------
    Angelou, Mann, Sjöholm and Courtney (2012), Rev. Sci. Instrum. 83, 033111, (11) to (14).
    """
    (radial,) = arrays.as_velocities(radial_velocity=radial_velocity)
    velocity = arrays.frozen(np.array(arrays.as_velocities(u=u, v=v, w=w)))
    rate = arrays.as_rate(rate)
    sonic_rate = rate if sonic_rate is None else arrays.as_rate(sonic_rate, "sonic_rate")
    spans = len(radial) / rate, velocity.shape[1] / sonic_rate
    if min(spans) < 0.8 * max(spans):
        raise ValueError(
            f"the lidar spans {spans[0]:g} s and the sonic {spans[1]:g} s. Check rate and sonic_rate."
        )
    if gate_length and probe_length is None:
        raise ValueError("gate_length needs probe_length, since their ratio sets the probe's shape.")
    checked = checked_probe(probe, 1.0 if probe_length is None else probe_length, gate_length)
    bearing = math.nan if azimuth is None else arrays.as_number("azimuth", azimuth, -360, 720, "degrees")
    bearing += 90 - arrays.as_number("sonic_azimuth", sonic_azimuth, -360, 720, "degrees")
    beam = np.array(beam_vector(bearing, arrays.as_number("elevation", elevation, -90, 90, "degrees")))
    radial = np.where(hard_targets.find_hits(radial, np.full(len(radial), np.nan)), np.nan, radial)
    flags, values = check_lidar(
        Record(np.arange(len(radial)) / rate, radial, rate),
        Record(np.arange(velocity.shape[1]) / sonic_rate, velocity, sonic_rate),
        beam,
        checked._replace(length=math.nan) if probe_length is None else checked,
        Options(),
    )
    names = "probe_length", "probe_length_low", "probe_length_high", "time_offset"
    length, low, high, offset = (values.get(name, math.nan) for name in names)
    k, kept = (values.get(name, np.empty(0)) for name in ("wavenumber", "transfer_cross"))
    return TransferFunction(length, low, high, offset, tuple(sorted(flags)), k, kept, values)
