"""Every family and rotation against mpmath, from near independence to |tau| = 0.99."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest

from bayesvine import PairCopula
from bayesvine.families import FAMILIES
from bayesvine.families.registry import ROTATIONS, spell
from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from tests.families import oracle
from tests.families.inputs import native

PARAMS = {
    "gaussian": [[1e-9], [0.6], [-0.9], [0.99988], [-0.99988]],
    "student": [[1e-9, 300], [0.5, 4], [-0.99988, 2.1], [0.99988, 60], [0.3, 0.7], [-0.7, 1000]],
    "clayton": [[1e-10], [0.02], [2], [198]],
    "gumbel": [[1 + 1e-10], [1.02], [2], [100]],
    "frank": [[1e-9], [-0.04], [5], [-35], [398], [-398]],
    "joe": [[1 + 1e-10], [1.02], [2], [199]],
    "bb1": [[1e-9, 1 + 1e-9], [0.7, 1.5], [18, 10], [0.01, 100], [198, 1.01]],
    "bb6": [[1 + 1e-9, 1 + 1e-9], [1.5, 1.4], [19, 10], [1.01, 100], [199, 1.01]],
    "bb7": [[1 + 1e-9, 1e-9], [1.8, 0.9], [6, 25], [1.01, 198], [199, 0.01], [200, 200]],
    "bb8": [[1 + 1e-9, 0.5], [3, 0.7], [199, 1], [2, 1e-4], [300, 0.8], [4, 1 - 1e-9]],
    "tawn": [[0.5, 0.9, 1 + 1e-9], [0.4, 0.9, 3], [1, 1, 100], [0.999, 1, 150], [1e-6, 0.7, 20]],
}
POINTS = [1e-15, 1e-7, 0.0021, 0.3, 0.5, 0.51, 0.97, 1 - 1e-7, 1 - 1e-15]
PAIRS = list(product(POINTS, POINTS))
NAMES = [spell(FAMILIES[n], r) for n in PARAMS for r in ROTATIONS if FAMILIES[n].rotates or not r]
# The quick run takes a seeded share of the points; the slow one takes them all.
SHARES = [0.12, pytest.param(1.0, marks=pytest.mark.slow)]


def cases(name, share, pairs=PAIRS):
    rng = np.random.default_rng(NAMES.index(name))
    for params in PARAMS[PairCopula(name).base.name]:
        for k in rng.choice(len(pairs), max(1, int(share * len(pairs))), replace=False):
            yield PairCopula(name, params), *pairs[k]


def test_every_family_has_cases():
    assert set(PARAMS) == set(FAMILIES) - {"independence"}


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("name", NAMES)
def test_values(name, share):
    for copula, u, v in cases(name, share):
        log_c, *probabilities = oracle.evaluate(copula, u, v)
        assert copula.logpdf(u, v) == pytest.approx(float(log_c), rel=1e-10, abs=1e-10), (
            copula,
            u,
            v,
        )
        for method, exact in zip(("hfunc1", "hfunc2", "cdf"), probabilities, strict=True):
            if exact is not None:
                expected = pytest.approx(float(exact), rel=1e-9, abs=1e-299)
                assert getattr(copula, method)(u, v) == expected, (copula, method, u, v)


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("name", NAMES)
def test_inverses_bracket_the_exact_root(name, share):
    for copula, given, w in cases(name, share / 3):
        for side, root in ((1, copula.hinv1(given, w)), (2, copula.hinv2(w, given))):
            for sign in (-1, 1):
                near = root + sign * max(1e-9 * min(root, 1 - root), 2 * np.spacing(root))
                if 0 < near < 1:
                    point = (given, near) if side == 1 else (near, given)
                    h = oracle.evaluate(copula, *point, digits=420)[side]
                    assert sign * (h - w) > 0, (copula, side, given, w)


def exact_slopes(copula, u, v):
    """The derivatives of log c and of the two h-logits, in the logits of u and v and the params."""

    def outputs(point):
        log_c, h1, h2, _ = oracle.evaluate(copula, *map(mp.sigmoid, point[:2]), point[2:])
        logits = [mp.log(h / (1 - h)) if min(h, 1 - h) > 1e-250 else mp.nan for h in (h1, h2)]
        return mp.matrix([log_c, *logits])

    with mp.workdps(oracle.DIGITS):
        centre = [mp.log(mp.mpf(x) / (1 - mp.mpf(x))) for x in (u, v)] + list(copula.values)
        step, here = mp.mpf(10) ** -28, outputs(centre)
        moved = ([x - step * (i == k) for i, x in enumerate(centre)] for k in range(len(centre)))
        return np.array([[float(x) for x in (here - outputs(p)) / step] for p in moved]).T


def our_slopes(copula, u, v):
    program = single_step(
        copula.formula("log_density", "hfunc1", "hfunc2"), 2, len(copula.values), 3
    )
    inputs = native(copula, [u] * 3, [v] * 3)
    pulled = program.pullback(
        inputs, copula.params, np.eye(3), keep_outputs=True, in_inputs=True, by_row=True
    )

    def logit_slope(value, scale):
        return (
            single_step(scale.slope, 1).evaluate(np.array([[value]]))[0, 0]
            if scale is not LOGIT
            else 1
        )

    slopes = np.vstack([pulled.inputs, pulled.params]).T
    for side, scale in enumerate(copula.scales):
        slopes[:, side] /= logit_slope(inputs[side, 0], scale)
        slopes[2 - side] *= logit_slope(pulled.outputs[2 - side, 0], scale)
    return slopes


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith(("180", "270"))])
def test_derivatives(name, share):
    for copula, u, v in cases(name, share / 4):
        exact, ours = exact_slopes(copula, u, v), our_slopes(copula, u, v)
        known = np.abs(exact) < 1e15  # beyond, the difference quotient itself is not exact
        assert np.isfinite(ours).all(), (copula, u, v)
        assert ours[known] == pytest.approx(exact[known], rel=1e-6, abs=1e-6), (copula, u, v)


@pytest.mark.parametrize("name", NAMES)
def test_nothing_is_nan_down_to_1e_300(name):
    inside = [5e-324, 1e-300, 1e-200, 1e-100, 1e-30, *POINTS, 1 - 2**-53]
    u, v = np.meshgrid(inside, inside)
    closed = np.meshgrid([0, *inside, 1], [0, *inside, 1])
    family = PairCopula(name).base
    ends = product(*(p.search for p in family.parameters))
    for params in [*PARAMS[family.name], *ends]:
        copula = PairCopula(name, params)
        assert np.isfinite(copula.logpdf(u, v)).all(), copula
        for method in (copula.hfunc1, copula.hfunc2, copula.hinv1, copula.hinv2, copula.cdf):
            values = method(*closed)
            assert ((values >= 0) & (values <= 1)).all(), (copula, method.__name__)
        program = single_step(copula.log_density, 2, len(params))
        inputs = native(copula, u.ravel(), v.ravel())
        pulled = program.pullback(inputs, params, in_inputs=True, by_row=True)
        assert not np.isnan(pulled.inputs).any(), copula
        assert not np.isnan(pulled.params).any(), copula


@pytest.mark.parametrize("name", ["clayton", "frank"])
def test_a_closed_inverse_at_either_end_is_that_end(name):
    for params in [*PARAMS[name], [0.0]]:
        copula = PairCopula(name, params)
        level = rescale([-np.inf, np.inf], LOGIT, copula.scales[1])
        program = single_step(copula.formula("hinv1"), 2, len(params))
        found = program.evaluate(np.array([[0.3, 0.3], level]), params)[0]
        assert rescale(found, copula.scales[1], UNIFORM).tolist() == [0, 1], copula
