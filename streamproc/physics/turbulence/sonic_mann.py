"""The Mann model's parameters from a sonic's samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.numerics import arrays
from streamproc.physics.numerics.intervals import NORMAL_90, WIDEST
from streamproc.physics.series import increments, interference, stationarity, trends
from streamproc.physics.series.spectra import binned_spectra, level_error
from streamproc.physics.turbulence import mann, surface_layer, taylor
from streamproc.physics.turbulence.kolmogorov import ALPHA
from streamproc.physics.turbulence.mann_fit import GAMMAS, LENGTHS, MannFit, fit_mann

COMPONENTS = ("uu", "vv", "ww", "uw")

_FEWEST_BINS = 6
_POOR_FIT = 3.0  # deviance for each degree of freedom
_PATH_LIMIT = 0.3  # wavenumber times path length, up to which a sonic loses less than about 3 %
_NOISE_LAGS = np.array([1, 3])
_TREND_ERRORS = np.array([0.0, 0.04, 0.1])  # of ln αε^⅔, ln L and Γ, for a change as large as the turbulence
# The same for each unit of the level's error. At a front the turbulence's strength changes with the wind.
_FRONT_ERRORS = np.array([0.0, 0.35, 2.7])
_AXES = np.eye(3)


class Options(NamedTuple):
    """The settings of the `mann_fit` plugin that the estimator uses, with the same defaults."""

    max_wavenumber: float = 2.0
    alpha: float = ALPHA
    calm: float = taylor.CALM
    suspect_ti: float = taylor.SUSPECT_TI


def estimate_mann(
    velocity: tuple[Floats, Floats, Floats], rate: float, path: float, height: float | None, options: Options
) -> tuple[list[str], dict[str, Any]]:
    """Flags and values of a window of read-only samples, named as the plugin names them."""
    wind = surface_layer.mean_wind(*velocity)
    sigma = math.sqrt(abs(wind.covariance[0, 0]))
    flags, frozen = taylor.frozen_flags(wind.speed, sigma, options.calm, options.suspect_ti, 1.0)
    if not frozen:
        return flags, {}
    flags += stationarity.steadiness_flags(stationarity.unsteadiness(*velocity))
    step = wind.speed / rate
    record, changed = _follow_mean_wind(wind.axes @ np.array(velocity), step * len(velocity[0]))
    cleaned = interference.clean(record, keep_bursts=True)
    u, v, w = cleaned.record
    if changed:
        step, sigma = float(np.nanmean(u)) / rate, float(np.nanstd(u))
    spectra = binned_spectra(u, v, w, _AXES, step, min(options.max_wavenumber, _PATH_LIMIT / (path or 1e-9)))
    k = spectra.wavenumber
    if len(k) < _FEWEST_BINS:
        return ["no_spectrum"], {}
    # Noise is white however it comes and goes, so the model takes it as a floor, and no sample is lost.
    floor = np.array([_noise(x) for x in (u, v, w)]) * step / (2 * math.pi)
    if (floor > spectra.values[: len(k) // 3, :3].mean(axis=0) / 2).any():
        floor[:] = 0  # hardly anything but noise, which the fit then rejects
    if cleaned.noisy:
        dry = np.where(interference.find_bursts(record), np.nan, cleaned.record)
        spectra = spectra._replace(level_error=level_error(dry))
    fit = fit_mann(spectra, floor)
    if changed:  # the shapes never fit a change exactly, and what they leave looks like large eddies
        taken = max(np.trace(wind.covariance[:2, :2]) / (sigma**2 + np.nanvar(v)) - 1, 0.0)
        errors = np.hypot(_TREND_ERRORS, _FRONT_ERRORS * spectra.level_error) * math.sqrt(taken)
        fit = fit._replace(errors=np.hypot(fit.errors, errors))
    values: dict[str, Any] = {"residual": fit.residual, "wavenumber": k, "gamma_iec": mann.IEC_GAMMA}
    values["vibration_frequency"] = cleaned.peak * rate
    for name, measured, fitted in zip(COMPONENTS, spectra.values.T, fit.spectra.T, strict=True):
        values[f"spectrum_{name}"], values[f"spectrum_{name}_fit"] = k * measured, k * fitted
    if height:
        values["l_mm_iec"] = mann.iec_length_scale(height)
        values["alpha_epsilon_iec"] = mann.iec_alpha_epsilon(sigma, height)
    remarks = {
        "length_at_bound": not 1.01 * LENGTHS[0] < fit.length_scale < 0.99 * LENGTHS[1],
        "gamma_at_bound": fit.gamma > 0.99 * GAMMAS[1],
        "isotropic": fit.gamma < 0.01,
        "poor_fit": fit.misfit > _POOR_FIT,
        "peak_unresolved": k[0] * fit.length_scale > 1 or k[-1] * fit.length_scale < 2,
        "detrended": changed,
    }
    if not remarks["length_at_bound"] and not remarks["gamma_at_bound"]:
        values |= _parameters(fit, options.alpha)
        remarks["uncertain"] = not 2 * NORMAL_90 * max(1.5 * fit.errors[0], fit.errors[1]) < math.log(WIDEST)
    return [name for name, holds in remarks.items() if holds] + flags + cleaned.flags, values


def _follow_mean_wind(record: Floats, distance: float) -> tuple[Floats, bool]:
    """A record in its mean-wind axes, turned with the wind and without its trend; and whether it had any."""
    turn = trends.find_trend(trends.part_means(np.arctan2(record[1], record[0])), distance)
    if turn:
        level = (record[0] + 1j * record[1]) * np.exp(-1j * turn.at_rows(record.shape[1]))
        record[0], record[1] = level.real, level.imag
    record[0], ramp = trends.without_trend(record[0], distance)
    if ramp:  # a gravity wave lifts the air too, by too little to be found in w alone
        record[2] -= ramp.in_series(record[2])
    return record, bool(turn or ramp)


def _noise(x: Floats) -> float:
    """The variance of white noise: half the constant that is left of D beside the ⅔ law."""
    near_count, near, far_count, far = increments.scalar_sums(x, 0, len(x), _NOISE_LAGS).tolist()
    growth = 3 ** (2 / 3)
    return float(max(growth * near / max(near_count, 1) - far / max(far_count, 1), 0.0) / (2 * (growth - 1)))


def _parameters(fit: MannFit, alpha: float) -> dict[str, float]:
    level, length, gamma = np.minimum(NORMAL_90 * fit.errors, 20).tolist()
    values = {
        "gamma": fit.gamma,
        "gamma_low": max(fit.gamma - gamma, 0.0),
        "gamma_high": fit.gamma + gamma,
        "epsilon": (fit.alpha_epsilon / alpha) ** 1.5,
    }
    for name, value, reach in (
        ("l_mm", fit.length_scale, length),
        ("alpha_epsilon", fit.alpha_epsilon, level),
    ):
        values |= {
            name: value,
            f"{name}_low": value * math.exp(-reach),
            f"{name}_high": value * math.exp(reach),
        }
    return values


@dataclass(frozen=True)
class MannParameters:
    """The Mann model that fits a sonic's spectra. The numbers are NaN if the fit is rejected.

    Attributes
    ----------
    alpha_epsilon
        The level αε^⅔ in m^(4/3)/s².
    l_mm
        The length scale L in m.
    gamma
        The anisotropy Γ.
    flags
        Remarks on the result, as the ``mann_fit`` plugin names them.
    values
        All that the plugin would give: the 90 % bounds such as ``l_mm_low``, and the spectra.
    """

    alpha_epsilon: float
    l_mm: float
    gamma: float
    flags: tuple[str, ...]
    values: Mapping[str, Any] = field(repr=False, compare=False)


def mann_parameters(
    u: ArrayLike, v: ArrayLike, w: ArrayLike, rate: float, *, path_length: float = 0.0
) -> MannParameters:
    """Fit αε^⅔, L and Γ of the Mann model to the spectra of a sonic record.

    Turns, ramps and waves of the mean wind and narrow spectral peaks are taken out first, and white noise is
    allowed for. Thirty minutes make a good record.

    Parameters
    ----------
    u, v, w
        Wind components in the instrument's own axes with w up, in m/s. NaN marks a missing sample.
    rate
        Samples per second.
    path_length
        Distance between the transducers, in m.

    Returns
    -------
    MannParameters
        ``alpha_epsilon`` in m^(4/3)/s², ``l_mm`` in m, ``gamma`` and ``flags``. The numbers are NaN in calm
        air, and for a fit that ends outside 5 < L < 500 m or above Γ = 4.95.

    Raises
    ------
    ValueError
        If the arrays are not equally long series of speeds in m/s, or a number is out of its range.

    Examples
    --------
    Half an hour of synthetic wind with L = 30 m and Γ = 3:

    >>> from streamproc_simulators import Simulation
    >>> scenario = {"duration": 1800, "turbulence": {"length_scale": 30, "gamma": 3}}
    >>> wind = next(Simulation(scenario, assets={"S1": {"kind": "sonic", "rate": 10}}).batches(1800)).columns
    >>> fit = mann_parameters(wind["u"], wind["v"], wind["w"], rate=10)
    >>> 25 < fit.l_mm < 36 and 2.5 < fit.gamma < 3.5
    True

    References
    ----------
    Mann (1994), J. Fluid Mech. 273. The bounds are those of Kelly (2018), section 3.
    """
    u, v, w = arrays.as_velocities(u=u, v=v, w=w)
    path = arrays.as_number("path_length", path_length, 0, 1, "m")
    flags, values = estimate_mann((u, v, w), arrays.as_rate(rate), path, None, Options())
    level, length, gamma = (values.get(name, math.nan) for name in ("alpha_epsilon", "l_mm", "gamma"))
    return MannParameters(level, length, gamma, tuple(sorted(set(flags))), values)
