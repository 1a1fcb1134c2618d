"""A vine with its margins: the joint distribution on the data's scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.margins import EmpiricalMargin, Margin, resolve_margins
from bayesvine.margins.resolve import one_per_variable
from bayesvine.numerics.scales import LOGIT
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_count
from bayesvine.support.seeds import Seed, generator
from bayesvine.vine import Variable, Vine
from bayesvine.vine.programs.transforms import draw
from bayesvine.vine.tables import as_columns, given_numbers, labelled
from bayesvine.vine.vine import check_vine

AnyMargin = Margin | EmpiricalMargin


@dataclass(frozen=True, init=False, repr=False)
class VineDistribution:
    """The joint distribution of a vine copula and one margin for each variable.

    Parameters
    ----------
    vine
        The copula, with its parameters.
    margins
        One for all variables, a mapping by variable, or a list in the order of `vine.variables`.
        Each is a `Margin` with its values, an entry of ``fit.margins``, or the name of a family
        that has no shape parameter.

    Examples
    --------
    >>> import bayesvine as bv
    >>> vine = bv.Vine.d_vine(["rain", "flow"], "gumbel").with_params([2.0])
    >>> margins = {"rain": bv.Margin("gamma", [2, 5]), "flow": bv.Margin("lognormal", [3, 1])}
    >>> model = bv.VineDistribution(vine, margins)
    >>> model.cdf({"rain": 10, "flow": 20}).round(3)
    array([0.419])
    >>> model.simulate(2, given={"rain": 40}, seed=1)["rain"].tolist()
    [40.0, 40.0]
    """

    vine: Vine
    _margins: tuple[AnyMargin, ...]

    def __init__(self, vine: Vine, margins: Any) -> None:
        entries = one_per_variable(margins, check_vine(vine).variables)
        resolved = tuple(map(_complete, vine.variables, entries))
        self.__dict__.update(vine=vine, _margins=resolved)

    def __reduce__(self) -> tuple[Any, ...]:
        return VineDistribution, (self.vine, self._margins)

    def __repr__(self) -> str:
        margins = (f"{variable}: {margin!r}" for variable, margin in self.margins.items())
        return "\n".join(["VineDistribution with the margins", *margins, repr(self.vine)])

    @property
    def margins(self) -> dict[Variable, AnyMargin]:
        """Each variable's margin, as a new dictionary."""
        return dict(zip(self.vine.variables, self._margins, strict=True))

    def logpdf(self, x: Any) -> Floats:
        """The log-density of each row, which is -inf outside the margins' support."""
        columns = as_columns(x, self.vine.variables)
        total, logits = np.zeros(columns.shape[1]), np.empty(columns.shape)
        for k, (variable, margin) in enumerate(self.margins.items()):
            if isinstance(margin, EmpiricalMargin):
                raise ValueError(
                    f"the margin of {variable!r} is empirical, so it has no density: fit with "
                    "margins=, or take vine.logpdf of the pseudo-observations"
                )
            total += margin.logpdf(columns[k])
            logits[k] = margin.to_logit(columns[k])
        inside = total > -np.inf
        copula = self.vine.density.entry(LOGIT).evaluate(logits[:, inside], self.vine.params)
        total[inside] += copula[0]
        return total

    def pdf(self, x: Any) -> Floats:
        """The density of each row. It can underflow to 0, where `logpdf` stays accurate."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any, *, points: int = 8192, seed: Seed = 0, error: bool = False) -> Any:
        """P(X <= x) for each row; infinity leaves a variable out. The options are `Vine.cdf`'s."""
        columns = as_columns(x, self.vine.variables, infinite=True)
        u = np.array([m.cdf(column) for m, column in zip(self._margins, columns, strict=True)])
        return self.vine.cdf(u.T, points=points, seed=seed, error=error)

    def simulate(
        self, n: int, *, given: Mapping[Any, ArrayLike] | None = None, seed: Seed = None
    ) -> Any:
        """Draws on the data's scale: a DataFrame for named variables, else an array.

        Parameters
        ----------
        n
            The number of rows.
        given
            Values to condition on, on the data's scale: for each variable one number, or `n`.
        seed
            An int or a Generator.
        """
        vine, margins = self.vine, self.margins
        n, rng = check_count("n", n), generator(seed)
        held = given_numbers({} if given is None else given, vine.variables, n)
        if held:
            from bayesvine.vine.conditional.draws import simulate_given

            logits = simulate_given(vine, n, given_logits(held, margins), rng)
        else:
            logits = draw(vine, n, rng, target=LOGIT)
        for row, (variable, margin) in zip(logits, margins.items(), strict=True):
            row[:] = held[variable] if variable in held else margin.from_logit(row)
        return labelled(logits, vine.variables)


def _complete(variable: Variable, entry: Any) -> AnyMargin:
    if isinstance(entry, EmpiricalMargin):
        return entry
    (margin,) = resolve_margins([entry], [variable])
    if margin.unset_shapes:
        raise ValueError(
            f"the {margin.name} margin of {variable!r} has no value for {margin.unset_shapes[0]}: "
            "give a Margin with its params, or the margins of a fit"
        )
    return margin


def given_logits(given: Mapping[Any, ArrayLike], margins: Mapping[Any, AnyMargin]) -> dict:
    """The logits of values to condition on."""
    logits = {}
    for variable, x in given.items():
        margin = margins[variable]
        logit = margin.cell(x)[1] if isinstance(margin, EmpiricalMargin) else margin.to_logit(x)
        if (faults := ~np.isfinite(logit)).any():
            raise outside(variable, margin, np.extract(faults, x)[0])
        logits[variable] = logit
    return logits


def outside(variable: Variable, margin: AnyMargin, x: float) -> ValueError:
    """The error for a value about which a margin says nothing."""
    if isinstance(margin, EmpiricalMargin):
        return ValueError(
            f"{x:g} for {variable!r} is outside the observed range, {margin.values[0]:g} to "
            f"{margin.values[-1]:g}, and ranks do not extrapolate; use parametric margins"
        )
    return ValueError(f"{x:g} for {variable!r} is outside the support of its {margin.name} margin")
