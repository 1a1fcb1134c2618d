"""The methods whose results a report must neither compare nor recommend."""

from collections.abc import Mapping

import numpy as np

from bayesvine.estimators import Fit
from bayesvine.report.results import Results

_UNMIXED = 1.05  # an R-hat; below it the sampler's own warning is enough
_STRONG = 0.9  # a tau


def failure_of(fit: Fit) -> str | None:
    """Why a fit is useless, if it is. A bound at which a simpler family lies is no failure."""
    if not fit.converged:
        return "the search did not converge"
    vine = fit.vine
    for edge, parameter, value in zip(vine.param_edges, vine.parameters, vine.params, strict=True):
        at_far_end = abs(value) >= max(map(abs, parameter.search))
        is_simpler = parameter.levels_off or value == parameter.interval.upper
        if (
            at_far_end
            and not (is_simpler or parameter.term)
            and abs(edge.copula.baseline.tau) > _STRONG
        ):
            return "the dependence ran to the end of its range"
    return None


def failures(comparison: Results) -> Mapping[str, str]:
    """Each failed method, with the reason."""
    found = {method: why for method, fit in comparison.fits.items() if (why := failure_of(fit))}
    for method, errors in comparison.table.groupby("method", sort=False)["se"]:
        if not (np.isfinite(errors) & (errors > 0)).any():
            found.setdefault(method, "no parameter has a standard error")
    if "sp" in found and "posterior-calibrated" in comparison.methods:
        found["posterior-calibrated"] = "it is calibrated to SP"
    for method, r_hats in comparison.diagnostics.groupby("method", sort=False)["r_hat"]:
        if (r_hats > _UNMIXED).any():
            found[method] = "the chains disagree"
    return {method: found[method] for method in comparison.methods if method in found}
