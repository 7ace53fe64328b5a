"""The files that describe a site and hold no samples: layouts, power curves and Task 43 data models."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.times import format_instant
from streamproc.site import TurbineType
from streamproc.site.curves import read_curve
from streamproc.site.fields import SettingError
from streamproc.site.iea43 import stations
from streamproc.site.layout import turbines_in
from streamproc.site.windio import read_wind_farm
from streamproc.site_inference.draft import ASSUMED, AssetDraft, SiteDraft, is_assumed
from streamproc.sources.columns.statements import zone_name
from streamproc.sources.files.naming import as_name, name_within, same_name
from streamproc.tables.names import simplify, split_unit
from streamproc.tables.small_tables import column_numbers, read_table
from streamproc.tables.table import Guess

_DETAILS = {
    "rotor_diameter": r"(rotor)?diam(eter)?m?",
    "hub_height": r"hubheightm?",
    "rated_power": r"((rated|nominal)(power|capacity)|capacity)([km]w)?",
    "altitude": r"(ground)?(elevation|altitude)m?",
    "type": r"(turbine)?model",
    "timezone": r"timezone",
    "stamp": r"timeformat|stamp",
}
_SIZES = ("rotor_diameter", "hub_height", "rated_power")
_SPECIFIC_POWER = 0.35  # kW for each m² of rotor, as is usual


@dataclass
class Descriptions:
    """Paths are written as seen from `folder`, or in full if it is None or far from them."""

    folder: Path | None
    encoding: str | None
    layouts: list[Path] = field(default_factory=list)
    curves: list[Path] = field(default_factory=list)
    models: list[Path] = field(default_factory=list)

    def take_document(self, path: Path) -> bool:
        """Keep a YAML or JSON file, if it is one of these."""
        for kept, read in (
            (self.models, lambda: list(stations(path))),
            (self.layouts, lambda: read_wind_farm(path, "1" if _has_list(path) else None, [])),
            (self.curves, lambda: rated_power(path)),
        ):
            try:
                read()
            except (InputError, SettingError):
                continue
            kept.append(path)
            return True
        return False

    def apply(self, site: SiteDraft) -> list[Path]:
        """Add what the files tell. Returns those that the site file does not name."""
        for path in self.layouts:
            self._place(site, path)
        named = [path for path in self.models if self._describe(site, path)] + self._add_curves(site)
        site.warnings += [
            f"{path} fits no asset, and is not used."
            for path in self.models + self.curves
            if path not in named
        ]
        return [path for path in (*self.layouts, *self.curves, *self.models) if path not in named]

    def _relative(self, path: Path | str) -> str:
        path, folder = Path(path).resolve(), self.folder and self.folder.resolve()
        is_near = folder and path.is_relative_to(folder.parent)
        return Path(os.path.relpath(path, folder) if is_near else path).as_posix()

    def _place(self, site: SiteDraft, path: Path) -> None:
        known = [asset.name for asset in site.assets]
        if path.suffix.lower() in (".yaml", ".yml", ".json"):
            turbines = [asset.name for asset in site.assets if asset.get("kind") == "turbine"]
            rows, types = read_wind_farm(path, "1" if _has_list(path) else None, turbines)
            rows = {name: types.get(row["type"], {}) | row for name, row in rows.items()}
        else:
            table = read_table(path, lambda heading: False, self.encoding)
            rows = turbines_in(table, path, known)
            for row, details in zip(rows.values(), _details(table, path), strict=True):
                row |= {key: value for key, value in details.items() if not row.get(key)}
        if not site.assets:
            site.assets = [
                AssetDraft(as_name(name), {"kind": Guess("turbine", f"from {path.name}")}) for name in rows
            ]
        unplaced = []
        for asset in site.assets:
            if name := _row_of(asset, list(rows)):
                self._take_row(site, asset, rows[name], f'"{name}" in {path.name}')
            elif asset.get("kind") == "turbine" and not asset.settings.keys() & {"x", "latitude"}:
                unplaced.append(asset.name)
        if unplaced and path == self.layouts[-1]:
            site.warnings.append(f"{path} has no row for {', '.join(unplaced[:20])}. Add x and y by hand.")

    def _take_row(self, site: SiteDraft, asset: AssetDraft, row: dict[str, Any], origin: str) -> None:
        for key in (key for key in ("x", "y", "latitude", "longitude", "altitude") if key in row):
            asset.settings[key] = Guess(row[key], f"of {origin}" if key in ("x", "latitude") else "")
        zone, stamp = zone_name(row.get("timezone", "")), str(row.get("stamp")).lower()
        if zone and "timezone" in asset.settings and is_assumed(asset.settings["timezone"]):
            asset.settings["timezone"] = Guess(zone, f"of {origin}")
        if stamp in ("start", "end") and "stamp" in asset.settings and is_assumed(asset.settings["stamp"]):
            asset.settings["stamp"] = Guess(stamp, f"of {origin}")
        if asset.get("kind") != "turbine" or not row.get("rotor_diameter"):
            return
        make = {key: row[key] for key in _SIZES if row.get(key)}
        make |= {"curve": self._relative(row["curve"])} if row.get("curve") else {}
        stem = str(row.get("type") or f"D{make['rotor_diameter']:g}")
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        name = next(n for n in names if site.settings.get(f"turbine_types.{n}", Guess(make)).value == make)
        site.settings.setdefault(f"turbine_types.{name}", Guess(make, f"of {origin}"))
        asset.settings["type"] = Guess(name)

    def _add_curves(self, site: SiteDraft) -> list[Path]:
        untyped = [a for a in site.assets if a.get("kind") == "turbine" and "type" not in a.settings]
        if untyped and len(self.curves) == 1:
            path = self.curves[0]
            size, reason = _stated_rotor(path), f"of {path.name}"
            if size is None:
                size = round(2 * math.sqrt(rated_power(path) / _SPECIFIC_POWER / math.pi))
                reason = f"{ASSUMED}: a rotor of {size} m, as is usual for the curve's highest power"
            site.settings[f"turbine_types.{path.stem}"] = Guess({"rotor_diameter": size}, reason)
            for asset in untyped:
                asset.settings["type"] = Guess(path.stem, "the only curve among the files")
        used = []
        for key, make in site.settings.items():
            own = [path for path in self.curves if simplify(key.partition(".")[2]) in simplify(path.stem)]
            if key.startswith("turbine_types.") and len(choices := own or self.curves) == 1:
                make.value["curve"] = self._relative(choices[0])
                used += choices
        return used

    def _describe(self, site: SiteDraft, path: Path) -> bool:
        """The data model replaces what was guessed of each mast or profiler whose columns it names."""
        found = False
        for location, kind, columns in stations(path):
            for asset in (asset for asset in site.assets if asset.headings & columns):
                kept = {
                    k: g
                    for k, g in asset.settings.items()
                    if k in ("rate", "day_first", "columns.time", "columns.date", "files")
                }
                asset.settings = kept | {
                    "kind": Guess(kind, f"as {path.name} says"),
                    "iea43": Guess(self._relative(path), "it gives heights, columns, period, stamp and zone"),
                    "iea43_location": Guess(location),
                    "iea43_date": Guess(format_instant(asset.span[0])[:19], "the first record"),
                }
                asset.remarks, found = [], True
        return found


def _has_list(path: Path) -> bool:
    """Whether a windIO file lists its layouts, so that the first can be asked for by number."""
    return bool(re.search(rb"(?m)^layouts:\s*-", path.read_bytes()[:1_000_000]))


def rated_power(path: Path) -> float:
    """The highest power of a curve, or an InputError if the file is none."""
    return read_curve(path, TurbineType(rotor_diameter=_stated_rotor(path) or 100)).rated_power


def _stated_rotor(path: Path) -> float | None:
    match = re.search(rb'rotor_diameter"?: *([1-9]\d{0,2}(\.\d+)?)', path.read_bytes()[:1_000_000])
    return float(match[1]) if match else None


def _details(table: pl.DataFrame, path: Path) -> list[dict[str, Any]]:
    """What a layout's other columns say of each turbine."""
    columns: dict[str, Iterable[Any]] = {}
    for key, pattern in _DETAILS.items():
        name = next((n for n in table.columns if re.fullmatch(pattern, simplify(split_unit(n)[0]))), None)
        if name and key in (*_SIZES, "altitude"):
            bare = table.with_columns(pl.col(name).str.replace(r"(?i)\s*(m|[km]w)$", ""))
            values = column_numbers(bare, name, path).tolist()
            columns[key] = [_kilowatts(x) if key == "rated_power" else x for x in values]
        elif name:
            columns[key] = table[name].to_list()
    rows = zip(*columns.values(), strict=True) if columns else [()] * len(table)
    return [{k: x for k, x in zip(columns, row, strict=True) if x is not None and x == x} for row in rows]


def _kilowatts(rated: float) -> float:
    return rated * 1000 if rated < 30 else rated / 1000 if rated > 30_000 else rated


def _row_of(asset: AssetDraft, names: list[str]) -> str | None:
    """The layout's name for an asset: the same, one that holds it, or the only one with its number."""
    if name := same_name(asset.name, names) or (name_within(asset.name, names) or [None])[0]:
        return name
    alike = [name for name in names if name_within(name, [asset.name])]
    if not alike and asset.get("kind") == "turbine" and (number := re.search(r"\d+$", asset.name)):
        alike = [name for name in names if re.search(rf"(?<!\d)0*{int(number[0])}$", name)]
    return alike[0] if len(alike) == 1 else None
