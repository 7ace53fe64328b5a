"""The usual headings of wind data, and the units in them."""

import re
from functools import lru_cache

from streamproc.tables.units import as_unit

# Beside its own name, the names that a channel is known by: IEC 61400-25, then what loggers use.
# They are compared without case or punctuation, and the first that a source has wins.
ALIASES: dict[str, tuple[str, ...]] = {
    "time": (
        "timestamp",
        "datetime",
        "dtTimeStamp",
        "time_utc",
        "epoch",
        "Date & Time Stamp",
        "Time and Date",
        "timestamp_utc",
        "datetime_utc",
        "TmStamp",
        "Date and time",
    ),
    "asset": ("TurbineName", "turbine", "turbine_id", "asset_id"),
    "power": (
        "WTUR_W",
        "active_power",
        "ActivePowerMean",
        "power_mean",
        "power_avg",
        "P_avg",
        "Turbine Power",
    ),
    "power_std": ("ActivePowerSD", "active_power_std", "power_sd", "P_std", "Power, Standard deviation"),
    "wind_speed": (
        "WMET_HorWdSpd",
        "WNAC_WdSpd",
        "WindSpeedMean",
        "wind_speed_avg",
        "ws",
        "ws_avg",
        "spd",
        "Turbine Wind Speed Mean",
    ),
    "wind_speed_std": ("WindSpeedSD", "ws_std", "ws_sd", "spd_std", "Wind speed, Standard deviation"),
    "wind_direction": ("WMET_HorWdDir", "WNAC_WdDir", "WindDirectionMean", "wind_dir", "wd", "wd_avg", "dir"),
    "nacelle_direction": (
        "WNAC_Dir",
        "WYAW_YawAng",
        "WYAW_YwAng",
        "YawAngleMean",
        "nacelle_position",
        "yaw_angle",
    ),
    "pitch": ("WROT_BlPthAngVal", "pitch_angle", "PitchAngleMean"),
    "rotor_speed": ("WROT_RotSpd", "rotor_rpm"),
    "status": ("WTUR_TurSt",),
    "power_limit": ("power_setpoint",),
    "temperature": (
        "WMET_EnvTmp",
        "WNAC_ExTmp",
        "Ts",
        "T_sonic",
        "AvTc",
        "sonic_temperature",
        "AmbientTemp",
        "air_temperature",
        "temp",
    ),
    "pressure": ("WMET_EnvPres", "air_pressure"),
    "air_density": ("WMET_AirDen", "density", "Turbine Density"),
    "u": ("Ux", "Vx", "u_x"),
    "v": ("Uy", "Vy", "u_y"),
    "w": ("Uz", "Vz", "u_z"),
    "diagnostic": ("diag_csat", "diag_sonic", "diag"),
    "radial_velocity": ("radial_wind_speed", "doppler"),
    "range": ("distance",),
}


def simplify(name: str) -> str:
    """A name without case and punctuation, but for a decimal point."""
    # A sender could fill the cache with long names.
    return _simplify(name) if len(name) < 100 else _simplify.__wrapped__(name)


@lru_cache(maxsize=4096)
def _simplify(name: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\d)\.(?=\d)", "p", name.lower()))


_KNOWN = {simplify(name) for key, names in ALIASES.items() for name in (key, *names)} | {"date"}
_PARTS = {
    "year": "year yr yyyy yy jahr annee année año ano",
    "month": "month mon mo monat mois mes",
    "day": "day dd dy tag jour dia día",
    "doy": "doy dayofyear julianday jday",
    "hour": "hour hours hr hh h hhmm hourminute hrmin hourending std stunde heure hora",
    "minute": "minute minutes min mins mn mi minuto",
    "second": "second seconds sec secs ss sekunde",
    "millisecond": "millisecond milliseconds millis msec ms",
    "microsecond": "microsecond microseconds micros usec",
    "nanosecond": "nanosecond nanoseconds nanos nsec",
    "half": "ampm",
    "zone": "timezone tz zeitzone utcoffset gmtoffset offsetutc offsetfromutc timezoneoffset tzoffset",
    "summer": "dst isdst summertime sommerzeit daylightsaving daylightsavingtime",
}
TIME_PARTS = {heading: kind for kind, headings in _PARTS.items() for heading in headings.split()}
"""Which part of the time a column holds, by its simplified heading."""
_NAMING = re.compile(
    r"(wind ?)?(turb(ine)?|wtg?|wea|wec|unit|station|machine|device|asset|plant|anlage|serial|system)"
    r" ?(id|no|nr|num(ber)?|name|ref|code)?|id|height|altitude|level|distance|range",
    re.IGNORECASE,
)


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and unit of `Power [kW]`, `Power (kW)` or `power_kw`."""
    if match := re.fullmatch(r"(.+?)[\s_]*([\[(])([^\[(]*)[\])]", heading):
        unit = as_unit(match[3])
        return (match[1], unit or match[3]) if unit or match[2] == "[" else (heading, None)
    match = re.fullmatch(r"(.+?)[\s_]+([^\s_]{2,}|[WKCs])", heading)
    if match and simplify(match[1]) in _KNOWN and simplify(heading) not in _KNOWN and as_unit(match[2]):
        return match[1], as_unit(match[2])
    return heading, None


def may_name_assets(heading: str) -> bool:
    """Whether numbers under this heading could be the names of turbines, or the levels of a profile."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", split_unit(heading)[0]).strip()
    return _NAMING.fullmatch(words) is not None


def is_known(heading: str) -> bool:
    """Whether this is a usual name of a time, an asset or a channel."""
    return simplify(split_unit(heading)[0]) in _KNOWN
