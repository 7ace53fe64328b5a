import json

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.power_farm import scenario
from benchmarks.power_records import K, records, steady_power, true_power
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.plugin import FarmPlugin, Output, Reading, SettingError
from streamproc.testing import batch, replay_scenario, run
from streamproc_plugins.power_curve.charts import energy_by_cause
from streamproc_simulators import Simulation

STATISTICS = {"period": "10min", "stamp": "start"}
DAY, SEEDS = 144, range(20)


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    path, speeds = tmp_path_factory.mktemp("curve") / "a.csv", np.arange(0, 25.1, 0.25)
    np.savetxt(
        path, np.c_[speeds, steady_power(speeds)], delimiter=",", header="wind_speed,power", comments=""
    )
    return {"rotor_diameter": 90, "hub_height": 80, "curve": str(path), "curve_ti": 0, "turbulence_factor": K}


def site(make=None, turbine=None, others=None, **settings):
    return {
        "site": "s",
        "turbine_types": {"a": make} if make else {},
        "assets": {"T": {"kind": "turbine", "type": "a" if make else None} | (turbine or {})}
        | (others or {}),
        "plugins": {"power_curve": {"every": 600} | settings},
    }


def gusts(mean=8.0, ti=0.12, seconds=1800):
    """Wind at 1 Hz, and the power of a rotor that feels K of its gusts."""
    noise = lfilter([1], [1, -0.9], np.random.default_rng(1).standard_normal(seconds)).reshape(-1, 600)
    noise = ((noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)).ravel()
    return mean * (1 + ti * noise), steady_power(mean * (1 + K * ti * noise))


def statistics(table, **more):
    names = ("wind_speed", "wind_speed_std", "power", "power_std")
    return [batch("T", 1 / 600, **dict(zip(names, table, strict=False)), **more)]


def column(results, name):
    return np.array([r.values[name] for r in results if r.plugin == "power_curve"], dtype=float)


def states(results):
    return [result.values["state"] for result in results]


@pytest.mark.parametrize(("mean", "ti"), [(6, 0.2), (8, 0.06), (11, 0.2)])
def test_a_healthy_turbine_is_on_its_curve_in_any_turbulence(make, mean, ti):
    wind, power = gusts(mean, ti)
    results = run(site(make), [batch("T", 1, wind_speed=wind, power=power)])
    assert column(results, "expected_power") == pytest.approx(true_power(mean, ti), rel=0.005)
    assert np.abs(column(results, "deviation_z")).max() < 0.3
    assert column(results, "ti_from_power") == pytest.approx(ti, rel=0.12)
    assert states(results) == ["normal"] * 3


@pytest.mark.parametrize(
    ("share", "limit", "state"),
    [(0.95, 2000, "normal"), (0.95, np.nan, "curtailed"), (0.6, 2000, "curtailed")],
)
def test_a_flat_top_just_under_rated_is_a_loss_if_the_turbine_reports_no_limit(make, share, limit, state):
    wind, power = gusts(14, 0.08, 600)
    samples = batch("T", 1, wind_speed=wind, power=share * power, power_limit=np.full(600, limit))
    (result,) = run(site(make), [samples])
    assert result.values["state"] == state
    assert result.values["deviation"] == (pytest.approx(-100, abs=10) if state == "normal" else None)


@pytest.mark.parametrize("air", [{"air_density": 1.0}, {"temperature": 25.0, "pressure": 855.8}])
def test_thin_air_lowers_the_expected_power(make, air):
    results = run(site(make, STATISTICS), statistics([[8], [0.8], [500]], **{k: [v] for k, v in air.items()}))
    assert column(results, "expected_power") == pytest.approx(
        true_power(8 / 1.225 ** (1 / 3), 0.1), rel=0.003
    )


def test_deviation_z_has_unit_spread_under_the_published_scatter(make):
    table = records(3, 1500, stops=0)
    results = run(site(make, STATISTICS), statistics(table))
    z = column(results, "deviation_z")[(table[0] > 6) & (table[0] < 11)]
    assert np.isfinite(z).mean() > 0.99
    assert np.nanstd(z) == pytest.approx(1, abs=0.1)
    assert not column(results, "alarm").any()


