"""Excel workbooks, read as the text of one sheet so that titles and units are found as in CSV."""

import logging
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import fastexcel
import polars as pl

from streamproc.core.errors import InputError
from streamproc.tables.content import Content
from streamproc.tables.names import is_known
from streamproc.tables.workbook_limits import bounded_workbook


class Sheet(Content):
    """The sheet with the most headings of known channels, or else the longest."""

    def blocks(self, notes: Counter[str], size: int | None = None) -> Iterator[bytes]:
        status, packed = self.path.stat(), Content(self.path, self.member, entry=self.entry, share=self.share)
        text, name, others = _sheet_text(packed, (status.st_mtime_ns, status.st_size))
        if others:
            notes[f'other sheets than "{name}" not read'] += others
        if text:
            yield text

    def _narrowed(self, notes: Counter[str], size: int | None) -> Iterator[bytes]:
        return self.blocks(notes)


@lru_cache(maxsize=1)  # a file is read several times in a row
def _sheet_text(content: Content, version: object) -> tuple[bytes, str, int]:
    """The chosen sheet's text and name, and the number of other sheets."""
    source = bounded_workbook(content)
    logging.getLogger("calamine").setLevel(logging.ERROR)  # it warns of every sheet that holds a chart
    try:
        book = fastexcel.read_excel(source)
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in book.sheet_names
        }
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{content}: the workbook cannot be read ({cause}). Save it again.") from None
    sheets = {name: cells for name, cells in sheets.items() if len(cells)}
    if not sheets:
        return b"", "", 0
    name = max(sheets, key=lambda name: _merit(sheets[name]))
    cells = sheets[name].select(pl.all().cast(pl.String).str.replace_all(r"[\r\n\t]+", " "))
    return cells.write_csv(include_header=False, separator="\t").encode(), name, len(sheets) - 1


def _merit(cells: pl.DataFrame) -> tuple[int, int]:
    known = max(sum(is_known(str(cell)) for cell in set(row) if cell) for row in cells.head(30).rows())
    return min(known, 2), len(cells)
