"""How unevenly turbulence dissipates."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamproc.physics.series import interference, stationarity
from streamproc.physics.turbulence import log_laws, nig, surface_layer
from streamproc.physics.turbulence.correlators import (
    correlator_scaling,
    decorrelation_lag,
    increment_kurtosis,
)
from streamproc.plugin import (
    Chart,
    Flag,
    Floats,
    Ints,
    Output,
    Plugin,
    Positive,
    PositiveDuration,
    Reading,
    Result,
    Trace,
    Window,
    time_series,
)
from streamproc_plugins.disturbances import MOSTLY_NOISE, NOISE_BURSTS, UNSTEADY
from streamproc_plugins.taylor import CALM, HIGH_TI, TaylorSettings, judge_taylor

_LAGS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 128, 256, 512])
_FIRST = 2  # index of the first fitted lag; closer increments are correlated even in Gaussian turbulence
_FEWEST_LAGS = 4
_FEWEST_SAMPLES = 1000
_GAUSSIAN = 0.005  # what the correlation of Gaussian increments can leave in τ at the fitted lags
_POOR_FIT = 2.5
_STUDENT = 1.833  # the 95 % point, for the jackknife's nine degrees of freedom
_ORDERS = {"11": "1, 1", "05_05": "½, ½", "12": "1, 2", "15_15": "3/2, 3/2"}  # as `correlators.ORDERS`
_COARSE, _TOO_COARSE = 0.25, 0.6  # shares of increments within one step of zero


class Intermittency(Plugin):
    """Kurtosis of velocity increments, and the scaling and distribution of the surrogate dissipation."""

    name = "intermittency"
    kinds = ("sonic",)
    slow = True
    outputs = (
        Output("tau_11", "1", "Intermittency exponent τ(1, 1); 0 in Gaussian turbulence", interval=True),
        Output("kurtosis", "1", "Kurtosis of along-wind increments over one sample; 3 if Gaussian"),
        Output("nig_alpha", "1", "Steepness α of the NIG distribution of ln(ε / mean ε)"),
        Output("nig_beta", "1", "Its asymmetry β"),
        Output("nig_delta", "1", "Its scale δ"),
        Output("nig_mu", "1", "Its location μ"),
        Output("nig_misfit", "1", "Kullback–Leibler divergence of the measured ln ε from that NIG"),
        Output("stable_misfit", "1", "The same for the best stable distribution with β = −1"),
        Output("normal_misfit", "1", "The same for the best normal distribution"),
        Output("stable_alpha", "1", "Index α of that stable distribution"),
        Output("decorrelation_time", "s", "Lag at which c(1, 1) has fallen to 1"),
        Output("cascade_scale", "m", "That lag times the mean wind: the simulators' cascade_scale"),
        Output(
            "cascade_seed",
            "",
            "nig or normal, by self_scaling_05_05: the simulators' cascade_seed",
            text=True,
        ),
        *(
            Output(f"self_scaling_{key}", "1", f"Self-scaling exponent τ({order}) / τ(1, 1)")
            for key, order in list(_ORDERS.items())[1:]
        ),
        Output("lag", "s", "Lags of the arrays", array=True),
        Output("separation", "m", "The lags times the mean wind", array=True),
        Output("kurtosis_by_lag", "1", "Kurtosis of along-wind increments", array=True),
        *(
            Output(f"correlator_{key}", "1", f"Correlator c({order}) of the dissipation", array=True)
            for key, order in _ORDERS.items()
        ),
        Output("correlator_fit", "1", "The power law of c(1, 1), at the fitted lags", array=True),
    )
    flags = (
        CALM,
        HIGH_TI,
        Flag("too_few_samples", "bad", f"The window has fewer than {_FEWEST_SAMPLES} valid increments"),
        Flag("unknown_rate", "bad", "Samples come faster than the asset's rate, so lags are not known"),
        Flag("coarse_sampling", "suspect", "The fitted lags reach beyond twice max_separation"),
        Flag(
            "no_power_law", "suspect", "c(1, 1) is far from a power law, as when samples are unevenly taken"
        ),
        Flag("quantised", "suspect", "Over a quarter of the increments are at most one step of the output"),
        Flag("unresolved", "bad", "Most increments are at most one step of the output"),
        Flag("no_scaling", "good", "τ(1, 1) cannot be told from zero, so what rests on the cascade is null"),
        Flag("nig_at_bound", "good", "The right tail is steeper than any NIG's: only α + β has a meaning"),
        UNSTEADY,
        NOISE_BURSTS,
        MOSTLY_NOISE,
        Flag("vibration", "suspect", "A narrow spectral peak was taken out, and what is left of it lowers τ"),
    )

    class Settings(TaylorSettings):
        window: PositiveDuration = 1800.0
        """Length of a window."""
        every: PositiveDuration = 600.0
        """Time between results. By default it is no longer than the window."""
        max_separation: Positive = 15.0
        """The longest separation in m at which correlators are fitted. Keep it under the outer scale."""

    settings: Settings

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        yield time_series(results, "tau_11", "Intermittency exponent", "τ(1, 1)")
        latest: Any = next((r.values for r in reversed(results) if r.values.get("separation")), None)
        if latest:
            x, label = latest["separation"], "Separation (m)"
            traces = [
                Trace("Measured", x, latest["kurtosis_by_lag"], "points"),
                Trace("Gaussian", [x[0], x[-1]], [3, 3], "dashed"),
            ]
            yield Chart("Latest kurtosis of increments", label, "Kurtosis", traces, "log")
            traces = [
                Trace(f"c({order})", x, latest[f"correlator_{key}"], "points", group=key)
                for key, order in _ORDERS.items()
            ]
            traces.append(Trace("Fit", x, latest["correlator_fit"], group="11"))
            yield Chart("Latest correlators of the dissipation", label, "c(p, q)", traces, "log", "log")

    def process(self, window: Window) -> Reading:
        if "wrong_rate" in window.standing("u").flags:
            return Reading(flags=["unknown_rate"])
        u, v, w = window["u"], window["v"], window["w"]
        wind = surface_layer.mean_wind(u, v, w)
        taylor, frozen = judge_taylor(wind.speed, math.sqrt(abs(wind.covariance[0, 0])), self.settings)
        if not frozen:
            return Reading(flags=taylor)
        axis, cleaned = wind.axes[0], interference.clean(np.array([u, v, w]))
        along = axis @ cleaned.record
        steadiness = stationarity.steadiness_flags(stationarity.unsteadiness(u, v, w))
        increments = np.diff(along)
        if np.count_nonzero(~np.isnan(increments)) < _FEWEST_SAMPLES:
            return Reading(flags=["too_few_samples"])
        histogram = nig.bin_log_squares(increments, nig.resolution(u if abs(axis[0]) > abs(axis[1]) else v))
        if histogram is None or (fit := nig.fit_histogram(histogram)).censored > _TOO_COARSE:
            return Reading(flags=["unresolved"])
        lags = _LAGS[len(along) >= 8 * _LAGS]
        flags, values = self._scaling(increments, lags, wind.speed / window.rate, window.rate)
        remarks = {
            "quantised": fit.censored > _COARSE,
            "nig_at_bound": fit.alpha - fit.beta > 0.99 * nig.STEEPEST,
        }
        kurtosis = increment_kurtosis(along, lags)
        return Reading(
            flags=flags
            + taylor
            + steadiness
            + cleaned.flags
            + [name for name, holds in remarks.items() if holds],
            kurtosis=kurtosis[0],
            kurtosis_by_lag=kurtosis,
            lag=lags / window.rate,
            nig_alpha=fit.alpha,
            nig_beta=fit.beta,
            nig_delta=fit.delta,
            nig_mu=fit.mu,
            nig_misfit=fit.misfit,
            **log_laws.fit_rivals(histogram)._asdict(),
            **values,
        )

    def _scaling(
        self, increments: Floats, lags: Ints, step: float, rate: float
    ) -> tuple[list[str], dict[str, Any]]:
        """Flags and values of the correlators, for samples that are `step` metres apart."""
        separation, longest = lags * step, self.settings.max_separation
        fitted = slice(_FIRST, max(int(np.count_nonzero(separation <= longest)), _FIRST + _FEWEST_LAGS))
        correlators, tau, error, misfit, self_scaling = correlator_scaling(increments**2, lags, fitted)
        line, power = np.full(len(lags), np.nan), lags[fitted] ** -tau
        line[fitted] = power * np.prod(correlators[0, fitted] / power) ** (1 / len(power))
        low, high = tau - _STUDENT * error, tau + _STUDENT * error
        values: dict[str, Any] = {"tau_11": tau, "tau_11_low": low, "tau_11_high": high}
        values |= {f"correlator_{key}": row for key, row in zip(_ORDERS, correlators, strict=True)}
        flags = ["coarse_sampling"] if separation[fitted][-1] > 2 * longest else []
        flags += ["no_power_law"] if misfit > _POOR_FIT else []
        if low > _GAUSSIAN:
            values |= {f"self_scaling_{key}": self_scaling[i] for i, key in enumerate(_ORDERS) if i}
            lag = decorrelation_lag(correlators[0, _FIRST:], lags[_FIRST:])
            values |= {"decorrelation_time": lag / rate, "cascade_scale": lag * step}
            values["cascade_seed"] = log_laws.nearest_seed(self_scaling.item(1))
        else:
            flags.append("no_scaling")
        return flags, values | {"separation": separation, "correlator_fit": line}
