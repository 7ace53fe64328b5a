from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kurtosis

from streamproc_simulators.ambit import Cascade, Field, Line, Turbulence, periodic_box
from streamproc_simulators.ambit.line import line_kernel
from streamproc_simulators.ambit.projection import POINT
from tests.simulators import theory
from tests.simulators.theory import increments

STEP = 0.5
PLAIN = {"length_scale": 20, "intermittency": 0}


def record(count=2**21, **field):
    return Line((1,), Turbulence(**PLAIN | field), STEP).read(0, count)


@pytest.mark.parametrize(
    "field",
    [
        {"kernel": "causal", "intermittency": 0.2},
        {"kernel": "even", "basis": "nig"},
        {"kernel": "odd", "intermittency": 0.2, "cascade_seed": "normal"},
        {"spectrum": "matern", "smoothness": 0.8},
    ],
)
def test_a_line_has_its_spectrum_from_the_outer_scale_to_nyquist(field):
    k, power, binned = theory.binned_spectrum(record(2**22, **field)[:, 0], STEP, 2048)
    target = theory.folded(lambda q: theory.matern_spectrum(q, 20, field.get("smoothness", 1 / 3)), k, STEP)
    assert binned(power) == pytest.approx(binned(target), rel=0.05)


def test_the_shkarofsky_spectrum_falls_off_at_its_inner_scale():
    k, power, binned = theory.binned_spectrum(
        record(spectrum="shkarofsky", inner_scale=1.0)[:, 0], STEP, 2048
    )
    ratio = binned(power) / binned(theory.folded(lambda q: theory.shkarofsky_shape(q, 20, 1.0), k, STEP))
    assert ratio / ratio.mean() == pytest.approx(1, rel=0.05)
    assert binned(power)[0] == pytest.approx(binned(theory.matern_spectrum(k, 20))[0], rel=0.05)


def test_across_is_four_thirds_of_along_in_the_inertial_range():
    along, *across = (increments(record(length_scale=200), 2) ** 2).mean(axis=0)
    assert along == pytest.approx(2.2357, rel=0.02)  # C₂ (εr)^⅔ at 1 m
    assert across == pytest.approx([4 / 3 * along] * 2, rel=0.01)


