import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dct

from streamproc.physics.numerics import elementary, fourier


@given(st.floats(-700, 700))
def test_the_exponential_is_that_of_the_c_library(x):
    assert elementary.exponential(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.floats(1e-300, 1e300))
def test_the_logarithm_is_that_of_the_c_library(x):
    assert elementary.logarithm(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)


@given(st.floats(-720, 720))
def test_a_unit_vector_is_the_sine_and_the_cosine(degrees):
    angle = math.radians(degrees)
    assert elementary.unit_vector(degrees) == pytest.approx((math.sin(angle), math.cos(angle)), abs=3e-15)


def test_nan_gives_nan():
    found = (
        elementary.exponential(math.nan),
        elementary.logarithm(math.nan),
        *elementary.unit_vector(math.nan),
    )
    assert np.isnan(found).all()


@pytest.mark.parametrize("length", [2, 8, 256, 512])
def test_the_transforms_are_those_of_numpy_and_scipy(length):
    rng, tables = np.random.default_rng(length), fourier.transform_of(length)
    work, x = rng.standard_normal((2, 2, length)), rng.standard_normal(length + 1)
    expected = np.fft.fft(work[0, 0] + 1j * work[0, 1])
    real, imaginary = work[fourier.transform(tables.turns, work)][:, tables.places]
    np.testing.assert_allclose(real + 1j * imaginary, expected, atol=1e-12)
    expected = dct(x, type=1)
    fourier.cosine_transform(tables, x, work)
    np.testing.assert_allclose(x, expected, atol=1e-12)
