"""`streamproc ledger` and `streamproc uplift`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from streamproc.cli.accounts import EventsFile, OfSite, Request, Sources, opened
from streamproc.cli.console import Notes, refuse_overwrite, say, time_option
from streamproc.cli.history import From, To
from streamproc.core.errors import InputError


def ledger(
    results: Sources,
    out: Annotated[
        Path | None, typer.Option(help="A .csv, .jsonl or .parquet file. By default, CSV on standard output.")
    ] = None,
    site: OfSite = None,
    events: EventsFile = None,
    notes: Notes = None,
    since: From = None,
    until: To = None,
    by: Annotated[
        Literal["day", "month", "year"] | None, typer.Option(help="By default, one period.")
    ] = None,
) -> None:
    """Account for each turbine's hours and energy: by cause, by IEC 61400-26-1, and as availability."""
    import msgspec
    import polars as pl

    from streamproc.ledger.columns import COLUMNS, TEXTS
    from streamproc.sinks.files import result_format
    from streamproc.sinks.tables import plain_frame

    request = Request(results, site, events, notes, since, until)
    refuse_overwrite(out, request.files)
    suffix = result_format(out) if out else ".csv"
    with opened(request) as found:
        if not found.ledger.fleet.names:
            raise InputError("there are no results of power_curve. Add it under plugins, and replay again.")
        rows = found.ledger.rows(found.since, found.until, by)
    if out and suffix == ".jsonl":
        out.write_bytes(msgspec.json.Encoder().encode_lines(rows))
    elif out and suffix == ".parquet":
        schema = {name: pl.String if name in TEXTS else pl.Float64 for name in COLUMNS}
        pl.DataFrame(rows, schema).write_parquet(out, metadata={"streamproc.ledger": "1"})
    else:
        plain_frame(rows, COLUMNS, TEXTS).write_csv(out or sys.stdout, float_scientific=False)
    for line in found.remarks():
        say(line)
    if out:
        say(f"Wrote {len(rows)} rows to {out}.")


def uplift(
    results: Sources,
    asset: Annotated[str, typer.Option(help="The turbine that was changed.")],
    date: Annotated[str, typer.Option("--since", metavar="TIME", help="When it was.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    site: OfSite = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="By default, a year before.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="By default, a year after.")
    ] = None,
) -> None:
    """Give the change in a turbine's energy since a date, against its neighbours, with a 90 % interval."""
    import msgspec

    from streamproc.ledger import uplift as method
    from streamproc.pages.wording import uplift_in_words

    with opened(Request(results, site, since=since, until=until), with_directions=True) as found:
        calendar = found.ledger.fleet.calendar
        start = time_option("--since", date, calendar.parse)
        first = found.since if since else max(found.since, start - method.LONGEST)
        last = found.until if until else min(found.until, start + method.LONGEST)
        change = method.uplift(found.ledger, asset, start, first, last)
    if as_json:
        about = {"asset": asset, "since": calendar.local(start).isoformat()}
        print(msgspec.json.encode(change._asdict() | about).decode())
    else:
        print(uplift_in_words(asset, calendar.date_text(calendar.local(start)), change))
