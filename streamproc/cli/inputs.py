"""The files of a command line: found, and then opened."""

from pathlib import Path

from streamproc.cli.console import refuse_overwrite, time_option
from streamproc.replay.inputs import Inputs, find_files
from streamproc.site import Site


class FoundFiles:
    """Files that exist, and that `out` would not overwrite. Opening them may take long."""

    def __init__(self, site: Site, files: list[str], out: Path | None) -> None:
        self._site, self._found = site, find_files(site, files)
        self.paths = [path for _, path in self._found]
        refuse_overwrite(out, self.paths)

    def open(self, start: str | None) -> Inputs:
        """`start` is the option's text."""
        return Inputs(self._site, self._found, None if start is None else time_option("--start", start))
