"""A file's bytes, whatever it is packed in, and its text, whatever it is encoded in."""

import bz2
import codecs
import gzip
import lzma
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from io import BufferedIOBase, BufferedReader, BytesIO
from pathlib import Path

from streamproc.core.errors import InputError
from streamproc.tables.code_pages import find_page

BLOCK_BYTES = 4 << 20
HEAD_BYTES = 256 << 10
MOST_GROWTH = 500
"""A packed file may unpack to so many times its size, or to `FREE_BYTES` if that is more."""
FREE_BYTES = 100_000_000
MOST_IN_MEMORY = 2_000_000_000
"""Bytes of a workbook, or of packed Parquet or netCDF, which are unpacked whole."""
MOST_MEMBERS = 100_000

_PACKERS: dict[bytes, Callable[..., BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
    b"\x5d\0\0": lzma.LZMAFile,  # a bare stream with the usual settings, which WindCubes name .7z
}
_OTHER_ARCHIVES = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".7z", ".lzma")
_QUOTED = re.compile(rb'(?m)(?<![^\n,;\t|])"(?:[^"]|"")*+"(?=[,;\t|]|$)')
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@dataclass(frozen=True)
class Content:
    """A file, or one member of a zip archive. It holds nothing open."""

    path: Path
    member: str | None = None
    portion: float = 1.0
    """How much is read at a time, as a share of the usual."""
    wraps: bool = False
    """Whether a line break within quotes lies inside a cell. In a logger's file it is damage."""
    encoding: str | None = None
    """The code page of text that is not Unicode. By default the spelling tells it."""
    span: tuple[int, int] | None = None
    """The lines of one table among several: the first, counted from 0, and that after the last."""
    entry: zipfile.ZipInfo | None = field(default=None, compare=False)
    """Where the member lies, so that the archive's directory is read once and not for each member."""
    share: float = field(default=1.0, compare=False)
    """The member's share of what its archive may unpack to."""

    def __str__(self) -> str:
        name = f"{self.path} ({self.member})" if self.member else str(self.path)
        return f"{name} from line {self.span[0] + 1}" if self.span and self.span[0] else name

    @property
    def stem(self) -> str:
        """The name without the extensions of format and packing."""
        name = Path(self.member or self.path)
        return Path(name.stem).stem if name.suffix.lower() in _PACKED_SUFFIXES else name.stem

    @contextmanager
    def _open(self) -> Iterator[BufferedIOBase]:
        try:
            with ExitStack() as stack:
                stream: BufferedIOBase = stack.enter_context(self.path.open("rb"))
                if self.member:
                    stream = stack.enter_context(self._open_member(stream, self.member))
                magic = stream.read(8)
                stream.seek(0)
                for mark, kind in _OTHER_ARCHIVES.items():
                    if magic.startswith(mark):
                        raise InputError(f"{self}: {kind} archives are not read. Unpack it first.")
                for mark, unpack in _PACKERS.items():
                    if magic.startswith(mark):
                        stream = stack.enter_context(unpack(stream))
                yield stream
        except FileNotFoundError:
            raise InputError(f"{self}: no such file. Check the path.") from None
        except (PermissionError, IsADirectoryError) as error:
            raise InputError(f"{self}: {error.strerror}. Name a file that you may read.") from None
        except (*DAMAGE, UnicodeDecodeError, struct.error) as error:
            raise InputError(f"{self}: the file is damaged ({error}). Copy it again.") from None

    def _open_member(self, file: BufferedIOBase, member: str) -> BufferedIOBase:
        if (entry := self.entry) is None or entry.filename != member:
            with zipfile.ZipFile(self.path) as archive:
                entry = archive.getinfo(member)
        if entry.flag_bits & 1:
            raise InputError(f"{self}: the archive needs a password. Unpack it first.")
        file.seek(entry.header_offset + 26)  # the lengths of its name and extra field, which precede its data
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        # The zip library unpacks these two methods without a bound, whatever size the member declares.
        if entry.compress_type == zipfile.ZIP_BZIP2:
            return bz2.BZ2File(BytesIO(file.read(entry.compress_size)))
        if entry.compress_type == zipfile.ZIP_LZMA:
            packed = file.read(entry.compress_size)
            size = struct.pack("<q", -1 if entry.flag_bits & 2 else entry.file_size)
            return lzma.LZMAFile(BytesIO(packed[4:9] + size + packed[9:]), format=lzma.FORMAT_ALONE)
        return zipfile.ZipExtFile(file, "r", entry)

    def members(self) -> list["Content"]:
        """The files in a zip archive. Any other file, a workbook included, is its own only member."""
        if not self.head(4).startswith(b"PK\x03\x04"):
            return [self]
        with self._open(), zipfile.ZipFile(self.path) as archive:
            items = [item for item in archive.infolist() if not item.is_dir()]
        if len(items) > MOST_MEMBERS:
            raise InputError(f"{self}: the archive holds over {MOST_MEMBERS} files. Unpack it first.")
        is_workbook = any(i.filename.startswith("xl/workbook") or i.filename == "content.xml" for i in items)
        self.limit(sum(item.file_size for item in items), in_memory=is_workbook)
        if is_workbook:
            return [self]
        packed = max(sum(item.compress_size for item in items), 1)
        return [replace(self, member=i.filename, entry=i, share=i.compress_size / packed) for i in items]

    def limit(self, unpacked: int, in_memory: bool = False) -> None:
        """An InputError if it may not unpack to so many bytes."""
        # What the members declare has been checked for all of them together.
        declared = self.entry.file_size if self.entry else 0
        if unpacked <= max(self.share * FREE_BYTES, 0 if in_memory else declared):
            return
        most = max(FREE_BYTES, MOST_GROWTH * self.path.stat().st_size)
        own = max(self.share * most, declared)
        if in_memory and own > MOST_IN_MEMORY:
            most = own = MOST_IN_MEMORY
        if unpacked > own:
            part = f"{own / 1e6:.3g} MB, its share of the " if own < most else ""
            raise InputError(
                f"{self}: it unpacks to more than {part}{most / 1e6:.0f} MB, which is the limit for a packed "
                "file of its size. If it is sound, unpack it first, or save a workbook as CSV."
            )

    def blocks(self, notes: Counter[str], size: int | None = None) -> Iterator[bytes]:
        """The unpacked bytes in order."""
        size = size or int(self.portion * BLOCK_BYTES)
        with self._open() as stream:
            parts: list[bytes] = []
            missing, total = size, 0
            try:
                # read1, because read drops what it has unpacked when it meets a cut.
                while part := stream.read1(missing):
                    parts.append(part)
                    missing, total = missing - len(part), total + len(part)
                    if self.member or not isinstance(stream, BufferedReader):
                        self.limit(total)
                    if not missing:
                        yield b"".join(parts)
                        parts, missing = [], size
            except EOFError:
                notes["compressed file cut short: its end is missing"] += 1
            if parts:
                yield b"".join(parts)

    def head(self, size: int = HEAD_BYTES) -> bytes:
        """The first unpacked bytes."""
        return next(self.blocks(Counter(), size), b"")

    def whole(self) -> Path | bytes:
        """For libraries that seek: the path, or the unpacked bytes if the file is packed."""
        with self._open() as stream:
            packed = self.member or not isinstance(stream, BufferedReader)
        if not packed:
            return self.path
        unpacked = BytesIO()
        for block in self.blocks(Counter()):
            unpacked.write(block)
            self.limit(unpacked.tell(), in_memory=True)
        return unpacked.getvalue()

    def text(self, notes: Counter[str], size: int | None = None) -> Iterator[bytes]:
        """Blocks of whole lines in UTF-8, ended by LF. Only the last line of the file may lack its end."""
        blocks = self._text(notes, size)
        return _lines_between(blocks, *self.span) if self.span else blocks

    def _text(self, notes: Counter[str], size: int | None) -> Iterator[bytes]:
        rest, as_utf8 = b"", _Recoder(notes, self.encoding)
        blocks = self._narrowed(notes, size)
        if self.wraps:
            whole = as_utf8(b"".join(blocks))
            blocks = iter([_QUOTED.sub(lambda cell: cell[0].replace(b"\n", b" "), whole)])
        for block in blocks:
            # A CR at the very end may be half of a CRLF.
            if cut := (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1):
                block, rest = b"".join((rest, memoryview(block)[:cut])), block[cut:]
            else:
                block, rest = b"", rest + block
            if len(rest) > 16 << 20:
                raise InputError(f"{self}: a line is longer than 16 MB. This is not a table of text.")
            if block:
                yield as_utf8(block)
        if rest := as_utf8(rest):
            yield rest

    def first_lines(self, count: int = 300) -> list[str]:
        """Enough lines to recognise the format by."""
        blocks = self.text(Counter(), HEAD_BYTES)
        head = next(blocks, b"")
        if len(head) < HEAD_BYTES // 2:
            head += next(blocks, b"")
        return head.decode().split("\n", count)[:count]

    def _narrowed(self, notes: Counter[str], size: int | None) -> Iterator[bytes]:
        encoding = _wide_encoding(self.head(400))
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        for block in self.blocks(notes, size):
            # Loggers that lose power leave runs of NUL, and DOS programs end with Ctrl-Z.
            narrow = decoder.decode(block).encode() if decoder else block
            yield narrow.translate(None, b"\0\x1a") if b"\0" in narrow or b"\x1a" in narrow else narrow


