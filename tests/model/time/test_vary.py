"""Parameters that follow formulas, against regressions and simulation from a known truth."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvine as bv

DATES = pd.date_range("2001-01-01", "2008-12-31")
ANGLE = np.asarray(2 * np.pi * (DATES.day_of_year - 1) / (365 + DATES.is_leap_year))
PAIR = bv.Vine.d_vine(["a", "b"], "gaussian")


def normal_pair(rho, seed):
    a, noise = np.random.default_rng(seed).standard_normal((2, len(DATES)))
    return pd.DataFrame({"a": a, "b": rho * a + np.sqrt(1 - rho**2) * noise}, DATES)


def seasonal(seed=1):
    return normal_pair(np.tanh(0.6 + 0.4 * np.sin(ANGLE)), seed)


def test_varying_means_are_a_regression():
    height = 1000 * np.random.default_rng(1).gamma(2, size=len(DATES))
    data = normal_pair(0.5, 2).add(3 * np.cos(ANGLE) + height / 500, axis=0)
    record = bv.Observations(data, covariates={"height above sea": height})
    vary = {"margins": "season(1) + `height above sea`"}
    fit = bv.fit(record, PAIR, method="ml", margins="normal", vary=vary, cov_type="information")
    terms = np.column_stack([np.sin(ANGLE), np.cos(ANGLE), height])
    design = np.column_stack([np.ones(len(DATES)), terms - terms.mean(axis=0)])
    expected, (squares,), *_ = np.linalg.lstsq(design, data["a"])
    errors = np.sqrt(np.diagonal(np.linalg.inv(design.T @ design)) * squares / len(DATES))
    own = fit.margins["a"]
    assert_allclose(own.params.drop("scale") / errors, expected / errors, atol=1e-3)
    assert_allclose(own.se.drop("scale"), errors, rtol=1e-4)
    there = fit.at(pd.DataFrame({"height above sea": [height[40]]}, DATES[[40]]))
    assert there.margins["a"].params["loc"] == pytest.approx(design[40] @ expected, abs=1e-4)


@pytest.mark.parametrize("method", ["ssp", "sp"])
def test_a_varying_correlation_maximises_its_own_likelihood(method):
    data = seasonal()
    fit = bv.fit(data, PAIR, method=method, vary={"a,b": "season(1)"})
    x, y = stats.norm.ppf(data.rank() / (len(data) + 1)).T
    terms = np.array([np.sin(ANGLE), np.cos(ANGLE)])
    terms -= terms.mean(axis=1, keepdims=True)

    def loss(p):
        rho = np.tanh(np.arctanh(p[0]) + p[1:] @ terms / 2)
        return -(stats.norm.logpdf(y, rho * x, np.sqrt(1 - rho**2)) - stats.norm.logpdf(y)).sum()

    best = optimize.minimize(loss, [0.5, 0, 0], method="Nelder-Mead", options={"xatol": 1e-7})
    assert fit.vine.param_names[1:] == ["a,b:rho:season(1)[sin1]", "a,b:rho:season(1)[cos1]"]
    assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.loglik == pytest.approx(-best.fun)
    lower, upper = fit.conf_int(0.999).iloc[1]
    assert lower < 0.8 < upper
    assert "season(1)[sin1]" in fit.summary()


def test_a_shared_season_is_no_dependence_once_it_is_modelled():
    data = normal_pair(0.0, 3).add(2 * np.sin(ANGLE), axis=0)
    with pytest.warns(bv.BayesvineWarning, match="not independent"):
        assert bv.fit(data, PAIR).params.item() > 0.5
    fit = bv.fit(data, PAIR, method="ifm", margins="normal", vary={"margins": "season(1)"})
    assert abs(fit.params.item()) < 3 * fit.se.item()
    assert fit.warnings == ()
    chosen = bv.select(data, margins="normal", vary={"margins": "season(1)"}, criterion="bic")
    assert chosen.vine.edges[0].copula.family == "independence"


def test_draws_are_for_their_dates():
    fit = bv.fit(seasonal(), PAIR, method="ml", margins="normal", vary={"rho": "season(1)"})
    for date, rho in ("2030-04-02", np.tanh(1.0)), ("2030-10-01", np.tanh(0.2)):
        own = fit.at(date).vine.params.item()
        assert own == pytest.approx(rho, abs=0.1)
        assert fit.simulate(20_000, at=date, seed=1).corr().iloc[0, 1] == pytest.approx(
            own, abs=0.03
        )
    assert fit.simulate(2, seed=1).index.tolist() == list(pd.date_range("2009-01-01", periods=2))
    assert fit.simulate(at=DATES[:3], given={"a": 1.0}, seed=1)["a"].tolist() == [1.0] * 3


@pytest.fixture(scope="module")
def weather():
    """A fit with lags, dry days and seasons, and a long series from it."""
    wet = np.random.default_rng(1).random((len(DATES), 2)) < 0.5 + 0.3 * np.sin(ANGLE)[:, None]
    data = np.exp(seasonal().ewm(alpha=0.5).mean()) * wet
    vine = bv.Vine.stationary(PAIR, 1, "gaussian")
    options = {"margins": "lognormal", "vary": {"margins": "season(1)", "tree 1": "season(1)"}}
    fit = bv.fit(bv.Observations(data, atoms=0), vine, method="stepwise-ifm", **options)
    return fit, bv.Observations(fit.simulate(12_000, seed=1), atoms=0), options


@pytest.mark.parametrize("method", ["stepwise-ifm", "ml"])
def test_lags_seasons_and_dry_days_together_find_the_truth(weather, method):
    truth, record, options = weather
    fit = bv.fit(record, truth.vine, method=method, **options)
    assert "a:p0:season(1)[sin1]" in fit.full_params
    scores = (fit.full_params - truth.full_params) / np.sqrt(np.diagonal(fit.full_cov))
    assert scores.abs().max() < 4
    assert 0.5 < scores.std() < 1.6


def test_a_varying_fit_is_stored_whole(weather, tmp_path):
    fit = weather[0]
    fit.save(tmp_path / "fit.json")
    past = fit.observations
    for other in bv.Fit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert other.vine == fit.vine
        assert other.simulate(4, past=past, seed=1).equals(fit.simulate(4, past=past, seed=1))
    assert fit.simulate(3, at="3020-12-31", seed=1).index.year.tolist() == [3020, 3021, 3021]


def test_coefficients_have_priors_and_a_posterior():
    data, vary = seasonal(), {"edges": "season(1) + trend"}
    fit = bv.fit(data, PAIR, method="sp", vary=vary)
    priors = {"tree 1": bv.Prior("Uniform", lower=-1, upper=1, on="tau")}
    draws = bv.sample(data, PAIR, vary=vary, priors=priors, sampler="laplace", seed=1)
    theta = draws["posterior"]["theta"]
    assert_allclose(theta.std(["chain", "draw"]), fit.se, rtol=0.06)
    assert_allclose((theta.mean(["chain", "draw"]) - fit.params) / fit.se, 0, atol=0.15)
    tight = {"coefficients": bv.Prior("Normal", sigma=1e-3)}
    assert bv.find_map(data, PAIR, vary=vary, priors=tight).params.iloc[1:].abs().max() < 0.01


def test_selection_lets_the_winner_vary():
    data, vary = seasonal(), {"b,a": "season(1)"}
    fit = bv.select(data, families=["gaussian", "clayton"], vary=vary)
    assert_allclose(fit.params, bv.fit(data, PAIR, vary=vary).params, atol=1e-6)
    with pytest.warns(bv.BayesvineWarning, match="no parameter of the vine"):
        bv.select(data, families="gaussian", vary={"gumbel": "trend"})


def test_classes_keep_their_levels():
    kinds = np.where(np.pi > ANGLE, "early", "late")
    record = bv.Observations(seasonal(), covariates={"half": kinds})
    fit = bv.fit(record, PAIR, vary={"rho": "half"})
    late = bv.fit(seasonal()[kinds == "late"], PAIR).params.item()
    assert fit.at({"half": "late"}).vine.params.item() == pytest.approx(late, abs=0.02)
    with pytest.raises(ValueError, match="spring"):
        fit.at({"half": "spring"})
    with pytest.raises(ValueError, match="at="):
        fit.simulate(3)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("season(1)", "must map labels"),
        ({"margins": "season(1)"}, "parametric"),
        ({"a,c": "trend"}, "unknown label"),
        ({"rho": "trnd"}, "trend"),
        ({"rho": "season(0)"}, "harmonics"),
        ({"rho": "trend +"}, "no formula"),
        ({"rho": "b ~ trend"}, "terms alone"),
        ({"rho": "print('ran')"}, "unknown function"),
        ({"rho": "I(trend.real)"}, "more than arithmetic"),
        ({"rho": "trend + I(2 * trend)"}, "follows from"),
        ({"rho": "log(-trend)"}, "nan"),
    ],
)
def test_bad_formulas_are_named(vary, message):
    with pytest.raises(ValueError, match=message):
        bv.fit(seasonal(), PAIR, vary=vary)


def test_a_varying_model_is_not_taken_for_a_steady_one():
    fit = bv.fit(seasonal(), PAIR, vary={"rho": "trend"})
    copula = fit.vine.edges[0].copula
    calls = [lambda: fit.distribution, lambda: fit.vine.simulate(2), lambda: copula.pdf(0.2, 0.3)]
    for call in [*calls, lambda: fit.vine.logpdf([0.2, 0.3]), lambda: copula.cdf(0.2, 0.3)]:
        with pytest.raises(ValueError, match=r"fit\.at"):
            call()
    with pytest.raises(ValueError, match="pass the vary="):
        bv.fit(seasonal(), fit.vine)
    with pytest.raises(ValueError, match="needs dates"):
        bv.fit(seasonal().reset_index(drop=True), PAIR, vary={"rho": "season(1)"})


def test_a_curves_band_is_the_regressions():
    data = normal_pair(0.5, 4).add(3 * np.cos(ANGLE), axis=0)
    options = {"method": "ml", "margins": "normal", "cov_type": "information"}
    fit = bv.fit(data, PAIR, vary={"margins": "season(1)", "rho": "trend"}, **options)
    design = np.column_stack([np.ones(len(DATES)), np.sin(ANGLE), np.cos(ANGLE)])
    expected, (squares,), *_ = np.linalg.lstsq(design, data["b"])
    leverage = (design * (design @ np.linalg.inv(design.T @ design))).sum(axis=1)
    curve = fit.curves().loc["b:loc"]
    assert_allclose(curve["estimate"], design @ expected, atol=2e-3)
    reach = 1.96 * np.sqrt(leverage * squares / len(DATES))
    assert_allclose(curve["upper"] - curve["estimate"], reach, rtol=0.01)
    rho = fit.curves(at="2005-01-01").loc["a,b:rho"].iloc[0]
    assert_allclose(rho[["lower", "upper"]], fit.conf_int().iloc[0], atol=2e-3)
    assert [axes.get_title() for axes in fit.plot_curves().axes] == ["a,b:rho", "a:loc", "b:loc"]


def test_the_checks_tell_a_missing_season():
    data = seasonal()[:1100]
    steady, varying = bv.fit(data, PAIR), bv.fit(data, PAIR, vary={"rho": "season(1)"})
    assert bv.vuong_test(varying, steady).statistic > 2
    assert bv.gof_test(varying, replicates=39, seed=1, progress=False).pvalue > 0.025


def test_the_stored_samples_open():
    samples = Path(__file__).parents[2] / "samples"
    fit = bv.Fit.load(samples / "fit-v2-series.json")
    assert bv.Vine.load(samples / "vine-v3.json") == fit.vine
    assert (fit.vine.lags, fit.cov_type) == (1, "hac")
    assert fit.row_loglik().sum() == pytest.approx(-124.873259)
    assert fit.se["a,b:theta:trend"] == pytest.approx(0.80916, rel=1e-3)
