"""A site's draft from the messages that a broker has passed on."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.messages import Message
from streamproc.core.times import format_duration, parse_instant
from streamproc.site_inference.draft import ASSUMED, AssetDraft, Settings, SiteDraft, is_assumed
from streamproc.site_inference.from_table import NoTimesError, assets_in
from streamproc.site_inference.timing import rounded_rate
from streamproc.sources.columns import find_column
from streamproc.sources.files.naming import as_name
from streamproc.sources.payloads.csijson import read_csijson
from streamproc.sources.payloads.influx import read_influx
from streamproc.sources.payloads.instants import to_seconds
from streamproc.sources.payloads.message import MAX_PAYLOAD, Record, Rejected, with_dot
from streamproc.sources.payloads.plain_json import parse_json, read_json
from streamproc.sources.payloads.quality import without_member
from streamproc.sources.payloads.single_value import read_value
from streamproc.sources.payloads.sparkplug import Sparkplug
from streamproc.sources.payloads.telegraf import read_telegraf
from streamproc.tables.frame import FrameTable
from streamproc.tables.table import Guess

_USUAL_TOPIC = re.compile(r"wind/([^/]+)/([^/]+)/data")
_OWN_TOPIC = re.compile(r"wind/[^/]+/([^/]+/(results|events)(/.*)?|status)")
_SPARKPLUG = re.compile(r"spBv1\.0/([^/]+)/[ND](?:BIRTH|DATA)/(.+)")
_FILLER = {"data", "json", "telemetry", "samples", "values", "scada", "raw", "live", "state", "cj", "metrics"}
_READERS = {"json": read_json, "telegraf": read_telegraf, "csijson": read_csijson, "influx": read_influx}
_MOST_ROWS = 20_000


@dataclass
class _Stream:
    """The records of one topic, or of the topics below one that each carry a single value."""

    payload: str
    records: list[Record] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)
    fault: str = ""
    sparkplug: Sparkplug = field(default_factory=Sparkplug)


def draft_from_messages(messages: Sequence[Message], broker: str, seconds: float) -> SiteDraft:
    """An asset for each topic that carries wind data. An InputError says why there is none."""
    streams = _streams(messages)
    sites = Counter(match[1] for topic in streams if (match := _USUAL_TOPIC.fullmatch(topic)))
    name = as_name(sites.most_common(1)[0][0]) if sites else "site"
    site = SiteDraft(name, f"{seconds:g} s of messages on {broker}", [])
    for topic, stream in sorted(streams.items()):
        try:
            drafts = _assets_on(topic, stream)
        except InputError as fault:
            site.warnings.append(f"Not used: {str(fault).partition(' Rename them')[0]}")
            continue
        for draft in drafts:
            words = [word for word in topic.split("/") if word.lower() not in _FILLER and word] or ["asset"]
            tries = [draft.name] * draft.in_data + ["_".join(words[-n:]) for n in range(1, len(words) + 1)]
            tries += [f"{words[-1]}_{number}" for number in range(2, len(site.assets) + 3)]
            taken = {"farm", "", *(asset.name for asset in site.assets)}
            draft.name = next(own for own in map(as_name, tries) if own not in taken)
            if topic != f"wind/{name}/{draft.name}/data":
                draft.settings["topic"] = Guess(topic, "where its messages came")
            site.assets.append(draft)
    if not site.assets:
        heard = "no message came" if not messages else f"none of {len(messages)} messages held wind data"
        mend = "Check --topic and the user's rights, or listen longer with --seconds."
        raise InputError("\n".join([f"{broker}: {heard} in {seconds:g} s. {mend}", *site.warnings[:20]]))
    return site


def _streams(messages: Sequence[Message]) -> dict[str, _Stream]:
    streams: dict[str, _Stream] = {}
    for message in messages:
        topic, name = with_dot(message.topic), ""
        if _OWN_TOPIC.fullmatch(topic) or not 0 < len(message.payload) <= MAX_PAYLOAD:
            continue
        if topic.startswith("spBv1.0/"):
            if not (node := _SPARKPLUG.fullmatch(topic)):
                continue
            topic, payload = f"spBv1.0/{node[1]}/{node[2]}", "sparkplug"
        elif (payload := streams[topic].payload if topic in streams else _payload_of(message)) == "value":
            topic, _, name = topic.rpartition("/")
        stream = streams.setdefault(topic, _Stream(payload))
        if stream.payload != payload or len(stream.records) >= _MOST_ROWS:
            continue
        try:
            if payload == "value":
                records = read_value(message, name)
            else:
                records = (
                    stream.sparkplug(message._replace(topic=with_dot(message.topic)))
                    if payload == "sparkplug"
                    else _READERS[payload](message)
                )
        except Rejected as rejection:
            records, stream.fault = rejection.kept, str(rejection)
        stream.records += records
        stream.arrivals += [message.received] * len(records)
    streams.pop("", None)
    return streams


def _payload_of(message: Message) -> str:
    try:
        parsed = parse_json(message.payload)
    except Rejected:
        if message.payload.lstrip().startswith((b"{", b"[")):
            return "json"
        return "influx" if re.match(rb"\s*\S+ \S+=", message.payload) else "value"
    if not isinstance(first := parsed[0] if isinstance(parsed, list) and parsed else parsed, dict):
        return "value"
    keys = {key.lower() for key in first}
    if "fields" in keys or (keys == {"metrics"}):
        return "telegraf"
    if keys >= {"head", "data"}:
        return "csijson"
    return "value" if "value" in keys or ("v" in keys and "u" not in keys) else "json"


def _assets_on(topic: str, stream: _Stream) -> list[AssetDraft]:
    if not stream.records:
        raise InputError(f"{topic}: {stream.fault or 'it holds no values'}.")
    settings: Settings = {}
    if stream.payload != "json":
        settings["payload"] = Guess(stream.payload, "the form of its messages")
    rows = [
        row for record, at in zip(stream.records, stream.arrivals, strict=True) for row in _rows(record, at)
    ]
    frame, is_single = _frame(rows[:_MOST_ROWS]), stream.payload in ("value", "sparkplug")
    arrivals = frame.drop_in_place("\0arrival")
    try:
        drafts = assets_in(FrameTable(_whole_rows(frame) if is_single else frame, topic), is_live=True)
    except NoTimesError:
        settings["clock"] = Guess("arrival", "its messages carry no time")
        drafts = assets_in(FrameTable(frame.with_columns(time=arrivals), topic), is_live=True)
    for draft in drafts:
        draft.settings |= settings
        if (
            "rate" in draft.settings
            and not is_assumed(draft.settings["rate"])
            and (is_single or "clock" in settings)
        ):
            # Arrivals jitter more than a logger's own times.
            draft.settings["rate"] = draft.settings["rate"]._replace(
                value=rounded_rate(1 / draft.get("rate"), 0.1)
            )
        if is_single:
            hold = format_duration(max(60, 3 * math.ceil(1 / (draft.get("rate") or 1))))
            draft.settings["hold"] = Guess(hold, f"{ASSUMED}: {hold}, in case a value is sent only on change")
        draft.settings.pop("columns.asset", None)
        if len(drafts) > 1 and (tag := _tag_of(frame, draft.name)):
            draft.settings["match"] = Guess(tag, "several assets share the topic")
    if len(drafts) > 1 and not all("match" in draft.settings for draft in drafts):
        drafts[0].choices.append(f"{topic} seems to carry {len(drafts)} assets, and only the first is read.")
        del drafts[1:]
    return drafts


def _rows(record: Record, arrival: float) -> Iterator[Record]:
    """One row for each sample of a record whose values may be lists."""
    count = min(max((len(x) for x in record.values() if isinstance(x, list)), default=1), _MOST_ROWS)
    time, rate = find_column("time", record), record.get("rate")
    first = _seconds(record[time]) if time and isinstance(rate, int | float) and rate > 0 else math.nan
    for i in range(count):
        row = {
            without_member(key): x[i] if isinstance(x, list) and i < len(x) else x
            for key, x in record.items()
        }
        if time and isinstance(rate, int | float) and not math.isnan(first):
            row[time] = first + i / rate
        yield row | {"\0arrival": arrival}


def _seconds(time: Any) -> float:
    with suppress(ValueError, TypeError):
        return float(to_seconds(np.array([parse_instant(time) if isinstance(time, str) else float(time)]))[0])
    return math.nan


def _frame(rows: list[Record]) -> pl.DataFrame:
    columns = {}
    for name in list(dict.fromkeys(name for row in rows for name in row))[:1000]:
        cells = [cell if isinstance(cell := row.get(name), str | int | float) else None for row in rows]
        if any(isinstance(cell, str) or (isinstance(cell, int) and abs(cell) > 1e30) for cell in cells):
            columns[name] = pl.Series(
                [None if cell is None else str(cell) for cell in cells], dtype=pl.String
            )
        else:
            columns[name] = pl.Series(
                [None if cell is None else float(cell) for cell in cells], dtype=pl.Float64
            )
    return pl.DataFrame(columns)


def _whole_rows(frame: pl.DataFrame) -> pl.DataFrame:
    """Values that came one by one, as a row for each value of the signal that came most often."""
    signals = [name for name in frame.columns if name != "time"]
    densest = min(signals, key=lambda name: frame[name].null_count(), default="time")
    return (
        frame.fill_null(strategy="forward")
        .fill_null(strategy="backward")
        .filter(frame[densest].is_not_null())
    )


def _tag_of(frame: pl.DataFrame, name: str) -> dict[str, str] | None:
    """The field and value that an asset was named after."""
    for column, cells in FrameTable(frame, "").labels().items():
        values = frame[column].cast(pl.String).drop_nulls().unique() if cells else ()
        if value := next((cell for cell in values if as_name(cell) == name), None):
            return {column: value.removesuffix(".0") if frame[column].dtype.is_numeric() else value}
    return None
