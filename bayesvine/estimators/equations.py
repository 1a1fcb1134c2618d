"""Each estimator as a system of estimating equations, linearised at the estimate."""

from typing import NamedTuple

import numpy as np

from bayesvine.estimators.chain_rule import ChainRule
from bayesvine.estimators.constraints import FIXED, Constraints
from bayesvine.estimators.differences import derivative, margin_units, natural_unit
from bayesvine.estimators.inversion import tau_equation
from bayesvine.estimators.likelihood import Likelihood
from bayesvine.estimators.problem import JOINT_METHODS, Estimate, Problem
from bayesvine.estimators.rank_correction import RankCorrection
from bayesvine.estimators.stepwise import pair_program
from bayesvine.families import PairCopula
from bayesvine.margins import Margin
from bayesvine.numerics.program import single_step
from bayesvine.numerics.scales import UNIFORM
from bayesvine.support.arrays import Floats
from bayesvine.support.threads import map_threads

_WORK_WORTH_THREADS = 100_000  # rows times parameters


class Equations(NamedTuple):
    """One equation for each free parameter."""

    scores: Floats  # (equations, rows): with the ranks' centred share added
    bread: Floats  # (equations, parameters): minus the derivative of the equations' sums
    units: Floats  # each parameter's natural unit


def linearise(problem: Problem, estimate: Estimate, curvature: Floats | None = None) -> Equations:
    """The equations that the estimate solves. `curvature` is minus a log-prior's Hessian."""
    constraints = problem.full_constraints
    units = parameter_units(problem, estimate)
    count, n_copula = len(units), len(problem.vine.parameters)
    scores, bread = np.zeros((count, problem.nobs)), np.zeros((count, count))
    if problem.method not in JOINT_METHODS:
        _fill_stepwise(problem, estimate, scores, bread)
    elif problem.uses_ranks:
        _fill_pseudo_likelihood(problem, estimate, units, scores, bread)
    else:
        rows = count if problem.method == "ml" else n_copula
        _fill_likelihood(problem, estimate, units[:rows], scores, bread)
    if problem.method != "ml":
        for margin, x, own in _margin_blocks(problem, estimate):
            scores[own], bread[own, own] = _margin_equations(margin, x, units[own])
    if curvature is not None:
        bread += curvature
    bread = constraints.collect(constraints.collect(bread).T).T
    return Equations(constraints.collect(scores), bread, units[constraints.leaders])


def parameter_units(problem: Problem, estimate: Estimate) -> Floats:
    """The natural unit of each parameter, of the copula and then of the margins."""
    pairs = zip(problem.vine.parameters, estimate.values.tolist(), strict=False)
    units = [np.array([natural_unit(parameter, value) for parameter, value in pairs])]
    for margin, x, own in _margin_blocks(problem, estimate):
        parameters = [margin.parameters[k] for k in margin.free]
        units.append(margin_units(parameters, estimate.values[own], _margin_scores(margin, x)))
    return np.concatenate(units)


def _margin_blocks(problem: Problem, estimate: Estimate) -> list[tuple[Margin, Floats, slice]]:
    """Each margin with its data and the place of its free parameters."""
    blocks, start = [], len(problem.vine.parameters)
    for margin, x in zip(estimate.margins or (), problem.columns, strict=False):
        blocks.append((margin, x, slice(start, start + len(margin.free))))
        start += len(margin.free)
    return blocks


def _margin_scores(margin: Margin, x: Floats) -> Floats:
    if not margin.free:
        return np.zeros((0, len(x)))
    program = single_step(margin.family.density_formula, 1, len(margin.parameters))
    return program.pullback(x[None], margin.values, by_row=True).params[margin.free]


def _margin_equations(margin: Margin, x: Floats, units: Floats) -> tuple[Floats, Floats]:
    program = single_step(margin.family.density_formula, 1, len(margin.parameters))

    def gradient(values: Floats) -> list[Floats]:
        return [program.pullback(x[None], values).params[margin.free]]

    hessian = [
        derivative(gradient, margin.values, k, margin.parameters[k], unit)[0]
        for k, unit in zip(margin.free, units, strict=True)
    ]
    return _margin_scores(margin, x), -np.reshape(hessian, (len(units), len(units)))


