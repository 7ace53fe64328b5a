"""The fit and the inversion on real data: a farm of nine turbines, an NREL turbine and PCWG Dataset 1.

python -m benchmarks.power_real FOLDER    (the folder of STREAMPROC_TEST_DATA)
"""

import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from benchmarks.validation_page import write_table
from streamproc.core.samples import Batch
from streamproc.physics.turbine.energy import method_of_bins
from streamproc.physics.turbine.power import density_factor, expected_power
from streamproc.site.curves import Curve, write_fitted
from streamproc.testing import run
from streamproc_plugins.power_curve.records import Record
from streamproc_plugins.power_curve.training import USED, train

MARGE = ["WindSpeedMean", "WindSpeedSD", "ActivePowerMean", "ActivePowerSD"]


def as_records(table):
    return [Record(*row) for row in table.T.tolist()]


def marge(folder, folds=6):
    """k from all days, and the RMS error in kW of the fit and of bins, on each day with that day held out."""
    frame = (
        pl.read_parquet(folder / "scada/marge/*.parquet")
        .drop_nans("ActivePowerMean")
        .drop_nulls("ActivePowerMean")
    )
    table = frame.select(MARGE).to_numpy().T
    days, ran = frame["dtTimeStamp"].dt.date().to_numpy(), frame["ShutdownDuration"].to_numpy() == 0
    days, misses = np.unique(days, return_inverse=True)[1] % folds, []
    for day in range(folds):
        training = train(as_records(table[:, days != day]), 0.8, None)
        bins = method_of_bins(*training.table[[0, 2]][:, np.array(training.fates) == USED])
        speed, std, power, _ = table[:, (days == day) & ran]
        misses.append([training.curve.expected(speed, std) - power, np.interp(speed, *bins) - power])
    misses = np.hstack(misses)
    return (
        train(as_records(table), 0.8, None).fit.k,
        np.sqrt(np.mean(misses**2, axis=1)),
        np.abs(misses).mean(axis=1),
    )


def marge_alarms(folder, losses):
    """For each alarm_loss, the alarms of all turbines, each against a curve fitted to its own records."""
    frame = pl.read_parquet(folder / "scada/marge/*.parquet").fill_nan(None).drop_nulls("ActivePowerMean")
    counts = np.zeros(len(losses), dtype=int)
    turbine = {"kind": "turbine", "type": "a", "period": 600, "stamp": "end"}
    with tempfile.TemporaryDirectory() as scratch:
        for (name,), own in frame.sort("dtTimeStamp").group_by("TurbineName"):
            table = own.select(MARGE).cast(pl.Float64).to_numpy().T
            path = Path(scratch) / f"{name}.json"
            write_fitted(path, train(as_records(table), 0.8, None).curve, None, {})
            time = own["dtTimeStamp"].dt.epoch("s").to_numpy().astype(float)
            samples = Batch("T", time, dict(zip(Record._fields, table, strict=False)))
            types = {"a": {"rotor_diameter": 90, "curve": str(path)}}
            site = {"site": "marge", "turbine_types": types, "assets": {"T": turbine}}
            for i, loss in enumerate(losses):
                results = run(site | {"plugins": {"power_curve": {"alarm_loss": loss}}}, [samples])
                alarm = [r.values["alarm"] for r in results if r.values["alarm"] is not None]
                counts[i] += (np.diff(alarm, prepend=0) > 0).sum()
    return counts


def nrel(folder):
    """The training on all 331 records."""
    means, stds = (
        pl.read_csv(folder / f"scada/nrel_10min_stats/data_loads_{part}.csv") for part in ("means", "std")
    )
    columns = [frame[name].to_numpy() for name in ("uWind_80m", "ActivePower") for frame in (means, stds)]
    return train(as_records(np.array(columns)), 0.8, None)


def pcwg_energy_change(folder):
    """Energy at the site's turbulence over that by the reference curve as it is, less 1."""
    root = ElementTree.parse(folder / "scada/pcwg/PowerCurve.xml")
    nodes, power = (
        np.array([float(level.text) for level in root.iterfind(f".//{{*}}PowerCurveLevel{name}")])
        for name in ("WindSpeed", "Power")
    )
    frame = pl.read_csv(folder / "scada/pcwg/Dataset 1.dat", separator="\t")
    table = frame.select("Mast - 96.0m Wind Speed Mean", "Mast - 96.0m Turbulence Intensity").to_numpy().T
    speed, ti = table[:, (table > 0).all(axis=0)]
    curve = Curve(nodes, power, None, 0.1, 1.0, 2000.0)
    return curve.expected(speed, ti * speed).sum() / np.interp(speed, nodes, power).sum() - 1


def pcwg_rows(folder):
    """Misses of the workbook's power, in kW: by its zero-turbulence curve, by ours, and uncorrected."""
    book = fastexcel.read_excel(next((folder / "scada/pcwg").glob("*.xlsx")))

    def columns(sheet, letters, rows=None):
        cells = book.load_sheet(sheet, header_row=None, n_rows=rows, use_columns=letters, dtypes="string")
        table = cells.to_polars().cast(pl.Float64, strict=False).to_numpy()
        return table[np.isfinite(table).all(axis=1)].T

    speed, density, ti, reference, site, reference_ti = columns("TimeSeries", "F,H,J,P,Q,Z")
    speed = speed * density_factor(density)
    zero = columns("Zero Turbulence Curve", "F,G")
    change = expected_power(*zero, speed, ti * speed) - expected_power(*zero, speed, reference_ti * speed)
    # The workbook's measured curve, read back from its rows, holds at a turbulence of 0.12.
    nodes, order = np.arange(3, 19.1, 0.5), np.argsort(speed)
    own = Curve(nodes, np.interp(nodes, speed[order], reference[order]), None, 0.12, 1.0, 2000.0)
    return reference + change - site, own.expected(speed, ti * speed) - site, site - reference


def main():
    folder = Path(sys.argv[1])
    k, rms, mean = marge(folder)
    training = nrel(folder)
    speed, std, power, _ = training.table[:, training.fit.weights > 0]
    error = np.sqrt(np.mean((training.curve.expected(speed, std) - power) ** 2))
    rows = [
        ("Marge", "k", f"{k:.2f}"),
        ("Marge", "RMS error on held-out days, fit and bins", f"{rms[0]:.1f} and {rms[1]:.1f} kW"),
        ("Marge", "Mean absolute error, likewise", f"{mean[0]:.1f} and {mean[1]:.1f} kW"),
        ("NREL", "k, highest power", f"{training.fit.k:.2f}, {training.fit.power.max():.0f} kW"),
        ("NREL", f"RMS error of the {len(speed)} records used", f"{error:.0f} kW"),
        ("PCWG", "Energy change from turbulence", f"{pcwg_energy_change(folder):+.6f}"),
    ]
    titles = ("from its zero-turbulence curve", "from our inversion", "with no correction")
    for title, misses in zip(titles, pcwg_rows(folder), strict=True):
        figures = f"{np.sqrt(np.mean(misses**2)):.2f} and {np.abs(misses).max():.1f} kW"
        rows.append(
            ("PCWG", f"RMS and largest difference from {len(misses)} workbook rows, {title}", figures)
        )
    write_table("power_curve", "The fit on real data", ("Data", "Figure", "Value"), rows)


if __name__ == "__main__":
    main()
