import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.core.samples import Batch
from streamproc.physics.dissipation.stare import stare_dissipation_rate
from streamproc.physics.series.trends import fill_gaps
from streamproc.physics.turbulence.kolmogorov import spectral_epsilon
from streamproc.plan import make_plan
from streamproc.site.fields import SettingError
from streamproc.sources.files import open_file
from streamproc.testing import batch, run
from streamproc_plugins.dissipation.advection import PartnerWind, Sight, change_by_beams
from streamproc_simulators import Simulation
from tests.plugins import synthesis
from tests.plugins.synthesis import column, coverage

STARE = {"kind": "lidar", "mode": "stare", "rate": 10, "azimuth": 270, "probe": {"type": "cw", "length": 11}}
CONE = {"kind": "lidar", "mode": "vad", "rate": 50, "elevation": 60, "range": 100}
CONE |= {"probe": {"type": "cw", "length": 13.3}}


def site(lidar, **plugin):
    assets = {"L": lidar, "M": {"kind": "mast", "heights": [40, 160], "screening": {"stuck": False}}}
    return {
        "site": "t",
        "assets": assets,
        "backlog": "2d",
        "plugins": {"dissipation": {"every": 600} | plugin},
    }


def beam(seed=1, seconds=600, **options):
    return synthesis.stare(np.random.default_rng(seed), seconds, **{"noise": 0.05} | options)


def mast(seconds=600, low=8.0, high=8.0, direction=270.0):
    steady = np.ones(seconds)
    return batch(
        "M", 1, wind_speed_40=low * steady, wind_speed_160=high * steady, wind_direction_40=direction * steady
    )


def stare(radial, lidar=(), partner=None, gamma=None, **columns):
    described = STARE | {"wind_from": "M"} | dict(lidar)
    samples = batch("L", 10, radial_velocity=radial, **columns)
    return run(site(described, gamma=gamma), [samples, partner or mast()])[0]


def scan(columns, lidar=(), rate=50, **plugin):
    return run(site(CONE | dict(lidar), **plugin), [batch("L", rate, **columns)])[-1]


@pytest.fixture(scope="module")
def turns():
    return synthesis.cone(np.random.default_rng(1), 600, wind=(8, 3, 0))


@pytest.mark.parametrize(
    ("probe", "length", "rate", "beta", "scale"),
    [("cw", 11, 10, 0, 30), ("cw", 30, 5, 90, 100), ("pulsed", 12, 2, 40, 60), ("pulsed", 20, 1, 90, 100)],
)
def test_a_fixed_beam_gives_epsilon_and_sigma(probe, length, rate, beta, scale):
    radial = beam(seconds=60_000, probe=probe, length=length, rate=rate, beta=beta, scale=scale, noise=0.1)
    lidar = STARE | {"rate": rate, "azimuth": 270 + beta, "probe": {"type": probe, "length": length}}
    results = run(site(lidar | {"wind_from": "M"}), [batch("L", rate, radial_velocity=radial), mast(60_000)])
    assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.1)
    assert 0.85 <= coverage(results, 0.01) <= 0.98  # it allows for model errors that this wind does not have
    sigma = np.sqrt(0.688 * 1.7 * (0.01 * scale) ** (2 / 3))
    assert np.median(column(results, "sigma_corrected")) == pytest.approx(sigma, rel=0.05)
    assert np.median(column(results, "noise_std")) == pytest.approx(0.1, rel=0.05)
    assert results[0].values["beam_angle"] == pytest.approx(beta, abs=1e-3)


def test_every_gate_of_a_virtual_lidar_gives_epsilon():
    lidar = STARE | {"rate": 4, "azimuth": 210, "range": [100, 200], "noise": 0.05, "wind_from": "S"}
    assets = {"L": lidar, "S": {"kind": "sonic", "rate": 1, "azimuth": 20}}
    plugins = {"dissipation": {"every": 600, "assets": ["L"]}}
    simulation = Simulation({"duration": "8h", "assets": assets, "plugins": plugins})
    results = run(simulation.site, simulation.batches(3600))
    assert {r.labels["range"] for r in results} == {"100", "200"}
    assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.1)
    assert np.median(column(results, "beam_angle")) == pytest.approx(60, abs=1)


