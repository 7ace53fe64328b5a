"""`intermittency` on synthetic sonics with a known cascade.

python -m benchmarks.intermittency_accuracy
"""

import numpy as np

from streamproc.physics.correlators import ORDERS, correlator_scaling
from streamproc.physics.nig import kappa
from streamproc.testing import run
from streamproc_simulators import Simulation
from streamproc_simulators.ambit import Cascade

HOURS = 48
SONIC = {"kind": "sonic", "rate": 20, "path_length": 0.12, "noise": 0.01, "tilt": 2}
SELF_SCALING = ("self_scaling_05_05", "self_scaling_12", "self_scaling_15_15")


def record(tau, hours):
    turbulence = {"epsilon": 0.02, "length_scale": 50, "intermittency": tau}
    simulation = Simulation({"duration": hours * 3600, "turbulence": turbulence, "assets": {"S": SONIC}})
    return simulation.site, list(simulation.batches(3600))


def values(site, batches, window, spikes=True):
    plugins = {"intermittency": {"window": window, "every": window}}
    results = run(site | {"plugins": plugins, "screening": {"spikes": spikes}}, batches)
    return [result.values | {"flags": result.flags} for result in results if result.values["coverage"] > 0.99]


def numbers(row):
    return ", ".join("null" if x is None else f"{x:.2f}" for x in row)


def main():
    print(
        "| True τ | Despiked | τ of the record | Self-scaling | Kurtosis at 1, 16, 512 samples "
        "| Half hours: median (5–95 %) | Interval holds | no_power_law |\n" + "|---" * 8 + "|"
    )
    for tau in (0.0, 0.1, 0.2, 0.3):
        site, batches = record(tau, HOURS)
        # Windows end on multiples of their length, so the record is moved to begin on one.
        origin = batches[0].time[0]
        for samples in batches:
            samples.time = samples.time - origin + 10_000 * HOURS * 3600
        for spikes in (True, False) if tau >= 0.2 else (True,):
            (whole,), parts = (values(site, batches, window, spikes) for window in (HOURS * 3600, 1800))
            low, median, high = np.quantile([part["tau_11"] for part in parts], [0.05, 0.5, 0.95])
            holds = np.mean([part["tau_11_low"] <= tau <= part["tau_11_high"] for part in parts])
            print(
                f"| {tau} | {'yes' if spikes else 'no'} | {whole['tau_11']:.3f} "
                f"| {numbers(whole[name] for name in SELF_SCALING)} "
                f"| {numbers(whole['kurtosis_by_lag'][i] for i in (0, 7, 14))} "
                f"| {median:.3f} ({low:.2f} to {high:.2f}) | {holds:.0%} "
                f"| {np.mean(['no_power_law' in part['flags'] for part in parts]):.0%} |"
            )
    volatility = Cascade((1,), 0.2, 128).read(0, 8_000_000)
    scaling = correlator_scaling(volatility, np.array([3, 4, 6, 8, 11, 16, 23, 32]))
    theory = [kappa(p, q, 2.25, -1.75) / kappa(1, 1, 2.25, -1.75) for p, q in ORDERS[1:]]
    print(f"\nThe volatility itself: τ {scaling.tau:.3f}, self-scaling {numbers(scaling.self_scaling[1:])}")
    print(f"Theory: self-scaling {numbers(theory)}")


if __name__ == "__main__":
    main()
