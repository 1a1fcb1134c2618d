"""The distribution function of a rotated pair-copula, accurate in all four corners."""

from dataclasses import dataclass

import numpy as np

from bayesvine.families.family import Family
from bayesvine.families.rotation import argument_scales, edge_formula, reflections
from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.compiler.program import elementwise
from bayesvine.numerics.quadrature import integrate
from bayesvine.numerics.scales import LOGIT, UNIFORM, convert, rescale
from bayesvine.numerics.special.elementary import exp
from bayesvine.support.arrays import Floats


def pair_cdf(family: Family, rotation: int, params: Floats, u: Floats, v: Floats) -> Floats:
    """C(u, v) for flat arrays strictly inside the unit square."""
    if not family.parameters:
        return u * v
    if family.cdf is None:
        result, doubtful = np.empty(u.size), np.ones(u.size, dtype=bool)
    else:
        result, doubtful = _closed_form(family, rotation, params, u, v)
    # Integrating along the smaller argument keeps the relative error small.
    for axis, along, across, chosen in ((0, u, v, u <= v), (1, v, u, u > v)):
        if (rows := doubtful & chosen).any():
            end, held = (rescale(x[rows], UNIFORM, LOGIT) for x in (along, across))
            integrand = _Conditional(family, rotation, axis)
            result[rows] = integrate(integrand, np.minimum(end, 0) - 40, end, held, *params)
    return np.minimum(result, np.minimum(u, v))  # rounding must not cross the Frechet bound


def _closed_form(
    family: Family, rotation: int, params: Floats, u: Floats, v: Floats
) -> tuple[Floats, np.ndarray]:
    """The values by inclusion and exclusion, and where that has cancelled too many digits."""
    first, second = argument_scales(family, rotation)
    a, b = rescale(u, UNIFORM, first), rescale(v, UNIFORM, second)
    formula = edge_formula(family, rotation, ("cdf",))
    corner = rescale(elementwise(formula, a, b, params=params), family.scale, UNIFORM)
    match reflections(rotation):
        case True, True:
            result = np.minimum(u, v) - (1 - np.maximum(u, v)) + corner
        case True, False:
            result = v - corner
        case False, True:
            result = u - corner
        case _:
            result = corner
    return result, result < 1e-4 * corner


@dataclass(frozen=True)
class _Conditional:
    """An h-function times the logistic density of the argument that it conditions on."""

    family: Family
    rotation: int
    axis: int
    description = "a distribution function"

    def __call__(self, logit: Expr, held: Expr, *params: Expr) -> Expr:
        scales = argument_scales(self.family, self.rotation)
        logits = (held, logit) if self.axis else (logit, held)
        a, b = (convert(x, LOGIT, scale) for x, scale in zip(logits, scales, strict=True))
        h = edge_formula(self.family, self.rotation, (f"hfunc{self.axis + 1}",))(a, b, *params)
        assert isinstance(h, Expr)
        point = LOGIT.tails(logit)
        return exp(scales[1 - self.axis].tails(h).log_p + point.log_p + point.log_q)
