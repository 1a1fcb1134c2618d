import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvine as bv
from bayesvine.estimators import estimate
from bayesvine.model.likelihood import Likelihood
from bayesvine.numerics.kendall import kendall_tau

VINE = bv.Vine.d_vine(list("abc"), ["gumbel", "gaussian"]).with_params([2.0, 1.6, 0.3])
WET, RAIN = bv.Margin("exponential", [2.0]), bv.Margin("exponential", {"scale": 2.0, "p0": 0.4})
KINDS = ["dry", "counts", "gaps", "censored", "weights", "everything"]


def record(kind, n=400, seed=1):
    """Observations of one kind, and the name of their margins."""
    rng = np.random.default_rng(seed)
    margin = {"dry": RAIN, "everything": RAIN, "counts": bv.Margin("poisson", [2.0])}.get(kind, WET)
    table = bv.VineDistribution(VINE, margin).simulate(n, seed=rng)
    options = {"atoms": "all" if kind == "counts" else 0}
    if kind in ("gaps", "everything"):
        table = table.mask(rng.random(table.shape) < 0.15)
    if kind in ("censored", "everything"):
        trace = (table["c"] > 0) & (table["c"] < 0.3)
        options["censored"] = {"a": table["a"] > 3, "c": -trace.astype(int)}
        table = table.assign(a=table["a"].clip(upper=3), c=table["c"].mask(trace, 0.3))
    if kind in ("weights", "everything"):
        options["weights"] = rng.exponential(size=n)
    return bv.Observations(table, **options), margin.name


def fit(kind, method, **options):
    data, margins = record(kind, **options)
    return bv.fit(
        data, VINE, method=method, margins=None if method in ("ssp", "sp", "itau") else margins
    )


def test_a_plain_table_means_the_same_as_observations():
    table = VINE.simulate(100, seed=1).round(2)
    assert bv.fit(bv.Observations(table, weights=[3] * 100), VINE).cov.equals(
        bv.fit(table, VINE).cov
    )


def test_an_array_follows_the_vines_variables():
    data, _ = record("dry")
    for vine in (VINE, bv.Vine.d_vine([2, 0, 1], "frank")):
        named = bv.Observations(data.table.set_axis(list(vine.variables), axis=1), atoms=0)
        array = bv.Observations(data.table.to_numpy(), atoms=0)
        assert bv.fit(array, vine).params.equals(bv.fit(named, vine).params)


def test_a_column_of_gaps_has_no_ranks():
    upper, lower = bv.Observations([[1, np.nan], [2, np.nan]]).pseudo_observations()
    assert_allclose([upper, lower], [[[1 / 3, np.nan], [2 / 3, np.nan]]] * 2)


@pytest.mark.parametrize("kind", ["gaps", "weights"])
def test_the_information_is_no_covariance_with_gaps_or_weights(kind):
    with pytest.raises(ValueError, match="not valid with gaps or weights"):
        fit(kind, "ml").with_cov("information")


def test_ranks_of_atoms_traces_and_gaps():
    table = pd.DataFrame({"x": [0, 0, 0.1, 0.1, 5, np.nan], "y": [1, 2, 2, 9, 9, 3]})
    flags = {"x": [0, 0, -1, 0, 0, 0], "y": [0, 0, 0, 1, 1, 0]}
    upper, lower = bv.Observations(table, atoms={"x": 0}, censored=flags).pseudo_observations()
    assert_allclose(upper["x"], [2 / 5, 2 / 5, 3 / 5, 4 / 6, 5 / 6, np.nan])
    assert_allclose(lower["x"], [0, 0, 2 / 5, 4 / 6, 5 / 6, np.nan])
    assert_allclose(upper["y"], [1 / 7, 2.5 / 7, 2.5 / 7, 1, 1, 4 / 7])
    assert_allclose(lower["y"], [1 / 7, 2.5 / 7, 2.5 / 7, 4 / 6, 4 / 6, 4 / 7])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 3)), min_size=2))
def test_weighted_tau_is_that_of_repeated_rows(rows):
    x, y, weights = np.array(rows, dtype=float).T
    repeated = [np.repeat(column, weights.astype(int)) for column in (x, y)]
    varies = all(len(set(column)) > 1 for column in repeated)
    expected = stats.kendalltau(*repeated).statistic if varies else 0.0
    assert kendall_tau(x, y, weights) == pytest.approx(expected, abs=1e-12)


