"""From estimating equations to each row's influence, also where some equations say nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesvine.estimators.equations import Equations
from bayesvine.numerics.sweep import Floats

Flags = NDArray[np.bool_]

_NO_INFORMATION = 1e-8  # in natural units: a standard error of ten thousand of them
_SINGULAR = 1e-7  # for a bread with a unit diagonal, whose differences are good to about 1e-9


class Sandwich(NamedTuple):
    """The linear approximation of an estimator, for its free parameters."""

    influence: Floats  # (parameters, rows): the estimate's error is about the mean over rows
    inverse_information: Floats
    unidentified: Flags  # these have an infinite variance, and no influence


def solve_equations(equations: Equations, at_bound: Flags) -> Sandwich:
    """Invert the bread for the parameters that are inside their ranges and identified.

    A parameter on a bound stays there when the data moves a little, so the others treat it as
    known. Its likelihood has a slope there, which spoils the curvature, so its own variance comes
    from the part of its score that the others do not explain.
    """
    scores, bread, units = equations
    n_rows = scores.shape[1]
    broken = ~np.isfinite(scores.sum(axis=1) + np.diagonal(bread))
    if broken.any() or not np.isfinite(bread.sum()):
        broken |= ~np.isfinite(bread[:, ~broken].sum(axis=1))
        scores = np.where(broken[:, None], 0.0, scores)
        bread = np.where(broken[:, None] | broken, 0.0, bread)
    silent = broken | (np.abs(np.diagonal(bread)) * units**2 < _NO_INFORMATION)
    inverse, tangled = _regular_inverse(bread, ~(at_bound | silent))
    unidentified = tangled | (silent & ~at_bound)
    influence = (n_rows * inverse) @ scores
    inverse_information = (inverse + inverse.T) / 2
    for k in np.flatnonzero(at_bound):
        residual = scores[k] - (bread[k] @ inverse) @ scores
        information = float(residual @ residual)
        if information * units[k] ** 2 < _NO_INFORMATION:
            unidentified[k] = True
        else:
            influence[k] = residual * (n_rows / information)
            inverse_information[k, k] = 1 / information
    influence[unidentified] = 0.0
    return Sandwich(influence, inverse_information, unidentified)


def _regular_inverse(bread: Floats, active: Flags) -> tuple[Floats, Flags]:
    """The inverse of the active block, padded with zeros, and who lies in a singular direction.

    Holding one parameter of such a direction lets the rest stand for all that can be estimated,
    so those outside it keep their true variances.
    """
    inverse, tangled = np.zeros(bread.shape), np.zeros(len(bread), dtype=bool)
    kept = np.flatnonzero(active)
    while kept.size:
        scales = np.abs(bread[kept, kept]) ** -0.5
        weights, block = np.outer(scales, scales), np.ix_(kept, kept)
        balanced = bread[block] * weights
        try:
            candidate = np.linalg.inv(balanced)
        except np.linalg.LinAlgError:
            candidate = np.array([np.inf])
        if np.abs(candidate).max() < 1 / _SINGULAR:
            inverse[block] = candidate * weights
            break
        direction = np.abs(np.linalg.svd(balanced)[2][-1])
        tangled[kept[direction > 0.05]] = True
        kept = np.delete(kept, direction.argmax())
    return inverse, tangled
