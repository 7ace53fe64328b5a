"""Turbines' places from a table or a windIO file."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, model_validator

from streamproc.core.errors import InputError, suggest
from streamproc.site.document import validate
from streamproc.site.fields import Encoding, Model, RelativePath, SettingError
from streamproc.site.windio import read_wind_farm
from streamproc.tables.names import may_name_assets
from streamproc.tables.units import conversion

if TYPE_CHECKING:
    import polars as pl

_HEADINGS = {
    "name": ("name", "turbinename", "turbine", "turbineid", "asset", "assetid", "wtg", "label", "id"),
    "x": ("x", "easting", "east", "utmx", "utmeasting", "layoutx"),
    "y": ("y", "northing", "north", "utmy", "utmnorthing", "layouty"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "type": ("type", "turbinetype"),
}
_PLACES = ("x", "y", "latitude", "longitude")


class Layout(Model):
    """A file of turbines. A plain path stands for `file`."""

    file: RelativePath
    """A table of names and places, or a windIO farm."""
    name: str | None = None
    """Which of a windIO file's layouts, if it has several: its key, or its number from 1."""
    encoding: Encoding | None = None
    """The table's code page, in place of the site's."""
    turbine: dict[str, Any] = Field(default_factory=dict)
    """Settings for each of its turbines, such as `type` or `period`. Those under `assets` come first."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value


class _Text(Model):
    encoding: Encoding | None


def apply_layout(site: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A site file's data, with the turbines and types of its `layout` laid under its own."""
    layout = validate(Layout, site["layout"], ("layout",), folder)
    assets, types = site.get("assets") or {}, site.get("turbine_types") or {}
    if not isinstance(assets, dict) or not isinstance(types, dict):
        return site
    own = {name: asset or {} for name, asset in assets.items()}
    listed = [n for n, a in own.items() if isinstance(a, dict) and a.get("kind", "turbine") == "turbine"]
    try:
        if layout.file.suffix.lower() in (".yaml", ".yml", ".json"):
            turbines, found = read_wind_farm(layout.file, layout.name, listed)
        else:
            turbines, found = _read_table(layout.file, layout.encoding or _encoding(site), listed), {}
    except InputError as error:
        raise SettingError(str(error), "layout") from None
    for name in listed:
        if name not in turbines and not own[name].keys() & set(_PLACES):
            message = f"has no place, here or in {layout.file.name}. {suggest(name, turbines)}"
            raise SettingError(message, "assets", name)
    for name, row in turbines.items():
        given = own.get(name, {})
        if not isinstance(given, dict):
            continue
        placed = given.keys() & set(_PLACES)
        place = {key: row[key] for key in _PLACES if key in row and not placed}
        if given.get("kind", "turbine") != "turbine":
            own[name] = place | given
            continue
        kind = row.get("type") or (next(iter(types)) if len(types) == 1 else None)
        own[name] = {"kind": "turbine", "type": kind} | layout.turbine | place | given
    used = [own[name].get("type") for name in turbines if isinstance(own[name], dict)]
    for name in (name for name in found if name in used):
        given = types.get(name) or {}
        types = types | {name: found[name] | given if isinstance(given, dict) else given}
    return site | {"assets": own, "turbine_types": types}


def _encoding(site: dict[str, Any]) -> str | None:
    return validate(_Text, {"encoding": site.get("encoding")}).encoding


def _read_table(
    path: Path, encoding: str | None = None, known: Collection[str] = ()
) -> dict[str, dict[str, Any]]:
    from streamproc.tables.small_tables import read_table

    def matters(heading: str) -> bool:
        return bool(_find_columns([heading], path).keys() & {"name", "type"})

    table = read_table(path, matters, encoding)
    if (names := _name_column(table, path, known)) and not matters(names):
        read_table(path, names.__eq__, encoding)
    return turbines_in(table, path, known)


