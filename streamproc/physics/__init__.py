"""Each method as one call, from plain arrays to a named result. The plugins use the same code.

The modules below this one hold the parts, and are internal.
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING

__all__ = [
    "Dissipation",
    "FarmWakes",
    "LengthScale",
    "MannParameters",
    "PowerAlarm",
    "PowerChange",
    "PowerCurveFit",
    "Response",
    "SiteTurbulence",
    "SpectrumFit",
    "TransferFunction",
    "cone_dissipation_rate",
    "dissipation_rate",
    "farm_wakes",
    "length_scale",
    "mann_parameters",
    "power_alarm",
    "power_curve_fit",
    "site_turbulence",
    "spectrum_fit",
    "stare_dissipation_rate",
    "transfer_function",
    "turbine_response",
]

if TYPE_CHECKING:
    from streamproc.physics.dissipation.estimate import Dissipation
    from streamproc.physics.dissipation.scan import cone_dissipation_rate
    from streamproc.physics.dissipation.sonic import dissipation_rate
    from streamproc.physics.dissipation.stare import stare_dissipation_rate
    from streamproc.physics.lidar.lidar_check import TransferFunction, transfer_function
    from streamproc.physics.mast.length import LengthScale, length_scale
    from streamproc.physics.mast.site_turbulence import SiteTurbulence, site_turbulence
    from streamproc.physics.turbine.alarm.records import PowerAlarm, PowerChange, power_alarm
    from streamproc.physics.turbine.power_records import PowerCurveFit, power_curve_fit
    from streamproc.physics.turbine.power_response import Response, turbine_response
    from streamproc.physics.turbulence.matern_fit import SpectrumFit, spectrum_fit
    from streamproc.physics.turbulence.sonic_mann import MannParameters, mann_parameters
    from streamproc.physics.wake.records import FarmWakes, farm_wakes
else:
    # A name is imported at its first use, so that a plugin loads only the methods that it needs.
    _HOMES = {
        "dissipation.sonic": "dissipation_rate",
        "dissipation.stare": "stare_dissipation_rate",
        "dissipation.scan": "cone_dissipation_rate",
        "dissipation.estimate": "Dissipation",
        "lidar.lidar_check": "TransferFunction transfer_function",
        "mast.length": "LengthScale length_scale",
        "mast.site_turbulence": "SiteTurbulence site_turbulence",
        "turbulence.matern_fit": "SpectrumFit spectrum_fit",
        "turbulence.sonic_mann": "MannParameters mann_parameters",
        "turbine.alarm.records": "PowerAlarm PowerChange power_alarm",
        "turbine.power_response": "Response turbine_response",
        "turbine.power_records": "PowerCurveFit power_curve_fit",
        "wake.records": "FarmWakes farm_wakes",
    }

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(_import(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
