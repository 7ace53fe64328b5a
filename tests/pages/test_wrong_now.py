import pytest

from streamproc.core.results import Result
from streamproc.pages.wrong_now import _shortfall


@pytest.mark.parametrize(("healthy", "since", "energy"), [(30, 290.0, 25.0), (0, None, None)])
def test_a_shortfall_has_a_start_and_a_cost_only_if_the_results_at_hand_show_its_start(
    healthy, since, energy
):
    results = []
    for i in range(60):
        short = 300.0 * (i >= healthy)
        values = {
            "state": "normal",
            "deviation": -short,
            "expected_power": 1000.0,
            "deviation_z": -short / 50,
        }
        results.append(Result(10.0 * i, "s", "T", "power_curve", 60.0, {}, "good", [], values))
    (found,) = _shortfall("T", results)
    assert (found.power, found.since, found.energy) == (300.0, since, energy)
