"""What a heading most likely holds, judged by its words: for hints, and for writing a site file.

Readers map columns by their usual names only. What is found here is shown to the user, who can correct it.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from streamproc.tables.names import ALIASES, simplify, split_unit
from streamproc.tables.units import as_unit, converts, last_unit, states_unit

# Each quantity's unit, the phrases that name it plainly, and the words that name it only when they stand
# alone or the unit agrees. The first that fits counts, so the narrower ones come first.
_QUANTITIES = {
    "availability": ("1", r"(data )?avail(ability)?|quality station height", ""),
    "power_limit": ("kW", r"(power|pwr) (limit|set ?point|setp)", r"set ?point"),
    "rotor_speed": ("rpm", r"(rotor|rtr|rot) (speed|spd|rpm|drehzahl)", r"rs|drehzahl"),
    "pitch": (
        "deg",
        r"(blade angle )?(pitch|pit|pitc)( angle| position| pos)?|blade angle|blattwinkel",
        r"ba|pab",
    ),
    "nacelle_direction": (
        "deg",
        r"(nacelle|nacel|nac|yaw|gondel) (position|pos|direction|dir|angle|ang|heading|orientation)|ndir",
        r"yaw|ya|azimut",
    ),
    "radial_velocity": ("m/s", r"(radial|los|doppler) (wind )?(velocity|speed)", r"rws|vlos|vr|doppler"),
    "wind_direction": (
        "deg",
        r"wind (direction|dir|vane|richtung)|wdir|wd dir|wd(?! spd)",
        r"direction|dir|vane|wa",
    ),
    "wind_speed": (
        "m/s",
        r"wind (speed|spd|spe|sp|velocity|geschwindigkeit)|wspd|wd spd|ws|hws|anem(o|ometer)?",
        r"speed|spd|vel|velocity|wind|vitesse|velocidad|viento",
    ),
    "power": (
        "kW",
        r"power|pwr|(wirk)?leistung|potencia|puissance|patv|wtur w",
        r"p|pow|prod|production|output|kw",
    ),
    "temperature": ("degC", r"temperature|temperatur|temp|e?tmp", r"t|ts|ot|ta|tair|au(ß|ss)en"),
    "pressure": ("hPa", r"pressure|press|pres|baro(meter)?|luftdruck", r"bp|p"),
    "air_density": ("kg/m3", r"density", r"rho"),
    "u": ("m/s", "", r"(wind |vel |velocity )?(u x|v x|u|ux|vx|x)"),
    "v": ("m/s", "", r"(wind |vel |velocity )?(u y|v y|v|uy|vy|y)"),
    "w": ("m/s", "", r"(wind |vel |velocity )?(u z|v z|w|uz|vz|z)"),
    "diagnostic": ("1", r"diag(nostics?)?", ""),
    "status": ("1", r"status|state", ""),
    "cnr": ("dB", r"cnr|snr", ""),
    "azimuth": ("deg", r"azimuth", r"az|azi|azim"),
    "elevation": ("deg", r"elevation", r"el|elev"),
    "range": ("m", r"range|distance", ""),
    "beam": ("1", r"beam", r"los"),
}
_USUAL = {
    simplify(name): channel
    for channel, names in ALIASES.items()
    for name in names
    if channel.removesuffix("_std") in _QUANTITIES
}
_LOOSE = ("availability", "wind_direction", "wind_speed", "power", "nacelle_direction", "rotor_speed")
"""Quantities whose plain phrases count beside words that are not known."""
_GLUED = (
    "wind|speed|spd|direction|dir|vane|active|power|rotor|nacelle|position|pitch|angle|yaw|ambient|air"
    "|temperature?|temp|mean|average|avg|stddev|std|sd|min|max|richtung|geschwindigkeit|drehzahl|gondel|außen|aussen"
)
_MEAN = r"mean|avg|average|ave|av|mittel(wert)?|smp|ø|ava"
_STD = r"standard deviation|std? ?dev|std|sd|sigma|deviation|dispersion|stabw"
_HARMLESS = re.compile(
    r"hub|actual|active|act|ac|measured|horizontal|hor|ambient|ambie|amb|air|outdoor|outside|external|ext|grid|grd"
    r"|abs|absolute|true|nacelle|nac|turbine|wtg|wtc|wec|mast|met|lidar|sodar|sonic|at|ch|sensor|value|val"
    r"|blade|blds|atmospheric|barometric|analog|aux|code|index|component|csat|operating"
    r"|außen|aussen|ex|env|w(?:nac|met|tur|yaw|rot)|mag|[nsew]{1,3}|[ab]|\d+"
)
_OTHER = re.compile(
    r"min(imum)?|max(imum)?|gust|count|sum|var(iance)?|ti|turbulence|reactive|react|apparent|potential|possible"
    r"|theoretical|theoretic|expected|available|lost|loss|factor|curve|relative|rel|error|vertical|vert|z|up"
    r"|corrected|adjusted|normali[sz]ed|estimated?|est|forecast|reference|ref|rated|nominal|generator|gen|bin"
    r"|shear|veer|quality|qc|flag|status|offset|diff|delta|limit|energy|supply|cable|fan|pump|simulated|zero"
    r"|time|based|contractual|sound|rotor|consumption|capacity|index|range|std|sd|mod|position|xyz|x|y|blind"
)
_INDOORS = {"nacelle", "nac", "wnac", "hub", "blade", "blds", "grid", "grd", "lidar", "sensor"}
_OUTDOORS = {"ambient", "ambie", "amb", "outdoor", "outside", "external", "ext", "ex", "außen", "aussen"}
_HEIGHT = re.compile(r"(?<![\d.])(\d{1,3}(?:[.,p]\d+)?) ?(m|ft)(?![a-z/²³^]| ?s\b)", re.IGNORECASE)
_AFTER_HEIGHT = re.compile(r"(?<=\dm)(?=[A-Z]|(?:std|sd|avg|mean|max|min)(?![a-z]))")


@dataclass(frozen=True)
class Signal:
    """A heading as a quantity. `unknown` are its words that say nothing of that, and `words` all others."""

    heading: str
    quantity: str
    statistic: Literal["mean", "std"]
    height: float | None
    unit: str | None
    unknown: tuple[str, ...]
    words: tuple[str, ...]

    def channel(self, with_height: bool) -> str:
        """The name of the channel that it would be."""
        name = self.quantity + "_std" * (self.statistic == "std")
        return f"{name}_{self.height:g}" if with_height and self.height and name.startswith("wind_") else name


def words_of(text: str) -> list[str]:
    """The words and numbers of a heading, in lower case."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", re.sub(r"(?<=[iIoO])DAR", "dar", text)
    )
    words = re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", spaced.lower())
    return [part for word in words for part in (re.findall(_GLUED, word) if _is_glued(word) else [word])]


