"""The fit on synthetic statistics, and the three claims of Hedevang (2012, C.5), over 20 seeds.

python -m benchmarks.power_accuracy
"""

import numpy as np

from benchmarks.power_records import RATED, K, records, true_power
from benchmarks.validation_page import write_table
from streamproc.physics.turbine.energy import annual_energy, method_of_bins
from streamproc.physics.turbine.power import expected_power
from streamproc.physics.turbine.power_fit import fit_power_curve

SPEEDS = np.arange(0, 25.1, 0.25)


def curve_at(fit, ti):
    return expected_power(fit.wind_speed, fit.power, SPEEDS, fit.k * ti * SPEEDS)


def largest_error(power, ti):
    """In per cent of rated."""
    return 100 * np.abs(power - true_power(SPEEDS, ti)).max() / RATED


def recovery(seed):
    """From 2,827 records with 3 % stops: the error in k, and the curve's at three turbulences."""
    fit = fit_power_curve(*records(seed))
    return abs(fit.k - K), max(largest_error(curve_at(fit, ti), ti) for ti in (0.07, 0.13, 0.19))


def unmeasured_turbulence(seed):
    """Errors of the fit and of bins, in per cent of annual energy at turbulence 0.19, from 0.10 to 0.126."""
    table = records(seed, stops=0, ti=(0.099, 0.126))
    true = annual_energy(SPEEDS, true_power(SPEEDS, 0.19), 8.5)
    curves = (SPEEDS, curve_at(fit_power_curve(*table), 0.19)), method_of_bins(table[0], table[2])
    return [100 * abs(annual_energy(*curve, 8.5) / true - 1) for curve in curves]


def gap(seed):
    """Errors of the fit and of bins with no record between 9 and 12.5 m/s, where the knee is."""
    table = records(seed, stops=0)
    return _beside_bins(table[:, (table[0] < 9) | (table[0] > 12.5)])


def one_day(seed):
    """Errors of the fit and of bins from 144 records."""
    return _beside_bins(records(seed, 144, stops=0))


def _beside_bins(table):
    binned = np.interp(SPEEDS, *method_of_bins(table[0], table[2], fewest=1))
    return largest_error(curve_at(fit_power_curve(*table), 0.13), 0.13), largest_error(binned, 0.13)


def main():
    studies = {
        recovery: ("Error in k", "Curve at TI 0.07, 0.13 and 0.19, % of rated"),
        unmeasured_turbulence: ("Annual energy at an unmeasured TI, %", "The same by bins"),
        gap: ("Curve with a gap, % of rated", "The same by bins"),
        one_day: ("Curve from 144 records, % of rated", "The same by bins"),
    }
    rows = [
        (title, f"{np.median(errors):.2f}", f"{errors.max():.2f}")
        for study, titles in studies.items()
        for title, errors in zip(titles, np.transpose([study(seed) for seed in range(20)]), strict=True)
    ]
    write_table("power_curve", "The fit on synthetic records", ("Error", "Median", "Largest"), rows)


if __name__ == "__main__":
    main()
