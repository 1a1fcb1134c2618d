"""Vines on tables with cells, gaps and weights."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit

from bayesvine import Vine
from bayesvine.families.cells.edge import pair_program
from bayesvine.families.fitting import fit_pair
from bayesvine.numerics.scales import LOGIT, UNIFORM
from bayesvine.vine.programs.layout import Layout
from bayesvine.vine.programs.walk import TreeWalk
from tests.vine.random_vines import RANGES, random_vine

FEW = ("independence", "gaussian", "gumbel", "gumbel")
VINES = [(1, FEW), (2, FEW)]
VINES += [pytest.param(seed, tuple(RANGES), marks=pytest.mark.slow) for seed in range(8)]
MIXED = Layout(cells=(2, 0), gaps=(1, 2), weighted=True)


def mixed_table(n=90):
    """Four variables: the first is dry below 0.4, and the third is known to a fifth."""
    rng = np.random.default_rng(0)
    upper = rng.uniform(size=(4, n))
    fifths, dry = np.ceil(5 * upper[2]), upper[0] < 0.4
    lower = [(fifths - 1) / 5, np.where(dry, 0, upper[0])]
    upper[0], upper[2] = np.maximum(upper[0], 0.4), fifths / 5
    return np.vstack([upper, lower, rng.uniform(size=(2, n)) < 0.7, rng.uniform(0.5, 3, n)])


def walk_through(vine, walk, refit=False):
    """Each edge that has parameters, with its arguments."""
    for tree in vine.trees:
        for edge in tree:
            arguments = walk.arguments(edge)
            if refit:
                edge = edge.with_copula(
                    edge.copula.with_params(fit_pair(edge.copula, arguments).values)
                )
            walk.pass_on(edge, arguments)
            if edge.copula.values:
                yield edge, arguments
        walk.advance(tree)


@pytest.mark.parametrize(("seed", "families"), VINES)
def test_the_masses_of_a_discrete_vine_sum_to_one(seed, families):
    vine, cuts = random_vine(4, seed, families=families), np.array([0, 1e-7, 0.3, 0.31, 0.9, 1])
    index = np.array(list(product(range(5), repeat=4))).T
    upper, lower = cuts[index + 1], cuts[index]
    program = vine.density_for(Layout((0, 1, 2, 3))).entry(UNIFORM)
    log_density = program.evaluate(np.vstack([upper, lower]), vine.params)[0]
    masses = np.exp(log_density) * (upper - lower).prod(axis=0)
    for own in index:
        assert_allclose(np.bincount(own, masses), np.diff(cuts), rtol=1e-8)


@pytest.mark.parametrize(("seed", "families"), VINES)
def test_cells_match_pyvinecopulib(seed, families):
    vine, table = random_vine(4, seed, families=families), mixed_table()[:6]
    peer = vine.to_pyvinecopulib()
    peer.var_types = ["d", "c", "d", "c"]
    expected = peer.pdf(np.asfortranarray(table[[0, 1, 2, 3, 5, 4]].T))
    found = vine.density_for(Layout((2, 0))).entry(UNIFORM).evaluate(table, vine.params)[0]
    # Its Student distribution function is exact for whole degrees of freedom only.
    rough = any(edge.copula.family == "student" for edge in vine.edges)
    assert_allclose(found, np.log(expected), atol=1e-2 if rough else 1e-6)


def test_equal_ends_are_points():
    vine, u = random_vine(4, 1, families=FEW), np.random.default_rng(0).uniform(size=(4, 40))
    assert vine.density_for(Layout()) is vine.density
    found = vine.density_for(Layout((0, 1, 2, 3))).entry(UNIFORM)
    assert_allclose(found.evaluate(np.vstack([u, u]), vine.params)[0], vine.logpdf(u.T), atol=1e-12)


@pytest.mark.parametrize(("seed", "families"), VINES)
def test_an_edge_counts_the_rows_that_have_all_its_variables(seed, families):
    vine, table = random_vine(4, seed, families=families), mixed_table()
    present, expected = {1: table[6], 2: table[7]}, 0
    complete = TreeWalk(table[:6], vine.variables, UNIFORM, Layout(MIXED.cells))
    for edge, arguments in walk_through(vine, complete):
        flags = [present.get(v, np.ones(90)) for v in (edge.first, edge.second, *edge.given)]
        term = pair_program(edge.copula, len(arguments)).evaluate(arguments, edge.copula.values)
        expected += table[8] * np.prod(flags, axis=0) * term
    density = vine.density_for(MIXED)
    walked = sum(
        pair_program(edge.copula, len(arguments)).evaluate(arguments, edge.copula.values)
        for edge, arguments in walk_through(vine, TreeWalk(table, vine.variables, UNIFORM, MIXED))
    )
    entry = density.entry(UNIFORM).evaluate(table, vine.params)
    body = density.body.evaluate(density.prepare(table, UNIFORM), vine.params)
    for found in (walked, entry, body):
        assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("scale", [UNIFORM, LOGIT])
@pytest.mark.parametrize(("seed", "families"), VINES)
def test_gradients_match_differences(seed, families, scale):
    vine, table, h = random_vine(4, seed, families=families), mixed_table(), 1e-6
    at_an_end = np.isin(table[:6], (0, 1))
    table[:6] = logit(table[:6]) if scale is LOGIT else table[:6]
    program, params = vine.density_for(MIXED).entry(scale), vine.params
    result = program.pullback(table, params, in_inputs=True)
    assert_array_equal(result.inputs[:6][at_an_end], 0)
    for found, step in zip(result.params, h * np.eye(len(params)), strict=True):
        rise = program.evaluate(table, params + step) - program.evaluate(table, params - step)
        assert found == pytest.approx(rise.sum() / (2 * h), rel=1e-5, abs=1e-5)
    for row in range(5):
        step = np.zeros_like(table)
        step[row] = h * ~at_an_end[row]
        step[5] = step[0] * (table[0] == table[5])  # a point's ends move together
        rise = program.evaluate(table + step, params) - program.evaluate(table - step, params)
        assert_allclose(result.inputs[row], rise[0] / (2 * h), rtol=1e-4, atol=1e-5)


def test_a_table_must_suit_its_layout():
    vine = random_vine(4, 1, families=FEW)
    with pytest.raises(ValueError, match="cells must be distinct positions below 4"):
        vine.density_for(Layout(cells=(4,)))
    with pytest.raises(ValueError, match="table of 9 inputs, not 6"):
        TreeWalk(mixed_table()[:6], vine.variables, UNIFORM, MIXED)


def test_all_norwegian_days_match_a_separate_implementation(data_folder):
    rain = pd.read_csv(data_folder / "norway_5_stations.csv", index_col="date")
    upper = np.where(rain == 0, (rain == 0).mean(), rain.rank() / (len(rain) + 1))
    table, layout = np.hstack([upper, np.where(rain == 0, 0, upper)]).T, Layout((0, 1, 2, 3, 4))
    vine = Vine.d_vine(rain.columns, ["gumbel", "gaussian", "gaussian", "gaussian"])
    fitted = walk_through(vine, TreeWalk(table, vine.variables, UNIFORM, layout), refit=True)
    params = [edge.copula.values[0] for edge, _ in fitted]
    expected = [3.062572, 3.964999, 2.942659, 4.71629, 0.186841]
    expected += [0.257962, 0.277277, 0.07058, 0.069669, 0.021864]
    assert_allclose(params, expected, atol=1e-5)
    loglik = vine.density_for(layout).entry(UNIFORM).evaluate(table, params).sum()
    assert loglik == pytest.approx(17851.739, abs=1e-3)
