"""The special functions, and their derivatives, against mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayesvine.numerics.compiler.program import elementwise, single_step
from bayesvine.numerics.kendall import tau_matrix
from bayesvine.numerics.quadrature import integrate
from bayesvine.numerics.scales import CLOGLOG, LOGIT, LOGLOG, NORMAL, UNIFORM, rescale
from bayesvine.numerics.special import elementary, student

SIZES = np.array([1e-30, 1e-9, 9e-4, 0.04, 0.06, 0.33, 0.35, 0.9, 1.0, 1.5, 19, 21, 45, 300, 700])
BOTH = np.concatenate([SIZES, -SIZES])
EXACT = {
    "exp": (mp.exp, BOTH),
    "expm1": (mp.expm1, BOTH),
    "log": (mp.log, SIZES),
    "log1p": (mp.log1p, BOTH[BOTH > -1]),
    "exprel": (lambda x: mp.expm1(x) / x, BOTH),
    "log1prel": (lambda x: mp.log1p(x) / x, BOTH[BOTH > -1]),
    "log_exprel": (lambda x: mp.log(mp.expm1(x) / x), BOTH),
    "softplus": (lambda x: mp.log1p(mp.exp(x)), BOTH),
    "log_cosh": (lambda x: mp.log(mp.cosh(x)), BOTH),
    "asinh": (mp.asinh, BOTH),
    "asin": (mp.asin, BOTH[abs(BOTH) < 1]),
}


@pytest.mark.parametrize("name", EXACT)
def test_elementary_functions(name):
    exact, x = EXACT[name]
    program = single_step(getattr(elementary, name), 1)
    pulled = program.pullback(x[None], (), keep_outputs=True, in_inputs=True)
    with mp.workdps(400):
        values = [float(exact(mp.mpf(t))) for t in x]
        slopes = [float(mp.diff(exact, mp.mpf(t))) for t in x]
    assert pulled.outputs[0] == pytest.approx(values, rel=3e-14, abs=0)
    assert pulled.inputs[0] == pytest.approx(slopes, rel=1e-11, abs=0)


def test_the_ends_of_exp_and_log():
    x = np.array([-np.inf, -800, -740, -1, 0, 5e-324, 709.7, 710, np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(elementwise(elementary.exp, x), np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(elementwise(elementary.log, x), np.log(x), rtol=1e-15)


def test_normal_scores():
    p = np.concatenate([np.logspace(-300, -1, 400), np.linspace(0.1, 0.999, 400)])
    assert rescale(p, UNIFORM, NORMAL) == pytest.approx(special.ndtri(p), rel=2e-14, abs=1e-15)
    z = np.concatenate([np.linspace(-40, 40, 401), [1e3, -1e8]])
    logits = special.log_ndtr(z) - special.log_ndtr(-z)
    assert rescale(z, NORMAL, LOGIT) == pytest.approx(logits, rel=2e-14, abs=1e-14)


@pytest.mark.parametrize("scale", [NORMAL, LOGLOG, CLOGLOG], ids=repr)
def test_a_scale_keeps_both_tails(scale):
    logits = np.concatenate([BOTH[abs(BOTH) > 1e-4], [1e8, -1e8]])
    assert rescale(rescale(logits, LOGIT, scale), scale, LOGIT) == pytest.approx(logits, rel=1e-11)


@pytest.mark.parametrize("nu", [0.5, 2, 6.3, 40, 1000])
def test_student(nu):
    t = np.concatenate([np.linspace(-9, 9, 72), [-30, 30]])
    angle = np.arcsinh(t / np.sqrt(nu))
    logits = np.log(special.stdtr(nu, t) / special.stdtr(nu, -t))
    assert elementwise(student.logit_cdf, angle, params=[nu]) == pytest.approx(logits, rel=1e-11)
    assert elementwise(student.quantile, logits, params=[nu]) == pytest.approx(angle, rel=1e-11)


def test_quadrature_finds_a_step_at_the_very_end():
    def ramp(t, steepness):
        return elementary.expit(steepness * (t - 1))

    steepness = np.array([50, 1e3, 1e6])
    assert integrate(ramp, -40, 1, steepness) == pytest.approx(np.log(2) / steepness, rel=1e-10)


@given(st.integers(0, 1000), st.integers(2, 300))
def test_kendall_with_ties(seed, levels):
    columns = np.random.default_rng(seed).integers(0, levels, (2, 80)).astype(float)
    assert tau_matrix(columns)[0, 1] == pytest.approx(stats.kendalltau(*columns).statistic)
