"""What an operator's notes do to the alarm. Each test asserts a rate over 20 seeds."""

from dataclasses import replace

import numpy as np
import pytest

from streamproc.plan import make_plan
from streamproc.plugin import Note
from streamproc.testing import run
from streamproc.testing.driving import START
from tests.plugins.test_power_curve import DAY, STATISTICS, column, make, site  # noqa: F401
from tests.plugins.test_power_curve_ledger import BREEZE, NEIGHBOURS, USUAL, day

FAULT, NOTED, END = 3 * DAY, 5 * DAY, 7 * DAY


def findings(make, kind, power=(1, 1, 1), wind=(1, 1, 1), about="T"):  # noqa: F811
    """For each seed and window, whether T has a finding. The factors change at `FAULT` and at `NOTED`."""
    plan = make_plan(site(make, STATISTICS, NEIGHBOURS) | {"backlog": "20d"})
    plan = replace(plan, notes=(Note("1", about, kind, START + 600 * NOTED),))
    lengths, found = np.diff([0, FAULT, NOTED, END]), []
    for rng in map(np.random.default_rng, range(20)):
        samples = [
            day(
                name,
                wind_speed=np.resize(BREEZE, END) * (np.repeat(wind, lengths) if name == "T" else 1),
                power=np.resize(USUAL, END)
                * rng.normal(1, 0.03, END)
                * (np.repeat(power, lengths) if name == "T" else 1),
                temperature=np.resize(15 + 0.1 * BREEZE, END),
            )
            for name in "TAB"
        ]
        results = [result for result in run(plan, samples) if result.asset == "T"]
        drifts = ["anemometer_drift" in result.flags for result in results]
        found.append((column(results, "alarm") > 0) | drifts)
    return np.array(found)


@pytest.mark.parametrize(("kind", "after"), [("repair", 1), ("false_alarm", 0.85), ("upgrade", 0.9)])
def test_a_note_ends_the_alarm_with_the_next_window(make, kind, after):  # noqa: F811
    found = findings(make, kind, power=(1, 0.85, after))
    assert (found[:, NOTED - 1] & ~found[:, NOTED:].any(axis=1)).sum() >= 19


def test_a_repair_that_did_not_help_raises_the_alarm_again(make):  # noqa: F811
    found = findings(make, "repair", power=(1, 0.85, 0.85))
    assert (~found[:, NOTED] & found[:, -1]).sum() >= 19


def test_a_note_on_a_neighbour_leaves_the_alarm_on(make):  # noqa: F811
    assert findings(make, "repair", power=(1, 0.85, 0.85), about="A")[:, NOTED - 1 :].all(axis=1).sum() >= 19


@pytest.mark.parametrize(("kind", "seeds"), [("anemometer", (0, 1)), ("false_alarm", (19, 20))])
def test_a_new_anemometer_is_found_unless_it_is_noted_as_one(make, kind, seeds):  # noqa: F811
    assert findings(make, kind, wind=(1, 1, 1.06)).any(axis=1).sum() in seeds