def test_the_published_form_reads_low_under_a_small_outer_scale():
    samples = [batch("L", 10, radial_velocity=beam(seconds=12_000, length=30, scale=30))]
    lidar = STARE | {"probe": {"type": "cw", "length": 30}}
    assert np.median(column(run(site(lidar, outer_scale="none"), samples), "epsilon")) < 0.005


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([1, 7, 120]), st.booleans())
def test_merged_panes_of_a_beam_equal_a_direct_computation(seed, every, blocked):
    radial = beam(seed, 300)
    radial[np.random.default_rng(seed).random(3000) < 0.05] = np.nan
    hit = (np.arange(3000) % 100 >= 94) & blocked & (np.arange(3000) < 2300)
    samples = batch("L", 10, radial_velocity=np.where(hit, 0, radial))
    lidar = STARE | {"screening": {"spikes": False}}
    result = [r for r in run(site(lidar, window=120, every=every), [samples]) if r.time <= samples.time[-1]][
        -1
    ]
    x = np.where(hit, np.nan, radial)[: round((result.time - samples.time[0]) * 10)][-1200:]
    lags = np.rint(np.array(result.values["separation"]) * 10 / -np.nanmean(x)).astype(int)
    direct = [np.nanmean((x[n:] - x[:-n]) ** 2) for n in lags]
    np.testing.assert_allclose(result.values["structure_function"], direct, rtol=1e-9)


def test_blades_are_dropped():
    radial = beam()
    blocked = stare(np.where(np.arange(6000) % 40 < 5, 0.1, radial))
    assert "hard_targets" in blocked.flags
    assert blocked.values["coverage"] == pytest.approx(35 / 40, abs=0.002)
    assert blocked.values["epsilon"] == pytest.approx(stare(radial).values["epsilon"], rel=0.1)


def test_bright_returns_are_dropped_even_at_the_speed_of_the_wind():
    result = stare(beam(), cnr=np.where(np.arange(6000) % 40 < 4, 10.0, -15.0))
    assert (result.flags, result.values["coverage"]) == (["hard_targets"], pytest.approx(0.9))


def test_weak_returns_are_screened():
    result = stare(beam(), {"min_cnr": -22}, cnr=np.where(np.arange(6000) < 3000, -30.0, -15.0))
    assert ("low_coverage" in result.flags, result.values["epsilon"]) == (True, None)


def test_a_mast_gives_the_wind_at_the_height_of_the_beam():
    radial, across = beam(beta=90), {"azimuth": 0, "height": 80}
    sheared = stare(radial, across, mast(low=6.0, high=10.0), gamma=0)  # 80 m lies halfway in ln z
    assert sheared.values["epsilon"] == pytest.approx(stare(radial, across, gamma=0).values["epsilon"])
    assert sheared.flags == []
    assert "wind_assumed" in stare(radial, {"azimuth": 0}, mast(low=6.0, high=10.0)).flags


@pytest.mark.parametrize("mast_first", [True, False])
def test_lidars_with_one_partner_share_its_wind_and_keep_their_own_results(monkeypatch, mast_first):
    lidars = {"L": STARE | {"wind_from": "M", "height": 40}, "K": STARE | {"wind_from": "M", "height": 160}}
    radial, partner = beam(seconds=1200), mast(1200, 7.0, 9.0)

    def epsilons(*names):
        described = site(lidars["L"])
        described["assets"] = {name: lidars[name] for name in names} | {"M": described["assets"]["M"]}
        samples = [batch(name, 10, radial_velocity=radial) for name in names]
        results = run(described, [partner, *samples] if mast_first else [*samples, partner])
        return {(r.asset, r.time): r.values["epsilon"] for r in results}

    alone, made, original = epsilons("L") | epsilons("K"), [], PartnerWind.__init__
    monkeypatch.setattr(PartnerWind, "__init__", lambda *given: made.append(original(*given)))
    assert epsilons("L", "K") == alone
    assert len(set(alone.values())) == 4
    assert len(made) == 2


def test_a_nacelle_lidar_takes_the_wind_from_its_beams():
    beams = {0: {"azimuth": -15}, 1: {"azimuth": 15}}
    lidar = STARE | {"azimuth": None, "nacelle": True, "beams": beams, "averaging_time": 0.1}
    samples = [
        batch("L", 10, radial_velocity=beam(number, 18_000, beta=beta), beam=np.full(180_000, number))
        for number, beta in enumerate((25, 5))  # the wind comes from 10° to the right of the axis
    ]
    both = Batch.join(samples)
    results = run(site(lidar), [both.take(np.argsort(both.time, kind="stable"))])
    assert np.median(
        column([r for r in results if r.labels == {"beam": "0"}], "beam_angle")
    ) == pytest.approx(25, abs=1.5)
    assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.1)
    assert not any("wind_assumed" in r.flags for r in results)


