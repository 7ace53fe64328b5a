"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import os
import sys

import typer

from streamproc.cli import (
    archive,
    bridge,
    check,
    demo,
    export,
    fit_power_curve,
    import_archives,
    init,
    ledger,
    mann_table,
    note,
    plugins,
    replay,
    report,
    run,
    schema,
    simulate,
)
from streamproc.cli.console import start_logging
from streamproc.core.errors import InputError

app = typer.Typer(
    help="Real-time stream processing for wind farms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    run.run,
    bridge.bridge,
    replay.replay,
    simulate.simulate,
    fit_power_curve.fit_power_curve,
    mann_table.mann_table,
    report.report,
    ledger.ledger,
    ledger.uplift,
    note.note,
    export.export,
    archive.archive,
    init.init,
    check.check,
    plugins.plugins,
    schema.schema,
):
    app.command()(command)
app.command("import")(import_archives.import_archives)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        from streamproc import __version__

        print(f"streamproc {__version__}")
        raise typer.Exit


def main() -> None:
    """Exit with 0, with 2 for a wrong call, site file or input file, and with 1 otherwise."""
    # The matrices are tiny, and idle BLAS threads spin on a core that the edge server needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(500_000)  # imports and results are many objects, and hardly any cycles
    atexit.register(gc.freeze)  # Python would search them all for cycles as it ends
    sys.setswitchinterval(0.001)  # a thread that moves bytes needs the GIL after every call to the system
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # ε and σ are not in every terminal's code page
    start_logging()
    try:
        app(prog_name="streamproc")
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(1 if isinstance(error, OSError) else 2)
