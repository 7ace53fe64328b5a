"""The quantities that assets measure: unit, plausible range, and how each is screened."""

import math
import zlib
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Channel:
    """One measured quantity.

    `spike` is the smallest jump that can count as a spike, and `stuck` the seconds for which a value may
    repeat; None turns the test off. A `vector` channel is dropped with its fellows, since the components
    of a sonic share their sound paths. `typical` is an ordinary value, used to warm the kernels.
    A value up to `calm` may repeat for as long as the asset reports that it makes no power.
    A channel with `stuck_with` is stuck only while that other one is too.
    """

    name: str
    unit: str
    low: float = -math.inf
    high: float = math.inf
    typical: float = 0.0
    spike: float | None = None
    stuck: float | None = None
    vector: bool = False
    calm: float = -math.inf
    stuck_with: str | None = None

    def at(self, height: float) -> "Channel":
        """The same quantity at one height of a mast or profile."""
        return replace(self, name=f"{self.name}_{height:g}")


@dataclass(frozen=True, slots=True)
class Gate:
    """A channel in which the instrument judges its own sample.

    A sample passes if the channel is missing, or lies within `low` and `high` after `bits` are applied.
    """

    channel: str
    guards: tuple[str, ...]
    low: float = -math.inf
    high: float = math.inf
    bits: int | None = None


WIND_SPEED = Channel("wind_speed", "m/s", 0, 90, typical=8, spike=3.0, stuck=60)
WIND_SPEED_STD = Channel("wind_speed_std", "m/s", 0, 20, typical=1)
WIND_DIRECTION = Channel("wind_direction", "deg", -180, 360, typical=270, stuck=600)
TEMPERATURE = Channel("temperature", "degC", -70, 70, typical=10)
PRESSURE = Channel("pressure", "hPa", 500, 1100, typical=1000)
POWER_STD = Channel("power_std", "kW", 0, 15_000, typical=100)

TURBINE = (
    # Power may stand still at rated, at a limit or at rest. If the wind does too, the link has frozen.
    Channel("power", "kW", -1000, 30_000, typical=900, stuck=60, calm=5, stuck_with="wind_speed"),
    replace(WIND_SPEED, calm=1.5),
    # Many turbines report the nacelle's heading as the wind direction, and that stands still for hours.
    replace(WIND_DIRECTION, stuck=None),
    Channel("nacelle_direction", "deg", -900, 1080, typical=270),  # some encoders count whole turns
    Channel("pitch", "deg", -20, 120),
    Channel("rotor_speed", "rpm", -5, 3000, typical=12),  # wide enough for a generator's speed
    Channel("status", "1"),
    Channel("power_limit", "kW", 0, 30_000, typical=20_000),
    TEMPERATURE,
    PRESSURE,
    Channel("air_density", "kg/m3", 0.6, 1.6, typical=1.2),
)

SONIC = (
    Channel("u", "m/s", -75, 75, typical=8, spike=0.5, stuck=10, vector=True),
    Channel("v", "m/s", -75, 75, spike=0.5, stuck=10, vector=True),
    Channel("w", "m/s", -30, 30, spike=0.5, stuck=10, vector=True),
    replace(TEMPERATURE, spike=2.0, stuck=120),
    Channel("diagnostic", "1"),
)

RADIAL_VELOCITY = Channel("radial_velocity", "m/s", -90, 90, typical=-8, spike=1.0, stuck=60)
RADIAL_VELOCITY_STD = Channel("radial_velocity_std", "m/s", 0, 90, typical=1)
LIDAR = (
    Channel("azimuth", "deg", -360, 720, typical=270),
    Channel("elevation", "deg", -90, 270),
    Channel("cnr", "dB", typical=-10),
    Channel("valid", "1", typical=1),
)
NACELLE_LIDAR = (
    Channel("tilt", "deg", -45, 45),  # up at the front
    Channel("roll", "deg", -45, 45),  # down on the right, as the lidar looks
)
DOPPLER_WIDTH = Channel("doppler_width", "m/s", 0, 90, typical=1)  # the spectrum's standard deviation
LIDAR_RANGE = Channel("range", "m", 0, 1e6, typical=100)
LIDAR_BEAM = Channel("beam", "1", 0, 1000)


def power_limits(rated: float) -> tuple[float, float]:
    """The least and most kW of a turbine, with room for blade heating and for gusts above rated power."""
    return -max(0.2 * rated, 50.0), 1.5 * rated


def status_code(status: object) -> object:
    """The number that stands for a status in words, in any letter case. A number stays as it is.

    It lies above 2³², so it equals no turbine's own code.
    """
    if not isinstance(status, str):
        return status
    words = " ".join(status.casefold().split())
    try:
        return float({"true": 1, "false": 0}.get(words, words))
    except ValueError:
        return float(2**32 + zlib.crc32(words.encode(errors="replace")))