@pytest.mark.parametrize(
    "lidar",
    [
        {"range": 67.5, "probe": {"type": "cw", "wavelength": 1547.615e-9, "beam_radius": 0.02}},
        {"range": 135, "probe": {"type": "cw", "length": 4 * 11.2225}},
    ],
)
def test_a_cw_probe_follows_its_optics_and_range(lidar):
    radial, gate = beam(), np.full(6000, 67.5)
    expected = stare(radial, {"probe": {"type": "cw", "length": 11.2225}}).values["epsilon"]
    assert stare(radial, lidar, range=gate).values["epsilon"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("flag", "null", "lidar", "partner"),
    [
        ("no_probe", True, {"probe": None}, {}),
        ("calm", True, {}, {"low": 0.2, "high": 0.2}),
        ("no_wind", True, {}, {"low": np.nan, "high": np.nan}),
        ("no_wind", True, {"wind_from": None, "elevation": 90}, {}),
        ("unknown_rate", True, {"rate": 5}, {}),
        ("wind_assumed", False, {"wind_from": None}, {}),
        ("wind_assumed", False, {}, {"direction": np.nan}),
        ("wind_mismatch", False, {}, {"direction": 200}),
    ],
)
def test_a_beam_says_what_it_lacks(flag, null, lidar, partner):
    result = stare(beam(), lidar, mast(**partner))
    assert flag in result.flags
    assert (result.values["epsilon"] is None, result.quality) == (null, "bad" if null else "suspect")


@pytest.mark.parametrize(
    ("lidar", "message"),
    [
        (
            STARE | {"probe": {"type": "cw", "gate_length": 30}},
            "either length, or wavelength and beam_radius",
        ),
        (STARE | {"averaging_time": 1}, "longer than the time between two samples"),
        (CONE | {"beams": {0: {"azimuth": 3}}}, "beams go with mode: stare"),
        ({"kind": "lidar", "mode": "profile", "rate": 1}, "a profile needs heights"),
    ],
)
def test_a_wrong_lidar_is_refused(lidar, message):
    with pytest.raises(SettingError, match=message):
        make_plan(site(lidar))


def test_the_wind_iris_gives_flagged_results_by_beam_and_range(data):
    plan = make_plan(site(STARE | {"rate": 0.25, "azimuth": None, "probe": {"type": "pulsed", "length": 13}}))
    path = min((data / "lidar/wind_iris").iterdir())
    results = run(
        plan, [samples for chunk, _ in open_file(path, plan.site, "L").chunks() for samples in chunk]
    )
    assert len({(r.labels["beam"], r.labels["range"]) for r in results}) == 80
    assert all({"slow_sampling", "low_coverage"} & set(r.flags) for r in results)


@pytest.mark.parametrize("probe", ["cw", "pulsed"])
def test_a_cone_gives_epsilon_in_calm_air(probe):
    rng, lidar = np.random.default_rng(2), {"probe": {"type": probe, "length": 13.3}}
    results = [scan(synthesis.cone(rng, 600, probe=probe), lidar) for _ in range(12)]
    assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.15)
    assert np.median(column(results, "sigma_corrected")) == pytest.approx(0.858, rel=0.05)


def test_a_cone_in_wind_gives_the_same_from_long_and_short_panes(turns):
    long, short = scan(turns, every=10), scan(turns, every=0.5)
    assert long.values["epsilon"] == pytest.approx(0.01, rel=0.25)
    assert short.values["epsilon"] == pytest.approx(long.values["epsilon"], rel=1e-3)


