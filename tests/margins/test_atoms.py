"""Counts, the mass at 0, and the likelihood of cells."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayesvine.margins import Margin, check_support
from bayesvine.numerics.program import single_step
from tests.margins.exact_tails import TAILS, exact_gradient, exact_logit

INF = np.inf
RAIN = Margin("gamma", [2.0, 1.5, 0.4])
COUNTS = [
    *(Margin("poisson", mean) for mean in (1e-3, 4.0, 700.0)),
    *(Margin("negbinomial", [4.0, dispersion]) for dispersion in (0, 1e-12, 1e-4, 0.5, 1, 9)),
    Margin("negbinomial", [0.01, 300.0]),
    Margin("negbinomial", [320.0, 0.001]),
]


def run_cells(margin, upper, lower):
    """The three results by row, and their gradients of shape (results, rows, parameters)."""
    program = single_step(margin.family.cell_formula, 2, len(margin.values), 3)
    ends = np.array([upper, lower], dtype=float)
    picks = [np.outer(pick, np.ones(len(upper))) for pick in np.eye(3)]
    slopes = [program.pullback(ends, margin.values, w, by_row=True).params.T for w in picks]
    return program.evaluate(ends, margin.values), np.array(slopes)


def exact_log_probability(margin, upper, lower, *values):
    p0 = values[-1] if margin.family.has_mass_at_zero else 0
    others = values[:-1] if margin.family.has_mass_at_zero else values

    def tails(x):
        if x == INF or not margin.family.support.contains(x):
            return (1, 0) if x > 0 else (0, 1)
        below, above = TAILS[margin.name](mp.mpf(x), *others)
        return p0 + (1 - p0) * below, (1 - p0) * above

    (low, low_rest), (high, high_rest) = tails(lower), tails(upper)
    return mp.log(high - low if low < 0.5 else low_rest - high_rest)


@pytest.mark.parametrize(
    ("margin", "peer"),
    [
        (Margin("poisson", 4.0), stats.poisson(4.0)),
        (Margin("poisson", 1e5), stats.poisson(1e5)),
        (Margin("negbinomial", [4.0, 0.0]), stats.poisson(4.0)),
        (Margin("negbinomial", [6.0, 0.5]), stats.nbinom(2, 0.25)),
        (Margin("negbinomial", [1e5, 20.0]), stats.nbinom(0.05, 1 / (1 + 2e6))),
        (Margin("negbinomial", [1e7, 1e-5]), stats.nbinom(1e5, 1 / 101)),
    ],
)
def test_counts_agree_with_scipy(margin, peer):
    u = np.linspace(0.001, 0.999, 41)
    k = peer.ppf(u)
    assert_array_equal(margin.ppf(u), k)
    assert_array_equal(margin.ppf([0, 1]), [0, INF])
    assert_allclose(margin.pdf(k), peer.pmf(k), rtol=1e-8)
    assert_allclose(margin.cdf(k + 0.5), peer.cdf(k), rtol=1e-9)
    assert_allclose(cell_probabilities(margin, k), [peer.cdf(k - 1), peer.cdf(k)], rtol=1e-9)
    assert_array_equal(margin.pdf([-1, 0.5, INF]), 0)
    assert_array_equal(margin.cdf([-INF, -0.5, 1e200, INF]), [0, 0, 1, 1])


def cell_probabilities(margin, x):
    return stats.logistic.cdf(margin.cell(x))


@pytest.mark.parametrize("margin", COUNTS, ids=repr)
def test_counts_and_their_gradients_agree_with_mpmath(margin):
    k = np.unique(margin.from_logit([-300, -20, -1, 0, 0.5, 1, 3, 20, 100]))
    results, slopes = run_cells(margin, k, k - 1)
    with mp.workdps(50):
        for row, count in enumerate(k):
            mass = partial(exact_log_probability, margin, count, count - 1)
            for result, exact in enumerate([mass, partial(exact_logit, margin.name, count)]):
                value = float(exact(*map(mp.mpf, margin.values)))
                assert results[result, row] == pytest.approx(value, rel=1e-11, abs=1e-11)
                gradient = exact_gradient(exact, margin.values)
                assert_allclose(slopes[result, row], gradient, rtol=1e-8, atol=1e-11)


@given(st.floats(0.01, 1e4), st.floats(0, 30), st.floats(-30, 12))
def test_a_count_comes_back_from_its_probabilities(mean, dispersion, level):
    margin = Margin("negbinomial", [mean, dispersion])
    k = margin.from_logit(level)
    lower, upper = margin.cell(k)
    assert lower < level <= upper + 1e-11
    assert margin.ppf(margin.cdf(k)) == margin.isf(margin.sf(k)) == k


def test_a_mass_at_zero_is_a_mixture():
    peer, x = stats.gamma(2.0, scale=1.5), np.array([0.01, 1.0, 30.0, 900.0])
    assert_allclose(RAIN.pdf([-1, 0, *x]), [0, 0.4, *(0.6 * peer.pdf(x))], rtol=1e-11)
    assert_allclose(RAIN.cdf([-1, 0, *x]), [0, 0.4, *(0.4 + 0.6 * peer.cdf(x))], rtol=1e-13)
    assert_allclose(RAIN.isf(0.6 * peer.sf(x)), x, rtol=1e-9)
    assert_array_equal(RAIN.ppf([0, 0.2, 0.4, 1]), [0, 0, 0, INF])
    assert_allclose(cell_probabilities(RAIN, 0.0), [0, 0.4])
    assert_array_equal(*RAIN.cell(x))


@given(st.floats(0, 0.999999))
def test_the_atom_comes_back_from_its_probabilities(p0):
    margin = Margin("weibull", [2.0, 1.0, p0])
    assert margin.from_logit(margin.to_logit(0.0)) == margin.ppf(p0) == 0
    assert margin.isf(margin.sf(0.0)) == 0


CONTINUOUS = [RAIN, Margin("egpd", [0.8, 2.0, 0.2, 0.3]), Margin("normal", [1.0, 2.0])]


@pytest.mark.parametrize("margin", [*CONTINUOUS, COUNTS[6]], ids=repr)
def test_cells_agree_with_mpmath(margin):
    x = margin.from_logit([-30, 0.1, 3, 60])
    cells = [*((at, -INF) for at in x), *((INF, at) for at in x), (x[1], 0.0), (x[3], x[2])]
    if not margin.family.is_discrete:
        cells += [(at + width, at) for at in x for width in (1, 1e-3, 1e-5, 1e-9)]
    results, slopes = run_cells(margin, *zip(*cells, strict=True))
    with mp.workdps(70):
        for row, cell in enumerate(cells):
            exact = partial(exact_log_probability, margin, *cell)
            value = float(exact(*map(mp.mpf, margin.values)))
            assert results[0, row] == pytest.approx(value, rel=1e-9, abs=1e-9)
            gradient = exact_gradient(exact, margin.values)
            assert_allclose(slopes[0, row], gradient, rtol=1e-7, atol=1e-8)
    assert_allclose(results[1:], margin.to_logit(np.transpose(cells)), rtol=1e-13)


@pytest.mark.parametrize(
    "margin",
    [
        *CONTINUOUS,
        Margin("egpd", [0.8, 2.0, -0.5, 0.3]),
        Margin("gamma", [2.0, 1.5, 0.0]),
        Margin("gev", [0.0, 1.0, 0.5]),
        COUNTS[1],
        COUNTS[6],
    ],
    ids=repr,
)
def test_cells_at_and_beyond_the_ends_have_finite_gradients(margin):
    ends = [-INF, -5.0, -1.0, 0.0, 1.0, 3.0, 50.0, INF]
    upper, lower = np.array(
        [(b, a) for b in ends for a in ends if a < b or abs(b) < INF > a == b]
    ).T
    results, slopes = run_cells(margin, upper, lower)
    assert not np.isnan(results).any()
    assert np.isfinite(slopes).all()
    assert_array_equal(slopes[np.isinf(results)], 0)
    point = upper == lower
    assert_array_equal(results[1, point], results[2, point])
    assert_allclose(results[0, point], margin.logpdf(upper[point]), rtol=1e-13)
    masses = margin.cdf(upper) - margin.cdf(lower)
    assert_allclose(np.exp(results[0, ~point]), masses[~point], atol=1e-14)


@pytest.mark.parametrize(
    ("margin", "x", "lower", "message"),
    [
        (Margin("gamma"), [1, 0], None, r"row 1: 0 is outside.*atoms=0.*positive=True"),
        (Margin("gamma"), [1, 0], [1, -INF], "with_mass_at_zero"),
        (RAIN, [1, 0], None, "taken for a continuous value.*atoms=0"),
        (RAIN, [1, -2], None, r"-2 is outside the support \[0, inf\)"),
        (Margin("poisson"), [1, 2.5], [0, 1.5], "2.5 is not a whole number"),
        (Margin("poisson"), [1, -1], [0, -2], "-1 is outside the support"),
        (Margin("poisson"), [1, 2], None, "atoms={'a': 'all'}"),
        (Margin("normal"), [1, 2], [0, 1], "2 is a count or a class"),
        (Margin("gev", [0, 1, -0.5], fixed=True), [1, INF], [1, 3], "3 is outside the support of"),
    ],
)
def test_what_does_not_suit_a_margin(margin, x, lower, message):
    with pytest.raises(ValueError, match=message):
        check_support(margin, np.array(x, dtype=float), "a", None, lower)
