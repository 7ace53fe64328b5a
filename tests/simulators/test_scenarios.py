import numpy as np
import pytest

from streamproc.core.errors import InputError
from streamproc.core.samples import Batch
from streamproc.testing import run
from streamproc_simulators import Simulation
from streamproc_simulators.scenario import bundled_names
from tests.probes import final


def by_asset(batches):
    batches = list(batches)
    return {name: Batch.join([b for b in batches if b.asset == name]) for name in {b.asset for b in batches}}


def test_the_reference_site_is_as_large_as_it_is_said_to_be():
    kinds = [(asset["kind"], asset["rate"]) for asset in Simulation("reference").site["assets"].values()]
    assert {kind: kinds.count(kind) for kind in kinds} == {
        ("turbine", 1): 100,
        ("sonic", 20): 20,
        ("lidar", 50): 10,
        ("mast", 1): 2,
    }


@pytest.mark.parametrize("name", [name for name in bundled_names() if name not in ("reference", "year")])
def test_samples_and_truth_do_not_depend_on_the_size_of_chunks(name):
    simulation = Simulation(name, duration=130, truth={"window": 60, "every": 10})
    whole, pieces = by_asset(simulation.batches(130)), by_asset(simulation.batches(7))
    assert whole.keys() == pieces.keys() == simulation.scenario.assets.keys()
    for asset, batch in whole.items():
        np.testing.assert_array_equal(batch.time, pieces[asset].time)
        np.testing.assert_equal(dict(batch.columns), dict(pieces[asset].columns))
    truth = [row for chunk in simulation.chunks(7) for row in chunk.truth]
    assert truth == list(simulation.truth()) != []


def test_the_seed_changes_the_wind():
    first, second = (
        next(Simulation("sonic", duration=600, seed=seed).batches(600)).columns["u"] for seed in (1, 2)
    )
    assert abs(np.corrcoef(np.diff(first), np.diff(second))[0, 1]) < 0.05


MAST = {
    "duration": 600,
    "assets": {"M": {"kind": "mast", "heights": [80]}},
    "plugins": {"wind_stats": {"window": 60}},
}


def deliveries(**scenario):
    parts = [chunk.deliveries[0] for chunk in Simulation(MAST | scenario).chunks()]
    time = np.concatenate([part.batch.time for part in parts]) - 1767225600
    return (
        time,
        np.concatenate([part.arrival for part in parts]),
        [junk for part in parts for junk in part.garbage],
    )


def test_the_link_repeats_reorders_and_garbles_without_changing_a_result():
    faults = {"duplicates": 0.1, "reorder": 3, "garbage": 0.05}
    time, arrival, garbage = deliveries(faults=faults)
    assert set(time) == set(range(600)) and 630 < len(time) < 690 and 15 < len(garbage) < 45
    assert (np.diff(time) < 0).any() and (np.diff(arrival) >= 0).all()
    clean, faulty = Simulation(MAST), Simulation(MAST | {"faults": faults})
    assert final(run(clean.site, clean.batches())) == final(run(faulty.site, faulty.batches()))


def test_a_gap_a_backlog_and_a_clock_jump_happen_when_the_timeline_says():
    spans = {"gap": (100, 120, True), "backlog": (200, 350, True), "clock_jump": (400, 410, 1000)}
    time, arrival, _ = deliveries(
        timeline=[{"at": a, "until": b, "asset": "M", key: x} for key, (a, b, x) in spans.items()]
    )
    assert time.tolist() == [*range(100), *range(120, 400), *range(1400, 1410), *range(410, 600)]
    assert set(np.floor(arrival[(time >= 200) & (time < 350)])) == {350}


def test_sensors_ice_stick_and_drop_out():
    timeline = [
        {"at": 100, "until": 200, "asset": "M", "iced": "wind_speed_80"},
        {"at": 300, "asset": "M", "stuck": "wind_speed_80"},
    ]
    lossy = {"assets": {"M": MAST["assets"]["M"] | {"dropouts": 0.2}}}
    clean, faulty, thin = (
        by_asset(Simulation(MAST | change).batches(60))["M"].columns["wind_speed_80"]
        for change in ({}, {"timeline": timeline}, lossy)
    )
    assert faulty == pytest.approx(
        np.r_[clean[:100], 0.4 * clean[100:200], clean[200:300], [clean[300]] * 300], abs=1e-4
    )
    assert np.isnan(thin).mean() == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wind: {sped: 8}", 'line 2: wind.sped: unknown setting. Did you mean "speed"?'),
        ("turbulence: {spectrum: shkarofsky}", "inner_scale and spectrum: shkarofsky go together"),
        ("turbulence: {length_scale: 90000, epsilon: 1e-9}\nwind: {speed: 0}", "GB of memory"),
        ("timeline: [{at: 5min, asset: S2, gap: true}]", 'line 2: timeline.0.asset: no asset "S2"'),
        ("timeline: [{at: 5min, asset: S1, power_loss: 0.1}]", "S1 is no turbine"),
        ("timeline: [{at: 5min, until: 1min, wind_speed: 3}]", "comes before the change is complete"),
        ("timeline: [{at: 5min, asset: S1, stuck: x}]", 'S1 has no channel "x"'),
        ("plugins: {wind_stat: {}}", 'line 2: plugins.wind_stat: no plugin "wind_stat"'),
    ],
)
def test_a_wrong_scenario_is_refused_at_once_with_the_reason(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(f"assets: {{S1: {{kind: sonic}}}}\n{text}\n")
    with pytest.raises(InputError) as caught:
        Simulation(tmp_path / "s.yaml")
    assert message in str(caught.value)


def test_an_asset_simulated_alone_has_the_samples_that_it_has_among_all():
    simulation = Simulation("demo", duration=60)
    chunks = simulation.chunks(10, assets=["M1"])
    alone = by_asset(delivery.batch for chunk in chunks for delivery in chunk.deliveries)
    assert alone.keys() == {"M1"}
    np.testing.assert_equal(alone["M1"].columns, by_asset(simulation.batches())["M1"].columns)