def test_the_causal_kernel_is_the_gamma_kernel():
    kernel = line_kernel(Turbulence(**PLAIN), POINT, 0.05, (0.0,) * 3, 0.0)[:, 0, 0]
    past, future = kernel[len(kernel) // 2 :], kernel[: len(kernel) // 2]
    x = 0.05 * (np.arange(5, 1500) + 0.3)
    ratio = past[5:1500] / (x ** (-1 / 6) * np.exp(-x / 20))
    assert ratio / ratio.mean() == pytest.approx(1, rel=0.01)
    assert (future**2).sum() < 1e-6 * (past**2).sum()


def test_kurtosis_is_three_without_modulation_and_falls_with_the_lag_with_it():
    def by_lag(**field):
        x = record(**field)[:, 0]
        return [kurtosis(increments(x, lag), fisher=False) for lag in (1, 4, 16, 64, 256)]

    assert by_lag() == pytest.approx([3] * 5, abs=0.06)
    for modulated in (by_lag(intermittency=0.2, cascade_scale=100), by_lag(basis="nig")):
        assert modulated == sorted(modulated, reverse=True) and modulated[0] > 5


def exponent(variance, p, q):
    lags = np.array([2, 4, 8, 16, 32, 64])
    first, second = variance**p, variance**q
    correlator = [np.mean(first[lag:] * second[:-lag]) / (first.mean() * second.mean()) for lag in lags]
    return -np.polyfit(np.log(lags), np.log(correlator), 1)[0]


@pytest.mark.parametrize(("seed", "tau"), [("nig", 0.2), ("nig", 0.1), ("normal", 0.2)])
def test_the_cascade_has_mean_one_and_its_exponent(seed, tau):
    variance = Cascade((2,), tau, 256, seed).read(0, 2**22)
    assert variance.mean() == pytest.approx(1, abs=0.02)
    assert exponent(variance, 1, 1) == pytest.approx(tau, abs=0.015)


def test_the_cascade_scales_as_its_nig_seed_says(reference):
    variance, kappa = (
        Cascade((3,), 0.2, 256).read(0, 2**22),
        {(p, q): x for p, q, x in reference["nig_kappa"]},
    )
    for orders, value in kappa.items():
        assert exponent(variance, *orders) / exponent(variance, 1, 1) == pytest.approx(
            value / kappa[1, 1], rel=0.05
        )


@given(st.integers(-20_000, 20_000), st.lists(st.integers(1, 9000), min_size=1, max_size=5))
@settings(max_examples=20)
def test_a_line_is_the_same_wherever_and_however_it_is_read(start, sizes):
    edges, turbulence = start + np.cumsum([0, *sizes]), Turbulence(length_scale=5)
    line = Line((4,), turbulence, STEP)
    pieces = [line.read(a, b) for a, b in reversed(list(pairwise(edges)))]
    np.testing.assert_array_equal(
        np.vstack(pieces[::-1]), Line((4,), turbulence, STEP).read(edges[0], edges[-1])
    )


def test_a_line_has_no_seam_between_its_blocks():
    line = Line((5,), Turbulence(**PLAIN), STEP)
    steps = increments(line.read(0, 300 * line.size), 1) ** 2
    assert steps[line.size - 1 :: line.size].mean() == pytest.approx(steps.mean(), rel=0.15)


@pytest.mark.parametrize("field", [{"kernel": "even"}, {"kernel": "odd"}, {"gamma": 3.9}])
def test_a_box_is_free_of_divergence_to_rounding(field):
    shape, spacing = (64, 32, 16), (1.0, 2.0, 3.0)
    waves = np.fft.fftn(
        periodic_box(Turbulence(**PLAIN | field), shape, spacing).astype(float), axes=(1, 2, 3)
    )
    k = np.array(np.meshgrid(*map(np.fft.fftfreq, shape, spacing), indexing="ij"))
    assert np.linalg.norm((k * waves).sum(axis=0)) < 1e-5 * np.linalg.norm(k * waves)


def field_lines(turbulence, spacing, count, places):
    """Lines along the wind through the field, with what is finer than its grid put back."""
    field, x = Field((6,), turbulence, spacing), STEP * np.arange(count)
    points = np.stack([np.c_[x, 0 * x + y, 0 * x + z] for y, z in places], axis=1)
    coarse = np.concatenate([field.sample(part.reshape(-1, 3)) for part in np.array_split(points, 16)])
    fine = [Line((7, i), turbulence, STEP, grid=spacing).read(0, count) for i in range(len(places))]
    return coarse.reshape(points.shape), np.stack(fine, axis=1)


@pytest.mark.parametrize("kernel", ["even", "odd"])
def test_the_field_split_by_scale_has_the_spectrum_and_is_isotropic(kernel):
    places = [(y + dy, z) for y in (0, 21.3, 44.9) for z in (0, 19.7, 41.1) for dy in (0, 16)]
    coarse, fine = field_lines(Turbulence(length_scale=8, intermittency=0, kernel=kernel), 2.0, 2**16, places)
    wind = coarse + fine
    k, power, binned = theory.binned_spectrum(wind[:, :, 0], STEP, 512, 8)
    target = theory.folded(lambda q: theory.matern_spectrum(q, 8), k, STEP)
    assert binned(power.mean(axis=1)) == pytest.approx(binned(target), rel=0.05)
    along, across = theory.structure_functions(16, 8)
    sideways = ((wind[:, ::2] - wind[:, 1::2]) ** 2).mean(axis=(0, 1))
    assert sideways == pytest.approx([across, along, across], rel=0.05)


def test_the_field_has_no_seam_between_its_blocks():
    field, x = Field((8,), Turbulence(length_scale=2, intermittency=0), 1.0), np.arange(96 * 20.0)
    wind = np.stack(
        [field.sample(np.c_[x, 0 * x + y, 0 * x + z]) for y in range(0, 32, 4) for z in range(0, 32, 4)], 1
    )
    steps = (increments(wind, 1) ** 2).mean(axis=(1, 2))
    assert steps[95::96].mean() == pytest.approx(steps.mean(), rel=0.1)


def test_shear_gives_manns_variances_in_the_field_and_on_a_line():
    turbulence = Turbulence(length_scale=4, gamma=3.9, intermittency=0)
    field = sum(field_lines(turbulence, 2.0, 2**15, [(y, z) for y in (0, 43, 97) for z in (0, 31, 75)]))
    for wind in (field.reshape(-1, 3), Line((9,), turbulence, STEP).read(0, 2**20)):
        tensor = np.cov(wind.T) / theory.variance(4)
        assert [*np.diag(tensor), tensor[0, 2]] == pytest.approx([3.23, 1.64, 0.87, -0.78], rel=0.1)


def test_the_sheared_line_has_manns_spectra(reference):
    from streamproc_simulators.ambit.projection import cross_spectra

    for gamma, kl, *expected in reference["mann_spectra"]:
        k, spectra = cross_spectra(Turbulence(length_scale=1, gamma=gamma), POINT)
        ours = [
            np.exp(np.interp(np.log(kl), np.log(k), np.log(np.abs(spectra[:, a, b]))))
            for a, b in ((0, 0), (1, 1), (2, 2), (0, 2))
        ]
        assert np.array(ours) / 1.7 == pytest.approx(np.abs(expected), rel=0.02)
