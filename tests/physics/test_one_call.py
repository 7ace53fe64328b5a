"""The functions for a notebook: what they accept, what they refuse, and that the plugins give the same."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.physics.dissipation.scan import cone_dissipation_rate
from streamproc.physics.dissipation.sonic import dissipation_rate
from streamproc.physics.dissipation.stare import stare_dissipation_rate
from streamproc.physics.lidar.lidar_check import transfer_function
from streamproc.physics.mast.length import length_scale
from streamproc.physics.turbine.power_response import turbine_response
from streamproc.physics.turbulence.sonic_mann import mann_parameters
from streamproc.testing import batch, run
from tests.plugins import synthesis

SONIC = {"kind": "sonic", "rate": 20, "path_length": 0.1}
LIDAR = {"kind": "lidar", "mode": "stare", "rate": 10, "azimuth": 280, "probe": {"type": "cw", "length": 11}}
X = np.linspace(5, 6, 100)


def by_plugin(plugin, assets, batches, every=600):
    plugins = {plugin: {"window": 600, "every": every, "assets": [next(iter(assets))]}}
    site = {"site": "s", "assets": assets, "screening": {"spikes": False}, "plugins": plugins}
    return [r for r in run(site, batches) if r.time % 600 == 0]


def assert_same(result, found, *names):
    assert list(found.flags) == result.flags
    assert [found.values[name] for name in names] == pytest.approx(
        [result.values[name] for name in names], rel=1e-6
    )


@pytest.fixture(scope="module")
def pair():
    return synthesis.lidar_and_sonic(np.random.default_rng(1), 600, rates=(10, 20))


@pytest.mark.parametrize("every", [10, 600])
@pytest.mark.parametrize("ringing", [0, 0.2])
def test_dissipation_rate_equals_the_plugin(pair, every, ringing):
    wind = pair[1] | {"v": pair[1]["v"] + synthesis.ringing(np.random.default_rng(0), 12_000, 0.1, ringing)}
    (result,) = by_plugin("dissipation", {"S": SONIC}, [batch("S", 20, **wind)], every)
    assert_same(result, dissipation_rate(**wind, rate=20, path_length=0.1), "epsilon", "epsilon_low")


def test_mann_parameters_equal_the_plugin(pair):
    (result,) = by_plugin("mann_fit", {"S": SONIC}, [batch("S", 20, **pair[1])])
    assert_same(
        result, mann_parameters(**pair[1], rate=20, path_length=0.1), "l_mm", "gamma", "alpha_epsilon_high"
    )


@pytest.mark.parametrize("every", [10, 600])
def test_stare_dissipation_rate_equals_the_plugin(pair, every):
    speed, direction = pair[1]["u"][::20], np.linspace(255, 285, 600) - 7 * pair[1]["v"][::20]
    assets = {"L": LIDAR | {"wind_from": "M"}, "M": {"kind": "mast", "heights": [80]}}
    batches = [
        batch("L", 10, radial_velocity=pair[0]),
        batch("M", 1, wind_speed_80=speed, wind_direction_80=direction),
    ]
    found = stare_dissipation_rate(
        pair[0], 10, probe_length=11, azimuth=280, wind_speed=speed, wind_direction=direction
    )
    assert_same(
        by_plugin("dissipation", assets, batches, every)[0], found, "epsilon", "epsilon_high", "gamma"
    )


def test_cone_dissipation_rate_equals_the_plugin():
    rays = synthesis.cone(np.random.default_rng(1), 600, wind=(8, 0, 0))
    lidar = LIDAR | {"mode": "vad", "rate": 50, "azimuth": None, "elevation": 60, "range": 100}
    (result,) = by_plugin("dissipation", {"L": lidar}, [batch("L", 50, **rays)])
    found = cone_dissipation_rate(**rays, rate=50, elevation=60, distance=100, probe_length=11)
    assert_same(result, found, "epsilon", "epsilon_low")


def test_transfer_function_equals_the_plugin(pair):
    batches = [batch("L", 10, radial_velocity=pair[0]), batch("S", 20, **pair[1])]
    (result,) = by_plugin("lidar_transfer", {"L": LIDAR | {"reference": "S"}, "S": SONIC}, batches)
    found = transfer_function(pair[0], **pair[1], rate=10, sonic_rate=20, azimuth=280, probe_length=11)
    assert_same(result, found, "probe_length")


def test_length_scale_equals_the_plugin(pair):
    gusts, heights = pair[1]["u"][::20] + np.linspace(-2, 2, 600), [100, 40, 60, 80]
    table = pd.DataFrame({f"wind_speed_{z}": gusts + 2 * np.log(z / 80) for z in heights})
    results = by_plugin("length_scale", {"M": {"kind": "mast", "heights": heights}}, [batch("M", 1, **table)])
    assert_same(
        results[2],
        length_scale(heights, table, height=80, rate=1),
        "l_mm",
        "l_mm_low",
        "alpha_epsilon",
        "gamma",
    )


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pl.Series,
        lambda x: pd.Series(x, dtype="Float64"),
        lambda x: np.ma.masked_invalid(np.array(x, float)),
    ],
)
def test_lists_and_series_with_missing_values_are_accepted(pair, convert):
    u = [None if i % 97 == 1 else x for i, x in enumerate(pair[1]["u"].tolist())]
    expected = dissipation_rate(np.array(u, float), pair[1]["v"], pair[1]["w"], 20)
    assert dissipation_rate(convert(u), pair[1]["v"], pair[1]["w"], 20) == expected
    assert expected.low < 0.01 < expected.high


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dissipation_rate(X, X, X[1:], 20), "w has 99 samples"),
        (lambda: dissipation_rate([X, X], X, X, 20), r"u has the shape \(2, 100\)"),
        (lambda: dissipation_rate(100 * X, X, X, 20), "Give it in m/s"),
        (lambda: dissipation_rate(X, X, X, 0), "rate is 0"),
        (lambda: dissipation_rate(X, X, X, 20, path_length=12), "path_length is 12"),
        (lambda: mann_parameters(["a"], X, X, 20), "u must hold only numbers"),
        (lambda: mann_parameters(X.astype("datetime64[s]"), X, X, 20), "u must hold only numbers"),
        (lambda: stare_dissipation_rate(X, 1, probe_length=9, probe="CW"), 'no probe "CW"'),
        (lambda: stare_dissipation_rate(X, 1, probe_length=9, elevation=90), "wind_speed is missing"),
        (lambda: stare_dissipation_rate(X, 1, probe_length=9, wind_speed=8, azimuth=0), "go together"),
        (
            lambda: cone_dissipation_rate(
                X, np.linspace(0, 6.2, 100), 50, elevation=60, distance=99, probe_length=9
            ),
            "radians",
        ),
        (
            lambda: cone_dissipation_rate(X, 60 * X, 50, elevation=1.05, distance=99, probe_length=9),
            "elevation is 1.05",
        ),
        (lambda: transfer_function(X, X, X, X, 10, sonic_rate=20), "Check rate"),
        (lambda: length_scale([40, 80], [7, 8, 9], 1, height=80), "for each of 2 heights"),
        (lambda: length_scale([40, 80], [7, 8], height=80), "with sigma"),
        (lambda: length_scale([40, 80], [7, 8], [1, 1], height=60), "no cup at 60 m"),
        (lambda: turbine_response(X, 100 * X), "wind_speed holds 500"),
    ],
)
def test_a_wrong_shape_or_unit_is_refused_in_words(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@settings(max_examples=40)
@given(
    st.integers(0, 99),
    st.sampled_from([1, 3, 70, 2000]),
    st.sampled_from([0, 0.3, 1]),
    st.sampled_from([0, 0.02, 1]),
)
def test_odd_samples_raise_nothing_and_every_nan_has_a_flag(seed, rows, missing, size):
    rng = np.random.default_rng(seed)
    u, v, w = np.where(
        rng.random((3, rows)) < missing, np.nan, 6 + np.sin(size * rng.normal(size=(3, rows)).cumsum(axis=1))
    )
    cone = {"elevation": 60, "distance": 100, "probe_length": 10}
    for result in (
        dissipation_rate(u, v, w, 10),
        mann_parameters(u, v, w, 10),
        stare_dissipation_rate(u, 2, probe_length=11, wind_speed=v, wind_direction=40 * w, azimuth=250),
        cone_dissipation_rate(u, np.arange(rows) * 7.2 % 360, 50, **cone),
        transfer_function(u, u, v, w, 10),
        length_scale([40, 80, 120], np.array([u - 1, v, w + 0.5]).T, height=80, rate=1),
        turbine_response(100 * u, v),
    ):
        assert np.isfinite(next(iter(vars(result).values()))) or result.flags
