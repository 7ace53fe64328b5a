"""`python -m benchmarks.speed [PART...]` prints the table, and writes its rows into the docs."""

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
from benchmarks.speed.measuring import RELEASE, ROOT

_MARK = "<!-- figures -->"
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
    gc.set_threshold(50_000)  # as the commands do, and the peers are given too
    lines = [f"| Work | Measured | Release {RELEASE} | Target | Met |", "|---|---|---|---|---|"]
    print(*lines, sep="\n")
    for name in names or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for row in PARTS[name](Path(folder)):
                met = {None: "", True: "yes", False: "**no**"}[row.met]
                lines.append(f"| {row.work} | {row.measured} | {row.released} | {row.target} | {met} |")
                print(lines[-1], flush=True)
    page = ROOT / "docs" / "performance.md"
    before, figures, after = page.read_text("utf-8").split(_MARK)
    if names:
        fresh = {line.split("|")[1]: line for line in lines}
        figures = re.sub(r"(?m)^\|([^|]*)\|.*", lambda row: fresh.pop(row[1], row[0]), figures)
        figures += "".join(f"{line}\n" for line in fresh.values())
    else:
        cpus = Path("/proc/cpuinfo")
        model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
        processor = model[1] if model else platform.machine()
        machine = f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"
        figures = "\n".join(["", f"Measured on {machine}.", "", *lines, ""])
    page.write_text(_MARK.join((before, figures, after)), "utf-8")


main(sys.argv[1:])
