"""`streamproc export`."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.console import SiteFile, refuse_overwrite, say
from streamproc.cli.history import From, To, open_history, span_of
from streamproc.core.errors import InputError, suggest
from streamproc.core.times import LAST_INSTANT

_AT_ONCE = 5000


def export(
    site: SiteFile,
    out: Annotated[Path, typer.Option(help="A .jsonl, .csv or .parquet file for the results.")],
    since: From = None,
    until: To = None,
    asset: Annotated[str | None, typer.Option(help="Only this asset.")] = None,
    plugin: Annotated[str | None, typer.Option(help="Only this plugin.")] = None,
    events: Annotated[Path | None, typer.Option(help="Also write the events to such a file.")] = None,
    notes: Annotated[
        Path | None, typer.Option(help="Also write the operator's notes to such a file.")
    ] = None,
) -> None:
    """Copy results from the service's history. The service may be running."""
    from streamproc.ledger.stored import stored_ledger
    from streamproc.plan.discovery import installed_plugins
    from streamproc.sinks.events import write_events
    from streamproc.sinks.files import open_results, result_format
    from streamproc.sinks.notes import write_notes
    from streamproc.store.database import read_events
    from streamproc.store.notes import Notebook

    for path in (paths := [*filter(None, (out, events, notes))]):
        refuse_overwrite(path, [site])
        result_format(path)
    if len(set(paths)) < len(paths):
        raise InputError("two of --out, --events and --notes name one file. Give each its own.")
    with open_history(site) as (plan, history, held):
        first, last = span_of(since, until, held)
        for key, name in (("asset", asset), ("plugin", plugin)):
            if name is not None and name not in (known := [getattr(s, key) for s in history.series()]):
                raise InputError(f'--{key}: the history has no {key} "{name}". {suggest(name, known)}')
        names = {series.plugin for series in history.series(asset, plugin)}
        plugins = installed_plugins() | plan.plugins if names - plan.plugins.keys() else plan.plugins
        if (unknown := sorted(names - plugins.keys())) and result_format(out) != ".jsonl":
            raise InputError(
                f"the columns of the plugin {unknown[0]} are unknown. Export to .jsonl, or give --plugin."
            )
        found, count = history.results(first, last, asset, plugin), 0
        with open_results(out, {name: plugins[name] for name in plugins if name in names}) as write:
            while some := list(islice(found, _AT_ONCE)):
                write(some)
                count += len(some)
        if events:
            stored = read_events(plan.site.state_dir, first, last if until else LAST_INSTANT, asset)
            write_events(events, stored_ledger(plan, history).restated(stored))
        if notes:  # one from before --from may still bear on these results
            every = Notebook(plan.site.state_dir).read(withdrawn_too=True)
            write_notes(
                notes, [x for x in every if asset in (None, x.asset) and not (until and x.start > last)]
            )
    say(f"Wrote {count} results to {out}.")
