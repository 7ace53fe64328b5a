import json

import numpy as np
import pytest
from scipy.integrate import quad

from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.plugin import SettingError
from streamproc.testing import run
from streamproc.testing.driving import START
from streamproc_simulators import Simulation
from tests.plugins.nacelle_wind import HUB, RADIUS, samples, site, slowed

TIMES = np.arange(400.0)


def results(site, batch):
    return run(site, [batch])


def gusts(seed, shortest=8.0):
    """Waves of up to 100 s, with a standard deviation of about 1.2 m/s."""
    rng, periods = np.random.default_rng(seed), np.geomspace(shortest, 100, 25)
    sizes, phases = 0.11 * periods ** (1 / 3), rng.uniform(0, 2 * np.pi, 25)
    return lambda t: np.sin(2 * np.pi * np.asarray(t)[..., None] / periods + phases) @ sizes


def carried(gust, speed=14.0, induction=0.0, own=0.0):
    """The rotor feels `speed + gust(t)`. Each gate also has eddies of its `own`, which miss the others."""

    def wind(t, x, y, z):
        arrival = t + quad(lambda s: 1 / (speed * slowed(s, induction)), 0, x)[0]
        small = own * gusts(round(abs(y * 1000 + z)), 3)(arrival)
        profile = (z / HUB) ** 0.25
        return (speed + gust(arrival) + small) * slowed(x, induction) * profile, 1.0

    return wind


def errors(found, gust, speed=14.0):
    """Of the preview, and of taking the present wind. After the first minute no value may be null."""
    found = [result for result in found if result.time > START + 60]
    time, lead, value = np.array(
        [(r.time - START, r.values["lead_time"], r.values["rotor_wind_speed"]) for r in found], float
    ).T
    assert len(value) > 100 and np.isfinite(value).all()
    over_disc = quad(lambda z: (1 + z * RADIUS / HUB) ** 0.25 * np.sqrt(1 - z * z), -1, 1)[0] / (np.pi / 2)
    truth, present = (over_disc * (speed + gust(t)) for t in (time + lead, time))
    return [np.sqrt(np.mean((x - truth) ** 2)) for x in (value, present)]


@pytest.mark.parametrize(("speed", "induction"), [(14, 0.0), (9, 0.28), (20, 0.05)])
def test_gusts_that_span_the_rotor_are_told_seconds_ahead_in_spite_of_blades(speed, induction):
    gust = gusts(speed)
    batch = samples(carried(gust, speed, induction), TIMES, blocked=0.3, noise=0.1, tilt=4)
    found = results(site("preview", induction=induction > 0), batch)
    assert [result.time - START for result in found] == list(range(1, 401))
    assert np.mean([result.quality == "good" for result in found[60:]]) > 0.99
    assert min(result.values["lead_time"] for result in found[60:]) >= 3
    error, without = errors(found, gust, speed)
    assert error < 0.2 * without


def test_eddies_that_only_one_beam_meets_are_smoothed_away():
    calm, rough = (
        results(site("preview", induction=False), samples(carried(gusts(1, 30), own=own), TIMES))
        for own in (0, 0.8)
    )
    assert np.median([r.values["smoothing"] for r in rough[60:]]) > 1.5 * calm[-1].values["smoothing"]
    assert errors(rough, gusts(1, 30))[0] < 0.8 * 1.2 / 2.5


def test_a_gust_is_announced_before_it_arrives_and_not_otherwise():
    def gust(t):
        return 5 * np.exp(-(((t - 200) / 3) ** 2))

    found = results(site("preview"), samples(carried(gust, induction=0.1), TIMES, noise=0.2))
    warned = [result.time - START for result in found if result.values["gust"]]
    assert 184 <= min(warned) <= 192 and max(warned) < 200


