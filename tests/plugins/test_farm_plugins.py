"""`power_curve` and `wake` together: on a real farm, on synthetic weeks, and from released states."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from benchmarks.farm_scores import DAY, days_until, rises, wrap
from benchmarks.farm_year import replayed
from benchmarks.la_haute_borne import Farm
from benchmarks.power_real import marge_alarms
from benchmarks.sdwpf import SecondFarm
from streamproc.core.results import Result
from streamproc.engine import Engine
from streamproc.events.spells import Spells
from streamproc.plan import make_plan
from streamproc.testing import run
from streamproc_plugins.power_curve import PowerCurve
from streamproc_plugins.wake import Wake
from streamproc_simulators import Simulation


@pytest.fixture(scope="module")
def real(data, tmp_path_factory):
    return Farm(data, tmp_path_factory.mktemp("la_haute_borne"))


def test_a_real_thermometer_at_absolute_zero_moves_neither_density_nor_alarm(real):
    assert np.nanmin(real.channels["temperature"][156 * DAY : 162 * DAY]) < -273
    tables = real.replay(days=(156, 162))
    density = tables.value("power_curve", "air_density")
    assert np.nanmin(density) > 1.1
    assert np.nanmax(density) < 1.25
    assert not tables.alarm().any()


def test_the_real_frost_after_christmas_is_ice_and_the_mild_days_before_are_not(real):
    tables = real.replay(days=(355, 365))
    lost = np.nan_to_num(tables.value("power_curve", "lost_iced"))
    assert lost[: 4 * DAY].sum() == 0
    assert lost.sum() > 1000


def test_on_the_real_farm_the_alarm_mostly_ends_within_ten_days_of_a_repair_in_light_summer_winds(real):
    """The alarm's steps count from its first record, so the day on which it starts is its seed."""
    found, ended = [], []
    for first, turbine in product(range(92, 108, 2), range(4)):
        power = real.channels["power"].copy()
        power[168 * DAY : 198 * DAY, turbine] *= 0.95
        alarm = real.replay(days=(first, 212), changed={"power": power}).alarm()[:, turbine]
        found.append(alarm[(198 - first) * DAY])
        ended.append(not alarm[(208 - first) * DAY :].any())
    assert np.mean(found) >= 0.85
    assert np.mean(ended) >= 0.85


def test_the_last_bit_of_real_records_moves_no_alarm(real):
    """Processors round differently. Weights of exactly 1 and whole degrees must not turn that into a step."""
    nudged = {name: np.nextafter(real.channels[name], -np.inf) for name in ("power", "wind_direction")}
    given, other = (real.replay(days=(0, 30), changed=own) for own in ({}, nudged))
    evidence = given.value("power_curve", "evidence")
    assert np.nanmax(evidence) > 0.2
    np.testing.assert_allclose(other.value("power_curve", "evidence"), evidence, atol=1e-8)


def test_a_real_north_that_is_off_by_25_degrees_is_learned_in_weeks(real):
    tables = real.replay(["wake"], days=(60, 85))
    assert np.nanmedian(tables.value("wake", "north_offset")[-DAY:]) == pytest.approx(-26.5, abs=5)
    assert tables.flag("wake", "layout_mismatch").any(axis=1).mean() < 0.02
    assert not tables.flag("wake", "north_jump").any()


def test_north_does_not_hop_where_real_terrain_outweighs_the_wakes(data, tmp_path):
    """Twelve turbines among hills, where the wind seldom blows along their two rows."""
    farm, own = SecondFarm(data, tmp_path), [*range(12, 18), *range(34, 40)]
    farm.names, farm.places = [farm.names[i] for i in own], farm.places[own]
    farm.channels = {channel: table[:, own] for channel, table in farm.channels.items()}
    tables = farm.replay(["wake"])
    assert not tables.flag("wake", "north_shared")[60 * 48 :].any()
    steady = tables.value("wake", "north_offset")[60 * 48 :, 4]  # T107, whose encoder makes no step
    steady = steady[np.isfinite(steady)]
    assert (np.abs(wrap(steady - np.median(steady))) > 20).mean() < 0.05


def test_lone_real_turbines_have_few_alarms_in_their_first_days(data):
    assert marge_alarms(data, (0.03,))[0] <= 4


@pytest.fixture(scope="module")
def weeks():
    """Four turbines that read some 100° off. One's encoder jumps on day 15, and another stops."""
    places = {"A": (0, 0, 104), "B": (430, 160, 97), "C": (120, 620, 92), "D": (700, 700, 108)}
    assets = {
        name: {"kind": "turbine", "type": "a90", "x": x, "y": y, "north_offset": north}
        for name, (x, y, north) in places.items()
    }
    timeline = [
        {"at": "15d", "asset": "C", "north_offset": 60},
        {"at": "17d", "until": "18d", "asset": "D", "stop": True},
    ]
    return replayed(Simulation("year", start="2026-09-01", duration="21d", assets=assets, timeline=timeline))


def test_north_is_learned_round_the_whole_circle(weeks):
    tables, true = weeks
    error = wrap(tables.value("wake", "north_offset") - true["north_offset"])[-DAY:]
    assert np.nanmax(np.abs(error)) < 5
    deep = true["deficit"][10 * DAY :] > 0.1
    assert (tables.value("wake", "source") == true["source"])[10 * DAY :][deep].mean() > 0.85


def test_no_source_is_named_while_the_wakes_contradict_north(weeks):
    tables, _ = weeks
    doubted = tables.flag("wake", "north_mismatch")
    assert doubted.any()
    assert np.isnan(tables.value("wake", "source")[doubted]).all()


