import json

import numpy as np
import pytest

from streamproc.core.samples import Batch
from streamproc.plan import make_plan
from streamproc.sources.files import open_file
from streamproc.testing import batch, run
from streamproc_plugins.vad_wind import VadWind
from tests.physics.test_vad import radial
from tests.plugins.synthesis import column

CIRCLES = np.arange(30_000) * 7.2 % 360


def site(lidar=(), **plugin):
    described = {"kind": "lidar", "mode": "vad", "elevation": 60, "range": 100} | dict(lidar)
    return {"site": "t", "assets": {"L": described}, "plugins": {"vad_wind": {"every": 600} | plugin}}


def rays(azimuth, elevation=60.0, speed=8.0, up=0.2, rate=50, noise=0.01, **columns):
    velocity = radial(azimuth, elevation, speed, 250, up) + np.random.default_rng(1).normal(
        0, noise, len(azimuth)
    )
    return batch(
        "L", rate, radial_velocity=velocity, azimuth=azimuth, elevation=elevation + 0 * azimuth, **columns
    )


def wind(result):
    return [result.values[name] for name in ("wind_speed", "wind_direction", "w")]


@pytest.mark.parametrize("every", [1, 10, 600])
def test_a_cone_gives_the_wind_and_its_spread_at_its_height(every):
    speeds = np.random.default_rng(2).normal(8, 0.5, 600)
    result = run(site({"rate": 50, "height": 2}, every=every), [rays(CIRCLES, speed=speeds.repeat(50))])[-1]
    assert wind(result) == pytest.approx([speeds.mean(), 250, 0.2], abs=0.01)
    assert result.values["wind_speed_std"] == pytest.approx(speeds.std(), rel=0.01)
    assert (result.labels, result.flags) == ({"height": "88.6"}, [])


def test_a_five_beam_profiler_gives_a_profile_with_its_shear():
    azimuth, elevation = np.tile([0.0, 90, 180, 270, 0], 120), np.tile([62.0, 62, 62, 62, 90], 120)
    gates = [
        rays(azimuth, elevation, 8 * (z / 80) ** 0.2, rate=1, range=z / np.sin(np.radians(elevation)))
        for z in (40, 80, 120)
    ]
    samples = Batch.join(gates)
    results = run(site(), [samples.take(np.argsort(samples.time, kind="stable"))])
    assert [r.labels["height"] for r in results] == ["40", "80", "120"]
    assert wind(results[1]) == pytest.approx([8, 250, 0.2], abs=0.02)
    assert column(results, "shear_exponent") == pytest.approx(0.2, abs=0.002)
    assert results[1].values["shear"] == pytest.approx(8 * (1.5**0.2 - 0.5**0.2) / 80, rel=0.01)
    assert [chart.title for chart in VadWind.charts(results)] == ["Mean wind speed", "Latest profile"]


def test_cones_of_two_elevations_are_kept_apart():
    low = np.arange(30_000) < 15_000
    results = run(site(every=10), [rays(CIRCLES, np.where(low, 30.0, 60.0), np.where(low, 6, 9))])[-2:]
    assert {r.labels["height"]: round(r.values["wind_speed"], 2) for r in results} == {"50": 6, "86.6": 9}


@pytest.mark.parametrize(
    ("width", "flag"), [(60, "no_vertical"), (25, "narrow_sector"), (10, "ill_conditioned")]
)
def test_a_sector_gives_as_much_as_it_can(width, flag):
    (result,) = run(site(), [rays(200 + np.arange(600.0) % width, 5.0, up=0.0, rate=1)])
    assert flag in result.flags
    assert wind(result) == (
        [None] * 3 if width == 10 else [pytest.approx(8, abs=0.02), pytest.approx(250, abs=0.2), None]
    )


def test_hard_targets_are_dropped():
    samples = rays(CIRCLES, noise=0.3)
    samples.columns["radial_velocity"][(CIRCLES > 50) & (CIRCLES < 85)] = 0
    result = run(site({"rate": 50}, every=10), [samples])[-1]
    assert wind(result) == pytest.approx([8, 250, 0.2], abs=0.1)
    assert (result.flags, result.values["coverage"]) == (["outliers"], pytest.approx(0.9, abs=0.001))


