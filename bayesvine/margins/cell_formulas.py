"""A margin's likelihood for a cell (lower, upper], which is a point where its ends are equal."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesvine.numerics.counts import floor
from bayesvine.numerics.elementary import expm1, log, log1p, softplus
from bayesvine.numerics.formula import Expr, maximum, where

if TYPE_CHECKING:
    from bayesvine.margins.family import MarginFamily

# At this width in logits, the midpoint rule and a difference of two tails both keep ten digits.
_NARROW = 2e-5


def steady(logit: Expr) -> Expr:
    """The same logit, with a derivative of 0 instead of NaN where it is infinite."""
    return where(abs(logit) < math.inf, logit, where(logit < 0, -math.inf, math.inf))


@dataclass(frozen=True)
class _CellFormula:
    family: "MarginFamily"

    @property
    def description(self) -> str:
        return f"the {self.family.name} margin"


class CellDensity(_CellFormula):
    """The log-density of a point, or the logarithm of a cell's probability."""

    def __call__(self, upper: Expr, lower: Expr, *params: Expr) -> Expr:
        """The formula."""
        value = _log_likelihood(self.family, upper, lower, *params)
        return where(self.family.allows(*params) & (value > -math.inf), value, -math.inf)


class CellDensityAndLogits(_CellFormula):
    """`CellDensity`, and the logits of the distribution function at the upper and lower ends."""

    def __call__(self, upper: Expr, lower: Expr, *params: Expr) -> tuple[Expr, Expr, Expr]:
        """The formula."""
        high, low = (_logit(self.family, end, *params) for end in (upper, lower))
        likelihood = CellDensity(self.family)(upper, lower, *params)
        # Rounding must neither part the ends of a point nor cross those of a narrow cell.
        return likelihood, high, where((lower < upper) & (low < high), low, high)


def _logit(family: "MarginFamily", x: Expr, *params: Expr) -> Expr:
    return steady(family.formula(x, *params)[1])


def _log_likelihood(family: "MarginFamily", upper: Expr, lower: Expr, *params: Expr) -> Expr:
    high, low = (_logit(family, end, *params) for end in (upper, lower))
    if family.positive_part is not None:
        # Just above the atom the logits hardly move, but those of the positive part do.
        *others, p0 = params
        positive = log1p(-p0) + _log_likelihood(family.positive_part, upper, lower, *others)
        return where((lower < 0) | (upper <= 0), -softplus(-high), positive)

    is_point = upper <= lower
    # F(b) - F(a) is F(b) (1 - F(a)) (1 - odds(a) / odds(b)), and no factor loses a tail.
    by_tails = log(-expm1(low - high)) - softplus(-high) - softplus(low)
    if family.is_discrete:
        is_single = abs(floor(upper) - maximum(floor(lower), -1) - 1) < 0.5
        mass = family.density_formula(where(is_point, upper, floor(upper)), *params)
        return where(is_point | is_single, mass, by_tails)
    width = where(is_point, 0.0, upper - lower)
    density = family.density_formula(upper - width / 2, *params)
    is_narrow = (high - low < _NARROW) & (width < math.inf)
    return where(is_point, density, where(is_narrow, density + log(width), by_tails))
