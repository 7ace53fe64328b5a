"""The energy ledger, the states behind it, and their events, on turbines built by hand."""

import numpy as np
import pytest

from benchmarks.power_records import records, true_power
from streamproc.events.spells import Spells
from streamproc.testing import batch, run
from streamproc.testing.driving import START
from streamproc_plugins.power_curve import PowerCurve
from tests.plugins.test_power_curve import STATISTICS, column, gusts, make, site, states, statistics  # noqa: F401

LOSSES = [f"lost_{cause}" for cause in ("stopped", "curtailed", "iced", "underperforming", "wakes")]
BREEZE = 8 + 0.5 * np.sin(np.arange(144))
USUAL = true_power(BREEZE, 0.1)
NEIGHBOURS = {name: {"kind": "turbine", "type": "a"} | STATISTICS for name in ("A", "B")}


def total(results, name):
    return np.nansum(column(results, name))


def events(results):
    changes = []
    Spells({"power_curve": PowerCurve}, changes).add(results)
    return changes


def day(name="T", **channels):
    """Ten-minute means of a healthy turbine, but for `channels`."""
    columns = {"wind_speed": BREEZE, "power": USUAL, "temperature": 15 + 0.1 * BREEZE} | channels
    return batch(name, 1 / 600, **columns)


def during(first, last, value, otherwise):
    rows = np.arange(len(otherwise))
    return np.where((rows >= first) & (rows < last), value, otherwise)


@pytest.fixture(scope="module")
def troubled(make):  # noqa: F811
    """Three hours at 1 Hz in overlapping windows: a stop of 26 min, a limit of 30 min and a gap of 4 min."""
    wind, ideal = gusts(9, 0.1, 10_800)
    limit = during(5400, 7200, 400, np.full(len(wind), 2000.0))
    power = during(9600, 9840, np.nan, during(1830, 3390, 0, np.minimum(ideal, limit)))
    samples = batch("T", 1, wind_speed=wind, power=power, power_limit=limit)
    return run(site(make, every=60), [samples]), ideal, power


def test_hops_add_up_to_the_energy_made_and_lost_although_windows_overlap(troubled):
    results, ideal, power = troubled
    assert total(results, "energy_produced") == pytest.approx(np.nansum(power) / 3600, rel=1e-6)
    assert total(results, "lost_stopped") == pytest.approx(ideal[1830:3390].sum() / 3600, rel=0.04)
    assert total(results, "lost_curtailed") == pytest.approx(
        (ideal - power)[5400:7200].sum() / 3600, rel=0.04
    )
    assert total(results, "time_without_data") == 240
    parts = sum(column(results, name) for name in ("energy_produced", *LOSSES))
    np.testing.assert_allclose(parts, column(results, "energy_potential"))


def test_a_stop_and_a_limit_are_one_event_each_with_their_times_and_costs(troubled):
    opened, stop, _, limit = events(troubled[0])
    assert (opened.id, opened.end, stop.kind, limit.kind) == (stop.id, None, "stopped", "curtailed")
    times = np.array([stop.start, stop.end, limit.start, limit.end]) - START
    assert times == pytest.approx([1830, 3390, 5400, 7200], abs=120)
    assert stop.energy_lost == pytest.approx(total(troubled[0], "lost_stopped"), rel=0.01)
    assert opened.message.startswith("T has stood for ")
    assert stop.message == f"T stood for 26 min in 9 m/s of wind: {stop.energy_lost:.0f} kWh lost."


def test_a_calm_is_idle_and_neither_it_nor_the_start_after_it_is_an_event(make):  # noqa: F811
    power = during(20, 40, -1, during(40, 41, USUAL / 2, USUAL))
    pitch = during(20, 40, 88, during(40, 41, 44, 0 * USUAL))
    calm = day(wind_speed=during(20, 40, 0, BREEZE), power=power, pitch=pitch)
    results = run(site(make, STATISTICS), [calm])
    assert states(results)[19:42] == ["normal", *["idle"] * 20, "starting", "normal"]
    assert not events(results)


@pytest.mark.parametrize(("celsius", "iced"), [(-3, True), (8, False)])
def test_low_power_is_put_down_to_ice_only_in_frost(make, celsius, iced):  # noqa: F811
    weak = day(power=during(100, 130, USUAL / 2, USUAL), temperature=celsius + 0.01 * BREEZE)
    results = run(site(make, STATISTICS), [weak])
    assert total(results, "lost_iced") == pytest.approx(iced * USUAL[102:130].sum() / 12, rel=0.05)
    assert any(event.kind == "iced" for event in events(results)) == iced


