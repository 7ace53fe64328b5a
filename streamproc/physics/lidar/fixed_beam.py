"""The structure function of a staring lidar (Kristensen et al. 2011, section 3), also with an outer scale.

Lengths are in probe lengths ℓ, so `rho` is r/ℓ. `beta` is the angle between beam and wind in radians.
Structure functions are D / (α (εℓ)^⅔).
"""

import math
import mmap
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.lidar.probe import ProbeType, is_cw, transfer
from streamproc.physics.numerics.elementary import exponential
from streamproc.physics.numerics.tabulation import averaged_pairs, reading_matrix
from streamproc.physics.turbulence.kolmogorov import point_structure, window_weights

MAX_RHO = {"cw": 2.075, "pulsed": 3.314}
"""Up to where `small_separation` is positive at every angle. It is within 10 % only up to about 0.6."""
MIN_WAVENUMBER = {"cw": 1.985, "pulsed": 1.296}
"""From which kℓ on `high_wavenumber_spectrum` is positive at every angle."""

_STEPS = np.geomspace(1e-4, 1e3, 81)
_ANGLES = np.linspace(0, math.pi / 2, 19)
_SLOWEST, _FASTEST, _LOG_STEP = _STEPS.item(0), _STEPS.item(-1), math.log(_STEPS[1] / _STEPS[0])
_ANGLE_STEP = _ANGLES.item(1)
_GROWTH = np.sin(_ANGLES) ** (5 / 3)  # of D, near the beam's own direction
_RHO = np.geomspace(1e-5, 1e7, 139)
_SCALES = np.geomspace(0.25, 1e4, 47)


def structure(
    probe: ProbeType, rho: ArrayLike, beta: ArrayLike, outer_scale: ArrayLike = np.inf, gate: float = 0.0
) -> Floats:
    """The filtered structure function. `rho` and `beta` broadcast; the axes of `outer_scale` come last.

    Without an outer scale it equals (42) with (44) or (60). The von Kármán spectrum is written as a sum of
    Gaussians exp(−t k²), weighted by t^(11/6) exp(−t/L²). The probe's filter has a closed form for each,
    which leaves one smooth integral over ln t. NaN gives NaN. `gate` is that of `probe.Probe`.
    """
    from scipy.special import wofz

    r, angle = np.abs(np.asarray(rho, np.float64))[..., None], np.asarray(beta, np.float64)[..., None]
    t = np.exp(np.arange(-36, 48, 0.7))
    along, across = r * np.cos(angle), (r * np.sin(angle)) ** 2 / (4 * t)
    if is_cw(probe):
        centre, shifted = wofz(0.5j / np.sqrt(t)).real, wofz((along + 1j) / (2 * np.sqrt(t))).real
    elif gate:
        centre, shifted = _through_gate(np.zeros(1), t, gate), _through_gate(along, t, gate)
    else:
        centre = np.sqrt(t / (t + 1))
        shifted = centre * np.exp(-(along**2) / (4 * (t + 1)))
    terms = np.cbrt(t) * (centre - shifted * np.exp(-across) * (1 - across))
    terms[np.broadcast_to(t > 1e9 * np.maximum(r, 1) ** 2, terms.shape)] = 0  # only rounding is left there
    damping = np.exp(-np.multiply.outer(t, np.asarray(outer_scale, np.float64) ** -2.0))
    return np.asarray(0.7 * math.sqrt(math.pi) / (2 * math.gamma(17 / 6)) * np.tensordot(terms, damping, 1))


def _through_gate(along: Floats, t: Floats, gate: float) -> Floats:
    """The correlation exp(−s²/4t) at s = `along`, behind a Gaussian pulse and a flat gate.

    The gate averages the pulse's result over a triangle of half-width `gate`. The closed form of that
    cancels where the Gaussian is wide, and there two terms of its series are enough.
    """
    from scipy.special import erfc

    width = 2 * np.sqrt(t + 1 - gate**2 / 12)
    x, h = np.abs(along) / width, gate / width

    def twice_integrated(y: Floats) -> Floats:
        return np.asarray(np.exp(-y * y) - math.sqrt(math.pi) * np.abs(y) * erfc(np.abs(y)))

    second = twice_integrated(x + h) - 2 * twice_integrated(x) + twice_integrated(x - h)
    closed = (second / 2 + math.sqrt(math.pi) * np.maximum(h - x, 0)) / h**2
    # That series, as a Gaussian with the triangle's variance and a term for its kurtosis.
    whole = 2 * np.sqrt(t + 1)
    y = np.minimum((along / whole) ** 2, 700)
    series = np.exp(-y) * (1 - (gate / whole) ** 4 * (16 * y * y - 48 * y + 12) / 1440) * width / whole
    return np.asarray(2 * np.sqrt(t) / width * np.where(h > 0.3, closed, series))


def small_separation(probe: ProbeType, rho: ArrayLike, beta: ArrayLike) -> Floats:
    """The limit for small ρ without an outer scale: (50) or (63). NaN from `MAX_RHO` on."""
    gamma, r = math.gamma, np.abs(np.asarray(rho, np.float64))
    if is_cw(probe):
        a, b = 9 / 25 * math.sqrt(3 / math.pi) * gamma(1 / 3) ** 2 / gamma(5 / 6), 3 / 55 * gamma(1 / 3)
    else:
        a, b = 3 * math.sqrt(3) / 25 * math.pi * gamma(1 / 6) / gamma(2 / 3) ** 2, 9 / 110 * gamma(2 / 3)
    across = np.abs(np.sin(beta))
    return np.where(r < MAX_RHO[probe], a * (r * across) ** (5 / 3) + b * (2 - 14 * across**2) * r**2, np.nan)