def test_a_stop_and_start_without_a_status_are_states_and_their_energy_counts_once(make):
    wind, healthy = gusts(seconds=4200)
    power = healthy * np.interp(np.arange(4200), [1199, 1200, 2400, 2460], [1, 0, 0, 1])
    results = run(site(make, every=10), [batch("T", 1, wind_speed=wind, power=power)])
    by_second = {round(r.time) % 86400: r.values for r in results}
    assert [by_second[t]["state"] for t in (1200, 1300, 2400, 2600, 3010, 3200)] == [
        *("normal", "stopped", "stopped", "starting", "starting", "normal")
    ]
    assert by_second[2400]["deviation"] is None
    assert by_second[2400]["energy_lost"] == pytest.approx(healthy[1800:2400].sum() / 3600, rel=0.01)
    assert energy_by_cause(results)["stopped"] == pytest.approx((healthy - power).sum() / 3600, rel=0.01)


@pytest.mark.parametrize("limit", [300.0, 650.0])
@pytest.mark.parametrize("reported", [True, False])
def test_curtailment_is_told_with_or_without_a_limit_channel(make, limit, reported):
    wind, power = gusts()
    channel = {"power_limit": np.full(1800, limit)} if reported else {}
    results = run(site(make), [batch("T", 1, wind_speed=wind, power=np.minimum(power, limit), **channel)])
    assert states(results) == ["curtailed"] * 3
    assert energy_by_cause(results)["curtailed"] == pytest.approx(
        np.maximum(power - limit, 0).sum() / 3600, rel=0.1
    )


def test_a_limit_that_is_not_reached_hides_no_loss(make):
    wind, power = gusts(6, seconds=4 * 3600)
    samples = batch("T", 1, wind_speed=wind, power=0.8 * power, power_limit=np.full(len(wind), 1500.0))
    results = run(site(make), [samples])
    assert set(states(results)) == {"normal", "underperforming"}
    assert results[-1].values["alarm"] == 1


@pytest.mark.parametrize(
    ("record", "state"),
    [
        ((2, 0.3, -3, 1), "idle"),
        ((9, 1, -3, 1), "stopped"),
        ((9, 1, 450, 480), "starting"),
        ((9, 1, 500, 5), "curtailed"),
        ((15, 1.5, 1200, 10), "curtailed"),
        ((15, 1.5, 2000, 10), "normal"),
        ((27, 3, 0, 0), "cut_out"),
        ((7, 0, 900, 200), "stuck_anemometer"),
        ((3.2, 0.4, 900, 200), "stuck_anemometer"),
    ],
)
def test_states_are_told_from_statistics_alone(make, record, state):
    (result,) = run(site(make, STATISTICS), statistics(np.transpose([record])))
    assert result.values["state"] == state
    assert result.flags == ([] if state == "normal" else [state])


def test_a_status_counts_once_its_running_codes_are_given(make):
    samples = statistics([[8, 8], [1, 1], [600, 500]], status=[7, 3])
    assert states(run(site(make, STATISTICS), samples)) == ["normal", "normal"]
    assert states(run(site(make, STATISTICS, running_status=[7]), samples)) == ["normal", "stopped"]


def test_a_stuck_anemometer_gives_a_state_and_no_deviation(make):
    wind, power = gusts()
    wind[700:] = 11.0
    results = run(site(make), [batch("T", 1, wind_speed=wind, power=power)])
    assert states(results) == ["normal", "stuck_anemometer", "stuck_anemometer"]
    assert (results[-1].quality, results[-1].values["energy_lost"]) == ("suspect", None)


def test_statistics_without_turbulence_say_so(make):
    (result,) = run(
        site(make, STATISTICS, usual_ti=0.15), [batch("T", 1 / 600, wind_speed=[11], power=[1600])]
    )
    assert result.values["expected_power"] == pytest.approx(true_power(11, 0.15), rel=0.003)
    assert (result.flags, result.values["ti"]) == (["no_turbulence"], None)


