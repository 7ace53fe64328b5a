"""What a file says about itself, above its headings or in them: its zone, its stamps and its turbine."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from streamproc.tables.table import Table

_ZONE_KEYS = (
    r"time[ _]?zone(?: offset)?|time sync|(?:utc|gmt|time)[ _]offset|offset from (?:utc|gmt)|zeitzone|tz"
)
_ASSET_KEYS = r"(?:wind )?turbine(?:[ _](?:name|id|no|number))?|wtg|wea|asset"
_HOURS = {
    "PST": -8,
    "PDT": -7,
    "MDT": -6,
    "CDT": -5,
    "EDT": -4,
    "WEST": 1,
    "CEST": 2,
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
}
_OFFSET = r"([-+−]) ?(\d{1,2})(?::?([0-5]\d)|([.,]\d+))?(?!\d)"
_REGIONS = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada)"
_IN_HEADINGS = (
    rf"(?i)(?<![a-z]){_REGIONS}/[\w/+-]+",
    r"\((?:UTC|GMT)[-+−\d: ]*\) ?[A-Z][a-z][^\[\]]*",
    r"(?:(?<![A-Za-z])(?i:utc|gmt)|(?<=[a-z])(?:UTC|Utc|GMT))(?: ?[-+−] ?\d[\d:.]*)?(?![A-Za-z\d])",
    r"(?<![A-Za-z])(?:[CEW]ES?T|[ECMP][SD]T|BST|AEST|JST|MES?Z)(?![A-Za-z])",
    r"(?<=[(\[])(?!LST|START|Local|Date|Start|End)(?:[-+−]\d\d:\d\d|[A-Z]{2,4}T|(?:[A-Z][a-z.]* )+Time)[)\]]",
)
_SUMMER = r"(?i:\bdst\b|daylight|summer|sommer)"
_NO_SUMMER = rf"(?i)\b(no|not|without|ohne|keine)\b.*{_SUMMER}|{_SUMMER}.*\b(no|off|false)\b"
SEASONS = datetime(2025, 1, 1), datetime(2025, 7, 1)


def stated(table: Table, keys: str) -> str | None:
    """The text after one of these keys, a pattern, in the lines above the headings."""
    pattern = (
        rf'(?i)(?:^[\W_]*|[,;\t] *"?)(?:{keys})(?: ?\([^)]*\))?[ "]*[:=,;\t|][\s,;:|"]*([^\t,;|"]+(?:,\d+)?)'
    )
    values = (match[1].strip() for line in table.preamble if (match := re.search(pattern, line)))
    return next(filter(None, values), None)


def stated_asset(table: Table) -> str | None:
    """The turbine that the header names."""
    return stated(table, _ASSET_KEYS)


def zone_in_heading(table: Table, columns: Sequence[str]) -> str | None:
    """The words in which these headings, or their units, give a zone."""
    text = " ".join(f"{name} [{table.units.get(name, '')}]" for name in columns)
    matches = (re.search(pattern, text) for pattern in _IN_HEADINGS)
    return next((match[0].rstrip(" ])") for match in matches if match), None)


def zone_text(table: Table, time_columns: Sequence[str] = ()) -> str | None:
    """The words in which the time's heading or the header gives the zone."""
    sentence = (
        r"(?i)\btime(?:s|stamps?)? (?:are |is )?(?:given |recorded )?in "
        rf"((?:utc|gmt)(?: ?[-+] ?[\d:]+)?|{_REGIONS}/[\w/+-]+)"
    )
    match = re.search(sentence, "\n".join(table.preamble))
    return zone_in_heading(table, time_columns) or stated(table, _ZONE_KEYS) or (match[1] if match else None)


def zone_name(text: str) -> str | None:
    """As the setting `timezone`, from text like `UTC-5:00`, `Europe/London`, `+1` or `(UTC+01:00) Berlin`."""
    text = text.upper().replace("MESZ", "CEST").replace("MEZ", "CET") if len(text) < 5 else text
    if text in _HOURS:
        return _offset(60 * _HOURS[text])
    # Before the offsets, because Etc/GMT-1 lies east of Greenwich.
    first = text.strip("() ").partition(" ")[0].lower()
    if first in _zones() and not first.startswith(("gmt", "utc")):
        return _zones()[first]
    with suppress(ValueError, OverflowError):
        number = float(text.lower().removesuffix("min").replace(",", "."))
        if not re.fullmatch(r"[-+]0\d{3}", text):
            return _offset(round(number if abs(number) > 14 else 60 * number)) if abs(number) <= 840 else None
    if match := re.search(rf"(?i)(?:^|utc|gmt) ?{_OFFSET}", text):
        fraction = float((match[4] or "0").replace(",", "."))
        minutes = (round(60 * (int(match[2]) + fraction)) + int(match[3] or 0)) * (
            1 if match[1] == "+" else -1
        )
    elif re.search(r"(?i)\butc\b|\(gmt\)|^\W*(gmt|z)\W*$", text):
        minutes = 0
    else:
        return None
    if abs(minutes) > 840 or re.search(_NO_SUMMER, text):
        return _offset(minutes) if abs(minutes) <= 840 else None
    return _zone_of_place(text, minutes) or (None if re.search(_SUMMER, text) else _offset(minutes))


def may_lack_summer(text: str) -> bool:
    """Whether text like `(UTC+01:00) Mitteleuropa` names a place that `zone_name` does not know."""
    has_place = re.search(r"\)\s*(?!Coordinated|Universal)[^\W\d]{3}", text) and not re.search(
        _NO_SUMMER, text
    )
    return bool(has_place) and "/" not in (zone_name(text) or "/")


def _zone_of_place(text: str, minutes: int) -> str | None:
    """Windows gives a zone's offset in winter and some places, whose clocks may keep summer time."""
    words = re.sub(r"\W+", "_", f" {text} ".lower())
    for name in sorted(
        _zones().values(), key=lambda name: (words.find(_place(name)), name[:3] != "US/", name)
    ):
        if "/" in name and not name.startswith("Etc/") and _place(name) in words:
            offsets = (ZoneInfo(name).utcoffset(day) for day in SEASONS)
            if timedelta(minutes=minutes) in offsets:
                return name
    return None


def _place(zone: str) -> str:
    """Central Time is a zone's place, and Central America is not."""
    place = zone.rpartition("/")[2].lower()
    is_direction = re.fullmatch(r"central|(east|west)(ern)?|north|south|pacific|atlantic", place)
    return f"_{place}_time_" if is_direction else f"_{place}_"


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if name != "localtime"}


def _offset(minutes: int) -> str:
    return (
        f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"
    )


def stated_order(table: Table, time_columns: Sequence[str]) -> bool | None:
    """Whether the day comes first, if a heading or its unit has a pattern like DD/MM/YYYY."""
    headings = " ".join(f"{name} {table.units.get(name, '')}" for name in time_columns).lower()
    match = re.search(r"(?<!y\W)\b(dd\Wmm|tt\Wmm|mm\Wdd)\W(yy|jj)", headings)
    return not match[1].startswith("mm") if match else None


def stated_stamp(
    table: Table, time_columns: list[str], in_header: bool = True
) -> Literal["start", "end"] | None:
    """Which end of its interval a record's time is, if the time's heading or the header says so."""
    words = r"(?<![a-z])(start|begin(?:ning)?|end(?:ing)?)(?![a-z])"
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(time_columns)).lower()
    sentence = rf"time ?stamps?\b[^,;\t\n]*?{words} of"
    match = re.search(words, heading) or re.search(sentence, "\n".join(table.preamble).lower() * in_header)
    return None if not match else "end" if match[1].startswith("end") else "start"
