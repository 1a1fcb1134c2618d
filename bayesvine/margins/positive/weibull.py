"""The Weibull margin, whose survival function is exp(-(x / scale)^shape)."""

import numpy as np
from scipy import special

from bayesvine.margins.family import SCALE, SHAPE, Known, MarginFamily
from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.scales import CLOGLOG, LOGIT, convert
from bayesvine.numerics.special.elementary import exp, log, log_softplus
from bayesvine.support.arrays import Floats


def _log_hazard(x: Expr, shape: Expr, scale: Expr) -> Expr:
    """The logarithm of the cumulative hazard."""
    return shape * (log(x) - log(scale))


def _log_density(x: Expr, shape: Expr, scale: Expr) -> Expr:
    t = _log_hazard(x, shape, scale)
    return log(shape) - log(x) + t - exp(t)


def _logit(x: Expr, shape: Expr, scale: Expr) -> Expr:
    return convert(_log_hazard(x, shape, scale), CLOGLOG, LOGIT)


def _quantile(level: Expr, shape: Expr, scale: Expr) -> Expr:
    return exp(log(scale) + log_softplus(level) / shape)


def _starts(x: Floats, known: Known) -> list[tuple[float, float]]:
    logs = np.log(x)
    if "scale" in known:
        spread = np.sqrt(np.mean((logs - np.log(known["scale"])) ** 2))
    else:
        spread = logs.std()
    by_moments = np.pi / np.sqrt(6) / spread
    shapes = [known["shape"]] if "shape" in known else [by_moments, by_moments / 4]
    # Given the shape, the best scale is a power mean.
    return [(k, np.exp((special.logsumexp(k * logs) - np.log(x.size)) / k)) for k in shapes]


FAMILY = MarginFamily("weibull", (SHAPE, SCALE), POSITIVE, _log_density, _logit, _quantile, _starts)
