"""What an instrument adds to the wind: bursts of noise, as in rain, and narrow peaks, as from a ringing boom.

A record is an array [component, sample], with NaN for a missing sample.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel, summing_kernel
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.arrays import frozen
from streamproc.physics.series.trends import fill_gaps

Bools = NDArray[np.bool_]

MOST_NOISE = 0.7
"""The share of a record that bursts may take. With more, too little is left to rely on."""

_SEGMENTS, _SHORTEST, _LONGEST = 150, 8, 32  # the stretches that are judged: how many, and their samples
_LOUD = 3.0  # a burst's mean squared step over that of the quiet segments, at the least
_FEWEST_MODES, _BIN_RATIO = 10, 1.05
_FLANK = 7  # bins on each side of a peak that give the spectrum under it


class Cleaned(NamedTuple):
    """A record without its interference."""

    record: Floats
    noisy: float
    """The share of the samples that lie in bursts."""
    peak: float
    """The frequency of the strongest peak that was taken out, in cycles per sample; NaN if none was."""
    peak_variance: float
    """The variance that the peaks held, summed over the components."""

    @property
    def flags(self) -> list[str]:
        """What was found."""
        found = {
            "noise_bursts": self.noisy > 0,
            "mostly_noise": self.noisy > MOST_NOISE,
            "vibration": self.peak > 0,
        }
        return [name for name, holds in found.items() if holds]


def clean(
    record: Floats, keep_bursts: bool = False, expected: Floats | None = None, least: float = 0.0
) -> Cleaned:
    """A read-only record without narrow peaks and bursts of noise.

    `expected` is for `remove_peaks`. Peaks that together hold under the variance `least` are left in.
    """
    noisy = find_bursts(record)
    share = int(np.count_nonzero(noisy)) / max(len(noisy), 1)
    # Gaps would smear a peak over the spectrum, so the peaks are taken out first. Bursts make it ragged.
    smooth, peak = remove_peaks(record, expected, 1.5 if share else 1.0)
    variance = float(np.nansum((record - smooth) ** 2)) / len(noisy) if peak > 0 else 0.0
    if variance < least:
        smooth, peak, variance = record, math.nan, 0.0
    if share and not keep_bursts:
        smooth = np.where(noisy, np.nan, smooth)
    return Cleaned(frozen(smooth), share, peak, variance)


@summing_kernel
def _mean_squared_steps(record: Floats, size: int) -> Floats:
    """[lag, segment] at lags of 1, 2 and 8 samples, summed over the components; NaN with under four pairs.

    Unsigned indices spare the test for a negative one, without which the loops are vectorised.
    """
    rows, part = record.shape[1], 32 * size  # which stays in the processor's nearest cache
    means, squares = np.empty((3, -(-rows // size))), np.empty(part)
    for first in range(0, rows, part):
        length = min(part, rows - first)
        for j, lag in enumerate((1, 2, 8)):
            skipped = max(lag - first, 0)
            for i in range(part):
                squares[i] = 0.0 if skipped <= i < length else np.nan
            for c in range(len(record)):
                late = record[c][first + skipped :]
                early = record[c][first + skipped - lag :]
                own = squares[skipped:]
                for i in range(length - skipped):
                    own[i] += (late[i] - early[i]) * (late[i] - early[i])
            for segment in range(-(-length // size)):
                count, total = 0, 0.0
                for i in range(size):
                    square = squares[np.uint64(segment * size + i)]
                    count += square == square
                    total += square if square == square else 0.0
                means[j, first // size + segment] = total / count if count >= 4 else np.nan
    return means


def find_bursts(record: Floats) -> Bools:
    """Which samples lie in bursts of white noise.

    Turbulence comes in bursts too, but its increments grow with the lag, and those of noise do not.
    """
    rows = record.shape[1]
    size = min(max(rows // _SEGMENTS, _SHORTEST), _LONGEST)
    if rows < 12 * size:
        return np.zeros(rows, np.bool_)
    near, next_, far = _mean_squared_steps(frozen(record), size)
    known = ~np.isnan(near + next_ + far)
    if np.count_nonzero(known) < 12:
        return np.zeros(rows, np.bool_)
    quiet = np.sort(near[known])[int(0.15 * np.count_nonzero(known))]
    loud = near > max(_LOUD, math.exp(4.2 * math.sqrt(3 / (size * len(record))))) * quiet
    slack = 1 / math.sqrt(len(record))  # one component scatters more than three
    white = loud & (next_ < (1.05 + 0.3 * slack) * near) & (far < (1.1 + 0.5 * slack) * near)
    # Turbulence looks white in a single segment now and then, but hardly in two that follow each other.
    burst = white & (_beside(white) | (near > 25 * quiet))
    if np.count_nonzero(burst) < max(0.25 * np.count_nonzero(near > 2 * _LOUD * quiet), 1):
        return np.zeros(rows, np.bool_)
    burst |= white
    for _ in range(4):
        burst |= _beside(burst) & ~(near < 2 * quiet) & ~(far > 3 * near)
    return np.repeat(burst | _beside(burst), size)[:rows]


def _beside(marked: Bools) -> Bools:
    beside = np.zeros(len(marked), np.bool_)
    beside[1:] = marked[:-1]
    beside[:-1] |= marked[1:]
    return beside


class _Bins(NamedTuple):
    """The bins of a spectrum, which widen with the frequency."""

    starts: Ints
    widths: Ints
    centres: Floats
    to_series: Floats
    """For each mode, what turns the power of steps into that of the series."""
    around: Ints
    """[bin, neighbour], with the bin itself in the middle."""
    scatter: Floats
    """Of ln of a bin's power, at the least."""


