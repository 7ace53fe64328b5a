"""The one table of units: how files and messages spell them, and how they become a channel's own."""

import math
import re
import unicodedata
from functools import lru_cache

from streamproc.core.errors import suggest

_DEGREE = r"(deg(rees?)?|grad|â?[°\ufffd]|ï¿1⁄2)[ ._]*"
_METRES = r"(m|met(er|re)s?)"
_SECOND = r"([ _]?(/|per|p|_)?[ _]?(s|sec(ond)?)|[ .*·_]?s(ec)?(\^|\*\*)?\(?-1\)?)"
_HOUR = r"([ _]?(/|per|p|_)?[ _]?(h|hr|hour|std)|[ .*·_]?h(\^|\*\*)?-1)"

# By a channel's unit: each unit that converts to it, with its other spellings, its factor and its offset.
_UNITS: dict[str, dict[str, tuple[str, float, float]]] = {
    "m/s": {
        "m/s": (f"(?!met(er|re)s$){_METRES}{_SECOND}|м/с|米/秒", 1, 0),
        "cm/s": (f"cm{_SECOND}", 0.01, 0),
        "mm/s": (f"mm{_SECOND}", 0.001, 0),
        "km/h": (f"(km|kilo{_METRES}){_HOUR}|kph|км/ч", 1 / 3.6, 0),
        "kn": (r"kts?|kno(ts?|ten)", 1852 / 3600, 0),
        "mph": (f"(mi|miles?){_HOUR}", 0.44704, 0),
        "ft/s": (f"(ft|feet){_SECOND}|fps", 0.3048, 0),
    },
    "kW": {
        "kW": (r"kilowatts?|kwe|квт|千瓦", 1, 0),
        "W": (r"watts?|вт", 0.001, 0),
        "MW": (r"megawatts?|mwe|мвт|兆瓦", 1000, 0),
    },
    "deg": {
        "deg": (rf"{_DEGREE}(from[ _])?(n|t|true|(true[ _])?north)?|град\.?|度", 1, 0),
        "rad": (r"rads|radians?", 180 / math.pi, 0),
    },
    "degC": {
        "degC": (rf"({_DEGREE})?(c|celsius|с)|oc", 1, 0),
        "K": (rf"({_DEGREE})?(k|kelvin)", 1, -273.15),
        "degF": (rf"({_DEGREE})?(f|fahrenheit)", 5 / 9, -160 / 9),
    },
    "hPa": {
        "hPa": (r"hectopascals?|гпа", 1, 0),
        "mbar": (r"mb|millibars?", 1, 0),
        "Pa": (r"pascals?", 0.01, 0),
        "kPa": (r"kilopascals?", 10, 0),
        "bar": ("bars", 1000, 0),
        "inHg": (r"in\.? ?hg", 33.86389, 0),
        "mmHg": (r"mm ?hg|torr", 1.333224, 0),
        "psi": ("psia", 68.94757, 0),
    },
    "rpm": {
        "rpm": (r"(1|u|r|rev|tr)/min|min\^?-1|upm|об/мин", 1, 0),
        "rad/s": (f"rad{_SECOND}", 30 / math.pi, 0),
        "Hz": (r"(1|rev)/s|rps", 60, 0),
    },
    "kg/m3": {"kg/m3": (r"kg(/m\^?3|[ .*·]m\^?-3)", 1, 0), "g/m3": (r"g(/m\^?3|[ .*·]m\^?-3)", 0.001, 0)},
    "m": {"m": (_METRES, 1, 0), "km": (f"kilo{_METRES}", 1000, 0), "ft": ("feet|foot", 0.3048, 0)},
    "dB": {"dB": ("decibels?", 1, 0)},
}
_SPELLINGS = [
    (re.compile(f"{re.escape(unit)}|{spellings}", re.IGNORECASE), unit, target)
    for target, units in _UNITS.items()
    for unit, (spellings, _, _) in units.items()
]
_OF_NO_CHANNEL = r"[kmg]?(wh|va|var|varh)|gw|bft|beaufort|p\.?u\.?|%"
_OTHER = re.compile(
    rf"{_OF_NO_CHANNEL}|[cm]m|[1-]|[mnuµμ]?s|sec(onds)?|ts|rn|local|[cew]es?t|mes?z|(utc|gmt).*|\S+/\S+|(yy|dd|hh|mm).*",
    re.IGNORECASE,
)
_NO_STATEMENT = re.compile(
    r"[-\s?]*|none|n/a|unitless|avg|mean|average|smp|std|sd|[\d.,]+ ?(m|ft|min|s)?", re.IGNORECASE
)
_LAST_WORD = re.compile(r"[\s_,]+((k?m|deg)_[a-z]|[^\s_,]+)$", re.IGNORECASE)


@lru_cache(maxsize=4096)
def _find(text: str) -> tuple[str, str] | None:
    """The unit, and the channel's unit that it converts to."""
    text = unicodedata.normalize("NFKC", text.strip("[]() ").replace("º", "°")).replace("−", "-")
    spellings = (text, text.replace(" ", "").removesuffix("."))
    return next(((unit, own) for p, unit, own in _SPELLINGS if any(map(p.fullmatch, spellings))), None)


def as_unit(text: str) -> str | None:
    """The usual spelling of a unit, or None if the text is not one."""
    text = text.strip("[]() ")
    if text != "ms" and (found := _find(text[:40])):  # of a time, it means milliseconds
        return found[0]
    return text if _OTHER.fullmatch(text) else None


def states_unit(text: str | None) -> bool:
    """False for what stands in a unit's place and says nothing of one, such as `-`, `Avg` or `80 m`."""
    return text is not None and not _NO_STATEMENT.fullmatch(text.strip("[]() "))


def last_unit(heading: str) -> tuple[str, str | None]:
    """The name and unit of a heading like `Ch1_Anem_80m_Avg_mph`. The word may as well be no unit."""
    if match := _LAST_WORD.search(heading := heading[:200]):
        if (found := _find(match[1][:40])) and found[1] != "m":
            return heading[: match.start()], found[0]
        if re.fullmatch(_OF_NO_CHANNEL, match[1], re.IGNORECASE):
            return heading[: match.start()], match[1]
    return heading, None


def channel_unit(unit: str | None) -> str | None:
    """The channel's unit that this one converts to, if there is one."""
    return found[1] if unit and (found := _find(unit[:40])) else None


def converts(unit: str | None, target: str) -> bool:
    """Whether a column in this unit can be a channel in that one."""
    return target in (unit, channel_unit(unit))


def conversion(source: str, target: str) -> tuple[float, float]:
    """Factor and offset from `source` to the channel unit `target`. ValueError if there are none."""
    if source == target:
        return 1, 0
    if (found := _find(source[:40])) and found[1] == target:
        return _UNITS[target][found[0]][1:]
    raise ValueError(
        f'cannot convert "{source}" to {target}. {suggest(source, _UNITS.get(target, [target]))}'
    )
