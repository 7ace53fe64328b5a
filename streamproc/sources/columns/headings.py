"""Which of a table's headings hold an asset's times and channels."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from streamproc.core.errors import InputError
from streamproc.site import Asset
from streamproc.sources.columns.mapping import Source, find_column, map_columns
from streamproc.sources.columns.signals import likely_columns
from streamproc.tables.names import simplify, split_unit
from streamproc.tables.table import Table
from streamproc.tables.units import as_unit, channel_unit, conversion, converts

_LEVELS = ("height", "altitude", "level", "heightagl")


def list_columns(table: Table) -> str:
    """A sentence for messages."""
    if not table.has_header:
        return f"The file has {len(table.names)} columns and no header."
    listed = ", ".join(table.names[:60])[:2000]
    garbled = " (if they look garbled, save the file as UTF-8)" if re.search(r"[^\0-\x7f]{2}", listed) else ""
    return f"Columns found: {listed}{', …' if len(table.names) > 60 else ''}{garbled}."


def _holds_time(label: str) -> bool:
    return any(find_column(key, [label]) for key in ("time", "date"))


def level_column(labels: Iterable[str]) -> str | None:
    """The column that gives each row's height."""
    return next((name for name in labels if simplify(split_unit(name)[0]) in _LEVELS), None)


