"""`intermittency` on synthetic sonics with a known cascade.

python -m benchmarks.intermittency_accuracy
"""

import numpy as np

from benchmarks import disturbed
from streamproc.physics.turbulence.correlators import ORDERS, correlator_scaling
from streamproc.physics.turbulence.nig import kappa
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


def steady():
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


def round_trip():
    """A record gives a scenario, whose record gives the same again."""
    print(
        "\n| Record | τ(1,1) | cascade_scale | Seed | Misfit: NIG, stable, normal | Kurtosis |\n"
        + "|---" * 6
        + "|"
    )
    for tau, scale, seed in ((0.25, 25.6, "nig"), (0.15, 102.4, "normal")):
        print(f"| Set | {tau} | {scale} | {seed} | | |")
        for step, name in enumerate(("Its 6 hours", "6 hours simulated from those figures")):
            turbulence = {"intermittency": tau, "cascade_scale": scale, "cascade_seed": seed}
            simulation = Simulation(
                {"seed": step, "duration": "6h", "turbulence": turbulence, "assets": {"S": SONIC}}
            )
            (found,) = values(simulation.site, simulation.batches(3600), 21_600)
            tau, scale, seed = found["tau_11"], found["cascade_scale"], found["cascade_seed"]
            misfits = ", ".join(f"{found[f'{law}_misfit']:.4f}" for law in ("nig", "stable", "normal"))
            print(f"| {name} | {tau:.3f} | {scale:.0f} | {seed} | {misfits} | {found['kurtosis']:.1f} |")


def in_disturbances(windows=40):
    flaws = {
        "Rain: 0.8 m/s, a quarter of the time": disturbed.RAIN,
        "Boom rings at 3.5 Hz with 0.08 m/s": disturbed.vibration(3.5, 0.08),
    }
    cases = disturbed.scenarios(SONIC, flaws, 1800 * windows)
    disturbed.write_tables(cases, "intermittency", {"tau_11": "tau_11"}, 1800)


if __name__ == "__main__":
    steady()
    round_trip()
    in_disturbances()
