"""Which files hold tables, and opening them. Content decides the format, never the extension."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from streamproc.core.errors import InputError
from streamproc.tables.content import Content
from streamproc.tables.workbook import Sheet

_NOT_DATA = {
    *(".yaml", ".yml", ".json", ".jsonl", ".md", ".rst", ".xml", ".html", ".htm", ".toml", ".ini", ".cfg"),
    *(".png", ".jpg", ".jpeg", ".svg", ".pdf", ".doc", ".docx", ".py", ".pyc", ".ipynb", ".sh", ".log"),
    *(".db", ".sqlite", ".db-wal", ".db-shm", ".lock", ".tmp", ".bak", ".part", ".md5", ".sha256"),
    *(".metadata", ".conf"),
}


def is_data_file(path: Path) -> bool:
    """Whether a file met in a folder should be read, judged by its name."""
    name = path.name.lower()
    return not (
        name.startswith((".", "~$", "readme", "license", "licence"))
        or Path(name.removesuffix(".gz")).suffix in _NOT_DATA
        or "__MACOSX" in path.parts
        or path.is_dir()
    )


def data_members(path: Path, encoding: str | None = None) -> list[Content]:
    """The file itself, or the data files in a zip archive."""
    members = Content(path, encoding=encoding).members()
    members = [c for c in members if c.member is None or is_data_file(Path(c.member))]
    if not members:
        raise InputError(f"{path}: the archive holds no data file. Leave it out.")
    return members


def is_parquet(content: Content) -> bool:
    """Whether it is a Parquet file."""
    return content.head(4) == b"PAR1"


def as_text(content: Content) -> Content:
    """A workbook as the text of one sheet, and any other file as it is."""
    is_workbook = content.head(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    return (
        Sheet(content.path, content.member, entry=content.entry, share=content.share)
        if is_workbook
        else content
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the failures of polars and of the disk into InputError."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{path}: the file cannot be read ({cause}). Copy or export it again.") from None
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or error}. Check the file, and that TMPDIR has room for sorting it."
        ) from None