def _lines_between(blocks: Iterator[bytes], first: int, stop: int) -> Iterator[bytes]:
    for block in blocks:
        count = block.count(b"\n") + (not block.endswith(b"\n"))
        if first <= 0 and count <= stop:
            yield block
        elif first < count:
            yield b"".join(block.splitlines(keepends=True)[max(first, 0) : stop])
        first, stop = first - count, stop - count
        if stop <= 0:
            return


def _wide_encoding(head: bytes) -> str | None:
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(name)):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class _Recoder:
    """Turns one file's lines into UTF-8 with LF. The first that are not UTF-8 settle the code page."""

    def __init__(self, notes: Counter[str], page: str | None) -> None:
        self._notes, self._page = notes, page

    def __call__(self, lines: bytes) -> bytes:
        if b"\r" in lines:
            lines = lines.replace(b"\r", b"") if b"\n" in lines else lines.replace(b"\r", b"\n")
        if lines.isascii():
            return lines
        lines = lines.replace(codecs.BOM_UTF8, b"")
        try:
            lines.decode()
        except UnicodeDecodeError:
            if self._page is None:
                self._page, doubt = find_page(lines)
                self._notes.update(filter(None, [doubt]))
            lines = lines.decode(self._page, "replace").encode()
        return lines.replace("\u00a0".encode(), b" ")
