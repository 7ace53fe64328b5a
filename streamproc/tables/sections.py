"""Text in which headings stand more than once, as when files are joined or a logger's program changes."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from streamproc.core.errors import InputError
from streamproc.tables.content import Content
from streamproc.tables.layout import SPACES, Layout, is_value, split
from streamproc.tables.names import is_known

MOST_SECTIONS = 100
_ABOVE, _BELOW = 60, 6  # lines that may belong to a row of headings
_STAMP = re.compile(rb"\d{8}|\d[-/.]\d+[-/.]\d|\d:\d\d")
_STATEMENT = re.compile(r"(?i)turbine|wtg|wea\b|asset|zone|offset|sync")


def heading_lines(block: bytes, layout: Layout) -> Iterator[int]:
    """Which of these lines, from 0, have one of the table's first headings as a cell, and no value."""
    names = sorted(layout.headings[:20], key=lambda name: not is_known(name))
    labels = [label.encode() for name in names if (label := re.split(r"[\[(]", name)[0].strip())][:2]
    ends = rb"\s" if layout.separator == SPACES else re.escape(layout.separator.encode())
    starts = set()
    # Looking for one byte is many times quicker than for a word, and most blocks lack most letters.
    for label in (label for label in labels if all(byte in block for byte in label)):
        for match in re.finditer(re.escape(label) + rb'[" ]*(?:[\[(\n]|' + ends + b")", block):
            start, stop = block.rfind(b"\n", 0, match.start()) + 1, block.find(b"\n", match.end() - 1)
            cells = split(block[start:stop].decode(errors="replace").lstrip("#% "), layout.separator)
            is_cell = any(re.split(r"[\[(]", cell)[0].strip().encode() == label for cell in cells)
            if len(cells) > 1 and is_cell and not any(is_value(c) for c in set(cells) - set(layout.headings)):
                # A summary below the table has its headings too, but neither its first one nor times.
                is_table = label == labels[0] or _STAMP.search(block, stop, stop + 3 * (stop - start) + 200)
                starts.update([start] if is_table else [])
    line, counted = 0, 0
    for start in sorted(starts):
        line, counted = line + block.count(b"\n", counted, start), start
        yield line


def split_at_headings(content: Content, layout: Layout) -> list[Content]:
    """A part from each place at which the headings, their units, or the stated turbine or zone change."""
    starts, last, line, tail = [0], None, 0, list[bytes]()
    for block in content.text(Counter()):
        found = [at for at in heading_lines(block, layout) if line + at >= layout.above]
        lines = [text.decode() for text in (*tail, *block.split(b"\n"))] if found else []
        for at in (at + len(tail) for at in found):
            above, below = (
                list(takewhile(lambda text: not _is_data(text, layout), part))
                for part in (lines[max(at - _ABOVE, 0) : at][::-1], lines[at + 1 : at + _BELOW])
            )
            width = len(split(lines[at], layout.separator))
            said = [
                t
                for t in above
                if _STATEMENT.search(t) or ('"TOA5"' not in t and len(split(t, layout.separator)) == width)
            ]
            start = line + at - len(tail) - len(above)
            if last not in (None, own := (said, lines[at], list(filter(None, below)))) and start > starts[-1]:
                starts.append(start)
            last = own
        line, tail = line + block.count(b"\n"), block.rsplit(b"\n", _ABOVE + 1)[-_ABOVE - 1 : -1]
        if len(starts) > MOST_SECTIONS:
            raise InputError(
                f"{content}: its headings change more than {MOST_SECTIONS} times. Split the file."
            )
    if len(starts) == 1:
        return [content]
    return [replace(content, span=span) for span in zip(starts, [*starts[1:], sys.maxsize], strict=True)]


def _is_data(line: str, layout: Layout) -> bool:
    cells = split(line, layout.separator)
    if not cells or line.startswith("#") or cells[0] == "TOA5":
        return False
    return is_value(cells[0]) or (bool(cells[0]) and len(cells) > 2 and any(map(is_value, cells)))
