"""Each question under one known distribution, against closed forms and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bayesvine as bv

pytestmark = pytest.mark.filterwarnings("error")

AC = 0.3 + 0.2 * np.sqrt(0.64 * 0.75)
COV = pd.DataFrame([[1, 0.6, AC], [0.6, 1, 0.5], [AC, 0.5, 1]], list("abc"), list("abc"))
GAUSSIAN = bv.Vine.d_vine(["a", "b", "c"], "gaussian").with_params([0.6, 0.5, 0.2])
NORMAL = bv.VineDistribution(GAUSSIAN, "normal")
DAILY = bv.VineDistribution(GAUSSIAN, bv.Margin("gamma", {"shape": 0.8, "scale": 5, "p0": 0.5}))
# Clayton's copula with the parameter 2 in three dimensions
CLAYTON = bv.Vine.d_vine(["a", "b", "c"], "clayton").with_params([2, 2, 2 / 3])
YEARLY = {"rows_per_year": 1, "seed": 1}


def pair(family, *params, margins="uniform"):
    return bv.VineDistribution(bv.Vine.d_vine(["a", "b"], family).with_params(params), margins)


def assert_within_its_error(found, exact, floor=0.0):
    size = np.maximum(np.abs(exact), floor)
    assert np.all(found.error < 0.005 * size)
    assert np.all(np.abs(found.estimate - exact) <= 5 * found.error + 1e-6 * size)  # t with 15


def conditional(known):
    rest = COV.columns.difference(list(known))
    slope = COV.loc[rest, list(known)] @ np.linalg.inv(COV.loc[list(known), list(known)])
    cov = COV.loc[rest, rest] - slope.to_numpy() @ COV.loc[list(known), rest].to_numpy()
    return slope @ np.array(list(known.values())), cov


def both_above(x, rho):
    def slice_at(z):
        return stats.norm.pdf(z) * stats.norm.sf((x - rho * z) / np.sqrt(1 - rho**2))

    return integrate.quad(slice_at, x, x + 12, epsabs=0)[0]


def clayton_cdf(u, count):
    return (count * u**-2.0 - count + 1) ** -0.5


@pytest.fixture(scope="module")
def days():
    return DAILY.simulate(200_000, seed=1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["gaussian", "frank", "clayton90", "gumbel", "gumbel180", "tawn270"]),
    st.floats(0.01, 0.99),
    st.floats(0.01, 0.99),
)
def test_the_quadrants_of_a_pair_follow_its_cdf(family, u, v):
    vine = bv.Vine.d_vine(["a", "b"], family)
    both = vine.edges[0].copula.cdf(u, v)
    for ends, exact in [
        ({"below": {"a": u, "b": v}}, both),
        ({"below": {"a": u}, "above": {"b": v}}, u - both),
        ({"above": {"a": u}, "below": {"b": v}}, v - both),
        ({"above": {"b": v, "a": u}}, 1 - u - v + both),
    ]:
        assert_within_its_error(bv.event_probability(vine, seed=1, **ends), exact)


@pytest.mark.parametrize("u", [0.3, 1e-3, 1e-12])
def test_an_archimedean_vine_however_rare_the_event(u):
    found = bv.event_probability(CLAYTON, below=u, scale="copula", seed=1)
    assert_within_its_error(found, clayton_cdf(u, 3))
    any_low = 3 * u - 3 * clayton_cdf(u, 2) + clayton_cdf(u, 3)
    assert_within_its_error(bv.return_period(CLAYTON, below=u, kind="or", **YEARLY), 1 / any_low)


def test_a_table_of_thresholds_or_conditions_has_an_answer_for_each_row():
    table = pd.DataFrame({"c": [-1.0, 2.0], "a": [1.0, 0.5]}, ["x", "y"])
    found = bv.event_probability(NORMAL, above=1, given=table, seed=1)
    moments = [conditional(row.to_dict()) for _, row in table.iterrows()]
    assert_within_its_error(found, [stats.norm.sf(1, m["b"], v.b.b**0.5) for m, v in moments])
    assert found.table().index.equals(table.index)
    found = bv.return_period(NORMAL, above={"a": [1, 6], "c": [1, 6]}, **YEARLY)
    assert_within_its_error(found, [1 / both_above(x, AC) for x in (1, 6)])


def test_atoms_are_left_out_or_included_as_asked():
    dry = DAILY.pdf([0, 0, 0])[0]
    assert_within_its_error(bv.event_probability(DAILY, at_most=0, seed=1), dry)
    assert_within_its_error(bv.event_probability(DAILY, at_most=0.3, scale="copula", seed=1), dry)
    assert_within_its_error(bv.return_period(DAILY, above=0, kind="or", **YEARLY), 1 / (1 - dry))
    counts, poisson = pair("gumbel", 2, margins=bv.Margin("poisson", [3])), stats.poisson(3)
    for name, exact in zip(
        ["below", "at_most", "above", "at_least"],
        [*poisson.cdf([1, 2]), *poisson.sf([2, 1])],
        strict=True,
    ):
        assert_within_its_error(bv.event_probability(counts, **{name: {"a": 2}}), exact)
    for options in ({"below": 0}, {"below": 0.3, "scale": "copula"}):
        with pytest.raises(ValueError, match=r"write at_most=0"):
            bv.event_probability(DAILY, **options)


@pytest.mark.parametrize("u", [0.2, 0.9, 0.9999])
@pytest.mark.parametrize("theta", [1.1, 2, 15])
def test_kendalls_return_period_of_archimedean_pairs(theta, u):
    t = u ** (2 ** (1 / theta))
    found = bv.return_period(pair("gumbel", theta), above=u, kind="kendall", **YEARLY)
    assert_within_its_error(found, 1 / (1 - t + t * np.log(t) / theta))
    t = (2 * u**-theta - 1) ** (-1 / theta)
    found = bv.return_period(pair("clayton", theta), above=u, kind="kendall", **YEARLY)
    assert_within_its_error(found, 1 / (1 - t - t * (1 - t**theta) / theta))


@pytest.mark.parametrize("u", [0.5, 0.99])
def test_kendalls_return_period_of_three_variables(u):
    t = clayton_cdf(u, 3)
    exact = 1 - t * (1 + (1 - t**2) / 2 + 3 * (1 - t**2) ** 2 / 8)
    found = bv.return_period(CLAYTON, above=u, kind="kendall", points=4096, **YEARLY)
    assert abs(found.estimate - 1 / exact) < 5 * found.error < 0.05 / exact


def test_kendalls_return_period_with_a_given_value_is_that_of_the_partial_copula():
    mean, cov = conditional({"b": 1.0})
    exact = bv.return_period(pair("gaussian", 0.2), above=0.6, kind="kendall", **YEARLY).estimate
    above = mean + stats.norm.ppf(0.6) * np.sqrt(np.diag(cov))
    found = bv.return_period(NORMAL, above=above, given={"b": 1}, kind="kendall", **YEARLY)
    assert_within_its_error(found, exact)


def test_kendalls_return_period_of_counts_is_a_sum_over_the_lattice():
    model = pair("gumbel", 2, margins=bv.Margin("poisson", [2]))
    lattice = np.indices((20, 20)).reshape(2, -1).T
    exact = model.pdf(lattice) @ (model.cdf(lattice) > model.cdf([3, 2]) * (1 + 1e-12))
    found = bv.return_period(model, above={"a": 3, "b": 2}, kind="kendall", **YEARLY)
    assert found.estimate == pytest.approx(1 / exact, abs=5 * found.error + 1e-9)


@pytest.mark.parametrize("q", [0.001, 0.5, 0.9])
@pytest.mark.parametrize(
    ("of", "known"), [("a", {"b": 2.0}), ("c", {"a": 2.0}), ("b", {"a": 1.0, "c": -2.0})]
)
def test_conditional_quantiles_and_tail_means(of, known, q):
    mean, cov = conditional(known)
    sd, z = cov.loc[of, of] ** 0.5, stats.norm.ppf(q)
    found = bv.quantile(NORMAL, of, q, given=known, seed=1)
    assert_within_its_error(found, mean[of] + sd * z, floor=0.67)
    beyond = stats.norm.pdf(z) / (1 - q if q >= 0.5 else -q)
    found = bv.quantile(NORMAL, of, q, tail_mean=True, given=known, seed=1)
    assert_within_its_error(found, mean[of] + sd * beyond, floor=0.67)


@pytest.mark.parametrize("q", [0.05, 1e-8])
def test_the_value_at_risk_of_a_sum(q):
    sd, z = COV.sum().sum() ** 0.5, stats.norm.ppf(q)
    assert_within_its_error(bv.quantile(NORMAL, lambda x: x.sum(axis=1), q, seed=1), sd * z)
    found = bv.quantile(NORMAL, lambda x: x.sum(axis=1), q, tail_mean=True, seed=1)
    assert_within_its_error(found, -sd * stats.norm.pdf(z) / q)


def test_quantiles_with_atoms_match_plain_draws(days):
    for of, values, known in [
        ("c", days.c[days.a == 0], {"a": 0}),
        ("b", days.b[(days.a == 0) & (days.c == 0)], {"a": 0, "c": 0}),
        (lambda x: x.sum(axis=1), days.sum(axis=1), None),
    ]:
        found = bv.quantile(DAILY, of, 0.9, given=known, seed=1)
        assert (values > found.estimate).mean() == pytest.approx(0.1, abs=1.5 / len(values) ** 0.5)
        assert bv.quantile(DAILY, of, 0.1, given=known, seed=1).estimate == 0


def test_every_pair_of_a_gaussian_vine():
    table, x = bv.pair_dependence(NORMAL, 0.99, seed=1), stats.norm.ppf(0.99)
    for label, rho in {"a,b": 0.6, "a,c": AC, "b,c": 0.5}.items():
        tail = both_above(x, rho) / 0.01
        assert_within_its_error(table.loc[label], [2 / np.pi * np.arcsin(rho), tail, tail])


def test_pairs_with_a_given_value_have_the_partial_correlation():
    table = bv.pair_dependence(NORMAL, 0.9, given={"b": [1.0, -2.0]}, seed=1)
    tail = both_above(stats.norm.ppf(0.9), 0.2) / 0.1
    assert_within_its_error(table, [2 / np.pi * np.arcsin(0.2), tail, tail] * 2, floor=0.2)


def test_pairs_with_atoms_match_plain_draws(days):
    found, high = bv.pair_dependence(DAILY, seed=1).loc["a,c"], days > days.quantile(0.95)
    drawn = stats.kendalltau(days.a, days.c).statistic, (days.c[days.a == 0] == 0).mean()
    assert_allclose(found.estimate[:2], drawn, atol=4 * 0.5 / 100_000**0.5)
    assert found.estimate["upper_tail"] == pytest.approx(high.c[high.a].mean(), abs=4 * 0.5 / 100)


@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_the_design_event_is_the_peak_of_its_curve(kind):
    model = pair("gumbel", 2, margins=[bv.Margin("gev", [10, 2, 0.2]), bv.Margin("gamma", [3, 1])])
    found = bv.design_event(model, 100, kind=kind, **YEARLY)

    def years(point):
        return bv.return_period(model, above=point, kind=kind, **YEARLY).estimate

    def on_the_curve(a):
        return [a, optimize.brentq(lambda b: years({"a": a, "b": b}) - 100, 0.1, 30)]

    assert_allclose([years(found.estimate), *years(found.curve)], 100, rtol=1e-5)
    heights = model.logpdf([on_the_curve(found.estimate["a"] * k) for k in (0.999, 1, 1.001)])
    assert heights.argmax() == 1
    assert heights[1] >= model.logpdf(found.curve).max()


def test_the_design_event_of_exchangeable_variables_is_on_the_diagonal():
    model = bv.VineDistribution(CLAYTON, "normal")
    u = optimize.brentq(lambda u: 1 - clayton_cdf(u, 3) - 0.02, 0.5, 1)
    found = bv.design_event(model, 50, kind="or", **YEARLY)
    assert_allclose(found.estimate, stats.norm.ppf(u), atol=5 * found.error.max() + 1e-3)
    assert found.curve is None


def test_a_design_event_with_a_given_value():
    (mean, cov), found = (
        conditional({"b": 1.0}),
        bv.design_event(NORMAL, 20, given={"b": 1}, **YEARLY),
    )
    z = optimize.brentq(lambda z: both_above(z, 0.2) - 0.05, 0, 3)
    assert_allclose(
        found.estimate, mean + z * np.sqrt(np.diag(cov)), atol=5 * found.error.max() + 1e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bv.event_probability(pd.DataFrame({"a": [1]}), above=1), "not DataFrame"),
        (lambda: bv.event_probability(NORMAL, above=40, scale="copula"), "is a probability"),
        (lambda: bv.event_probability(NORMAL, above=1, at_least=1), "not both"),
        (lambda: bv.event_probability(NORMAL, above=1, given={"a": [1, np.nan]}), "row 1"),
        (lambda: bv.event_probability(NORMAL, above={"a": [1], "b": [1, 2]}), "one length"),
        (lambda: bv.return_period(NORMAL, above=1), "give rows_per_year="),
        (lambda: bv.return_period(NORMAL, above=1, rows_per_year=0), "positive number"),
        (lambda: bv.return_period(NORMAL, above=1, kind="kendal"), "did you mean 'kendall'"),
        (lambda: bv.return_period(NORMAL, below=1, kind="kendall"), "for high values"),
        (lambda: bv.design_event(NORMAL, 0.5, **YEARLY), "longer than one row"),
        (lambda: bv.design_event(DAILY, 1.5, **YEARLY), "so short a return period"),
        (lambda: bv.quantile(NORMAL, "a", 95), "q must be"),
        (lambda: bv.quantile(NORMAL, "a", 0.5, given={"a": 1}), "is given"),
        (lambda: bv.quantile(NORMAL, lambda x: x, 0.5), "one number a row"),
        (lambda: bv.quantile(DAILY, "a", 0.5, given={"b": -1}), "outside the support"),
        (lambda: bv.pair_dependence(NORMAL, 0.05), "write 0.95"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_members_on_threads_give_the_answer_of_one_thread():
    vine = bv.Vine.d_vine(range(8), "gumbel")
    fit = bv.fit(vine.simulate(300, seed=1), vine)
    options = {"above": 0.9, "scale": "copula", "members": 40, "points": 4096, "seed": 1}
    alone, shared = (bv.threads(n)(bv.event_probability)(fit, **options) for n in (1, 2))
    np.testing.assert_array_equal(alone.values, shared.values)
    assert np.ptp(alone.values) > 0
