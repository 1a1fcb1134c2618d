"""Programs, their cache, their threads, and the optimiser."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.families import FAMILIES
from bayesvine.numerics.elementary import exp, log
from bayesvine.numerics.formula import where
from bayesvine.numerics.formula_fit import FormulaFit
from bayesvine.numerics.interval import POSITIVE, Interval, Parameter
from bayesvine.numerics.optimise import maximise
from bayesvine.numerics.program import Builder, single_step
from bayesvine.support.threads import map_threads


def grow(x, rate):
    return exp(rate * x)


def chain():
    builder = Builder(1, 2)
    return builder.build(builder.call(grow, builder.call(grow, [0], [0]), [1]))


@pytest.mark.parametrize("n", [0, 1, 31, 32, 257, 120_001])
def test_a_chain_of_steps_for_any_number_of_rows(n):
    x, weights = np.random.default_rng(n).random((2, 1, n))
    inner = np.exp(0.3 * x)
    outer = np.exp(0.7 * inner)
    pulled = chain().pullback(x, [0.3, 0.7], weights, keep_outputs=True, in_inputs=True)
    np.testing.assert_allclose(pulled.outputs, outer)
    np.testing.assert_allclose(pulled.inputs, weights * outer * 0.7 * inner * 0.3)
    scores = np.vstack([0.7 * x, np.ones_like(x)]) * weights * outer * inner
    np.testing.assert_allclose(pulled.params, scores.sum(axis=1))
    by_row = chain().pullback(x, np.repeat([[0.3], [0.7]], n, axis=1), weights)
    np.testing.assert_allclose(by_row.params, scores)


def test_a_nan_on_the_side_not_taken_goes_nowhere():
    program = single_step(lambda x: where(x > 0, x * log(x), -x), 1)
    pulled = program.pullback(np.array([[-2.0, 1.0]]), (), keep_outputs=True, in_inputs=True)
    assert pulled.outputs.tolist() == [[2, 0]]
    assert pulled.inputs.tolist() == [[-1, 1]]


def test_only_what_a_vine_uses_is_compiled_and_a_damaged_cache_heals(tmp_path):
    script = """
import bayesvine as bv
from bayesvine.support.progress import announcements
with announcements():
    print(bv.Vine.d_vine(range(3), ["gumbel", "gaussian"]).logpdf([0.2, 0.3, 0.4]))
"""

    def run():
        env = {**os.environ, "BAYESVINE_CACHE": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-c", script], env=env, capture_output=True, text=True
        )

    first = run()
    assert [name for name in FAMILIES if name in first.stderr] == ["gaussian", "gumbel"]
    assert run().stderr == ""
    for path in (tmp_path / "kernels").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert run().stdout == first.stdout


def threaded_total():
    with bv.threads(2):
        return chain().evaluate(np.linspace(0, 1, 300_000)[None], [0.3, 0.7]).sum()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forking_after_a_threaded_call():
    expected = threaded_total()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_total).get(timeout=120) == expected


def normal_log_density(x, mean, spread):
    return -log(spread) - 0.5 * ((x - mean) / spread) * ((x - mean) / spread)


@pytest.mark.parametrize("centre", [3.0, 0.2])
def test_the_compiled_optimiser_inside_and_on_a_bound(centre):
    x = np.random.default_rng(1).normal(centre, 0.5, (1, 500))
    mean = Parameter("mean", Interval.parse("[1, inf)"), (1, 1e4))
    found = FormulaFit(normal_log_density, 1, [mean, Parameter("sd", POSITIVE)]).maximise(x, [9, 4])
    expected = max(x.mean(), 1)
    assert found.converged
    assert found.values == pytest.approx([expected, np.sqrt(np.mean((x - expected) ** 2))])


def test_a_search_that_cannot_end_says_so():
    parameters = [Parameter("x", Interval())]
    found = maximise(
        lambda x: (x[0], np.ones(1)),
        lambda x: np.eye(1),
        parameters,
        np.zeros(1),
        max_iterations=20,
    )
    assert not found.converged


def test_a_long_fit_is_the_same_on_any_number_of_threads():
    u = bv.Vine.d_vine(range(4), [bv.PairCopula("student", [0.5, 5])]).simulate(50_000, seed=1)
    vine = bv.Vine.d_vine(range(4), ["student"])
    one, two = (bv.threads(count)(bv.fit)(u, vine) for count in (1, 2))
    assert one.vine == two.vine
    assert (np.abs(one.params - [0.5, 5] * 3) < 4 * one.se).all()


def test_an_error_on_any_thread_reaches_the_caller():
    with bv.threads(3), pytest.raises(ZeroDivisionError):
        map_threads(lambda k: 1 / (k - 5), range(20))
