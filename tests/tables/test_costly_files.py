"""Small files that would cost far more than their size."""

import gzip
import io
import struct
import zipfile

import pytest

from streamproc.core.errors import InputError
from streamproc.site.document import Document
from streamproc.tables import content

TEXT = "time,wind_speed\n1767225600,8\n1767225601,9\n"
SCHEMAS = "http://schemas.openxmlformats.org"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(more, shared="x"):
    """The table of TEXT, and the shared text in each of these other cells."""
    cells = {
        (letter, row): f't="str"><v>{cell}</v>'
        for row, line in enumerate(TEXT.split(), 1)
        for letter, cell in zip("AB", line.split(","), strict=True)
    } | dict.fromkeys(more, 't="s"><v>0</v>')
    rows = "".join(
        f'<row r="{row}"><c r="{letter}{row}" {cell}</c></row>' for (letter, row), cell in cells.items()
    )
    sheets = '<sheets><sheet name="s" r:id="a"/></sheets>'
    links = f"{SCHEMAS}/officeDocument/2006/relationships"

    def link(kind, target):
        return (
            f'<Relationships><Relationship Id="a" Type="{links}/{kind}" Target="{target}"/></Relationships>'
        )

    return zipped(
        {
            "_rels/.rels": link("officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": f'<workbook xmlns:r="{links}">{sheets}</workbook>',
            "xl/_rels/workbook.xml.rels": link("worksheet", "worksheets/s.xml"),
            "xl/sharedStrings.xml": f"<sst><si><t>{shared}</t></si></sst>",
            "xl/worksheets/s.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        }
    )


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(content, "FREE_BYTES", 1_000_000)
    monkeypatch.setattr(content, "MOST_GROWTH", 1)


def test_a_workbook_with_a_stray_cell_is_read(read):
    assert read(workbook([("XFD", 1048576)])).wind_speed.tolist() == [8, 9]


def test_a_workbook_with_cells_along_a_long_diagonal_is_refused(read):
    letters = [
        a + b + c for a in "ABCD" for b in "ABCDEFGHIJKLMNOPQRSTUVWXYZ" for c in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    ]
    with pytest.raises(InputError, match="limit is 5000000 cells"):
        read(workbook(zip(letters, range(4, 9999), strict=False)))


def test_a_shared_text_counts_for_each_cell_that_shows_it(read, small_limit):
    with pytest.raises(InputError, match="more than 1 MB"):
        read(workbook([("C", row) for row in range(4, 200)], "y" * 10_000))


def test_packed_members_share_the_limit_of_their_archive(read, small_limit):
    member = gzip.compress(TEXT.encode() + bytes(600_000))
    assert len(read(zipped({"a.csv.gz": member})).time) == 2
    with pytest.raises(InputError, match="its share of the 1 MB"):
        read(zipped({"a.csv.gz": member, "b.csv.gz": member}))


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_member_that_understates_its_size_is_held_to_the_limit(read, small_limit, method):
    assert read(zipped({"a.csv": TEXT}, method)).wind_speed.tolist() == [8, 9]
    raw = bytearray(zipped({"a.csv": TEXT.encode() + bytes(2_000_000)}, method))
    struct.pack_into("<I", raw, raw.rfind(b"PK\x01\x02") + 24, 100)
    with pytest.raises(InputError, match="more than 1 MB"):
        read(bytes(raw))


def test_an_archives_directory_is_not_read_for_each_member(read, monkeypatch):
    archive, opened, usual = zipped({f"{i}.csv": TEXT for i in range(20)}), [], zipfile.ZipFile
    monkeypatch.setattr(zipfile, "ZipFile", lambda path: opened.append(path) or usual(path))
    assert len(read(archive).time) == 40 and len(opened) <= 2


def test_a_table_with_too_many_columns_is_refused(read):
    with pytest.raises(InputError, match="100002 columns, and the limit is 20000"):
        read(f"time,wind_speed{',c' * 100_000}\n1767225600,8{',1' * 100_000}\n")


def test_a_huge_site_file_is_refused(tmp_path):
    (path := tmp_path / "site.yaml").write_text(f"x: [{'1,' * 3_000_000}]")
    with pytest.raises(InputError, match="4 MB, which is the limit"):
        Document(path)
