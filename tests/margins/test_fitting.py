"""Maximum likelihood for one margin, and the choice by AIC."""

from itertools import combinations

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
# Stacy's form for the five Norwegian stations, from a separate implementation.
STATIONS = [
    (0.985169303, 4.57911302, 0.762651248),
    (1.29880184, 2.78838366, 0.689687528),
    (0.981727884, 5.42907416, 0.737550315),
    (1.06146404, 7.74914748, 0.799303059),
    (0.928934431, 8.08613172, 0.864760783),
]


def sample(margin, n=1000):
    return margin.ppf(np.random.default_rng(1).random(n))


def regular_sample(margin, n=2000):
    return margin.ppf((np.arange(n) + 0.5) / n)


def newton_step(margin, x):
    """How far the maximum is, by central differences of the log-likelihood."""
    steps = np.diag(np.maximum(abs(margin.values), 0.1))[margin.free]

    def slope(values):
        ends = [[margin.with_values(values + h * e) for h in (1e-6, -1e-6)] for e in steps]
        return np.array([np.sum(high.logpdf(x) - low.logpdf(x)) / 2e-6 for high, low in ends])

    hessian = [(slope(margin.values + 1e-4 * e) - slope(margin.values)) / 1e-4 for e in steps]
    return np.linalg.solve(hessian, slope(margin.values))


@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
def test_reaches_the_maximum_with_any_parameters_fixed(truth):
    x = sample(truth)
    for count in range(len(truth.params)):
        for fixed in combinations(truth.params, count):
            start = Margin(truth.name, {name: truth.params[name] for name in fixed}, fixed)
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


@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1e8, 1e100])
def test_does_not_depend_on_the_units(truth, unit):
    x = sample(truth)
    moved = unit * (x + 1e4 * ("loc" in truth.params))
    (plain, _), (other, optimum) = (fit_margin(Margin(truth.name), data) for data in (x, moved))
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


def test_auto_never_takes_data_to_be_on_the_copula_scale():
    assert choose_margin(sample(Margin("uniform"))).name != "uniform"


@pytest.mark.parametrize(
    ("margin", "x", "message"),
    [
        (Margin("gengamma"), [1, 2, 3], "too few rows"),
        (Margin("normal"), [2, 2, 2], "constant"),
    ],
)
def test_data_that_cannot_be_fitted(margin, x, message):
    with pytest.raises(ValueError, match=message):
        fit_margin(margin, np.array(x, dtype=float))