def test_a_masts_wind_is_carried_to_hub_height(make):
    wind, power = gusts()
    mast = batch("M", 1, **{f"wind_speed_{z}": wind * (z / 80) ** 0.2 for z in (40, 60)})
    described = site(make, others={"M": {"kind": "mast", "heights": [40, 60]}}, wind_from="M")
    results = run(described, [batch("T", 1, power=power), mast])
    assert column(results, "wind_speed") == pytest.approx([8] * 3)
    assert np.abs(column(results, "deviation")).max() < 5


def test_an_unknown_wind_source_is_refused(make):
    with pytest.raises(SettingError, match='no asset "M"'):
        make_plan(site(make, wind_from={"T": "M"}))


@pytest.mark.parametrize("wind_from", [None, "M"])
def test_a_wakes_cost_counts_once_and_raises_no_alarm(make, wind_from):
    (free, ideal), (waked, power) = gusts(9, seconds=6 * 3600), gusts(7, seconds=6 * 3600)
    cost = float(np.mean(ideal - power))

    class Wake(FarmPlugin):
        name, kinds = "wake", ("turbine",)
        outputs = tuple(Output(name, "", name) for name in ("waked", "deficit", "power_lost"))

        def process(self, window):
            return Reading(asset="T", waked=1, deficit=2 / 9, power_lost=cost)

    described = site(make, others={"M": {"kind": "mast", "heights": [80]}}, wind_from=wind_from)
    described["backlog"] = "12h"  # each asset comes in one batch
    described["plugins"]["wake"] = {"every": 600}
    samples = [batch("M", 1, wind_speed_80=free), batch("T", 1, wind_speed=waked, power=power)]
    results = [r for r in run(described, samples, [Wake]) if r.plugin == "power_curve"]
    assert all(r.flags == ["waked"] and r.values["alarm"] == 0 for r in results)
    assert energy_by_cause(results)["wake"] == pytest.approx(6 * cost, rel=0.01)
    assert column(results, "energy_lost").sum() < 0.01 * 6 * cost


def alarm_around_a_loss(make, seed, scatter, left):
    """A lone turbine's healthy day, a faulty day, 40 records at rated power and a healthy day."""
    table = records(seed, 1300, stops=0, scatter=scatter)
    partial, full = table[:, (table[0] > 5) & (table[0] < 10)], table[:, table[0] > 15]
    faulty = partial[:, DAY : 2 * DAY] * [[1], [1], [left], [left]]
    days = np.hstack([partial[:, :DAY], faulty, full[:, :40], partial[:, 2 * DAY : 3 * DAY]])
    return column(run(site(make, STATISTICS), statistics(days)), "alarm")


# At a scatter of 0.1, healthy turbines of the scenario `year` fall by 3 % for as long, so no alarm may rise.
@pytest.mark.parametrize(("scatter", "left", "rate"), [(0.04, 0.97, 80), (0.1, 0.7, 95)])
def test_the_alarm_rises_on_a_loss_holds_at_rated_power_and_clears_after_repair(make, scatter, left, rate):
    edges = [np.flatnonzero(np.diff(alarm_around_a_loss(make, seed, scatter, left))) for seed in range(100)]
    delays = [own - [DAY, 2 * DAY + 40] for own in edges if len(own) == 2]
    assert sum(((own > 0) & (own < 72)).all() for own in delays) >= rate


def test_on_the_virtual_farm_a_3_percent_loss_is_sized_and_raises_no_alarm_before_it_begins():
    """How often it is found in 12 hours takes too long for a test: `benchmarks.power_alarm` has that rate."""
    described = scenario(7, hours=16, loss_from=4, names=["T"])
    simulation = Simulation(described, plugins={"power_curve": {"every": 600}})
    results = run(simulation.site, simulation.batches(3600))
    assert not column(results, "alarm")[:24].any()
    assert results[-1].values["performance"] == pytest.approx(0.97, abs=0.01)


