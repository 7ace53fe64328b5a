"""Hedevang (2012), C.6: turbulence from a turbine's power against that from an anemometer, on real records.

python -m benchmarks.papers.rotor_turbulence DATA_FOLDER

The curve and k are fitted to one half of the records and judged on the other, and then the other way round.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.validation_page import plot_for, write_table
from streamproc.physics import power_curve_fit
from streamproc.physics.turbine.power import wind_from_power

STEEP = 0.1, 0.9  # of rated power


def marge(data):
    """Rows of speed, its σ, power and its σ, in time order, while the turbines ran."""
    frame = (
        pl.read_parquet(data / "scada/marge/*.parquet")
        .filter(ShutdownDuration=0)
        .sort("dtTimeStamp", "TurbineName")
    )
    return (
        frame.select("WindSpeedMean", "WindSpeedSD", "ActivePowerMean", "ActivePowerSD")
        .to_numpy()
        .astype(float)
    )


def nrel(data):
    means, stds = (
        pl.read_csv(data / f"scada/nrel_10min_stats/data_loads_{part}.csv") for part in ("means", "std")
    )
    return np.column_stack([frame[name] for name in ("uWind_80m", "ActivePower") for frame in (means, stds)])


def intensities(records):
    """Rows of the anemometer's intensity, the rotor's, and the power over the curve's highest."""
    records = records[np.isfinite(records).all(axis=1) & (records[:, 0] > 0)]
    first, rows = np.arange(len(records)) // max(len(records) // 12, 1) % 2 == 0, []
    for taught in first, ~first:
        speed, sigma, power, spread = records[taught].T
        fit = power_curve_fit(speed, power, wind_speed_std=sigma, power_std=spread)
        for speed, sigma, power, spread in records[~taught].tolist():
            mean, felt = wind_from_power(fit.wind_speed, fit.power, power, spread, 8.0, 1.0)
            rows.append((sigma / speed, felt / (fit.turbulence_factor * mean), power / fit.power.max()))
    return np.array(rows)[np.isfinite(rows).all(axis=1)]


def main(data):
    rows = []
    with plot_for("papers-rotor-turbulence") as axes:
        for name, records in (
            ("Nine turbines, nacelle anemometers", marge(data)),
            ("One turbine, a mast", nrel(data)),
        ):
            every = intensities(records)
            steep = every[(every[:, 2] > STEEP[0]) & (every[:, 2] < STEEP[1])]
            axes.plot(*100 * steep[:, :2].T, ".", markersize=3, label=name)
            cells = [
                x for own in (every, steep) for x in (len(own), f"{np.corrcoef(own[:, :2].T)[0, 1]:.2f}")
            ]
            rows.append([name, *cells, f"{np.median(steep[:, 1] / steep[:, 0]):.2f}"])
        axes.plot([0, 45], [0, 45], "k--", linewidth=1)
        axes.set(xlabel="Turbulence intensity by the anemometer (%)", ylabel="By power (%)", ylim=(0, 70))
    headings = [
        "Data",
        "Records with a value",
        "Correlation",
        "Those at 10 to 90 % of rated",
        "Correlation",
        "Median ratio",
    ]
    write_table("papers", "Hedevang's rotor as an anemometer", headings, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
