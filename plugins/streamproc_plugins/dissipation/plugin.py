"""What `dissipation` declares, and which estimator an asset gets."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from streamproc.plugin import (
    Asset,
    Block,
    BulkPlugin,
    Chart,
    Columns,
    Floats,
    Lidar,
    Output,
    Reading,
    Result,
    Site,
    Sonic,
    Trace,
    Window,
    Windows,
    by_labels,
    time_series,
)
from streamproc_plugins.dissipation.flags import FLAGS
from streamproc_plugins.dissipation.scan import ScanEstimator
from streamproc_plugins.dissipation.settings import DissipationSettings
from streamproc_plugins.dissipation.sonic import SonicEstimator
from streamproc_plugins.dissipation.stare import StareEstimator

_SONIC, _LIDAR = ("sonic",), ("lidar",)


class Dissipation(BulkPlugin):
    """The dissipation rate ε of turbulent kinetic energy, from the structure function of the velocity."""

    name = "dissipation"
    kinds = ("sonic", "lidar")
    inputs = {"sonic": ("u", "v", "w"), "lidar": ("radial_velocity",)}
    outputs = (
        Output("epsilon", "m2/s3", "Dissipation rate of turbulent kinetic energy", interval=True),
        Output("epsilon_u", "m2/s3", "Dissipation rate from the component along the wind", kinds=_SONIC),
        Output("epsilon_v", "m2/s3", "Dissipation rate from the component across the wind", kinds=_SONIC),
        Output("epsilon_w", "m2/s3", "Dissipation rate from the upward component", kinds=_SONIC),
        Output("slope", "1", "Logarithmic slope of the structure function, free of noise; null if too vague"),
        Output("slope_model", "1", "The slope expected of this instrument; 2/3 in an ideal inertial range"),
        Output("noise_std", "m/s", "Standard deviation of white noise; 0 where averaging hides it"),
        Output("outer_scale", "m", "Von Kármán scale of a lidar's fit; of a sonic, that which explains σ_u"),
        Output("sigma_measured", "m/s", "Standard deviation of the radial velocity", kinds=_LIDAR),
        Output(
            "sigma_corrected", "m/s", "The same without noise, and with what averaging took", kinds=_LIDAR
        ),
        Output("beam_angle", "deg", "Angle between a fixed beam and the mean wind", kinds=_LIDAR),
        Output("gamma", "1", "Mann's anisotropy Γ that the fit used; only a rough estimate", kinds=_LIDAR),
        Output("vibration_frequency", "Hz", "Frequency of the strongest narrow peak that was taken out"),
        Output("separation", "m", "Separations of the fitted lags", array=True),
        Output("structure_function", "m2/s2", "Mean squared increment; of a sonic, that of u", array=True),
        Output("structure_function_fit", "m2/s2", "The fitted model, with its noise", array=True),
    )
    flags = FLAGS

    Settings = DissipationSettings
    settings: DissipationSettings

    def __init__(self, settings: DissipationSettings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        self._estimator: SonicEstimator | StareEstimator | ScanEstimator
        if isinstance(asset, Lidar):
            self._estimator = (StareEstimator if asset.mode == "stare" else ScanEstimator)(settings, asset)
        else:
            assert isinstance(asset, Sonic)
            self._estimator = SonicEstimator(settings, asset)

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        if isinstance(asset, Lidar):
            return not asset.period and (asset.mode == "stare" or (asset.mode == "vad" and bool(asset.probe)))
        return isinstance(asset, Sonic)

    @classmethod
    def charts(cls, results: Sequence[Result]) -> Iterable[Chart]:
        yield time_series(results, "epsilon", "Dissipation rate", "m²/s³", y_axis="log")
        traces = []
        for name, series in by_labels(
            [r for r in results if r.values.get("epsilon") and r.values.get("separation")]
        ).items():
            values = series[-1].values
            x, measured, fitted = (
                values[key] for key in ("separation", "structure_function", "structure_function_fit")
            )
            assert isinstance(x, list) and isinstance(measured, list) and isinstance(fitted, list)
            traces.append(Trace(name, x, measured, "points", group=name))
            traces.append(Trace(f"{name}, fit", x, fitted, group=name))
        if traces:
            yield Chart("Latest structure function", "Separation (m)", "m²/s²", traces, "log", "log")

    def required(self) -> tuple[str, ...]:
        return () if isinstance(self.asset, Lidar) else super().required()

    def partners(self) -> tuple[str, ...]:
        lidar = self.asset
        source = isinstance(lidar, Lidar) and lidar.mode == "stare" and (lidar.wind_from or lidar.reference)
        return (source,) if source else ()

    def alike(self) -> Hashable | None:
        sonic = self.asset
        return (sonic.path_length, sonic.height) if isinstance(sonic, Sonic) else None

    def summarize_many(self, panes: Windows) -> Floats:
        if isinstance(self._estimator, ScanEstimator):
            return np.array([self._estimator.summarize(pane) for pane in panes])
        return self._estimator.summarize_many(panes)

    @classmethod
    def process_block(cls, block: Block) -> Columns | list[list[Reading]]:
        if isinstance(first := block.stretches[0].plugin._estimator, SonicEstimator):
            return first.columns(block)  # all are alike
        readings: list[list[Reading]] = []
        for stretch in block.stretches:
            own = stretch.plugin._estimator
            is_stare = isinstance(own, StareEstimator)
            readings += own.process_many(stretch.windows, stretch) if is_stare else map(own.process, stretch)
        return readings

    def process(self, window: Window) -> Reading | list[Reading]:
        return self._estimator.process(window)

    def process_many(self, windows: Windows) -> list[Reading]:
        assert isinstance(self._estimator, SonicEstimator)
        return self._estimator.process_many(windows)