def test_ml_with_dry_days_is_the_maximum_of_the_closed_form():
    data, _ = record("dry", 200)
    x = data.table[["a", "b"]].to_numpy().T

    def loglik(values):
        rho, scales, dry = values[0], values[[1, 3], None], values[[2, 4], None]
        z = stats.norm.ppf(dry + (1 - dry) * stats.expon.cdf(x, scale=scales))
        own = np.where(x > 0, np.log1p(-dry) + stats.expon.logpdf(x, scale=scales), 0).sum()
        pair, both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]), (x > 0).all(axis=0)
        given_other = stats.norm.logcdf((z - rho * z[::-1]) / np.sqrt(1 - rho**2))
        corner = stats.norm.ppf(dry[:, 0])
        all_dry = stats.norm.expect(
            lambda t: stats.norm.cdf((corner[1] - rho * t) / np.sqrt(1 - rho**2)), ub=corner[0]
        )
        return (
            own
            + (pair.logpdf(z.T) - stats.norm.logpdf(z).sum(axis=0))[both].sum()
            + given_other[(x == 0) & (x[::-1] > 0)].sum()
            + np.log(all_dry) * (x == 0).all(axis=0).sum()
        )

    found = bv.fit(data, bv.Vine.d_vine(["a", "b"], "gaussian"), method="ml", margins="exponential")
    assert list(found.full_params.index[1:3]) == ["a:scale", "a:p0"]
    values = found.full_params.to_numpy()
    assert found.loglik == pytest.approx(loglik(values), abs=1e-6)
    assert_allclose(optimize.approx_fprime(values, loglik, 1e-7), 0, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, method) for kind in KINDS for method in ("ssp", "ml")),
        *(("everything", method) for method in ("sp", "ifm", "stepwise-ifm")),
        ("gaps", "itau"),
        ("weights", "itau"),
    ],
)
def test_a_rows_influence_is_the_effect_of_its_weight(kind, method):
    """The sandwich against its definition. Ranks and tau are linear only up to O(1 / n)."""
    found = fit(kind, method, n=1500)
    data, influence = found.problem.data, found.influence()
    weights = np.ones(1500) if data.weights is None else data.weights
    steps = np.random.default_rng(2).choice([-0.02, 0.02], size=(6, 1500))
    problems = [
        replace(found.problem, data=replace(data, weights=weights * (1 + h))) for h in steps
    ]
    actual = np.array([estimate(problem).values - found.estimate.values for problem in problems])
    error = np.linalg.norm(actual - steps @ influence.T / 1500, axis=0)
    smooth = slice(2 if method == "itau" else None)  # a higher tree's tau moves in steps
    assert (error < 0.1 * np.linalg.norm(actual, axis=0))[smooth].all()
    assert found.row_loglik().sum() == pytest.approx(found.loglik)
    assert (np.abs(found.params - VINE.params) < 4 * found.se).all()


@pytest.mark.parametrize("method", ["ssp", "ml"])
def test_weights_have_no_scale_and_a_weight_of_zero_is_no_row(method):
    data, margins = record("everything")
    options = {"method": method, "margins": margins if method == "ml" else None}

    def refit(rows, weights):
        again = bv.Observations(data.table[rows], atoms=0, censored=data.censored, weights=weights)
        return bv.fit(again, VINE, **options)

    everyone, some = np.full(400, True), np.arange(400) % 5 > 0
    first, scaled = refit(everyone, data.weights), refit(everyone, 1e9 * data.weights)
    assert_allclose([*scaled.se, scaled.loglik, scaled.bic], [*first.se, first.loglik, first.bic])
    size = data.weights.sum() ** 2 / (data.weights**2).sum()
    assert first.bic + 2 * first.loglik == pytest.approx(first.n_params * np.log(size), rel=1e-2)
    without, zeroed = refit(some, data.weights), refit(everyone, data.weights * some)
    assert_allclose([*zeroed.params, *zeroed.se], [*without.params, *without.se], rtol=1e-4)


def test_a_fit_keeps_its_observations(tmp_path):
    data, margins = record("everything", 200)
    days = pd.date_range("2020-01-01", periods=200, tz="Europe/Oslo")
    extra = pd.DataFrame({"wind": np.arange(200.0), "kind": ["N", "S"] * 100})
    parts = {"censored": data.censored, "weights": data.weights, "covariates": extra}
    dated = bv.Observations(data.table.set_axis(days), atoms=0, **parts)
    found = bv.fit(dated, VINE, method="ifm", margins=margins)
    found.save(tmp_path / "fit.json")
    for copy in (bv.Fit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(found))):
        assert_allclose(copy.full_cov, found.full_cov, rtol=1e-5, atol=1e-12)
        for part in ("table", "censored", "covariates"):
            assert getattr(copy.observations, part).equals(getattr(dated, part))


def test_selection_finds_the_chain_and_leaves_edges_without_rows_independent():
    table = record("dry", 1500)[0].table
    table.loc[:749, "a"], table.loc[750:, "c"] = np.nan, np.nan
    data = bv.Observations(table, atoms=0)
    chosen = bv.select(data, families=["gumbel0", "gaussian"])
    families = {edge.label: edge.copula.family for edge in chosen.vine.edges}
    assert families == {"a,b": "gumbel", "b,c": "gumbel", "a,c|b": "independence"}
    assert chosen.loglik == pytest.approx(bv.fit(data, chosen.vine).loglik)
    with pytest.raises(ValueError, match=r"a,c\|b are all present in 0"):
        bv.fit(data, VINE)


@pytest.mark.parametrize("bootstrap", ["parametric", "nonparametric"])
def test_the_bootstrap_agrees_with_the_sandwich(bootstrap):
    found = fit("everything", "ssp", n=1000)
    again = found.with_cov("bootstrap", bootstrap=bootstrap, replicates=100, seed=1)
    assert_allclose(again.se, found.se, rtol=4 / np.sqrt(2 * 100))


