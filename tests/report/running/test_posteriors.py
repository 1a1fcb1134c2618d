"""How long a report samples, and what it records of that."""

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.report.running import posteriors

pytestmark = pytest.mark.filterwarnings("ignore::bayesvine.support.errors.BayesvineWarning")

VINE = bv.Vine.d_vine(list("abc"), ["gumbel", "gaussian"]).with_params([2.0, 1.5, 0.3])
METHODS = ["posterior-ranks", "posterior-calibrated"]


@pytest.fixture
def run(tmp_path):
    def analysis(rows=300, families=("gumbel", "gaussian"), **options):
        VINE.simulate(rows, seed=1).to_csv(path := tmp_path / "table.csv", index=False)
        options = {"margins": "none", "methods": METHODS, "structure": "d", **options}
        return bv.run_analysis(path, order=list("abc"), families=list(families), **options)

    return analysis


def lengths(comparison):
    return {draws["posterior"].sizes["draw"] for draws in comparison.posteriors.values()}


def samplers(comparison):
    return {draws.attrs["sampler"] for draws in comparison.posteriors.values()}


def test_chains_stop_when_they_have_mixed_and_the_spec_gives_the_same_draws(run, tmp_path):
    first = run()
    assert lengths(first) == {first.spec.sampling.draws}
    assert first.spec.sampling.draws < 1000
    assert samplers(first) == {first.spec.sampling.sampler} == {"hmc"}
    assert first.diagnostics["r_hat"].max() < 1.01
    assert first.diagnostics["ess_tail"].min() >= 400
    again = bv.run_analysis(first.spec)
    for method in METHODS:
        assert again.posteriors[method]["posterior"].equals(first.posteriors[method]["posterior"])


def test_all_posteriors_get_the_length_that_the_slowest_needs(run, monkeypatch):
    verdicts = iter([True, False, False, True, False, True, True])
    monkeypatch.setattr("bayesvine.bayes.sampling.diagnostics.have_mixed", lambda _: next(verdicts))
    comparison = run()
    assert (
        lengths(comparison) == {comparison.sampling.draws} == {posteriors._LENGTHS[3]}
    )  # three misses
    assert next(verdicts, None) is None


@pytest.mark.parametrize(
    ("stated", "sampler", "draws"),
    [
        ({"draws": 40}, "nutpie", 40),
        ({"draws": 40, "sampler": "hmc"}, "hmc", 40),
        ({"tune": 50}, "nutpie", 1000),
        ({"sampler": "laplace"}, "laplace", 1000),
    ],
)
def test_what_is_stated_is_done(run, stated, sampler, draws):
    comparison = run(**stated)
    assert (samplers(comparison), lengths(comparison)) == ({sampler}, {draws})
    assert (comparison.spec.sampling.sampler, comparison.spec.sampling.draws) == (sampler, draws)


def test_chains_that_do_not_mix_give_way_to_nuts_for_every_posterior(run, monkeypatch):
    verdicts = iter([True])
    monkeypatch.setattr(posteriors, "_LENGTHS", (20, 30))
    monkeypatch.setattr(
        "bayesvine.bayes.sampling.diagnostics.have_mixed", lambda _: next(verdicts, False)
    )
    comparison = run()
    assert (samplers(comparison), lengths(comparison)) == ({"nutpie"}, {1000})
    expected = bv.sample(comparison.data, comparison.vine, posterior="ranks", seed=1)
    np.testing.assert_array_equal(
        comparison.posteriors["posterior-ranks"]["posterior"]["theta"],
        expected["posterior"]["theta"],
    )


@pytest.mark.heavy
def test_a_posterior_far_from_normal_is_left_to_nuts(run):
    comparison = run(rows=15, families=("bb8", "bb8"), methods=METHODS[:1])
    assert samplers(comparison) == {comparison.spec.sampling.sampler} == {"nutpie"}
