"""What a parametric margin must supply, and the formulas that are made from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from bayesvine.margins.cell_formulas import CellDensity, CellDensityAndLogits
from bayesvine.numerics.formula import ONE, ZERO, Expr, where
from bayesvine.numerics.interval import POSITIVE, REAL, Interval, Parameter
from bayesvine.support.arrays import Floats

# How a parameter moves when the data x becomes a + b x (with a = 0 for positive data):
#   location      becomes a + b value
#   scale         becomes b value
#   log_location  becomes value + log b
#   log_scale     stays; it is a spread of log x
#   shape         stays
Role = Literal["location", "scale", "log_location", "log_scale", "shape"]
Known = Mapping[str, float]


@dataclass(frozen=True)
class DefaultPrior:
    """The arguments of a `Prior`, as plain data, since margins know nothing of posteriors."""

    dist: str
    arguments: tuple[tuple[str, float], ...]
    on: str = "parameter"


def normal_prior(mu: float, sigma: float, on: str = "parameter") -> DefaultPrior:
    """A normal prior on a parameter, or on its ``"log"``."""
    return DefaultPrior("Normal", (("mu", mu), ("sigma", sigma)), on)


@dataclass(frozen=True, kw_only=True)
class MarginParameter(Parameter):
    """A margin's parameter. `default` stands in until a value is given or estimated.

    Without a `prior` it gets a wide one around its estimate. That does not suit a shape which the
    data can leave almost free, or whose estimate can lie on a bound.
    """

    role: Role
    default: float
    prior: DefaultPrior | None = None


LOC = MarginParameter("loc", REAL, role="location", default=0.0)
SCALE = MarginParameter("scale", POSITIVE, role="scale", default=1.0)
SHAPE = MarginParameter("shape", POSITIVE, role="shape", default=1.0)
MU = MarginParameter("mu", REAL, role="log_location", default=0.0)
SIGMA = MarginParameter("sigma", POSITIVE, role="log_scale", default=1.0)


@dataclass(frozen=True, eq=False, repr=False)
class MarginFamily:
    """A family of univariate distributions.

    `log_density` and `logit` (of the distribution function) are formulas in ``(x, *params)`` that
    need only hold inside `support`. `quantile` is a formula in ``(logit, *params)``.
    ``starts(x, known)`` lists guesses at all the parameters, given the values of the fixed ones.
    At an atom, `log_density` is the logarithm of the mass. A family with a mass at 0 names the one
    that it extends as its `positive_part`.
    """

    name: str
    parameters: tuple[MarginParameter, ...]
    support: Interval
    log_density: Callable[..., Expr]
    logit: Callable[..., Expr]
    quantile: Callable[..., Expr]
    starts: Callable[[Floats, Known], Sequence[Sequence[float]]]
    is_discrete: bool = False
    positive_part: "MarginFamily | None" = None

    def __repr__(self) -> str:
        return f"<margin family {self.name}({', '.join(self.param_names)})>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Kernels are cached by a family's identity, so a copy must be the registered one.
        from bayesvine.margins.registry import find_family

        return find_family, (self.name, self.param_names)

    @cached_property
    def param_names(self) -> tuple[str, ...]:
        """The parameters' names, in order."""
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def roles(self) -> tuple[Role, ...]:
        """How each parameter moves with the data's units."""
        return tuple(parameter.role for parameter in self.parameters)

    @property
    def has_mass_at_zero(self) -> bool:
        """Whether the last parameter is `p0`."""
        return self.positive_part is not None

    def allows(self, *params: Expr) -> Expr:
        """The formula for whether all parameters are within their ranges."""
        valid = ZERO < ONE
        for parameter, value in zip(self.parameters, params, strict=True):
            valid = valid & parameter.interval.contains(value)
        return valid

    @property
    def formula(self) -> "DensityAndLogit":
        """``(x, *params) -> (log-density, logit of the distribution function)``."""
        return DensityAndLogit(self)

    @property
    def density_formula(self) -> "LogDensity":
        """``(x, *params) -> log-density``, which is far cheaper than `formula`."""
        return LogDensity(self)

    @property
    def quantile_formula(self) -> "Quantile":
        """``(logit, *params) -> x``."""
        return Quantile(self)

    @property
    def cell_formula(self) -> CellDensityAndLogits:
        """``(upper, lower, *params) -> (log-likelihood, logit at upper, logit at lower)``."""
        return CellDensityAndLogits(self)

    @property
    def cell_density_formula(self) -> CellDensity:
        """``(upper, lower, *params) -> log-likelihood``."""
        return CellDensity(self)


@dataclass(frozen=True)
class _FamilyFormula:
    family: MarginFamily

    @property
    def description(self) -> str:
        return f"the {self.family.name} margin"


class LogDensity(_FamilyFormula):
    """The log-density, which is -inf outside the support and for invalid parameters."""

    def __call__(self, x: Expr, *params: Expr) -> Expr:
        """The formula."""
        valid = self.family.support.contains(x) & self.family.allows(*params)
        value = self.family.log_density(x, *params)
        # With valid arguments, only a difference of two overflows gives NaN.
        return where(valid & (value > -math.inf), value, -math.inf)


class DensityAndLogit(_FamilyFormula):
    """The log-density, and the logit of the distribution function."""

    def __call__(self, x: Expr, *params: Expr) -> tuple[Expr, Expr]:
        """The formula."""
        support = self.family.support
        outside = where(x <= support.lower, -math.inf, math.inf)
        logit = where(support.contains(x), self.family.logit(x, *params), outside)
        return LogDensity(self.family)(x, *params), logit


class Quantile(_FamilyFormula):
    """The quantile at a logit."""

    def __call__(self, logit: Expr, *params: Expr) -> Expr:
        """The formula."""
        return self.family.quantile(logit, *params)
