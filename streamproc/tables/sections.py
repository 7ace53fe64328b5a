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
from streamproc.tables.names import is_known, simplify, split_unit
from streamproc.tables.numbers import MISSING_WORDS
from streamproc.tables.units import as_unit

MOST_SECTIONS = 100
_AROUND = 60  # lines that may belong to a row of headings
_STAMP = re.compile(rb"\d{8}|\d[-/.]\d+[-/.]\d|\d:\d\d")
_STATEMENT = re.compile(r"(?i)turbine|wtg|wea\b|asset|zone|offset|sync")


def split_at_headings(content: Content, layout: Layout) -> list[Content]:
    """A part from each place at which the headings, their units, or the stated turbine or zone change."""
    starts, last, line, tail, done = [0], None, 0, list[bytes](), -1
    for block in content.text(Counter()):
        found = list(_heading_lines(block, layout))
        lines = [text.decode() for text in (*tail, *block.split(b"\n"))] if found else []
        line -= len(tail)
        for at in (at + len(tail) for at in found):
            if line + at <= done:
                continue
            above, below = (
                sum(1 for _ in takewhile(lambda text: not _is_data(text, layout), part))
                for part in (lines[max(at - _AROUND, 0) : at][::-1], lines[at + 1 : at + _AROUND])
            )
            start, done = line + at - above, line + at + below
            own = [text for text in lines[at - above : at + below + 1] if _tells(text, layout)]
            if last not in (None, own) and start > max(starts[-1], layout.skip):
                starts.append(start)
            last = own
        line = line + len(tail) + block.count(b"\n")
        tail = block.rsplit(b"\n", _AROUND + 1)[-_AROUND - 1 : -1]
        last = last or ([] if line > layout.skip else None)  # a table may begin without headings
        if len(starts) > MOST_SECTIONS:
            raise InputError(f"{content}: its headings change over {MOST_SECTIONS} times. Split the file.")
    if len(starts) == 1:
        return [content]
    return [replace(content, span=span) for span in zip(starts, [*starts[1:], sys.maxsize], strict=True)]


def _heading_lines(block: bytes, layout: Layout) -> Iterator[int]:
    """Which of these lines, from 0, hold no value and could name the columns of the rows below them."""
    ends = rb" \t" if layout.separator == SPACES else re.escape(layout.separator.encode())
    value = rb'(?:[^\n]*?[%b])??[" ]*[-+]?\.?\d[\d.,:/ TZ+eE-]*"?[%b\n]' % (ends, ends)
    earlier = {simplify(split_unit(name)[0]) for name in layout.headings} - {""}
    line, counted = 0, 0
    for match in re.finditer(rb"\n(?!%b)([^\n]+)" % value, b"\n" + block):
        cells = list(filter(None, split(match[1].decode().lstrip("#% "), layout.separator)))
        if any(map(is_value, set(cells) - set(layout.headings))):
            continue
        known = sum(is_known(cell) or simplify(split_unit(cell)[0]) in earlier for cell in cells)
        words = {cell for cell in cells if not (as_unit(cell) or cell.lower() in MISSING_WORDS)}
        is_renamed = len(words) == layout.width > 2 and layout.separator != SPACES and match[1][:1] != b"#"
        # A summary below the table may have its headings too, but no times.
        has_rows = _STAMP.search(block, match.end(), match.end() + 4 * len(match[1]) + 200)
        if len(cells) > 1 and (known == len(cells) or (has_rows and (2 * known >= len(cells) or is_renamed))):
            line, counted = line + block.count(b"\n", counted, match.start()), match.start()
            yield line


def _tells(line: str, layout: Layout) -> bool:
    """Whether a line among the headings bears on the rows below. The date of an export does not."""
    cells = split(line.lstrip("#% "), layout.separator)
    is_wide = len(cells) > 1 and cells[0] != "TOA5" and not _STAMP.search(line.encode())
    return is_wide or bool(_STATEMENT.search(line))


def _is_data(line: str, layout: Layout) -> bool:
    cells = split(line, layout.separator)
    if not cells or line.startswith("#") or cells[0] == "TOA5":
        return False
    return is_value(cells[0]) or (bool(cells[0]) and len(cells) > 2 and any(map(is_value, cells)))