def test_a_cone_that_visits_other_heights_needs_no_rate(turns):
    visits = batch("L", 50, **turns).take(np.arange(30_000) // 50 % 3 == 0)
    (result,) = run(site(CONE | {"rate": None}), [visits])
    assert result.values["epsilon"] == pytest.approx(scan(turns).values["epsilon"], rel=0.1)


def test_outliers_do_not_raise_the_epsilon_of_a_cone(turns):
    result = scan(turns | {"radial_velocity": turns["radial_velocity"] + 12 * (np.arange(30_000) % 97 == 0)})
    assert "hard_targets" in result.flags
    assert result.values["epsilon"] == pytest.approx(scan(turns).values["epsilon"], rel=0.05)


def test_air_that_does_not_change_widens_the_interval():
    result = scan(synthesis.cone(np.random.default_rng(1), 600, lifetime=1e9))
    assert "still_air" in result.flags
    assert result.values["epsilon_high"] > 3 * result.values["epsilon"]


def test_a_scan_says_why_it_gives_no_epsilon(turns):
    slow = {name: x[:600] for name, x in turns.items()}
    assert scan(slow, {"rate": 1}, rate=1).flags == ["slow_scan"]
    assert scan(turns, {"probe": {"type": "cw", "length": 120}}).flags == ["short_range"]
    coarse = {name: x[::10] for name, x in turns.items()}
    assert scan(coarse, {"rate": 5}, rate=5).flags == ["irregular_scan"]
    assert scan({"radial_velocity": turns["radial_velocity"]}).flags == ["irregular_scan"]


def windows(radial, partner, lidar=(), **plugin):
    described = site(STARE | {"wind_from": "M"} | dict(lidar), **plugin)
    return run(described, [batch("L", 10, radial_velocity=radial), partner])


@pytest.mark.parametrize(
    "added",
    [
        lambda rng: np.tile(np.r_[np.linspace(-1.5, 1.5, 6000), np.linspace(1.5, -1.5, 6000)], 6),
        lambda rng: 0.8 * np.sin(np.arange(72_000) / 10 * 2 * np.pi / 170),
        lambda rng: synthesis.rain(rng, (72_000,), 0.4),
        lambda rng: synthesis.ringing(rng, 72_000, 0.06, 0.1),
    ],
    ids=["ramps", "waves", "rain", "swaying"],
)
def test_a_disturbance_leaves_a_beams_epsilon_right(added):
    radial = beam(seconds=7200, epsilon=0.004)
    plain, disturbed = (windows(x, mast(7200)) for x in (radial, radial + added(np.random.default_rng(1))))
    assert np.median(column(disturbed, "epsilon") / column(plain, "epsilon")) == pytest.approx(1, abs=0.1)
    assert np.mean([r.quality == "good" for r in disturbed]) > 0.8


@pytest.fixture(scope="module")
def swinging():
    """A beam in a wind that stands 25° to its left, then along it, and then 25° to its right, 12 times."""
    off, along = (beam(beta, 7200, beta=beta) + 8 * np.cos(np.radians(beta)) for beta in (25, 0))
    turn = np.tile(np.clip(np.linspace(-75, 75, 6000), -25, 25), 12)
    weight = np.sin(np.radians(np.abs(turn))) ** (5 / 6) / np.sin(np.radians(25)) ** (5 / 6)
    return turn, weight * off + np.sqrt(1 - weight**2) * along - 8 * np.cos(np.radians(turn))


def test_a_vane_lets_the_fit_follow_a_turning_wind(swinging):
    turn, radial = swinging
    blind, following = (windows(radial, mast(7200, direction=270 + x)) for x in (0, turn[::10]))
    assert np.median(column(following, "epsilon")) == pytest.approx(0.01, rel=0.1)
    assert np.median(column(blind, "epsilon")) > 0.013


def test_a_nacelles_own_vane_does_the_same(swinging):
    turn, radial = swinging
    described = site(STARE | {"azimuth": 0, "nacelle": True, "wind_from": "M"})
    described["assets"]["M"] = {"kind": "turbine", "screening": {"stuck": False}}
    yaw = np.linspace(0, 90, 7200)
    turbine = batch(
        "M", 1, wind_speed=8 + 0 * yaw, nacelle_direction=yaw, wind_direction=(yaw + turn[::10]) % 360
    )
    results = run(described, [batch("L", 10, radial_velocity=radial), turbine])
    assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.15)


def test_two_beams_on_a_nacelle_show_the_turn():
    turn, rng = np.linspace(-15, 15, 600), np.random.default_rng(0)
    sights = [Sight(azimuth, 0.0, 100.0, -7.7) for azimuth in (-15.0, 15.0)]
    radials = [rng.normal(-8 * np.cos(np.radians(sight.azimuth - turn)), 0.2) for sight in sights]
    change = change_by_beams(sights, radials, 600)
    assert np.degrees(change.turn) == pytest.approx(turn[5::10], abs=1)


