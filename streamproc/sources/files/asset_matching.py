"""Which asset each row or column of a table belongs to."""

from collections import Counter
from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from streamproc.core.errors import InputError, suggest
from streamproc.site import Asset, Site
from streamproc.sources.columns.headings import Headings
from streamproc.sources.columns.statements import stated_asset
from streamproc.sources.files.mixed_rows import refuse_mixed
from streamproc.sources.files.naming import is_listed, name_of_file, name_within, same_name
from streamproc.tables.names import may_name_assets
from streamproc.tables.table import ROW, Table

_MOST_CELLS = 100_000  # a column with more different cells names no assets


class StrangerError(InputError):
    """A file that says that it is of a turbine which the site lacks."""


class Ownership:
    """Splits frames by the asset column, or gives them whole to each asset that has columns in the table.

    The column is read only up to the first asset of the site. The others are learned as they come.
    """

    def __init__(self, table: Table, site: Site, asset: str | None) -> None:
        self._table, self._site, self._names, self._chosen = table, site, list(site.assets), asset
        if asset is not None and asset not in site.assets:
            raise InputError(
                f'{table.content}: the site has no asset "{asset}". {suggest(asset, site.assets)}'
            )
        candidates = [site.assets[asset]] if asset else list(site.assets.values())
        # Most assets name no asset column of their own, and one look does for all of those.
        named = [a for a in candidates if "asset" in a.columns] + candidates[:1]
        self.column = next(filter(None, (Headings(table, a).find("asset") for a in named)), None)
        self.column = self.column or self._column_of_names()
        self._owners: dict[str, str | None] = {}
        """The site's asset that each cell met so far stands for."""
        self.assets: list[str] = []
        """Those met so far whose rows are wanted."""
        self.own: dict[str, dict[str, str]] = {}
        """In a table with columns for each asset: each one's, with their headings less its name."""
        self.doubts: list[str] = []
        table.naming = self.column
        if not (self.column and self._column_decides(self.column)):
            self.column, table.naming, self.own = None, None, self._columns_by_asset()
            self.assets = [asset] if asset else self._without_column()

    def split(self, frame: pl.DataFrame, notes: Counter[str]) -> dict[str, pl.DataFrame]:
        """Each asset's rows, in their order."""
        if not len(frame):
            return {}
        if self.column is None:
            return dict.fromkeys(self.assets, frame)
        known = self._coded(frame[self.column])
        cells = cast(pl.Enum, known.dtype).categories.to_list()
        numbers = {name: number for number, name in enumerate(self.assets)}
        stray = len(numbers)
        by_cell = [*(numbers.get(self._owners.get(cell) or "", stray) for cell in cells), stray]
        codes = known.to_physical()
        codes = codes.cast(pl.UInt32).fill_null(len(cells)) if codes.has_nulls() else codes
        # numpy sorts small integers in linear time.
        owner = np.array(by_cell, np.min_scalar_type(stray)).take(codes.to_numpy())
        order = np.argsort(owner, kind="stable")
        edges = np.searchsorted(owner, np.arange(stray + 1, dtype=owner.dtype), sorter=order).tolist()
        if edges[-1] < len(frame):
            self._note_strays(filled(frame[order[edges[-1] :]])[self.column], notes)
        if frame[self.column].dtype == pl.String:  # codes are quicker to move than text
            frame = frame.clone().replace_column(frame.get_column_index(self.column), known)
        rows = frame.rechunk()[order.astype(np.uint32)]
        spans = sorted(
            (order[a], name, a, b) for name, a, b in zip(self.assets, edges, edges[1:], strict=False) if a < b
        )
        return {name: rows.slice(a, b - a) for _, name, a, b in spans}

    def _coded(self, cells: pl.Series) -> pl.Series:
        """The cells as an Enum. Those that are new are learned."""
        if isinstance(cells.dtype, pl.Enum):
            if not self._owners.keys() >= {*cells.dtype.categories.to_list()}:
                self._learn(cells)
            return cells
        cells = cells.cast(pl.String)
        known = cells.cast(pl.Enum(list(self._owners)), strict=False)
        if known.null_count() > cells.null_count():
            self._learn(cells.filter(known.is_null()))
            known = cells.cast(pl.Enum(list(self._owners)), strict=False)
        return known

    def _learn(self, cells: pl.Series) -> None:
        cells = cells if isinstance(cells.dtype, pl.Enum) else cells.cast(pl.String)
        for cell in cells.drop_nulls().unique(maintain_order=True):
            if cell in self._owners:
                continue
            name = same_name(cell.strip(' \t"'), self._names) if cell != self.column else None
            if name or len(self._owners) <= _MOST_CELLS:
                self._owners[cell] = name
            if name and self._chosen in (None, name) and name not in self.assets:
                self.assets.append(name)

    def _column_decides(self, column: str) -> bool:
        """False if the column is empty, or has one name throughout for a file whose asset is given."""
        has_rows, whole = False, self._table.content
        self._table.content = replace(whole, portion=1 / 32)  # as a rule the first rows tell
        try:
            for frame in self._table.frames([column], (), Counter()):
                self._learn(frame[column])
                has_rows |= len(frame) > 0
                if self.assets or len(self._owners) > _MOST_CELLS:
                    break
        finally:
            self._table.content = whole
        if self.assets or not has_rows:
            return True
        found = [cell for cell in self._owners if cell.strip(' "') not in ("", column)]
        if not found or (self._chosen and len(found) == 1):
            return False
        raise InputError(
            f'{self._table.content}: column "{column}" names {", ".join(found[:20])[:500]}. None is '
            f"{self._chosen or 'an asset of the site'}. Use these names in the site file"
            f"{', or write ASSET=FILE' if len(found) == 1 else ''}."
        )

    def _column_of_names(self) -> str | None:
        """A column under any heading whose first cells are names of the site's assets."""
        best, most = None, 0
        for column, cells in {} if self._table.fixed_format else self._table.labels().items():
            names = {same_name(cell.strip(' \t"'), self._names) for cell in cells} - {None}
            if all(str(name).isdecimal() for name in names) and not may_name_assets(column):
                continue
            # In one turbine's file the names may be those of its neighbours. With ASSET=, one name may be
            # the first of a file that is sorted by turbine.
            own = self._chosen if len(cells) > 1 else None
            own = own or same_name(stated_asset(self._table) or "", self._names)
            if names and (own or name_of_file(self._table.content, self._names)) not in (None, *names):
                continue
            if len(names) > most:
                best, most = column, len(names)
        return best

    def _columns_by_asset(self) -> dict[str, dict[str, str]]:
        own: dict[str, dict[str, str]] = {}
        for column in () if self._table.fixed_format else self._table.names:
            if found := name_within(column, self._names):
                own.setdefault(found[0], {})[column] = found[1]
        assets = self._site.assets
        own = {
            name: part for name, part in own.items() if Headings(self._table, assets[name], own=part).fits()
        }
        # One turbine's file may have a column about another.
        if len(own) == 1 and Headings(self._table, assets[next(iter(own))]).fits():
            return {}
        return own

    def _without_column(self) -> list[str]:
        content, assets = self._table.content, self._site.assets
        listed = [name for name, asset in assets.items() if is_listed(content, asset.files)]
        if self.own:
            others = [n for n in assets if n not in self.own and (n in listed or self._has_named_columns(n))]
            return [*self.own, *filter(self._fits, others)]
        if listed:
            return listed if len(listed) == 1 else list(filter(self._fits, listed)) or listed
        if stated := stated_asset(self._table):
            if name := same_name(stated, self._names) or (name_within(stated, self._names) or [None])[0]:
                return [name]
            if len(assets) == 1:
                self.doubts.append(f'the header names the turbine "{stated[:40]}": read as {self._names[0]}')
            elif not name_of_file(content, self._names):
                raise StrangerError(
                    f'{content}: its header names the turbine "{stated[:40]}", which is not in the site. '
                    f"{suggest(stated, assets)} Or write ASSET=FILE."
                )
        if len(assets) == 1:
            return self._names
        if name := name_of_file(content, self._names):
            return [name]
        return self._by_columns()

    def _by_columns(self) -> list[str]:
        """The assets that the columns leave no doubt about. Any turbine's file suits every turbine."""
        content, assets = self._table.content, self._site.assets
        fitting = list(filter(self._fits, assets))
        columns = [self._main_columns(assets[name]) for name in fitting]
        apart = sum(map(len, columns)) == len(set().union(*columns))
        if (
            fitting
            and apart
            and all(assets[n].kind != "turbine" or self._has_named_columns(n) for n in fitting)
        ):
            return fitting
        example = (fitting or self._names)[0]
        refuse_mixed(self._table, assets[example])
        raise InputError(
            f"{content}: nothing says which asset this is: neither an asset column nor the file's name. "
            f"If it is all of one asset, write ASSET=FILE, like {example}={content.path}, "
            "or set files on the asset."
        )

    def _fits(self, name: str) -> bool:
        return bool(self._main_columns(self._site.assets[name]))

    def _main_columns(self, asset: Asset) -> set[str]:
        try:
            headings = Headings(self._table, self._table.adapt(asset))
        except InputError:
            return set()
        return {source.column for channel, source in headings.found().items() if channel in headings.main}

    def _has_named_columns(self, name: str) -> bool:
        asset = self._site.assets[name]
        named = {given.name for given in asset.columns.values()}
        return bool(named and named & self._main_columns(asset))

    def _note_strays(self, cells: pl.Series, notes: Counter[str]) -> None:
        for cell, count in cells.cast(pl.String).rename("cell").value_counts().sort("cell").rows():
            if not self._owners.get(cell):
                named = cell and len(notes) < 200
                whose = f'"{cell[:40]}", which is not in the site' if named else "no known asset"
                notes[f"rows skipped of {whose}"] += count


def filled(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that are not empty."""
    return rows.filter(pl.any_horizontal(pl.exclude(ROW).cast(pl.String).str.strip_chars(' "') != ""))
