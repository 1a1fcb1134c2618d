"""Maximum likelihood for one margin, and the choice by AIC."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from bayesvine.margins import Margin, choose_margin, fit_margin

TRUTHS = [
    Margin("normal", [1.5, 2.0]),
    Margin("student", [1.5, 2.0, 3.0]),
    Margin("exponential", [2.0]),
    Margin("gamma", [0.3, 3.0]),
    Margin("weibull", [2.5, 3.0]),
    Margin("lognormal", [0.5, 1.2]),
    Margin("gev", [1.0, 2.0, 0.4]),
    Margin("gev", [1.0, 2.0, -0.3]),
    Margin("gengamma", [1.0, 0.7, 2.5]),
    Margin("gengamma", [1.0, 0.7, -0.5]),
]
WIDER = [
    Margin("egpd", [2.0, 3.0, 0.3]),
    Margin("egpd", [0.5, 3.0, -0.2]),
    Margin("lomax", [2.0, 3.0]),
    Margin("pearson3", [1.0, 2.0, -1.0]),
    Margin("logpearson3", [1.0, 0.5, 1.2]),
    Margin("skewt", [1.0, 2.0, 4.0, 1.6]),
    Margin("gamma", [2.0, 3.0, 0.4]),
]
COUNTS = [Margin("poisson", 3.0), Margin("negbinomial", [30.0, 0.7])]
# Stacy's form for the five Norwegian stations, from a separate implementation.
REFERENCE = json.loads((Path(__file__).parents[1] / "estimators" / "norway_rain.json").read_text())
STATIONS = [(m["gamma"], m["beta"], m["p"]) for m in REFERENCE["ifm"]["margins"]]


def sample(margin, n=1000):
    return margin.ppf(np.random.default_rng(1).random(n))


def regular_sample(margin, n=2000):
    return margin.ppf((np.arange(n) + 0.5) / n)


def unfitted(truth, fixed=()):
    margin = Margin(truth.name, {name: truth.params[name] for name in fixed}, fixed)
    return margin.with_mass_at_zero() if "p0" in truth.params else margin


def newton_step(margin, x):
    """How far the maximum is, by central differences of the log-likelihood."""
    steps = np.diag(np.maximum(abs(margin.values), 0.1))[margin.free]

    def difference(values, h):
        ends = [[margin.with_values(values + side * e) for side in (h, -h)] for e in steps]
        return np.array([np.sum(high.logpdf(x) - low.logpdf(x)) / (2 * h) for high, low in ends])

    def slope(values):  # extrapolated, since a short step would magnify the rounding
        return (4 * difference(values, 2e-5) - difference(values, 4e-5)) / 3

    hessian = [(slope(margin.values + 1e-4 * e) - slope(margin.values)) / 1e-4 for e in steps]
    return np.linalg.solve(hessian, slope(margin.values))


@pytest.mark.parametrize("truth", TRUTHS + WIDER + COUNTS, ids=repr)
def test_reaches_the_maximum_with_any_parameters_fixed(truth):
    x = sample(truth)
    for count in range(len(truth.params)):
        for fixed in combinations(truth.params, count):
            start = unfitted(truth, fixed)
            fitted, optimum = fit_margin(start, x)
            assert optimum.converged
            assert optimum.maximum == pytest.approx(fitted.logpdf(x).sum(), abs=1e-8)
            assert optimum.maximum > truth.logpdf(x).sum()
            assert abs(newton_step(fitted, x)).max() < 1e-7
            assert all(fitted.params[name] == truth.params[name] for name in fixed)


def test_gamma_solves_its_likelihood_equation():
    x = sample(Margin("gamma", [2.5, 3.0]))
    gap = np.log(x.mean()) - np.log(x).mean()
    shape = optimize.brentq(lambda k: np.log(k) - special.digamma(k) - gap, 0.1, 100)
    assert_allclose(fit_margin(Margin("gamma"), x)[0].values, [shape, x.mean() / shape], rtol=1e-8)


@pytest.mark.parametrize(("truth", "peer"), [(TRUTHS[1], stats.t), (TRUTHS[6], stats.genextreme)])
def test_is_at_least_as_likely_as_scipy(truth, peer):
    x = sample(truth, 300)
    gain = fit_margin(Margin(truth.name), x)[1].maximum - peer.logpdf(x, *peer.fit(x)).sum()
    assert 0 <= gain < 1e-4


def test_norwegian_stations(data_folder):
    rain = pd.read_csv(data_folder / "norway_5_stations.csv", index_col=0)
    for x, expected in zip(rain[(rain > 0).all(axis=1)].to_numpy().T, STATIONS, strict=True):
        fitted, _ = fit_margin(Margin("gengamma"), x)
        assert_allclose(list(fitted.stacy.values()), expected, rtol=1e-7)


@pytest.mark.parametrize("truth", TRUTHS + WIDER, ids=repr)
@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1e8, 1e100])
def test_does_not_depend_on_the_units(truth, unit):
    x = sample(truth)
    moved = unit * (x + 1e4 * ("location" in truth.family.roles))
    (plain, _), (other, optimum) = (fit_margin(unfitted(truth), data) for data in (x, moved))
    assert optimum.converged
    assert_allclose(other.to_logit(moved), plain.to_logit(x), rtol=1e-7, atol=1e-7)


def test_gengamma_finds_the_lognormal_at_q_zero():
    fitted, optimum = fit_margin(Margin("gengamma"), regular_sample(Margin("lognormal", [1, 2])))
    assert optimum.converged
    assert fitted.params["Q"] == pytest.approx(0, abs=1e-8)


def test_stacy_parameters_can_be_fixed():
    x = sample(Margin("gamma", [2.5, 3.0]))
    as_gamma, _ = fit_margin(Margin("gengamma", {"p": 1}, fixed="p"), x)
    assert_allclose(as_gamma.values, [*fit_margin(Margin("gamma"), x)[0].values, 1], rtol=1e-7)
    best = fit_margin(Margin("gengamma"), x)[0].stacy
    for name in best:
        profile, _ = fit_margin(Margin("gengamma", {name: best[name]}, fixed=name), x)
        assert profile.stacy == pytest.approx(best, rel=1e-6)


def test_student_on_light_tails_stops_at_its_bound():
    fitted, optimum = fit_margin(Margin("student"), sample(Margin("uniform")))
    assert optimum.converged
    assert fitted.params["nu"] == fitted.parameters[2].search[1]


def test_an_unbounded_likelihood_does_not_converge():
    x = np.concatenate([np.zeros(80), sample(Margin("normal"), 20)])
    assert not fit_margin(Margin("student"), x)[1].converged
    assert choose_margin(x).name == "normal"


@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
def test_auto_finds_the_true_family(truth):
    assert choose_margin(regular_sample(truth)).name == truth.name


@pytest.mark.parametrize("truth", WIDER + COUNTS, ids=repr)
def test_the_wide_choice_finds_the_true_family(truth):
    x = regular_sample(truth, 5000)
    lower = x - 1 if truth.family.is_discrete else np.where(x == 0, -np.inf, x)
    assert choose_margin(x, lower, wide=True).family is truth.family


@pytest.mark.parametrize("truth", WIDER[:-1], ids=repr)
def test_a_plain_table_keeps_its_candidates(truth):
    assert choose_margin(regular_sample(truth)).name in {margin.name for margin in TRUTHS}


def test_weights_act_as_repeated_rows():
    x, repeats = sample(WIDER[-1], 60), np.arange(60) % 4
    repeated, total = fit_margin(unfitted(WIDER[-1]), np.repeat(x, repeats))
    for scale in (1, 1e-12):
        weighted, optimum = fit_margin(unfitted(WIDER[-1]), x, weights=scale * repeats)
        assert_allclose(weighted.values, repeated.values, rtol=1e-7)
        assert optimum.maximum == pytest.approx(scale * total.maximum, rel=1e-10, abs=0)


def test_a_censored_exponential_with_dry_days_has_its_closed_form():
    x = sample(Margin("exponential", [20.0, 0.3]))
    upper, lower = np.where(x > 30, np.inf, x), np.where(x == 0, -np.inf, np.minimum(x, 30))
    fitted, optimum = fit_margin(Margin("exponential", {"p0": None}), upper, lower)
    exact, p0 = ((x > 0) & (x <= 30)).sum(), (x == 0).mean()
    scale = np.minimum(x, 30).sum() / exact
    assert_allclose(fitted.values, [scale, p0], rtol=1e-8)
    expected = -exact * (np.log(scale) + 1) - x.size * stats.bernoulli.entropy(p0)
    assert optimum.maximum == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("dry_days", [0, 50])
def test_traces_lie_above_the_atom(dry_days):
    x = sample(Margin("weibull", [0.8, 3.0]), 200)
    upper, lower = np.maximum(x, 0.5), np.where(x < 0.5, 0.0, x)
    wet, _ = fit_margin(Margin("weibull"), upper, lower)
    upper, lower = np.append(upper, [0] * dry_days), np.append(lower, [-np.inf] * dry_days)
    fitted, optimum = fit_margin(wet.with_mass_at_zero(), upper, lower)
    assert optimum.converged
    assert_allclose(fitted.values, [*wet.values, dry_days / upper.size], rtol=1e-7, atol=1e-9)


def test_censored_claims_agree_with_scipy(data_folder):
    claims = pd.read_csv(data_folder / "loss_alae.csv")
    x, censored = claims["loss"].to_numpy(float), claims["censored"].to_numpy() == 1
    fitted, _ = fit_margin(Margin("lomax"), np.where(censored, np.inf, x), x)
    shape, _, scale = stats.lomax.fit(stats.CensoredData.right_censored(x, censored), floc=0)
    assert_allclose(fitted.values, [shape, scale], rtol=1e-4)


def test_counts_less_spread_than_poisson_stop_at_that_limit():
    x = np.random.default_rng(1).binomial(10, 0.5, 200).astype(float)
    fitted, optimum = fit_margin(Margin("negbinomial"), x, x - 1)
    assert optimum.converged
    assert_allclose(fitted.values, [x.mean(), 0], rtol=1e-8)
    assert optimum.maximum == pytest.approx(stats.poisson.logpmf(x, x.mean()).sum())
    assert choose_margin(x, x - 1, wide=True).name == "poisson"


def test_no_margin_is_chosen_for_classes():
    x = np.array([0.5, 1.5, 2.5, 1.5, 0.5])
    with pytest.raises(ValueError, match="use ranks"):
        choose_margin(x, x - 1, wide=True)


def test_auto_never_takes_data_to_be_on_the_copula_scale():
    assert choose_margin(sample(Margin("uniform"))).name != "uniform"


@pytest.mark.parametrize(
    ("margin", "x", "message"),
    [
        (Margin("gengamma"), [1, 2, 3], "too few rows"),
        (Margin("normal"), [2, 2, 2], "constant"),
        (Margin("gamma", {"p0": None}), [0, 0, 0, 1, 2], "3 rows above 0, not 2"),
        (Margin("gamma", {"p0": None}), [0, 0, 1, 1, 1], "constant above 0"),
    ],
)
def test_data_that_cannot_be_fitted(margin, x, message):
    with pytest.raises(ValueError, match=message):
        fit_margin(margin, np.array(x, dtype=float))