@dataclass
class Headings:
    """Finds one asset's columns in a table."""

    table: Table
    asset: Asset
    doubts: list[str] = field(default_factory=list)
    own: Mapping[str, str] | None = None
    """In a table of several assets: this one's columns, each with its heading less the asset's name."""

    def __post_init__(self) -> None:
        named = {simplify(c.name) for c in self.asset.columns.values() if isinstance(c.name, str)}
        whole = set(self.table.names)
        self.labels: dict[str, str] = {}
        """The columns that may be the asset's, by their headings without unit."""
        self.units: dict[str, str] = {}
        split = map(split_unit, self.own.values() if self.own else self.table.names)
        measured = {label for label, unit in split if channel_unit(unit)}
        for name in self.table.names:
            heading, is_named = self.own.get(name, name) if self.own else name, simplify(name) in named
            label, unit = split_unit(heading)
            if self.own and not (name in self.own or is_named or _holds_time(label)):
                continue
            is_second = label in self.labels or (label in measured and not channel_unit(unit) and unit)
            if is_named or is_second or (not self.own and label in whole):
                label = name
            elif simplify(heading) in named:
                label = heading
            self.labels[label] = name
            if unit := self.table.units.get(name) or unit:
                self.units[name] = as_unit(unit) or unit

    def find(self, key: str) -> str | None:
        """The column of `time`, `date` or `asset`."""
        given = self.asset.columns.get(key)
        if given and isinstance(given.name, int):
            return find_column(key, self.table.names, given)
        label = find_column(key, self.labels, given)
        return None if label is None else self.labels[label]

    @property
    def main(self) -> tuple[str, ...]:
        """The channels of which a file must have one."""
        asset = self.asset
        main = asset.main_channels or tuple(c.name for c in asset.channels if c.name.startswith("wind_"))
        return main + (("power",) if asset.kind == "turbine" else ())

    def found(self) -> dict[str, Source]:
        """The asset's channels in the table, without any check."""
        found = self._map(self.labels)
        if not found.keys() & self.main:
            found = self._behind_prefix(self.main) | self._by_level() | found
        return found

    def fits(self) -> bool:
        """Whether the table has any of the channels that matter."""
        return bool(self.found().keys() & self.main)

    def likely(self, taken: Collection[str]) -> dict[str, str]:
        """For channels that have no column, the columns that probably hold them."""
        free = {label: name for label, name in self.labels.items() if name not in taken}
        units = {label: self.units[name] for label, name in free.items() if name in self.units}
        signals = likely_columns(free, units, with_heights=self.asset.kind != "turbine")
        channels = (channel.name for channel in self.asset.channels + self.asset.series_keys)
        return {channel: free[signals[channel][0].heading] for channel in channels if channel in signals}

    def sources(self) -> dict[str, Source]:
        """The asset's channels in the table. InputError if those that matter are not there."""
        asset, found, main = self.asset, self.found(), self.main
        for channel, column in asset.columns.items():
            if not column.name or channel in found or channel in ("time", "date", "asset"):
                continue
            if channel in asset.main_channels or not found:
                raise InputError(
                    f'{self.table.content}: no column "{column.name}" for {channel} of asset {asset.name}. '
                    f"{list_columns(self.table)} Correct `columns` on the asset."
                )
            self.doubts.append(f'column "{column.name}" is absent, so {asset.name} has no {channel}')
        if not found.keys() & main:
            likely = {c: f'"{name}"' for c, name in self.likely(()).items() if c in main}
            example = likely or {main[0]: "NAME" if self.table.has_header else "1"}
            raise InputError(
                f"{self.table.content}: no column holds {' or '.join(main[:6])} of asset {asset.name}. "
                f"{list_columns(self.table)} Name them on the asset, like "
                f"columns: {{{', '.join(f'{c}: {name}' for c, name in list(example.items())[:6])}}}."
            )
        self.doubts += [f"no column holds {c} of {asset.name}" for c in asset.main_channels if c not in found]
        units = {own.name: own.unit for own in asset.channels + asset.series_keys}
        for channel, source in found.items():
            self._check(channel, units[channel], source)
        return {channel: source for channel, source in found.items() if not source.wrong_unit}

    def _map(self, columns: dict[str, str]) -> dict[str, Source]:
        units = {label: self.units[name] for label, name in columns.items() if name in self.units}
        return {
            channel: replace(source, column=columns[source.column])
            for channel, source in map_columns(self._by_name, columns, units).items()
            if channel in self.asset.columns or not self.table.fixed_format
        }

    @cached_property
    def _by_name(self) -> Asset:
        """The asset with names for its positions, which count all of a table's columns and not its own."""
        names = {column: label for label, column in self.labels.items()}
        named = {
            key: given.model_copy(
                update={"name": names.get(str(find_column(key, self.table.names, given)), "")}
            )
            for key, given in self.asset.columns.items()
            if self.own and isinstance(given.name, int)
        }
        return self.asset.model_copy(update={"columns": self.asset.columns | named}) if named else self.asset

    def _by_level(self) -> dict[str, Source]:
        """A profile with a row for each height, and one column for each quantity."""
        heights: tuple[float, ...] = getattr(self.asset, "heights", ())
        level = level_column(self.labels) if heights else None
        if level is None:
            return {}
        units = {label: self.units[name] for label, name in self.labels.items() if name in self.units}
        signals, own, found = likely_columns(self.labels, units, False), self.asset.channels, {}
        for channel in (channel for channel in own if channel.name.startswith("wind_")):
            quantity, _, height = channel.name.rpartition("_")
            if signal := next(iter(signals.get(quantity, ())), None):
                factor, offset = conversion(
                    signal.unit if converts(signal.unit, channel.unit) and signal.unit else channel.unit,
                    channel.unit,
                )
                place = self.labels[level], float(height)
                found[channel.name] = Source(
                    self.labels[signal.heading], factor, offset, self.asset.missing, place
                )
        return found

    def _behind_prefix(self, main: tuple[str, ...]) -> dict[str, Source]:
        """Channels named like `top_Ux`. One alone proves nothing, or `max_power` would pass for power."""
        fitting = {}
        for prefix in sorted({name[: m.end()] for name in self.labels for m in re.finditer("[_.]", name)}):
            group = {k.removeprefix(prefix): v for k, v in self.labels.items() if k.startswith(prefix)}
            if len(group) < 2 or re.search(r"(?i)(^|_)(std|sd|sigma|var|min|max)_", prefix):
                continue
            if len(found := self._map(group)) > 1 and found.keys() & main:
                fitting[prefix] = found
        own = [found for prefix, found in fitting.items() if simplify(prefix) == simplify(self.asset.name)]
        choices = own or list(fitting.values())
        return choices[0] if len(choices) == 1 else {}

    def _check(self, channel: str, unit: str, source: Source) -> None:
        given, column = self.asset.columns.get(channel), source.column
        twins = [name for name in self.table.names if name.startswith(f"{column} #")]
        if twins and not (given and isinstance(given.name, int)):
            raise InputError(
                f'{self.table.content}: two columns are named "{column}". Choose one by its position, like '
                f"columns: {{{channel}: {self.table.names.index(column) + 1}}} on asset {self.asset.name}."
            )
        if stated := source.wrong_unit:
            cause = f'column "{column}" states the unit "{stated}", which cannot be converted to {unit}'
            mend = f"columns: {{{channel}: {{unit: {unit}}}}} on asset {self.asset.name}"
            if channel in self.main or channel in (key.name for key in self.asset.series_keys):
                raise InputError(
                    f"{self.table.content}: {cause}. If it is in {unit} all the same, set {mend}. "
                    "Otherwise give the scale that converts it, or name another column."
                )
            self.doubts.append(f"{cause}, and is not read (if it is in {unit}, set {mend})")
