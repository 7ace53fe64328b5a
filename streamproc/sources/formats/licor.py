"""LI-COR's .ghg archives, and the .data file of fast samples that each holds beside its .metadata."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.site import Asset
from streamproc.sources.columns.statements import stated
from streamproc.sources.formats.rays import with_columns
from streamproc.tables.content import Content
from streamproc.tables.delimited import TextTable
from streamproc.tables.missing import missing_codes
from streamproc.tables.names import simplify, split_unit
from streamproc.tables.numbers import to_numbers
from streamproc.tables.table import Guess, Table

_TIME = "Seconds + Nanoseconds"
_FROM_SOUND = "Ts from SOS"
_VARIABLES = {"u": "u", "v": "v", "w": "w", "ts": "ts?|sonic.*temp.*", "sos": "sos"}
_SOUND = 401.874  # γR of dry air: the square of the speed of sound over the sonic temperature in K


def is_licor(names: list[str]) -> bool:
    """Whether these are the headings of a .data file of fast samples."""
    return {"datah", "seconds", "nanoseconds"} <= set(map(simplify, names))


def fast_samples(members: list[Content]) -> list[Content]:
    """The files in a .ghg archive that hold fast samples. Any other archive has none."""
    names = {member.member for member in members}
    return [
        member
        for member in members
        if (name := member.member or "").endswith(".data")
        and name.removesuffix(".data") + ".metadata" in names
        and "biomet" not in PurePath(name).name
    ]


def _metadata(content: Content) -> dict[str, str]:
    """The settings in the .metadata file beside the samples, if there is one."""
    if content.member:
        beside = replace(content, member=content.member.removesuffix(".data") + ".metadata")
        present = beside.member in {member.member for member in Content(content.path).members()}
    else:
        beside = replace(content, path=content.path.with_suffix(".metadata"))
        present = beside.path.is_file()
    pairs = (line.partition("=") for line in (beside.first_lines(10_000) if present else ()))
    return {key.strip().lower(): value.strip().lower() for key, _, value in pairs if value.strip()}


class LicorTable(Table):
    """The anemometer's columns. Times are seconds since 1970, so the logger's zone does not matter."""

    fixed_format = True
    row_word = "line"

    def __init__(self, text: TextTable) -> None:
        self._text, self.content, self.decimal = text, text.content, text.decimal
        self._settings, self.units = _metadata(text.content), {}
        self.names = [*(name for name in text.names if simplify(name) not in ("date", "time")), _TIME]
        self.numeric = (_TIME,)
        self._clock = [
            name for key in ("seconds", "nanoseconds") for name in text.names if simplify(name) == key
        ]
        self._columns: dict[str, str] = {}
        self._gains: dict[str, tuple[float, float]] = {}
        for variable, pattern in _VARIABLES.items():
            self._find(variable, rf"(aux\d)?({pattern})")
        self.names += [_FROM_SOUND] * ("sos" in self._columns)

    def _find(self, variable: str, pattern: str) -> None:
        """The metadata tell an anemometer on the analogue inputs from one on the digital input."""
        names = self._text.names
        fitting = [name for name in names if re.fullmatch(pattern, simplify(split_unit(name)[0]))]
        for key in (key for key, value in self._settings.items() if value == variable):
            if not (match := re.fullmatch(r"(col_(\d{1,4}))_variable", key)):
                continue
            # The numbers may or may not count the first column, which holds the word DATA.
            near = names[max(int(match[2]) - 1, 0) : int(match[2]) + 1]
            if column := next((name for name in near if name in fitting), None):
                self._columns[variable] = column
                self._convert(column, match[1])
                return
        if fitting:
            self._columns[variable] = min(fitting, key=lambda name: name.lower().startswith("aux"))

    def _convert(self, column: str, key: str) -> None:
        kind = self._settings.get(f"{key}_conversion")
        a, b, low, high = (self._number(f"{key}_{name}_value") or 0.0 for name in ("a", "b", "min", "max"))
        if kind == "gain_offset":
            self._gains[column] = a, b
        elif kind == "zero_fullscale" and high != low:
            self._gains[column] = (b - a) / (high - low), a - low * (b - a) / (high - low)
        unit = self._settings.get(f"{key}_unit_{'out' if column in self._gains else 'in'}", "")
        if unit:
            self.units[column] = unit

    def _number(self, key: str) -> float | None:
        text = self._settings.get(key, "").replace(",", ".")
        return float(text) if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d\d?)?", text) else None

    def implied(self) -> dict[str, Guess]:
        found = {"kind": Guess("sonic", "a LI-COR file of fast samples"), "columns.time": Guess(_TIME)}
        if name := stated(self._text, "instrument"):
            found["name"] = Guess(name)
        if height := self._number("instr_1_height"):
            found["height"] = Guess(height, "from the .metadata file")
        model, north = self._settings.get("instr_1_model", ""), self._number("instr_1_north_offset")
        # A CSAT's u points along its arm to the mast. A Gill's points to its north spar, or 30° left of that.
        turn = {"spar": 0, "axis": -30}.get(self._settings.get("instr_1_wref", ""))
        turn = 180 if "csat" in model else turn if re.match("wm|r3|hs", model) else None
        if north is not None and turn is not None:
            reason = f"the .metadata file's north offset of {north:g}°, and the axes of a {model}"
            found["azimuth"] = Guess((north + turn) % 360, reason)
        return found

    def adapt(self, asset: Asset) -> Asset:
        if asset.kind != "sonic":
            raise InputError(
                f"{self.content}: this file holds a sonic's samples. Give asset {asset.name} kind: sonic."
            )
        names = {key: self._columns[key] for key in "uvw" if key in self._columns}
        if heat := self._columns.get("ts") or ("sos" in self._columns and _FROM_SOUND):
            names["temperature"] = heat
        if word := next((name for name in self.names if simplify(name) == "anemometerdiagnostics"), None):
            names["diagnostic"] = word
        named = {key: given.name for key, given in asset.columns.items() if isinstance(given.name, str)}
        return with_columns(asset, names | named | {"time": _TIME})

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        sound = self._columns.get("sos") if _FROM_SOUND in numbers else None
        for frame in self._text.frames(text, {*numbers, *self._clock, *filter(None, [sound])}, notes):
            seconds, nanoseconds = (to_numbers(frame[name], self.decimal)[0] for name in self._clock)
            made = {
                name: self._values(frame[name]) * gain + offset
                for name, (gain, offset) in self._gains.items()
                if name in frame.columns
            }
            if sound:
                speed = made[sound] if sound in made else self._values(frame[sound])
                made[_FROM_SOUND] = speed**2 / _SOUND - 273.15
            made[_TIME] = seconds + nanoseconds / 1e9
            yield frame.with_columns(pl.Series(name, values) for name, values in made.items())

    def _values(self, column: pl.Series) -> Floats:
        """Without the codes for a missing value, which a gain would disguise."""
        values = to_numbers(column, self.decimal or ".")[0].copy()
        values[missing_codes(values)] = np.nan
        return values
