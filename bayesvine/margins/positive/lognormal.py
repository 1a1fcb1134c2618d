"""The lognormal margin: log x is normal with mean `mu` and standard deviation `sigma`."""

import numpy as np

from bayesvine.margins.family import MU, SIGMA, Known, MarginFamily
from bayesvine.margins.real import normal
from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.special.elementary import exp, log
from bayesvine.support.arrays import Floats


def _log_density(x: Expr, mu: Expr, sigma: Expr) -> Expr:
    return normal.log_density(log(x), mu, sigma) - log(x)


def _logit(x: Expr, mu: Expr, sigma: Expr) -> Expr:
    return normal.logit(log(x), mu, sigma)


def _quantile(level: Expr, mu: Expr, sigma: Expr) -> Expr:
    return exp(normal.quantile(level, mu, sigma))


def _starts(x: Floats, known: Known) -> list[tuple[float, float]]:
    return [normal.moments(np.log(x), known.get("mu"))]


FAMILY = MarginFamily("lognormal", (MU, SIGMA), POSITIVE, _log_density, _logit, _quantile, _starts)
