"""The distribution function, against the closed form of Clayton's copula and against counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesvine import PairCopula, Vine
from tests.vine.random_vines import random_vine

THETA = 2.0
# Clayton's copula is a vine of any structure, with theta / (1 + k theta) given k variables.
SHAPE = random_vine(5, 3)
CLAYTON = SHAPE.with_copulas(
    [PairCopula("clayton", [THETA / (1 + len(edge.given) * THETA)]) for edge in SHAPE.edges]
)


def clayton_cdf(u):
    return (1 + (np.asarray(u) ** -THETA - 1).sum(axis=-1)) ** (-1 / THETA)


def test_stated_error_is_small_and_honest():
    u = np.random.default_rng(1).random((20, 5))
    results = np.array([CLAYTON.cdf(u, seed=seed, error=True) for seed in range(10)])
    values, errors = results[:, 0], results[:, 1]
    assert errors.max() < 1e-4
    assert 0.7 < np.sqrt(np.mean(((values - clayton_cdf(u)) / errors) ** 2)) < 1.5


@pytest.mark.parametrize("size", [1e-6, 1e-100])
def test_tiny_probabilities_keep_their_digits(size):
    u = size * np.array([[1, 1, 1, 1, 1], [3, 1, 9, 2, 5]])
    assert_allclose(CLAYTON.cdf(u), clayton_cdf(u), rtol=1e-3)


def test_zeros_and_ones():
    u = [[0, 0.5, 1, 0.2, 0.3], [1, 1, 1, 1, 1], [1, 1, 0.3, 1, 1]]
    assert_array_equal(CLAYTON.cdf(u, error=True), [[0, 1, 0.3], [0, 0, 0]])
    u = [[1, 0.4, 1, 1, 0.7], [0.9, 1, 0.2, 1, 0.5]]
    assert_allclose(CLAYTON.cdf(u), clayton_cdf(u), atol=1e-4)


@pytest.mark.parametrize(("d", "trees"), [(3, 2), (5, 4), (6, 2), (3, 0)])
def test_agrees_with_counts_on_mixed_vines(d, trees):
    vine = random_vine(d, 5, trees, families=["independence", "clayton", "gaussian", "tawn"])
    u, draws = np.random.default_rng(1).uniform(0.3, 1, (6, d)), vine.simulate(50_000, seed=1)
    shares = (draws <= u[:, None]).all(axis=2).mean(axis=1)
    assert (abs(vine.cdf(u) - shares) < 4 * np.sqrt(shares * (1 - shares) / len(draws))).all()


def test_an_impossible_corner_is_zero_and_not_nan():
    vine = Vine.d_vine(range(3), PairCopula("gaussian", [-0.999]))
    assert_array_equal(vine.cdf([1e-300] * 3, error=True), [[0], [0]])


def test_a_pair_needs_no_points():
    copula = PairCopula("clayton90", [2])
    values, errors = Vine.d_vine([1, 0], copula).cdf([0.2, 0.7], error=True)
    assert (values[0], errors[0]) == (copula.cdf(0.7, 0.2), 0)


def test_a_row_depends_on_the_seed_and_not_on_other_rows():
    vine = Vine.d_vine(["a", "b", "c"], "clayton")
    u = pd.DataFrame(np.random.default_rng(1).random((150, 3)), columns=["c", "a", "b"])
    assert vine.cdf(u)[149] == vine.cdf(u.loc[[149], ["a", "b", "c"]].to_numpy())[0]
    assert vine.cdf(u[:1], seed=1)[0] != vine.cdf(u[:1])[0]


def test_bad_input():
    with pytest.raises(ValueError, match=r"column 2 has 1\.5 in row 0"):
        CLAYTON.cdf([0.5, 0.5, 1.5, 0.5, 0.5])
    with pytest.raises(ValueError, match="points"):
        CLAYTON.cdf([0.5] * 5, points=8)
