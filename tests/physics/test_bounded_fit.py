import numpy as np
import pytest
from scipy.optimize import least_squares

from streamproc.physics.numerics.bounded_fit import minimize

X = np.linspace(0, 3, 30)
Y = 2 * np.exp(-1.3 * X) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 30)


def misses(parameters):
    height, rate, floor = parameters.T[..., None]
    return height * np.exp(-rate * X) + floor - Y


@pytest.mark.parametrize(
    ("low", "high"), [((0, 0, 0), (5, 5, 5)), ((0, 0, 0), (5, 1.1, 5)), ((0, 0, 0.7), (1.5, 5, 5))]
)
def test_the_minimum_is_scipys_inside_the_bounds_and_on_them(low, high):
    found = minimize(misses, np.ones(3), np.array(low), np.array(high), tolerance=1e-12)
    assert found.parameters == pytest.approx(
        least_squares(misses, np.ones(3), bounds=(low, high)).x, rel=1e-4
    )


def test_a_model_that_gives_nan_stays_at_its_start():
    found = minimize(lambda parameters: np.nan * misses(parameters), np.ones(3), np.zeros(3), np.full(3, 5))
    assert found.parameters.tolist() == [1, 1, 1]
