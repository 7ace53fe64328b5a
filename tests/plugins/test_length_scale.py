import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.cli.mann_table import mann_table
from streamproc.physics.turbulence.mann import mann_spectra
from streamproc.plan import make_plan
from streamproc.plugin import SettingError
from streamproc.sources.files import open_file
from streamproc.testing import batch, make_window, run
from streamproc_plugins.length_scale import LengthScale
from streamproc_plugins.length_scale.distribution import BUCKETS, Seen
from streamproc_simulators import Simulation
from tests.plugins import synthesis

HEIGHTS = (20, 45, 80, 116)
STATISTICS = {"kind": "mast", "heights": HEIGHTS, "period": 600, "stamp": "start"}
FAST = {"kind": "mast", "heights": HEIGHTS, "rate": 1}


def power_law(z, exponent=0.2):
    return 9 * (z / 80) ** exponent


def site(mast=STATISTICS, others=(), **own):
    return {"site": "s", "assets": {"M": mast, **dict(others)}, "plugins": {"length_scale": own}}


def records(profile=power_law, heights=HEIGHTS, sigma=(1.0,), direction=270.0, **changed):
    columns = {}
    for z in heights:
        columns |= {
            f"wind_speed_{z}": profile(z),
            f"wind_speed_std_{z}": sigma,
            f"wind_direction_{z}": direction,
        }
    return {name: np.broadcast_to(x, len(sigma)) for name, x in (columns | changed).items()}


def samples(seconds):
    noise = np.random.default_rng(0).normal(size=(len(HEIGHTS), seconds))
    return {f"wind_speed_{z}": power_law(z) + 0.8 * x for z, x in zip(HEIGHTS, noise, strict=True)}


def by_height(plan, columns, rate=1 / 600):
    return {float(r.labels["height"]): r for r in run(plan, [batch("M", rate, **columns)])}


@settings(max_examples=40)
@given(
    st.lists(st.integers(20, 200), min_size=2, max_size=6, unique=True),
    st.floats(0.1, 0.5),
    st.floats(-4, -0.5),
)
def test_power_and_log_laws_give_the_exact_length_at_any_heights(heights, exponent, roughness):
    laws = [
        (lambda z: 12 * (z / 80) ** exponent, lambda z: exponent * 12 * (z / 80) ** exponent / z),
        (lambda z: 1.5 * np.log(z / 10**roughness), lambda z: 1.5 / z),
    ]
    for speed, shear in laws:
        results = by_height(
            site(STATISTICS | {"heights": heights}, significance=0.01), records(speed, heights)
        )
        assert len(results) == (len(heights) if len(heights) > 2 else 1)
        for z, result in results.items():
            assert result.values["l_mm"] == pytest.approx(1 / shear(z), rel=0.03)
            assert result.values["l_mm_low"] < result.values["l_mm"] < result.values["l_mm_high"]


@pytest.mark.parametrize("window", [600, 1800])
def test_samples_and_their_statistics_give_the_same_result(window):
    fast = samples(1800)
    slow = {name: x.reshape(3, -1).mean(axis=1) for name, x in fast.items()}
    slow |= {name.replace("speed", "speed_std"): x.reshape(3, -1).std(axis=1) for name, x in fast.items()}
    first = by_height(site(FAST, window=window, every=window), fast, 1)
    second = by_height(site(window=window, every=window), slow)
    for name in ("l_mm", "l_mm_high", "shear", "l_mm_p50"):
        assert [r.values[name] for r in first.values()] == pytest.approx(
            [r.values[name] for r in second.values()]
        )
    assert first[80].values["windows"] == 1800 // window


@pytest.mark.parametrize(
    ("columns", "own", "flag"),
    [
        (records(lambda z: power_law(z, -0.1)), {}, "negative_shear"),
        (records(lambda z: power_law(z, 0.005)), {}, "insignificant_shear"),
        (records(lambda z: power_law(z) / 4), {}, "low_wind"),
        (records(sigma=[np.nan]), {}, "no_sigma"),
        (records(direction=5), {"exclude_sectors": [[350, 10]]}, "excluded_sector"),
        (records(), {"exclude_sectors": {"M": [[0, 360]]}}, "excluded_sector"),
        (records(direction=np.nan), {"exclude_sectors": [[350, 10]]}, "unknown_sector"),
        (records(heights=[80]), {}, "no_shear"),
    ],
)
def test_where_the_relation_fails_the_length_is_null_and_not_counted(columns, own, flag):
    result = by_height(site(**own), columns)[80]
    assert flag in result.flags
    assert (result.quality, result.values["l_mm"], result.values["windows"]) == ("bad", None, 0)


