"""Assets' names within other text: cells, headings and the names of files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

from streamproc.tables.code_pages import misreadings
from streamproc.tables.content import Content

_DATE = re.compile(
    r"(?<!\d)((19|20)\d\d([-_.]?[01]\d([-_.]?[0-3]\d)?)?|\d\d[-_.]\d\d[-_.](19|20)\d\d)"
    r"((?<=\d\d)([T_ -]{1,2}[0-2]\d([-_.:]?[0-5]\d){1,2}))?(?!\d)"
)


def as_name(text: str) -> str:
    """Text with a dash for each sign that an asset's name cannot hold."""
    return re.sub(r"^[\s.-]+|[\s.-]+$", "", re.sub(r"[\x00-\x1f\x7f/\\+#=]+", "-", text))[:64].strip()


def same_name(text: str, names: list[str]) -> str | None:
    """The name that `text` is, in any letter case or code page if that leaves no doubt."""
    if text in names:
        return text
    alike = [name for name in names if _folded(name) == _folded(text)]
    if not alike and as_name(text) in names:
        return as_name(text)
    if not alike and not text.isascii():
        alike = [name for name in names if not name.isascii() and text in misreadings(name)]
    return alike[0] if len(alike) == 1 else None


def _composed(text: str) -> str:
    """macOS writes an accent apart from its letter, and text is read with plain blanks."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def _folded(text: str) -> str:
    return _composed(text).casefold()


@lru_cache(maxsize=16)
def _any_of(names: tuple[str, ...]) -> tuple[re.Pattern[str], list[str]]:
    """A pattern with a group for each name, and the names in the order of the groups."""
    longest_first = sorted(names, key=len, reverse=True)
    loose = [
        r"[\s_./#+=\\-]?".join(map(re.escape, re.split(r"[\s_.-]+", _composed(name))))
        for name in longest_first
    ]
    # Without its joint, 1-11 would pass for 11-1.
    bare = Counter(re.sub(r"[\s_.-]+", "", _folded(name)) for name in names)
    spellings = (
        pattern
        if bare[re.sub(r"[\s_.-]+", "", _folded(name))] == 1
        else f"(?-i:{re.escape(_composed(name))})"
        for name, pattern in zip(longest_first, loose, strict=True)
    )
    either = "|".join(f"({spelling})" for spelling in spellings)
    return re.compile(rf"(?<![^\W_])(?:{either})(?![^\W_])", re.IGNORECASE), longest_first


def name_within(text: str, names: Iterable[str]) -> tuple[str, str] | None:
    """The one name that stands in `text` as whole words, so not T1 in T12, and the text without it."""
    pattern, ordered = _any_of(tuple(names))
    matches = list(pattern.finditer(text := _composed(text)))
    if len({match.lastindex for match in matches}) != 1:
        return None
    first = matches[0]
    if text[first.start() - 1 : first.start()] == "/" == text[first.end() : first.end() + 1]:
        return ordered[(first.lastindex or 1) - 1], text[first.end() + 1 :]  # a path like Ridge/T1/Power
    rest = text[: first.start()].rstrip(" _.:/|-([") + " " + text[first.end() :].lstrip(" _.:/|-)]")
    return ordered[(first.lastindex or 1) - 1], rest.strip()


def without_dates(text: str, filler: str = " ") -> str:
    """A file's name without the dates and times in it."""
    return _DATE.sub(filler, text)


def name_of_file(content: Content, names: list[str]) -> str | None:
    """The asset that a file, its archive or its folder is named after."""
    stems = [content.stem, *([Content(content.path).stem] if content.member else [])]
    for stem in stems:
        if name := same_name(stem, names):
            return name
        # A name that is a bare number is too easily found by chance, unless it is the only number.
        lone = len(re.findall(r"\d+", without_dates(stem))) == 1
        if (found := name_within(without_dates(stem), names)) and (lone or not found[0].isdecimal()):
            return found[0]
        if (found := name_within(stem, names)) and not found[0].isdecimal():
            return found[0]
    folder = parts_of(content)[-2:-1]
    return same_name(folder[0], names) if folder and not folder[0].isdecimal() else None


def parts_of(content: Content) -> tuple[str, ...]:
    """The folders and the name of a file. An archive counts as a folder."""
    return (*content.path.absolute().parts, *(content.member.split("/") if content.member else ()))


def is_listed(content: Content, patterns: Iterable[str]) -> bool:
    """Whether the end of the path of a file, or of its archive, fits one of these patterns."""
    for pattern in (pattern.split("/") for pattern in patterns):
        for parts in {parts_of(content), content.path.absolute().parts}:
            if len(parts) >= len(pattern) and all(map(fnmatchcase, parts[-len(pattern) :], pattern)):
                return True
    return False