def high_wavenumber_spectrum(probe: ProbeType, wavenumber: ArrayLike, beta: ArrayLike) -> Floats:
    """The two-sided k F / (α (εℓ)^⅔) for large kℓ: (68) or (71). NaN up to `MIN_WAVENUMBER`."""
    gamma, k = math.gamma, np.asarray(wavenumber, np.float64)
    if is_cw(probe):
        a = gamma(1 / 3) / (5 * math.sqrt(math.pi) * gamma(5 / 6))
    else:
        a = math.sqrt(3) / 30 * gamma(1 / 6) / gamma(2 / 3)
    k, across = np.where(k > MIN_WAVENUMBER[probe], k, np.nan), np.abs(np.sin(beta))
    along = 9 / 110 * (2 - 14 * across**2) * transfer(probe, 1.0, k) * k ** (-2 / 3)
    return np.asarray(a * (across / k) ** (5 / 3) + along)


class BeamTable:
    """The curves of `structure_fit` for one probe type and way of sampling, at any wind speed and angle.

    A window has `samples` samples, each of which averages over `duty` of the time between two.
    """

    def __init__(
        self,
        probe: ProbeType,
        lags: tuple[int, ...],
        samples: float,
        duty: float,
        outer_scale: bool,
        gate: float = 0.0,
    ) -> None:
        self.scales: list[float] = _SCALES.tolist() if outer_scale else [math.inf]
        self._spans, self._span_weights = window_weights(samples)
        self._pairs, self._weights = averaged_pairs(np.concatenate((lags, self._spans)), duty)
        self._filtered = structure(probe, _RHO[:, None], _ANGLES, self.scales, gate).reshape(len(_RHO), -1)
        self._point = point_structure(_RHO[:, None, None], _ANGLES[:, None], self.scales).reshape(
            len(_RHO), -1
        )
        shape = len(_STEPS), len(_ANGLES), len(self.scales), len(lags) + 2
        # Its own pages, since a site's winds need only a few of the steps.
        self.logs = np.ndarray(
            shape, np.float32, mmap.mmap(-1, 4 * math.prod(shape), access=mmap.ACCESS_COPY)
        )
        """[step, angle, scale, column]. The columns are the lags, the variance, and that at a point."""
        self._filled: set[int] = set()

    def reaches(self, step: float) -> bool:
        """Whether the table holds this distance between samples. If so, `logs` has it from now on."""
        if not _SLOWEST <= step < _FASTEST:
            return False
        below = _place(step)[0]
        for i in {below, below + 1} - self._filled:
            matrix = reading_matrix(_RHO, _STEPS[i] * self._pairs, self._weights)
            lags = self.logs.shape[3] - 2
            measured = np.vstack((matrix[:lags], self._span_weights @ matrix[lags:])) @ self._filtered
            at_point = reading_matrix(_RHO, _STEPS[i] * self._spans[None], self._span_weights) @ self._point
            self.logs[i] = np.log(np.maximum(np.vstack((measured, at_point)), 1e-30)).T.reshape(
                self.logs.shape[1:]
            )
            self._filled.add(i)
        return True

    def read(self, step: float, beta: float, lags: int) -> tuple[Floats, Floats] | None:
        """Curves[1, scale, column] for the first `lags` lags, and the variance lost at each scale.

        `step` is the distance that the wind moves between samples. None if the table does not reach it.
        """
        if not self.reaches(step):
            return None
        read_curves(self.logs, step, beta, values := np.empty(self.logs.shape[2:]))
        return np.hstack((values[:, :lags], values[:, -2:-1]))[None], values[:, -1] - values[:, -2]


@kernel
def _place(step: float) -> tuple[int, float]:
    """The index of the step below, and how far it is on to the next."""
    place = math.log(step / _SLOWEST) / _LOG_STEP
    below = min(int(place), len(_STEPS) - 2)
    return below, place - below


@kernel
def read_curves(logs: NDArray[np.float32], step: float, beta: float, values: Floats) -> None:
    """Fill `values` [scale, column] from `BeamTable.logs`, at a step that it `reaches`."""
    (i, further), j, size = _place(step), min(int(beta / _ANGLE_STEP), len(_ANGLES) - 2), values.size
    rise, part = np.float32(further), (math.sin(beta) ** (5 / 3) - _GROWTH[j]) / (_GROWTH[j + 1] - _GROWTH[j])
    slower, faster, out = logs[i].reshape(-1, size), logs[i + 1].reshape(-1, size), values.reshape(size)
    a, b, c, d = slower[j], faster[j], slower[j + 1], faster[j + 1]
    for k in range(size):
        below, above = a[k] + rise * (b[k] - a[k]), c[k] + rise * (d[k] - c[k])
        out[k] = (1 - part) * exponential(np.float64(below)) + part * exponential(np.float64(above))


beam_table = lru_cache(maxsize=32)(BeamTable)
"""A `BeamTable` that all lidars of one make share."""
