import numpy as np
import polars as pl
import pytest

import streamproc
from benchmarks.nacelle_accuracy import cup_ti
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.testing import run
from streamproc.testing.driving import START
from streamproc_simulators import Simulation
from tests.plugins.nacelle_wind import site

TWO, ONCE = [(-15, 0), (15, 0)], {"every": 600}


def behind_probe(u, v, rate, length):
    """Two beams in a sonic's wind, once a second. A spectrum is 1 m/s wide, plus the probe's eddies."""
    k = 2 * np.pi * np.fft.rfftfreq(2 * len(u), u.mean() / rate)

    def probed(x):
        return np.fft.irfft(np.fft.rfft(np.r_[x, x[::-1]]) * np.exp(-((k * length) ** 2) / 2))[
            : len(x) : rate
        ]

    beams = [-u * np.cos(a) + v * np.sin(a) for a in np.radians([-15, 15])]
    radial, squares = (np.column_stack([probed(x**power) for x in beams]).ravel() for power in (1, 2))
    rows = np.arange(len(radial))
    columns = {"radial_velocity": radial, "beam": rows % 2 + 0.0, "range": 100.0 + 0 * rows}
    return Batch("L", START + rows // 2, columns | {"doppler_width": np.sqrt(1 + squares - radial**2)})


def lidar(length, **more):
    probe = {"type": "pulsed", "length": length}
    return site("inflow", ONCE, TWO, probe=probe, induction=False, averaging_time=0, **more)


def over_cup(results, cup):
    rows = [(r.values["ti"], r.values["ti_corrected"]) for r in results if not r.labels]
    assert len(rows) >= len(cup)
    return np.mean(rows[-len(cup) :], axis=0) / cup.mean()


def test_a_real_sonic_behind_a_probe_gives_its_cups_intensity(data, read):
    sonic = read(next((data / "sonic/tob3_25m").iterdir()), S={"kind": "sonic", "rate": 20})
    level = np.nan_to_num(np.array(sonic.u + 1j * sonic.v))
    level *= np.exp(-1j * np.angle(level.mean()))
    found = run(lidar(13), [behind_probe(level.real, level.imag, 20, 13)])
    plain, corrected = over_cup(found, cup_ti(level.real, level.imag, 20))
    assert plain != pytest.approx(1, abs=0.03) and corrected == pytest.approx(1, abs=0.03)


@pytest.fixture(scope="module")
def changing():
    """Half a day of synthetic wind, whose turbulence changes each hour."""
    scenario = {"duration": "12h", "wind": {"speed": 9}, "turbulence": {"length_scale": 30, "gamma": 3.5}}
    parts = [
        x.columns for x in Simulation(scenario, assets={"S": {"kind": "sonic", "rate": 10}}).batches(3600)
    ]
    level = np.concatenate([part["u"] + 1j * part["v"] for part in parts])
    level *= np.exp(-1j * np.angle(level.mean()))
    level = level.mean() + (level - level.mean()) * np.repeat([0.4, 1.0, 0.7] * 4, 36_000)
    return behind_probe(level.real, level.imag, 10, 25), cup_ti(level.real, level.imag, 10)[-36:]


def test_the_doppler_width_makes_up_for_a_probe_that_is_twice_as_long_as_stated(changing):
    batch, cup = changing
    bare = Batch("L", batch.time, {name: x for name, x in batch.columns.items() if name != "doppler_width"})
    without, with_width = (over_cup(run(lidar(12), [one]), cup)[1] for one in (bare, batch))
    assert without < 0.95 and with_width == pytest.approx(1, abs=0.03)


def test_what_is_learned_of_the_width_is_saved_and_a_state_without_it_is_read(changing):
    (batch, _), plan = changing, make_plan(lidar(12))
    (engine := Engine(plan)).feed(batch.take(slice(43_200)))
    learned, rest = engine.state()["inflow"]["L"]["learned"], batch.take(slice(43_200, 44_500))
    first = {"version": 1, "mean": 7.0, "seen": 40_000.0, "is_off": True}
    taught, untaught = (
        Engine(plan, {"inflow": {"L": {"learned": x}}}).feed(rest)[-1] for x in (learned, first)
    )
    unbroken, restored, anew = (r.values["ti_corrected"] for r in (engine.feed(rest)[-1], taught, untaught))
    assert abs(restored - unbroken) < abs(anew - unbroken) / 10  # one window was open when it was saved
    assert untaught.values["mean_misalignment"] == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize(
    ("folder", "own"),
    [("wind_iris", {"rate": 0.25}), ("wind_iris_average", {"rate": None, "period": 600, "stamp": "end"})],
)
@pytest.mark.filterwarnings("ignore::streamproc.DataWarning")
def test_every_good_result_of_a_real_wind_iris_has_it(data, folder, own):
    found = streamproc.process(site("inflow", ONCE, **own), {"L": sorted(data.glob(f"lidar/{folder}/*.csv"))})
    ratios = (
        found.filter(pl.col("ti") < 0.4, quality="good")
        .select(pl.col("ti_corrected") / pl.col("ti"))
        .to_numpy()
    )
    assert len(ratios) > 30 and ((ratios > 0.9) & (ratios < 1.3)).all()
