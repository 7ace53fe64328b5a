"""Which format a file has. Content decides, never the extension."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from streamproc.errors import InputError
from streamproc.sources.files.content import Content
from streamproc.sources.files.delimited import TextTable
from streamproc.sources.files.halo import HaloTable, is_halo
from streamproc.sources.files.netcdf import NetcdfTable
from streamproc.sources.files.parquet import ParquetTable
from streamproc.sources.files.table import Table
from streamproc.sources.files.tob3 import Tob3Table
from streamproc.sources.files.wind_iris import WindIrisTable, is_wind_iris
from streamproc.sources.files.windcube import is_windcube, windcube_table
from streamproc.sources.files.workbook import Sheet
from streamproc.sources.files.zx import ZxTable, is_zx

_NOT_DATA = {
    *(".yaml", ".yml", ".json", ".jsonl", ".md", ".rst", ".xml", ".html", ".htm", ".toml", ".ini", ".cfg"),
    *(".png", ".jpg", ".jpeg", ".svg", ".pdf", ".doc", ".docx", ".py", ".pyc", ".ipynb", ".sh", ".log"),
    *(".db", ".sqlite", ".db-wal", ".db-shm", ".lock", ".tmp", ".bak", ".part", ".md5", ".sha256"),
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


def open_tables(path: Path) -> list[Table]:
    """The file's table, or those of the data files in a zip archive."""
    members = [c for c in Content(path).members() if c.member is None or is_data_file(Path(c.member))]
    if not members:
        raise InputError(f"{path}: the archive holds no data file. Leave it out.")
    return [_recognise(content) for content in members]


def _recognise(content: Content) -> Table:
    magic = content.head(8)
    if magic.startswith(b"PAR1"):
        return ParquetTable(content)
    if magic.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return NetcdfTable(content)
    if magic.startswith(b'"TOB3"'):
        return Tob3Table(content)
    if magic.startswith((b'"TOB1"', b'"TOB2"')):
        raise InputError(
            f"{content}: {magic[1:5].decode()} is not read. Convert it to TOA5 with CardConvert."
        )
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        content = Sheet(content.path, content.member)
    lines = content.first_lines()
    if is_halo(lines):
        return HaloTable(content, lines)
    table = TextTable(content, lines)
    if is_wind_iris(table.names):
        return WindIrisTable(content, lines)
    if is_windcube(table.names):
        return windcube_table(content, lines)
    return ZxTable(content, lines) if is_zx(table.names) else table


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
