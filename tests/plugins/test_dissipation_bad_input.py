import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.testing import batch, run


def series(rng, shape, rows):
    return {
        "walk": 6 + 0.1 * rng.normal(size=rows).cumsum(),
        "white": rng.normal(size=rows),
        "constant": np.full(rows, 5.0),
        "zero": np.zeros(rows),
        "wave": 8 + np.sin(np.arange(rows)),
        "ramp": np.linspace(1, 20, rows),
    }[shape]


@settings(max_examples=60)
@given(
    seed=st.integers(0, 999),
    shape=st.sampled_from(["walk", "white", "constant", "zero", "wave", "ramp"]),
    rate=st.sampled_from([0.25, 1, 10, 50]),
    rows=st.sampled_from([1, 2, 7, 100, 1500]),
    window=st.sampled_from([1, 30, 600]),
    missing=st.sampled_from([0, 0.1, 0.5, 0.99, 1]),
    turn=st.sampled_from([0, 7.2, 90, 180]),
)
def test_odd_samples_raise_nothing_and_every_null_has_a_flag(seed, shape, rate, rows, window, missing, turn):
    rng, window = np.random.default_rng(seed), max(window, rows / rate / 5)
    x = [np.where(rng.random(rows) < missing, np.nan, series(rng, shape, rows)) for _ in range(4)]
    lidar = {"kind": "lidar", "range": 100, "probe": {"type": "cw", "length": 11}}
    assets = {
        "S": {"kind": "sonic", "rate": rate},
        "L": lidar | {"mode": "stare", "rate": rate, "azimuth": 90, "reference": "S"},
        "C": lidar | {"mode": "vad", "elevation": 60, "rate": rate if seed % 2 else None},
    }
    hop = {"window": round(window), "every": round(window) / 2, "min_coverage": 0}
    main = {"dissipation": "epsilon", "vad_wind": "wind_speed", "lidar_transfer": "probe_length"}
    site = {"site": "t", "assets": assets, "screening": {"stuck": False}, "plugins": dict.fromkeys(main, hop)}
    samples = [
        batch("S", rate, u=x[0], v=x[1], w=x[2]),
        batch("L", rate, radial_velocity=x[0]),
        batch("C", rate, radial_velocity=x[3], azimuth=np.arange(rows) * turn % 360),
    ]
    results = run(site, samples)
    # A sonic's window always has a result, if only to say why it has no value.
    assert missing == 1 or ("S", "dissipation") in {(result.asset, result.plugin) for result in results}
    for result in results:
        assert result.values[main[result.plugin]] is not None or result.quality != "good"
