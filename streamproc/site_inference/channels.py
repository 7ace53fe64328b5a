"""From the likely meaning of a table's headings to assets with their `columns`."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from pydantic import TypeAdapter, ValidationError

from streamproc.core.samples import Batch, Floats
from streamproc.site import Asset
from streamproc.site.model import AnyAsset
from streamproc.site.units import conversion
from streamproc.site_inference.draft import ASSUMED, AssetDraft, nested
from streamproc.sources.columns import Source, map_columns
from streamproc.sources.columns.headings import Headings, level_column
from streamproc.sources.columns.signals import Signal, converts, likely_columns, words_of
from streamproc.sources.files.plausibility import likely_units
from streamproc.tables.numbers import AmbiguousNumberError, missing_codes, to_numbers
from streamproc.tables.table import Guess, Table

Signals = dict[str, list[Signal]]
"""By channel without a height, the likeliest first."""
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

    def signals(self) -> Signals:
        """A column that is much emptier than its rivals comes last: it is often a side table."""
        columns = {label: column for column, label in self.labels.items()}
        units = {label: self.table.units[c] for label, c in columns.items() if c in self.table.units}
        found = {}
        for channel, signals in likely_columns(columns, units, with_heights=False).items():
            own = [replace(signal, heading=columns[signal.heading]) for signal in signals]
            own = [signal for signal in own if not self._belies(signal)]
            filled = {s: int(np.isfinite(self.values(s.heading)).sum()) for s in own[: 200 * (len(own) > 1)]}
            found[channel] = sorted(
                own, key=lambda s: filled.get(s, 0) < 0.5 * max(filled.values(), default=0)
            )
        if (
            "u" not in found
        ):  # beside a sonic's components, t is its temperature; elsewhere it may be anything
            found["temperature"] = [s for s in found.get("temperature", ()) if s.unit or len(s.heading) > 1]
        return {channel: signals for channel, signals in found.items() if signals}

    def _belies(self, signal: Signal) -> bool:
        """Whether a column's values show that it is not what its heading suggests."""
        is_bare = not signal.unit and words_of(signal.heading)[:1] == ["p"]
        if signal.quantity not in ("wind_direction", "power_limit") and not is_bare:
            return False
        if len(values := self.values(signal.heading)[:5000]) < 10 or not len(
            values := values[np.isfinite(values)]
        ):
            return False
        if signal.quantity == "wind_direction":  # counted from the nacelle
            return bool((values < 0).mean() > 0.1 and (np.abs(values) < 60).mean() > 0.8)
        if signal.quantity == "power_limit":  # a controller's demand, which follows the wind
            return len(np.unique(values)) > 0.5 * len(values)
        return signal.quantity == "power" and bool(0 < values.std() < 0.02 * values.mean())  # a pressure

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
        bare = {c: self.values(s.heading) for c, s in choice.items() if not converts(s.unit, units[c])}
        seen = dict(likely_units(Batch("", np.zeros(len(self.rows)), bare), asset))
        seen |= {"power_std": seen["power"]} if "power" in seen and "power_std" in bare else {}
        # A height with a vane alone is known by its having no cup among those that are named.
        vanes = any(c.replace("direction", "speed") not in choice for c in choice if "direction_" in c)
        plain = dict(choice)
        # Naming some columns can keep the others from being found, so they are looked for a second time.
        for _ in range(2):
            usual = self._usual(_as_asset(draft))
            for channel, signal in list(plain.items()):
                unit = seen.get(channel) or (signal.unit if converts(signal.unit, units[channel]) else None)
                scaling, source = conversion(unit or units[channel], units[channel]), usual.get(channel)
                found = source and (source.column, source.factor, source.offset) == (signal.heading, *scaling)
                if found and not (vanes and channel.startswith("wind_")):
                    continue
                del plain[channel]
                setting = Guess(signal.heading, "by the words of its heading")
                if scaling != (1, 0):
                    reason = (
                        f"{ASSUMED}: {unit}, by the size of its values" if channel in seen else "as stated"
                    )
                    setting = Guess({"name": signal.heading, "unit": unit}, reason)
                draft.settings[f"columns.{channel}"] = setting
        if named := [c if s.heading == c else f"{c} ({s.heading})" for c, s in plain.items()]:
            draft.remarks += textwrap.wrap(f"Read by their usual names: {', '.join(named)}", 100)[:4]
        draft.headings = frozenset(signal.heading for signal in choice.values())
        return draft


def _as_asset(draft: AssetDraft) -> Asset:
    asset: Asset = _ASSET.validate_python(nested(draft.settings))
    return asset


def _alike(first: Signal, second: Signal) -> bool:
    return sorted(first.words) == sorted(second.words)


def first_of(signals: Signals) -> Choice:
    """The likeliest column of each channel."""
    return {channel: found[0] for channel, found in signals.items() if found}


def sonics(signals: Signals) -> Iterator[tuple[AssetDraft, Choice]]:
    """One for each set of u, v and w whose headings are otherwise alike."""
    sets: dict[tuple[tuple[str, ...], float | None], Choice] = {}
    for channel in ("u", "v", "w", "temperature", "diagnostic"):
        for signal in signals.get(channel, ()):
            sets.setdefault((signal.words, signal.height), {}).setdefault(channel, signal)
    whole = {key: choice for key, choice in sets.items() if choice.keys() >= set("uvw")}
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
