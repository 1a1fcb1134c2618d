"""Point estimates by every method, with no warnings and no labels: the work of a replicate."""

from collections.abc import Sequence

import numpy as np

from bayesvine.estimators.inversion import invert_tau
from bayesvine.estimators.kernel import KernelWalk
from bayesvine.estimators.likelihood import Likelihood, Objective
from bayesvine.estimators.problem import JOINT_METHODS, Estimate, Problem
from bayesvine.estimators.spikes import maximise_off_spikes
from bayesvine.estimators.stepwise import fit_stepwise, maximise_edges
from bayesvine.margins import Margin, fit_margin
from bayesvine.numerics.interval import Parameter
from bayesvine.numerics.scales import UNIFORM
from bayesvine.support.arrays import Floats
from bayesvine.support.threads import team
from bayesvine.vine import Vine
from bayesvine.vine.walk import TreeWalk


@team()
def estimate(problem: Problem) -> Estimate:
    """The estimate by the problem's method."""
    if problem.method in JOINT_METHODS:
        return _joint_estimate(problem)
    result = _stepwise_estimate(problem)
    if problem.method == "kernel-ssp":  # its edges were not fitted to the model's own arguments
        return result._replace(loglik=float(Likelihood(problem).row_values(result.values).sum()))
    return result


def penalised_estimate(
    problem: Problem, log_prior: Objective, parameters: Sequence[Parameter]
) -> Estimate:
    """The maximum of the log-likelihood plus a log-prior. `loglik` leaves the prior out."""
    likelihood = Likelihood(problem)

    def log_posterior(values: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(values)
        prior_value, prior_gradient = log_prior(values)
        return value + float(prior_value), gradient + prior_gradient

    start = start_estimate(problem).values
    optimum = maximise_off_spikes(
        problem.full_constraints,
        log_posterior,
        likelihood.row_scores,
        parameters,
        start,
        [edge.copula for edge in problem.vine.edges],
        problem.nobs,
    )
    loglik = likelihood.value_and_gradient(optimum.values)[0]
    return estimate_at(problem, optimum.values, loglik, optimum.converged)


def estimate_at(problem: Problem, values: Floats, loglik: float, converged: bool) -> Estimate:
    """The estimate with these values of the copula's and then the margins' free parameters."""
    start = len(problem.vine.parameters)
    vine, margins = problem.vine.with_params(values[:start]), []
    for margin in problem.margins or ():
        updated = np.array(margin.values)
        updated[list(margin.free)] = values[start : start + len(margin.free)]
        margins.append(margin.with_values(updated))
        start += len(margin.free)
    return Estimate(vine, tuple(margins) or None, values, float(loglik), bool(converged))


def stacked_values(vine: Vine, margins: tuple[Margin, ...] | None) -> Floats:
    """The copula's parameters, then the margins' free ones."""
    return np.concatenate([vine.params, *(m.values[list(m.free)] for m in margins or ())])


def fit_margins(problem: Problem) -> tuple[tuple[Margin, ...] | None, float, bool]:
    """Each margin fitted alone, their log-likelihood, and whether all converged."""
    if problem.margins is None or not problem.has_parametric_margins:
        return problem.margins, 0.0, True
    margins, optima = zip(*map(fit_margin, problem.margins, problem.columns), strict=True)
    return margins, float(sum(o.maximum for o in optima)), all(o.converged for o in optima)


def _stepwise_estimate(problem: Problem) -> Estimate:
    margins, margin_loglik, margins_converged = fit_margins(problem)
    columns, scale = problem.copula_data(margins)
    variables = problem.vine.variables
    walk = (
        KernelWalk(columns, variables, problem.smoothing)
        if problem.method == "kernel-ssp"
        else TreeWalk(columns, variables, scale)
    )
    fit_group = invert_tau if problem.method == "itau" else maximise_edges
    vine, loglik, converged = fit_stepwise(
        problem.vine, walk, problem.constraints, problem.nobs, fit_group
    )
    values = stacked_values(vine, margins)
    return Estimate(vine, margins, values, loglik + margin_loglik, converged and margins_converged)


def start_estimate(problem: Problem) -> Estimate:
    """The SSP estimate, beside each margin's own. It has converged if the margins have."""
    margins, _, converged = fit_margins(problem)
    walk = TreeWalk(problem.uniforms, problem.vine.variables, UNIFORM)
    vine = fit_stepwise(problem.vine, walk, problem.constraints, problem.nobs).vine
    return Estimate(vine, margins, stacked_values(vine, margins), np.nan, converged)


def _joint_estimate(problem: Problem) -> Estimate:
    start = start_estimate(problem)
    two_steps = problem.method == "ifm"
    likelihood = Likelihood(problem, start.margins if two_steps else None)
    count = len(likelihood.parameters)
    optimum = maximise_off_spikes(
        problem.constraints if two_steps else problem.full_constraints,
        likelihood.value_and_gradient,
        likelihood.row_scores,
        likelihood.parameters,
        start.values[:count],
        [edge.copula for edge in problem.vine.edges],
        problem.nobs,
    )
    values = np.concatenate([optimum.values, start.values[count:]])
    converged = optimum.converged and (start.converged or not two_steps)
    return estimate_at(problem, values, optimum.maximum, converged)
