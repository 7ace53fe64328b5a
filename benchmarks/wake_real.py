"""`wake` on a real farm (RES, wind-up's "Marge"), and the models beside Lillgrund's rows (DTU, PyWake).

STREAMPROC_TEST_DATA=FOLDER python -m benchmarks.wake_real
"""

import os
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.validation_page import write_table
from streamproc.engine import Engine
from streamproc.physics.wake.fit import expansions_of
from streamproc.physics.wake.models import SPEEDS, Farm, wake_deficits
from streamproc.plan import make_plan
from streamproc.replay import replay
from streamproc.replay.inputs import Inputs

# Turbine, the sector of the nacelles' mean in which its power is low, and the turbine that is then upwind.
SECTORS = [(3, 200, 210, 2), (3, 260, 270, 4), (7, 230, 250, 6), (8, 180, 190, 6), (6, 250, 260, 5)]


def replay_marge(data, folder, turned=True, **settings):
    """Results of both files, and the nacelles' mean by time. The curve is the bin median of the same data.

    The published coordinates give a layout that is turned by 180°; `turned` turns it back.
    """
    files = sorted((data / "scada/marge").glob("*.parquet"))
    rows = pl.concat([pl.read_parquet(file) for file in files], how="diagonal_relaxed").drop_nulls(
        "YawAngleMean"
    )
    curve = rows.filter(pl.col("ShutdownDuration") == 0).group_by(
        (2 * pl.col("WindSpeedMean")).round().alias("bin")
    )
    curve = curve.agg(wind_speed=pl.mean("WindSpeedMean"), power=pl.median("ActivePowerMean"))
    curve.sort("bin").drop("bin").write_csv(folder / "a90.csv")
    layout = pl.read_csv(data / "scada/marge/Marge Wind Farm_md.csv").select("Name", "Latitude", "Longitude")
    layout.with_columns(pl.col("Latitude", "Longitude") * (-1 if turned else 1)).write_csv(
        folder / "layout.csv"
    )
    site = {
        "site": "marge",
        "turbine_types": {"a90": {"rotor_diameter": 90, "curve": "a90.csv", "curve_ti": 0.09}},
        "layout": {"file": "layout.csv", "turbine": {"period": "10min", "stamp": "end"}},
        "plugins": {"wake": settings},
    }
    plan = make_plan(site, folder=folder)
    steps = Inputs(plan.site, [(None, file) for file in files]).steps()
    results = [result for some in replay(Engine(plan), steps) for result in some]
    yaw = rows.group_by(pl.col("dtTimeStamp").dt.epoch("s")).agg(pl.mean("YawAngleMean"))
    return results, dict(yaw.iter_rows())


def fit_errors(results):
    """The fit errors of the windows whose free wind could be read from power: those below rated."""
    farm = [r for r in results if r.asset == "farm" and "from_anemometers" not in r.flags]
    return [r.values["fit_error"] for r in farm if r.values["fit_error"] is not None]


def in_sector(results, yaw, turbine, low, high):
    """One turbine's values in a sector, below 11 m/s."""
    own = [r for r in results if r.asset == f"MRG_T0{turbine}" and r.quality != "bad"]
    return [r.values for r in own if low <= yaw[r.time] < high and r.values["free_wind_speed"] < 11]


def _marge(data, folder):
    rows = []
    for name, settings in (
        ("Coordinates as published", {"turned": False}),
        ("Frandsen", {"model": "frandsen"}),
        ("Frandsen semi-linear", {"model": "frandsen_semilinear"}),
        ("Jensen, heterogeneous", {"free_wind": "heterogeneous"}),
        ("Jensen", {}),
    ):
        results, yaw = replay_marge(data, folder, **settings)
        errors, farm = fit_errors(results), [r for r in results if r.asset == "farm"]
        flags = Counter(flag for r in farm for flag in r.flags)
        mismatch = f"{flags['layout_mismatch']} of {len(farm)}"
        rows.append((name, len(errors), f"{np.mean(errors):.3f}", mismatch, flags["north_jump"]))
    headings = "Case", "Windows below rated", "Mean fit error", "With `layout_mismatch`", "With `north_jump`"
    write_table("wake", "Marge", headings, rows)
    rows = []
    for turbine, low, high, source in SECTORS:
        own = in_sector(results, yaw, turbine, low, high)
        right = sum(values["source"] == f"MRG_T0{source}" for values in own)
        waked = sum(values["waked"] for values in own)
        rows.append((f"T0{turbine}", f"{low}–{high}°", len(own), waked, f"{right} (T0{source})"))
    write_table(
        "wake", "Marge by sector", ("Turbine", "Sector", "Windows", "Waked", "By the expected turbine"), rows
    )


def _lillgrund(data):
    """Each row alone at 9 m/s, over ±2.5°, with a thrust coefficient of 0.85 and power as speed cubed."""
    rows = []
    for row, spacing in (("222_RowB", 400), ("222_RowD", 400), ("120_Row6", 307), ("120_Row4", 307)):
        table = np.loadtxt(data / f"wake/pywake_validation/Lillgrund_WFdata_wd{row}.dat")
        place, measured = table[~np.isnan(table[:, 1]), :2].T
        places = np.array([(spacing * i, 0, 65, 46.3) for i in place])
        farm = Farm(places, np.zeros(len(place), np.int64), np.full((1, len(SPEEDS)), 0.85))
        rows.append(
            (row.replace("_Row", "°, "), "measured", "", " ".join(f"{p:.2f}" for p in measured[1:]), "")
        )
        for model in ("jensen", "frandsen", "frandsen_semilinear"):
            expansions = expansions_of(model, 40)
            deficit = wake_deficits(farm, 9, 270 + np.linspace(-2.5, 2.5, 11), expansions, model)[0]
            power = ((1 - deficit) ** 3).mean(axis=0)
            error = np.abs(power - measured)[:, 1:].mean(axis=1)
            best = error.argmin()
            along = " ".join(f"{p:.2f}" for p in power[best, 1:])
            rows.append(("", model, f"{expansions[best]:.3f}", along, f"{error[best]:.3f}"))
    write_table(
        "wake", "Lillgrund", ("Row", "Model", "Best expansion", "P/P₁ along the row", "Mean error"), rows
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _marge(Path(os.environ["STREAMPROC_TEST_DATA"]), Path(scratch))
    _lillgrund(Path(os.environ["STREAMPROC_TEST_DATA"]))