@pytest.mark.parametrize("height", HEIGHTS)
@pytest.mark.parametrize(
    ("channel", "share", "flag"),
    [("wind_speed", 0.4, "iced"), ("wind_speed_std", 0, "stuck_cup"), ("wind_speed", np.nan, "low_coverage")],
)
def test_the_other_heights_serve_when_one_cup_fails(height, channel, share, flag):
    columns = records()
    columns[f"{channel}_{height}"] = share * columns[f"{channel}_{height}"]
    results = by_height(site(), columns)
    failed = results.pop(height)
    assert (failed.flags, failed.values["l_mm"]) == ([flag], None)
    assert [r.values["l_mm"] for r in results.values()] == pytest.approx(
        [z / 0.2 / power_law(z) for z in results]
    )


def test_a_cup_that_sticks_late_in_the_window_is_left_out():
    columns = samples(600)
    columns["wind_speed_80"][500:] = 9.0
    results = by_height(site(FAST, every=600), columns, 1)
    assert "stuck_cup" in results[80].flags
    assert results[45].values["shear_exponent"] == pytest.approx(0.2, abs=0.02)


def test_a_lidars_sigma_is_corrected_or_flagged():
    lidar = STATISTICS | {"kind": "lidar", "mode": "profile"}
    raw, corrected = (
        by_height(site(lidar, **own), records())[80] for own in ({}, {"lidar_sigma_factor": 1.1})
    )
    assert (raw.flags, corrected.flags) == (["sigma_uncorrected"], [])
    assert corrected.values["l_mm"] == pytest.approx(1.1 * raw.values["l_mm"])


def test_a_sonic_takes_its_shear_from_a_mast_and_adds_the_u_star_form():
    sonic = {"kind": "sonic", "rate": 10, "height": 60, "shear_from": "M"}
    a, b, c = np.random.default_rng(1).normal(size=(3, 12_000))
    wind = batch("S", 10, u=8.5 + a, v=b, w=0.4 * c - 0.25 * a)
    first, second = run(site(others={"S": sonic}, assets=["S"]), [batch("M", 1 / 600, **records()), wind])
    shear = 0.2 * power_law(60) / 60
    assert (first.values["l_mm"], first.values["l_mm_u_star"]) == pytest.approx(
        (1 / shear, 1.15 / shear), rel=0.04
    )
    assert (second.flags, second.values["l_mm"]) == (["no_shear"], None)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (site(others={"S": {"kind": "sonic", "rate": 10, "shear_from": "M"}}), "Add height"),
        (
            site(
                FAST | {"heights": [9]}, {"S": {"kind": "sonic", "rate": 1, "height": 9, "shear_from": "M"}}
            ),
            "two or more",
        ),
        (site(exclude_sectors={"M1": [[0, 10]]}), 'Did you mean "M"'),
    ],
)
def test_a_wrong_site_file_is_told_how_to_mend(plan, words):
    with pytest.raises(SettingError, match=words):
        make_plan(plan)


def test_the_distribution_has_the_quantiles_sectors_and_speeds_of_its_windows():
    sigma = np.exp(np.random.default_rng(2).normal(-0.3, 0.4, 400))
    direction = np.where(np.arange(400) % 4, 350, 95)
    results = run(
        site() | {"screening": {"stuck": False}},
        [batch("M", 1 / 600, **records(sigma=sigma, direction=direction))],
    )
    values, lengths = [r for r in results if r.labels["height"] == "80"][-1].values, sigma * 80 / 1.8
    assert [values[f"l_mm_p{p}"] for p in (15, 50, 85)] == pytest.approx(
        np.percentile(lengths, [15, 50, 85]), rel=0.02
    )
    assert values["l_mm_distribution"] == np.histogram(lengths, [0, *BUCKETS, np.inf])[0].tolist()
    assert (sum(values["sector_distribution"]), sum(values["speed_distribution"])) == (300, 400)
    assert values["median_by_sector"][3] == pytest.approx(np.median(lengths[::4]), rel=0.03)
    by_sector = next(chart for chart in LengthScale.charts(results) if "P(L_MM) by sector" in chart.title)
    assert [trace.name for trace in by_sector.traces] == ["0° (300 windows)", "90° (100 windows)"]
    assert sum(by_sector.traces[0].y) / 8 == pytest.approx(1, rel=1e-3)  # the edges are rounded


def test_overlapping_windows_count_once():
    assert by_height(site(FAST, every=60), samples(1800), 1)[80].values["windows"] == 3


