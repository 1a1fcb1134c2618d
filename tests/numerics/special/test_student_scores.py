"""The table between Student's t and normal scores, and the series beyond it, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesvine.numerics.compiler.program import elementwise, single_step
from bayesvine.numerics.special.student_scores import (
    LARGEST_SCORE,
    SMALLEST_NU,
    deviance,
    normal_score,
)

EDGE = [np.nextafter(LARGEST_SCORE, end) for end in (0, 7)]
POINTS = np.array([-30, -6.5, -3.3, -1e-3, 0.02, 0.4, 1.1, 2.2, 4.7, 5.9, *EDGE, 12])
DEGREES = [
    0.3,
    np.nextafter(SMALLEST_NU, 0),
    SMALLEST_NU,
    0.7,
    1,
    np.nextafter(1.5, 0),
    1.5,
    2,
    3.7,
    9,
    41,
    1000,
    1e5,
]


def exact_score(w, nu):
    beyond = mp.betainc(nu / 2, 0.5, 0, mp.exp(-w * w / nu), regularized=True)
    size = mp.findroot(lambda z: mp.log(mp.erfc(z / mp.sqrt(2)) / beyond), abs(w))
    return mp.sign(w) * size


def with_slopes(formula, x, nu):
    program = single_step(formula, 1, 1)
    run = program.pullback(x[None], [nu], keep_outputs=True, in_inputs=True, by_row=True)
    return run.outputs[0], run.inputs[0], run.params[0]


@pytest.mark.parametrize("nu", DEGREES)
def test_both_directions_and_their_derivatives(nu):
    with mp.workdps(60):
        step, points = mp.mpf(10) ** -20, [(mp.mpf(w), mp.mpf(nu)) for w in POINTS]
        z = np.array([exact_score(w, n) for w, n in points])
        in_w = (np.array([exact_score(w + step, n) for w, n in points]) - z) / step
        in_nu = (np.array([exact_score(w, n + step) for w, n in points]) - z) / step
    z, in_w, in_nu = (np.array(column, dtype=float) for column in (z, in_w, in_nu))
    for formula, x, expected in [
        (normal_score, POINTS, (z, in_w, in_nu)),
        (deviance, z, (POINTS, 1 / in_w, -in_nu / in_w)),
    ]:
        value, *slopes = with_slopes(formula, x, nu)
        tabled = (abs(x) <= LARGEST_SCORE) & (nu >= SMALLEST_NU)
        assert value[tabled] == pytest.approx(expected[0][tabled], rel=1e-14, abs=0)
        assert value == pytest.approx(expected[0], rel=1e-13, abs=1e-14)
        assert slopes[0] == pytest.approx(expected[1], rel=1e-11)
        assert slopes[1] == pytest.approx(expected[2], rel=1e-9, abs=1e-13)


@given(st.integers(0, 1000), st.floats(0.5, 1e6))
def test_a_row_does_not_depend_on_its_neighbours(seed, nu):
    z = np.random.default_rng(seed).uniform(-5, 5, 70)
    beside_outliers = np.column_stack([z, 100 * z]).ravel()
    alone = elementwise(deviance, z, params=[nu])
    assert np.array_equal(elementwise(deviance, beside_outliers, params=[nu])[::2], alone)
    assert elementwise(normal_score, alone, params=[nu]) == pytest.approx(z, rel=1e-14)


def test_nu_may_differ_by_row():
    x, nu = (grid.ravel() for grid in np.meshgrid(POINTS, DEGREES))
    apart = np.concatenate([elementwise(normal_score, POINTS, params=[n]) for n in DEGREES])
    assert elementwise(normal_score, x, nu) == pytest.approx(apart, rel=1e-14)
