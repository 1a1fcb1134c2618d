from functools import partial

import numpy as np
import pytest
from scipy import stats

import bayesvine as bv

# Twenty made-up years, most of which have the same rank in both columns.
TIGHT = np.array(
    list(enumerate([1, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 11, 13, 17, 15, 14, 16, 18, 19]))
)
LOWEST_AGREE = np.column_stack([np.arange(20), [*range(12), 14, 12, 16, 13, 19, 15, 17, 18]])


@pytest.mark.parametrize("method", ["ssp", "sp", "map"])
@pytest.mark.parametrize(
    ("family", "x"),
    [("student", TIGHT), ("student", TIGHT * [1, -1]), ("tawn", TIGHT), ("bb7", LOWEST_AGREE)],
)
def test_a_fit_gives_the_rows_tau_in_place_of_a_spike(family, x, method):
    vine = bv.Vine.d_vine([0, 1], family)
    estimator = (
        partial(bv.find_map, priors="flat") if method == "map" else partial(bv.fit, method=method)
    )
    with pytest.warns(bv.BayesvineWarning, match="0,1 rises to a spike"):
        result = estimator(x, vine)
    assert not result.converged
    assert result.vine.edges[0].copula.tau == pytest.approx(stats.kendalltau(*x.T).statistic)
    assert result.loglik == pytest.approx(result.row_loglik().sum())


@pytest.mark.filterwarnings("ignore::bayesvine.BayesvineWarning")
@pytest.mark.parametrize("families", [None, "student", ["student", "tawn"]])
def test_no_selection_ends_on_a_spike(families):
    tau = bv.select(TIGHT, families=families).dependence().iloc[0]
    assert tau["estimate"] < 1 - 1 / 20  # no sharper than the ranks can show
    assert 0.5 < tau["lower"] < 0.91 < 0.937 < tau["upper"] < 1  # the truth, and the rows' tau


def test_the_other_edges_of_a_joint_fit_are_still_estimated():
    x = np.column_stack([TIGHT, TIGHT[:, 1] + np.random.default_rng(1).normal(0, 5, 20)])
    vine = bv.Vine.d_vine(range(3), [["student", "frank"], ["gaussian"]])
    with pytest.warns(bv.BayesvineWarning, match="0,1 rises to a spike"):
        result = bv.fit(x, vine, method="sp")
    held = bv.fit(x, result.vine, method="sp", fixed=["0,1:rho", "0,1:nu"])
    assert held.converged
    np.testing.assert_allclose(result.params, held.params, rtol=1e-4)