def test_an_upward_pulsed_beam_in_sheared_turbulence_needs_the_sheared_model_and_its_flat_gate():
    probe = {"type": "pulsed", "length": 9, "gate_length": 30}
    lidar = {"kind": "lidar", "mode": "stare", "rate": 2, "elevation": 90, "range": 80, "probe": probe}
    assets = {"L": lidar | {"noise": 0.03, "wind_from": "S"}, "S": {"kind": "sonic", "rate": 1}}
    turbulence = {"length_scale": 33.6, "gamma": 3.9, "intermittency": 0}
    simulation = Simulation({"duration": "20h", "assets": assets, "turbulence": turbulence})
    batches = list(simulation.batches(3600))
    estimated, given, isotropic = (
        run(
            simulation.site | {"plugins": {"dissipation": {"every": 600, "assets": ["L"], "gamma": gamma}}},
            batches,
        )
        for gamma in (None, 3.9, 0)
    )
    for results in (estimated, given):
        assert np.median(column(results, "epsilon")) == pytest.approx(0.01, rel=0.1)
    assert np.median(column(isotropic, "epsilon")) < 0.007
    assert np.median(column(estimated, "gamma")) > 3


def test_a_wind_that_turns_over_a_cone_changes_nothing(turns):
    angle = np.radians(np.repeat(np.linspace(-20, 20, 600), 50))
    bearing = np.radians(turns["azimuth"])
    change = 4 * (np.sin(bearing + angle) - np.sin(bearing))
    result = scan(turns | {"radial_velocity": turns["radial_velocity"] + change})
    assert (result.flags, result.values["epsilon"]) == (
        ["unsteady"],
        pytest.approx(scan(turns).values["epsilon"], rel=0.02),
    )


@pytest.mark.parametrize(("probe", "length"), [("cw", 11), ("pulsed", 12)])
def test_a_real_sonic_behind_a_probe_gives_its_own_epsilon(data, read, probe, length):
    sonic = read(next((data / "sonic/tob3_25m").iterdir()), S={"kind": "sonic", "rate": 20})
    ratios = []
    for start in range(0, 66_000, 6000):
        velocity = np.array([sonic.u, sonic.v, sonic.w])[:, start : start + 12_000]
        velocity[:, 1:] = np.where(np.abs(np.diff(velocity)) < 5, velocity[:, 1:], np.nan)
        velocity = np.array([fill_gaps(x) for x in velocity])
        speed = np.linalg.norm(velocity.mean(axis=1))
        u, k = velocity.mean(axis=1) @ velocity / speed, 2 * np.pi * np.fft.rfftfreq(24_000, speed / 20)
        radial = -np.fft.irfft(np.fft.rfft(np.r_[u, u[::-1]]) * synthesis.kept(probe, length, k) ** 0.5)[
            :12_000:2
        ]
        radial += np.random.default_rng(start).normal(0, 0.02, 6000)
        found = stare_dissipation_rate(radial, 10, probe=probe, probe_length=length, averaging_time=0)
        ratios.append(found.epsilon / spectral_epsilon(u, 20, speed, (np.pi / speed, 4 * np.pi / speed)))
    assert np.exp(np.log(ratios).mean()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("length", [3, 30])
def test_a_beam_without_noise_shows_no_vibration(length):
    lidar = STARE | {"rate": 50, "range": 67.5, "wind_from": "M", "probe": {"type": "cw", "length": length}}
    simulation = Simulation(
        {"duration": 1800, "assets": {"L": lidar, "M": {"kind": "mast", "heights": [80]}}}
    )
    results = run(simulation.site | {"plugins": {"dissipation": {"every": 60}}}, simulation.batches(60))
    assert sum(result.quality != "bad" for result in results) >= 15
    assert not [result for result in results if "vibration" in result.flags]


def test_a_swaying_lidar_has_its_peak_named_and_taken_out():
    radial = beam()
    swaying = stare(radial + synthesis.ringing(np.random.default_rng(2), len(radial), 0.4 / 10, 0.1))
    assert "vibration" in swaying.flags
    assert swaying.values["vibration_frequency"] == pytest.approx(0.4, rel=0.1)
    assert swaying.values["epsilon"] == pytest.approx(stare(radial).values["epsilon"], rel=0.15)
