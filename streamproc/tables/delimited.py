"""Tables of text: CSV and its kin, Campbell TOA5 among them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.core.errors import InputError
from streamproc.tables.content import Content
from streamproc.tables.layout import DATE_THEN_TIME, SHEET_ERROR, SPACES, find_layout, split
from streamproc.tables.sections import split_at_headings
from streamproc.tables.table import MOST_COLUMNS, ROW, Table, check_width

_LARGE_BLOCK = 1 << 20  # bytes; a smaller one does not repay loading a kernel


class TextTable(Table):
    """Lines of separated fields, below any title, header and units."""

    row_word = "line"
    may_be_cut = True
    """Whether a last line without its line end is suspect. In files typed by hand it is not."""
    has_comments = False
    """Whether a comment has been met among the rows. It may hold new headings."""

    def __init__(self, content: Content, lines: list[str]) -> None:
        head = "".join(lines)[:4000]
        if not head.strip():
            raise InputError(f"{content}: the file is empty. Leave it out, or copy it again.")
        if len(re.findall(r"[\x01-\x08\x0e-\x1f]", head)) > 0.03 * len(head):
            raise InputError(f"{content}: this is neither text nor a known binary format. Export it as CSV.")
        if re.match(r"\s*(\{\s*\"|\[\s*\{|<[?!a-zA-Z])", head):
            raise InputError(f"{content}: this is JSON or XML, not a table. Export it as CSV.")
        for line in (line for line in lines if len(line) > MOST_COLUMNS):
            check_width(
                content,
                max(map(line.count, ",;\t|")) + 1 if re.search("[,;\t|]", line) else len(line.split()),
            )
        layout = self._layout = find_layout(lines)
        if not layout.names:
            raise InputError(
                f"{content}: no table of numbers starts in the first {len(lines)} lines. Export it as CSV."
            )
        self.content, self.names, self.units = content, layout.names, layout.units
        self.decimal, self.has_header = layout.decimal, layout.has_header
        self.preamble = [line[:2000] for line in lines[: layout.above] if line.strip()]
        self._separator = "\t" if layout.separator == SPACES else layout.separator
        self.numeric = () if self.fixed_format else layout.numeric
        self._regular: dict[tuple[int, int], int] = {}
        """The number of lines in each block, by first line and size, that was found to lack no field."""
        self._is_plain = True
        """Whether `read_plain` is worth a try: it has read every block that it was given."""

    def labels(self) -> dict[str, list[str]]:
        return self._layout.labels

    def sections(self) -> list[Content]:
        """The parts of the text, each from where its headings change."""
        return split_at_headings(self.content, self._layout)

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        skip, before = self._layout.skip, b""
        line = (self.content.span or (0,))[0] + skip + 1
        for block in self.content.text(notes):
            if skip:
                *above, block = block.split(b"\n", skip)
                if skip := skip - len(above):
                    continue
            if self._layout.separator == SPACES:
                block = self._tabbed(block)
            if not block.endswith(b"\n"):
                block = self._last_line(block, before, {*text, *numbers}, notes)
            if block:
                frame, count = self._parse(block, line, text, numbers, notes)
                line, before = line + count, block[-20_000:]
                del block
                yield frame

    def _tabbed(self, block: bytes) -> bytes:
        cells = pl.Series([block.decode()]).str.replace_all(r"(?m)^[ \t]+|[ \t]+$", "")
        cells = cells.str.replace_all(r'("[^"\n]*")?[ \t]+|("[^"\n]*")', "${1}${2}\t")
        cells = cells.str.replace_all(r"(?m)\t$", "")
        if self._layout.joins_date:
            cells = cells.str.replace_all(DATE_THEN_TIME, "${1} ${2}")
        return str(cells[0]).encode()

    def _last_line(self, line: bytes, before: bytes, wanted: set[str], notes: Counter[str]) -> bytes:
        """What can be trusted of a line that lacks its end."""
        if not self.may_be_cut or not line.strip():
            return line + b"\n"
        cells = split(line.decode(), self._separator)
        if len(cells) < self._layout.width or line.count(b'"') % 2:
            notes["last line cut short and skipped"] += 1
            return b""
        if line.endswith(b'"') or not cells[-1] or len(cells) > len(self.names):
            return line + b"\n"
        # A cut takes digits away, so a field with as many as any above it is whole.
        rows = [split(row, self._separator) for row in before.decode(errors="ignore").split("\n")[-50:]]
        above = [row[-1] for row in rows[len(before) >= 20_000 :] if len(row) == len(cells)]
        if above and _ending(cells[-1]) >= max(map(_ending, above)):
            return line + b"\n"
        if self.names[len(cells) - 1] in wanted:
            notes["last field of the file skipped: without a line end it may be cut short"] += 1
        return line[: line.rfind(self._separator.encode()) + 1] + b"\n"

    def _parse(
        self, block: bytes, line: int, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> tuple[pl.DataFrame, int]:
        frame = self._read_plain(block, text, numbers)
        if frame is not None:
            return frame.with_row_index(ROW, line), len(frame)
        count, regular = self._count_lines(block, line)
        if self.decimal != ",":
            frame = self._read(block, text, numbers, count, regular, '"')
        if frame is None:
            frame = self._read(block, [*text, *numbers], (), count, regular, '"')
        if frame is None:  # a stray quote, or a line break within quotes
            frame = self._read(block, [*text, *numbers], (), count, regular, None)
        if frame is None:
            raise InputError(f"{self.place(line)} or below: the text is not a table. Export it as CSV again.")
        frame = frame.with_row_index(ROW, line)
        if not regular or b"#" in block:
            frame = self._screen_lines(frame, block, notes)
        return frame, count

    def _read_plain(
        self, block: bytes, text: Collection[str], numbers: Collection[str]
    ) -> pl.DataFrame | None:
        suits = self.decimal != "," and 1 < self._layout.width == len(self.names) and {*text} <= {self.naming}
        if not (suits and self._is_plain and len(block) >= _LARGE_BLOCK):
            return None
        from streamproc.tables.plain_rows import read_plain

        frame = read_plain(block, self._separator, self.names, numbers, self.naming if text else None)
        self._is_plain = frame is not None
        return frame if frame is not None and frame.width else None

    def _count_lines(self, block: bytes, line: int) -> tuple[int, bool]:
        """How many there are, and whether each has the usual number of fields."""
        if count := self._regular.get((line, len(block))):
            return count, True
        separator, width = self._separator.encode(), self._layout.width
        skeleton = block.translate(None, bytes(set(range(256)) - {*separator, *b"\n"}))
        count = len(skeleton) // max(width, 1)
        if not (1 < width <= len(self.names) and skeleton == (separator * (width - 1) + b"\n") * count):
            return skeleton.count(b"\n"), False
        self._regular[line, len(block)] = count
        return count, True

    def _read(
        self,
        block: bytes,
        text: Collection[str],
        numbers: Collection[str],
        count: int,
        regular: bool,
        quote: str | None,
    ) -> pl.DataFrame | None:
        wanted = {i: name for i, name in enumerate(self.names) if name in text or name in numbers}
        # Polars takes the width from the first line, so where that may be short it is given a header.
        bare = regular and self._layout.width == len(self.names)
        schema = {
            f"c{i}": pl.Float64 if name in numbers and name not in text else pl.String
            for i, name in enumerate(self.names)
        }
        try:
            frame = pl.read_csv(
                block if bare else self._separator.join(schema).encode() + b"\n" + block,
                has_header=not bare,
                separator=self._separator,
                schema=schema,
                columns=list(wanted) or [0],
                quote_char=quote if b'"' in block else None,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            return None
        if wanted:
            frame.columns = list(wanted.values())
        return frame if len(frame) == count else None

    def _screen_lines(self, frame: pl.DataFrame, block: bytes, notes: Counter[str]) -> pl.DataFrame:
        """Drop blank lines and comments, and empty the rows in which fields have slipped."""
        lines = pl.Series([block[:-1].decode()]).str.split("\n")[0].str.replace_all(r'"[^"]*"', "q")
        is_data = ~lines.str.contains(r"^\s*$|^#") | lines.str.contains(SHEET_ERROR)
        self.has_comments |= b"\n#" in block or block.startswith(b"#")
        fields = self._count_fields(lines)
        filled = self._count_fields(lines.str.strip_chars_end(self._separator + " "))
        long = (filled > len(self.names)) & is_data.to_numpy()
        short = (fields < min(self._layout.width, len(self.names))) & is_data.to_numpy()
        if long.any():
            if long.sum() > 0.5 * is_data.sum() and long.sum() > 1:
                first = int(long.argmax())
                raise InputError(
                    f"{self.place(frame[ROW][first])}: {filled[first]} fields for {len(self.names)} columns. "
                    "Name every column; if commas mark decimals, separate the fields with semicolons."
                )
            notes["lines with too many fields, skipped"] += int(long.sum())
            frame = frame.with_columns(pl.when(pl.Series(~long)).then(pl.exclude(ROW)).name.keep())
        if short.any():
            notes["lines with too few fields"] += int(short.sum())
        return frame.filter(is_data)

    def _count_fields(self, lines: pl.Series) -> NDArray[np.uint32]:
        return (lines.str.count_matches(self._separator, literal=True) + 1).to_numpy()


def _ending(cell: str) -> tuple[int, int]:
    """How much of a field is there: its decimals, or without any its length."""
    decimals = re.search(r"[.,](\d\S*)$", cell)
    return (len(decimals[1]), 0) if decimals else (0, len(cell))
