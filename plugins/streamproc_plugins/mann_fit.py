"""The Mann model's parameters from a sonic's spectra."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from streamproc.physics.turbulence.kolmogorov import ALPHA
from streamproc.physics.turbulence.sonic_mann import COMPONENTS, Options, estimate_mann
from streamproc.plugin import (
    Asset,
    Chart,
    Flag,
    Output,
    Plugin,
    Positive,
    PositiveDuration,
    Reading,
    Result,
    Site,
    Sonic,
    Trace,
    Window,
    time_series,
)
from streamproc_plugins.disturbances import DETRENDED, MOSTLY_NOISE, NOISE_BURSTS, UNSTEADY, VIBRATION
from streamproc_plugins.taylor import CALM, HIGH_TI, TaylorSettings


class MannModelFit(Plugin):
    """αε^⅔, L and Γ of the Mann model, fitted to the spectra of u, v and w and the cospectrum of u and w."""

    name = "mann_fit"
    kinds = ("sonic",)
    slow = True
    outputs = (
        Output("l_mm", "m", "Length scale L of the Mann model", interval=True),
        Output("gamma", "1", "Its anisotropy Γ", interval=True),
        Output("alpha_epsilon", "m4/3/s2", "Its level αε^⅔", interval=True),
        Output("epsilon", "m2/s3", "The dissipation rate that this level means"),
        Output("residual", "1", "Root-mean-square relative misfit of the binned spectra, scatter included"),
        Output("l_mm_iec", "m", "L of IEC 61400-1 at the sonic's height"),
        Output("gamma_iec", "1", "Γ of IEC 61400-1"),
        Output("alpha_epsilon_iec", "m4/3/s2", "αε^⅔ of IEC 61400-1 for the measured σ_u"),
        Output("vibration_frequency", "Hz", "Frequency of the strongest narrow peak that was taken out"),
        Output("wavenumber", "1/m", "Wavenumbers k₁ of the bins, in radians per metre", array=True),
        *(
            Output(f"spectrum_{c}", "m2/s2", f"k₁ times the two-sided {c} spectrum", array=True)
            for c in COMPONENTS
        ),
        *(Output(f"spectrum_{c}_fit", "m2/s2", f"The model's spectrum_{c}", array=True) for c in COMPONENTS),
    )
    flags = (
        CALM,
        Flag("taylor_fails", "bad", "σ_u is above the mean wind, so the turbulence is not frozen"),
        HIGH_TI,
        Flag(
            "unknown_rate", "bad", "Samples come faster than the asset's rate, so wavenumbers are not known"
        ),
        Flag("no_spectrum", "bad", "The window is too short for a spectrum, or a component does not vary"),
        Flag("length_at_bound", "bad", "The fit ends at L = 5 m or 500 m, and is rejected"),
        Flag("gamma_at_bound", "bad", "The fit ends at Γ above 4.95, and is rejected"),
        Flag("isotropic", "suspect", "The fit ends at the bound Γ = 0: the spectra show no shear"),
        Flag("poor_fit", "suspect", "The spectra differ from the model by far more than their scatter"),
        Flag("peak_unresolved", "suspect", "The spectra do not reach well to both sides of 1 / L"),
        Flag("uncertain", "suspect", "The interval of L or of epsilon spans over a factor of 3"),
        UNSTEADY,
        DETRENDED,
        NOISE_BURSTS,
        MOSTLY_NOISE,
        VIBRATION,
    )

    class Settings(TaylorSettings):
        window: PositiveDuration = 1800.0
        """Length of a window."""
        every: PositiveDuration = 600.0
        """Time between results. By default it is no longer than the window."""
        max_wavenumber: Positive = 2.0
        """The highest k₁ in rad/m. The sonic's rate and path length may set a lower one."""
        alpha: Positive = ALPHA
        """Kolmogorov's constant of the energy spectrum. Only epsilon depends on it."""

    settings: Settings
    asset: Sonic

    def __init__(self, settings: Settings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        self._options = Options(*(getattr(settings, name) for name in Options._fields))

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        for chart, value in (
            (time_series(results, "l_mm", "Fitted Mann length scale", "m", "log"), "l_mm"),
            (time_series(results, "gamma", "Fitted anisotropy", "Γ"), "gamma"),
            (
                time_series(results, "alpha_epsilon", "Fitted level αε^⅔", "m^(4/3)/s²", "log"),
                "alpha_epsilon",
            ),
        ):
            standard = time_series(results, f"{value}_iec", "", "").traces
            dashed = [replace(t, name="IEC 61400-1", style="dashed") for t in standard if any(t.y)]
            yield replace(chart, traces=[*chart.traces, *dashed])
        latest: Any = next((r.values for r in reversed(results) if r.values.get("wavenumber")), None)
        if latest:
            traces = []
            for c in COMPONENTS:
                traces.append(Trace(c, latest["wavenumber"], latest[f"spectrum_{c}"], "points", group=c))
                traces.append(Trace(f"{c}, fit", latest["wavenumber"], latest[f"spectrum_{c}_fit"], group=c))
            yield Chart("Latest spectra and Mann fit", "k₁ (rad/m)", "k₁ F (m²/s²)", traces, "log")

    def process(self, window: Window) -> Reading:
        if "wrong_rate" in window.standing("u").flags:
            return Reading(flags=["unknown_rate"])
        velocity, sonic = (window["u"], window["v"], window["w"]), self.asset
        flags, values = estimate_mann(
            velocity, window.rate, sonic.path_length or 0.0, sonic.height, self._options
        )
        return Reading(flags=flags, **values)
