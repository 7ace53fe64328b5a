"""Where the peers lie, and how their input files are changed."""

import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
PEERS, OPENFAST = ROOT / ".venv-peers", ROOT / ".venv-openfast"
KEPT = OPENFAST / "kept"
"""Wind fields, and the runs that do not depend on streamproc. Remove it to make them anew."""


def from_wheel(path):
    """A file or folder that came with the rosco wheel."""
    return next(PEERS.glob("lib/python*/site-packages")) / path


def changed(text, **values):
    """An input file whose lines give a value and then its name, with other values."""
    for name, value in values.items():
        line = rf"(?m)^[ \t]*\S+(?=[ \t]+(! )?{name}(\(\d\))?\s)"
        text, count = re.subn(line, lambda _, value=value: str(value), text)
        assert count, f"no {name} in this input file"
    return text


def start(program, file, **options):
    """Run one of OpenFAST's programs on an input file, with its log beside that."""
    with file.with_suffix(".log").open("w") as log:
        command = [OPENFAST / "bin" / program, file.name]
        return subprocess.Popen(command, cwd=file.parent, stdout=log, stderr=log, **options)


def finish(process, file):
    """Wait for it, and show its log if it failed."""
    assert process.wait() == 0, file.with_suffix(".log").read_text()[-2000:]
