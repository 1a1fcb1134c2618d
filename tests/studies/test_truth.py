import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.studies.truth import Truth

CHAIN = bv.Vine.d_vine(list("abc"), ["gaussian"]).with_params([0.8, 0.8])
RAIN = (bv.Margin("exponential", {"scale": 1.0, "p0": 0.5}),) * 3


def test_autocorrelated_rows_keep_their_distribution():
    vine = bv.Vine.d_vine(["a", "b"], "clayton").with_params([2.0])
    data = Truth(vine, None, autocorrelation=0.6).sample(50_000, np.random.default_rng(1))
    assert stats.kendalltau(data["a"], data["b"]).statistic == pytest.approx(0.5, abs=0.01)
    first = stats.norm.ppf(data[vine.order[0]])
    assert np.corrcoef(first[1:], first[:-1])[0, 1] == pytest.approx(0.6, abs=0.01)
    assert first.std() == pytest.approx(1, abs=0.02)


def test_dry_days_follow_the_likelihoods_model():
    # Neighbours are independent given a dry b. Cutting continuous draws would give 0.328.
    both = 0.25 + np.arcsin(0.8) / (2 * np.pi)
    record = Truth(CHAIN, RAIN).sample(100_000, np.random.default_rng(1))
    assert record.atoms == dict.fromkeys("abc", (0.0,))
    assert (record.table == 0).all(axis=1).mean() == pytest.approx(both**2 / 0.5, abs=0.005)


def test_gaps_and_limits_take_their_shares():
    truth = Truth(CHAIN, RAIN, gaps={"a": 0.2}, limits={"a": (0.5, 2.0)})
    record = truth.sample(40_000, np.random.default_rng(1))
    x, flags = record.table["a"], record.censored["a"]
    shares = [x.isna().mean(), (x == 0).mean(), (flags < 0).mean(), (flags > 0).mean()]
    assert shares == pytest.approx(
        [0.2, 0.4, 0.4 * (1 - np.exp(-0.5)), 0.4 * np.exp(-2)], abs=0.008
    )
    assert (set(x[flags < 0]), set(x[flags > 0])) == ({0.5}, {2.0})
    assert record.table["b"].notna().all()


def test_weights_undo_the_tilt():
    record = Truth(CHAIN, RAIN, tilt=0.7).sample(40_000, np.random.default_rng(1))
    dry = record.table == 0
    assert dry.mean().max() < 0.4
    np.testing.assert_allclose(np.average(dry, axis=0, weights=record.weights), 0.5, atol=0.012)
    assert np.log(record.weights).std() == pytest.approx(0.7, abs=0.01)


def test_efficiencies_refuse_atoms():
    with pytest.raises(ValueError, match="continuous margins only"):
        bv.efficiency(CHAIN, margins=RAIN)
