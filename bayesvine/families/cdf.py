"""The distribution function of a rotated pair-copula, accurate in all four corners."""

from dataclasses import dataclass

import numpy as np

from bayesvine.families.cells.quadrants import Quadrants, has_quadrants
from bayesvine.families.family import Family
from bayesvine.families.rotation import argument_scales, edge_formula, reflections, reverses
from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.quadrature import integrate
from bayesvine.numerics.scales import LOGIT, UNIFORM, convert, rescale
from bayesvine.numerics.special.elementary import exp
from bayesvine.support.arrays import Floats


def pair_cdf(family: Family, rotation: int, params: Floats, u: Floats, v: Floats) -> Floats:
    """C(u, v) for flat arrays strictly inside the unit square."""
    if not family.parameters:
        return u * v
    if not has_quadrants(family):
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
    """The quadrant that the rotation brings to the origin, and where that has cancelled."""
    first, second = argument_scales(family, rotation)
    point = np.array([rescale(u, UNIFORM, first), rescale(v, UNIFORM, second)])
    values = family.exchanged(params.tolist()) if reverses(rotation) else params
    masses = single_step(Quadrants(family), 2, len(params), 8).evaluate(point, values)
    value, size = masses.reshape(2, 2, 2, -1)[tuple(map(int, reflections(rotation)))]
    return value, ~(value > 1e-3 * size)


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
