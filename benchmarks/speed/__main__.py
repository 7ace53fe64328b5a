"""`python -m benchmarks.speed [PART...]` prints each figure beside its target, and writes the docs."""

import gc
import os
import platform
import re
import shutil
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.speed import archives, farms, growth, history, kernels, live, reference, simulators, windows
from benchmarks.speed.measuring import ROOT, Row

_PAGES, _END = (ROOT / "docs/performance.md", ROOT / "docs/validation/speed.md"), "\n## Method"
PARTS = {
    part.__name__: part
    for part in (
        reference.reference_live,
        archives.reference_replay,
        farms.farms,
        farms.report,
        windows.sliding,
        live.intake,
        live.demo,
        live.start,
        reference.preview_delay,
        windows.structure,
        growth.growth,
        kernels.kernels,
        archives.workers,
        archives.scale,
        history.history,
        simulators.simulators,
    )
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"No part {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
    if not shutil.which("mosquitto_sub"):
        sys.exit("The benchmarks need mosquitto_sub and mosquitto_pub. Install mosquitto-clients.")
    gc.set_threshold(50_000)  # the peers are given the same
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    machine = f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"
    for name in names or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for row in PARTS[name](Path(folder)):
                met = {None: "", True: "met", False: "**not met**"}[row.met]
                print(row.work, row.measured, row.released, row.target, met, sep=" | ", flush=True)
                write_row(row, machine)


def write_row(row: Row, machine: str) -> None:
    """In place of the row of that name. Any that is not among the headline figures goes to the other page."""
    line, old = (
        f"| {row.work} | {row.measured} | {row.released} |\n",
        rf"(?m)^\| {re.escape(row.work)} \|.*\n",
    )
    page = next((page for page in _PAGES if re.search(old, page.read_text("utf-8"))), _PAGES[-1])
    text, count = re.subn(old, lambda _: line, page.read_text("utf-8"))
    text = text if count else text.replace(_END, line + _END)
    page.write_text(re.sub(r"Measured on [^.]*\.", f"Measured on {machine}.", text), "utf-8")


main(sys.argv[1:])
