import pickle

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesvine import PairCopula
from bayesvine.families import FAMILIES
from bayesvine.families.fitting import fit_pair
from bayesvine.families.registry import ROTATIONS, spell
from bayesvine.numerics.compiler.program import elementwise, single_step
from tests.families.inputs import native

NAMES = [
    spell(family, rotation)
    for family in FAMILIES.values()
    for rotation in ROTATIONS
    if family.parameters and (family.rotates or not rotation)
]
METHODS = ("pdf", "cdf", "hfunc1", "hfunc2", "hinv1", "hinv2")


def with_tau(name, size):
    return PairCopula.from_tau(name, -size if name.endswith(("90", "270")) else size)


def moderate(name):
    return PairCopula(name, [0.4, 0.9, 3]) if "tawn" in name else with_tau(name, 0.45)


def slope(copula, u, v, k=0):
    program = single_step(copula.log_density, 2, len(copula.values))
    return program.pullback(native(copula, [u], [v]), copula.params).params[k]


@pytest.mark.parametrize(
    ("family", "params", "method", "point", "expected"),
    [
        ("gumbel180", [63.3], "logpdf", (0.002115107, 0.002104631), 8.894364332539),
        ("bb7", [6, 25], "logpdf", (0.999, 0.999), 7.246423360390),
        ("frank", [35], "hfunc1", (0.99, 0.99), 0.7720148267477),
        ("clayton", [1e-10], "logpdf", (0.3, 0.2), 1.243087601267e-11),
        ("gaussian", [0.5], "logpdf", (2**-50, 2**-50), 21.24335525426),
        ("gaussian", [0.5], "logpdf", (1 - 2**-50, 1 - 2**-50), 21.24335525426),
        ("gaussian", [0.999], "logpdf", (0.01, 0.99), -5403.374982512),
        ("joe", [5], "hinv1", (0.5, 1e-12), 3.199999999981e-12),
        ("student", [0.5, 4], "logpdf", (0.01, 0.05), 1.397281547981),
        ("clayton90", [2], "logpdf", (0.2, 0.7), 0.4461024182783),
    ],
)
def test_known_hard_values(family, params, method, point, expected):
    value = getattr(PairCopula(family, params), method)(*point)
    assert value == pytest.approx(expected, rel=1e-11, abs=0)


def test_known_hard_derivatives():
    assert slope(PairCopula("frank", [0]), 0.3, 0.2) == pytest.approx(0.12, rel=1e-12)
    assert slope(PairCopula("gumbel", [1]), 0.3, 0.2) == pytest.approx(0.8689453242098, rel=1e-11)
    in_nu = slope(PairCopula("student", [0.5, 4]), 0.01, 0.05, 1)
    assert in_nu == pytest.approx(0.01362106536300, rel=1e-10)
    below, at, above = (slope(PairCopula("clayton90", [2 + h]), 0.2, 0.7) for h in (-1e-5, 0, 1e-5))
    assert at == pytest.approx(0.1185037284076, rel=1e-11)
    assert (above - below) / 2e-5 == pytest.approx(-0.04004170189940, rel=1e-8)


def test_tau_at_awkward_parameters():
    assert PairCopula("joe", [2]).tau == pytest.approx(0.3550659331518, rel=1e-12)
    assert PairCopula.from_tau("frank", 0.966).params[0] == pytest.approx(115.9784588364, rel=1e-11)
    assert PairCopula("frank", [9e-12]).tau == pytest.approx(1e-12, rel=1e-12, abs=0)
    assert PairCopula("bb7", [1, 198]).tau == pytest.approx(0.99, rel=1e-12)
    assert PairCopula("tawn", [1, 1, 100]).tau == pytest.approx(0.99, rel=1e-12)
    assert PairCopula("bb8", [199, 1]).tau == pytest.approx(PairCopula("joe", [199]).tau, rel=1e-12)


