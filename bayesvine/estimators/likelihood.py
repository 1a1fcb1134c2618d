"""The log-likelihood of a whole model, and its maximisation."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesvine.estimators.constraints import Constraints
from bayesvine.estimators.problem import Problem
from bayesvine.margins import Margin, MarginalTransform
from bayesvine.numerics.interval import Parameter
from bayesvine.numerics.optimise import Optimum, maximise
from bayesvine.support.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]


class Likelihood:
    """The log-likelihood in the copula's parameters and then the margins' free ones.

    On ranks it is the pseudo-likelihood. With `held` margins, it is a function of the copula's
    parameters alone. It takes no notice of shared or fixed copula parameters.
    """

    def __init__(self, problem: Problem, held: tuple[Margin, ...] | None = None) -> None:
        density = problem.vine.density
        self._body, self._n_copula = density.body, len(problem.vine.parameters)
        self._transform: MarginalTransform | None = None
        self._margin_rows: Floats | float = 0.0
        self.parameters: tuple[Parameter, ...] = problem.vine.parameters
        if held is None and problem.margins and problem.margin_parameters:
            self._transform = MarginalTransform(problem.margins, problem.columns, density.sources)
            self.parameters = problem.parameters
            return
        margins = held or problem.margins
        self._inputs = density.prepare(*problem.copula_data(margins))
        if margins and problem.has_parametric_margins:
            pairs = zip(margins, problem.columns, strict=True)
            self._margin_rows = sum(margin.logpdf(x) for margin, x in pairs)
        self._margin_total = float(np.sum(self._margin_rows))

    def value_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        """The log-likelihood, which is -inf where the data is impossible, and its gradient."""
        theta, alpha = values[: self._n_copula], values[self._n_copula :]
        if self._transform is None:
            result = self._body.pullback(self._inputs, theta)
            return float(result.totals[0]) + self._margin_total, result.params
        total, inputs = self._transform.forward(alpha)
        if not np.isfinite(total):
            return -np.inf, np.zeros(len(values))
        result = self._body.pullback(inputs, theta, in_inputs=True)
        in_margins = self._transform.backward(alpha, result.inputs)
        return float(result.totals[0] + total), np.concatenate([result.params, in_margins])

    def row_values(self, values: Floats) -> Floats:
        """Each row's log-likelihood."""
        theta, alpha = values[: self._n_copula], values[self._n_copula :]
        if self._transform is None:
            return self._body.evaluate(self._inputs, theta)[0] + self._margin_rows
        of_copula = self._body.evaluate(self._transform.forward(alpha)[1], theta)[0]
        return of_copula + self._transform.row_logpdf(alpha).sum(axis=0)

    def row_scores(self, values: Floats) -> Floats:
        """Each row's gradient, with the shape (parameters, rows)."""
        theta, alpha = values[: self._n_copula], values[self._n_copula :]
        if self._transform is None:
            return self._body.pullback(self._inputs, theta, by_row=True).params
        inputs = self._transform.forward(alpha)[1]
        result = self._body.pullback(inputs, theta, in_inputs=True, by_row=True)
        return np.concatenate([result.params, self._transform.row_scores(alpha, result.inputs)])


def maximise_subject_to(
    constraints: Constraints,
    objective: Objective,
    row_scores: Callable[[Floats], Floats],
    parameters: Sequence[Parameter],
    start: Floats,
) -> Optimum:
    """Maximise over the free parameters. The functions and the result have all parameters."""
    if not constraints.n_free:
        values = np.array(constraints.offsets)
        return Optimum(values, objective(values)[0], True)

    def in_free(free: Floats) -> tuple[float, Floats]:
        value, gradient = objective(constraints.expand(free))
        return value, constraints.collect(gradient)

    def outer_product(free: Floats) -> Floats:
        scores = constraints.collect(row_scores(constraints.expand(free)))
        return scores @ scores.T

    free_parameters = constraints.free_parameters(parameters)
    optimum = maximise(in_free, outer_product, free_parameters, constraints.average(start))
    return optimum._replace(values=constraints.expand(optimum.values))
