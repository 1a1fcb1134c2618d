import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from bayesvine.margins import Margin, MarginalTransform
from bayesvine.numerics.scales import LOGIT, LOGLOG, NORMAL

MARGINS = [
    Margin("gamma", [2.0, 3.0]),
    Margin("uniform"),
    Margin("student", [1.0, 2.0, 4.0], fixed="scale"),
    Margin("gev", [0.0, 1.0, 0.2]),
]
SOURCES = [(0, LOGLOG), (1, NORMAL), (2, LOGIT), (2, NORMAL), (3, LOGIT)]


@pytest.fixture(scope="module")
def transform():
    u = np.random.default_rng(1).random((4, 150))
    columns = np.array([margin.ppf(row) for margin, row in zip(MARGINS, u, strict=True)])
    columns[0], columns[3] = np.ceil(columns[0]), columns[3].round(1)
    return MarginalTransform(MARGINS, columns, SOURCES)


def by_scipy(values, columns):
    """Each margin's log-density, and the sources."""
    shape, scale, loc, nu, *gev = values
    peers = [
        stats.gamma(shape, scale=scale),
        stats.uniform(),
        stats.t(nu, loc, 2.0),
        stats.genextreme(-gev[2], *gev[:2]),
    ]
    scales = {LOGIT: special.logit, NORMAL: special.ndtri, LOGLOG: lambda u: np.log(-np.log(u))}
    sources = [scales[scale](peers[k].cdf(columns[k])) for k, scale in SOURCES]
    log_densities = [peer.logpdf(x) for peer, x in zip(peers, columns, strict=True)]
    return np.array(log_densities), np.array(sources)


def test_layout_holds_the_free_parameters(transform):
    assert_array_equal(transform.values, [2, 3, 1, 4, 0, 1, 0.2])
    assert [p.name for p in transform.parameters[transform.slices[2]]] == ["loc", "nu"]
    assert transform.margins_at(transform.values + 1)[2].params == {"loc": 2, "scale": 2, "nu": 5}


def test_values_agree_with_scipy(transform):
    log_densities, sources = by_scipy(transform.values, transform.columns)
    total, inputs = pickle.loads(pickle.dumps(transform)).forward(transform.values)
    assert total == pytest.approx(log_densities.sum(), rel=1e-13)
    assert_allclose(inputs, sources, atol=1e-11)
    assert_allclose(transform.row_logpdf(transform.values), log_densities, atol=1e-12)


def test_derivatives_agree_with_differences(transform):
    weights = np.random.default_rng(2).normal(size=(5, 150))
    own, joint = [], []
    for step in 1e-5 * np.eye(7):
        high, low = (by_scipy(transform.values + h, transform.columns) for h in (step, -step))
        own.append((high[0] - low[0]).sum(axis=0) / 2e-5)
        joint.append(own[-1] + (weights * (high[1] - low[1])).sum(axis=0) / 2e-5)
    assert_allclose(transform.row_scores(transform.values), own, atol=1e-6)
    assert_allclose(transform.row_scores(transform.values, weights), joint, atol=1e-6)
    assert_allclose(transform.backward(transform.values, weights), np.sum(joint, axis=1), rtol=1e-6)


@pytest.mark.parametrize(("position", "value"), [(1, -1.0), (3, 0.0), (4, 50.0), (6, -0.9)])
def test_impossible_parameters_have_no_likelihood(transform, position, value):
    values = transform.values.copy()
    values[position] = value
    assert transform.forward(values)[0] == -np.inf


def test_margins_without_parameters():
    transform = MarginalTransform([Margin("uniform")], np.array([[0.5, 0.5]]), [(0, LOGIT)])
    assert transform.forward(transform.values)[0] == 0
    assert transform.backward(transform.values, np.ones((1, 2))).shape == (0,)
    assert transform.row_scores(transform.values).shape == (0, 2)
