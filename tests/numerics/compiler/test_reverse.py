"""Reverse mode against forward mode, on random formulas with NaN on the sides not taken."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesvine.numerics.compiler.derivative import derivatives
from bayesvine.numerics.compiler.formula import sqrt, where
from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.special.elementary import log, tanh

STEPS = [
    lambda a, b, c: a * b - c,
    lambda a, b, c: tanh(a) / (1 + b * b),
    lambda a, b, c: where(a > 0, sqrt(a) * b, c),
    lambda a, b, c: where(a > 0, where(b > 0, sqrt(a) + log(b), sqrt(a)), sqrt(-a) * c),
    # One root, which counts under either of two conditions and is NaN under neither.
    lambda a, b, c: where((a > 0) & (b > 0), sqrt(a), c) + where((a > 0) & (c > 0), sqrt(a), b),
    lambda a, b, c: where(a > 0, where(a > 0, b, log(-a)), abs(c)),
]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 10_000))
def test_both_modes_agree(seed):
    rng = np.random.default_rng(seed)
    recipe = [(rng.integers(len(STEPS)), rng.permutation(3 + k)[:3]) for k in range(6)]

    def formula(*nodes):
        for step, picks in recipe:
            nodes += (STEPS[step](*(nodes[k] for k in picks)) + 0.1,)
        return nodes[-2:]

    def forward(*nodes):
        return [slope for node in nodes for slope in derivatives(formula(*nodes), node)]

    x, weights, param = rng.normal(size=(2, 200)), rng.normal(size=(2, 200)), rng.normal(size=1)
    slopes = single_step(forward, 2, 1, 6).evaluate(x, param).reshape(3, 2, -1)
    pulled = single_step(formula, 2, 1, 2).pullback(x, param, weights, in_inputs=True, by_row=True)
    assert np.isfinite(slopes).all()
    expected = (slopes * weights).sum(axis=1)
    assert np.vstack([pulled.inputs, pulled.params]) == pytest.approx(expected, rel=1e-9, abs=1e-9)
