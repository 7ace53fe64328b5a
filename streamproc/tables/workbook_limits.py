"""What a workbook would cost to read, judged before it is read.

The library that reads it holds every cell between a sheet's corners, and a copy of a shared text for each
cell that shows it. When memory runs out it ends the process.
"""

import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path

from streamproc.core.errors import InputError
from streamproc.tables.content import BLOCK_BYTES, DAMAGE, Content

FREE_CELLS = 5_000_000
"""A sheet may span so many cells, or `_MOST_SPARSE` times those that it fills if that is more."""
_MOST_SPARSE = 10
_CELL = re.compile(rb"""(<(?:\w+:)?c\b[^>]*?\sr=["'])([A-Za-z]{1,4})(\d{1,9})(?=["'][^>]*(?<!/)>)""")
_SHARED = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")
_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")


def bounded_workbook(content: Content) -> Path | bytes:
    """The workbook, with the empty rows and columns taken out of any sheet that spans too many cells.

    An InputError if it would still cost more than a file of its size may.
    """
    source = content.whole()
    # An old .xls is no archive, and the library names what is wrong with a damaged one.
    with suppress(*DAMAGE), zipfile.ZipFile(_seekable(source)) as book:
        names, size = book.namelist(), sum(item.file_size for item in book.infolist())
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            raise InputError(f"{content}: this is an archive inside an archive. Unpack the outer one.")
        content.limit(size, in_memory=True)
        if any(i.compress_type > zipfile.ZIP_DEFLATED or i.flag_bits & 1 for i in book.infolist()):
            raise InputError(f"{content}: it is not packed as workbooks are. Save it again.")
        shared = b"".join(book.read(name) for name in names if name.lower().endswith("sharedstrings.xml"))
        lengths, closed = list(map(len, _TEXT.split(shared)[1:])), {}
        for name in (name for name in names if name.endswith(".xml") and "calcChain" not in name):
            columns, rows, uses, filled = set[bytes](), set[int](), Counter[bytes](), 0
            for part in _parts(book, name):
                cells = _CELL.findall(part)
                columns.update(cell[1] for cell in cells)
                rows.update(map(int, {cell[2] for cell in cells}))
                uses.update(_SHARED.findall(part))
                filled += len(cells)
            size += sum(lengths[int(i)] * count for i, count in uses.items() if int(i) < len(lengths))
            content.limit(size, in_memory=True)
            most = max(FREE_CELLS, _MOST_SPARSE * filled)
            if len(columns) * len(rows) > most:
                raise InputError(
                    f"{content}: a sheet's {filled} cells are spread over {len(rows)} rows and "
                    f"{len(columns)} columns, and the limit is {most} cells. Save the table alone, as CSV."
                )
            if filled and max(map(_number, columns)) * max(rows) > most:
                closed[name] = b"".join(_closed_up(_parts(book, name), columns, rows))
        if closed:
            with zipfile.ZipFile(packed := BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
                for name in dict.fromkeys(names):
                    copy.writestr(name, closed.get(name) or book.read(name))
            return packed.getvalue()
    return source


def _seekable(source: Path | bytes) -> Path | BytesIO:
    return BytesIO(source) if isinstance(source, bytes) else source


def _parts(book: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """The XML in parts that end with a row."""
    rest = b""
    with book.open(name) as stream:
        while block := stream.read(BLOCK_BYTES):
            part, end, rest = (rest + block).rpartition(b"row>")
            yield part + end
    yield rest


def _closed_up(parts: Iterable[bytes], columns: set[bytes], rows: set[int]) -> Iterator[bytes]:
    letters = {old: _letters(new) for new, old in enumerate(sorted(columns, key=_number), 1)}
    numbers = {old: b"%d" % new for new, old in enumerate(sorted(rows), 1)}
    return (
        _CELL.sub(lambda cell: cell[1] + letters[cell[2]] + numbers[int(cell[3])], part) for part in parts
    )


def _number(letters: bytes) -> int:
    """A is 1, and AA 27."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""
