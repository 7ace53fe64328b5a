"""How fast a turbine's power follows the wind, and how much noise it has of its own.

The model is dp = −β₁ (p − f(w)) dt + β₂ dB, Hedevang (2012), (C.12), with the response time 1/β₁ and the
noise strength β₂. An anemometer sees eddies that the rotor does not, which would bias a regression of power
on wind. They leave the phase between the two alone, so the response time comes from that phase, atan(ω/β₁).

At 25 Hz the quadratic variation of power gives β₂ (C.B). At 1 Hz most of it is the wind's. The rotor averages
small eddies away, so the wind's part has the steeper spectrum, and β₂ comes from what that leaves.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.samples import Floats
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.intervals import NORMAL_90, WIDEST

_SEGMENT, _FEWEST_SEGMENTS = 64.0, 8  # s
_PHASE_BAND, _NOISE_FROM = (0.02, 0.25), 0.1  # Hz
_TIMES = np.geomspace(0.05, 30, 100)  # s
_SLOPES = np.linspace(3, 4.5, 4)  # of the spectrum of the rotor's wind; a disc's mean has 11/3
_SHARES = np.geomspace(1e-4, 1e4, 65)  # the wind's part over the noise's, at the highest frequency
_MODEL_ERROR = 0.1  # of the logarithm of either; a controller is no first-order lag


@dataclass(frozen=True)
class Response:
    """A turbine's response. What the record cannot tell is NaN, and a flag says why.

    Attributes
    ----------
    response_time, response_time_low, response_time_high
        1/β₁ in s, and the bounds of its 90 % interval.
    noise_strength, noise_strength_low, noise_strength_high
        β₂ in the unit of power over √s, and the bounds of its 90 % interval.
    quadratic_variation
        The root of the summed squared steps of power for each second. It holds the wind's part too.
    flags
        Remarks on the result, as the ``turbine_response`` plugin names them.
    """

    response_time: float = math.nan
    response_time_low: float = math.nan
    response_time_high: float = math.nan
    noise_strength: float = math.nan
    noise_strength_low: float = math.nan
    noise_strength_high: float = math.nan
    quadratic_variation: float = math.nan
    flags: tuple[str, ...] = ()


def turbine_response(power: ArrayLike, wind_speed: ArrayLike, rate: float = 1.0) -> Response:
    """Estimate a turbine's response time and noise strength from fast samples of power and wind.

    Thirty minutes of normal operation make a good record. No power curve is needed.

    Parameters
    ----------
    power
        Instantaneous samples in any unit, such as kW. NaN marks a missing sample.
    wind_speed
        At the rotor, in m/s. Any delay of its own, as of a cup or of its distance, is taken off the response.
    rate
        Samples per second, 0.5 or more.

    Returns
    -------
    Response
        ``response_time`` in s and ``noise_strength`` in the unit of power over √s, with their bounds.

    Raises
    ------
    ValueError
        If the arrays are not equally long series, or the wind is not in m/s.

    Examples
    --------
    At rated power only the noise is left. Here it has a response time of 2 s:

    >>> rng, power = np.random.default_rng(1), [2000.0]
    >>> for kick in rng.normal(0, 10, 3599):
    ...     power.append(2000 + np.exp(-1 / 2) * (power[-1] - 2000) + kick)
    >>> result = turbine_response(power, rng.normal(18, 1, 3600))
    >>> result.response_time_low < 2 < result.response_time_high
    True

    References
    ----------
    Hedevang (2012), PhD thesis, Aarhus University, sections C.4.3 and C.B.
    """
    p, w = arrays.as_series(power=power, wind_speed=wind_speed)
    arrays.check_range("wind_speed", w, 0, arrays.FASTEST, "m/s")
    return estimate_response(p, w, arrays.as_number("rate", rate, 0.5, 1000, "samples per second"))


def estimate_response(power: Floats, wind: Floats, rate: float) -> Response:
    """`turbine_response` without the checks."""
    size, steps = round(_SEGMENT * rate), np.diff([power, wind])
    if steps.shape[1] < size:
        return Response(flags=("too_few_samples",))
    layout = _layout(rate)
    pieces = steps.take(np.arange(0, steps.shape[1] - size + 1, size // 2)[:, None] + np.arange(size), axis=1)
    if (missing := np.isnan(pieces)).any():
        pieces = np.where(missing, 0.0, pieces)[:, missing.any(axis=0).mean(axis=1) < 0.1]
    squares = (pieces * pieces).sum(axis=2)
    varying = squares.all(axis=0)
    pieces, strength = pieces[:, varying], squares[0, varying]
    if pieces.shape[1] < _FEWEST_SEGMENTS:
        return Response(flags=("too_few_samples",))
    p, w = modes = np.fft.rfft(pieces * layout.taper)
    (pp, ww), pw = (np.abs(modes) ** 2).sum(axis=1) / len(p), (p * w.conj()).sum(axis=0) / len(p)
    # Neighbouring frequencies share half their worth, and loud segments count for more than quiet ones.
    count = strength.sum() ** 2 / (strength @ strength) / 2
    frequency, band, high = layout.frequency, layout.band, layout.high
    costs = _phase_costs(layout.lags, pp[band], ww[band], pw[band], count)
    if costs is None:  # the power does not follow the wind, so its own noise must show the response
        high = frequency >= _PHASE_BAND[0]
        costs = _noise_costs(frequency[high], pp[high], rate, _TIMES, _SHARES[:1], count)[0].min(axis=1)
        flags = ["no_coupling"]
    else:
        flags = []
    time = _with_bounds(_TIMES, costs)
    noise = (math.nan,) * 3
    if not math.isnan(time[0]):
        own, strengths = _noise_costs(frequency[high], pp[high], rate, np.array(time), _SHARES, count)
        fitting = strengths[own <= own.min() + NORMAL_90**2]
        if (best := strengths[0, own[0].argmin()]) < WIDEST * fitting.min():
            noise = _widened(best, min(fitting.min(), best), max(fitting.max(), best))
    remarks = {
        "unresolved": math.isnan(time[0]),
        "uncertain": time[2] > WIDEST * time[1] or noise[2] > WIDEST * noise[1],
        "noise_hidden": math.isnan(noise[0]) and not math.isnan(time[0]),
    }
    flags += [name for name, holds in remarks.items() if holds]
    return Response(*time, *noise, math.sqrt(np.nanmean(steps[0] ** 2) * rate), tuple(flags))


class _Layout(NamedTuple):
    """What the segments of all records at one rate have in common."""

    taper: Floats
    """With a sum of squares of 1."""
    frequency: Floats
    band: NDArray[np.bool_]
    """The frequencies whose phase is fitted."""
    high: NDArray[np.bool_]
    """Those that give the noise."""
    lags: NDArray[np.complex128]
    """[time, frequency in the band]: exp(i atan(ω / β₁)) for each of `_TIMES`."""


@lru_cache(maxsize=8)
def _layout(rate: float) -> _Layout:
    size = round(_SEGMENT * rate)
    taper, frequency = np.hanning(size), np.arange(size // 2 + 1.0) * (rate / size)
    band = (frequency >= _PHASE_BAND[0]) & (frequency <= _PHASE_BAND[1])
    lags = np.exp(1j * np.arctan(np.outer(_TIMES, 2 * np.pi * frequency[band])))
    return _Layout(taper / math.sqrt(taper @ taper), frequency, band, frequency >= _NOISE_FROM, lags)


def _phase_costs(
    lags: NDArray[np.complex128], pp: Floats, ww: Floats, pw: NDArray[np.complex128], count: float
) -> Floats | None:
    """−2 ln of the likelihood of each of `_TIMES`; None if power and wind are not coherent."""
    coherence = np.minimum(np.abs(pw) ** 2 / (pp * ww), 0.99)
    weights = np.maximum(coherence - 1 / count, 0) / (1 - coherence)
    if count * weights.sum() < 2 * len(pw):
        return None
    return np.asarray(4 * count * (weights.sum() - (lags @ (weights * np.exp(1j * np.angle(pw)))).real))


def _noise_costs(
    frequency: Floats, steps: Floats, rate: float, times: Floats, shares: Floats, count: float
) -> tuple[Floats, Floats]:
    """[time, slope × share]: −2 ln of Whittle's likelihood for the spectrum of the `steps`, and β₂."""
    turn, times = 2 * np.pi * frequency / rate, times[:, None]
    kept = np.exp(-1 / (rate * times))
    noise = times * (1 - kept**2) / 2 / (1 - 2 * kept * np.cos(turn) + kept**2)
    folds = np.array([turn, 2 * np.pi - turn])[:, None, None]
    driven = (folds ** -_SLOPES[:, None] / (1 + (folds * rate * times[:, None]) ** 2)).sum(axis=0)
    driven *= noise[:, None, -1:] / driven[..., -1:]
    # Each model is the noise's spectrum times these factors.
    factors = 1 + shares[:, None] * (driven / noise[:, None])[:, :, None]
    factors, noise = factors.reshape(len(times), -1, len(turn)), noise * (2 - 2 * np.cos(turn))
    levels = ((1 / factors) @ (steps / noise / len(turn))[:, :, None])[:, :, 0]
    volumes = np.log(factors) @ np.ones(len(turn)) + np.log(noise).sum(axis=1, keepdims=True)
    return 2 * count * (len(turn) * np.log(levels) + volumes), np.sqrt(levels)


def _with_bounds(tried: Floats, costs: Floats) -> tuple[float, float, float]:
    """The best of the tried values and its bounds; NaN if those reach an end."""
    fitting = np.flatnonzero(costs <= costs.min() + NORMAL_90**2)
    if fitting[0] == 0 or fitting[-1] == len(tried) - 1:
        return math.nan, math.nan, math.nan
    return _widened(tried.item(costs.argmin()), tried.item(fitting[0]), tried.item(fitting[-1]))


def _widened(best: float, low: float, high: float) -> tuple[float, float, float]:
    down, up = (math.exp(math.hypot(math.log(end / best), NORMAL_90 * _MODEL_ERROR)) for end in (low, high))
    return float(best), float(best / down), float(best * up)
