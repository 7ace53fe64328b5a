"""Numbers as people and loggers write them."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.core.samples import Floats

MISSING_WORDS = (
    *("", "nan", "+nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "nil", "missing"),
    *("-", "--", "---", "–", "—", "?", ".", "\\n", "<na>", "nat", "inf", "+inf", "-inf"),
)

# `1,234` and `1.234` match neither of these: they could be thousands.
_SURE = (
    r"^[-+−]?(\d*{0}(\d{{1,2}}|\d{{4,}})|(0?|\d{{4,}}){0}\d+|[\d{1}' ]+[{1}' ]\d{{3}}{0}\d+)([eE][-+]?\d+)?$"
)
_SURE_COMMA, _SURE_POINT = _SURE.format(",", "."), _SURE.format(r"\.", ",")
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}([{0}'’\s]\d{{3}})+({1}\d*)?$"


class AmbiguousNumberError(ValueError):
    """A cell whose comma could mark decimals or thousands."""

    def __init__(self, index: int, cell: str) -> None:
        super().__init__(
            f'"{cell}" could be {cell.replace(",", ".")} or {cell.replace(",", "")}. '
            "Save the file with decimal points and without thousands separators."
        )
        self.index = index


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if any."""
    cells = list(cells)
    commas = sum(bool(re.match(_SURE_COMMA, cell)) for cell in cells if "," in cell)
    points = sum(bool(re.match(_SURE_POINT, cell)) for cell in cells if "." in cell)
    return "," if commas > points else "." if points else None


def to_numbers(column: pl.Series, decimal: str | None = None) -> tuple[Floats, NDArray[np.bool_]]:
    """A column's values, NaN where there is none, and which cells held text that is no number."""
    if column.dtype == pl.Float64:
        return column.to_numpy(), np.zeros(len(column), bool)
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64).to_numpy(), np.zeros(len(column), bool)
    cells = column.cast(pl.String)
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() == cells.null_count() and decimal != ",":
        return values.to_numpy(), np.zeros(len(column), bool)
    if decimal == "," and not cells.str.contains(".", literal=True).any():
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        if values.null_count() == cells.null_count():
            return values.to_numpy(), np.zeros(len(column), bool)
    cells = cells.str.strip_chars(" \t\u00a0\"'=").str.replace("−", "-", literal=True).str.to_lowercase()
    cells = cells.str.normalize("NFKC").str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", "-${1}${2}")
    if cells.str.contains(_SURE_COMMA).sum() > (points := cells.str.contains(_SURE_POINT).sum()):
        decimal = ","
    elif points and (decimal is None or not cells.str.contains(",", literal=True).any()):
        decimal = "."
    if decimal is None and len(doubtful := cells.str.contains(r"^[-+]?\d{1,3},\d{3}$").arg_true()):
        raise AmbiguousNumberError(doubtful[0], cells[doubtful[0]])
    group, mark = (".", ",") if decimal == "," else (",", r"\.")
    if (grouped := cells.str.contains(_GROUPED.format(group, mark)).fill_null(False)).any():
        cells = cells.str.replace_all(rf"[{group}'’\s]", "").zip_with(grouped, cells)
    plain = cells.str.replace(",", ".", literal=True) if decimal == "," else cells
    values = plain.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False)
    text = values.is_null() & cells.is_not_null() & ~cells.is_in(MISSING_WORDS)
    return values.to_numpy(), text.fill_null(False).to_numpy()
