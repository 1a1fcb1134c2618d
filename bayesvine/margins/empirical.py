"""The empirical margin: a column's own values, in the place of a parametric `Margin`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from bayesvine.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalMargin:
    """A quantile function that is linear between ascending `values`, and never beyond them.

    Examples
    --------
    >>> margin = EmpiricalMargin.of(np.array([30.0, 10.0, 20.0]))
    >>> margin.ppf([0.01, 0.5, 0.625, 1.0])
    array([10., 20., 25., 30.])
    """

    values: Floats
    levels: Floats
    has_atoms = False

    @classmethod
    def of(cls, x: Floats, weights: Floats | None = None) -> "EmpiricalMargin":
        """The margin that has the i-th of n values at i / (n + 1), if the weights are equal."""
        order = x.argsort()
        weights = np.ones(x.size) if weights is None else weights[order]
        return cls(x[order], weights.cumsum() / (weights.sum() + weights))

    def __repr__(self) -> str:
        return f"<empirical margin from {self.values[0]:g} to {self.values[-1]:g}>"

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of x or less."""
        points = np.asarray(x, dtype=float)
        inside = np.interp(points, self.values, self.levels, left=0.0)
        return np.where(points >= self.values[-1], 1.0, inside)[()]

    def ppf(self, u: ArrayLike) -> Floats:
        """The quantile."""
        return np.interp(np.asarray(u, dtype=float), self.levels, self.values)

    def to_logit(self, x: ArrayLike) -> Floats:
        """The logit of `cdf`, which is infinite beyond the data."""
        return rescale(self.cdf(x), UNIFORM, LOGIT)[()]

    def from_logit(self, logit: ArrayLike) -> Floats:
        """The quantile at a logit."""
        return self.ppf(rescale(logit, LOGIT, UNIFORM))

    def cell(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The two logits between which a value lies. Tied values have their mean rank for both."""
        points = np.asarray(x, dtype=float)
        last = np.interp(points, self.values, self.levels, left=0.0, right=1.0)
        first = np.interp(-points, -self.values[::-1], self.levels[::-1], left=1.0, right=0.0)
        middle = rescale((first + last) / 2, UNIFORM, LOGIT)[()]
        return middle, middle
