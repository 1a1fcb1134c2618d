import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayesvine as bv
from bayesvine.estimators.intervals import parameter_intervals, tau_interval
from bayesvine.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::bayesvine.BayesvineWarning")
ERRORS = st.floats(1e-12, 1e6) | st.just(math.inf)
# Twenty made-up years whose Joe fit has a standard error of 4.8, for a theta of 7.9.
LOOSE = np.array(
    list(enumerate([3, 1, 2, 4, 5, 0, 6, 7, 8, 9, 11, 10, 14, 15, 16, 13, 12, 17, 18, 19]))
)


def pair(family):
    return bv.Vine.d_vine([0, 1], family)


@given(
    st.sampled_from([p for family in FAMILIES.values() for p in family.parameters]),
    st.floats(0, 1),
    ERRORS | st.just(0.0),
)
def test_intervals_nest_and_stay_inside_the_range(parameter, share, error):
    value = np.interp([share], [0, 1], parameter.search)
    inner, outer = (
        parameter_intervals([parameter], value, np.array([error]), 20, x)[0] for x in (0.5, 0.99)
    )
    assert outer[0] <= inner[0] <= value[0] <= inner[1] <= outer[1]
    assert all(parameter.interval.contains(end) or math.isinf(end) for end in outer)


@given(st.floats(-0.99999, 0.99999), ERRORS, st.integers(4, 10**6), st.booleans())
def test_intervals_of_tau_nest_and_are_never_a_point(tau, error, rows, ranks):
    inner, outer = (tau_interval(tau, error, rows, ranks, level) for level in (0.5, 0.99))
    assert -1 <= outer[0] <= inner[0] < tau < inner[1] <= outer[1] <= 1


def test_large_samples_give_walds_intervals():
    vine = bv.Vine.d_vine(range(3), [["frank", "bb1-90"], ["student"]])
    vine = vine.with_params([-4, 0.8, 1.5, 0.5, 3])
    result = bv.fit(vine.simulate(20_000, seed=1), vine)
    table = result.dependence(0.9).query("se > 1e-6")
    reaches = [
        (result.conf_int(0.9).T - result.params) / result.se,
        (table[["lower", "upper"]].T - table["estimate"]) / table["se"],
    ]
    for reach in reaches:  # the next term is of the order of se over the estimate
        assert_allclose(reach.to_numpy().T - stats.norm.interval(0.9), 0, atol=0.15)
    with pytest.raises(ValueError, match="level"):
        result.conf_int(level=95)


def test_a_wild_standard_error_does_not_hide_clear_dependence():
    result = bv.fit(LOOSE, pair("joe"))
    tau = result.dependence().iloc[0]
    assert result.se.item() == pytest.approx(4.8063, abs=1e-4)
    assert 0.45 < tau["lower"] < stats.kendalltau(*LOOSE.T).statistic < tau["upper"] < 1
    ends = result.conf_int().to_numpy().T
    assert_allclose(bv.PairCopula("joe").tau_at(ends), tau[["lower", "upper"]])


def test_fixed_and_shared_parameters_keep_their_relations():
    vine = bv.Vine.d_vine(range(3), [["gumbel", "gumbel"], ["student"]]).with_params([2, 3, 0.3, 4])
    options = {"shared": {"0,1:theta": 0, "1,2:theta": 1}, "fixed": ["rho"]}
    result = bv.fit(vine.simulate(40, seed=1), vine, **options)
    ends = result.conf_int().to_numpy()
    assert_allclose(ends[1], ends[0] + 1)
    assert ends[2].tolist() == [0.3, 0.3]
    assert result.dependence().loc[("0,2|1", "tau"), ["lower", "upper"]].nunique() == 1


def test_a_tail_that_is_flat_at_the_estimate_still_has_an_interval():
    x = np.random.default_rng(3).uniform(size=(50, 2)) @ [[1, 0.5], [0.5, 1]]
    result = bv.fit(x, pair("student"))
    tail = result.dependence().loc[("0,1", "upper_tail")]
    assert result.at_bound == ("0,1:nu",)
    assert tail["estimate"] < 1e-6
    assert tail["upper"] > 0.1


def test_a_margins_scale_is_symmetric_in_its_logarithm():
    x = 3 * -np.log(pair("gaussian").simulate(20, seed=1))
    margin = bv.fit(x, pair("gaussian"), method="ifm", margins="exponential").margins[0]
    mean, column = margin.params.item(), np.asarray(x)[:, 0]
    expected = stats.t.interval(0.95, 18, np.log(mean), column.std() / np.sqrt(20) / mean)
    assert_allclose(np.log(margin.conf_int().loc["scale"]), expected, rtol=1e-5)


def test_dependent_rows_keep_their_wider_interval():
    x = np.repeat(pair("gaussian").simulate(100, seed=1), 8, axis=0)
    result = bv.fit(x, pair("gaussian"), cov_type="hac")
    assert result.se.item() > 2 * result.with_cov("sandwich").se.item()
    assert np.ptp(result.conf_int().to_numpy()) == pytest.approx(3.92 * result.se.item(), rel=0.06)
