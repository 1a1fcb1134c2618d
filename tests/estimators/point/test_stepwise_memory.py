"""With many rows, the stepwise walk reuses the memory of what it has passed on."""

import numpy as np
import pytest

import bayesvine as bv
from tests.vine.random_vines import random_vine


@pytest.mark.filterwarnings("ignore::bayesvine.support.errors.BayesvineWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("threads", [1, 2])
def test_reuse_changes_no_estimate(seed, threads, monkeypatch):
    vine = random_vine(6, seed, families=["gaussian", "gumbel", "independence"])
    data = vine.simulate(12_000, seed=seed)
    with bv.threads(threads):
        reusing = bv.fit(data, vine).vine.params
    monkeypatch.setattr("bayesvine.vine.programs.walk._MANY_ROWS", np.inf)
    np.testing.assert_array_equal(reusing, bv.fit(data, vine).vine.params)
