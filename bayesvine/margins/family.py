"""What a parametric margin must supply, and the formulas that are made from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from bayesvine.numerics.compiler.formula import Expr, where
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


@dataclass(frozen=True, kw_only=True)
class MarginParameter(Parameter):
    """A margin's parameter. `default` stands in until a value is given or estimated."""

    role: Role
    default: float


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
    """

    name: str
    parameters: tuple[MarginParameter, ...]
    support: Interval
    log_density: Callable[..., Expr]
    logit: Callable[..., Expr]
    quantile: Callable[..., Expr]
    starts: Callable[[Floats, Known], Sequence[Sequence[float]]]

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
        valid = self.family.support.contains(x)
        for parameter, value in zip(self.family.parameters, params, strict=True):
            valid = valid & parameter.interval.contains(value)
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
