"""Keeping estimates off the spikes of an unbounded likelihood.

Ranks put rows exactly on the diagonal, and a flexible family gains without limit from a ridge
through those rows alone. Each family says which of its parameters make such a spike.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayesvine.estimators.constraints import FIXED, Constraints
from bayesvine.estimators.likelihood import Objective, maximise_subject_to
from bayesvine.families import PairCopula
from bayesvine.families.fitting import fit_pair
from bayesvine.families.rotation import reverses
from bayesvine.numerics.interval import Parameter
from bayesvine.numerics.kendall import kendall_tau
from bayesvine.numerics.optimise import Optimum
from bayesvine.numerics.scales import LOGIT, rescale
from bayesvine.support.arrays import Floats

_WEAKEST, _STRONGEST = 1e-3, 0.997  # every family has these taus within the range that fits search


def regular_values(copula: PairCopula, arguments: Floats) -> Floats:
    """The edge's estimate or, if that is a spike, the family's member with the rows' own tau."""
    values = fit_pair(copula, arguments).values
    if not copula.base.is_spike(arguments.shape[1], *values):
        return values
    pairs = zip(arguments, copula.scales, strict=True)
    tau = kendall_tau(*(rescale(x, scale, LOGIT) for x, scale in pairs))
    sign = -1.0 if reverses(copula.rotation) else 1.0
    size = np.clip(sign * tau, _WEAKEST if copula.base.rotates else -_STRONGEST, _STRONGEST)
    return np.array(PairCopula.from_tau(copula.family, float(sign * size)).values)


def is_matched_to_tau(copula: PairCopula) -> bool:
    """Whether the copula is one that `regular_values` puts in the place of a spike."""
    if len(copula.values) < 2 or not _WEAKEST / 2 < abs(copula.tau) < 1:
        return False
    matched = PairCopula.from_tau(copula.family, copula.tau)
    return np.allclose(copula.values, matched.values, rtol=1e-9, atol=0)


def maximise_off_spikes(
    constraints: Constraints,
    objective: Objective,
    row_scores: Callable[[Floats], Floats],
    parameters: Sequence[Parameter],
    start: Floats,
    copulas: Sequence[PairCopula],
    n_rows: int,
) -> Optimum:
    """Maximise, but hold at `start` any edge that climbs a spike; that is no convergence.

    The parameters are those of `copulas`, in order, and then any others.
    """
    ends = np.cumsum([len(copula.values) for copula in copulas], dtype=int).tolist()
    edges = [
        (c.base, slice(end - len(c.values), end)) for c, end in zip(copulas, ends, strict=True)
    ]
    ranges = np.reshape([p.search for p in constraints.free_parameters(parameters)], (-1, 2))
    held = np.clip(constraints.average(start), *ranges.T)
    optimum = maximise_subject_to(constraints, objective, row_scores, parameters, start)
    known: dict[int, float] = {FIXED: 0.0}
    while spiking := {
        source
        for family, own in edges
        if family.is_spike(n_rows, *optimum.values[own])
        # If fixed values make it a spike from the start, it is what was asked for.
        and not (constraints.binding and family.is_spike(n_rows, *constraints.expand(held)[own]))
        for source in constraints.sources[own]
        if source not in known
    }:
        known |= {source: float(held[source]) for source in spiking}
        rest = constraints.holding(known)
        optimum = maximise_subject_to(rest, objective, row_scores, parameters, start)
        optimum = optimum._replace(converged=False)
    return optimum
