"""The transfer function of a lidar, measured against a sonic at its focus (Angelou et al. 2012).

Spectra are those of increments, which leak little, over the times at which both instruments are valid.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats
from streamproc.physics.lidar.mann_beam import spectrum_along_beam
from streamproc.physics.lidar.probe import ProbeType, amplitude

SEGMENTS = 6
# Of ln ℓ, from what no segment differs in: bins, blocks, the sonic's paths, and shear at a degree of slant.
_METHOD_ERROR = 0.022
_SLANT_ERROR = 0.04  # of ln ℓ for a beam across the wind, where it rests on the Mann model
_SHORT_GAP = 4  # samples
_WEAKEST = 0.2  # amplitude from which on the cross-spectrum is mostly scatter


class Slant(NamedTuple):
    """A beam at an angle to the wind, and the Mann turbulence that it crosses."""

    beam: tuple[float, float, float]
    """Its unit vector: downwind, left and up."""
    length_scale: float
    gamma: float


class Transfer(NamedTuple):
    """Two estimates of a transfer function, and the probe length in m that fits the second."""

    wavenumber: Floats
    ratio: Floats
    """Lidar spectrum over sonic spectrum, which the lidar's noise lifts."""
    cross: Floats
    """(Re cross-spectrum / sonic spectrum)², which it does not."""
    length: float
    """NaN if the wavenumbers do not span the fall of the transfer function."""
    error: float
    """Standard error of ln length, from leaving out one of the `SEGMENTS` at a time."""
    gain: float
    """The lidar's fluctuations over the sonic's at the largest scales."""
    fitted: Floats | None = None
    """The model of `cross` at that length and gain."""


def block_average(time: Floats, x: Floats, edges: Floats) -> Floats:
    """Means between `edges` of samples that each hold from halfway to the last to halfway to the next.

    A sample that an edge cuts is shared by weight. A block that is less than half valid is NaN.
    """
    middle = (time[1:] + time[:-1]) / 2
    bounds = np.concatenate(([2 * time[0] - middle[0]], middle, [2 * time[-1] - middle[-1]]))
    valid = ~np.isnan(x)
    held = np.diff(bounds) * valid
    total, weight = (
        np.diff(np.interp(edges, bounds, np.concatenate(([0.0], np.cumsum(part)))))
        for part in (held * np.where(valid, x, 0), held)
    )
    return total / np.where(weight >= 0.499 * np.diff(edges), weight, np.nan)


def _lagged_sums(x: Floats, y: Floats, reach: int) -> Floats:
    """Sums of x(t) y(t + lag) over valid pairs, and their counts, for lags from −reach to reach."""
    size = 1 << (len(x) + reach).bit_length()
    first, second = (np.fft.rfft([np.nan_to_num(z), ~np.isnan(z)], size) for z in (x, y))
    return np.fft.irfft(first.conj() * second, size)[:, np.arange(-reach, reach + 1)]


def find_delay(sonic: Floats, lidar: Floats, reach: int, span: int) -> tuple[float, float]:
    """By how many samples, up to `reach`, the lidar's series trails the sonic's; and their correlation.

    It correlates differences over `span` samples, whose peak is sharp. Both are NaN without a peak.
    """
    x, y = (z[span:] - z[:-span] for z in (sonic, lidar))
    sums, counts = _lagged_sums(x, y, reach + 1)
    if counts.min() < 10 or not (scale := math.sqrt(np.nanmean(x**2) * np.nanmean(y**2))):
        return math.nan, math.nan
    correlation = sums / counts / scale
    peak = int(correlation.argmax())
    if not 0 < peak < len(correlation) - 1:
        return math.nan, math.nan
    before, top, after = correlation[peak - 1 : peak + 2].tolist()
    return peak - reach - 1 + (before - after) / (2 * (before - 2 * top + after)), top


def _increments(sonic: Floats, lidar: Floats) -> Floats:
    """Both series' increments. One that spans a short gap is shared among its steps; a long gap has none.

    Losing the former would leave a random walk in the large scales, which are weak among increments.
    """
    both, steps = np.array([sonic, lidar]), np.zeros((2, len(sonic) - 1))
    rows = np.flatnonzero(~np.isnan(sonic + lidar))
    if len(rows) > 1:
        spans = np.diff(rows)
        shares = np.diff(both[:, rows]) / np.where(spans <= _SHORT_GAP + 1, spans, np.inf)
        steps[:, rows[0] : rows[-1]] = np.repeat(shares, spans, axis=1)
    return steps


