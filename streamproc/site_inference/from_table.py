"""The assets that one table holds."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.site_inference import channels
from streamproc.site_inference.channels import Choice, Columns
from streamproc.site_inference.clock import Clock, find_clock
from streamproc.site_inference.draft import AssetDraft, Settings, few
from streamproc.site_inference.grouping import turbine_in
from streamproc.site_inference.rays import describe_rays
from streamproc.site_inference.rivals import Signals
from streamproc.site_inference.timing import SHORTEST_PERIOD, interval_of, period_settings, rate_setting
from streamproc.site_inference.wide import TURBINE_NAME, columns_by_turbine
from streamproc.sources.columns import find_column
from streamproc.sources.columns.headings import level_column, list_columns
from streamproc.sources.columns.statements import stated, stated_asset
from streamproc.sources.files.asset_matching import filled
from streamproc.sources.files.mixed_rows import telling_column
from streamproc.sources.files.naming import as_name
from streamproc.tables.layout import split
from streamproc.tables.names import may_name_assets, simplify, split_unit
from streamproc.tables.table import Guess, Table

_ROWS = 50_000
_MOST_ASSETS = 2000
_RAY_KEYS = ("azimuth", "elevation", "range", "beam")
_TURBINE_HEADING = re.compile(r"(wind)?(turb|turbine|wtg|wea|wec)(name|id|no|nr|number|ref)?")


class NoTimesError(InputError):
    """A table in which no column holds times."""


def assets_in(table: Table, is_live: bool = False) -> list[AssetDraft]:
    """A draft of each asset. An InputError says what the table lacks."""
    rows, implied = _first_rows(table), table.implied()
    if not (clock := find_clock(table, rows, implied)):
        raise NoTimesError(
            f"{table.content}: no column holds dates and times. {list_columns(table)} Add them, or write "
            "the asset with its rate by hand (`streamproc init`) and date the first row with replay --start."
        )
    columns = Columns(
        table, rows, clock.time, {n: n for n in table.names if n not in clock.columns}, is_live=is_live
    )
    drafts = [_instrument(columns, clock, implied)] if implied else list(_from_headings(columns, clock))
    if not drafts:
        raise InputError(
            f"{table.content}: no heading names a wind speed, a power, u, v and w, or a radial velocity. "
            f"{list_columns(table)} Rename them, or write the site file by hand (`streamproc init`)."
        )
    span = float(np.nanmin(clock.time)), float(np.nanmax(clock.time))
    return [
        replace(d, contents=[table.content], span=span, choices=clock.choices + d.choices) for d in drafts
    ]


def _first_rows(table: Table) -> pl.DataFrame:
    frames, count = [], 0
    text = [name for name in table.names if name not in table.numeric]
    for frame in table.frames(text, table.names, Counter()):
        frames.append(frame.select(name for name, kind in frame.schema.items() if not kind.is_nested()))
        if (count := count + len(frame)) >= _ROWS or count * len(table.names) > 20 * _ROWS:
            break
    rows = pl.concat(frames, how="diagonal_relaxed") if count else None
    if rows is None or not len(rows := rows if table.fixed_format else filled(rows.head(_ROWS))):
        raise InputError(f"{table.content}: it has no rows. Leave it out.")
    return rows


def _timing(clock: Clock, time: Floats, has_spread: bool, stamp: Guess | None) -> Settings:
    interval = interval_of(time)
    if has_spread or (interval or SHORTEST_PERIOD) >= 0.98 * SHORTEST_PERIOD:
        return period_settings(interval, time, stamp or clock.stamp)
    return rate_setting(interval)


def _instrument(columns: Columns, clock: Clock, implied: Settings) -> AssetDraft:
    """A file of a known format, whose reader finds the columns."""
    settings = {k: g for k, g in implied.items() if k not in ("name", "stamp", "columns.time", "day_first")}
    draft = AssetDraft(as_name(implied["name"].value) if "name" in implied else "", clock.settings | settings)
    draft.headings = frozenset(columns.table.names)
    if draft.get("kind") == "lidar" and draft.get("mode") != "profile":
        signals = channels.first_of(columns.signals)
        rays = {k: columns.values(signals[k].heading) for k in _RAY_KEYS if k in signals}
        describe_rays(draft, clock.time, rays, implied.get("stamp"))
    elif "stamp" in implied and implied["stamp"].value:
        draft.settings |= _timing(clock, clock.time, True, implied["stamp"])
    elif "rate" not in implied:
        draft.settings |= rate_setting(interval_of(clock.time))
    return draft


def _from_headings(columns: Columns, clock: Clock) -> Iterator[AssetDraft]:
    table = columns.table
    if "radial_velocity" in (signals := columns.signals):
        choice = channels.first_of(signals)
        beams = [
            s.heading for s in signals["radial_velocity"] if any(map(str.isdecimal, s.words)) or s.height
        ]
        if len(beams) > 1:
            raise InputError(
                f"{table.content}: it has a column of radial velocities for each beam or range "
                f"({', '.join(beams[:4])}). Export it with a row for each, and columns for beam and range."
            )
        draft = AssetDraft("", {"kind": Guess("lidar", "the file has radial velocities")} | clock.settings)
        describe_rays(
            draft, clock.time, {k: columns.values(choice[k].heading) for k in _RAY_KEYS if k in choice}
        )
        yield columns.complete(draft, choice)
        return
    if wide := columns_by_turbine(list(columns.labels), table.units):
        yield from _from_wide(columns, clock, wide)
        return
    column, names = _names_in_rows(columns, clock, signals)
    time = clock.time
    if column:
        cells = columns.rows[column].cast(pl.String)
        time = time[(cells == cells.drop_nulls().mode().sort().first()).fill_null(False).to_numpy()]
    header = stated_asset(table)
    is_turbine = bool(
        header or turbine_in(table.content) or (column and _TURBINE_HEADING.fullmatch(simplify(column)))
    )
    is_fast = (interval_of(time) or SHORTEST_PERIOD) < SHORTEST_PERIOD
    turbine = channels.turbine(signals, is_turbine)
    # A turbine's U, V and W are the phases of its generator.
    if not (
        is_fast
        and not signals.keys() >= {"power", "wind_speed"}
        and (assets := list(channels.sonics(signals, bool(columns.evidence.refuted))))
    ):
        assets = [*filter(None, [turbine]), *channels.profiles(columns, signals, bool(turbine))]
    for number, (draft, choice) in enumerate(assets):
        draft = _finish(columns, clock, time, draft, choice)
        if names and not number:
            if column != find_column("asset", table.names):
                draft.settings["columns.asset"] = Guess(column, "it tells the assets' rows apart")
            for name in names:
                yield replace(draft, name=name, in_data=True, settings=dict(draft.settings))
        elif header and not number:
            yield replace(draft, name=as_name(header), in_data=True)
        elif names:
            clock.choices.append(
                f"the columns {few(sorted(draft.headings))} are of no asset, and are not read."
            )
        else:
            yield replace(draft, name=draft.name or (_logger(table) if len(assets) == 1 else ""))


def _from_wide(columns: Columns, clock: Clock, wide: dict[str, dict[str, str]]) -> Iterator[AssetDraft]:
    """The turbines that have columns of their own, and a mast beside them."""
    for name, own in wide.items():
        part = replace(columns, labels=own, is_own=True)
        if found := channels.turbine(part.signals, is_named=True):
            yield _finish(part, clock, clock.time, replace(found[0], name=name, in_data=True), found[1])
    taken = {column for own in wide.values() for column in own}
    columns = replace(columns, labels={c: c for c in columns.labels if c not in taken})
    left = {s.heading: None for channel in ("power", "wind_speed") for s in columns.signals.get(channel, ())}
    for draft, choice in channels.profiles(columns, columns.signals, beside_turbine=True):
        yield _finish(columns, clock, clock.time, draft, choice)
        left = {heading: None for heading in left if heading not in draft.headings}
    if left:
        clock.choices.append(f"the columns {few(list(left))} are of no asset, and are not read.")


def _finish(columns: Columns, clock: Clock, time: Floats, draft: AssetDraft, choice: Choice) -> AssetDraft:
    if draft.get("kind") == "sonic":
        timing = rate_setting(interval_of(time))
    else:
        tall = time if choice else np.unique(time)
        timing = _timing(clock, tall, any("_std" in channel for channel in choice), None)
    draft.settings |= timing | clock.settings
    return columns.complete(draft, choice)


def _names_in_rows(columns: Columns, clock: Clock, signals: Signals) -> tuple[str | None, list[str]]:
    """The column that says whose each row is, and all the names in it."""
    table, labels = columns.table, columns.table.labels()
    repeats = len(np.unique(clock.time)) < 0.8 * len(clock.time)
    # Turbines may be numbered under any heading. In fast samples such numbers count those of one stamp.
    repeats &= (interval_of(clock.time) or 0) >= SHORTEST_PERIOD
    numbered = (
        [
            n
            for n in columns.labels
            if n in columns.rows and n not in labels and not (columns.values(n) % 1).any()
        ]
        if repeats
        else []
    )
    usual = (name for name in table.names if _TURBINE_HEADING.fullmatch(simplify(name)))
    measured = [
        signal.heading for channel, found in signals.items() for signal in found if channel != "range"
    ]
    column = (
        find_column("asset", table.names)
        or next(usual, None)
        or telling_column(table, clock.columns, measured, numbered)
        or next((n for n, cells in labels.items() if _name_turbines(n, cells)), None)
    )
    if column is None or level_column([column]):
        return None, []
    if simplify(split_unit(column)[0]) in ("distance", "range"):
        raise InputError(
            f'{table.content}: each time has a row for each "{column}", and no column holds a radial '
            "velocity. Give the lidar's real-time files, or a table with one row for each time."
        )
    cells: dict[str, None] = {}
    for frame in table.frames([column], (), Counter()):
        cells |= dict.fromkeys(frame[column].cast(pl.String).drop_nulls().unique(maintain_order=True))
        if len(cells) > _MOST_ASSETS:
            raise InputError(
                f'{table.content}: column "{column}" has too many names to be of assets. Rename it.'
            )
    spelled: dict[str, str] = {}
    for cell in sorted({cell.strip(' \t"') for cell in cells} - {"", column}):
        if (other := spelled.setdefault(as_name(cell), cell)) != cell:
            raise InputError(
                f'{table.content}: "{other}" and "{cell}" in column "{column}" would both be named '
                f'"{as_name(cell)}", as a name has at most 64 characters and none of / \\ + # =. Rename one.'
            )
    return (column, sorted(spelled)) if spelled else (None, [])


def _name_turbines(heading: str, cells: list[str]) -> bool:
    """Whether a column names turbines, though their rows may have no time in common."""
    return may_name_assets(heading) and all(map(TURBINE_NAME.search, cells))


def _logger(table: Table) -> str:
    """The station and table of a Campbell logger, or the site of an NRG logger."""
    first = split(table.preamble[0], ",") if table.preamble else []
    if first[:1] == ["TOA5"] and len(first) > 7:
        return as_name(f"{first[1]}_{first[7]}")
    number = stated(table, "site number")
    return as_name(f"Site{number}") if number else ""
