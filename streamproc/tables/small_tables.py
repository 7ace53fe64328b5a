"""Whole small tables, such as power curves and layouts, read with the tolerance that samples are."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.tables.code_pages import UNKNOWN_PAGE
from streamproc.tables.delimited import TextTable
from streamproc.tables.missing import missing_codes
from streamproc.tables.names import split_unit
from streamproc.tables.numbers import AmbiguousNumberError, decimal_mark, to_numbers
from streamproc.tables.opening import as_text, data_members, is_parquet, reading
from streamproc.tables.parquet import ParquetTable
from streamproc.tables.table import ROW, Table


def read_table(
    path: Path, spelling_matters: Callable[[str], bool] = lambda heading: True, encoding: str | None = None
) -> pl.DataFrame:
    """Every cell as trimmed text, without empty rows. A row of units joins the headings, as `name [unit]`.

    Text in a code page that cannot be told is an InputError, in the columns whose `spelling_matters`.
    """
    with reading(path):
        content, *others = data_members(path, encoding)
        if others:
            raise InputError(f"{path}: the archive holds several tables. Unpack it and name one.")
        table: Table
        if is_parquet(content):
            table = ParquetTable(content)
        else:
            content = replace(as_text(content), wraps=True)
            table = TextTable(content, content.first_lines())
            table.may_be_cut = False
        notes: Counter[str] = Counter()
        empty = pl.DataFrame(schema=dict.fromkeys(table.names, pl.String))
        frames = [frame.drop(ROW).cast(pl.String) for frame in table.frames(table.names, (), notes)]
        if lost := [note for note in notes if "skipped" in note or "cut short" in note]:
            raise InputError(f"{path}: {lost[0].removesuffix(', skipped')}. Mend the file.")
        cells = pl.concat([empty, *frames]).select(pl.all().str.strip_chars(' \t\u00a0"').replace("", None))
    if doubt := next((note for note in notes if note.startswith(UNKNOWN_PAGE)), None):
        for name in filter(spelling_matters, table.names):
            if not "".join([name, *cells[name].drop_nulls()]).isascii():
                raise InputError(
                    f'{path}, column "{name}": {doubt}. Save the file as UTF-8, or set encoding.'
                )
    if table.decimal == ",":
        # A column of "1,234" alone would not show what the file as a whole does.
        cells = cells.select(pl.all().str.replace(r"^([-+]?\d{1,3},\d{3})$", "${1}0"))
    blank = [
        name for i, name in enumerate(table.names, 1) if name == f"column {i}" and cells[name].is_null().all()
    ]
    cells = cells.drop(blank)
    units = {name: f"{name} [{unit}]" for name, unit in table.units.items() if not split_unit(name)[1]}
    return cells.filter(pl.any_horizontal(pl.all().is_not_null())).rename(units, strict=False)


def column_numbers(table: pl.DataFrame, column: str, path: Path) -> Floats:
    """A column of `read_table(path)` as numbers, NaN where missing. Any other text is an InputError."""
    decimal = decimal_mark(cell for row in table.head(200).rows() for cell in row if cell)
    try:
        values, text = to_numbers(table[column], decimal)
    except AmbiguousNumberError as error:
        raise InputError(f'{path}, column "{column}": {error}') from None
    if text.any():
        row = int(text.argmax())
        raise InputError(
            f'{path}, column "{column}", row {row + 1} of the data: "{table[column][row]}" is not a number. '
            "Correct it or leave it empty."
        )
    values = np.where(np.isfinite(values), values, np.nan)
    values[missing_codes(values)] = np.nan
    return values