@pytest.mark.parametrize(
    ("family", "params"),
    [
        ("independence", []),
        ("gaussian", [0]),
        ("frank", [0]),
        ("clayton90", [0]),
        ("gumbel180", [1]),
        ("joe", [1]),
        ("bb1", [0, 1]),
        ("bb6", [1, 1]),
        ("bb7", [1, 0]),
        ("bb8", [1, 0.4]),
        ("tawn", [0.3, 0.8, 1]),
        ("tawn270", [0, 0.8, 4]),
    ],
)
def test_the_independent_end_of_each_family(family, params):
    copula = PairCopula(family, params)
    u, v = np.meshgrid(*[[1e-100, 1e-15, 0.3, 0.9, 1 - 1e-15]] * 2)
    assert copula.logpdf(u, v) == pytest.approx(0, abs=1e-11)
    assert copula.hfunc1(u, v) == pytest.approx(v, rel=1e-10, abs=0)
    assert copula.hinv2(u, v) == pytest.approx(u, rel=1e-10, abs=0)
    assert copula.hfunc1([0, 1], 0.3) == pytest.approx(0.3)
    assert (copula.tau, *copula.tail_dependence) == pytest.approx([0] * 5, abs=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_pyvinecopulib(name):
    copula, points = moderate(name), np.random.default_rng(0).uniform(0.01, 0.99, (50, 2))
    family = getattr(pv.BicopFamily, copula.base.name)
    peer = pv.Bicop(family, copula.rotation, np.array(copula.params)[:, None])
    for method in METHODS:
        assert getattr(copula, method)(*points.T) == pytest.approx(
            getattr(peer, method)(points), abs=1e-9
        )
    assert copula.tau == pytest.approx(peer.tau, abs=1e-9)
    assert copula.flip().logpdf(*points.T[::-1]) == pytest.approx(copula.logpdf(*points.T))


@pytest.mark.parametrize("name", NAMES)
def test_tail_dependence_is_the_limit_in_each_corner(name):
    copula, t = moderate(name), 2.0**-40

    def corner(u_high, v_high):
        def inside(s):
            h = copula.hfunc1(1 - s * t if u_high else s * t, 1 - t if v_high else t)
            return 1 - h if v_high else h

        return integrate.fixed_quad(inside, 0, 1, n=40)[0]

    limits = [corner(*sides) for sides in ((0, 0), (1, 1), (0, 1), (1, 0))]
    assert copula.tail_dependence == pytest.approx(limits, abs=5e-3)


@pytest.mark.parametrize("name", NAMES)
def test_exact_zeros_and_ones(name):
    copula, x = moderate(name), np.array([0, 0.3, 1])
    for end in (0, 1):
        for values in (copula.hfunc1(x, end), copula.hinv1(x, end), copula.hinv2(end, x)):
            assert (values == end).all()
        assert (copula.cdf(x, end) == x * end).all()
    # Where the limit comes fast, it can be seen from inside.
    if copula.base.name in ("student", "frank", "joe", "clayton", "bb7", "bb8"):
        inside = copula.hfunc1([1e-15, 1 - 1e-15], 0.3)
        assert copula.hfunc1([0, 1], 0.3) == pytest.approx(inside, abs=1e-3)


@given(st.sampled_from(NAMES), st.floats(0, 0.995))
def test_from_tau_inverts_tau(name, size):
    assert abs(with_tau(name, size).tau) == pytest.approx(size, abs=1e-12)


@given(st.sampled_from(NAMES), st.floats(0.01, 0.9), st.floats(1e-3, 0.999), st.floats(1e-3, 0.999))
def test_inverses_undo_the_h_functions(name, size, u, w):
    copula = with_tau(name, size)
    assert copula.hfunc1(u, copula.hinv1(u, w)) == pytest.approx(w, rel=1e-8)
    assert copula.hfunc2(copula.hinv2(w, u), u) == pytest.approx(w, rel=1e-8)


@pytest.mark.parametrize("size", [0.4, 0.99])
@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith(("180", "270"))])
def test_a_fit_beats_the_truth_by_no_more_than_chance(name, size):
    truth = with_tau(name, size)
    draws = truth.simulate(2000, seed=1)
    found = fit_pair(PairCopula(name), native(truth, *draws.T))
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(truth.tau, abs=0.05)
    assert found.converged
    assert 0 <= found.maximum - truth.logpdf(*draws.T).sum() < 8


@pytest.mark.parametrize("family", [f for f in FAMILIES.values() if f.parameters], ids=repr)
def test_strengths_rise_across_their_stated_range(family):
    for parameter in family.parameters:
        strengths = elementwise(parameter.strength, np.linspace(*parameter.search, 50))
        assert (np.diff(strengths) > 0).all()
        assert strengths[[0, -1]] == pytest.approx(parameter.strengths, abs=0.05)


def test_shapes_and_layouts():
    copula, u = PairCopula("joe", 3), np.linspace(0.125, 0.875, 7)
    assert isinstance(copula.logpdf(0.2, 0.3), float)
    assert copula.cdf(u[:, None], u[:3]).shape == (7, 3)
    assert copula.hinv1([], []).shape == (0,)
    assert (copula.hfunc1(u.astype("f4")[::-1], 0.5)[::-1] == copula.hfunc1(list(u), 0.5)).all()


def test_it_is_a_value():
    copula = PairCopula("BB7-180", (2, 1))
    assert pickle.loads(pickle.dumps(copula)) == eval(repr(copula)) == copula
    assert PairCopula("gumbel-90").family == "gumbel90"
    with pytest.raises(ValueError, match="read-only"):
        copula.params[0] = 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PairCopula("gumble"), "did you mean 'gumbel'"),
        (lambda: PairCopula("bb7180"), "did you mean 'bb7-180'"),
        (lambda: PairCopula("gumbel45"), "90, 180 or 270"),
        (lambda: PairCopula("frank90"), "no rotations"),
        (lambda: PairCopula("clayton90", [-2]), "keep the sign positive"),
        (lambda: PairCopula("gaussian", [1]), r"rho .* \(-1, 1\)"),
        (lambda: PairCopula("gumbel", [np.nan]), "theta .* not nan"),
        (lambda: PairCopula("student", [0.5]), r"2 parameter\(s\) \(rho, nu\)"),
        (lambda: PairCopula.from_tau("gumbel", -0.3), "use gumbel90 or gumbel270"),
        (lambda: PairCopula.from_tau("frank", 1), "strictly between"),
        (lambda: PairCopula("joe").logpdf(0.5, [0.5, 1]), "v .* row 1 .* ranks"),
        (lambda: PairCopula("joe").hinv1(0.5, np.nan), "w must be between"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
