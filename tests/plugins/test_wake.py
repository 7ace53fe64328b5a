"""Farms built by hand, in which each turbine's wind is stated outright."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamproc.engine import Engine
from streamproc.physics.wake.north import _middle
from streamproc.plan import make_plan
from streamproc.site.fields import SettingError
from streamproc.testing import batch, check_plugin, run
from streamproc.testing.driving import START
from streamproc_plugins.wake import Wake

SPEEDS = np.arange(0, 25.1, 0.25)
ROW = {"A": (0, 0), "B": (450, 0), "C": (0, 600)}


def curve(speed):
    return np.clip(2000 * (speed**3 - 27) / (11**3 - 27), 0, 2000)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = tmp_path_factory.mktemp("wake") / "curve.csv"
    path.write_text("wind_speed,power,ct\n" + "".join(f"{u},{curve(u)},{0.8 * (u > 3)}\n" for u in SPEEDS))

    def site(places=ROW, extra=None, **settings):
        assets = {n: {"kind": "turbine", "type": "a", "x": x, "y": y} for n, (x, y) in places.items()}
        return {
            "site": "s",
            "backlog": "3h",  # each turbine comes in one batch
            "turbine_types": {"a": {"rotor_diameter": 90, "hub_height": 80, "curve": path, "curve_ti": 0}},
            "assets": {name: asset | (extra or {}).get(name, {}) for name, asset in assets.items()},
            "plugins": {"wake": {"window": 600, "every": 600} | settings},
        }

    return site


def turbine(name, speed, direction=270, minutes=10, share=1.0, without=(), start=START, **channels):
    time = np.arange(60 * minutes)
    wind = speed * (1 + 0.08 * np.sin(2 * np.pi * time / 30))
    columns = {
        "wind_speed": wind,
        "power": share * curve(wind),
        "wind_direction": (direction + 3 * np.cos(2 * np.pi * time / 20)) % 360,
    } | {channel: np.full(len(time), value) for channel, value in channels.items()}
    return batch(name, 1, start, **{channel: x for channel, x in columns.items() if channel not in without})


def last(site, *batches):
    return {result.asset: result for result in run(site, batches)}


def test_a_turbine_behind_another_is_waked_by_it(site):
    got = last(site(), turbine("A", 8), turbine("B", 6), turbine("C", 8))
    assert [(got[n].values["waked"], got[n].values["source"]) for n in "ABC"] == [
        (0, None),
        (1, "A"),
        (0, None),
    ]
    assert got["B"].values["deficit"] == pytest.approx(0.25, abs=0.015)
    lost = curve(8.0) - curve(6.0)
    assert got["B"].values["power_lost"] == pytest.approx(lost, rel=0.08)
    assert got["farm"].values["wake_loss"] == pytest.approx(lost / (3 * curve(8.0)), rel=0.08)
    assert got["farm"].values["free_wind_speed"] == pytest.approx(8, rel=0.01)
    assert {result.quality for result in got.values()} == {"good"}


@pytest.mark.parametrize("without", [(), ("wind_speed",)])
def test_a_shortfall_with_nothing_upstream_is_no_wake(site, without):
    speeds = {"A": 8, "B": 6, "C": 8}
    got = last(
        site(), *(turbine(n, u, share=0.8 if n == "C" else 1, without=without) for n, u in speeds.items())
    )
    assert (got["C"].values["waked"], got["C"].values["power_lost"], got["B"].values["waked"]) == (0, 0, 1)


def test_a_stopped_turbine_casts_no_wake_and_loses_nothing_to_one(site):
    got = last(site(), turbine("A", 8, share=0), turbine("B", 8), turbine("C", 8))
    assert ("stopped" in got["A"].flags, got["B"].values["model_deficit"]) == (True, 0)
    got = last(site(), turbine("A", 8), turbine("B", 6, share=0), turbine("C", 8))
    assert (got["B"].values["waked"], got["B"].values["power_lost"]) == (1, 0)


@pytest.mark.parametrize("channels", [{"power_limit": 230.0}, {}])
def test_a_curtailed_turbine_casts_a_weaker_wake_and_does_not_lower_the_free_wind(site, channels):
    got = last(site(), turbine("A", 8, share=0.3, **channels), turbine("B", 7.6), turbine("C", 8))
    assert "curtailed" in got["A"].flags
    assert got["B"].values["model_deficit"] == pytest.approx(0.05, abs=0.02)
    assert got["farm"].values["free_wind_speed"] == pytest.approx(8, rel=0.01)


def test_a_silent_turbine_still_casts_its_wake(site):
    got = last(site(), turbine("B", 6), turbine("C", 8))
    assert (got["B"].values["source"], "source_silent" in got["B"].flags) == ("A", True)
    assert "turbines_missing" in got["farm"].flags


def test_a_late_turbines_backlog_replaces_the_provisional_result(site):
    batches = [turbine(n, u, minutes=21) for n, u in (("B", 6), ("C", 8), ("A", 8))]
    engine = Engine(make_plan(site()))
    early = engine.feed(batches[0]) + engine.feed(batches[1]) + engine.silence("A")
    assert {"incomplete" in result.flags for result in early} == {True}
    assert engine.feed(batches[2]) + engine.finish() == run(site(), batches)


def test_at_rated_power_anemometers_serve_and_nothing_is_lost(site):
    got = last(site(), turbine("A", 18), turbine("B", 14), turbine("C", 18, share=0.8))
    assert (got["B"].values["waked"], got["B"].values["power_lost"]) == (1, pytest.approx(0, abs=1))
    assert got["farm"].values["free_wind_speed"] == pytest.approx(18, rel=0.01)
    assert "from_anemometers" in got["farm"].flags


def test_at_rated_power_without_anemometers_there_is_no_free_wind(site):
    got = last(site(), *(turbine(n, 18, without=("wind_speed",)) for n in ROW))
    assert (got["farm"].values["free_wind_speed"], got["farm"].flags) == (None, ["no_free_wind"])


def test_in_a_calm_nobody_is_waked_or_stopped(site):
    got = last(site(), *(turbine(n, 2) for n in ROW))
    assert [(got[n].values["waked"], "stopped" in got[n].flags) for n in ROW] == [(0, False)] * 3


def test_two_turbines_either_side_of_north_agree_on_north(site):
    got = last(site({"A": (0, 450), "B": (0, 0)}), turbine("A", 8, 357), turbine("B", 6, 3))
    assert abs((got["farm"].values["wind_direction"] + 180) % 360 - 180) < 1
    assert got["B"].values["source"] == "A"


def test_a_lone_turbine_is_free_and_has_no_expansion(site):
    got = last(site({"A": (0, 0)}), turbine("A", 8, 123))
    assert (got["A"].values["waked"], got["farm"].values["expansion"]) == (0, None)
    assert got["farm"].values["wind_direction"] == pytest.approx(123, abs=0.1)


def test_without_vanes_or_wakes_there_is_no_direction(site):
    got = last(site(), *(turbine(n, 8, without=("wind_direction",)) for n in ROW))
    assert (got["farm"].values["wind_direction"], got["farm"].flags) == (None, ["no_direction"])


def test_a_taller_turbines_stronger_wind_does_not_wake_the_others(site):
    described = site(extra={"C": {"type": "tall"}}, shear_exponent=0.2)
    described["turbine_types"]["tall"] = described["turbine_types"]["a"] | {"hub_height": 160}
    got = last(described, turbine("A", 8, 230), turbine("B", 8, 230), turbine("C", 8 * 2**0.2, 230))
    assert [got[n].values["measured_deficit"] for n in ROW] == pytest.approx([0, 0, 0], abs=0.005)


def test_a_heterogeneous_free_wind_follows_the_front_row(site):
    places = {f"T{i}": (0, 400 * i) for i in range(5)}
    got = last(site(places, free_wind="heterogeneous"), *(turbine(f"T{i}", 7 + i / 2) for i in range(5)))
    assert [got[n].values["free_wind_speed"] for n in places] == pytest.approx([7, 7.5, 8, 8.5, 9], abs=0.05)


def test_in_the_co_moving_frame_a_gust_reaches_the_back_later(site):
    gust = np.repeat([7.0, 9.0], 600)
    described = site({"A": (0, 0), "B": (1500, 0)}, window=30, every=30, frame="co_moving")
    results = run(described, [turbine("A", gust, minutes=20), turbine("B", 6.5, minutes=20)])
    free = {r.time - START: r.values["free_wind_speed"] for r in results if r.asset == "B"}
    assert [free[720], free[780]] == pytest.approx([7, 9], abs=0.05)  # 0.8 × 1500 m / 9 m/s is 133 s


def test_hysteresis_steadies_a_turbine_at_the_edge_of_a_wake(site):
    wind = np.repeat(8 * (0.945 + 0.012 * np.random.default_rng(0).standard_normal(40)), 60)
    batches = [turbine(n, u, 280.5, 40) for n, u in (("A", 8), ("B", wind), ("C", 8))]
    changes = []
    for hysteresis in (0, 0.3):
        results = run(site(window=60, every=60, hysteresis=hysteresis, learn_north=False), batches)
        changes.append(np.abs(np.diff([r.values["waked"] for r in results if r.asset == "B"])).sum())
    assert changes[1] < changes[0] / 2


def test_given_north_offsets_change_on_their_dates(site):
    given = {name: {"north_offset": {"2025-01-01": 40, "2026-01-01T00:20": -70}} for name in ROW}
    reading = np.repeat([310, 200], 1200)
    results = run(site(extra=given), [turbine(n, u, reading, 40) for n, u in (("A", 8), ("B", 6), ("C", 8))])
    assert [r.values["wind_direction"] for r in results if r.asset == "farm"] == pytest.approx(
        [270] * 4, abs=1
    )
    assert not any(result.flags for result in results)


@pytest.mark.parametrize("places", [ROW, {"A": (0, 0), "B": (450, 0)}])
def test_an_encoder_that_jumps_is_flagged_and_relearned(site, places):
    batches = [
        turbine("A", 8, np.repeat([270, 305], 3600), 120),
        turbine("B", 6, 270, 120),
        turbine("C", 8, 270, 120),
    ]
    results = run(site(places), batches[: len(places)])
    flagged = [r for r in results if "north_jump" in r.flags]
    assert ({r.asset for r in flagged}, flagged[0].time - START) == ({"A", "farm"}, 4800)
    assert flagged[-1].values["north_offset"] == pytest.approx(35, abs=1)
    assert [r.values["wind_direction"] for r in results if r.asset == "farm"] == pytest.approx(
        [270] * 12, abs=1
    )


def test_a_wake_in_a_north_wind_whose_directions_were_averaged_as_numbers_is_not_ruled_out(site):
    plan = site({"A": (0, 0), "B": (0, -450)}, {name: {"period": 600, "stamp": "start"} for name in "AB"})
    missed = []
    for rng in map(np.random.default_rng, range(20)):
        true, batches = rng.normal(0, 2, 18), []
        for name, speed in ("A", 8), ("B", 6):
            wind, read = rng.normal(speed, 0.05, 18), (rng.normal(true, 6, (600, 18)) % 360).mean(axis=0)
            batches.append(batch(name, 1 / 600, wind_speed=wind, power=curve(wind), wind_direction=read))
        results = [r for r in run(plan, batches) if r.asset == "B"]
        missed += [r.quality == "good" and not r.values["waked"] for r in results[1:]]
    assert np.mean(missed) < 0.1


def test_a_layout_turned_round_is_flagged_once_the_wind_has_come_from_many_directions(site):
    direction = np.repeat(np.r_[np.full(6, 270), np.arange(0, 360, 5)], 600)
    # In truth B stands west of A and C south of it, so these winds put each behind another.
    dips = {"A": (270, 180), "B": (90, 143), "C": (0, 323)}
    batches = []
    for name, bearings in dips.items():
        away = (direction[:, None] - bearings + 180) % 360 - 180
        batches.append(turbine(name, 8 - 1.6 * np.exp(-((away / 9) ** 2)).sum(axis=1), direction, 780))
    results = run(site() | {"backlog": "14h"}, batches)
    flagged = ["layout_mismatch" in r.flags for r in results if r.asset == "farm"]
    assert (any(flagged[:6]), flagged[-1]) == (False, True)
    assert all(r.values["source"] is None for r in results if r.asset == "A" and "layout_mismatch" in r.flags)


def test_nothing_is_learned_twice_from_one_time(site):
    batches = [turbine("A", 8, 275, 30), turbine("B", 6, 268, 30), turbine("C", 8, 270, 30)]
    saved = None
    for _ in range(2):
        before = saved
        plugin = make_plan(site()).tasks[0].build()
        if before:
            plugin.restore(before)

        class Feeding(Wake):
            def process(self, window, plugin=plugin):
                return plugin.process(window)

        run(site(), batches, [Feeding])
        saved = plugin.save()
    assert saved["evidence"]["dips"]["sums"].any()
    np.testing.assert_equal(saved["evidence"]["dips"], before["evidence"]["dips"])
    assert saved["compass"]["turbines"] == before["compass"]["turbines"] != {}
    other = make_plan(site({"A": (0, 0), "D": (900, 0)}, model="frandsen")).tasks[0].build()
    other.restore(saved)
    assert other.save()["compass"]["turbines"]["A"] == saved["compass"]["turbines"]["A"]
    assert not other.save()["evidence"]["dips"]["sums"].any()


def test_it_conforms_with_every_option_on():
    check_plugin(Wake, {"window": 120, "every": 60, "frame": "co_moving", "free_wind": "heterogeneous"})


def test_it_fits_only_turbines_with_a_place_and_a_type(site):
    described = site(extra={"B": {"type": None}, "C": {"x": None, "y": None}})
    assert make_plan(described).tasks[0].members == ("A",)


def test_degrees_given_as_metres_are_refused(site):
    with pytest.raises(SettingError, match="x and y are metres"):
        make_plan(site({"A": (10.05, 53.74), "B": (10.06, 53.74)}))


def test_the_report_has_a_map_and_the_loss_by_direction(site):
    results = run(site(), [turbine("A", 8), turbine("B", 6), turbine("C", 8)])
    places, loss = Wake.farm_charts(results)
    assert {trace.name: trace.x for trace in places.traces}["Waked"] == (450,)
    assert (loss.traces[0].x, loss.traces[0].y) == ([270], [100 * results[0].values["wake_loss"]])


@given(st.lists(st.floats(-720, 720) | st.sampled_from([0.0, 180.0, 360.0]), min_size=1, max_size=12))
def test_the_middle_direction_is_the_nearest_to_all_others_round_the_circle(votes):
    def distance(direction):
        return np.abs(np.angle(np.exp(1j * np.radians(np.array(votes) - direction)), deg=True)).sum()

    assert distance(_middle(np.array(votes), np.nan)) == pytest.approx(min(map(distance, votes)), abs=1e-6)


def without_curve(site, seed, **make):
    """Three days of statistics in a west wind, in which B has 25 % less of it. C stands on the second."""
    rng = np.random.default_rng(seed)
    described = site(extra={name: {"period": 600, "stamp": "start"} for name in ROW})
    described["turbine_types"]["a"], described["backlog"] = {"rotor_diameter": 90} | make, "4d"
    free, batches = 9.5 + 4 * np.sin(np.arange(432) / 20), []
    for name in ROW:
        wind = free * (0.75 if name == "B" else 1) * rng.normal(1, 0.01, 432)
        power = curve(wind) * ((name != "C") | (np.arange(432) // 144 != 1))
        vane = rng.normal(270, 1, 432)
        batches.append(batch(name, 1 / 600, wind_speed=wind, power=power, wind_direction=vane))
    return described, batches, curve(free) - curve(0.75 * free)


@pytest.mark.parametrize("make", [{}, {"rated_power": 2000}])
def test_without_a_curve_it_says_so_and_learns_one_from_all_the_turbines(site, make):
    described, batches, lost = without_curve(site, 0, **make)
    found = [result for result in run(described, batches) if result.asset == "B"]
    assert ("learning" in found[0].flags, found[0].quality) == (True, "suspect")
    assert not any("learning" in result.flags for result in found[72:])
    assert {result.values["source"] for result in found} == {"A"}
    assert sum(r.values["power_lost"] for r in found[144:]) == pytest.approx(lost[144:].sum(), rel=0.1)


def test_a_learned_curve_is_the_same_for_any_cut_and_after_a_restart(site):
    described, batches, _ = without_curve(site, 1)
    plan = make_plan(described)
    pieces = [one.take(slice(first, first + 25)) for first in range(0, 432, 25) for one in batches]
    first = Engine(plan)
    results = [result for piece in pieces[:24] for result in first.feed(piece)]
    second = Engine(plan, json.loads(json.dumps(first.state(), allow_nan=False)))
    with second.rebuilding():
        for piece in pieces[:24]:
            second.feed(piece)
    results += [result for piece in pieces[24:] for result in second.feed(piece)] + second.finish()
    assert results == run(plan, batches)
