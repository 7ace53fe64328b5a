import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.physics.turbulence.kolmogorov import spectral_epsilon
from streamproc.plan import make_plan
from streamproc.sources.files import open_file
from streamproc.testing import batch, run
from streamproc_plugins.dissipation import Dissipation
from streamproc_simulators import Simulation
from tests.plugins import synthesis
from tests.plugins.synthesis import column, coverage


def site(asset=(), **plugin):
    sonic = {"kind": "sonic", "rate": 20} | dict(asset)
    return {"site": "t", "assets": {"S": sonic}, "plugins": {"dissipation": {"every": 600} | plugin}}


def one(columns, rate=20, **plugin):
    return run(site(**plugin), [batch("S", rate, **columns)])[0]


def wind(seed=1, seconds=600, **options):
    return synthesis.sonic(np.random.default_rng(seed), seconds, **{"folds": 2} | options)


@pytest.mark.parametrize(
    ("options", "path_length"),
    [
        ({"folds": 0}, None),
        ({"path": 0.15, "speed": 4.0, "rate": 50}, 0),
        ({"speed": 25.0, "rate": 10, "scale": 30.0, "epsilon": 0.1}, 0.15),
        ({"epsilon": 1e-4, "noise": 0.05}, None),
    ],
)
def test_epsilon_is_right_though_the_instrument_is_not_as_described(options, path_length):
    rate = options.get("rate", 20)
    described = site({"rate": rate, "path_length": path_length})
    results = run(described, [batch("S", rate, **wind(seconds=600 * 20, **options))])
    assert np.median(column(results, "epsilon")) == pytest.approx(options.get("epsilon", 0.01), rel=0.05)


@pytest.mark.parametrize("intermittency", [0, 0.2])
def test_the_interval_covers_the_truth_despite_noise_spikes_and_gaps(intermittency):
    flawed = {
        "kind": "sonic",
        "rate": 10,
        "noise": 0.02,
        "spikes": 0.001,
        "dropouts": 0.05,
        "path_length": 0.12,
    }
    simulation = Simulation(
        {
            "duration": 600 * 300,
            "turbulence": {"epsilon": 0.01, "intermittency": intermittency},
            "assets": {"S": flawed},
            "plugins": {"dissipation": {"every": 600}},
        }
    )
    results = run(simulation.site, simulation.batches(3600))
    assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.05)
    assert 0.85 <= coverage(results, 0.01) <= 0.95


def test_despiking_does_not_eat_intermittency():
    turbulence = {"epsilon": 0.1, "intermittency": 0.3}
    simulation = Simulation({"duration": "2h", "turbulence": turbulence, "assets": {"S": {"kind": "sonic"}}})
    batches = list(simulation.batches(3600))
    despiked, raw = (run(site({"screening": {"spikes": on}}), batches) for on in (True, False))
    np.testing.assert_allclose(column(despiked, "epsilon"), column(raw, "epsilon"), rtol=0.02)
    assert column(despiked, "coverage").min() > 0.999


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([0.5, 7, 10, 20, 60]), st.floats(0, 0.1), st.floats(1.5, 20))
def test_merged_panes_equal_a_direct_computation(seed, every, missing, speed):
    columns, rng = wind(seed, 150, speed=speed, epsilon=1e-3), np.random.default_rng(seed)
    columns["v"] += 0.5 * speed
    columns["w"] += 0.1 * speed
    columns["v"][rng.random(3000) < missing] = np.nan
    samples = batch("S", 20, **columns)
    results = run(site({"screening": {"spikes": False}}, window=60, every=every), [samples])
    result = [r for r in results if r.time <= samples.time[-1]][-1]
    stop = round((result.time - samples.time[0]) * 20)
    velocity = np.array([columns[name][stop - 1200 : stop] for name in "uvw"])
    mean = velocity[:, ~np.isnan(velocity[1])].mean(axis=1)
    along = mean @ velocity / np.linalg.norm(mean)
    lags = np.array(result.values["separation"]) * 20 / np.linalg.norm(mean)
    np.testing.assert_allclose(lags, lags.round(), rtol=1e-9)
    direct = [np.nanmean((along[n:] - along[:-n]) ** 2) for n in lags.round().astype(int)]
    np.testing.assert_allclose(result.values["structure_function"], direct, rtol=1e-9)


