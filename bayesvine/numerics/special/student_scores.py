"""Between Student's t and normal scores, by one polynomial for each nu.

Student's t is held as its deviance w = sign(t) sqrt(nu log(1 + t^2 / nu)), which is close to the
normal score z of the same probability. Their ratio is so smooth that a Chebyshev table in two
variables gives it to rounding error. Rows beyond the table take the series of `student.py`.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy import special

from bayesvine.numerics.compiler.cases import only_where, with_fallback
from bayesvine.numerics.compiler.derivative import derivatives, value_and_slope
from bayesvine.numerics.compiler.formula import (
    ONE,
    Expr,
    matrix_product,
    polynomial,
    primitive,
    sqrt,
    where,
)
from bayesvine.numerics.compiler.kernels import Formula
from bayesvine.numerics.scales import LOGIT, NORMAL, convert
from bayesvine.numerics.special import normal, student
from bayesvine.numerics.special.elementary import exp, exprel, log, log1p, log_cosh
from bayesvine.support.arrays import Floats

LARGEST_SCORE, SMALLEST_NU = 6.0, 1.5  # the table's range

# Its variables are 1 / (x^2 + 20) and 1 / (nu + 4), each mapped onto [-1, 1].
_SQUARE_SHIFT, _NU_SHIFT = 20.0, 4.0
_NEAR, _FAR = 1 / _SQUARE_SHIFT, 1 / (_SQUARE_SHIFT + LARGEST_SCORE**2)
_NODES, _TERMS, _NU_TERMS = 48, 26, 28

Map = Callable[[Floats, Floats], Floats]


def _scipy_score(w: Floats, nu: Floats) -> Floats:
    share = -np.expm1(-w * w / nu)  # t^2 / (nu + t^2)
    within = special.betainc(0.5, nu / 2, share)
    beyond = np.where(
        share < 0.5,
        special.betaincc(0.5, nu / 2, share),
        special.betainc(nu / 2, 0.5, np.exp(-w * w / nu)),
    )
    return np.where(within < 0.5, math.sqrt(2) * special.erfinv(within), -special.ndtri(beyond / 2))


def _scipy_deviance(z: Floats, nu: Floats) -> Floats:
    """Newton's method, whose fourth step is below the rounding error."""
    w = z
    for _ in range(4):
        reached = _scipy_score(w, nu)
        peak = np.sqrt(2 * math.pi / nu) / special.beta(0.5, nu / 2)
        slope = peak * np.exp((reached**2 - w**2) / 2) / np.sqrt(special.exprel(-w * w / nu))
        w = w + (z - reached) / slope
    return w


@cache
def _table(exact: Map) -> list[list[float]]:
    """The series of exact(x, nu) / x - 1: powers by row, Chebyshev polynomials of nu by column."""
    nodes = chebyshev.chebpts1(_NODES)
    x, nu = np.meshgrid(
        np.sqrt(2 / (_NEAR + _FAR + (_NEAR - _FAR) * nodes) - _SQUARE_SHIFT),
        2 * (SMALLEST_NU + _NU_SHIFT) / (1 + nodes) - _NU_SHIFT,
        indexing="ij",
    )
    weights = chebyshev.chebvander(nodes, _NODES - 1) * np.where(np.arange(_NODES), 2, 1) / _NODES
    # Unlike a product in BLAS, einsum gives the same bits with any number of threads.
    in_x = np.einsum("ki,kl->il", weights[:, :_TERMS], exact(x, nu) / x - 1)
    series = np.einsum("il,lj->ji", in_x, weights[:, :_NU_TERMS])
    return np.transpose([chebyshev.cheb2poly(column) for column in series]).tolist()


def _basis(nu: Expr) -> list[Expr]:
    position = 2 * (SMALLEST_NU + _NU_SHIFT) / (nu + _NU_SHIFT) - 1
    basis = [ONE, position]
    while len(basis) < _NU_TERMS:
        basis.append(2 * position * basis[-1] - basis[-2])
    return basis


@cache
def _slope_table(exact: Map) -> list[list[float]]:
    """The same for the derivative in x, less 1. That of x P is P + x P', again a polynomial."""
    inverse = Polynomial([(_NEAR + _FAR) / 2, (_NEAR - _FAR) / 2])  # 1 / (x^2 + shift)
    rate = -4 / (_NEAR - _FAR) * inverse * (1 - _SQUARE_SHIFT * inverse)
    columns = map(Polynomial, np.transpose(_table(exact)))
    return np.transpose([(p + rate * p.deriv()).coef for p in columns]).tolist()


def _series(table: list[list[float]], x: Expr, basis: list[Expr]) -> Expr:
    position = (2 / (_NEAR - _FAR)) / (x * x + _SQUARE_SHIFT) - (_NEAR + _FAR) / (_NEAR - _FAR)
    return polynomial(position, matrix_product(table, basis))


def _is_tabled(x: Expr, nu: Expr) -> Expr:
    return (abs(x) <= LARGEST_SCORE) & (nu >= SMALLEST_NU)


def _exact_score(w: Expr, nu: Expr) -> Expr:
    tanh, height = w * sqrt(exprel(-w * w / nu) / nu), w * w / (2 * nu)
    angle = where(w < 0, -height - log1p(-tanh), height + log1p(tanh))
    return convert(student.logit_cdf(angle, nu), LOGIT, NORMAL)


def _exact_deviance(z: Expr, nu: Expr) -> Expr:
    size = sqrt(2 * nu * log_cosh(student.quantile(convert(z, NORMAL, LOGIT), nu)))
    return where(z < 0, -size, size)


def _density_ratio(z: Expr, w: Expr, nu: Expr) -> Expr:
    """The normal score's derivative in the deviance."""
    exponent = 0.5 * (z - w) * (z + w) + (
        student.log_peak(nu) - 0.5 * log(nu) + normal.LOG_ROOT_2PI
    )
    # Far out the exponent cancels, and z equals w to seven digits.
    return where(abs(w) < 1e4, exp(exponent) / sqrt(exprel(-w * w / nu)), 1.0)


def _score_slopes(z: Expr, w: Expr, nu: Expr) -> tuple[Expr, Expr]:
    return _density_ratio(z, w, nu), value_and_slope(partial(_exact_score, w), nu)[1]


def _deviance_slopes(w: Expr, z: Expr, nu: Expr) -> tuple[Expr, Expr]:
    along, in_nu = _score_slopes(z, w, nu)
    return 1 / along, -in_nu / along


def _tabled(reference: Map, exact: Formula, exact_slopes: Formula) -> Callable[..., Expr]:
    """A function of x and nu from its table, with the exact formulas for the rows beyond."""

    def slopes(y: Expr, x: Expr, nu: Expr) -> list[Expr]:
        along = 1 + _series(_slope_table(reference), x, _basis(nu))
        in_nu = x * _series(_table(reference), x, derivatives(_basis(nu), nu))
        beyond = only_where(~_is_tabled(x, nu), exact_slopes, (y, x, nu))
        return [
            where(_is_tabled(x, nu), *pair) for pair in zip((along, in_nu), beyond, strict=True)
        ]

    @primitive(lambda *point: slopes(*point)[0], lambda *point: slopes(*point)[1])
    def function(x: Expr, nu: Expr) -> Expr:
        usual = x + x * _series(_table(reference), x, _basis(nu))
        return with_fallback(_is_tabled(x, nu), usual, exact, x, nu)

    return function


# The normal score of a deviance, and its inverse.
normal_score = _tabled(_scipy_score, _exact_score, _score_slopes)
deviance = _tabled(_scipy_deviance, _exact_deviance, _deviance_slopes)
