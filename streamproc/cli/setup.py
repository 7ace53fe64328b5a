"""The commands that help to write a site file: `init`, `check`, `plugins` and `schema`."""

import json
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from streamproc.cli.console import SiteFile, Start, is_site_file, say
from streamproc.core.errors import InputError, joined, suggest

if TYPE_CHECKING:
    from streamproc.plan import Plan


def init(
    path: Annotated[
        Path | None, typer.Argument(metavar="SITE.yaml", help="The file to write; - prints it.")
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(metavar="FILE", help="More files for --from.")] = None,
    source: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="FILE...|URL", help="Write it from these files, or from mqtt://HOST."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The file to write. By default, site.yaml.")] = None,
    topic: Annotated[str, typer.Option(help="With a broker: the topics to listen to.")] = "#",
    seconds: Annotated[float, typer.Option(min=0.1, help="With a broker: how long to listen.")] = 10,
    encoding: Annotated[str | None, typer.Option(help="The code page of the files, like cp1250.")] = None,
) -> None:
    """Write a site file from your files or a broker's messages, or else a commented one to start from."""
    # An option takes one word, so the files after the first arrive as arguments.
    sources = [*(source or ()), *(more or ())]
    if source and path and (out or not (str(path) == "-" or _is_new_yaml(path))):
        sources.insert(len(source), str(path))
    elif (path and out) or (more and not source):
        raise InputError("name one file to write. To write it from data, put --from before the files.")
    else:
        out = out or path
    out = out or Path("site.yaml")
    out = out / "site.yaml" if out.is_dir() else out
    if str(out) != "-" and out.exists():
        raise InputError(f"{out}: cannot be written: File exists. Choose another name.")
    if not source:
        if _write(out, (Path(__file__).parents[1] / "site" / "template.yaml").read_text(encoding="utf-8")):
            say(f"Wrote {out}. Edit it, then: streamproc check {out}")
        return
    from streamproc.cli import drafting
    from streamproc.site_inference import site_text

    is_live = any(map(drafting.is_broker, sources))
    if is_live and len(sources) > 1:
        raise InputError("--from takes files, or one broker. Give one or the other.")
    draft = (
        drafting.from_broker(sources[0], topic, seconds)
        if is_live
        else drafting.from_files(sources, out.parent, encoding)
    )
    is_written = _write(out, site_text(draft))
    for line in draft.summary():
        say(line)
    if is_written and not is_live and drafting.report_faults(out, sources):
        say(f"Wrote {out}. Mend what is said above, then: streamproc check {out} FILE...")
    elif is_written:
        say(f"Wrote {out}. Next: streamproc {f'run {out}' if is_live else f'replay {out} FILE...'}")


def _is_new_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml") and (not path.exists() or is_site_file(path))


def _write(path: Path, text: str) -> bool:
    """False if it was printed."""
    if str(path) == "-":
        print(text, end="")
        return False
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another name.") from None
    return True


def check(
    site: SiteFile,
    compile: Annotated[
        bool, typer.Option("--compile", help="Also compile its kernels, for a quick start.")
    ] = False,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[ASSET=]FILE", help="Show how these would be read.")
    ] = None,
    start: Start = None,
) -> None:
    """Check a site file, and show what would run where, and which column of a file is which channel."""
    from streamproc.connection import Endpoint
    from streamproc.plan import load_plan

    plan = load_plan(site)
    endpoint = Endpoint.of(plan.site.mqtt)
    print(f"{site} is valid. Broker: {endpoint}{'' if plan.site.mqtt.url else ' (embedded)'}")
    for name, asset in plan.site.assets.items():
        running = [task.plugin.name for task in plan.tasks if name in task.subjects]
        print(f"  {name} ({asset.kind}) on {plan.site.topic(asset)}: {', '.join(running) or 'no plugin'}")
    for name in plan.site.plugins or ():
        if name not in plan.plugins:
            say(f"{name} fits no asset of this site. `streamproc plugins {name}` says what it needs.")
    if files:
        _show_files(plan, files, start)
    if compile:
        from streamproc.service.precompile import warm

        warm(plan)


def _show_files(plan: "Plan", files: list[str], start: str | None) -> None:
    from streamproc.cli.offline import open_inputs
    from streamproc.replay.column_report import describe_files, missing_channels

    opened, faults = open_inputs(plan.site, files, start, None).files, []
    for file in opened:
        try:
            deque(file.chunks(), maxlen=0)
        except InputError as fault:
            faults.append(fault)
    print("\n".join((*describe_files(opened), *missing_channels(plan, opened))))
    if faults:
        raise joined(faults)


def plugins(name: Annotated[str | None, typer.Argument(help="Only this one.")] = None) -> None:
    """Show each plugin's inputs, settings, outputs and flags."""
    from streamproc.pages.reference import plugin_text
    from streamproc.plan.discovery import installed_plugins

    found = installed_plugins()
    if name and name not in found:
        raise InputError(f'no plugin "{name}". {suggest(name, found)}')
    print("\n\n".join(plugin_text(plugin) for key, plugin in found.items() if name in (None, key)))


def schema(of: Annotated[Literal["site", "result"], typer.Argument(help="What it describes.")]) -> None:
    """Print the JSON Schema of the site file or of a result, with the installed plugins."""
    from streamproc.plan.discovery import installed_plugins
    from streamproc.plan.schemas import result_schema, site_schema

    print(json.dumps((site_schema if of == "site" else result_schema)(installed_plugins()), indent=1))
