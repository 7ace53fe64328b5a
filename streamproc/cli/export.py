"""`streamproc export`."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.console import SiteFile, refuse_overwrite, say
from streamproc.cli.history import From, To, open_history
from streamproc.core.errors import InputError, suggest

_AT_ONCE = 5000


def export(
    site: SiteFile,
    out: Annotated[Path, typer.Option(help="A .jsonl, .csv or .parquet file for the results.")],
    since: From = None,
    until: To = None,
    asset: Annotated[str | None, typer.Option(help="Only this asset.")] = None,
    plugin: Annotated[str | None, typer.Option(help="Only this plugin.")] = None,
    events: Annotated[Path | None, typer.Option(help="Also write the events to such a file.")] = None,
) -> None:
    """Copy results from the service's history. The service may be running."""
    from streamproc.plan.discovery import installed_plugins
    from streamproc.sinks.events import write_events
    from streamproc.sinks.files import open_results, result_format
    from streamproc.store.database import read_events

    for path in filter(None, (out, events)):
        refuse_overwrite(path, [site])
        result_format(path)
    if events == out:
        raise InputError("--events and --out name one file. Give each its own.")
    with open_history(site, since, until) as (plan, history, first, last):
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
            write_events(events, read_events(plan.site.state_dir, first, last, asset))
    say(f"Wrote {count} results to {out}.")
