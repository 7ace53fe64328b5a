"""The turbines of a table that has columns for each, like `T1_Power` and `T2_Power`."""

import re
from collections.abc import Mapping

from streamproc.sources.columns.signals import is_plain_word, is_statistic, read_heading, words_of
from streamproc.sources.files.naming import as_name, name_within
from streamproc.tables.names import split_unit

TURBINE_NAME = re.compile(r"(?i)(?<![^\W_])(wtg?|wea|wec|turbine|turb|t)[ _-]?\d{1,6}(?![^\W_])")


def columns_by_turbine(headings: list[str], units: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Each turbine's columns, with their headings less its name. Empty for any other table."""
    seen: dict[str, set[str]] = {}
    columns: dict[str, list[str]] = {}
    for heading in headings:
        label, unit = split_unit(heading)
        for name, rest in _parts(label):
            signal = read_heading(rest, units.get(heading, unit)) or read_heading(rest)
            if signal and not signal.unknown and not signal.height:
                seen.setdefault(name, set()).add(signal.quantity)
                columns.setdefault(name, []).append(heading)
    names = [
        name
        for name, found in seen.items()
        if found >= {"power", "wind_speed"}
        or (found & {"power", "wind_speed"} and TURBINE_NAME.fullmatch(name))
    ]
    # Of "T1" and "T1 Active" the shorter is the name, but "Turbine 1" is more of a name than "1".
    names = [n for n in names if not n.isdecimal() or not any(o != n and name_within(o, [n]) for o in names)]
    # But "A1" is none beside "A1-1" and "A1-2", unless it has columns that neither of them has.
    longer = {
        n: [o for o in names if o != n and name_within(o, [n]) and re.search(r"\d\W*$", o)] for n in names
    }
    names = [n for n in names if not longer[n] or not all(name_within(h, longer[n]) for h in columns[n])]
    names = [
        n for n in names if not any(o != n and name_within(n, [o]) and n not in longer[o] for o in names)
    ]
    last = [as_name(name.rpartition("/")[2]) for name in names]
    names = last if len(set(last)) == len(last) else list(map(as_name, names))
    own: dict[str, dict[str, str]] = {name: {} for name in names}
    for heading in headings if names else ():
        if found_name := name_within(heading, names):
            own[found_name[0]][heading] = found_name[1]
    is_wide = len(names) > 1 or any(map(TURBINE_NAME.fullmatch, names))
    return {name: columns for name, columns in own.items() if columns and is_wide}


def _parts(label: str) -> list[tuple[str, str]]:
    """Each way to take a heading's first or last words, or a numbered one, for a name, and what is left."""
    cuts = [(label[: gap.start()], label[gap.end() :]) for gap in re.finditer(r"[\s_.:/|(-]+", label)][:12]
    pairs = [(name.strip(" )"), rest) for a, b in cuts for name, rest in ((a, b), (b, a))]
    for inner in re.finditer(r"(?<=[\s_.])[A-Za-z]{0,7}\d{1,6}(?=[\s_.])", label):
        pairs.append((inner[0], label[: inner.start()] + label[inner.end() :]))
    return [
        (name, rest)
        for name, rest in pairs
        if 0 < len(name) <= 64 and (re.search(r"\d", name) or not any(map(is_plain_word, words_of(name))))
        if not re.search(r"(?i)\d ?m(in)?\b", name) and not any(map(is_statistic, words_of(name)))
    ]