def measure_transfer(
    sonic: Floats,
    lidar: Floats,
    step: float,
    probe: ProbeType,
    gate: float = 0.0,
    slant: Slant | None = None,
    highest: float = math.inf,
) -> Transfer:
    """From simultaneous series of the velocity along the beam, `step` metres of wind apart.

    `gate` is that of `probe.Probe`. Without a `slant`, the beam lies along the wind. The fit ends at the
    wavenumber `highest`.
    """
    size = (len(sonic) - 1) // SEGMENTS
    # Pieces overlap by half, so that their tapers waste nothing. Two make a segment.
    pieces = np.lib.stride_tricks.sliding_window_view(_increments(sonic, lidar), size, axis=1)[
        :, :: size // 2
    ]
    x, y = np.fft.rfft(pieces * np.hanning(size))
    parts = np.stack((x * x.conj(), y * y.conj(), x.conj() * y), axis=1).real
    parts = np.add.reduceat(parts, np.arange(0, 2 * SEGMENTS, 2))
    whole = parts.sum(axis=0)
    spectra, k = np.concatenate((whole[None], whole - parts)), 2 * np.pi * np.fft.rfftfreq(size, step)
    starts = np.unique(
        np.geomspace(2, len(k), round(10 * math.log10(len(k) / 2)) + 1).round().astype(np.int64)
    )[:-1]
    modes = np.diff(starts, append=len(k))
    wavenumber = np.add.reduceat(k, starts) / modes
    of_sonic, of_lidar, shared = np.add.reduceat(spectra, starts, axis=-1).transpose(1, 0, 2)
    of_sonic = np.where(of_sonic > 0, of_sonic, np.nan)
    kept, length, error, gain, fitted = shared / of_sonic, math.nan, math.nan, math.nan, None
    faded = (kept[0] < _WEAKEST) & (modes >= 3) | (wavenumber > min(0.7 * k[-1], highest))
    band = (np.arange(len(modes)) < faded.argmax()) & ~np.isnan(kept).any(axis=0)
    if band.sum() >= 4:
        lengths = np.geomspace(0.01, 40, 4000) / wavenumber[band][-1]
        model = expected_amplitude(probe, lengths, wavenumber, gate, slant)
        best, gains = _fit_lengths(model[:, band], kept[:, band], modes[band])
        if model[best[0], band][-1] ** 2 < 0.7:
            length, gain, fitted = lengths.item(best[0]), gains.item(0), (gains[0] * model[best[0]]) ** 2
            method = math.hypot(_METHOD_ERROR, _SLANT_ERROR * math.hypot(*slant.beam[1:]) if slant else 0.0)
            error = math.sqrt((SEGMENTS - 1) * np.var(np.log(lengths[best[1:]])) + method**2)
    return Transfer(wavenumber, of_lidar[0] / of_sonic[0], kept[0] ** 2, length, error, gain, fitted)


def expected_amplitude(
    probe: ProbeType, lengths: Floats, wavenumber: Floats, gate: float = 0.0, slant: Slant | None = None
) -> Floats:
    """[length, wavenumber]: the cross-spectrum over the sonic's spectrum, (14) over (12). Lengths rise."""
    if slant is None:
        return amplitude(probe, lengths[:, None], wavenumber, gate)
    along, shares = spectrum_along_beam(wavenumber * slant.length_scale, slant.beam, slant.gamma)
    few = lengths[np.unique(np.linspace(0, len(lengths) - 1, 80).astype(np.int64))]
    kept = (amplitude(probe, few[:, None, None] / slant.length_scale, along, gate) * shares).sum(axis=2)
    return np.array([np.interp(lengths, few, column) for column in (kept / shares.sum(axis=1)).T]).T


def _fit_lengths(model: Floats, kept: Floats, weight: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats]:
    """For each row of `kept`, the model's best row and gain. The gain keeps calibration out of the length."""
    overlap, norm = (kept * weight) @ model.T, model**2 @ weight
    best = (overlap * np.abs(overlap) / norm).argmax(axis=1)
    return best, overlap[np.arange(len(best)), best] / norm[best]
