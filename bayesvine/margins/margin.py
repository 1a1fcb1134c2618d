"""One margin: a family, its parameters' values, and which of them a fit must leave alone."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.margins import gengamma
from bayesvine.margins.family import MarginFamily, MarginParameter
from bayesvine.margins.registry import find_family
from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import unknown
from bayesvine.support.labels import in_order

Params = Mapping[str, float] | Sequence[float] | Floats | float | None


@dataclass(frozen=True, init=False, repr=False)
class Margin:
    """A parametric distribution for one variable.

    Parameters
    ----------
    name
        With its parameters: ``gengamma`` (mu, sigma, Q), ``gamma`` (shape, scale),
        ``exponential`` (scale), ``weibull`` (shape, scale), ``lognormal`` (mu, sigma), ``normal``
        (loc, scale), ``student`` (loc, scale, nu), ``gev`` (loc, scale, shape) or ``uniform``.
    params
        All the values in that order, or some of them by name. ``gengamma`` also takes Stacy's
        gamma, beta and p by name. A location that is left out is 0 and a scale 1; a shape that is
        left out can be estimated, but the distribution's functions need it.
    fixed
        The names of the parameters that a fit holds at their values, or True for all.

    Examples
    --------
    >>> import bayesvine as bv
    >>> margin = bv.Margin("student", {"nu": 4}, fixed=["nu"])
    >>> margin
    Margin('student', {'nu': 4.0}, fixed=('nu',))
    >>> float(margin.ppf(0.975).round(4))
    2.7764
    >>> print(f"{bv.Margin('exponential', [2.0]).sf(1000.0):.4e}")
    7.1246e-218
    """

    family: MarginFamily
    fixed: tuple[str, ...]
    given: tuple[str, ...]  # the parameters whose values are not just defaults
    _values: tuple[float, ...]

    def __init__(self, name: str, params: Params = None, fixed: Iterable[str] | bool = ()) -> None:
        family, known, held = _understand(name, params, fixed)
        names = family.param_names
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "fixed", tuple(name for name in names if name in held))
        object.__setattr__(self, "given", tuple(name for name in names if name in known))
        values = tuple(known.get(p.name, p.default) for p in family.parameters)
        object.__setattr__(self, "_values", values)

    def __repr__(self) -> str:
        params = f", { {name: self.params[name] for name in self.given} }" if self.given else ""
        fixed = f", fixed={self.fixed}" if self.fixed else ""
        return f"Margin({self.name!r}{params}{fixed})"

    @property
    def name(self) -> str:
        """The family's name."""
        return self.family.name

    @property
    def parameters(self) -> tuple[MarginParameter, ...]:
        """Each parameter's name, range and role."""
        return self.family.parameters

    @property
    def params(self) -> dict[str, float]:
        """The values by name, as a new dictionary."""
        return dict(zip(self.family.param_names, self._values, strict=True))

    @property
    def values(self) -> Floats:
        """The values in order, as a new array."""
        return np.array(self._values, dtype=float)

    @property
    def free(self) -> list[int]:
        """The positions of the parameters that a fit estimates."""
        return [k for k, name in enumerate(self.family.param_names) if name not in self.fixed]

    @property
    def unset_shapes(self) -> tuple[str, ...]:
        """The shape parameters that have no value yet. Unlike a scale, they have no unit value."""
        shapes = (p.name for p in self.parameters if p.role == "shape")
        return tuple(name for name in shapes if name not in self.given)

    @property
    def stacy(self) -> dict[str, float] | None:
        """A generalised gamma's parameters in Stacy's form, or None where that does not exist."""
        if self.family is not gengamma.FAMILY:
            return self.params if self.family is gengamma.STACY else None
        values = gengamma.to_stacy(self._values)
        names = gengamma.STACY.param_names
        return None if np.isnan(values[0]) else dict(zip(names, values.tolist(), strict=True))

    def with_values(self, values: ArrayLike) -> "Margin":
        """The same margin with these values for all its parameters."""
        return Margin(self.name, _by_name(self.family, values), self.fixed)

    def to_dict(self) -> dict[str, Any]:
        """Plain data from which ``Margin(**data)`` makes an equal margin."""
        params = {name: self.params[name] for name in self.given}
        return {"name": self.name, "params": params, "fixed": list(self.fixed)}

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log-density, which is -inf outside the open support."""
        return self._evaluate(self.family.density_formula, x, 1)

    def pdf(self, x: ArrayLike) -> Floats:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of x or less."""
        return rescale(self.to_logit(x), LOGIT, UNIFORM)[()]

    def sf(self, x: ArrayLike) -> Floats:
        """The probability of more than x, to full accuracy however small it is."""
        return rescale(-self.to_logit(x), LOGIT, UNIFORM)[()]

    def ppf(self, u: ArrayLike) -> Floats:
        """The inverse of `cdf`. At 0 and 1 it gives the ends of the support."""
        return self.from_logit(_logits(u))

    def isf(self, u: ArrayLike) -> Floats:
        """The inverse of `sf`."""
        return self.from_logit(-_logits(u))

    def to_logit(self, x: ArrayLike) -> Floats:
        """log(cdf / sf), which holds both tails."""
        return self._evaluate(self.family.formula, x, 2)

    def from_logit(self, logit: ArrayLike, values: ArrayLike | None = None) -> Floats:
        """The inverse of `to_logit`, at other `values` of shape (k,) or (k, n) if given."""
        return self._evaluate(self.family.quantile_formula, logit, 1, values)

    def _evaluate(
        self, formula: Any, x: ArrayLike, results: int, values: ArrayLike | None = None
    ) -> Floats:
        """A formula's last result, in the shape of x."""
        if values is None and self.unset_shapes:
            raise ValueError(f"{self} has no value for {self.unset_shapes[0]}: give one in params")
        points = _numbers(x)
        params = self.values if values is None or not self._values else values
        program = single_step(formula, 1, len(self._values), results)
        return program.evaluate(points.reshape(1, -1), params)[-1].reshape(points.shape)[()]