def test_a_window_gives_the_same_from_one_pane_as_from_sixty():
    samples = [batch("S", 20, **wind(seconds=1200))]
    hopping, sliding = (
        run(site({"screening": {"spikes": False}}, every=hop), samples)[-1] for hop in (600, 10)
    )
    for name in ("epsilon", "epsilon_low", "epsilon_high", "epsilon_w", "slope", "outer_scale"):
        assert sliding.values[name] == pytest.approx(hopping.values[name], rel=1e-9)


def test_it_finds_the_noise_and_the_outer_scale():
    result = one(wind(seconds=3600, epsilon=1e-3, noise=0.08), window=3600, every=3600)
    assert result.values["noise_std"] == pytest.approx(0.08, rel=0.03)
    assert result.values["outer_scale"] == pytest.approx(40, rel=0.25)
    assert result.values["slope"] == pytest.approx(2 / 3, abs=0.06)
    np.testing.assert_allclose(
        result.values["structure_function_fit"], result.values["structure_function"], rtol=0.02
    )
    assert result.quality == "good"


def test_alpha_scales_epsilon():
    ratio = one(wind(), alpha=1.521).values["epsilon"] / one(wind()).values["epsilon"]
    assert ratio == pytest.approx(1.18, abs=0.005)


@pytest.mark.parametrize(
    ("flag", "options"),
    [
        ("calm", {"speed": 0.2, "epsilon": 1e-5, "scale": 2.0}),
        ("taylor_fails", {"speed": 1.5, "epsilon": 1.0, "scale": 10.0}),
        ("noise", {"epsilon": 1e-8, "noise": 0.3}),
    ],
)
def test_where_the_method_fails_epsilon_is_null(flag, options):
    result = one(wind(**options))
    assert flag in result.flags
    assert (result.quality, result.values["epsilon"], result.values["epsilon_low"]) == ("bad", None, None)


def test_samples_farther_apart_than_the_eddies_show_no_inertial_range():
    (result,) = run(site({"rate": 1}), [batch("S", 1, **wind(rate=1, speed=20.0, scale=8.0))])
    assert (result.flags, result.values["epsilon"]) == (["no_inertial_range"], None)


def test_a_wrong_rate_gives_no_epsilon():
    result = one(wind(rate=32), rate=32)
    assert {"wrong_rate", "unknown_rate"} <= set(result.flags)
    assert result.values["epsilon"] is None


def test_a_frozen_sensor_gives_no_epsilon():
    frozen = batch("S", 20, u=np.full(12000, 8.0), v=np.zeros(12000), w=np.zeros(12000))
    (result,) = run(site({"screening": {"stuck": False}}), [frozen])
    assert (result.quality, result.values["epsilon"]) == ("bad", None)


def test_strong_turbulence_is_suspect():
    result = one(wind(speed=2.5, epsilon=0.3, scale=20.0))
    assert (result.quality, "high_ti" in result.flags) == ("suspect", True)


def test_a_smoothed_signal_is_flagged_by_its_slope():
    smoothed = {
        name: np.convolve(x, np.ones(8) / 8, "valid")[:12000] for name, x in wind(seconds=610).items()
    }
    assert "slope" in one(smoothed).flags


def test_a_weak_component_is_flagged():
    columns = wind()
    result = one(columns | {"w": 0.7 * columns["w"]})
    assert result.flags == ["components_disagree"]
    assert result.values["epsilon"] == pytest.approx(0.01, rel=0.1)


def test_its_charts_show_the_series_and_the_fit():
    over_time, latest = Dissipation.charts(run(site(every=60), [batch("S", 20, **wind())]))
    assert over_time.y_axis == "log"
    assert [trace.style for trace in latest.traces] == ["points", "line"]


