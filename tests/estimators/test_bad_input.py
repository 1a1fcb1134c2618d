"""Input that must be refused, and estimates that must be flagged."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesvine.estimators import fit
from bayesvine.estimators.point import spikes
from bayesvine.support.errors import BayesvineWarning
from bayesvine.vine import Vine

VINE = Vine.d_vine(["a", "b", "c"], ["gumbel", "gaussian"]).with_params([2.0, 2.0, 0.3])
METHODS = [
    {"method": "ssp"},
    {"method": "sp"},
    {"method": "itau"},
    {"method": "stepwise-ifm", "margins": "uniform"},
    {"method": "ml", "margins": "uniform"},
]


@pytest.fixture
def data():
    return VINE.simulate(100, seed=1)


@pytest.mark.parametrize("value", [0.0, 1.0, 1.5, -0.1])
def test_copula_scale_data_must_be_inside_the_unit_interval(data, value):
    data.loc[7, "b"] = value
    with pytest.raises(ValueError, match=r"'b', row 7.*ranks"):
        fit(data, VINE, margins="uniform")


@pytest.mark.parametrize("options", [*METHODS, {"ties": "max"}, {"ties": "random"}], ids=str)
def test_degenerate_columns_are_named(data, options):
    data["a"] = data["a"].round(1).clip(0.05, 0.95)
    with pytest.raises(ValueError, match="'b' is constant"):
        fit(data.assign(b=0.5), VINE, **options)
    with pytest.raises(ValueError, match="'a' and 'c' have equal ranks"):
        fit(data.assign(c=data["a"] ** 2), VINE, **options)
    with pytest.raises(ValueError, match="'a' and 'c' have reversed ranks"):
        fit(data.assign(c=1 - data["a"]), VINE, **options)


def test_columns_that_differ_in_two_rows_are_accepted(data):
    data["b"] = data["a"]
    data.loc[[1, 2], "b"] = data.loc[[2, 1], "a"].to_numpy()
    assert fit(data, VINE).vine.edges[0].copula.tau > 0.9


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_missing_values_are_refused(data, value):
    data.loc[3, "c"] = value
    with pytest.raises(ValueError, match="'c'"):
        fit(data, VINE)


@pytest.mark.parametrize("rows", [0, 1, 2, 3])
def test_too_few_rows_for_an_edge(data, rows):
    with pytest.raises(ValueError, match=r"too few rows|no rows"):
        fit(data[:rows], VINE)


def test_only_joint_methods_need_more_rows_than_parameters():
    vine = Vine.d_vine(range(12), "gaussian")
    u = vine.simulate(60, seed=2)
    assert np.isfinite(fit(u, vine).se).all()
    with pytest.raises(ValueError, match=r"too few rows.*66 parameters"):
        fit(u, vine, method="sp")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "did you mean 'ml'"),
        ({"method": "ifm"}, "needs margins"),
        ({"margins": "gamma"}, "works on ranks"),
        ({"ties": "min"}, "ties"),
        ({"cov_type": "robust"}, "cov_type"),
        ({"cov_type": "information"}, "'ml' only"),
        ({"bandwidth": 3}, "option of cov_type='hac'"),
        ({"cov_type": "hac", "bandwidth": -1}, "bandwidth must"),
        ({"bootstrap": "block"}, "cov_type='bootstrap'"),
        ({"cov_type": "bootstrap", "replicates": 1}, "replicates"),
        ({"method": "kernel-ssp", "cov_type": "hac"}, "block"),
        ({"method": "kernel-ssp", "smoothing": 0}, "smoothing must"),
        ({"smoothing": 0.1}, "option of 'kernel-ssp'"),
        ({"fixed": {"a,b:thet": 2}}, "did you mean 'a,b:theta'"),
        ({"fixed": {"theta": 0.5}}, "cannot fix a,b:theta at 0.5"),
        ({"fixed": {"theta": "2"}}, "finite number"),
        ({"fixed": [0]}, "takes labels"),
        ({"shared": "rho"}, "at least two"),
        ({"shared": ["theta", "rho"]}, "no values in common"),
        ({"shared": "theta", "fixed": ["a,b:theta"]}, "more than one"),
        ({"shared": "theta", "method": "itau"}, "each edge alone"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, VINE, **options)


def test_itau_refuses_families_that_tau_does_not_determine(data):
    with pytest.raises(ValueError, match="bb1 on the edge a,b"):
        fit(data, Vine.d_vine(["a", "b"], "bb1"), method="itau")


def test_any_kind_of_array_gives_the_same_answer(data):
    clean = (data.to_numpy() * 1000).round().copy(order="C")
    frozen = clean.copy()
    frozen.flags.writeable = False
    expected = fit(clean, VINE)
    strided = np.repeat(clean, 2, axis=0)[::2]
    typed = [clean.astype(kind) for kind in (int, np.float32)]
    for variant in (clean.tolist(), *typed, np.asfortranarray(clean), strided, frozen):
        result = fit(variant, VINE)
        assert_array_equal([result.params, result.se], [expected.params, expected.se])


def test_changing_the_data_afterwards_changes_no_fit(data):
    array = np.asfortranarray(data.to_numpy()).copy(order="F")
    expected, lazy = (fit(array, VINE, margins="uniform") for _ in range(2))
    errors = expected.se
    array[:] = 0.5
    assert_array_equal(lazy.se, errors)


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize(("family", "bound"), [("gumbel", 1.0), ("clayton", 0.0)])
def test_negative_dependence_ends_at_the_bound(data, options, family, bound):
    data["a"] = 1 - data["a"]
    vine = Vine.d_vine(["a", "b", "c"], [[family, "gumbel"]])
    with pytest.warns(BayesvineWarning, match=f"a,b:theta is at the bound.*'{family}90'"):
        result = fit(data, vine, **options)
    assert result.converged
    assert result.at_bound == ("a,b:theta",)
    assert result.params.iloc[0] == result.conf_int().iloc[0, 0] == bound
    assert 0 < result.se.iloc[0] < np.inf
    assert result.dependence().loc[("a,b", "tau"), "lower"] == 0
    assert "at bound" in result.summary()
    alone = fit(data[["b", "c"]], Vine.d_vine(["b", "c"], "gumbel"), **options)
    assert result.se.iloc[1] == pytest.approx(alone.se.item())


@pytest.mark.parametrize("method", ["ssp", "sp"])
def test_students_nu_at_its_limit_spoils_nothing(method):
    rng = np.random.default_rng(3)
    x = rng.uniform(size=(4000, 2)) @ [[1, 0.5], [0.5, 1]]  # lighter tails than the normal's
    with pytest.warns(BayesvineWarning, match="nu is at the bound.*'gaussian'"):
        student = fit(x, Vine.d_vine(range(2), "student"), method=method)
    gaussian = fit(x, Vine.d_vine(range(2), "gaussian"))
    assert student.se.iloc[0] == pytest.approx(gaussian.se.item(), rel=0.01)
    assert 5 < student.conf_int().loc["0,1:nu", "lower"] < 100


@pytest.mark.parametrize("method", ["ssp", "sp"])
def test_tawn_at_independence_is_unidentified_and_says_so(data, method):
    vine = Vine.d_vine(["a", "b", "c"], [["tawn", "gumbel"]])
    result = fit(data, vine, method=method, fixed={"a,b:theta": 1.0, "psi1": 0.5})
    with pytest.warns(BayesvineWarning, match="does not determine a,b:psi2"):
        errors = result.se
    assert errors["a,b:psi2"] == np.inf
    assert result.conf_int().loc["a,b:psi2"].tolist() == [0, 1]
    assert not result.dependence().isna().any(axis=None)
    alone = fit(data[["b", "c"]], Vine.d_vine(["b", "c"], "gumbel"))
    assert_allclose(errors["b,c:theta"], alone.se, rtol=1e-5)
    assert any("does not determine" in note for note in result.warnings)


def test_a_fit_that_did_not_converge_says_so(data, monkeypatch):
    hurried = functools.partial(spikes.maximise, max_iterations=1)
    monkeypatch.setattr(spikes, "maximise", hurried)
    with pytest.warns(BayesvineWarning, match="sp fit did not converge"):
        result = fit(data, VINE, method="sp")
    assert not result.converged
    assert "did not converge" in result.summary()
    with pytest.raises(ValueError, match="5 of 5 replicates failed"):
        result.with_cov("bootstrap", replicates=5, seed=1)
