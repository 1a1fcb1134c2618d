import numpy as np
import pytest
from scipy import optimize

import bayesvine as bv

PAIR = bv.Vine.d_vine([0, 1], "gumbel").with_params([2.0])
U = PAIR.simulate(40, seed=1)


@pytest.mark.parametrize(("margins", "method"), [("gengamma", "ml"), (None, "sp")])
def test_flat_priors_give_the_likelihoods_maximum(data_folder, margins, method):
    rain = bv.read_table(data_folder / "norway_5_stations.csv", positive=True)
    vine = bv.Vine.d_vine(rain.columns, ["gumbel", "gaussian", "gaussian", "gaussian"])
    expected = bv.fit(rain, vine, method=method, margins=margins)
    found = bv.find_map(rain, vine, margins=margins, priors="flat")
    np.testing.assert_allclose(found.full_params, expected.full_params, atol=1e-6)
    np.testing.assert_allclose(found.se, expected.se, rtol=1e-4)
    usual = bv.find_map(rain, vine, margins=margins)
    assert usual.converged
    assert usual.method == "map"
    assert 0 < ((usual.params - expected.params).abs() / expected.se).max() < 0.3


def test_the_default_mode_is_scipys():
    def minus_log_posterior(theta):
        return 2 * np.log(theta) - PAIR.with_params([theta]).logpdf(U).sum()

    expected = optimize.minimize_scalar(minus_log_posterior, bracket=(1.5, 2.5), tol=1e-10).x
    found = bv.find_map(U, PAIR, margins="uniform")
    assert found.params.item() == pytest.approx(expected, abs=1e-6)
    assert found.loglik == pytest.approx(found.vine.logpdf(U).sum())


def test_the_mode_stays_within_a_bounded_prior():
    with pytest.warns(bv.BayesvineWarning, match="0,1:theta"):
        found = bv.find_map(U, PAIR, priors={"theta": bv.Prior("Uniform", lower=4, upper=5)})
    assert found.converged
    assert found.params.item() == pytest.approx(4.0)


def test_a_sharp_prior_prevails():
    found = bv.find_map(U, PAIR, priors=bv.Prior("Normal", mu=0.8, sigma=1e-4, on="tau"))
    assert found.converged
    assert found.params.item() == pytest.approx(5.0, abs=1e-3)


@pytest.mark.parametrize("cov_type", ["sandwich", "information"])
def test_intervals_under_an_informative_prior_are_the_posteriors(cov_type):
    u, grid = PAIR.simulate(1000, seed=2), np.linspace(1.85, 2.15, 301)
    prior = bv.Prior("Normal", mu=2.0, sigma=0.02)
    found = bv.find_map(u, PAIR, margins="uniform", priors={"theta": prior}, cov_type=cov_type)
    log_density = np.array([PAIR.with_params([x]).logpdf(u).sum() for x in grid])
    log_density -= ((grid - 2) / 0.02) ** 2 / 2
    mass = np.cumsum(np.exp(log_density - log_density.max()))
    expected = np.interp([0.025, 0.975], mass / mass[-1], grid + 0.0005)
    np.testing.assert_allclose(found.conf_int().iloc[0], expected, atol=0.002)  # a tenth of its sd
