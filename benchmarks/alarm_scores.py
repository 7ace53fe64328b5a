"""The alarm on two real farms and many synthetic ones, with faults put in. It takes some 5 minutes of CPU.

python -m benchmarks.alarm_scores FOLDER [PART...]    (the folder of STREAMPROC_TEST_DATA; parts of `PARTS`)

Rates come with Wilson's 90 % interval, and means with that of a bootstrap over turbines. Both take turbines
and episodes as independent, which those of one farm are not, so the true intervals are wider.
"""

import gc
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import binomtest

from benchmarks import sdwpf
from benchmarks.farm_scores import DAY, Tables, rises
from benchmarks.farm_year import replayed
from benchmarks.la_haute_borne import Farm
from benchmarks.power_real import marge_alarms
from benchmarks.validation_page import write_table
from streamproc_simulators import Simulation

LEARNING, EPISODE, FIRST_WEEKS = 60, 30, 25  # days
Rows = Iterator[tuple[str, str, str]]
Episodes = Sequence[tuple[int, int]]
"""The turbine and the first day of each."""


class Outcome(NamedTuple):
    """Of an episode that began without an alarm. The energies are those that the fault added, in kWh."""

    turbine: int
    days: float
    drift: bool
    again: bool
    taken: float
    underperforming: float
    iced: float


def rate(hits: ArrayLike) -> str:
    """How many are true."""
    count, total = int(np.sum(hits)), np.size(hits)
    low, high = binomtest(count, total).proportion_ci(0.9, "wilson")
    return f"{count} of {total} ({low:.0%} to {high:.0%})"


def mean(by_turbine: NDArray[np.float64], form: str = ".1%") -> str:
    """The mean over turbines."""
    draws = np.random.default_rng(0).choice(by_turbine, (2000, len(by_turbine))).mean(axis=1)
    low, high = np.quantile(draws, [0.05, 0.95])
    return f"{by_turbine.mean():{form}} ({low:{form}} to {high:{form}})"


class Study:
    """A real farm with `day` records a day. `parts` names groups of its turbines."""

    def __init__(self, farm: Farm | sdwpf.SecondFarm, day: int, parts: dict[str, list[int]]) -> None:
        self.farm, self.day, self.parts, self.untouched = farm, day, parts, farm.replay()
        self.alarm = self.untouched.alarm()

    def quiet(self) -> Rows:
        """Figures of the untouched year."""
        drift, below = (
            self.untouched.flag("power_curve", flag) for flag in ("anemometer_drift", "below_curve")
        )
        begun, scored, hour = rises(self.alarm), slice(LEARNING * self.day, None), self.day // 24
        again = begun & np.any([np.roll(self.alarm, k + 1, axis=0) for k in range(hour + 1)], axis=0)
        years = np.isfinite(self.farm.channels["power"][scored]).sum(axis=0) / (365 * self.day)
        for part, own in self.parts.items():
            yield part, "Alarms a turbine-year", mean((begun[scored].sum(axis=0) / years)[own], ".1f")
            yield part, "Alarms within an hour of the last", f"{again[:, own].sum()}"
            for name, on in ("alarm", self.alarm), ("anemometer_drift", drift), ("below_curve", below):
                yield part, f"Time in `{name}`", mean(on[scored, own].mean(axis=0))

    def unbacked(self) -> Rows:
        """Time in alarm while, over 15 days, power against the eight nearest turbines' was as usual."""
        power, places, fine = self.farm.channels["power"], self.farm.places, np.zeros_like(self.alarm)
        free = np.where((power > 50) & (self.farm.channels["pitch"] < 3), power, np.nan)
        below, short = self.untouched.flag("power_curve", "below_curve"), np.zeros_like(fine)
        for i, place in enumerate(places):
            others = free[:, np.argsort(np.hypot(*(places - place).T))[1:9]]
            level = np.where(np.isfinite(others).sum(axis=1) >= 4, np.nanmedian(others, axis=1), np.nan)
            ratio = np.where((level > 150) & (level < 1200), np.log(free[:, i] / level), np.nan)
            usual = np.nanmedian(ratio)
            for row in range(LEARNING * self.day, len(ratio), self.day):
                around = ratio[row - 7 * self.day : row + 8 * self.day]
                fine[row : row + self.day, i] = np.nanmedian(around) > usual - 0.02
                short[row : row + self.day, i] = np.nanmedian(around) < -0.08
        shares = (self.alarm & fine)[LEARNING * self.day :].mean(axis=0)
        for part, own in self.parts.items():
            yield part, "Time in an alarm that the neighbours' power does not back", mean(shares[own])
            named = (below & np.isfinite(power))[LEARNING * self.day :, own]
            backed = f"{short[LEARNING * self.day :, own][named].mean():.0%}" if named.any() else "none"
            yield part, "Share of `below_curve` with power 8 % under the neighbours'", backed

    def outcomes(self, channel: str, factor: float, episodes: Episodes) -> Iterator[Outcome]:
        """Of one replay, in which a channel is scaled in each episode."""
        changed = self.farm.channels[channel].copy()
        spans = [(slice(first * self.day, (first + EPISODE) * self.day), i) for i, first in episodes]
        for span in spans:
            changed[span] *= np.where(changed[span] > 0, factor, 1)
        tables = self.farm.replay(changed={channel: changed})
        alarm, drift = tables.alarm(), tables.flag("power_curve", "anemometer_drift")
        made, short, iced = (
            tables.value("power_curve", name) - self.untouched.value("power_curve", name)
            for name in ("energy_produced", "lost_underperforming", "lost_iced")
        )
        for span in spans:
            if not (alarm[span][0] or self.alarm[span][0]):
                new = alarm[span] & ~self.alarm[span]
                days = new.argmax() / self.day if new.any() else np.inf
                energies = (np.nansum(x[span]) for x in (-made, short, iced))
                yield Outcome(span[1], days, drift[span].any(), rises(alarm[span]).sum() > 1, *energies)

    def fault(self, title: str, channel: str, factor: float, runs: Sequence[Episodes]) -> Rows:
        """A channel is scaled in each episode. Each run is one replay."""
        outcomes = [outcome for run in runs for outcome in self.outcomes(channel, factor, run)]
        for part, own in self.parts.items():
            _, days, drift, again, taken, short, iced = np.array([x for x in outcomes if x.turbine in own]).T
            found = f"alarm in {rate(np.isfinite(days))}"
            found += f", median {np.median(days):.1f} days" if np.median(days) < np.inf else ""
            found += f", twice in {again.sum():.0f}; drift in {drift.sum():.0f}"
            if channel == "power":
                found += (
                    f"; booked {short.sum() / taken.sum():.0%}, and as ice {iced.sum() / taken.sum():z.0%}"
                )
            yield part, title, found


