"""`gust` of `preview`, scored by events in two synthetic winds.

make .venv-peers/installed .venv-openfast/bin/openfast
python -m benchmarks.gust_scores

A gust begins when the rotor's wind is `gust_rise` above its lowest of the last 15 s. It was warned of if
`gust` was 1 between 15 and 2 s before that. A warning is right if there is a gust during it or within 15 s of
its end. Spells of either that are under 5 s apart count as one. "By chance" is how right the warnings of
another seed are.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import closed_loop
from benchmarks.closed_loop import SECONDS, TIMES
from benchmarks.openfast import wind
from benchmarks.validation_page import write_table
from streamproc.testing import run
from streamproc.testing.driving import START

SEEDS, SETTLING = 12, 120
RISES = 2.5, 1.5
HORIZON, LEAST_LEAD, JOINED = 15, 2, 5  # s


def spells(times):
    """The first and last of each run of these rising times."""
    runs = np.split(times, np.flatnonzero(np.diff(times) >= JOINED) + 1)
    return [(run[0], run[-1]) for run in runs if len(run)]


def score(times, winds, warned, rise, since):
    """Gusts, those warned of, warnings, those that were right, and the sum of the warnings' leads."""
    steps = round(HORIZON / (times[1] - times[0]))
    gusty = times[steps:][winds[steps:] - sliding_window_view(winds, steps + 1).min(axis=1) >= rise]
    onsets = [first for first, _ in spells(gusty) if first > since + HORIZON]
    leads = [t - warned[(warned >= t - HORIZON) & (warned <= t - LEAST_LEAD)] for t in onsets]
    warnings = [(a, b) for a, b in spells(warned) if a > since and b + HORIZON < times[-1]]
    right = sum(((gusty >= a) & (gusty <= b + HORIZON)).any() for a, b in warnings)
    leads = [lead.max() for lead in leads if len(lead)]
    return np.array([len(onsets), len(leads), len(warnings), right, sum(leads)])


def frozen():
    for seed in range(1801, 1801 + SEEDS):
        field = wind.Field(seed)
        yield wind.SITE, [field.samples(SECONDS)], START, field.rotor_wind(TIMES)


def evolving(name):
    for seed in range(1, 1 + SEEDS):
        simulation = closed_loop.wind_for(name, seed)
        yield (
            simulation.site,
            [*simulation.batches()],
            simulation.scenario.start,
            simulation.rotor_wind("L", TIMES),
        )


def rows(title, cases):
    winds, warned = [], {rise: [] for rise in RISES}
    for site, batches, start, rotor_wind in cases:
        winds.append(rotor_wind)
        for rise in RISES:
            results = run(site | {"plugins": {"preview": {"gust_rise": rise}}}, batches)
            warned[rise].append(np.array([r.time - start for r in results if r.values["gust"]]))
    for rise, times in warned.items():
        (gusts, found, warnings, right, leads), chance = (
            sum(score(TIMES, *pair, rise, SETTLING) for pair in zip(winds, own, strict=True))
            for own in (times, times[1:] + times[:1])
        )
        shares = [
            f"{100 * part / whole:.0f} %" if whole else ""
            for part, whole in ((found, gusts), (right, warnings), (chance[3], chance[2]))
        ]
        lead = f"{leads / found:.0f} s" if found else ""
        yield [title, f"{rise} m/s", int(gusts), shares[0], lead, int(warnings), *shares[1:]]


if __name__ == "__main__":
    winds = {
        "Task 52's, 240 m": frozen(),
        "Evolving, 126 m": evolving("NREL 5 MW"),
        "Evolving, 240 m": evolving("IEA 15 MW"),
    }
    headings = [
        "Wind and rotor",
        "`gust_rise`",
        "Gusts",
        "Warned of",
        "Mean notice",
        "Warnings",
        "Right",
        "By chance",
    ]
    write_table("preview", "Gusts", headings, [row for item in winds.items() for row in rows(*item)])
