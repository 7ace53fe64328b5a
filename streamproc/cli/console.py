"""What commands share: arguments, logging and progress bars. All of it goes to standard error."""

import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from streamproc.core.errors import InputError
from streamproc.core.logs import start_logging as start_logging
from streamproc.core.times import LAST_INSTANT, parse_duration, parse_instant

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.yaml", help="The site file.")]
Files = Annotated[list[str], typer.Argument(metavar="[ASSET=]FILE...", help="Files, folders or globs.")]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="The time of the first row of a file without times.")
]
Notes = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="The operator's notes: asset, kind, start, and any of end, event, text, by."
    ),
]
Speed = Annotated[
    float, typer.Option(min=0, help="With --publish: times real time. 0 is as fast as it goes.")
]


def say(text: str) -> None:
    """A line for the person, not for the pipe."""
    print(text, file=sys.stderr)


@contextmanager
def progress_bar(title: str, shown: bool = True) -> Iterator[Callable[[float], object]]:
    """A function that takes the share done. The bar shows only on a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield float
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def duration_option(name: str, text: str) -> float:
    """Seconds, or an `InputError` that names the option."""
    try:
        if seconds := parse_duration(text):
            return seconds
        raise ValueError("it must be longer than 0.")
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def time_option(name: str, text: str, parse: Callable[[str], float] = parse_instant) -> float:
    """Epoch seconds from `now`, ISO 8601 or a number, or an `InputError` that names the option."""
    try:
        seconds = math.floor(time.time()) if text == "now" else parse(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not 0 <= seconds < LAST_INSTANT:
        raise InputError(
            f'{name}: "{text}" is before 1970 or far in the future. Write it like 2026-01-01T10:00:00Z.'
        )
    return seconds


def is_site_file(path: Path) -> bool:
    """Whether an argument that may be data is a site file, also one with errors."""
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    if not path.is_file():
        return is_yaml or (path.exists() and not path.is_dir())
    with path.open("rb") as file:
        head = file.read(1 << 16).replace(b"\0", b"")
    if re.search(rb'(?m)(^\W*|[{,]\s*"?)(assets|layout)"?\s*:', head):
        return True
    return is_yaml and not re.search(rb"(?m)^(layouts|wind_farm|performance|power_thrust_table):", head)


def refuse_overwrite(out: Path | None, inputs: list[Path]) -> None:
    """An `InputError` if the output cannot be written, or would replace an input."""
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is also an input, and would be lost. Choose another --out.")
    if out and not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist. Make it, or choose another --out.")
