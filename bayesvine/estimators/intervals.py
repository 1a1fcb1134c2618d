"""Wald intervals that stay inside a range, and the delta method."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from bayesvine.numerics.interval import Parameter
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_level

_USUAL_CRITICAL = NormalDist().inv_cdf(0.975)


def critical_value(level: float) -> float:
    """The half-width of a normal interval, in standard errors."""
    return -NormalDist().inv_cdf((1 - check_level(level)) / 2)


def wald_intervals(
    parameters: Sequence[Parameter], values: Floats, errors: Floats, level: float
) -> Floats:
    """Lower and upper ends, of shape (parameters, 2), that stay inside the parameters' ranges."""
    critical, ends = critical_value(level), []
    for parameter, value, error in zip(parameters, values.tolist(), errors.tolist(), strict=True):
        interval = parameter.interval
        lower = _lower_end(value, error, critical, interval.lower, interval.includes_lower)
        upper = -_lower_end(-value, error, critical, -interval.upper, interval.includes_upper)
        ends.append((lower, upper))
    return np.reshape(ends, (-1, 2))


def _lower_end(value: float, error: float, critical: float, bound: float, closed: bool) -> float:
    plain, distance = value - critical * error, value - bound
    if closed or math.isinf(bound):
        return max(plain, bound)
    # An open bound is a degenerate model, which the data rules out however large the error. The
    # reciprocal distance to it is then the scale to use, at every level so that intervals nest.
    if _USUAL_CRITICAL * error >= distance:
        plain = bound + distance / (1 + critical * error / distance)
    return max(plain, math.nextafter(bound, value))


def delta_errors(slopes: Floats, cov: Floats) -> Floats:
    """The standard errors of functions with these slopes, of shape (functions, parameters)."""
    unknown = np.isinf(np.diagonal(cov))
    variances = np.einsum("fi,ij,fj->f", slopes, np.where(np.isinf(cov), 0.0, cov), slopes)
    unbounded = (slopes[:, unknown] != 0).any(axis=1)
    return np.where(unbounded, np.inf, np.sqrt(np.maximum(variances, 0.0)))
