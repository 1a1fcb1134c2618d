import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesvine as bv
from bayesvine import PairCopula, Vine
from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from bayesvine.vine.structure import sampling_order
from tests.vine.random_vines import random_vine

SEEDS = st.integers(0, 10_000)
FEW = ["independence", "gaussian", "gumbel", "clayton", "frank"]


def by_recursion(vine, u):
    """The log-density from its definition, on plain probabilities."""
    known = {(v, frozenset()): u[:, k] for k, v in enumerate(vine.variables)}
    total = np.zeros(len(u))
    for edge in vine.edges:
        given = frozenset(edge.given)
        a, b = known[edge.first, given], known[edge.second, given]
        total += edge.copula.logpdf(a, b)
        known[edge.first, given | {edge.second}] = edge.copula.hfunc2(a, b)
        known[edge.second, given | {edge.first}] = edge.copula.hfunc1(a, b)
    return total


@given(st.integers(2, 7), SEEDS, st.integers(1, 6))
def test_random_vines(d, seed, trees):
    vine = random_vine(d, seed, trees=min(trees, d - 1), families=FEW)
    w = np.random.default_rng(seed).uniform(0.01, 0.99, (40, d))
    u = vine.inverse_rosenblatt(w)
    assert vine.logpdf(u) == pytest.approx(by_recursion(vine, u), abs=1e-7)
    assert vine.rosenblatt(u) == pytest.approx(w, abs=1e-8)
    assert pickle.loads(pickle.dumps(vine)) == vine


@pytest.mark.parametrize("seed", range(3))
def test_gradients_match_differences(seed):
    vine = random_vine(5, seed, families=FEW)
    x = rescale(vine.simulate(70, seed=seed).T, UNIFORM, LOGIT)
    program = vine.density.entry(LOGIT)
    pulled = program.pullback(x, vine.params, in_inputs=True, by_row=True)
    for step, score in zip(1e-6 * np.eye(vine.params.size), pulled.params, strict=True):
        change = program.evaluate(x, vine.params + step) - program.evaluate(x, vine.params - step)
        assert score == pytest.approx(change[0] / 2e-6, rel=1e-5, abs=1e-6)
    for step, slope in zip(1e-6 * np.eye(5)[:, :, None], pulled.inputs, strict=True):
        change = program.evaluate(x + step, vine.params) - program.evaluate(x - step, vine.params)
        assert slope == pytest.approx(change[0] / 2e-6, rel=1e-5, abs=1e-6)
    summed = vine.density.body.pullback(vine.density.prepare(x, LOGIT), vine.params)
    assert summed.params == pytest.approx(pulled.params.sum(axis=1))


