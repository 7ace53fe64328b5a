"""A turbine's response time and noise strength."""

import numpy as np

from streamproc.physics.series import stationarity
from streamproc.physics.turbine.power_response import estimate_response
from streamproc.plugin import (
    Asset,
    Flag,
    Output,
    Plugin,
    PositiveDuration,
    Reading,
    Site,
    Turbine,
    Window,
    WindowSettings,
)
from streamproc_plugins.disturbances import UNSTEADY


class TurbineResponse(Plugin):
    """How fast a turbine's power follows the wind, and how much noise it has of its own, from 1 Hz data."""

    name = "turbine_response"
    kinds = ("turbine",)
    inputs = {"turbine": ("power", "wind_speed")}
    slow = True
    outputs = (
        Output("response_time", "s", "Time by which the power lags the wind, 1/β₁", interval=True),
        Output("noise_strength", "kW", "Random walk of the power in one second, β₂", interval=True),
        Output("quadratic_variation", "kW", "The same from the steps of power, with the wind's part in it"),
    )
    flags = (
        Flag("too_few_samples", "bad", "The turbine ran, with both signals varying, for under five minutes"),
        Flag("unresolved", "bad", "The response time may be under 0.05 s or over 30 s; it is null"),
        Flag("uncertain", "suspect", "An interval spans over a factor of 3"),
        Flag(
            "no_coupling",
            "suspect",
            "The power does not follow the wind, so the response is that of its noise",
        ),
        Flag("noise_hidden", "good", "The wind's part hides the noise, whose strength is null"),
        UNSTEADY,
    )

    class Settings(WindowSettings):
        window: PositiveDuration = 1800.0
        """Length of a window."""
        every: PositiveDuration = 1800.0
        """Time between results. By default it is no longer than the window."""

    @classmethod
    def fits(cls, asset: Asset, site: Site) -> bool:
        return isinstance(asset, Turbine) and not asset.period and (asset.rate or 0) >= 0.5

    def process(self, window: Window) -> Reading:
        power, wind = window["power"], window["wind_speed"]
        # A stop and a start are no response to the wind.
        if (idle := power <= 0).any():
            near = np.convolve(idle, np.ones(min(round(240 * window.rate), len(power))), "same") > 0
            power = np.where(near, np.nan, power)
        values = dict(vars(estimate_response(power, wind, window.rate)))
        return Reading(
            flags=[*values.pop("flags"), *stationarity.steadiness_flags(stationarity.unsteadiness(wind))],
            **values,
        )