def is_plain_word(word: str) -> bool:
    """Whether a word describes a signal, and so is no turbine's name."""
    named = (pattern for _, *patterns in _QUANTITIES.values() for pattern in patterns)
    known = "|".join(filter(None, (_MEAN, _STD, _GLUED, _HARMLESS.pattern, _OTHER.pattern, *named)))
    return len(word) > 1 and re.fullmatch(known, word) is not None


def is_statistic(word: str) -> bool:
    """Whether a word says how the samples of an interval were summed up."""
    return re.fullmatch(f"{_MEAN}|{_STD}|min|max|count|sum", word) is not None


def _is_glued(word: str) -> bool:
    return len(word) < 40 and "".join(re.findall(_GLUED, word)) == word


@lru_cache(maxsize=4096)
def read_heading(heading: str, unit: str | None = None) -> Signal | None:
    """What a heading holds, if its words and `unit` tell. Extremes and derived values give None."""
    label, own = split_unit(heading[:200])
    stated = unit or own
    stated = (as_unit(stated) or stated) if stated and states_unit(stated) else None
    if channel := _USUAL.get(simplify(label)):
        quantity = channel.removesuffix("_std")
        is_fit = not stated or _QUANTITIES[quantity][0] == "1" or converts(stated, _QUANTITIES[quantity][0])
        statistic: Literal["mean", "std"] = "mean" if quantity == channel else "std"
        return Signal(heading, quantity, statistic, None, stated, (), ()) if is_fit else None
    tries = [(label if stated or not own else f"{label} {own}", stated)]
    if not stated and (last := last_unit(label))[1]:
        tries = [last, *tries[: len(label) - len(last[0]) <= 3]]  # a letter or two may be anything
    for text, symbol in tries:
        height = None
        text = re.sub(r"(?i)[(\[]m/s[)\]]|[(\[](deg|°)[)\]]|\b10.?min\w*|_10.?min", " ", text)
        if match := _HEIGHT.search(text := _AFTER_HEIGHT.sub("_", text)):
            height = round(float(re.sub("[,p]", ".", match[1])) * (0.3048 if match[2] == "ft" else 1), 2)
            text = text.replace(match[0], " ", 1)
        if found := _from_words(heading, " ".join(words_of(text)), symbol, height):
            return found
    return None


