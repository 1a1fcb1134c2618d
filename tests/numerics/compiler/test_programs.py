"""Programs, the formulas that they run, their cache and their threads."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.families import FAMILIES
from bayesvine.numerics.compiler.cases import cases, with_fallback
from bayesvine.numerics.compiler.formula import matrix_product, where
from bayesvine.numerics.compiler.program import Builder, elementwise, single_step
from bayesvine.numerics.special.elementary import exp, log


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


@pytest.mark.parametrize("rows", [1, 3, 8])
@pytest.mark.parametrize("by_row", [False, True])
def test_a_matrix_product_is_numpys(rows, by_row):
    rng = np.random.default_rng(1)
    matrix, x = rng.normal(size=(rows, 3)), rng.normal(size=(1, 40))
    params = rng.normal(size=(2, 40) if by_row else 2)

    def formula(x, a, b):
        return [x * entry for entry in matrix_product(matrix.tolist(), [1.0, a, b])]

    vectors = np.insert(params.reshape(2, -1), 0, 1.0, axis=0)
    found = single_step(formula, 1, 2, rows).evaluate(x, params)
    np.testing.assert_allclose(found, x * (matrix @ vectors), rtol=1e-12)


@pytest.mark.parametrize("untrusted", [[], [0], [33, 69], list(range(70))], ids=len)
def test_a_fallback_serves_exactly_the_rows_that_are_not_trusted(untrusted):
    def formula(x, rate):
        return with_fallback(x > 0, log(x), grow, x, rate)

    x = np.linspace(0.5, 3, 70)
    x[untrusted] *= -1
    expected = np.where(x > 0, np.log(abs(x)), np.exp(0.3 * x))
    np.testing.assert_allclose(elementwise(formula, x, params=[0.3]), expected, rtol=1e-14)


@pytest.mark.heavy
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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forking_after_a_threaded_call():
    expected = threaded_total()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_total).get(timeout=120) == expected


def test_cases_have_several_results_and_their_derivatives():
    def above(x, rate):
        return [rate * log(x), x * x]

    def below(x, rate):
        return [rate * rate * x, 3.0]

    def branching(x, rate):
        return cases([(x > 1, above), (x < 0, below)], [x], [rate])

    x = np.linspace(-2, 3, 100)
    high, low = x > 1, x < 0
    logs = np.log(np.where(high, x, 1))
    result = single_step(branching, 1, 1, 2).pullback(
        x[None], [0.5], keep_outputs=True, in_inputs=True
    )
    assert np.allclose(result.outputs, [0.5 * logs + low * x / 4, high * x * x + 3 * low])
    assert np.allclose(result.inputs[0], high * (0.5 / x + 2 * x) + low / 4)
    assert np.allclose(result.params, (logs + low * x).sum())
