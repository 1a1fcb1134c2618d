"""Draws from a fitted model on the data's own scale."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from bayesvine.estimators.problem import Estimate, Problem
from bayesvine.margins import Margin, empirical_quantile, pseudo_observations
from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from bayesvine.support.arrays import Floats
from bayesvine.vine.tables import given_numbers
from bayesvine.vine.transforms import draw


def simulate_columns(
    problem: Problem,
    estimate: Estimate,
    n: int,
    given: Mapping[Hashable, Any] | None,
    rng: np.random.Generator,
) -> Floats:
    """Draws of shape (variables, n), through the margins or the empirical quantiles."""
    vine = estimate.vine
    margins = estimate.margins or (None,) * vine.dim
    held = given_numbers({} if given is None else given, vine.variables, n)
    known = {vine.variables.index(variable): x for variable, x in held.items()}
    if known:
        from bayesvine.vine.conditional import simulate_given

        conditions = {
            vine.variables[j]: _to_logit(margins[j], problem.data.columns[j], x, vine.variables[j])
            for j, x in known.items()
        }
        logits = simulate_given(vine, n, conditions, rng)
    else:
        logits = draw(vine, n, rng, target=LOGIT)
    columns = np.array(list(map(_from_logit, margins, problem.data.columns, logits)))
    for j, x in known.items():
        columns[j] = x
    return columns


def _to_logit(margin: Margin | None, observed: Floats, x: Floats, variable: Hashable) -> Floats:
    if margin is not None:
        logit = margin.to_logit(x)
        if not np.isfinite(logit).all():
            raise ValueError(
                f"the given value of {variable!r} is outside its {margin.name} margin's support"
            )
        return logit
    ordered = np.sort(observed)
    if x.min() < ordered[0] or x.max() > ordered[-1]:
        raise ValueError(
            f"the given value of {variable!r} is outside the observed range, {ordered[0]:g} to "
            f"{ordered[-1]:g}; ranks say nothing beyond it, so fit parametric margins"
        )
    return rescale(np.interp(x, ordered, pseudo_observations(ordered[None])[0]), UNIFORM, LOGIT)


def _from_logit(margin: Margin | None, observed: Floats, logit: Floats) -> Floats:
    if margin is None:
        return empirical_quantile(observed, rescale(logit, LOGIT, UNIFORM))
    return margin.from_logit(logit)
