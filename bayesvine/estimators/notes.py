"""What a user must be told about an estimate."""

from collections.abc import Sequence

import numpy as np

from bayesvine.estimators.kernel import default_smoothing
from bayesvine.estimators.problem import Estimate, Problem
from bayesvine.estimators.spikes import is_matched_to_tau
from bayesvine.families import PairCopula
from bayesvine.support.arrays import Flags
from bayesvine.support.phrases import label_listing

_MOST_NAMED = 5
_FEWEST_NEIGHBOURS = 30  # rows under a kernel; fewer give a conditional cdf with errors over 0.1


def free_at_bound(problem: Problem, estimate: Estimate) -> Flags:
    """Whether each free parameter is at an end of the range that was searched."""
    constraints, values = problem.full_constraints, estimate.values
    if constraints.binding:
        values = values[constraints.leaders]
    pairs = zip(constraints.free_parameters(problem.parameters), values.tolist(), strict=True)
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
        positions, names = problem.full_constraints.leaders[flags].tolist(), problem.names
        notes += [_bound_note(estimate, i, names[i]) for i in positions[:_MOST_NAMED]]
        if rest := positions[_MOST_NAMED:]:
            notes.append(
                f"also at a bound: {label_listing([names[i] for i in rest])}; see fit.at_bound"
            )
    if problem.method == "kernel-ssp" and (note := _kernel_note(problem)):
        notes.append(note)
    return notes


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
    copula = estimate.vine.param_edges[position].copula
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
    window = min(1.0, 2 * (problem.smoothing or default_smoothing(problem.nobs)))
    # Errors pass from tree to tree, as if all conditioning variables were smoothed at once.
    neighbours = {tree: problem.nobs * window ** ((tree - 1) / 2) for tree in range(2, trees + 1)}
    weak = [tree for tree, count in neighbours.items() if tree > 3 or count < _FEWEST_NEIGHBOURS]
    if not weak:
        return None
    return (
        f"kernel estimates of the conditional distributions are unreliable from tree {weak[0]} on "
        f"with {problem.nobs} rows, since their errors pass from tree to tree; use 'ssp' there"
    )