def test_a_gaussian_vine_is_the_normal_copula_far_into_the_tails():
    vine = Vine.d_vine(range(3), "gaussian").with_params([0.99, 0.98, 0.4])
    r13 = 0.99 * 0.98 + 0.4 * np.sqrt((1 - 0.99**2) * (1 - 0.98**2))
    matrix = np.array([[1, 0.99, r13], [0.99, 1, 0.98], [r13, 0.98, 1]])
    u = np.array([[1 - 1e-15, 1e-200, 0.999], [0.2, 0.3, 0.4]])
    z = stats.norm.ppf(u)
    expected = stats.multivariate_normal(cov=matrix).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    assert vine.logpdf(u) == pytest.approx(expected, rel=1e-10)
    draws = stats.norm.ppf(vine.simulate(20_000, seed=1))
    assert np.corrcoef(draws.T) == pytest.approx(matrix, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_deep_trees_stay_finite_under_strong_misfit(seed):
    vine = random_vine(6, seed)
    signs = [-1 if edge.copula.tau < 0 else 1 for edge in vine.edges]
    strong = vine.with_copulas(
        [
            PairCopula.from_tau(e.copula.family, 0.9 * sign) if e.copula.values else e.copula
            for e, sign in zip(vine.edges, signs, strict=True)
        ]
    )
    u = np.random.default_rng(seed).choice([1e-300, 1e-15, 0.3, 0.6, 1 - 1e-15], (500, 6))
    assert np.isfinite(strong.logpdf(u)).all()
    assert not np.isnan(strong.rosenblatt(u)).any()


def test_invalid_parameters_give_minus_infinity():
    vine = Vine.d_vine(range(3), ["gumbel", "gaussian"])
    params = np.array([[2, 0.5, 2, np.nan], [2, 2, 2, 2], [0.3, 0.3, 1, 0.3]])
    values = vine.density.entry(UNIFORM).evaluate(np.full((3, 4), 0.4), params)[0]
    assert np.isfinite(values[0])
    assert (values[1:] == -np.inf).all()


def test_a_large_truncated_vine():
    vine = Vine.d_vine(range(2800), [PairCopula("gaussian", 0.5)])
    assert vine.logpdf(np.full(2800, 0.5))[0] == pytest.approx(402.6110603963, rel=1e-12)
    assert len(vine.density.body.steps) == 2799
    assert vine.simulate(2, seed=1).shape == (2, 2800)


def test_the_published_c_vine(data_folder):
    data, none = pd.read_csv(data_folder / "worldindices.csv"), "independence"
    first = ["bb7", "student", "bb7-180", "student", "bb7-180"]
    higher = [[none, none, "gumbel270", "gaussian"], [none, none, "gaussian"], ["gumbel", none]]
    order = ["^FCHI", "^N225", "^FTSE", "^GSPC", "^GDAXI", "^SSEC"]
    params = [1.1425, 0.3014, 0.9388, 13.4803, 1.9827, 1.1203, 0.9631, 14.0548, 1.107, 0.1806]
    vine = Vine.c_vine(order, [first, *higher]).with_params([*params, 1.0904, 0.2794, 0.112, 1.103])
    assert vine.logpdf(data).sum() == pytest.approx(1185.553, abs=1e-3)
    assert bv.fit(data, vine, method="ml", margins="uniform").loglik >= 1185.62


def test_labels_and_variables():
    d_vine = Vine.d_vine([2, 0, 1, 3], [["gumbel", "student", "independence"], "joe", "frank"])
    assert d_vine.variables == (0, 1, 2, 3)
    assert d_vine.param_names[:4] == ["2,0:theta", "0,1:rho", "0,1:nu", "2,1|0:theta"]
    assert d_vine.edges[-1].label == "2,3|0,1"
    assert [e.label for e in Vine.c_vine(["r", "s", "t"], "joe").edges] == ["r,s", "r,t", "s,t|r"]
    edges = [("z", "x", "y", "joe"), ("y", "x", [], "joe"), ("z", "y", (), "joe")]
    assert Vine.from_edges(edges).variables == ("z", "x", "y")
    assert "&lt;b&gt;" in Vine.d_vine(["<b>", "c"], "joe")._repr_html_()


def test_sampling_orders():
    vine = Vine.d_vine(list("abcd"), "gaussian")
    assert set(sampling_order(vine, ["b", "c"])[:2]) == {"b", "c"}
    assert sampling_order(vine, ["a", "c"]) is None
    assert Vine.c_vine(list("abcd"), "gaussian").order == tuple("abcd")


def test_any_layout_gives_the_same_answer():
    vine = Vine.d_vine(list("abc"), "gumbel")
    frame = vine.simulate(9, seed=1).astype("f4").astype(float)
    u, expected = frame.to_numpy(), vine.logpdf(frame)
    shuffled = frame[list("cab")].assign(note="text")
    for data in (u.tolist(), u.astype("f4"), np.asfortranarray(u), u.repeat(2, 0)[::2], shuffled):
        assert (vine.logpdf(data) == expected).all()
    assert vine.logpdf(u[3]) == vine.logpdf(frame.iloc[3][::-1]) == expected[3]
    assert vine.rosenblatt(shuffled.iloc[::-1]).index[0] == 8


def test_ranks_keep_their_labels():
    ranks = bv.pseudo_observations(pd.DataFrame({1: [3, 1, 2], 0: [1, 2, 3]}, index=list("xyz")))
    assert ranks.loc["x"].to_dict() == {1: 0.75, 0: 0.25}


def test_threads_do_not_change_results():
    vine = Vine.d_vine(range(5), ["gumbel", "gaussian"])

    def run(count):
        with bv.threads(count):
            u = vine.simulate(60_000, seed=1)
            return u, vine.density.entry(UNIFORM).pullback(u.T, vine.params).params

    for one, three in zip(run(1), run(3), strict=True):
        assert (one == three).all()


def tree(*pairs):
    return [(*pair, (), "joe") for pair in pairs]


PATH, SMALL = tree((0, 1), (1, 2), (2, 3)), Vine.d_vine(["a", "b"], "joe")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Vine.from_edges(tree((0, 1), (1, 2), (2, 0))), "2,0 .* cycle"),
        (lambda: Vine.from_edges(tree((0, 1), (2, 3))), "tree 1 is not connected"),
        (lambda: Vine.from_edges([*PATH, (0, 3, [1], "joe")]), r"0,3\|1 needs .* 3 given 1"),
        (lambda: Vine.from_edges([*PATH, (0, 3, [1, 2], "joe")]), r"0,3\|1,2 needs"),
        (lambda: Vine.from_edges([*PATH, (0, 2, [2], "joe")]), r"0,2\|2 has a variable twice"),
        (lambda: Vine.from_edges([(0, 1, (), "joo")]), "edge 0,1: unknown family"),
        (lambda: Vine.from_edges([(0, 1, "joe")]), "first, second, given, family"),
        (lambda: Vine.d_vine(["a", "a"], "joe"), "'a' appears more than once"),
        (lambda: Vine.d_vine(["a", 1], "joe"), "mixture"),
        (lambda: Vine.d_vine(["a"], "joe"), "at least two"),
        (lambda: Vine.d_vine(range(3), ["joe"] * 3), "only 2 tree"),
        (lambda: Vine.c_vine(range(3), [["joe"]]), "tree 1 has 2 edge"),
        (lambda: SMALL.with_params([0.5]), "edge a,b: theta"),
        (lambda: SMALL.with_params([2, 2]), "has 1 parameters"),
        (lambda: SMALL.logpdf([[0.5, 0.5], [0.5, 1]]), "'b' has 1.0 in row 1.* ranks"),
        (lambda: SMALL.logpdf([[np.nan, 0.5]]), "'a' has 1 missing"),
        (lambda: SMALL.logpdf([[0.5, "x"]]), "'b' has 'x' in row 0"),
        (lambda: SMALL.logpdf(np.full((2, 3), 0.5)), "needs 2 columns"),
        (lambda: SMALL.logpdf(pd.DataFrame({"a": [0.5], "B": [0.5]})), "lacks a column.* 'b'"),
        (lambda: SMALL.simulate(3, given={"c": 0.5}), "unknown variable 'c'"),
        (lambda: SMALL.simulate(3, seed=1.5), "seed must be"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
