"""A simulation as files."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import msgspec
import polars as pl
import yaml

from streamproc.sinks.parquet import ParquetSpool
from streamproc_simulators.simulation import Simulation


def write_site(simulation: Simulation, folder: Path) -> None:
    """Write `site.yaml` and the curves that it names."""
    folder.mkdir(parents=True, exist_ok=True)
    text = yaml.safe_dump(simulation.describe(folder), sort_keys=False, default_flow_style=None, width=110)
    (folder / "site.yaml").write_text(
        f"# A synthetic site, seed {simulation.scenario.seed}.\n{text}", "utf-8"
    )


def write_files(
    simulation: Simulation, folder: Path, parquet: bool = False, progress: Callable[[float], object] = float
) -> None:
    """Write the site, a file of samples for each asset, and `truth.jsonl`. `progress` gets the share done."""
    write_site(simulation, folder)
    with ExitStack() as stack:
        truth = stack.enter_context((folder / "truth.jsonl").open("wb"))
        names = simulation.scenario.assets
        spools = {n: stack.enter_context(ParquetSpool(folder / f"{n}.parquet")) for n in names if parquet}
        for number, chunk in enumerate(simulation.chunks(300)):
            for batch in (delivery.batch for delivery in chunk.deliveries):
                frame = pl.DataFrame({"time": batch.time, **batch.columns}, nan_to_null=True)
                if parquet:
                    spools[batch.asset].add(frame)
                    continue
                with (folder / f"{batch.asset}.csv").open("ab" if number else "wb") as file:
                    frame.write_csv(file, include_header=not number, float_scientific=False)
            truth.write(msgspec.json.Encoder().encode_lines(chunk.truth))
            progress(chunk.stop / simulation.scenario.duration)