def _numbers(x: ArrayLike) -> Floats:
    try:
        array = np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"a margin takes numbers: {error}") from None
    if (missing := np.isnan(array)).any():
        raise ValueError(
            f"a margin takes no missing values, but position {missing.argmax()} is NaN"
        )
    return array


def _logits(u: ArrayLike) -> Floats:
    levels = _numbers(u)
    if (outside := (levels < 0) | (levels > 1)).any():
        raise ValueError(f"a probability must be from 0 to 1, not {levels[outside][0]}")
    return rescale(levels, UNIFORM, LOGIT)


def _understand(
    name: str, params: Any, fixed: Any
) -> tuple[MarginFamily, dict[str, float], list[str]]:
    """Check the constructor's arguments; return the family, known values and fixed names."""
    held = _fixed_names(fixed)
    if hasattr(params, "keys"):
        family, known = find_family(name, [*params.keys(), *held]), dict(params)
    else:
        family = find_family(name, held)
        known = {} if params is None else _by_name(family, params)
    if fixed is True:
        held = list(family.param_names)
    _check_names(family, [*known, *held])
    for parameter in family.parameters:
        if parameter.name in known:
            known[parameter.name] = _checked(name, parameter, known[parameter.name])
        elif parameter.name in held and parameter.role == "shape":
            raise ValueError(
                f"{parameter.name} of the {name} margin is fixed but has no value: give one, as in "
                f"Margin({name!r}, {{{parameter.name!r}: 2}}, fixed=[{parameter.name!r}])"
            )
    if family is gengamma.STACY and not held:
        if not {"gamma", "p"} <= known.keys():
            raise ValueError("the gengamma margin in Stacy's form needs both gamma and p")
        family, stacy = gengamma.FAMILY, {"beta": 1.0} | known
        known = _by_name(family, gengamma.from_stacy(**stacy))
    return family, known, held


def _fixed_names(fixed: Any) -> list[str]:
    if fixed is None or isinstance(fixed, bool):
        return []
    if isinstance(fixed, str):
        return [fixed]
    if isinstance(fixed, Iterable) and not isinstance(fixed, Mapping):
        names = list(fixed)
        if all(isinstance(name, str) for name in names):
            return names
    raise ValueError(f"fixed must list names of parameters (values go in params), not {fixed!r}")


def _check_names(family: MarginFamily, names: Iterable[str]) -> None:
    for name in names:
        if not family.parameters:
            raise ValueError(f"the {family.name} margin has no parameters, so it has no {name!r}")
        if family is gengamma.STACY and name in gengamma.FAMILY.param_names:
            raise ValueError("the gengamma margin takes mu, sigma, Q or gamma, beta, p: not a mix")
        if name not in family.param_names:
            raise unknown(f"parameter of the {family.name} margin:", name, family.param_names)


def _by_name(family: MarginFamily, values: Any) -> dict[str, Any]:
    names = family.param_names
    values = in_order(values, names, "parameter", "params") or values
    listed = np.atleast_1d(np.asarray(values, dtype=object))
    if listed.shape != (len(names),):
        wanted = f"the parameters ({', '.join(names)})" if names else "no parameters"
        raise ValueError(f"the {family.name} margin has {wanted}, but was given {values!r}")
    return dict(zip(names, listed, strict=True))


def _checked(name: str, parameter: MarginParameter, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not parameter.interval.contains(value):
        raise ValueError(
            f"{parameter.name} of the {name} margin must be a number in {parameter.interval}, "
            f"not {value}"
        )
    return float(value)
