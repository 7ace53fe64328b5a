"""`power_curve` and `wake` on years of real 10- and 30-minute records, from Parquet to Parquet."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml

from benchmarks.farm_scores import PERIOD, YEAR
from benchmarks.la_haute_borne import ROTOR, START, Farm
from benchmarks.sdwpf import HEADINGS
from benchmarks.speed.archives import measured
from benchmarks.speed.measuring import RELEASED, TODAY, Row, Version
from tests.processes import cli

# The SDWPF turbines' size and curve are our assumption.
_SDWPF_CURVE = "wind_speed,power\n2,0\n4,130\n6,430\n8,900\n10,1350\n11.5,1500\n25,1500\n"


def farms(folder: Path) -> Iterator[Row]:
    """The whole command on one core. It needs `STREAMPROC_TEST_DATA`."""
    count = write_la_haute_borne(own := folder / "lhb")
    runs = [_replay(own, version)[0] / count for version in (TODAY, RELEASED, TODAY)]
    now, before = (runs[0] + runs[2]) / 2, runs[1]  # on both sides, since the machine's pace drifts
    text = f"{now:.1f} CPU-seconds a turbine-year: {before / now:.1f} × as fast"
    yield Row("La Haute Borne, `power_curve` and `wake`", text, "8 ×", before / now >= 8, f"{before:.1f}")

    work = f"A year of {write_sdwpf(own := folder / 'sdwpf')} SDWPF turbines, both plugins"
    _, seconds, memory = _replay(own, TODAY)
    text = f"{seconds:.0f} s and {max(memory):.0f} MB"
    yield Row(work, text, "a minute and 1 GB", seconds < 60 and max(memory) < 1000)


def report(folder: Path) -> Iterator[Row]:
    """La Haute Borne's year of results, copied to make 44 turbines, and its first quarter alone."""
    write_la_haute_borne(own := folder / "lhb")
    _replay(own, TODAY)
    results, about = pl.read_parquet(out := folder / "out.parquet"), pl.read_parquet_metadata(out)
    turbines = results.filter(pl.col("asset") != "farm")
    copies = (turbines.with_columns(pl.col("asset") + f"-{i}") for i in range(10))
    year, used = pl.concat([results, *copies]).sort("time", maintain_order=True), []
    for part in year, year.head(len(year) // 4):
        part.write_parquet(out, metadata={k: x for k, x in about.items() if k.startswith("streamproc")})
        used.append(measured("report", out, "--out", folder / "report.html"))
    (seconds, _, memory), (_, _, quarter) = used
    text = f"{seconds:.0f} CPU-seconds and {max(memory):.0f} MB; {max(quarter):.0f} MB for three months"
    met = seconds <= 30 and max(memory) <= 600
    yield Row("The report of 44 turbines and a year of 10-minute results", text, "30 and 600", met)


def write_la_haute_borne(folder: Path) -> int:
    """A new folder with `site.yaml` and a file for each turbine. Returns how many those are."""
    folder.mkdir()
    farm, places = Farm(Path(os.environ["STREAMPROC_TEST_DATA"]), folder), {}
    for i, (name, (latitude, longitude)) in enumerate(zip(farm.names, farm.places.tolist(), strict=True)):
        rows = pl.DataFrame(
            {"time": START + PERIOD * np.arange(YEAR)} | {c: x[:, i] for c, x in farm.channels.items()}
        )
        rows.filter(pl.col("power").is_not_nan()).write_parquet(folder / f"{name}.parquet")
        places[name] = {"latitude": latitude, "longitude": longitude}
    _write_site(folder, {"rotor_diameter": ROTOR, "hub_height": 80, "curve": "mm82.csv"}, places, PERIOD)
    return len(places)


def write_sdwpf(folder: Path) -> int:
    """Likewise."""
    folder.mkdir()
    data, places = Path(os.environ["STREAMPROC_TEST_DATA"]) / "scada/sdwpf", {}
    rows = pl.read_parquet(data / "west_2020.parquet")
    xy = {number: {"x": x, "y": y} for number, x, y in pl.read_csv(data / "places.csv").rows()}
    for (number,), part in rows.partition_by("TurbID", as_dict=True).items():
        times = pl.col("Tmstamp").dt.truncate("30m").dt.epoch("s")
        part.select(time=times, **HEADINGS).write_parquet(folder / f"T{number}.parquet")
        places[f"T{number}"] = xy[number]
    (folder / "curve.csv").write_text(_SDWPF_CURVE)
    _write_site(folder, {"rotor_diameter": 82, "hub_height": 70, "curve": "curve.csv"}, places, 1800)
    return len(places)


def _write_site(
    folder: Path, make: dict[str, Any], places: Mapping[str, dict[str, float]], period: int
) -> None:
    turbine = {"kind": "turbine", "type": "a", "period": period, "stamp": "start"}
    site = {
        "site": "farm",
        "turbine_types": {"a": make},
        "assets": {n: turbine | at for n, at in places.items()},
    }
    plugins = {name: {"window": period, "every": period} for name in ("power_curve", "wake")}
    (folder / "site.yaml").write_text(yaml.safe_dump(site | {"plugins": plugins}))


def _replay(folder: Path, version: Version) -> tuple[float, float, list[float]]:
    options, site = {"env": version.environment, "cwd": folder.parent}, folder / "site.yaml"
    cli("check", "--compile", site, **options)
    return measured("replay", site, folder, "--cores", 1, "--out", folder.parent / "out.parquet", **options)
