"""Frequentist estimators: stepwise and joint fits, their covariances, and the `Fit` result."""

from bayesvine.estimators.entry_points import fit, map_estimate
from bayesvine.estimators.fitted_margin import FittedMargin
from bayesvine.estimators.point.methods import estimate, estimate_at, start_estimate
from bayesvine.estimators.problem import METHODS, RANK_METHODS, Estimate, Problem, prepare
from bayesvine.estimators.result import Fit

__all__ = [
    "METHODS",
    "RANK_METHODS",
    "Estimate",
    "Fit",
    "FittedMargin",
    "Problem",
    "estimate",
    "estimate_at",
    "fit",
    "map_estimate",
    "prepare",
    "start_estimate",
]
