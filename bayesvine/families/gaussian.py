"""The Gaussian copula, on normal scores."""

import math

import numpy as np

from bayesvine.families.elliptical import gaussian_apart
from bayesvine.families.family import CORRELATION, Family
from bayesvine.numerics import normal
from bayesvine.numerics.elementary import exp, log_near_one
from bayesvine.numerics.formula import Expr, sqrt
from bayesvine.numerics.scales import NORMAL


def _hfunc1(a: Expr, b: Expr, rho: Expr) -> Expr:
    return (b - rho * a) / sqrt((1 - rho) * (1 + rho))


def _hinv1(a: Expr, w: Expr, rho: Expr) -> Expr:
    return rho * a + w * sqrt((1 - rho) * (1 + rho))


def _log_density(a: Expr, b: Expr, rho: Expr) -> Expr:
    h = _hfunc1(a, b, rho)
    return 0.5 * ((b - h) * (b + h) - log_near_one((1 - rho) * (1 + rho), -rho * rho))


def _apart(a: Expr, b: Expr, rho: Expr) -> Expr:
    in_a = exp(normal.log_density(a)) * NORMAL.tails(_hfunc1(a, b, rho)).q
    in_b = -exp(normal.log_density(b)) * NORMAL.tails(_hfunc1(b, a, rho)).p
    return gaussian_apart(a, b, rho, (in_a, in_b))


GAUSSIAN = Family(
    "gaussian",
    (CORRELATION,),
    NORMAL,
    _log_density,
    _hfunc1,
    hinv1=_hinv1,
    apart=_apart,
    signed=True,
    tau=lambda rho: np.arcsin(rho) * (2 / math.pi),
    typical=lambda tau: (math.sin(tau * math.pi / 2),),
)
