"""The Matérn and Shkarofsky spectra of Hedevang (2012), fitted to a record of the wind."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.bounded_fit import minimize
from streamproc.physics.series.trends import fill_gaps
from streamproc.physics.turbulence.kolmogorov import ALPHA, VARIANCE
from streamproc.physics.turbulence.taylor import CALM

_FEWEST, _MOST_MISSING = 500, 0.05  # samples, and their share
_BINS = 10  # a decade
_MODEL_ERROR = 0.03  # to which a bin is trusted at best, so that the few largest eddies count too
_ALIASES = 20  # on each side
_SMOOTHNESS = 0.2, 3.0  # as the simulator takes it


@dataclass(frozen=True)
class SpectrumFit:
    """A model of the spectrum along the wind.

    Attributes
    ----------
    model
        ``"matern"`` or ``"shkarofsky"``.
    length_scale, inner_scale
        1/κ and λ in m, between which the spectrum is a power law. A Matérn spectrum's λ is 0.
    smoothness
        ν. That power law's slope is −2ν − 1, so Kolmogorov's is ν = 1/3.
    epsilon
        The level, as the simulator takes it. It is the dissipation rate in m²/s³ only if ν is 1/3.
    misfit
        The deviance for each degree of freedom: about 1 if the model holds.
    wavenumber, measured, fitted
        The two-sided spectra in m³/s², at wavenumbers in rad/m.
    """

    model: str
    length_scale: float
    smoothness: float
    inner_scale: float
    epsilon: float
    misfit: float
    wavenumber: Floats = field(repr=False, compare=False)
    measured: Floats = field(repr=False, compare=False)
    fitted: Floats = field(repr=False, compare=False)

    def turbulence(self) -> dict[str, Any]:
        """The ``turbulence`` of a scenario with this spectrum."""
        settings = {"spectrum": self.model, "length_scale": self.length_scale, "smoothness": self.smoothness}
        return (
            settings
            | {"epsilon": self.epsilon}
            | ({"inner_scale": self.inner_scale} if self.inner_scale else {})
        )


def _spectra(parameters: Floats, wavenumber: Floats, step: float) -> Floats:
    """[set, wavenumber] of samples `step` m apart, for rows of ln level, ln L, ν and perhaps ln λ."""
    from scipy.special import gamma, kv

    log_level, log_length, smoothness, *log_inner = parameters.T[..., None, None]
    period, order = 2 * np.pi / step, smoothness + 0.5
    folded = wavenumber[:, None] + period * np.arange(-_ALIASES, _ALIASES + 1)
    size = np.hypot(folded, np.exp(-log_length))
    spectra = np.exp(log_level) * size ** (-2 * order)
    if log_inner:
        z = np.exp(log_inner[0]) * size
        spectra *= z**order * kv(order, z) / (2 ** (order - 1) * gamma(order))
    # The aliases beyond those are summed as a power law.
    beyond = (spectra[..., 0] + spectra[..., -1]) * np.maximum(_ALIASES / (2 * smoothness[..., 0]) - 0.5, 0)
    return np.asarray(spectra.sum(axis=2) + beyond)


def _periodogram(x: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """Wavenumbers, the two-sided spectrum, and the number of Fourier modes in each bin."""
    from_end = np.minimum(np.arange(0.5, len(x)), np.arange(len(x) - 0.5, 0, -1)) / len(x)
    taper = np.sin(np.pi / 2 * np.minimum(8 * from_end, 1)) ** 2
    power = np.abs(np.fft.rfft((x - x.mean()) * taper)) ** 2 * step / (2 * np.pi * (taper @ taper))
    edges = np.geomspace(2, len(power), round(_BINS * math.log10(len(power) / 2)) + 1)
    starts = np.unique(edges.round().astype(np.int64))[:-1]
    modes, k = np.diff(starts, append=len(power)), 2 * np.pi * np.fft.rfftfreq(len(x), step)
    return np.add.reduceat(k, starts) / modes, np.add.reduceat(power, starts) / modes, modes


def spectrum_fit(
    u: ArrayLike, rate: float, *, model: Literal["matern", "shkarofsky"] = "matern"
) -> SpectrumFit:
    """Fit a Matérn or a Shkarofsky spectrum to a record of the wind, so that the simulator can make more.

    Matérn's is (κ² + k²)^(−ν − ½). Shkarofsky's falls off exponentially beyond k = 1/λ as well. The fit is by
    Whittle's likelihood, with aliasing allowed for. No sonic resolves the air's own λ of millimetres, so
    there λ stands for the instrument's averaging.

    Parameters
    ----------
    u
        The speed along the mean wind in m/s, with its mean. Up to 5 % may be NaN.
    rate
        Samples per second.
    model
        ``"matern"`` or ``"shkarofsky"``.

    Returns
    -------
    SpectrumFit
        ``length_scale``, ``smoothness`` and ``inner_scale``, and ``turbulence()`` for a scenario.

    Raises
    ------
    ValueError
        If the record is short, calm, constant or full of gaps, or a number is out of its range.

    Examples
    --------
    >>> from streamproc_simulators import Simulation
    >>> scenario = {"turbulence": {"spectrum": "matern", "smoothness": 0.5, "length_scale": 20}}
    >>> wind = next(Simulation(scenario, assets={"S1": {"kind": "sonic", "rate": 10}}).batches(3600)).columns
    >>> round(spectrum_fit(wind["u"], rate=10).smoothness, 1)
    0.5

    References
    ----------
    Hedevang (2012), PhD thesis, Aarhus University, section A.5.
    """
    (u,), rate = arrays.as_velocities(u=u), arrays.as_rate(rate)
    if model not in ("matern", "shkarofsky"):
        raise ValueError(f'no model "{model}". Write "matern" or "shkarofsky".')
    if len(u) < _FEWEST or np.isnan(u).mean() > _MOST_MISSING:
        raise ValueError(f"u needs {_FEWEST} samples or more, of which at most 5 % are missing.")
    u = fill_gaps(u)
    if not (abs(u.mean()) >= CALM and np.ptp(u) > 0):
        raise ValueError(
            f"u must vary about a mean of {CALM:g} m/s or more. Turn it into the mean wind first."
        )
    step = abs(float(u.mean())) / rate
    k, measured, modes = _periodogram(u, step)
    weights, count = 1 / (1 / modes + _MODEL_ERROR**2), 3 + (model == "shkarofsky")

    def residuals(parameters: Floats) -> Floats:
        ratio = np.maximum(measured, 1e-30) / (_spectra(parameters, k, step) + 1e-60)
        return np.asarray(np.sign(ratio - 1) * np.sqrt(2 * weights * np.abs(ratio - 1 - np.log(ratio))))

    start = math.log(np.median(measured * k ** (5 / 3)) + 1e-20), math.log(30), 1 / 3, math.log(step / 10)
    low, high = np.array(
        [(-60, 20), np.log([step / 2, 1 / k[0] * 10]), _SMOOTHNESS, np.log([step / 1000, 20 * step])]
    ).T
    best = minimize(residuals, np.array(start[:count]), low[:count], high[:count])
    log_level, log_length, nu, *log_inner = best.parameters.tolist()
    length, inner = math.exp(log_length), math.exp(log_inner[0]) if log_inner else 0.0
    variance = (
        math.exp(log_level) * length ** (2 * nu) * math.sqrt(math.pi) * math.gamma(nu) / math.gamma(nu + 0.5)
    )
    epsilon = (variance / (VARIANCE * ALPHA)) ** 1.5 / length
    misfit = float(best.residuals @ best.residuals) / (len(k) - count)
    fitted = _spectra(best.parameters[None], k, step)[0]
    return SpectrumFit(model, length, nu, inner, epsilon, misfit, k, measured, fitted)
