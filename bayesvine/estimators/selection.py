"""Choosing a vine's structure, families and depth from the data, one tree at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from bayesvine.estimators.constraints import Constraints
from bayesvine.estimators.estimation import fit_margins
from bayesvine.estimators.family_search import (
    CRITERIA,
    INDEPENDENT,
    Candidate,
    FamilySearch,
    candidate_families,
)
from bayesvine.estimators.fitting import stepwise_fit
from bayesvine.estimators.problem import prepare
from bayesvine.estimators.result import Fit
from bayesvine.estimators.serial import serial_notes
from bayesvine.estimators.stepwise import maximise_edges
from bayesvine.estimators.tree_search import heaviest_path, possible_joints, spanning_tree, star
from bayesvine.estimators.validation import check_rows
from bayesvine.families import PairCopula
from bayesvine.families.fitting import fit_pair
from bayesvine.numerics.kendall import Ranking, tau_matrix
from bayesvine.numerics.scales import LOGIT
from bayesvine.support.errors import check_choice, check_count, check_level, warn
from bayesvine.support.progress import progress_bar
from bayesvine.support.seeds import Seed
from bayesvine.support.threads import map_columns, map_threads, team
from bayesvine.vine import Edge, Vine
from bayesvine.vine.builders import Joint
from bayesvine.vine.edge import Conditional, Variable
from bayesvine.vine.tables import in_table_order, own_variables
from bayesvine.vine.vine import check_vine
from bayesvine.vine.walk import TreeWalk


def select(
    data: Any,
    vine: Vine | None = None,
    *,
    families: str | Iterable[str] | None = None,
    criterion: str = "aic",
    structure: str | Vine = "r",
    trees: int | str | None = None,
    margins: Any = None,
    independence_test: bool | float = False,
    ties: str = "average",
    cov_type: str = "sandwich",
    seed: Seed = None,
    progress: bool = True,
) -> Fit:
    """Choose a vine for the data, and return its stepwise fit.

    The fit's intervals take the chosen vine as known: they ignore the selection.

    Parameters
    ----------
    data
        A DataFrame or an array, with a row per observation. Every column is used.
    vine
        A vine whose structure is kept, so that only the families are chosen.
    families
        The families to try; by default all. A bare name includes its rotations, and a rotated one
        (``gumbel180``, or ``gumbel0`` for none) stands for itself.
    criterion
        ``aic``, ``bic``, or ``mbicv``, which expects more independence in the higher trees.
    structure
        ``r`` (any regular vine), ``c`` or ``d``; or a vine, as for `vine`. Each tree has the
        largest sum of absolute Kendall's taus that its kind allows.
    trees
        The number of trees to keep; by default all. ``"auto"`` stops before the first tree that
        does not improve mBICV.
    margins
        By default ranks are taken. ``"uniform"`` says that the data is on the copula scale. With
        parametric margins, as in `fit`, the result is a ``stepwise-ifm`` fit.
    independence_test
        A level, or True for 0.05: an edge whose tau does not differ from 0 is independence.
    ties, cov_type, seed
        As in `fit`.
    progress
        Whether a long search shows a bar.

    Examples
    --------
    >>> import bayesvine as bv
    >>> truth = bv.Vine.d_vine(["a", "b", "c"], [["clayton", "gumbel90"]]).with_params([2, 3])
    >>> data = truth.simulate(1000, seed=1)
    >>> chosen = bv.select(data, families=["clayton", "gumbel"], trees="auto").vine
    >>> [(edge.label, edge.copula.family) for edge in chosen.edges]
    [('b,c', 'gumbel90'), ('a,b', 'clayton')]
    """
    template = _template(vine, structure)
    check_choice("criterion", criterion, CRITERIA)
    candidates = candidate_families(families)
    blank = Vine([], _variables(data, template))
    depth = blank.dim - 1 if template is None else template.n_trees
    if trees is not None and trees != "auto":
        depth = min(depth, check_count("trees, unless it is 'auto',", trees, 0))
    method = "ssp" if margins is None else "stepwise-ifm"
    problem = prepare(data, blank, method=method, margins=margins, ties=ties, seed=seed)
    if margins is not None and not problem.has_parametric_margins:
        problem = replace(problem, method="ssp")
    widest = max(len(copula.values) for copula in candidates)
    check_rows(problem.nobs, widest + 3, "choosing among these families takes")
    search = FamilySearch(candidates, criterion, _level(independence_test), problem.nobs)

    fitted_margins, _, converged = fit_margins(problem)
    columns, scale = problem.copula_data(fitted_margins)
    if template is None and structure == "d":
        path = heaviest_path(np.abs(tau_matrix(columns)))
        template = Vine.d_vine([blank.variables[k] for k in path], [INDEPENDENT] * depth)
    walk, edges = TreeWalk(columns, blank.variables, scale), list[Edge]()
    with team(), progress_bar(depth, "selecting trees", progress) as bar:
        for number in range(1, depth + 1):
            tau = _tau_of(walk, problem.nobs)
            if template is None:
                joints = possible_joints(walk.available, blank.variables)
                weights = dict(zip(joints, map(abs, tau(joints)), strict=True))
                joints = star(weights) if structure == "c" else spanning_tree(weights)
            else:
                joints = [(e.first, e.second, e.given) for e in template.trees[number - 1]]
            winners = _best_families(walk, search, joints, tau(joints))
            if trees == "auto" and not search.pays(winners, number):
                break
            tree = [Edge(*joint, c.copula) for joint, c in zip(joints, winners, strict=True)]
            edges += tree
            converged &= all(winner.converged for winner in winners)
            if number < depth:
                map_columns(lambda e: walk.pass_on(e, walk.arguments(e), None), tree, problem.nobs)
                walk.advance(tree)
            bar.update()

    chosen = Vine(edges, blank.variables)
    result = stepwise_fit(
        problem, chosen, margins=fitted_margins, converged=converged, cov_type=cov_type, seed=seed
    )
    if not converged:
        warn("the fit of a chosen family or margin did not converge; see the result's warnings")
    for note in serial_notes(result.problem, result.options):
        warn(note)
    return result


def _template(vine: Any, structure: Any) -> Vine | None:
    if vine is not None:
        check_vine(vine, "the second argument")
    if vine is not None and structure != "r":
        raise ValueError("give either a vine or a structure, not both")
    if isinstance(structure, Vine):
        return structure
    check_choice("structure", structure, ("r", "c", "d"))
    return vine


def _variables(data: Any, template: Vine | None) -> Sequence[Variable]:
    """All the columns, or the template's variables in the order that the table has them."""
    return own_variables(data) if template is None else in_table_order(data, template.variables)