def test_noise_gives_no_wind():
    (result,) = run(site(), [rays(CIRCLES, noise=10)])
    assert ("poor_fit" in result.flags, result.values["wind_speed"]) == (True, None)


@pytest.mark.parametrize("rate", [None, 1])
def test_one_slow_scan_counts_by_its_own_rays(rate):
    (result,) = run(site({"rate": rate}), [rays(np.arange(0, 360.0, 4), rate=1)])
    assert (result.values["coverage"], result.quality, "part_of_window" in result.flags) == (
        1,
        "suspect",
        True,
    )


def test_a_fast_scanner_that_stops_has_low_coverage():
    (result,) = run(site({"rate": 50}), [rays(CIRCLES[:15_000])])
    assert (result.values["coverage"], result.flags) == (0.5, ["low_coverage"])


def test_rays_without_angles_say_so():
    (result,) = run(site(), [batch("L", 1, radial_velocity=np.arange(600.0) % 7)])
    assert result.flags == ["no_angles"]


@pytest.mark.parametrize("reject_outliers", [False, True])
def test_it_matches_the_winds_that_ncar_published(data, reject_outliers):
    folder = data / "lidar/ncar_windcube_ppi"
    lidar = {"elevation": None, "range": None, "min_cnr": -22}
    plan = make_plan(site(lidar, window="1h", every="1h", min_coverage=0.25, reject_outliers=reject_outliers))
    chunks = open_file(next(folder.glob("*152022*")), plan.site).chunks()
    results = run(plan, [samples for chunk, _ in chunks for samples in chunk])
    u, v, w = (np.ravel(json.loads((folder / "winds.json").read_text())[name]) for name in "uvw")
    bearing = np.radians(column(results, "wind_direction"))
    found = [*-column(results, "wind_speed") * [np.sin(bearing), np.cos(bearing)], column(results, "w")]
    np.testing.assert_allclose(found, [u, v, w], atol=0.05 if reject_outliers else 1e-4)  # NCAR rejects none


@pytest.mark.parametrize("count", [4, 5, 8, 24])
def test_gates_of_pure_noise_are_hardly_ever_good_and_those_with_wind_are(count):
    azimuth, gate = np.repeat(np.arange(count) * 360 / count, 300), np.tile(np.arange(300), count)
    good, shears = [], []
    for rng in map(np.random.default_rng, range(20, 40)):
        velocity = np.where(
            gate < 10,
            radial(azimuth, 60, 8, 250, 0) + rng.normal(0, 0.4, len(gate)),
            rng.uniform(-15, 15, len(gate)),
        )
        samples = batch("L", 1, radial_velocity=velocity, azimuth=azimuth, range=30.0 * (gate + 1))
        samples.time = samples.time[0] + azimuth / azimuth.max() * 58
        results = run(site({"range": None}, window=60, every=60), [samples])
        good.append([r.quality == "good" for r in results])
        shears.append(column(results, "shear")[9])
    assert np.mean(good, axis=0)[:10].mean() >= (0.85 if count == 4 else 0.97)  # four leave one to check with
    assert np.mean(good, axis=0)[10:].mean() < 0.001
    assert np.nanmax(np.abs(shears)) < 0.1


@pytest.mark.parametrize("every", [10, 600])
def test_a_ramp_is_unsteady(every):
    result = run(site({"rate": 50}, every=every), [rays(CIRCLES, speed=np.linspace(6, 10, 30_000))])[-1]
    assert (result.flags, result.quality) == (["unsteady"], "good")


@pytest.mark.parametrize(("speed", "scatter", "fewest", "most"), [(0, 3, 0, 1), (15, 2, 190, 200)])
def test_narrow_noise_is_not_a_good_wind_and_a_strong_wind_with_much_scatter_is(speed, scatter, fewest, most):
    azimuth, gates = np.repeat(np.arange(24) * 15.0, 200), np.tile(30.0 * np.arange(1, 201), 24)
    velocity = radial(azimuth, 60, speed, 250, 0) + np.random.default_rng(5).normal(0, scatter, len(azimuth))
    scan = Batch(
        "L", 1_767_225_600 + 1.6 * azimuth, {"azimuth": azimuth, "range": gates, "radial_velocity": velocity}
    )
    assert fewest <= sum(result.quality == "good" for result in run(site(), [scan])) <= most
