"""A vine with margins, against the multivariate normal that a Gaussian vine can be."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesvine as bv

VINE = bv.Vine.d_vine(["a", "b", "c"], "gaussian").with_params([0.6, 0.5, 0.2])
AC = 0.3 + 0.2 * np.sqrt(0.64 * 0.75)
MEAN, SD = np.array([1.0, -2.0, 30.0]), np.array([2.0, 0.5, 7.0])
COV = np.array([[1, 0.6, AC], [0.6, 1, 0.5], [AC, 0.5, 1]]) * np.outer(SD, SD)
MARGINS = {name: bv.Margin("normal", [MEAN[k], SD[k]]) for k, name in enumerate("abc")}
MODEL = bv.VineDistribution(VINE, dict(reversed(MARGINS.items())))
NORMAL = stats.multivariate_normal(MEAN, COV, seed=1)


def test_the_density_holds_far_into_both_tails():
    x = MEAN + SD * np.array([[0.3, -1, 2], [20, 25, 15], [-30, -20, 10]])
    assert_allclose(MODEL.logpdf(x), NORMAL.logpdf(x), rtol=1e-10)
    shuffled = pd.DataFrame(x, columns=list("abc"))[["c", "a", "b"]]
    assert_allclose(MODEL.pdf(shuffled), NORMAL.pdf(x), rtol=1e-8)


def test_outside_the_support_there_is_no_density():
    model = bv.VineDistribution(VINE, "exponential")
    found = model.logpdf([[1, -1, 1], [1, 1, 1]])
    assert_allclose(found, [-np.inf, VINE.logpdf([-np.expm1(-1)] * 3)[0] - 3])
    assert_array_equal(model.logpdf([1, -1, 1]), [-np.inf])
    assert_array_equal(model.cdf([1, -1, 1]), [0])


def test_the_distribution_function():
    x = MEAN + SD * np.array([[0.3, -1, 2], [0, 0, 0], [1, np.inf, -1]])
    assert_allclose(MODEL.cdf(x), NORMAL.cdf(x), atol=1e-4)


def test_conditional_draws_follow_the_conditional_normal():
    n, slope = 20_000, COV[1, [0, 2]] @ np.linalg.inv(COV[np.ix_([0, 2], [0, 2])])
    rows = MODEL.simulate(n, given={"a": 4.0, "c": 20.0}, seed=1)
    assert (rows[["a", "c"]] == [4, 20]).all(axis=None)
    deviation = np.sqrt(COV[1, 1] - slope @ COV[1, [0, 2]])
    assert abs(rows["b"].mean() - MEAN[1] - slope @ [3, -10]) < 4 * deviation / np.sqrt(n)


def test_a_pickle_is_the_same_model():
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL


def test_a_fit_has_its_distribution():
    data = MODEL.simulate(200, seed=1)
    fit = bv.fit(data, VINE, method="ifm", margins="normal")
    assert fit.distribution == bv.VineDistribution(fit.vine, fit.margins)
    assert_allclose(fit.distribution.logpdf(data), fit.row_loglik())


def test_on_ranks_the_margins_are_empirical():
    data = MODEL.simulate(199, seed=1)
    model = pickle.loads(pickle.dumps(bv.fit(data, VINE).distribution))
    assert_allclose(model.cdf([np.sort(data["a"])[49], np.inf, np.inf]), 0.25)
    with pytest.raises(ValueError, match="'a' is empirical, so it has no density"):
        model.logpdf(data)


@pytest.mark.parametrize(
    ("vine", "margins", "message"),
    [
        (VINE, "gamma", "gamma margin of 'a' has no value for shape"),
        (VINE, {"a": "normal"}, "no entry for 'b', 'c'"),
        (VINE, ["normal"] * 2, "3 variables but 2 margins"),
        (VINE, "auto", "needs data"),
        (VINE, None, "a name or a Margin"),
        ("gumbel", "normal", "must be a Vine"),
    ],
)
def test_mistakes_are_named(vine, margins, message):
    with pytest.raises(ValueError, match=message):
        bv.VineDistribution(vine, margins)
