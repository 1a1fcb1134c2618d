"""A vine and its margins, set against data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesvine.margins import Margin
from bayesvine.model.constraints import Constraints
from bayesvine.model.data import Data
from bayesvine.model.margin_table import MarginTable, logit_sources
from bayesvine.numerics.interval import Parameter
from bayesvine.numerics.scales import LOGIT, UNIFORM, Scale
from bayesvine.support.arrays import Floats
from bayesvine.vine import Vine
from bayesvine.vine.programs.density import Density
from bayesvine.vine.programs.walk import TreeWalk


@dataclass(frozen=True, eq=False)
class Model:
    """What is fitted to which data. Without `margins`, ranks take their place.

    Its parameters are the copula's, then the margins' free ones. `constraints` maps the free
    coefficients, which estimators and samplers move, onto those.
    """

    data: Data
    vine: Vine
    margins: tuple[Margin, ...] | None
    constraints: Constraints

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def uses_ranks(self) -> bool:
        """Whether the margins are estimated by ranks."""
        return self.margins is None

    @property
    def has_parametric_margins(self) -> bool:
        """Whether the data needs margins to reach the copula scale."""
        return any(margin.name != "uniform" for margin in self.margins or ())

    @property
    def density(self) -> Density:
        """The vine's programs for tables with the data's layout."""
        return self.vine.density_for(self.data.layout)

    @property
    def margin_parameters(self) -> tuple[Parameter, ...]:
        """The margins' free parameters."""
        return tuple(margin.parameters[k] for margin in self.margins or () for k in margin.free)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The copula's parameters, then the margins' free ones."""
        return (*self.vine.parameters, *self.margin_parameters)

    @property
    def names(self) -> list[str]:
        """The labels of `parameters`."""
        pairs = zip(self.vine.variables, self.margins or (), strict=False)
        of_margins = [f"{name}:{m.parameters[k].name}" for name, m in pairs for k in m.free]
        return [*self.vine.param_names, *of_margins]

    @cached_property
    def coefficients(self) -> tuple[Parameter, ...]:
        """The free coefficients: each is the first parameter of its group."""
        return self.constraints.free_parameters(self.parameters)

    @property
    def coefficient_names(self) -> list[str]:
        """The labels of `coefficients`."""
        return list(map(self.names.__getitem__, self.constraints.leaders))

    @property
    def copula_constraints(self) -> Constraints:
        """The constraints among the copula's parameters."""
        return self.constraints.of(range(len(self.vine.parameters)))

    def copula_data(self, margins: tuple[Margin, ...] | None) -> tuple[Floats, Scale]:
        """The vine's table of inputs under fitted margins or else ranks, and its scale."""
        data = self.data
        if margins is None:
            return data.ranks, UNIFORM
        if not data.is_plain:
            logits = MarginTable(margins, data, logit_sources(data)).rows()[1]
            return np.vstack([logits, data.constants]), LOGIT
        if not self.has_parametric_margins:
            return data.columns, UNIFORM
        pairs = zip(margins, data.columns, strict=True)
        return np.array([margin.to_logit(x) for margin, x in pairs]), LOGIT

    def walk(self, margins: tuple[Margin, ...] | None) -> TreeWalk:
        """The start of a stepwise fit to that table, packed."""
        (table, scale), packing = self.copula_data(margins), self.data.packing
        return TreeWalk(packing.pack(table), self.vine.variables, scale, packing.layout)

    def margins_at(self, values: Floats) -> tuple[Margin, ...] | None:
        """The margins at these values of their free parameters."""
        margins, rest = [], iter(values)
        for margin in self.margins or ():
            updated = margin.values
            updated[margin.free] = [next(rest) for _ in margin.free]
            margins.append(margin.with_values(updated))
        return tuple(margins) or None

    def with_vine(self, vine: Vine) -> Self:
        """The same with another vine on these variables, all of whose parameters are free."""
        rest = self.constraints.of(range(len(self.vine.parameters), len(self.parameters)))
        return replace(self, vine=vine, constraints=Constraints.none(len(vine.params)).beside(rest))

    def margins_alone(self) -> Self:
        """The same with independent variables, whose likelihood is that of the margins."""
        return self.with_vine(self.vine.truncated(0))

    def holding(self, margins: tuple[Margin, ...] | None) -> Self:
        """The same with the margins held at these."""
        held = margins and tuple(Margin(m.name, m.params, fixed=True) for m in margins)
        return replace(self, margins=held, constraints=self.copula_constraints)

    def unconstrained(self) -> Self:
        """The same with every parameter free."""
        return replace(self, constraints=Constraints.none(len(self.parameters)))
