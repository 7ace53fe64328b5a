"""`streamproc init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import is_site_file, say
from streamproc.core.errors import InputError

if TYPE_CHECKING:
    pass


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
    from streamproc.cli import site_inference
    from streamproc.site_inference import site_text

    is_live = any(map(site_inference.is_broker, sources))
    if is_live and len(sources) > 1:
        raise InputError("--from takes files, or one broker. Give one or the other.")
    draft = (
        site_inference.from_broker(sources[0], topic, seconds)
        if is_live
        else site_inference.from_files(sources, out.parent, encoding)
    )
    is_written = _write(out, site_text(draft))
    for line in draft.summary():
        say(line)
    if is_written and not is_live and site_inference.report_faults(out, sources):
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
