"""One grammar names parameters in fixed=, shared= and priors=."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvine as bv

VINE = bv.Vine.d_vine(list("abc"), [["gumbel180", "student"], "gaussian"])
VINE = VINE.with_params([2.0, 0.5, 5.0, 0.3])
PAIRS = bv.Vine.d_vine(list("abc"), ["gumbel", "gaussian"]).with_params([2.0, 2.0, 0.3])


@pytest.fixture(scope="module")
def table():
    return VINE.simulate(400, seed=1).apply(bv.Margin("gamma", [3.0, 2.0]).ppf)


@pytest.mark.parametrize(
    ("label", "meant"),
    [
        ("a,b", ["a,b:theta"]),
        ("tree2", ["a,c|b:rho"]),
        ("tree 1:rho", ["b,c:rho"]),
        ("gumbel", ["a,b:theta"]),
        ("gumbel-180:theta", ["a,b:theta"]),
        ("rho", ["b,c:rho", "a,c|b:rho"]),
    ],
)
def test_a_label_means_the_same_to_fixed_and_to_priors(table, label, meant):
    errors = bv.fit(table, VINE, fixed=[label]).se
    assert list(errors.index[errors == 0]) == meant
    prior = bv.Prior("Normal", mu=0.4, sigma=0.1, on="tau")
    draws = bv.sample(table, VINE, priors={label: prior}, sampler="laplace", draws=9, seed=1)
    assert [k for k, text in json.loads(draws.attrs["priors"]).items() if "Normal" in text] == meant


def test_margins_share_a_shape(table, tmp_path):
    fit = bv.fit(table, VINE, method="ifm", margins="gamma", shared="margins:shape")
    best = optimize.minimize_scalar(
        lambda k: -stats.gamma.logpdf(table, k, scale=table.mean() / k).sum(), (2, 3), tol=1e-12
    )
    assert_allclose([m.params["shape"] for m in fit.margins.values()], best.x, rtol=1e-6)
    assert fit.n_params == 8
    fit.save(tmp_path / "fit.json")
    assert_allclose(bv.Fit.load(tmp_path / "fit.json").full_cov, fit.full_cov)


def test_fixing_a_margin_by_label_is_fixing_it_in_the_margin(table):
    margin = bv.Margin("gamma", {"shape": 3}, fixed="shape")
    expected = bv.fit(table, VINE, method="ml", margins=margin).full_params
    found = bv.fit(table, VINE, method="ml", margins="gamma", fixed={"shape": 3}).full_params
    assert found.equals(expected)


def test_a_bare_name_is_the_copulas_if_it_has_one(table):
    fit = bv.fit(table, VINE, method="ifm", margins="student", fixed={"nu": 5})
    assert fit.params["b,c:nu"] == 5
    assert not fit.margins["a"].margin.fixed
    with pytest.raises(ValueError, match="only 'ml' can share"):
        bv.fit(table, VINE, method="ifm", margins="student", shared=["b,c:nu", "margins:nu"])


@pytest.mark.parametrize("margins", [None, "gamma"])
def test_posteriors_and_their_mode_keep_the_constraints(margins):
    table = PAIRS.simulate(1000, seed=2).apply(bv.Margin("gamma", [3.0, 2.0]).ppf)
    options = {"margins": margins, "shared": {"a,b": 0, "b,c": 0.1}, "fixed": {"rho": 0.3}}
    fit = bv.fit(table, PAIRS, method="ml" if margins else "sp", **options)
    assert_allclose(bv.find_map(table, PAIRS, priors="flat", **options).params, fit.params, 1e-6)
    draws = bv.sample(table, PAIRS, chains=2, seed=1, progress=False, **options)
    first, second, rho = draws["posterior"]["theta"].to_numpy().reshape(-1, 3).T
    assert_allclose(second, first + 0.1)
    assert set(rho) == {0.3}
    assert abs(first.mean() - fit.params.iloc[0]) < fit.se.iloc[0] / 4
    assert first.std() == pytest.approx(fit.se.iloc[0], rel=0.15)
    assert json.loads(draws.attrs["warnings"]) == []
    assert bv.build_model(table, PAIRS, **options).coords["parameter"][0] == "a,b:theta"


def test_draws_stay_where_the_whole_group_is_valid():
    vine = PAIRS.with_params([1.5, 1.0, 0.0])
    options = {"shared": {"a,b": 0, "b,c": -0.5}, "posterior": "ranks", "progress": False}
    draws = bv.sample(vine.simulate(300, seed=1), vine, chains=2, seed=1, **options)
    assert np.min(draws["posterior"]["theta"].sel(param="b,c:theta")) >= 1
    assert bv.diagnose(draws).divergences == 0


def test_labelled_parameters_of_margins_and_pairs_are_matched_by_name():
    margin = bv.Margin("gamma").with_values(pd.Series({"scale": 2.0, "shape": 3.0}))
    assert margin.params == {"shape": 3.0, "scale": 2.0}
    assert bv.PairCopula("student").tau_at(pd.Series({"nu": 4.0, "rho": 0.5})) == pytest.approx(
        1 / 3
    )