def test_a_deep_loss_is_one_event_that_is_sized_and_priced(make):  # noqa: F811
    speed, power = np.tile(BREEZE, 5), np.tile(USUAL, 5) * np.random.default_rng(0).normal(1, 0.01, 720)
    faulty = batch("T", 1 / 600, wind_speed=speed, power=during(288, 576, 0.6 * power, power))
    results = run(site(make, STATISTICS), [faulty])
    _, event = events(results)
    assert (event.kind, event.start - START) == ("underperforming", pytest.approx(288 * 600, abs=3600))
    assert 576 <= (event.end - START) / 600 < 576 + 36
    assert column(results, "performance")[504:576] == pytest.approx(0.6, abs=0.02)
    assert event.energy_lost == pytest.approx(0.4 * power[288:576].sum() / 6, rel=0.25)


def test_density_follows_from_temperature_and_altitude(make):  # noqa: F811
    high = STATISTICS | {"altitude": 1000 - make["hub_height"]}
    results = run(site(make, high), [day(temperature=8.5 + 0.001 * BREEZE)])
    assert column(results, "air_density") == pytest.approx(1.1117, abs=0.001)  # ISO 2533 at 1,000 m


def test_a_stop_with_the_anemometer_out_is_priced_by_the_neighbours(make):  # noqa: F811
    out = day(power=during(100, 130, 0, USUAL), wind_speed=during(100, 130, np.nan, BREEZE))
    results = run(site(make, STATISTICS, NEIGHBOURS) | {"backlog": "2d"}, [out, day("A"), day("B")])
    own = [result for result in results if result.asset == "T"]
    assert own[110].flags == ["from_neighbours", "stopped"]
    assert total(own, "lost_stopped") == pytest.approx(USUAL[100:130].sum() / 6, rel=0.02)


@pytest.mark.parametrize("fault", ["thermometer", "repeated hour", "missing hour", "silent neighbour"])
def test_bad_input_spoils_nothing_that_is_learned(make, fault):  # noqa: F811
    rows, own, other = np.arange(144), day(), day("A")
    if fault == "thermometer":
        own = day(temperature=during(40, 100, -273.2, 15 + 0.1 * BREEZE))
    elif fault == "silent neighbour":
        other = other.take(np.r_[rows[:40], rows[100:]])
    else:
        own = own.take(np.r_[rows[:46], rows[40 if fault == "repeated hour" else 52 :]])
    results = run(site(make, STATISTICS, NEIGHBOURS) | {"backlog": "2d"}, [own, other, day("B")])
    found, missing = [r for r in results if r.asset == "T"], rows[46:52] if fault == "missing hour" else []
    assert total(found, "energy_produced") == pytest.approx(np.delete(USUAL, missing).sum() / 6)
    assert total(found, "time_without_data") == 600 * len(missing)
    assert np.nanmax(np.abs(column(found, "air_density") - 1.21)) < 0.01
    assert not any(result.values["alarm"] for result in results)
    last = [found[-1].values[name] for name in ("performance", "relative_performance")]
    assert last == pytest.approx([1, 1], abs=0.005)


@pytest.mark.parametrize("asset", [{}, STATISTICS], ids=["samples", "statistics"])
def test_windows_that_are_read_many_at_a_time_give_what_they_give_one_by_one(make, asset):  # noqa: F811
    class OneByOne(PowerCurve):
        def reduce_many(self, windows):
            return None

    wind, power = gusts(9, 0.1, 3000)
    columns = {
        "wind_speed": during(2000, 2400, 7.5, wind),
        "power": during(900, 1200, 0, during(1500, 1530, np.nan, power)),
        "status": during(900, 1200, 3, 0 * wind),
        "temperature": during(300, 1000, np.nan, 5 + wind),
        "pressure": 1000 + wind,
    }
    assets = {name: {"kind": "turbine", "type": "a"} | asset for name in "TA"}
    plan = site(make, every=60, running_status=[0]) | {"assets": assets}
    rate, rows = (1 / 600, slice(None, None, 30)) if asset else (1, slice(None))
    samples = [batch(name, rate, **{key: x[rows] for key, x in columns.items()}) for name in assets]
    found, expected = run(plan, samples), run(plan, samples, [OneByOne])
    assert {"normal", "stopped"} <= {result.values["state"] for result in found}
    for one, other in zip(found, expected, strict=True):
        assert (one.flags, one.values) == (other.flags, pytest.approx(other.values, abs=1e-8))


def frosty_days(make, seed, own, others):  # noqa: F811
    """Ten days at −5 °C. From the fourth on, the turbine's power and its neighbours' are scaled."""
    rng, speed, power = np.random.default_rng(seed), np.tile(BREEZE, 10), np.tile(USUAL, 10)
    samples = [
        day(
            name,
            wind_speed=speed,
            power=during(432, 1440, left * power, power) * rng.normal(1, 0.03, 1440),
            temperature=-5 + 0.01 * speed,
        )
        for name, left in zip("TAB", (own, others, others), strict=True)
    ]
    results = run(site(make, STATISTICS, NEIGHBOURS) | {"backlog": "20d"}, samples)
    return [result for result in results if result.asset == "T"], (1 - own) * power[432:].sum() / 6