def test_restored_state_goes_on_and_learns_nothing_twice():
    (task,) = make_plan(site()).tasks
    window, before, after = make_window(STATISTICS, **records()), task.build(), task.build()
    before.process(window)
    after.restore(json.loads(json.dumps(before.save(), allow_nan=False)))
    assert after.process(window)[2].values["windows"] == 1
    window.start, window.end = window.start - 6000, window.end - 6000
    assert after.process(window)[2].values["windows"] == before.process(window)[2].values["windows"] == 2
    assert after.save() == before.save()


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 4))))
def test_time_is_claimed_exactly_once(stretches):
    seen, taken = Seen(), set()
    for start, length in stretches:
        free = taken.isdisjoint(range(start, start + length))
        assert seen.claim(start, start + length) == free
        taken.update(range(start, start + length) if free else ())


def replay(plan, paths):
    plan = make_plan(plan)
    return run(plan, [b for path in paths for chunk, _ in open_file(path, plan.site).chunks() for b in chunk])


def test_the_pcwg_mast_gives_a_distribution_where_it_has_a_sigma(data, tmp_path):
    columns = {f"wind_speed_{z:g}": f"Mast - {z:.1f}m Wind Speed Mean" for z in (40, 89.1, 96)}
    columns["wind_speed_std_96"] = "Mast - 96.0m Wind Speed Std Dev"
    columns["wind_direction_92.1"] = "Mast - 92.1m Wind Direction Mean"
    mast = STATISTICS | {"heights": [40, 89.1, 92.1, 96], "columns": columns}
    lines = (data / "scada/pcwg/Dataset 1.dat").read_bytes().splitlines(keepends=True)
    (tmp_path / "M.dat").write_bytes(b"".join(lines[:1] + lines[1::10]))
    results = replay(site(mast), [tmp_path / "M.dat"])
    assert len(results) == 3 * 1066
    assert [r.values["windows"] > 500 for r in results[-3:]] == [False, False, True]
    assert 15 < results[-1].values["l_mm_p50"] < 75  # where Kelly finds 70 % over flat land


def test_the_windcube_profiles_give_a_distribution_at_every_height(data):
    lidar = STATISTICS | {"kind": "lidar", "mode": "profile", "heights": [54, 74, 94, 134], "stamp": "end"}
    for result in replay(site(lidar), sorted(data.glob("lidar/windcube_sta/*.sta")))[-4:]:
        assert result.values["windows"] > 150
        assert 15 < result.values["l_mm_p50"] < 75


SIX = (20, 40, 60, 80, 100, 120)


@pytest.mark.parametrize("slow", [40, 60, 100])
def test_a_cup_in_the_towers_shadow_is_found_and_left_out(slow):
    columns = records(heights=SIX, sigma=(0.7,))
    columns[f"wind_speed_{slow}"] = 0.94 * columns[f"wind_speed_{slow}"]
    results = by_height(site(STATISTICS | {"heights": SIX}), columns)
    assert ("slow_cup" in results[slow].flags, results[slow].quality) == (True, "suspect")
    assert (results[80].flags, results[80].values["l_mm"]) == (
        ["level_dropped"],
        pytest.approx(0.7 * 80 / 1.8, rel=0.02),
    )


@pytest.mark.parametrize("heights", [[60, 80, 100], [40, 60, 80, 100], [20, 40, 60, 80, 100]])
def test_the_top_cup_just_under_a_jets_nose_is_in_doubt_and_that_of_a_power_law_is_not(heights):
    def jet(z):
        return power_law(z, 0.2) * (1 + 0.15 * np.exp(-(((z - 103) / 25) ** 2) / 2))

    plan = site(STATISTICS | {"heights": heights})
    under, plain = (by_height(plan, records(x, heights, sigma=(0.5,)))[100] for x in (jet, power_law))
    assert (under.quality, plain.quality) == ("suspect", "good") and "curved_profile" in under.flags
    assert under.values["l_mm_low"] < 0.5 / (jet(100.5) - jet(99.5)) < under.values["l_mm_high"]


def test_under_a_jet_no_wrong_length_is_good():
    def jet(z):
        return power_law(z, 0.1) * (1 + 0.25 * np.exp(-(((z - 85) / 25) ** 2) / 2))

    results = by_height(site(STATISTICS | {"heights": SIX}), records(jet, SIX, sigma=(0.4,)))
    assert ["curved_profile" in r.flags and r.quality != "good" for r in results.values()] == [True] * 6
    assert results[60].values["shear"] == pytest.approx(jet(60.5) - jet(59.5), rel=0.15)


