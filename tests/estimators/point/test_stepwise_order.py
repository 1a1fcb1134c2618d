"""The stepwise walk starts edges out of turn, and lets go of what they have taken."""

import random
import time
import tracemalloc

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.vine.programs.walk import TreeWalk
from tests.vine.random_vines import random_vine

pytestmark = pytest.mark.filterwarnings("ignore::bayesvine.support.errors.BayesvineWarning")
ROWS = 4500
CHAIN = bv.Vine.d_vine(range(5), bv.PairCopula("gaussian", 0.3))


def assert_no_order_matters(monkeypatch, data, vine, **options):
    with bv.threads(1):
        in_turn = bv.fit(data, vine, **options)
    pass_on, delays = TreeWalk.pass_on, random.Random(1)

    def late(*arguments):
        time.sleep(delays.choice([0, 0, 0.02]))
        pass_on(*arguments)

    monkeypatch.setattr(TreeWalk, "pass_on", late)
    for count in (2, 5):
        with bv.threads(count):
            shuffled = bv.fit(data, vine, **options)
        np.testing.assert_array_equal(shuffled.vine.params, in_turn.vine.params)
        assert shuffled.loglik == in_turn.loglik


@pytest.mark.parametrize("seed", range(3))
def test_any_structure(seed, monkeypatch):
    vine = random_vine(6, seed, families=["gaussian", "gumbel", "independence"])
    assert_no_order_matters(monkeypatch, vine.simulate(ROWS, seed=seed), vine)


def test_lags(monkeypatch):
    row = bv.Vine.d_vine(range(3), bv.PairCopula("gaussian", 0.3))
    vine = bv.Vine.stationary(row, 2, bv.PairCopula("gaussian", 0.1))
    assert_no_order_matters(monkeypatch, vine.simulate(ROWS, seed=1), vine)


@pytest.mark.parametrize("pair", [(0, 6), (3, 4), (4, 8)])
def test_a_parameter_shared_with_an_edge_that_is_no_ancestor(pair, monkeypatch):
    data, pass_on = CHAIN.simulate(ROWS, seed=1), TreeWalk.pass_on
    shared = [[CHAIN.param_names[k] for k in pair]]
    with bv.threads(1):
        in_turn = bv.fit(data, CHAIN, shared=shared).vine.params

    def hold_back_the_lower(walk, edge, arguments):
        time.sleep(0.1 * (edge.joint == CHAIN.edges[pair[0]].joint))
        pass_on(walk, edge, arguments)

    monkeypatch.setattr(TreeWalk, "pass_on", hold_back_the_lower)
    with bv.threads(2):
        np.testing.assert_array_equal(bv.fit(data, CHAIN, shared=shared).vine.params, in_turn)


def test_a_clash_of_hashes_changes_nothing(monkeypatch):
    data = CHAIN.simulate(300, seed=1)
    usual = bv.fit(data, CHAIN).vine.params
    monkeypatch.setattr("bayesvine.vine.programs.walk.hash", lambda key: key[0] % 2, raising=False)
    np.testing.assert_array_equal(bv.fit(data, CHAIN).vine.params, usual)


def test_memory_is_that_of_a_few_trees():
    vine = bv.Vine.d_vine(range(30), bv.PairCopula("gaussian", 0.05))
    data = vine.simulate(ROWS, seed=1)
    bv.fit(data, vine)
    tracemalloc.start()
    bv.fit(data, vine)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The data, its ranks and two trees are 6 tables, and all the trees would be 29.
    assert peak < 10 * data.nbytes