def test_in_frost_a_lasting_loss_that_spares_the_neighbours_is_no_ice(make):  # noqa: F811
    found = [frosty_days(make, seed, 0.75, 1.0) for seed in range(20)]
    assert sum(total(results, "lost_underperforming") > 0.8 * lost for results, lost in found) >= 18
    assert sum(total(results, "lost_iced") < 0.15 * lost for results, lost in found) >= 18


def test_in_frost_a_loss_that_the_neighbours_share_is_ice(make):  # noqa: F811
    results, lost = frosty_days(make, 0, 0.6, 0.6)
    assert total(results, "lost_iced") == pytest.approx(lost, rel=0.05)
    assert not any(result.values["alarm"] for result in results)


def test_a_turbine_that_is_short_from_the_first_record_is_named_within_half_an_hour(make):  # noqa: F811
    samples = [day(power=0.7 * USUAL), day("A"), day("B")]
    found = events(run(site(make, STATISTICS, NEIGHBOURS) | {"backlog": "2d"}, samples))
    (event,) = [event for event in found if event.kind == "below_curve"]
    assert {event.asset for event in found} == {"T"}
    assert event.start - START <= 1200
    assert int(event.message.split(" % less than its curve")[0][-2:]) == pytest.approx(30, abs=1.5)


def test_an_alarm_has_an_onset_and_a_loss_and_only_while_it_is_on(make):  # noqa: F811
    results, _ = frosty_days(make, 0, 0.9, 1.0)
    on, onset, loss = (column(results, name) for name in ("alarm", "onset", "loss"))
    assert (np.isfinite(onset) == (on == 1)).all()
    assert (np.isfinite(loss) == (on == 1)).all()
    assert onset[-1] - START == pytest.approx(432 * 600, abs=6 * 3600)
    assert loss[-1] == pytest.approx(0.1, abs=0.01)


def test_a_hops_status_is_that_of_its_stop_or_else_the_last(make):  # noqa: F811
    wind, power = gusts(seconds=2400)
    status = np.repeat([1, 2, 31, 5, 2, 40, 2], [300, 400, 200, 30, 370, 50, 1050])
    samples = batch("T", 1, wind_speed=wind, power=during(700, 930, 0, power), status=status)
    assert column(run(site(make), [samples]), "status").tolist() == [2, 31, 2, 2]
    assert column(run(site(make, running_status=[1, 2]), [samples]), "status").tolist() == [2, 31, 40, 2]
    assert np.isnan(column(run(site(make), [batch("T", 1, wind_speed=wind, power=power)]), "status")).all()


def test_rated_power_is_not_curtailed_while_the_learned_curve_has_not_reached_it():
    states_at_rated = []
    for seed in range(5):
        table = records(seed, 1500, stops=0)
        light, strong = table[:, (table[0] > 5) & (table[0] < 10.5)][:, :100], table[:, table[0] > 16][:, :20]
        light[2:] *= 1.1  # so steep that the draft runs on beyond 2,000 kW
        results = run(site(None, STATISTICS), statistics(np.hstack([light, strong])))
        states_at_rated += states(results)[100:]
    assert set(states_at_rated) == {"normal"}


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        ({"power": 0 * USUAL - 3}, "stopped"),
        ({"power": 0 * USUAL - 3, "wind_speed": np.nan * BREEZE}, "stopped"),
        ({"power": 0 * USUAL - 3, "wind_speed": 0.1 * BREEZE}, "stopped"),
        ({"power": 200 + 0.01 * BREEZE, "power_limit": 200 + 0 * BREEZE}, "curtailed"),
    ],
)
def test_a_turbine_without_a_curve_is_priced_by_its_like_running_neighbours(channels, cause):
    other = {"C": {"kind": "turbine", "type": "b"} | STATISTICS}
    described = site({"rotor_diameter": 90, "rated_power": 2000}, STATISTICS, NEIGHBOURS | other)
    described["turbine_types"]["b"], described["backlog"] = {"rotor_diameter": 120}, "2d"
    halted = during(100, 144, 0, USUAL)
    samples = [day(**channels), day("A", power=halted), day("B", power=during(50, 144, 0, USUAL)), day("C")]
    found = run(described, samples)
    own, made = [result for result in found if result.asset == "T"], np.maximum(channels["power"], 0)
    assert all({"from_neighbours", cause} <= set(result.flags) for result in own[:100])
    assert column(own, "expected_power")[:100] == pytest.approx(USUAL[:100])
    assert total(own, f"lost_{cause}") == pytest.approx((USUAL - made)[:100].sum() / 6)
    if own[-1].values["state"] != "idle":  # with no neighbour running, a slow anemometer shows a calm
        assert column(own, "time_without_potential").tolist() == [0] * 100 + [600] * 44
        assert np.isnan(column(own, "energy_lost")[100:]).all()
    pieces = [one.take(slice(first, first + 7)) for first in range(0, 144, 7) for one in samples[::-1]]
    assert [result for result in run(described, pieces) if result.asset == "T"] == own