def _logit_slopes(margin: Margin, x: Floats) -> Floats:
    """How each row's logit moves with the margin's free parameters."""
    program = single_step(margin.family.formula, 1, len(margin.parameters), 2)
    weights = np.broadcast_to([[0.0], [1.0]], (2, len(x)))
    return program.pullback(x[None], margin.values, weights, by_row=True).params[margin.free]


def _fill_likelihood(
    problem: Problem, estimate: Estimate, units: Floats, scores: Floats, bread: Floats
) -> None:
    """The first ``len(units)`` equations of the full likelihood."""
    likelihood, values = Likelihood(problem), estimate.values

    def gradient(moved: Floats) -> list[Floats]:
        return [likelihood.value_and_gradient(moved)[1]]

    def fill_row(k: int) -> None:
        bread[k] = -derivative(gradient, values, k, likelihood.parameters[k], units[k])[0]

    scores[:] = likelihood.row_scores(values)
    rows = [k for k in range(len(units)) if problem.full_constraints.sources[k] != FIXED]
    map_threads(fill_row, rows, worthwhile=scores.size > _WORK_WORTH_THREADS)


def _fill_pseudo_likelihood(
    problem: Problem, estimate: Estimate, units: Floats, scores: Floats, bread: Floats
) -> None:
    program, u = problem.vine.density.entry(UNIFORM), problem.uniforms
    correction = RankCorrection(u)

    def gradients(moved: Floats) -> list[Floats]:
        result = program.pullback(u, moved, in_inputs=True)
        return [result.params, result.inputs]

    def fill_row(k: int) -> None:
        parameter = problem.vine.parameters[k]
        in_params, in_data = derivative(gradients, estimate.values, k, parameter, units[k])
        bread[k] = -in_params
        scores[k] += correction.total(np.arange(len(u)), in_data)

    scores[:] = program.pullback(u, estimate.values, by_row=True).params
    rows = [k for k, source in enumerate(problem.constraints.sources) if source != FIXED]
    map_threads(fill_row, rows, worthwhile=scores.size > _WORK_WORTH_THREADS)


def _fill_stepwise(problem: Problem, estimate: Estimate, scores: Floats, bread: Floats) -> None:
    vine, (columns, scale) = estimate.vine, problem.copula_data(estimate.margins)
    chain = ChainRule(problem.vine.density.entry(scale), columns, vine.params)
    correction = RankCorrection(columns) if problem.uses_ranks else None
    blocks = _margin_blocks(problem, estimate) if problem.margin_parameters else []
    margin_slopes = [(own, _logit_slopes(margin, x)) for margin, x, own in blocks]
    edges = vine.param_edges
    solved = _solved_here(problem.constraints, [edge.tree for edge in edges])
    for step, arguments in chain.walk():
        for k, index in enumerate(step.params):
            if not solved[index]:
                continue
            copula = edges[index].copula
            scores[index], slopes, in_own = (
                tau_equation(copula, arguments)
                if problem.method == "itau" and k == 0
                else _score_equation(copula, arguments, k)
            )
            variables, in_data, in_params = chain.pull(step, slopes)
            in_params[list(step.params)] += in_own
            bread[index, : len(in_params)] = -in_params
            if correction:
                scores[index] += correction.total(variables, in_data)
            elif margin_slopes:
                for variable, in_variable in zip(variables, in_data, strict=True):
                    own, in_margin = margin_slopes[variable]
                    bread[index, own] = -in_margin @ in_variable


def _solved_here(constraints: Constraints, trees: list[int]) -> list[bool]:
    """Whether each parameter's score counts: a shared one's does in its first tree only."""
    leaders = constraints.leaders.tolist()
    pairs = zip(constraints.sources, trees, strict=True)
    return [source != FIXED and tree == trees[leaders[source]] for source, tree in pairs]


def _score_equation(copula: PairCopula, arguments: Floats, k: int) -> tuple[Floats, Floats, Floats]:
    """An edge's score by row, its slopes in the two arguments, and its sum's in the parameters."""
    program, values = pair_program(copula), np.array(copula.params)

    def gradients(moved: Floats) -> list[Floats]:
        result = program.pullback(arguments, moved, in_inputs=True)
        return [result.inputs, result.params]

    parameter = copula.base.parameters[k]
    unit = natural_unit(parameter, float(values[k]))
    slopes, in_params = derivative(gradients, values, k, parameter, unit)
    return program.pullback(arguments, values, by_row=True).params[k], slopes, in_params
