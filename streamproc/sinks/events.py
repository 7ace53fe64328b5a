"""Events as MQTT messages, and as files."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.times import parse_instant
from streamproc.sinks.files import result_format


def event_topic(event: Event) -> str:
    """Where an event is published."""
    return f"wind/{event.site}/{event.asset}/events"


def write_events(path: Path, events: Sequence[Event]) -> None:
    """A `.jsonl`, `.csv` or `.parquet` file with a line for each."""
    if (suffix := result_format(path)) == ".jsonl":
        path.write_bytes(b"".join(event.to_json() + b"\n" for event in events))
        return
    from streamproc.sinks.tables import events_frame

    frame = events_frame(events, suffix == ".csv")
    if suffix == ".csv":
        frame.write_csv(path)
    else:
        frame.write_parquet(path, metadata={"streamproc.events": "1"})


def read_events(path: Path) -> list[Event]:
    """The events of a file that `write_events` wrote."""
    import polars as pl

    try:
        if (suffix := result_format(path)) == ".jsonl":
            rows = [msgspec.json.decode(line) for line in path.read_bytes().splitlines() if line.strip()]
        elif suffix == ".csv":
            # A name that a spreadsheet would take for a formula was written after an apostrophe.
            frame = pl.read_csv(path, infer_schema=False, glob=False)
            rows = frame.select(pl.all().str.strip_prefix("'")).to_dicts()
        else:
            rows = pl.read_parquet(path, glob=False).to_dicts()
        times = ({key: row[key] and parse_instant(str(row[key])) for key in ("start", "end")} for row in rows)
        return [msgspec.convert(row | own, Event, strict=False) for row, own in zip(rows, times, strict=True)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'cannot be read'}. Check the path.") from None
    except (ValueError, KeyError, TypeError, msgspec.MsgspecError, pl.exceptions.PolarsError):
        raise InputError(f"{path}: these are not events. Name the file that replay --events wrote.") from None