def test_with_no_curve_one_is_learned_and_frozen_so_that_a_slow_loss_shows():
    found = 0
    for seed in SEEDS:
        table = records(seed, 16 * DAY)
        table[2:] *= np.interp(np.arange(16 * DAY), [4 * DAY, 12 * DAY], [1, 0.92])
        results = run(site(None, STATISTICS), statistics(table))
        assert results[0].values["expected_power"] is None
        error = column(results, "expected_power") - true_power(table[0], table[1] / table[0])
        learning, alarm = np.array(["learning" in r.flags for r in results]), column(results, "alarm")
        learned = (
            learning[:DAY].all() and not learning[4 * DAY :].any() and np.mean(error[-DAY:] ** 2) < 20**2
        )
        found += learned and not alarm[: 4 * DAY].any() and alarm[-DAY:].all()
    assert found >= 16


def test_a_frozen_curve_is_extended_to_winds_that_it_had_not_seen():
    table = records(6, 2000, stops=0)
    light, strong = table[:, (table[0] > 4) & (table[0] < 8.5)][:, :400], table[:, table[0] > 10][:, :200]
    results = run(site(None, STATISTICS), statistics(np.hstack([light, strong, light[:, -50:]])))
    expected = column(results, "expected_power")
    assert np.isnan(expected[400])
    assert "learning" in results[400].flags
    assert expected[550:600] == pytest.approx(true_power(strong[0], strong[1] / strong[0])[150:], rel=0.05)
    assert np.nanmean(np.abs(expected[600:] / expected[350:400] - 1)) < 0.01


@pytest.mark.parametrize("cut", [100, 400])
def test_a_restart_while_learning_or_after_it_changes_no_result(cut):
    plan, (samples,) = make_plan(site(None, STATISTICS)), statistics(records(7, 450))
    before, after, first = samples.take(slice(cut)), samples.take(slice(cut, None)), Engine(plan)
    results = first.feed(before)
    second = Engine(plan, json.loads(json.dumps(first.state(), allow_nan=False)))
    with second.rebuilding():
        second.feed(before)
    assert results + second.feed(after) + second.finish() == run(plan, [samples])


def test_records_saved_by_the_first_version_are_learned_from():
    table = records(7, 450)
    plan, (samples,) = make_plan(site(None, STATISTICS)), statistics(table)
    before, first = samples.take(slice(41)), Engine(plan)
    results, state = first.feed(before), first.state()
    saved = state["power_curve"]["T"]["learned"]
    kept = [
        row
        for row, result in zip(table.T.tolist(), results, strict=False)
        if result.values["state"] == "normal" and row[2] > 2
    ]
    assert len(kept) == len(saved["learner"]["records"]) > 20
    saved["version"] = 1
    saved["learner"]["records"] = [[*row, 1.225, *[None] * 5, 0.0, 0.0, False] for row in kept]
    second = Engine(plan, state)
    with second.rebuilding():
        second.feed(before)
    results += second.feed(samples.take(slice(41, 100))) + second.finish()
    undisturbed = run(plan, [samples.take(slice(100))])
    assert np.isfinite(column(results, "expected_power")).any()
    assert column(results, "expected_power") == pytest.approx(
        column(undisturbed, "expected_power"), nan_ok=True
    )


def test_changing_learn_from_discards_the_learned_curve():
    (samples,), first = statistics(records(7, 450)), Engine(make_plan(site(None, STATISTICS)))
    assert first.feed(samples.take(slice(440)))[-1].values["learned"] == 1
    second = Engine(make_plan(site(None, STATISTICS, learn_from="2026-01-04T00:00:00Z")), first.state())
    assert second.feed(samples.take(slice(440, None)))[-1].values["learned"] < 0.1


def test_a_healthy_turbine_is_seldom_called_curtailed_in_short_windows():
    turbine = {"kind": "turbine", "type": "a", "x": 0, "y": 0}
    scenario = {"turbulence": {"intensity": 0.08}, "turbine_types": {"a": {}}, "assets": {"T": turbine}}
    results = replay_scenario(scenario, {"power_curve": {"window": "1min"}}, duration="2h", seed=5).results
    assert sum("curtailed" in result.flags for result in results) < 0.01 * len(results)
