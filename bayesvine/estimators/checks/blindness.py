"""Why a misfit test has no degrees of freedom: the estimates, the model or the rows."""

import numpy as np

from bayesvine.estimators.result import Fit
from bayesvine.support.arrays import Floats

_UNSEEN = 1e-5  # a gap's variance, relative to SP's, that even a million rows would not show


def why_blind(name: str, fit: Fit, influence: Floats) -> str:
    """The conclusion of such a test. `influence` is on the gap, in SP's standard errors."""
    if _coincides_with_sp(fit) or (len(influence) and _variance(influence) < _UNSEEN):
        return (
            f"{name} and SP all but coincide for this model, however many rows there are, so "
            "their gap cannot show a fault."
        )
    if not len(influence):
        return (
            f"{name} and SP cannot be compared, since each parameter of this model is fixed, or "
            "these rows leave it at a bound or undetermined."
        )
    return (
        f"With {fit.nobs} rows the gap between {name} and SP cannot be told from the bias of the "
        "ranks. The rows are too few for this test, which is no evidence for the model."
    )


def _variance(influence: Floats) -> float:
    return float(np.linalg.norm(influence, 2) / influence.shape[1]) ** 2


def _coincides_with_sp(fit: Fit) -> bool:
    """Whether theory says that the two estimators have the same influence."""
    if fit.problem.constraints.binding:
        return False
    edges = fit.vine.edges
    depth = max((edge.tree for edge in edges if edge.copula.param_names), default=0)
    gaussian = all(edge.copula.family == "gaussian" for edge in edges if edge.tree <= depth)
    if not fit.problem.has_parametric_margins:
        return gaussian or depth <= 1
    # Ranks lose nothing where the data, or its logarithm, is jointly normal with unknown scales.
    margins = fit.problem.margins or ()
    return gaussian and all(m.name in ("normal", "lognormal") and not m.fixed for m in margins)
