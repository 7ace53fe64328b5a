"""How a table of text is laid out, judged from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest

from streamproc.tables.names import is_known, may_name_assets, split_unit
from streamproc.tables.numbers import MISSING_WORDS, decimal_mark
from streamproc.tables.table import distinct
from streamproc.tables.units import as_unit

SPACES = " "
"""Stands for columns lined up with any run of blanks."""
DATE_THEN_TIME = r"(\d[-/.]\d+[-/.]\d+)\t(\d\d?:\d\d)"
SHEET_ERROR = r"^#(?i:N/A|NV|[A-ZÜ]+(/0)?[!?]([,;|\t]|$))"
"""A line that starts like `#DIV/0!` is no comment."""

_BRACKETS = str.maketrans("（）［］", "()[]")  # as East Asian keyboards type them
_PLAIN = re.compile(r"\d+(\.\d+)?")
_HEIGHT = re.compile(r"(\d{1,3}(?:[.,]\d+)?) ?(m|ft)?")
_LEVEL = re.compile(r"(?i)((sensor|measurement) )?(heights?|h(ö|oe)he|hauteur|altura|levels?|altitude)\b")
_VALUE = re.compile(
    r"[-+−]?(\d{1,3}([.,' \u00a0\u202f]\d{3})+|\d*)[.,]?\d+\.?([eE][-+]?\d+)?"
    r"|\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}([T _]+\d\d?:[\d:]+([.,]\d+)?)?"
    r" ?([AaPp][Mm]|Z|UTC)?( ?[-+][\d:]+)?"
    r"|\d\d?:[\d:]+([.,]\d+)?|\d{8}T[\d.]+Z?"
)


@dataclass(frozen=True)
class Layout:
    """`skip` lines come before the data, and `width` is the usual number of fields in a line of it."""

    separator: str
    names: list[str]
    units: dict[str, str]
    has_header: bool
    skip: int
    width: int
    decimal: str | None
    joins_date: bool = False
    """Whether a blank between date and time lies inside one column."""
    numeric: tuple[str, ...] = ()
    """The columns whose first rows hold plain numbers."""
    above: int = 0
    """How many lines come before the headings."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """As `Table.labels` gives them."""
    headings: tuple[str, ...] = ()
    """The row of headings as it is written."""


def split(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    line = line.strip().replace("\t", " ") if separator == SPACES else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return _is_unbroken_value(cell) or re.fullmatch(r"[-+−]?\d{1,3}([' \u202f]\d{3})+", cell) is not None


def _is_unbroken_value(cell: str) -> bool:
    """Not so `5 800`, which may as well be the end of one column and the next."""
    return len(cell) < 50 and _VALUE.fullmatch(cell.strip("'\"=")) is not None


def _separator(lines: list[str]) -> str:
    sample = [line for line in lines if line.strip()][-12:]
    rows = {separator: [split(line, separator) for line in sample] for separator in "\t;,| "}
    values = {key: [sum(map(_is_unbroken_value, row)) for row in rows[key] if len(row) > 1] for key in rows}
    valued = {key: sum(map(bool, values[key])) for key in rows}
    most = max(valued[key] for key in "\t;,|")
    # A comma may part a number from its decimals, and a blank a date from its time: they come last.
    best = max("\t;,|", key=lambda key: (valued[key] > most * 0.75, key != ",", sum(values[key])))
    last = -2 if len(sample) > 2 else -1  # the very last line may be cut short
    lined_up = len(rows[SPACES][last]) > 1 and all(map(is_value, rows[SPACES][last]))
    if lined_up and best == "," and not all(map(_is_unbroken_value, rows[best][last])):
        return SPACES
    if 2 * most < valued[SPACES] and not (len(rows[best][last]) > 1 and most):
        return SPACES
    return best if most else max(",;\t|", key="".join(sample).count)


def _first_data(rows: list[list[str]]) -> int:
    """The first row with values where the last rows have theirs."""
    last = [row for row in rows if any(map(is_value, row))][-8:]
    # In a short file some of those are lines of the header, which are much narrower.
    last = [row for row in last if 2 * len(row) > max(map(len, last[-2:]))]
    counts = Counter(i for row in last for i, cell in enumerate(row) if is_value(cell))
    valued = [i for i, count in counts.items() if 2 * count >= len(last)]
    for index, row in enumerate(rows):
        cells = [row[i] for i in valued if i < len(row)]
        values = sum(map(is_value, cells))
        blanks = sum(cell.lower() in MISSING_WORDS for cell in cells)
        # In a table with a row for each signal, the signal's name is data.
        is_full = values == len(valued) > 1 and not any(re.search(r"(?i)time|date", cell) for cell in row)
        if values and values + blanks >= 0.8 * len(valued) and (is_full or not any(map(is_known, row))):
            return index
    return len(rows)


def _header(rows: list[list[str]], width: int) -> int | None:
    """Which of the rows above the data names the columns."""

    def merit(index: int) -> tuple[bool, int, int, int]:
        cells = {cell for cell in rows[index] if cell and not is_value(cell)}
        known = sum(map(is_known, cells))
        wordy = sum(as_unit(cell) is None or is_known(cell) for cell in cells)
        return 2 * len(cells) >= width and len(cells) >= min(2, width), known, min(wordy, width), index

    best = max(range(len(rows)), key=merit, default=None)
    return best if best is not None and (merit(best)[0] or merit(best)[1]) else None


def find_layout(lines: list[str]) -> Layout:
    """The separator, header, units and decimal mark of a table that starts with these lines."""
    declared = re.fullmatch(r'"?sep=([,;|\t])"?\W*', lines[0], re.IGNORECASE)
    separator = declared[1] if declared else _separator(lines)
    rows = [split(line.lstrip("#% "), separator) for line in lines]
    # Campbell's first line, about the logger, has numbers enough to pass for data.
    rows = [[] if row[:1] == ["TOA5"] else row for row in rows]
    plain = [
        [] if line.startswith("#") and not re.match(SHEET_ERROR, line) else row
        for line, row in zip(lines, rows, strict=True)
    ]
    levels, heights = _row_of_heights(rows)
    if levels is not None:
        rows[levels] = plain[levels] = []
    skip = _first_data(plain)
    data = [row for row in plain[skip:] if any(row)]
    width = Counter(map(len, data)).most_common(1)[0][0] if data else 0
    filled = max((i + 1 for row in data[:20] for i, cell in enumerate(row[:width]) if cell), default=1)
    header = _header(rows[:skip], filled)
    names, units = [""] * width, []
    if header is not None:
        names = _at_heights(rows[header], heights) if heights else _with_groups(rows, header, skip)
        below = range(header + 1, skip)
        skip = next((i for i in below if _holds_data(plain[i])), skip)
        if not data:
            skip = header + 1
        units = max(rows[header + 1 : skip], key=lambda row: sum(map(bool, map(as_unit, row))), default=[])
    joins_date = separator == SPACES and len(names) == width - 1
    joins_date = joins_date and re.search(DATE_THEN_TIME, "\t".join(data[0])) is not None
    width = (width - joins_date) or len(names)
    # R and some loggers leave the first column, of row numbers, out of the header.
    if len(names) == filled - 1 and all(row[0] == str(i) for i, row in enumerate(data[:3], 1)):
        names = ["", *names]
    names = distinct([name.translate(_BRACKETS) for name in names])
    decimal = decimal_mark(cell for row in data[:60] for cell in row[:60])
    if decimal is None and separator == ";":
        decimal = "," if any("," in cell and is_value(cell) for row in data for cell in row) else None
    # In a row of units, a cell that is not known is a unit too.
    are_units = 2 * sum(map(bool, map(as_unit, units))) > sum(map(bool, units[1:]))
    cells = dict(zip(names, units, strict=False))
    stated = {
        name: unit.strip("[]() ") for name, unit in cells.items() if as_unit(unit) or (unit and are_units)
    }
    columns = zip(names, *data[:5], strict=False) if data else ()
    numeric = tuple(name for name, *cells in columns if all(map(_PLAIN.fullmatch, cells)))
    written = () if header is None else tuple(rows[header])
    above, labels = skip if header is None else header, {} if joins_date else _labels(names, data)
    return Layout(
        separator,
        names,
        stated,
        header is not None,
        skip,
        width,
        decimal,
        joins_date,
        numeric,
        above,
        labels,
        written,
    )


def _row_of_heights(rows: list[list[str]]) -> tuple[int | None, list[str]]:
    """The row beside the headings that gives the height of each column, and those heights."""
    for index, row in enumerate(rows):
        if any(len(cell) > 6 and is_value(cell) for cell in row[:3]):
            break  # the data have begun
        titles = [cell for cell in row[:50] if _LEVEL.match(cell) or (cell and is_known(cell))]
        filled = [cell for cell in row if cell not in ("", "-", *titles)]
        if len(set(filled)) < 2 or len(titles) > 2 or not all(map(_HEIGHT.fullmatch, filled)):
            continue
        near = [other for other in rows[max(index - 3, 0) : index + 2] if len(other) == len(row)]
        names = next(
            (other for other in near if other is not row and any(other) and not any(map(is_value, other))),
            None,
        )
        # Bare numbers under headings that differ may be a first record without its time.
        is_sure = any(map(_LEVEL.match, titles)) or not any(map(is_value, filled))
        if names and (is_sure or ("" in row and not titles and len(set(names)) < len(names))):
            unit = "ft" if re.search(r"\b(ft|feet)\b", " ".join(titles)) else "m"
            found = map(_HEIGHT.fullmatch, row)
            return index, [f"{m[1].replace(',', '.')}{m[2] or unit}" if m else "" for m in found]
    return None, []


def _at_heights(headings: list[str], heights: list[str]) -> list[str]:
    """Each heading with its height. A spreadsheet keeps the text of merged cells in the first of them."""
    names, heading, height = [], "", ""
    for own, level in zip_longest(headings, heights[: len(headings)], fillvalue=""):
        is_repeated = headings.count(own) > 1 and bool(own)
        heading, height = own or (heading if level else ""), level or (height if is_repeated else "")
        label, unit = split_unit(heading)
        is_single = own and not is_repeated and re.search(r"(?i)temp|pres", label)
        names.append(f"{label} {height}{f' [{unit}]' * bool(unit)}" if height and not is_single else heading)
    return names


def _with_groups(rows: list[list[str]], header: int, skip: int) -> list[str]:
    """Headings that repeat, each joined with its cell in the row above or below that tells them apart."""
    names = rows[header]
    counts = Counter(filter(None, names))
    if 2 * sum(count for count in counts.values() if count > 1) <= len(names):
        return names
    for row in (rows[i] for i in (header - 1, header + 1) if 0 <= i < skip):
        # A spreadsheet keeps the text of merged cells in the first of them.
        groups = [*row, *[""] * len(names)]
        for i in range(1, len(names)):
            groups[i] = groups[i] or groups[i - 1]
        joined = [
            f"{g} {n}".strip() if counts[n] > 1 else n or g for g, n in zip(groups, names, strict=False)
        ]
        if len(set(joined)) == len(names) and not any(map(as_unit, row)):
            return joined
    return names


def _labels(names: list[str], data: list[list[str]]) -> dict[str, list[str]]:
    found = {}
    for i, name in enumerate(names if data else ()):
        cells = (row[i] for row in data if i < len(row) and row[i].lower() not in MISSING_WORDS)
        if (first := next(cells, None)) and (may_name_assets(name) or not is_value(first)):
            found[name] = list(dict.fromkeys([first, *cells]))
    return found


def has_long_header(lines: list[str]) -> bool:
    """Whether these first lines of a file end before its table has begun."""
    last = [line for line in lines if line.strip()][-40:]
    return sum(bool(re.match(r"#|[^\d,;\t]+[:=]|\D*$", line)) for line in last) > 0.1 * len(last)


def _holds_data(row: list[str]) -> bool:
    """Whether a row below the header is data, however odd, and not units or a description."""
    return any(is_value(cell) and cell != "1" for cell in row) or any(
        sum(map(str.isdigit, cell)) > 3 for cell in row
    )
