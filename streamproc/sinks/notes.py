"""The operator's notes as files."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec

from streamproc.core.errors import InputError
from streamproc.core.notes import FIELDS, Note, make_note
from streamproc.sinks.files import result_format
from streamproc.site.calendar import Calendar

_NAMES = [field.name for field in fields(Note)]


def write_notes(path: Path, notes: Sequence[Note]) -> None:
    """A `.jsonl`, `.csv` or `.parquet` file with a line for each."""
    import polars as pl

    from streamproc.sinks.tables import plain_frame

    rows = [note.to_dict() for note in notes]
    if (suffix := result_format(path)) == ".jsonl":
        path.write_bytes(msgspec.json.Encoder().encode_lines(rows))
    elif suffix == ".csv":
        plain_frame(rows, _NAMES, _NAMES).write_csv(path)
    else:
        pl.DataFrame(rows, dict.fromkeys(_NAMES, pl.String)).write_parquet(
            path, metadata={"streamproc.notes": "1"}
        )


def read_notes(path: Path, assets: Collection[str], calendar: Calendar) -> list[Note]:
    """The notes in a file that a person or `write_notes` wrote, by their start, without withdrawn ones."""
    notes = []
    for number, cells in enumerate(_rows(path), 1):
        row = {name.strip().lower(): cell for name, cell in cells.items()}
        # A column of another kind is passed over, but one that may be misspelt is refused.
        own = {k: x for k, x in row.items() if get_close_matches(k, FIELDS, cutoff=0.7)}
        try:
            note = make_note(own, assets, calendar.parse_cell)
        except ValueError as error:
            raise InputError(f"{path}, note {number}: {error}") from None
        if not row.get("withdrawn"):
            notes.append(replace(note, id=str(row.get("id") or note.id)))
    return sorted(notes, key=lambda note: note.start)


def _rows(path: Path) -> list[dict[str, Any]]:
    import polars as pl

    from streamproc.tables.small_tables import read_table

    try:
        if path.suffix.lower() in (".jsonl", ".ndjson"):
            return msgspec.json.Decoder(dict[str, Any]).decode_lines(path.read_bytes())
        if path.read_bytes().startswith(",".join(_NAMES).encode()):  # as it was written: its texts are exact
            frame = pl.read_csv(path, infer_schema=False, glob=False)
        else:
            frame = read_table(path)
        return frame.select(pl.all().str.replace(r"^'(['=+\-@\t\r])", "${1}")).to_dicts()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (msgspec.DecodeError, pl.exceptions.PolarsError):
        raise InputError(
            f"{path}: these are not notes. Give a table with the columns asset, kind and start."
        ) from None