def test_a_jump_is_flagged_once_and_raises_no_alarm(weeks):
    jumps = rises(weeks[0].flag("wake", "north_jump"))
    assert jumps.sum(axis=0).tolist() == [0, 0, 1, 0]
    assert days_until(jumps[15 * DAY :, 2]) < 2
    assert not rises(weeks[0].alarm())[15 * DAY :].any()


def test_the_ledger_finds_the_true_cost_of_stops_and_wakes(weeks):
    tables, true = weeks
    stopped, wakes = (
        tables.value("power_curve", name)[10 * DAY :] for name in ("lost_stopped", "lost_wakes")
    )
    assert np.nansum(stopped) == pytest.approx((true["stopped"] * true["expected_power"]).sum() / 6, rel=0.1)
    assert np.nansum(wakes) == pytest.approx(true["wake_power_lost"][10 * DAY :].sum() / 6, rel=0.25)


@pytest.mark.parametrize(
    ("flags", "blamed"),
    [
        ({"A": ["north_jump"], "B": [], "farm": ["north_jump"]}, "A"),
        (dict.fromkeys(("A", "B", "farm"), ["north_jump", "north_shared"]), "farm"),  # noqa: RUF024
    ],
)
def test_a_jump_is_one_event(flags, blamed):
    events = []
    Spells({"wake": Wake}, events).add(
        Result(600.0 * step, "s", asset, "wake", 600.0, {}, "suspect", own * (step < 7), {})
        for step in range(1, 60)
        for asset, own in flags.items()
    )
    assert [(event.asset, event.end) for event in events] == [(blamed, None), (blamed, 3600)]


def test_states_saved_by_the_first_release_open_and_keep_what_they_learned():
    saved = json.loads(Path(__file__).with_name("states_of_0.1.0.json").read_text())
    simulation = Simulation(saved["scenario"])
    site = simulation.site | {"assets": simulation.site["assets"] | {"L": {"kind": "turbine"}}}
    plugins = {(task.plugin.name, task.owner): task.build() for task in make_plan(site).tasks}
    wake, given, learning = plugins["wake", "farm"], plugins["power_curve", "T0"], plugins["power_curve", "L"]
    wake.restore(saved["wake"])
    given.restore(saved["power_curve"]["T0"])
    learning.restore(saved["power_curve"]["L"])
    assert wake.save()["compass"]["turbines"]["T1"][:5] == saved["wake"]["compass"]["turbines"]["T1"]
    assert wake.save()["calibration"] == saved["wake"]["calibration"]
    assert given.save()["marks"][:3] == saved["power_curve"]["T0"]["marks"]
    np.testing.assert_equal(learning.save()["learner"], saved["power_curve"]["L"]["learner"])


def test_an_alarm_that_release_8ccc4b4_saved_stays_on_and_ends_with_the_repair():
    """The state is that of day 8. Turbine A loses a fifth of its power from day 6 to day 10."""
    saved = json.loads(Path(__file__).with_name("states_of_8ccc4b4.json").read_text())
    simulation = Simulation(saved["scenario"])
    engine, start = Engine(make_plan(simulation.site), saved["state"]), simulation.scenario.start
    results = []
    for batch in simulation.batches(86_400):
        results += engine.feed(batch) if batch.time[0] >= start + 8 * 86_400 - 1 else []
    own = [r for r in results if (r.plugin, r.asset) == ("power_curve", "A") and r.quality != "bad"]
    days, alarm = np.array([((r.time - start) / 86_400, r.values["alarm"]) for r in own]).T
    assert alarm[days < 10].all()
    assert not alarm[days > 11.5].any()
    assert own[20].values["performance"] == pytest.approx(0.8, abs=0.05)
    before, after = (
        state["wake"]["farm"]["learned"]["compass"]["turbines"]["A"][2]
        for state in (saved["state"], engine.state())
    )
    assert after >= before > 86_400  # the seconds that its north offset rests on


def test_a_state_of_version_4_goes_on_with_its_baseline_and_takes_further_neighbours():
    """That version also kept each comparison's offset and mean weight, and had three neighbours."""
    loss = {"at": "5d", "asset": "T01", "power_loss": 0.2}
    simulation = Simulation("year", start="2026-06-01", duration="10d", timeline=[loss])
    plans = [
        make_plan(simulation.site | {"plugins": {"power_curve": own}}) for own in ({"neighbours": 3}, {})
    ]
    batches, cut = list(simulation.batches(86_400)), simulation.scenario.start + 5 * 86_400
    first = Engine(plans[0])
    for batch in batches:
        if batch.time[0] < cut:
            first.feed(batch)
    state = first.state()
    for saved in (own["learned"] for own in state["power_curve"].values()):
        saved["version"], saved["monitor"]["offsets"] = 4, [0.0] * 7
        saved["monitor"]["usual"]["weights"] = [[100.0, 1e6]] * 7
    second = Engine(plans[1], state)
    results = [r for batch in batches if batch.time[0] >= cut for r in second.feed(batch)]
    assert {r.asset for r in results if r.values["alarm"]} == {"T01"}


def test_the_demos_turbine_that_is_30_percent_short_has_an_event_within_half_an_hour():
    demo = Simulation("demo_past", duration="30min", plugins={"power_curve": {"window": "1min"}})
    changes = []
    Spells({"power_curve": PowerCurve}, changes).add(run(demo.site, demo.batches(600)))
    assert [(event.asset, event.kind) for event in changes] == [("T04", "below_curve")]