@pytest.mark.parametrize("kind", ["dry", "everything"])
def test_checks_accept_the_truth_and_reject_another_family(kind):
    data, _ = record(kind, 1500)
    right, wrong = bv.fit(data, VINE), bv.fit(data, bv.Vine.d_vine(list("abc"), "gaussian"))
    assert bv.gof_test(right, replicates=39, seed=1).pvalue > 0.05
    assert bv.gof_test(wrong, replicates=39, seed=1).pvalue < 0.05
    assert bv.vuong_test(right, wrong).statistic > 2
    assert bv.copulas_test(right).pvalue > 0.01
    assert bv.margins_test(fit(kind, "ml", n=1500)).pvalue > 0.01


@pytest.mark.parametrize("method", ["sp", "ml"])
def test_posteriors_have_the_sandwichs_spread(method):
    data, margins = record("everything", 800)
    found, margins = fit("everything", method, n=800), margins if method == "ml" else None
    draws = bv.sample(data, VINE, margins=margins, chains=2, draws=500, seed=1, progress=False)
    theta = draws["posterior"]["theta"]
    assert_allclose(theta.std(["chain", "draw"]), found.se, rtol=0.15)
    assert (np.abs(theta.mean(["chain", "draw"]) - found.params) < found.se / 3).all()
    assert not [note for note in json.loads(draws.attrs["warnings"]) if "chains" not in note]
    assert (bv.posterior_predictive(draws, 4000, seed=1)["b"] == 0).mean() == pytest.approx(
        0.4, abs=0.08
    )
    assert bv.predictive_check(draws, replicates=50, seed=1)["pvalue"].median() > 0.2
    assert_allclose(
        bv.find_map(data, VINE, margins=margins, priors="flat").params, found.params, 1e-5
    )


def test_the_likelihoods_gradient_is_that_of_its_rows():
    problem = fit("everything", "ml").problem
    likelihood, values = Likelihood(problem), np.array([2, 1.5, 0.2, *[2.0, 0.3] * 3])
    value, gradient = likelihood.value_and_gradient(values)
    assert value == pytest.approx(likelihood.row_values(values).sum())
    assert_allclose(gradient, likelihood.row_scores(values).sum(axis=1))
    numeric = optimize.approx_fprime(values, lambda x: likelihood.row_values(x).sum(), 1e-7)
    assert_allclose(gradient, numeric, atol=1e-3)


def test_a_count_margin_says_that_a_plain_table_holds_counts():
    plain = bv.fit(record("counts")[0].table, VINE, method="ml", margins="poisson")
    assert plain.params.equals(fit("counts", "ml").params)


def test_a_censored_variable_that_conditions_gets_a_warning():
    table = record("gaps")[0].table
    data = bv.Observations(table.assign(b=table["b"].clip(upper=3)), censored={"b": table["b"] > 3})
    with pytest.warns(bv.BayesvineWarning, match="censored values of b.*join_margins"):
        bv.fit(data, VINE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atoms": "some"}, "atoms must be a finite number"),
        ({"atoms": {"d": 0}}, "unknown column in atoms: 'd'"),
        ({"censored": [0, 1, 0]}, "must map columns to flags"),
        ({"censored": {"a": [0, 2, 0]}}, "must be -1, 0 or 1, but row 1 has 2"),
        ({"weights": [1, -1, 1]}, "at least 0, but row 1 has -1"),
        ({"weights": [0, 0, 0]}, "all 0"),
        ({"weights": [1, 1]}, "has 2 rows, but the table has 3"),
        ({"weights": pd.Series(1.0, list("xyw"))}, "other labels"),
    ],
)
def test_bad_statements(options, message):
    with pytest.raises(ValueError, match=message):
        bv.Observations(pd.DataFrame({"a": [1, 2, 3], "b": [3, 1, 2]}, list("xyz")), **options)


def test_rows_of_weights_are_matched_by_label():
    table = pd.DataFrame({"a": [1, 2, 3], "b": [3, 1, 2]}, list("xyz"))
    weights = bv.Observations(table, weights=pd.Series([3.0, 2, 1], list("zyx"))).weights
    assert_allclose(weights, [0.5, 1, 1.5])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("dry", {"method": "kernel-ssp"}, "no valid form for atoms.*use 'ssp'"),
        ("dry", {"method": "itau"}, "no valid form for atoms.*use 'ssp'"),
        ("gaps", {"method": "kernel-ssp"}, "neither gaps nor weights; use 'ssp'"),
        ("dry", {"method": "ml", "margins": "normal"}, "atom at 0.*'gamma' or 'egpd'"),
        ("counts", {"method": "ml", "margins": "gamma"}, "use ranks, or for counts 'poisson'"),
    ],
)
def test_combinations_without_a_valid_form(kind, options, message):
    with pytest.raises(ValueError, match=message):
        bv.fit(record(kind)[0], VINE, **options)
