"""Which format a file has. Content decides, never the extension."""

from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from streamproc.core.errors import InputError
from streamproc.sources.columns.signals import likely_columns
from streamproc.sources.formats.galion import GalionTable, is_galion
from streamproc.sources.formats.halo import HaloTable, is_halo
from streamproc.sources.formats.licor import LicorTable, fast_samples, is_licor
from streamproc.sources.formats.netcdf import NetcdfTable
from streamproc.sources.formats.tob3 import Tob3Table
from streamproc.sources.formats.wind_iris import (
    WindIrisAverageTable,
    WindIrisTable,
    is_wind_iris,
    is_wind_iris_average,
)
from streamproc.sources.formats.windcube import is_windcube, windcube_table
from streamproc.sources.formats.zx import ZxTable, is_zx
from streamproc.tables.content import Content
from streamproc.tables.delimited import TextTable
from streamproc.tables.layout import has_long_header
from streamproc.tables.opening import as_text, data_members, is_parquet
from streamproc.tables.parquet import ParquetTable
from streamproc.tables.table import Table
from streamproc.tables.tag_rows import TagTable, tag_columns

_MEASURED = {"wind_speed", "power", "u", "radial_velocity"}
_LONGEST_HEADER = 3000  # lines; a mast's logger describes each of its channels


def open_tables(path: Path) -> list[Table]:
    """The file's table, or those of the data files in a zip archive."""
    return [recognise(content) for content in contents_of(path)]


def contents_of(path: Path) -> list[Content]:
    """The file itself, or those in a zip archive that may hold samples."""
    return fast_samples(Content(path).members()) or data_members(path)


def sections_of(table: Table) -> list[Table]:
    """The table, or one for each part of its text that has other headings. It reads the whole text."""
    if not isinstance(table, TextTable) or len(parts := table.sections()) == 1:
        return [table]
    tables = [recognise(part) for part in parts]
    for earlier, later in pairwise(tables):  # headings that repeat may leave out what stood around them
        later.preamble = later.preamble or earlier.preamble
        later.units = later.units or {
            name: unit for name, unit in earlier.units.items() if name in later.names
        }
    return tables


def with_signals(table: Table, named: Collection[object] = ()) -> Table:
    """With a column for each signal, also if it has a row for each. `named` are the site's columns."""
    found = tag_columns(table)
    if (
        not found
        or found["value"] in named
        or likely_columns(table.names, table.units, False).keys() & _MEASURED
    ):
        return table
    return TagTable(table, **found)


def recognise(content: Content) -> Table:
    """The table of one file."""
    magic = content.head(8)
    if is_parquet(content):
        return ParquetTable(content)
    if magic.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return NetcdfTable(content)
    if magic.startswith(b'"TOB3"'):
        return Tob3Table(content)
    if magic.startswith((b'"TOB1"', b'"TOB2"')):
        raise InputError(
            f"{content}: {magic[1:5].decode()} is not read. Convert it to TOA5 with CardConvert."
        )
    content = as_text(content)
    lines = content.first_lines()
    if is_halo(lines):
        return HaloTable(content, lines)
    if len(lines) >= 300 and has_long_header(lines):
        lines = content.first_lines(_LONGEST_HEADER)
    table = TextTable(content, lines)
    if is_galion(table.names):
        return GalionTable(table)
    if is_licor(table.names):
        return LicorTable(table)
    if is_wind_iris(table.names):
        return WindIrisTable(content, lines)
    if is_wind_iris_average(table.names):
        return WindIrisAverageTable(table)
    if is_windcube(table.names):
        return windcube_table(content, lines)
    return ZxTable(content, lines) if is_zx(table.names) else table