def _level(test: bool | float | None) -> float | None:
    if test is None or isinstance(test, bool):
        return 0.05 if test else None
    return check_level(test, "the level of independence_test")


def _tau_of(walk: TreeWalk, n_rows: int) -> Callable[[Sequence[Joint]], list[float]]:
    """Kendall's tau for edges of the walk's present tree, each column being sorted once."""

    @cache
    def ranking(conditional: Conditional) -> Ranking:
        return Ranking(walk.value(*conditional, LOGIT))

    @cache
    def tau(joint: Joint) -> float:
        first, second, given = joint
        return ranking((first, frozenset(given))).tau(ranking((second, frozenset(given))))

    return lambda joints: map_threads(tau, joints, worthwhile=n_rows > 1000)


def _best_families(
    walk: TreeWalk, search: FamilySearch, joints: Sequence[Joint], taus: Sequence[float]
) -> list[Candidate]:
    def attempt(task: tuple[Joint, PairCopula], rough: bool = True) -> Candidate:
        joint, copula = task
        arguments = walk.arguments(Edge(*joint, copula))
        optimum = fit_pair(copula, arguments, None if rough else copula.values, rough=rough)
        if not rough and copula.base.is_spike(search.n_rows, *optimum.values):  # as all others were
            optimum = maximise_edges([copula], [arguments], Constraints.none(len(copula.values)))
        return Candidate(copula.with_params(optimum.values), optimum.maximum, optimum.converged)

    tasks = [
        [(joint, copula) for copula in search.worth_fitting(tau)]
        for joint, tau in zip(joints, taus, strict=True)
    ]
    tree, worthwhile = len(joints[0][2]) + 1, search.n_rows >= 500
    fitted = iter(map_threads(attempt, chain(*tasks), worthwhile=worthwhile))
    leaders = [
        min([next(fitted) for _ in own], key=lambda c: search.cost(c, tree)) for own in tasks
    ]
    finalists = zip(joints, (leader.copula for leader in leaders), strict=True)
    return map_threads(partial(attempt, rough=False), finalists, worthwhile=worthwhile)
