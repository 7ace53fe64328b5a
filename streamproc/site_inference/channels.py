"""From the likely meaning of a table's headings to assets with their `columns`."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain

import numpy as np
import polars as pl
from pydantic import TypeAdapter, ValidationError

from streamproc.core.samples import Batch, Floats
from streamproc.site import Asset
from streamproc.site.model import AnyAsset
from streamproc.site_inference.draft import ASSUMED, AssetDraft, Settings, few, nested
from streamproc.site_inference.rivals import Evidence, Signals, is_of_farm
from streamproc.sources.columns import Source, map_columns
from streamproc.sources.columns.headings import Headings, level_column
from streamproc.sources.columns.signals import Signal, likely_columns, read_heading, words_of
from streamproc.sources.plausibility import Doubt, find_doubts
from streamproc.tables.missing import missing_codes
from streamproc.tables.names import split_unit
from streamproc.tables.numbers import AmbiguousNumberError, to_numbers
from streamproc.tables.table import Guess, Table
from streamproc.tables.units import conversion, converts

Choice = dict[str, Signal]
_OF_TURBINES = {"power", "pitch", "nacelle_direction", "rotor_speed"}
_PROFILERS = {"lidar": "LiDAR", "sodar": "Sodar"}
_USUAL_HEIGHT = 10.0
_ASSET: TypeAdapter[Asset] = TypeAdapter(AnyAsset)


@dataclass
class Columns:
    """A table's first rows, and the columns that one asset or several may take."""

    table: Table
    rows: pl.DataFrame
    time: Floats
    labels: Mapping[str, str]
    """The heading by which each column is judged."""
    is_own: bool = False
    """Whether these are one turbine's columns in a table of several."""
    is_live: bool = False
    """Whether the rows are messages, whose names are matched whole."""

    def values(self, column: str) -> Floats:
        """NaN where missing."""
        try:
            values = to_numbers(self.rows[column], self.table.decimal)[0].copy()
        except (AmbiguousNumberError, pl.exceptions.PolarsError):
            return np.zeros(len(self.rows))
        values[missing_codes(values)] = np.nan
        return values

    @cached_property
    def evidence(self) -> Evidence:
        """What the values say against columns. It is filled by `signals`."""
        return Evidence(cache(self.values), self.time)

    @cached_property
    def signals(self) -> Signals:
        """By their headings, and then by their values."""
        columns = {label: column for column, label in self.labels.items()}
        units = {label: self.table.units[c] for label, c in columns.items() if c in self.table.units}
        found = {
            channel: [replace(signal, heading=columns[signal.heading]) for signal in signals]
            for channel, signals in likely_columns(columns, units, with_heights=False).items()
        }
        for label, column in columns.items():
            name, unit = split_unit(label)
            signal = (
                read_heading(name)
                if (unit := units.get(label) or unit) and not read_heading(label, unit)
                else None
            )
            if signal and not signal.unknown and len(signal.words) < 3:
                self.evidence.refute(replace(signal, heading=column), f'its unit "{unit}" does not convert')
        # Beside a sonic's components, t is its temperature; elsewhere it may be anything.
        if "u" not in found:
            found["temperature"] = [s for s in found.get("temperature", ()) if s.unit or len(s.heading) > 1]
        if "radial_velocity" not in found:  # a turbine's azimuth is that of its nacelle
            turned = [
                replace(s, quantity="nacelle_direction") for s in found.pop("azimuth", ()) if "power" in found
            ]
            found["nacelle_direction"] = found.get("nacelle_direction", []) + turned
        return self.evidence.rank({channel: signals for channel, signals in found.items() if signals})

    def _usual(self, asset: Asset) -> dict[str, Source]:
        if self.is_live:
            return map_columns(asset, self.table.names)
        return Headings(self.table, asset, own=self.labels if self.is_own else None).found()

    def complete(self, draft: AssetDraft, choice: Choice) -> AssetDraft:
        """Add the `columns` that reading by the usual names would not find."""
        try:
            asset = _as_asset(draft)
        except ValidationError:  # the whole site file is checked later, with a message
            return draft
        units = {channel.name: channel.unit for channel in asset.channels + asset.series_keys}
        choice = {channel: signal for channel, signal in choice.items() if channel in units}
        stated = {c: s.unit for c, s in choice.items() if s.unit and converts(s.unit, units[c])}
        scalings = {c: conversion(stated.get(c, units[c]), units[c]) for c in choice}
        values = {c: self.values(s.heading) * scalings[c][0] + scalings[c][1] for c, s in choice.items()}
        assumed = self._assumed(draft, list(find_doubts(Batch("", self.time, values), asset)), choice, stated)
        # A height with a vane alone is known by its having no cup among those that are named.
        vanes = any(c.replace("direction", "speed") not in choice for c in choice if "direction_" in c)
        draft.settings |= {f"columns.{channel}": guess for channel, guess in assumed.items()}
        # Naming some columns can keep the others from being found, so they are looked for again. A stated
        # unit is written only if a reader would miss it, since it would overrule that of a later file.
        for _ in range(3):
            usual = self._usual(_as_asset(draft))
            for channel in (channel for channel in choice if channel not in assumed):
                key, heading, source = f"columns.{channel}", choice[channel].heading, usual.get(channel)
                is_read = source and (source.column, source.factor, source.offset) == (
                    heading,
                    *scalings[channel],
                )
                if key not in draft.settings and (not is_read or (vanes and channel.startswith("wind_"))):
                    draft.settings[key] = Guess(heading, "by the words of its heading")
                elif not is_read:
                    draft.settings[key] = Guess(
                        {"name": heading, "unit": stated.get(channel, units[channel])}, "as stated"
                    )
        for channel, source in usual.items():
            if channel not in choice and any(source.column == s.heading for s in self.evidence.refuted):
                draft.settings[f"columns.{channel}"] = Guess("", f'not "{source.column}", despite its name')
        plain = {c: signal.heading for c, signal in choice.items() if f"columns.{c}" not in draft.settings}
        if named := [c if heading == c else f"{c} ({heading})" for c, heading in plain.items()]:
            draft.remarks += textwrap.wrap(f"Read by their usual names: {', '.join(named)}", 100)[:4]
        draft.headings = frozenset(signal.heading for signal in choice.values())
        draft.choices += self._choices(asset, choice, units)
        return draft

    def _assumed(
        self, draft: AssetDraft, doubts: list[Doubt], choice: Choice, stated: Mapping[str, str]
    ) -> Settings:
        """By channel, the columns whose reading rests on an assumption. A stated unit is believed."""
        if codes := sorted({doubt.code for doubt in doubts if doubt.code}):
            draft.settings["missing"] = Guess(
                codes, f"{ASSUMED}: {codes[0]:g}, as it stands far above all other values"
            )
        found = {doubt.channel: doubt for doubt in doubts}
        if "power" in found and (unit := found["power"].column.get("unit")):
            found["power_std"] = replace(found["power"], column={"unit": unit})
        assumed = {}
        for channel, signal in choice.items():
            keys = dict(found[channel].column) if channel in found else {}
            if channel in stated:
                keys.pop("unit", None)
            if keys:
                reason = f"{found[channel].looks}, by its values"
            elif channel == "power" and is_of_farm(signal):
                reason = f'"{signal.heading}", though it is named as the whole farm\'s'
            elif (odd := _odd_ending(signal)) and channel.startswith(("wind_speed", "power")):
                reason = f'its usual unit, as "{odd}" in "{signal.heading}" is no known unit'
            else:
                continue
            assumed[channel] = Guess(
                {"name": signal.heading} | keys if keys else signal.heading, f"{ASSUMED}: {reason}"
            )
        return assumed

    def _choices(self, asset: Asset, choice: Choice, units: Mapping[str, str]) -> Iterator[str]:
        """For each channel that had other columns than its own: which was taken, and what else there was."""
        by_height = asset.kind != "turbine"
        taken, others = {signal.heading for signal in choice.values()}, dict[str, list[str]]()
        for signal in (*chain(*self.signals.values()), *self.evidence.refuted):
            channel, reason = signal.channel(by_height), self.evidence.against.get(signal.heading)
            if channel not in units and not any(s.height for s in choice.values()):
                channel = next((c for c in choice if re.fullmatch(rf"{channel}_[\d.]+", c)), channel)
            is_rival = channel in choice or (channel in units and signal in self.evidence.refuted)
            is_own = by_height or not signal.height or channel in ("temperature", "pressure")
            if is_rival and is_own and signal.heading not in taken and (asset.kind != "sonic" or reason):
                others.setdefault(channel, []).append(
                    f'"{self.labels[signal.heading]}"' + f" ({reason})" * bool(reason)
                )
        for channel, found in others.items():
            if channel in choice:
                own = self.labels[choice[channel].heading]
                yield f'{channel} is taken from "{own}", and not from {few(found)}.'
            else:
                yield f"{channel} is not taken from {few(found)}."
        if asset.kind == "turbine":
            lacking = [channel for channel in ("power", "wind_speed") if channel not in choice]
            yield from (
                f"no column holds {c}. If one does, name it like columns: {{{c}: NAME}}." for c in lacking
            )
        elif asset.kind == "sonic" and not self.evidence.has_mean_wind(choice):
            yield "u and v have means near zero. If these were removed, name columns that have them."
        elif asset.kind == "mast" and len(getattr(asset, "heights", ())) == 1:
            yield "no column holds power, so it is taken for a mast."