def test_the_25_m_sonic_gives_the_published_epsilon(data):
    plan = make_plan(site(window=1800, every=1800))
    chunks = open_file(next((data / "sonic/tob3_25m").iterdir()), plan.site).chunks()
    batches = [samples for chunk, _ in chunks for samples in chunk]
    result = run(plan, batches)[0]
    each = [result.values[f"epsilon_{name}"] for name in "uvw"]
    assert 0.026 < result.values["epsilon"] < 0.035
    assert max(each) < 1.15 * min(each)
    assert result.quality == "good"
    velocity = np.array([np.concatenate([b.columns[name] for b in batches])[:36000] for name in "uvw"])
    along = velocity.mean(axis=1) @ velocity / 6.35
    assert spectral_epsilon(along, 20, 6.35, (0.3, 3)) == pytest.approx(result.values["epsilon"], rel=0.15)


def test_the_calm_gold_file_gives_a_flag_and_no_epsilon(data):
    w, u, v = np.loadtxt(data / "sonic/ameriflux_gold/G1040600.RAW.gz", delimiter=",", usecols=(0, 1, 2)).T
    (result,) = run(site({"rate": 10}, window=1800, every=1800), [batch("S", 10, u=u, v=v, w=w)])
    assert ("calm" in result.flags, result.values["epsilon"]) == (True, None)


@pytest.fixture(scope="module")
def steady():
    winds = [wind(seed, epsilon=0.002) for seed in range(20)]
    return [(np.array([own[name] for name in "uvw"]), one(own).values["epsilon"]) for own in winds]


@pytest.mark.parametrize(
    ("added", "flag"),
    [
        (lambda rng: synthesis.rain(rng, (3, 12_000), 0.8), "noise_bursts"),
        (lambda rng: synthesis.ringing(rng, 12_000, 3.5 / 20, 0.08), "vibration"),
        (lambda rng: synthesis.ringing(rng, 12_000, 0.7 / 20, 0.08) * [[0], [1], [0]], "vibration"),
        (lambda rng: np.outer([1, 0, 0], np.linspace(-2, 2, 12_000)), "unsteady"),
    ],
)
@pytest.mark.parametrize("every", [10, 600])
def test_a_disturbance_is_named_and_leaves_epsilon_right(steady, added, flag, every):
    right = 0
    for seed, (velocity, epsilon) in enumerate(steady, 100):
        u, v, w = velocity + added(np.random.default_rng(seed))
        results = run(site(every=every), [batch("S", 20, u=u, v=v, w=w)])
        result = next(r for r in results if r.time % 600 == 0)
        is_near = result.values["epsilon"] == pytest.approx(epsilon, rel=0.08)
        right += flag in result.flags and result.quality == "good" and is_near
    assert right >= 18


def test_a_wave_over_small_eddies_leaves_epsilon_right():
    columns = wind(seconds=3600, epsilon=0.001, speed=5.0, scale=6.0)
    columns["u"] += 0.8 * np.sin(np.arange(72_000) / 20 * 2 * np.pi / 200)
    assert np.median(column(run(site(), [batch("S", 20, **columns)]), "epsilon")) == pytest.approx(
        0.001, rel=0.08
    )


def test_epsilon_is_the_mean_over_a_window_that_a_front_divides():
    weak, strong = wind(epsilon=0.001), wind(epsilon=0.009)
    result = one({name: np.r_[weak[name][:6000], strong[name][6000:]] for name in "uvw"})
    assert result.values["epsilon"] == pytest.approx(0.005, rel=0.08)


def test_sonics_near_the_ground_are_good_and_agree_with_their_spectra(data):
    ratios, good = [], []
    for name in ("G1041200", "G1041230", "G1041800", "G1811200"):
        w, u, v = np.loadtxt(data / f"sonic/ameriflux_gold/{name}.RAW.gz", delimiter=",", usecols=(0, 1, 2)).T
        for i, result in enumerate(run(site({"rate": 10}), [batch("S", 10, u=u, v=v, w=w)])):
            velocity = np.array([u, v, w])[:, 6000 * i : 6000 * (i + 1)]
            speed = np.linalg.norm(velocity.mean(axis=1))
            along, band = velocity.mean(axis=1) @ velocity / speed, (np.pi / speed, 4 * np.pi / speed)
            ratios.append(result.values["epsilon"] / spectral_epsilon(along, 10, speed, band))
            good.append(result.quality == "good")
            assert "near_ground" in result.flags and "components_disagree" not in result.flags
    assert (np.mean(good) >= 0.75, np.median(ratios)) == (True, pytest.approx(1, abs=0.1))