def _from_words(heading: str, text: str, unit: str | None, height: float | None) -> Signal | None:
    text, spreads = re.subn(rf"\b({_STD})\b", " ", text, count=1)
    text = " ".join(re.sub(rf"\b({_MEAN})\b", " ", text).split())
    for plain in (True, False):
        for quantity, (own, *patterns) in _QUANTITIES.items():
            if not (pattern := patterns[not plain]) or not (match := re.search(rf"\b({pattern})\b", text)):
                continue
            rest = f"{text[: match.start()]} {text[match.end() :]}".split()
            if quantity == "availability":
                rest = [word for word in rest if word not in ("wind", "speed")]
            agrees = converts(unit, own)
            unknown = tuple(word for word in rest if not _HARMLESS.fullmatch(word.replace(".", "")))
            allowed = 3 if quantity in _LOOSE and (plain or agrees) else 0
            if len(quantity) == 1 and (agrees or match[0] not in "xyz"):
                allowed = 2  # such as a sonic's own name
            # A generator's power is the turbine's, if there is no other.
            others = set(unknown) - ({"generator", "gen"} if quantity == "power" else set())
            if any(map(_OTHER.fullmatch, others)) or len(unknown) > allowed:
                continue
            if (unit and own != "1" and not agrees) or (spreads and quantity not in ("wind_speed", "power")):
                continue
            if quantity == "temperature" and _INDOORS.intersection(rest) and not _OUTDOORS.intersection(rest):
                continue
            if quantity == "power" and match[0] == "p" and height:  # a barometer's
                continue
            if height is None and quantity.startswith(("wind_", "avail")):
                # A small number counts sensors, and one after "Ch" a logger's channels.
                numbers = re.findall(r"(?<!ch )(?<![\d.])\d+(?:\.\d+)?", " ".join(rest))
                height = next((float(n) for n in reversed(numbers) if 10 <= float(n) <= 400), None)
            return Signal(heading, quantity, "std" if spreads else "mean", height, unit, unknown, tuple(rest))
    return None


def likely_columns(
    headings: Iterable[str], units: dict[str, str], with_heights: bool
) -> dict[str, list[Signal]]:
    """For each channel, the headings that may hold it, the likeliest first."""
    found: dict[str, list[Signal]] = {}
    for heading in headings:
        if signal := read_heading(heading, units.get(heading)):
            found.setdefault(signal.channel(with_heights), []).append(signal)
    if not found.keys() >= set("uvw"):  # one such letter alone may be anything
        found = {channel: signals for channel, signals in found.items() if len(channel) > 1}
    return {
        channel: sorted(signals, key=lambda s: (len(s.unknown), s.unit is None, len(s.words)))
        for channel, signals in found.items()
    }