def has_places(headings: list[str]) -> bool:
    """Whether a table with these headings gives coordinates."""
    found = {key for heading in headings for key in _find_columns([heading], Path())}
    return found >= set(_PLACES[:2]) or found >= set(_PLACES[2:])


def _name_column(table: "pl.DataFrame", path: Path, known: Collection[str]) -> str | None:
    """The column with most of the `known` names; else one with a usual heading, or the first of names."""
    usual = _find_columns(table.columns, path)
    others = {heading for key, (heading, _) in usual.items() if key != "name"}
    choices = [name for name in table.columns if name not in others and not table[name].is_duplicated().any()]
    worded = [
        name for name in choices if table[name].str.contains(r"\p{L}").all() and not table[name].has_nulls()
    ]
    ranked = [*([usual["name"][0]] if "name" in usual else []), *worded, *filter(may_name_assets, choices)]
    return max(ranked, key=lambda name: len(set(table[name]).intersection(known)), default=None)


def turbines_in(table: "pl.DataFrame", path: Path, known: Collection[str] = ()) -> dict[str, dict[str, Any]]:
    """Each row's place and type by name, in the table's order. `known` names tell the column of names."""
    from streamproc.tables.small_tables import column_numbers

    columns = _find_columns(table.columns, path)
    if names := _name_column(table, path, known):
        columns["name"] = names, None
    pair = next((p for p in (_PLACES[:2], _PLACES[2:]) if set(p) <= columns.keys()), None)
    if pair is None or "name" not in columns:
        raise InputError(
            f"{path}: a layout needs the columns name, x and y, or name, latitude and longitude. "
            f"It has {', '.join(table.columns)}. Rename them."
        )
    numbers = {}
    for key in pair:
        heading, unit = columns[key]
        try:
            factor = conversion(str(unit), "m")[0] if unit not in (None, "-") and key in "xy" else 1.0
        except ValueError as error:
            raise InputError(f'{path}, column "{heading}": {error}') from None
        numbers[key] = (factor * column_numbers(table, heading, path)).tolist()
    turbines: dict[str, dict[str, Any]] = {}
    for i, name in enumerate(table[columns["name"][0]]):
        where, row = f"{path}, row {i + 1} of the data", {key: numbers[key][i] for key in pair}
        if not name:
            raise InputError(f"{where}: the name is missing. Add it.")
        if name.lower() in ("total", "sum", "mean", "average"):
            raise InputError(f'{where}: "{name}" is no turbine. Remove the row.')
        if name in turbines:
            raise InputError(f'{where}: "{name}" is there already. Rename or remove one.')
        if missing := [key for key in pair if math.isnan(row[key])]:
            raise InputError(f"{where}: {name} has no {missing[0]}. Add it.")
        if abs(row.get("latitude", 0)) > 90 or abs(row.get("longitude", 0)) > 360:
            raise InputError(f"{where}: {name} is not on the globe. Give decimal degrees, or x and y.")
        turbines[name] = row | ({"type": table[columns["type"][0]][i]} if "type" in columns else {})
    if not turbines:
        raise InputError(f"{path}: holds no turbine. Add a row for each.")
    return turbines


def _find_columns(headings: list[str], path: Path) -> dict[str, tuple[str, str | None]]:
    """The heading and unit of each quantity that is there. Earlier spellings in `_HEADINGS` win."""
    spelled: dict[str, list[tuple[str, str | None]]] = {}
    for heading in headings:
        match = re.fullmatch(r"(.+?)(?:[\s_]*[\[(](.*)[\])]|[\s_]+(m|km|ft|deg))?", heading, re.IGNORECASE)
        if match:
            word = re.sub(r"[\W_]", "", match[1].lower())
            spelled.setdefault(word, []).append((heading, match[2] or match[3]))
    columns = {}
    for key, words in _HEADINGS.items():
        if found := next((spelled[word] for word in words if word in spelled), None):
            if len(found) > 1:
                raise InputError(f'{path}: both "{found[0][0]}" and "{found[1][0]}" give {key}. Remove one.')
            columns[key] = found[0]
    return columns