@lru_cache(maxsize=6)
def _bins(size: int) -> _Bins:
    """For a transform of `size` steps."""
    modes, edges = size // 2 + 1, [1]
    while (edge := max(round(edges[-1] * _BIN_RATIO), edges[-1] + _FEWEST_MODES)) + _FEWEST_MODES <= modes:
        edges.append(edge)
    starts, order = np.array(edges), np.arange(len(edges))
    around = np.clip(order[:, None] + np.arange(-_FLANK, _FLANK + 1), 0, None)
    around = np.where(around > order[-1], 2 * order[-1] - around, around)
    widths, to_series = np.diff([*edges, modes]), np.sin(np.pi * np.maximum(np.arange(modes), 1) / size) ** -2
    return _Bins(starts, widths, starts + (widths - 1) / 2, to_series, around, np.maximum(widths**-0.5, 0.07))


@kernel
def _steps(x: Floats, steps: Floats) -> int:
    """Fill in the step to each sample, and count the missing samples."""
    steps[0], gaps = 0.0, int(x[0] != x[0])
    for i in range(np.uint64(1), np.uint64(len(x))):
        steps[i] = x[i] - x[i - np.uint64(1)]
        gaps += x[i] != x[i]
    return gaps


@summing_kernel
def _binned_power(modes: Floats, gains: Floats, starts: Ints, widths: Ints) -> Floats:
    """The mean power in each bin. `modes` has each real part before its imaginary one."""
    power = np.empty((len(modes), len(starts)))
    for c in range(len(modes)):
        for b in range(len(starts)):
            own, gain, total = modes[c][2 * starts[b] :], gains[starts[b] :], 0.0
            for k in range(widths[b]):
                real, imaginary = own[np.uint64(2 * k)], own[np.uint64(2 * k + 1)]
                total += (real * real + imaginary * imaginary) * gain[k]
            power[c, b] = total / widths[b]
    return power