def _odd_ending(signal: Signal) -> str | None:
    """A word in brackets that ends a heading without a known unit, and may be its unit."""
    match = re.search(r"\(([^()]+)\)$", signal.heading)
    return match[1] if match and not signal.unit and set(words_of(match[1])) & set(signal.unknown) else None


def _as_asset(draft: AssetDraft) -> Asset:
    asset: Asset = _ASSET.validate_python(nested(draft.settings))
    return asset


def _alike(first: Signal, second: Signal) -> bool:
    return sorted(first.words) == sorted(second.words)


def first_of(signals: Signals) -> Choice:
    """The likeliest column of each channel."""
    return {channel: found[0] for channel, found in signals.items() if found}


def sonics(signals: Signals, may_mix: bool) -> Iterator[tuple[AssetDraft, Choice]]:
    """One for each set of u, v and w whose headings are otherwise alike, or else with `may_mix` of any."""
    sets: dict[tuple[tuple[str, ...], float | None], Choice] = {}
    for channel in ("u", "v", "w", "temperature", "diagnostic"):
        for signal in signals.get(channel, ()):
            sets.setdefault((signal.words, signal.height), {}).setdefault(channel, signal)
    whole = {key: choice for key, choice in sets.items() if choice.keys() >= set("uvw")}
    if may_mix and not whole and signals.keys() >= set("uvw"):
        whole = {((), signals["u"][0].height): first_of(signals)}
    for (words, height), choice in whole.items():
        settings = {"kind": Guess("sonic", "the file has the wind's three components")}
        settings["azimuth"] = Guess(90, f"{ASSUMED}: u points east. Only wind_direction depends on it")
        settings |= {"height": Guess(height, "from the headings")} if height else {}
        name = "_".join([*words, *([f"{height:g}m"] if height else [])]) if len(whole) > 1 else ""
        draft = AssetDraft(f"S_{name}" if name else "", settings)
        if not height:
            draft.remarks.append(
                "Add height and path_length, in m, if you know them: they narrow the fit of ε."
            )
        yield draft, choice if len(whole) > 1 else first_of(signals) | choice


