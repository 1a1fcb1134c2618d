import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.studies.truth import Truth


def test_autocorrelated_rows_keep_their_distribution():
    vine = bv.Vine.d_vine(["a", "b"], "clayton").with_params([2.0])
    data = Truth(vine, None, autocorrelation=0.6).sample(50_000, np.random.default_rng(1))
    assert stats.kendalltau(data["a"], data["b"]).statistic == pytest.approx(0.5, abs=0.01)
    first = stats.norm.ppf(data[vine.order[0]])
    assert np.corrcoef(first[1:], first[:-1])[0, 1] == pytest.approx(0.6, abs=0.01)
    assert first.std() == pytest.approx(1, abs=0.02)
