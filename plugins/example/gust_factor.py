"""An example plugin: the gust factor of a sonic."""

import numpy as np

from streamproc.plugin import Flag, Output, Plugin, PositiveDuration, Reading, Window, WindowSettings


class GustFactor(Plugin):
    """Highest 3-second mean speed over the window's mean."""

    name = "gust_factor"
    kinds = ("sonic",)
    outputs = (Output("gust_factor", unit="1", help="Peak gust over mean speed"),)
    flags = (Flag("no_gust", "bad", "The air is calm, or no gust's worth of samples is whole"),)

    class Settings(WindowSettings):
        gust: PositiveDuration = 3.0
        """Length of a gust."""

    settings: Settings

    def process(self, window: Window) -> Reading:
        speed = np.hypot(window["u"], window["v"])
        samples = max(round(self.settings.gust * window.rate), 1)
        gusts = np.convolve(speed, np.full(samples, 1 / samples), "valid")  # NaN wherever one spans a gap
        if np.isnan(gusts).all() or np.nanmean(speed) < 0.5:
            return Reading(flags=["no_gust"])
        return Reading(gust_factor=np.nanmax(gusts) / np.nanmean(speed))