def la_haute_borne(data: Path, scratch: Path) -> Rows:
    """Seven episodes a year, 40 days apart. Each further run begins 8 days later, with the next turbine."""
    study = Study(Farm(data, scratch), DAY, {"La Haute Borne, tuned": [0, 1, 2, 3]})
    runs = [[((i + run) % 4, 68 + 8 * run + 40 * i) for i in range(7)] for run in range(4)]
    together = [(turbine, day) for _, day in runs[0] for turbine in range(4)]
    yield from study.quiet()
    alone = study.farm.replay(neighbours=0).alarm()[LEARNING * DAY :]
    yield "La Haute Borne, tuned", "Time in `alarm`, each without neighbours", mean(alone.mean(axis=0))
    yield from study.fault("One turbine loses 5 %", "power", 0.95, runs)
    yield from study.fault("One turbine loses 10 %", "power", 0.9, runs)
    yield from study.fault("All turbines lose 10 %", "power", 0.9, [together])
    yield from study.fault("One anemometer reads 4 % high", "wind_speed", 1.04, runs)
    farm, found = study.farm, []
    for hours in range(5, 101, 5):
        farm.channels["power"][: hours * DAY // 24] = np.nan
        outcomes = Study(farm, DAY, {}).outcomes("power", 0.9, together)
        found.append([np.isfinite(outcome.days) for outcome in outcomes])
    shares = np.array([np.mean(own) for own in found])
    spread = f"alarm in {shares.mean():.0%}; by start, {shares.min():.0%} to {shares.max():.0%}"
    yield "La Haute Borne, tuned", "All turbines lose 10 %, with 20 later starts of the record", spread


def second_farm(data: Path, scratch: Path) -> Rows:
    """Each turbine has one episode of a fault, at another time than its neighbours. December is frost."""
    first = [*range(11), *range(22, 33)]
    parts = {"SDWPF, tuned": first, "SDWPF, held out": [i + 11 for i in first]}
    study = Study(sdwpf.SecondFarm(data, scratch), sdwpf.DAY, parts)
    spread = [(i, 130 + 40 * ((i + 5 * (i >= 22)) % 6)) for i in range(44)]
    in_frost = [[(i, 332) for i in range(run, 44, 4)] for run in (0, 2)]
    yield from study.quiet()
    yield from study.unbacked()
    yield from study.fault("One turbine loses 10 %", "power", 0.9, [spread])
    yield from study.fault("One anemometer reads 10 % high", "wind_speed", 1.1, [spread])
    yield from study.fault("One turbine loses 25 % in frost", "power", 0.75, in_frost)


def marge(data: Path, scratch: Path) -> Rows:
    """Six days of nine turbines, each alone."""
    yield "Marge, tuned", "Alarms in 51 turbine-days", f"{marge_alarms(data, (0.03,))[0]}"


def first_weeks(seed: int, **settings: int) -> Tables:
    """Six healthy synthetic turbines, from New Year."""
    plugin = {"window": "10min", "every": "10min"} | settings
    simulation = Simulation("year", seed=seed, duration=f"{FIRST_WEEKS}d", timeline=[])
    return replayed(simulation, power_curve=plugin)[0]


def synthetic(data: Path, scratch: Path) -> Rows:
    """Turbines on which each finding is ever made. The constants were set on seeds under 30."""
    farms, part = [first_weeks(seed) for seed in range(100, 140)], "Synthetic, held out"
    yield part, f"Healthy, with an alarm in {FIRST_WEEKS} days", rate([x.alarm().any(axis=0) for x in farms])
    for flag in "anemometer_drift", "below_curve":
        yield part, f"The same, with `{flag}`", rate([x.flag("power_curve", flag).any(axis=0) for x in farms])
    alone = [first_weeks(seed, neighbours=0).alarm().any(axis=0) for seed in range(100, 120)]
    yield part, "With an alarm, each without neighbours", rate(alone)


PARTS: dict[str, tuple[str, Callable[[Path, Path], Rows]]] = {
    "la_haute_borne": ("The alarm on La Haute Borne", la_haute_borne),
    "second_farm": ("The alarm on SDWPF", second_farm),
    "marge": ("The alarm on Marge", marge),
    "synthetic": ("The alarm in its first weeks", synthetic),
}
"""The heading of each table, and its rows."""

if __name__ == "__main__":
    gc.set_threshold(1_000_000)  # it holds a million results
    warnings.filterwarnings("ignore", "All-NaN slice")
    with tempfile.TemporaryDirectory() as folder:
        for heading, rows in map(PARTS.__getitem__, sys.argv[2:] or PARTS):
            write_table(
                "power_curve", heading, ("Data", "Figure", "Value"), rows(Path(sys.argv[1]), Path(folder))
            )