def remove_peaks(
    record: Floats, expected: Floats | None = None, strictness: float = 1.0
) -> tuple[Floats, float]:
    """The record with each narrow peak lowered to the spectrum beside it, and the strongest one's frequency.

    The spectrum of turbulence falls steadily, so its running median is the spectrum itself, however steep.
    A peak is what stands above that median by more than chance. Without one, the frequency is NaN. Where the
    spectrum is steep, peaks show better against the `expected` one: a row of frequencies and one of power.
    """
    rows, steps = record.shape[1], np.empty(record.shape)
    if rows < 50 * _FEWEST_MODES:
        return record, math.nan
    # Steps have no jump between the record's ends, which would leak over the whole spectrum.
    for x, own in zip(frozen(record), steps, strict=True):
        if (gaps := _steps(x, own)) / rows > 0.7:
            return record, math.nan
        if gaps:
            _steps(frozen(fill_gaps(x)), own)
    modes, bins = np.fft.rfft(steps), _bins(rows)
    starts, widths, centres = bins[:3]
    power = _binned_power(modes.view(np.float64), bins.to_series, starts, widths)
    logs = np.log(power + 1e-30)
    if expected is not None:
        logs -= np.interp(centres / rows, expected[0], np.log(expected[1] + 1e-30))
    peaks = _find_peaks(logs, bins, strictness)
    if not peaks.any():
        return record, math.nan
    strongest, frequency, smooth = 0.0, math.nan, record.copy()
    for c in np.flatnonzero(peaks.any(axis=1)):
        inside = peaks[c]
        for _ in range(4):  # out to where the peak has sunk into the spectrum
            inside = inside | _beside(inside) & (
                logs[c] > _under(logs[c], inside | _beside(inside), centres) + 0.1
            )
        gain = np.exp(np.minimum(_under(logs[c], inside, centres) - logs[c], 0) / 2)
        taken = power[c] * widths * (1 - gain**2)
        by_mode = np.abs(modes[c, 1:]) ** 2 * bins.to_series[1:]
        skirts = _skirts(by_mode * np.repeat(1 - gain**2, widths), centres.item(taken.argmax()), centres)
        beside = np.where(inside, logs[c], logs[c] + np.log(np.maximum(1 - skirts / power[c], 0.5)))
        gain = np.exp(np.minimum(_under(beside, inside, centres) - logs[c], 0) / 2)
        if taken.max() > strongest:
            strongest, frequency = taken.max(), centres.item(taken.argmax()) / rows
        lost = np.fft.irfft(modes[c] * np.r_[0, np.repeat(1 - gain, widths)], rows).cumsum()
        smooth[c] -= lost - lost.mean()
    return smooth, frequency


def _find_peaks(logs: Floats, bins: _Bins, strictness: float) -> Bools:
    """Which bins of each component's log spectrum are peaks."""
    around = bins.around
    near = logs.take(around, axis=1)
    rise = logs - np.sort(near)[..., _FLANK]
    # On a slope a peak lifts the running median, so its height is taken from the bins further out.
    flanks = np.sort(near[..., : _FLANK - 2]), np.sort(near[..., _FLANK + 3 :])
    height = logs - (flanks[0] + flanks[1])[..., (_FLANK - 2) // 2] / 2
    excess = np.minimum(height, 2 * rise) / strictness
    if not (possible := _stand_out(np.maximum(excess, 0.0) / bins.scatter)).any():
        return possible
    # In a spectrum that is ragged all over, a peak must stand out the more.
    bends = np.abs(logs - (logs[:, around[:, _FLANK - 1]] + logs[:, around[:, _FLANK + 1]]) / 2)
    steps = bends[:, np.hstack((around[around[:, 0]], around[around[:, -1]]))]
    return _stand_out(excess / np.maximum(bins.scatter, 1.15 * np.sort(steps)[..., 2 * _FLANK]))


def _stand_out(scores: Floats) -> Bools:
    """Which bins lie too many standard errors above their neighbours. A higher score never hides one."""
    # A peak may lie in two bins, and in all components.
    summed = scores.sum(axis=0) / math.sqrt(len(scores))
    ring = np.concatenate((summed[-1:], summed, summed[:1]))
    together = (summed > 4.5) | ((summed + np.maximum(ring[:-2], ring[2:])) / math.sqrt(2) > 4.5)
    return np.asarray((scores > 4.5) | together & (scores > 1.5))


def _skirts(excess: Floats, near: float, centres: Floats) -> Floats:
    """The power in each bin of a resonance whose modes, from 1 on, have this `excess` around `near`."""
    modes = np.arange(1, len(excess) + 1)
    total = np.cumsum(np.where(np.abs(modes / near - 1) < 0.35, excess, 0))
    if not total[-1] > 0:
        return np.zeros(len(centres))
    # Half of a resonance's power lies within its half-width.
    low, middle, high = modes[np.searchsorted(total, total[-1] * np.array([0.25, 0.5, 0.75]))]
    half, apart = max(high - low, 0.2) / 2, (centres**2 - middle**2) / (2 * centres)
    return np.asarray(total[-1] * half / np.pi / (half**2 + apart**2))


def _under(logs: Floats, inside: Bools, centres: Floats) -> Floats:
    """The logarithm of the spectrum, with a power law from side to side through the bins `inside` a peak."""
    outside = ~inside
    outside[0] = True
    return np.interp(np.log(centres), np.log(centres[outside]), logs[outside])
