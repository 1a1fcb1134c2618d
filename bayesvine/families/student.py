"""The Student t copula. Quantiles are held as angles r, with t = sqrt(nu) sinh(r)."""

import numpy as np
from scipy import special

from bayesvine.families.family import CORRELATION, CopulaParameter, Family, TailDependence
from bayesvine.families.gaussian import GAUSSIAN
from bayesvine.numerics import student
from bayesvine.numerics.elementary import asinh, exp, log, log_cosh, tanh
from bayesvine.numerics.formula import Expr, maximum, minimum, sqrt, where
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.scales import LOGIT
from bayesvine.numerics.sweep import Floats

_HUGE = 300.0  # past exp(300), asinh is a logarithm, so the rest of an exponent can be added after


def _stretched(angle: Expr, exponent: Expr) -> Expr:
    excess = maximum(exponent - _HUGE, 0.0)
    return angle + where(angle < 0, -excess, where(angle > 0, excess, 0.0))


def _conditional_angle(r: Expr, s: Expr, rho: Expr) -> Expr:
    """The angle of the second variable given the first; it has one more degree of freedom."""
    growth = log_cosh(s) - log_cosh(r)
    residual = tanh(s) * exp(minimum(growth, _HUGE)) - rho * tanh(r)
    return _stretched(asinh(residual / sqrt((1 - rho) * (1 + rho))), growth)


def _hfunc1(a: Expr, b: Expr, rho: Expr, nu: Expr) -> Expr:
    angle = _conditional_angle(student.quantile(a, nu), student.quantile(b, nu), rho)
    return student.logit_cdf(angle, nu + 1)


def _hinv1(a: Expr, w: Expr, rho: Expr, nu: Expr) -> Expr:
    r, angle = student.quantile(a, nu), student.quantile(w, nu + 1)
    mixed = tanh(angle) * sqrt((1 - rho) * (1 + rho)) + rho * tanh(r) * exp(-log_cosh(angle))
    growth = log_cosh(r) + log_cosh(angle)
    return student.logit_cdf(_stretched(asinh(mixed * exp(minimum(growth, _HUGE))), growth), nu)


def _log_density(a: Expr, b: Expr, rho: Expr, nu: Expr) -> Expr:
    r, s = student.quantile(a, nu), student.quantile(b, nu)
    angle = _conditional_angle(r, s, rho)
    jacobian = log_cosh(s) - log_cosh(r) - log_cosh(angle) - 0.5 * log((1 - rho) * (1 + rho))
    return student.log_density(angle, nu + 1) + jacobian - student.log_density(s, nu)


def _tail_dependence(rho: Floats, nu: Floats) -> TailDependence:
    along, across = (
        2 * special.stdtr(nu + 1, -np.sqrt((nu + 1) * (1 - r) / (1 + r))) for r in (rho, -rho)
    )
    return TailDependence(along, along, across, across)


def _nu_strength(nu: Expr) -> Expr:
    return nu / (nu + 10)


STUDENT = Family(
    "student",
    (CORRELATION, CopulaParameter("nu", POSITIVE, (0.5, 1000.0), strength=_nu_strength)),
    LOGIT,
    _log_density,
    _hfunc1,
    hinv1=_hinv1,
    tau=lambda rho, nu: GAUSSIAN.tau(rho),
    typical=lambda tau: (*GAUSSIAN.typical(tau), 6.0),
    tail_dependence=_tail_dependence,
)
