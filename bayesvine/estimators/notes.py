"""What a user must be told about an estimate."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from bayesvine.estimators.point.smoothing import default_smoothing
from bayesvine.estimators.point.spikes import is_matched_to_tau
from bayesvine.estimators.problem import Estimate, Problem
from bayesvine.estimators.serial import serial_notes
from bayesvine.families import PairCopula
from bayesvine.margins import Margin
from bayesvine.options import CovarianceOptions
from bayesvine.support.arrays import Flags
from bayesvine.support.phrases import label_listing

_MOST_NAMED = 5
_FEWEST_NEIGHBOURS = 30  # rows under a kernel; fewer give a conditional cdf with errors over 0.1


def free_at_bound(problem: Problem, estimate: Estimate) -> Flags:
    """Whether each free parameter is at an end of the range that was searched."""
    values = estimate.values[problem.constraints.leaders]
    pairs = zip(problem.coefficients, values.tolist(), strict=True)
    return np.array([not p.search[0] < value < p.search[1] for p, value in pairs], dtype=bool)


def estimate_notes(problem: Problem, estimate: Estimate, method: str) -> list[str]:
    """A sentence for each thing that is wrong with the estimate itself."""
    notes = []
    edges = () if estimate.converged else estimate.vine.edges
    if matched := [edge.label for edge in edges if is_matched_to_tau(edge.copula)]:
        notes.append(
            f"the {method} fit did not converge: the likelihood of {label_listing(matched)} rises "
            "to a spike on a few rows, so the estimate only matches Kendall's tau and says nothing "
            "of the tails; try a family with one parameter"
        )
    elif not estimate.converged:
        notes.append(
            f"the {method} fit did not converge, so neither its estimates nor its intervals can "
            "be trusted; try simpler families or margins, or fix a parameter"
        )
    if (flags := free_at_bound(problem, estimate)).any():
        positions, names = problem.constraints.leaders[flags].tolist(), problem.names
        notes += [_bound_note(estimate, i, names[i]) for i in positions[:_MOST_NAMED]]
        if rest := positions[_MOST_NAMED:]:
            notes.append(
                f"also at a bound: {label_listing([names[i] for i in rest])}; see fit.at_bound"
            )
    if problem.method == "kernel-ssp" and (note := _kernel_note(problem)):
        notes.append(note)
    return notes


def data_notes(
    problem: Problem,
    options: CovarianceOptions,
    margins: tuple[Margin, ...] | None = None,
    *,
    takes_covariance: bool = True,
) -> tuple[str, ...]:
    """A sentence for each way in which the data breaks what the model or covariance assumes."""
    notes = serial_notes(problem, options, margins, takes_covariance=takes_covariance)
    if problem.data.censored is None:
        return notes
    vine = problem.vine
    column_of = dict(zip(vine.variables, cycle(vine.columns)))
    conditions = {column_of[variable] for edge in vine.param_edges for variable in edge.given}
    names = [
        str(c.variable)
        for c in problem.data.by_variable
        if c.censored.any() and c.variable in conditions
    ]
    if not names:
        return notes
    return (
        *notes,
        f"the higher trees condition on the censored values of {label_listing(names)} as ranges, "
        "which leaves some of the first tree's dependence in them; put censored variables at the "
        "ends of the first tree, or use join_margins, in which they are latent",
    )


def unidentified_note(names: Sequence[str]) -> str:
    """The sentence for parameters whose standard errors are infinite."""
    return (
        f"the data does not determine {label_listing(names)} at this estimate, so the standard "
        "error is infinite and the interval is the whole range; the other parameters are not "
        "affected"
    )


def _bound_note(estimate: Estimate, position: int, name: str) -> str:
    note = f"{name} is at the bound {estimate.values[position]:g}, where its interval is only rough"
    if position >= len(estimate.vine.parameters):
        return f"{note}: a simpler margin may fit as well"
    copula = estimate.vine.param_edges[position].copula.baseline
    return f"{note}: {_advice(copula, estimate.vine.parameters[position].name)}"


def _advice(copula: PairCopula, parameter: str) -> str:
    base = copula.base.name
    if base == "student" and parameter == "nu":
        if copula.params[1] > 10:
            return "the tails are no heavier than those of 'gaussian'"
        return "the tails are as heavy as the family allows"
    if abs(copula.tau) > 0.95:
        return "the dependence is as strong as the family allows"
    if abs(copula.tau) > 1e-3:
        return f"a family with fewer parameters than {copula.family} may fit as well"
    positive = copula.rotation in (0, 180)
    first, second = (
        PairCopula(f"{base}-{angle}" if angle else base).family
        for angle in ((90, 270) if positive else (0, 180))
    )
    own, other = ("positive", "negative") if positive else ("negative", "positive")
    return (
        f"{copula.family} has only {own} dependence and found none; for {other} dependence try "
        f"the rotation {first!r} or {second!r}, or else 'independence'"
    )


def _kernel_note(problem: Problem) -> str | None:
    trees = max((edge.tree for edge in problem.vine.param_edges), default=0)
    n_rows = problem.data.n_rows
    window = min(1.0, 2 * (problem.smoothing or default_smoothing(n_rows)))
    # Errors pass from tree to tree, as if all conditioning variables were smoothed at once.
    neighbours = {tree: n_rows * window ** ((tree - 1) / 2) for tree in range(2, trees + 1)}
    weak = [tree for tree, count in neighbours.items() if tree > 3 or count < _FEWEST_NEIGHBOURS]
    if not weak:
        return None
    return (
        f"kernel estimates of the conditional distributions are unreliable from tree {weak[0]} on "
        f"with {n_rows} rows, since their errors pass from tree to tree; use 'ssp' there"
    )