@pytest.mark.parametrize("left", [(), (0,)])
def test_in_fog_or_with_one_beam_it_is_null_at_once_and_returns_after(left):
    batch = samples(carried(gusts(2)), TIMES, blocked=0)
    fog = (batch.time >= START + 200) & (batch.time < START + 260) & ~np.isin(batch.columns["beam"], left)
    batch.columns["valid"][fog] = 0
    found = results(site("preview"), batch)
    null = [r.time - START for r in found[30:] if r.values["rotor_wind_speed"] is None]
    assert null[0] <= (204 if left else 202) and null == list(range(int(null[0]), int(null[-1]) + 1))
    assert 260 <= null[-1] < 266
    assert all("too_few_beams" in result.flags and result.quality == "bad" for result in found[205:259])


def test_a_reversed_sign_and_a_rotor_of_unknown_size_are_named():
    batch = samples(carried(gusts(3)), TIMES[:40])
    batch.columns["radial_velocity"] *= -1
    assert ["reversed_sign" in result.flags for result in results(site("preview"), batch)[5:]] == [True] * 35
    with pytest.raises(SettingError, match="rotor_diameter"):
        make_plan(site("preview", turbine=None))


def learned_from(batch, own_site):
    """An engine's state after these samples, through JSON, with nothing but what the plugin learned."""
    engine = Engine(make_plan(own_site))
    engine.feed(batch)
    return {"preview": {"L": {"learned": json.loads(json.dumps(engine.state()))["preview"]["L"]["learned"]}}}


def later(batch, seconds):
    return Batch("L", batch.time + seconds, batch.columns)


def test_what_it_learned_of_narrow_eddies_serves_after_a_restart():
    own_site = site("preview", induction=False)
    state = learned_from(samples(carried(gusts(1, 30), own=2.0), TIMES), own_site)
    assert state["preview"]["L"]["learned"]["version"] == 1
    batch = later(samples(carried(gusts(2, 30), own=2.0), TIMES[:60]), 1000)
    fresh, taught = (Engine(make_plan(own_site), x).feed(batch)[25:] for x in (None, state))
    settled = results(own_site, samples(carried(gusts(2, 30), own=2.0), TIMES))[-100:]
    fresh, taught, settled = (np.median([r.values["smoothing"] for r in x]) for x in (fresh, taught, settled))
    assert abs(taught - settled) < abs(fresh - settled) / 2


@pytest.mark.parametrize("change", [{"make": {"rotor_diameter": 40}}, {"beams": [(-20, 0), (20, 0)]}])
def test_a_state_serves_on_after_the_rotor_or_the_beams_change(change):
    ranges = 60, 120, 200, 400
    state = learned_from(samples(carried(gusts(1)), TIMES[:60], ranges=ranges), site("preview"))
    beams = {"beams": change["beams"]} if "beams" in change else {}
    batch = later(samples(carried(gusts(1)), TIMES[:40], ranges=ranges, **beams), 1000)
    found = Engine(make_plan(site("preview", **change)), state).feed(batch)[25:]
    assert [r.values["rotor_wind_speed"] for r in found] == pytest.approx([14] * 14, abs=4)


def test_batches_of_any_size_give_the_same_previews():
    batch = samples(carried(gusts(4), own=0.5), TIMES[:80])
    pieces = [batch.take(slice(i, i + 57)) for i in range(0, len(batch.time), 57)]
    whole = [result.to_json() for result in results(site("preview"), batch)]
    assert len(whole) == 80 and [result.to_json() for result in run(site("preview"), pieces)] == whole


def test_in_evolving_turbulence_it_has_no_bias_and_its_interval_holds_nine_times_in_ten():
    rows = []
    for seed in range(8):
        changes = {"timeline": [], "plugins": {"preview": {"every": 4}}}
        simulation = Simulation("nacelle", seed=seed, duration=500, **changes)
        good = [r for r in run(simulation.site, simulation.batches())[15:-3] if r.quality == "good"]
        arrival = [r.time - simulation.scenario.start + r.values["lead_time"] for r in good]
        found = [[r.values["rotor_wind_speed" + end] for end in ("", "_low", "_high")] for r in good]
        rows.append(found - simulation.rotor_wind("L1", np.array(arrival))[:, None])
    error, low, high = np.concatenate(rows).T
    assert len(error) > 800 and abs(error.mean()) < 0.15
    assert 0.83 < np.mean((low < 0) & (high > 0)) < 0.97