def turbine(signals: Signals, is_named: bool) -> tuple[AssetDraft, Choice] | None:
    """The turbine, if the table has a signal that only a turbine has, or `is_named` as one's."""
    has_mast = len({signal.height for signal in signals.get("wind_speed", ())} - {None}) > 1
    own = {c: [s for s in found if not (has_mast and s.height)] for c, found in signals.items()}
    # A turbine's vane counts from the nacelle, and not from north.
    own["wind_direction"] = [s for s in own.get("wind_direction", ()) if "vane" not in words_of(s.heading)]
    choice = first_of({c: sorted(found, key=lambda s: bool(s.height)) for c, found in own.items()})
    telling = sorted(_OF_TURBINES & choice.keys())
    if not choice.keys() & {"power", "wind_speed"} or not (telling or is_named):
        return None
    reason = f"the file has {' and '.join(telling[:2])}" if telling else "the file names it as one"
    return AssetDraft("", {"kind": Guess("turbine", reason)}), choice


def profiles(columns: Columns, signals: Signals, beside_turbine: bool) -> Iterator[tuple[AssetDraft, Choice]]:
    """A mast, and a profiler if the headings tell its columns from the mast's."""
    speeds = signals.get("wind_speed", [])
    levels = {signal.height for signal in speeds if signal.height}
    if not speeds or (beside_turbine and len(levels) < 2):
        return
    mast = Guess("mast", "the file has wind speeds, and no power")
    if not levels and (level := level_column(columns.labels)):
        heights = sorted({z for z in columns.values(level).tolist() if z > 0})[:100]
        yield AssetDraft("", {"kind": mast, "heights": Guess(heights, f'the values of "{level}"')}), {}
        return
    groups: dict[str, Choice] = {}
    for quantity in ("wind_speed", "wind_speed_std", "wind_direction"):
        for signal in signals.get(quantity, ()):
            choice = groups.setdefault(next((w for w in _PROFILERS if w in signal.words), "mast"), {})
            # Among signals with heights, one without counts only if it is a mast's vane: as the highest.
            if levels and not signal.height and (beside_turbine or quantity != "wind_direction"):
                continue
            height = signal.height or max(levels, default=_USUAL_HEIGHT)
            cup = choice.get(f"wind_speed_{height:g}")
            # Of two cups at one height, never the mean of one with the deviation of the other.
            twins = sum(other.height == signal.height for other in speeds) > 1
            if quantity != "wind_speed_std" or (cup and (not twins or _alike(cup, signal))):
                choice.setdefault(f"{quantity}_{height:g}", signal)
    groups = {
        word: choice for word, choice in groups.items() if any("speed" in channel for channel in choice)
    }
    for word, choice in groups.items():
        heights = sorted({float(channel.rpartition("_")[2]) for channel in choice})
        reason = "from the headings" if levels else f"{ASSUMED}: {_USUAL_HEIGHT:g} m, as no heading gives one"
        settings = {"kind": mast, "heights": Guess(heights, reason)}
        if word in _PROFILERS:
            settings |= {"kind": Guess("lidar", "the headings say so"), "mode": Guess("profile")}
        air = {c: s for c, s in first_of(signals).items() if c in ("temperature", "pressure")}
        yield AssetDraft(_PROFILERS.get(word, "Mast") if len(groups) > 1 else "", settings), choice | air