@pytest.mark.parametrize(
    "change",
    [np.linspace(-2, 2, 600), np.clip(np.linspace(-30, 40, 600), -1.5, 1.5), np.sin(np.arange(600) / 25)],
    ids=["ramp", "front", "wave"],
)
def test_a_change_of_the_mean_wind_is_taken_out_of_sigma(change):
    gusts = synthesis.sonic(np.random.default_rng(1), 600, rate=1, epsilon=0.003, scale=25.0)["u"] - 8
    columns = {f"wind_speed_{z}": power_law(z) + gusts + change for z in HEIGHTS}
    result = by_height(site(FAST, every=600), columns, 1)[80]
    assert ("detrended" in result.flags, result.values["sigma_u"]) == (
        True,
        pytest.approx(gusts.std(), rel=0.06),
    )


def test_a_loggers_sigma_loses_the_ramp_that_its_means_show():
    columns = records(sigma=[np.hypot(0.6, 2 / 12**0.5) + 1e-4 * i for i in range(3)])
    columns |= {f"wind_speed_{z}": power_law(z) + 2.0 * np.arange(3) for z in HEIGHTS}
    first, _, last = (r for r in run(site(), [batch("M", 1 / 600, **columns)]) if r.labels["height"] == "80")
    assert (first.flags, last.flags) == ([], ["detrended"])
    assert last.values["sigma_u"] == pytest.approx(0.6, rel=0.01)


def test_statistics_give_kellys_level_and_gamma():
    values = by_height(site(), records())[80].values
    assert 0.69 * values["alpha_epsilon"] * values["l_mm"] ** (2 / 3) == pytest.approx(0.6**2, rel=0.005)
    assert 0.61 + 0.3 * values["gamma"] == pytest.approx(5 / 3, rel=0.01)  # the line of his figure 2


@pytest.mark.parametrize("gamma", [1.5, 3.9])
def test_samples_give_the_level_and_gamma_of_mann_turbulence(gamma):
    turbulence = {"epsilon": 0.005, "length_scale": 30, "gamma": gamma}
    simulation = Simulation(
        {"duration": "6h", "turbulence": turbulence, "assets": {"S": {"kind": "sonic", "rate": 1}}}
    )
    u, sigma = next(simulation.batches(21_600)).columns["u"], next(simulation.truth())["values"]["sigma_u"]
    columns = {f"wind_speed_{z}": u + 80 * sigma / 30 * np.log(z / 80) for z in (60, 80, 100)}
    results = run(site(FAST | {"heights": [60, 80, 100]}, every=600), [batch("M", 1, **columns)])[1::3]
    level, found = (np.nanmedian(synthesis.column(results, name)) for name in ("alpha_epsilon", "gamma"))
    assert (level, found) == (pytest.approx(1.7 * 0.005 ** (2 / 3), rel=0.2), pytest.approx(gamma, abs=0.6))


def test_a_state_of_version_1_goes_on():
    (task,) = make_plan(site()).tasks
    plugin = task.build()
    plugin.restore(json.loads(Path(__file__).with_name("length_scale_state_1.json").read_text()))
    window = make_window(STATISTICS, **records())
    window.start, window.end = window.start + 6000, window.end + 6000
    assert (plugin.process(window)[2].values["windows"], plugin.save()["version"]) == (2, 2)


def test_the_table_for_a_mann_box_has_each_sector_and_speed_and_gives_back_sigma(tmp_path):
    sigma, direction = np.linspace(0.8, 1.2, 40), np.where(np.arange(40) % 4, 350, 95)
    results = run(
        site() | {"screening": {"stuck": False}},
        [batch("M", 1 / 600, **records(sigma=sigma, direction=direction))],
    )
    (tmp_path / "r.jsonl").write_bytes(b"".join(r.to_json() + b"\n" for r in 2 * results))
    mann_table([tmp_path / "r.jsonl"], tmp_path / "mann.csv")
    rows = [
        row
        for row in csv.DictReader((tmp_path / "mann.csv").read_text().splitlines())
        if row["height"] == "80"
    ]
    assert [(row["sector"], row["speed_from"], row["windows"]) for row in rows] == [
        ("all", "7.0", "40"),
        ("0", "7.0", "30"),
        ("90", "7.0", "10"),
    ]
    level, length, gamma = (float(rows[0][name]) for name in ("alpha_epsilon", "l_mm", "gamma"))
    k = np.geomspace(1e-6, 1e3, 2000)
    assert length == pytest.approx(80 / 1.8, rel=1e-3)
    assert np.sqrt(2 * np.trapezoid(mann_spectra(k, level, length, gamma)[:, 0], k)) == pytest.approx(
        1, rel=0.03
    )
