"""A vine's edges and variables, which are all that its programs, files and plots know of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvine.families import CopulaParameter
from bayesvine.support.arrays import Floats
from bayesvine.vine.edge import Edge, Variable
from bayesvine.vine.form import Form, shared
from bayesvine.vine.structure import arrange, check_regular, split_trees


@dataclass(frozen=True, init=False, repr=False)
class BareVine:
    """The edges of a regular vine, sorted by tree, and its variables. `Vine` adds the methods."""

    edges: tuple[Edge, ...]
    variables: tuple[Variable, ...]

    def __init__(self, edges: Iterable[Edge], variables: Iterable[Variable]) -> None:
        by_tree = tuple(sorted(edges, key=lambda edge: len(edge.given)))
        self.__dict__.update(edges=by_tree, variables=arrange(variables))
        check_regular(self.edges, self.variables)

    @cached_property
    def form(self) -> Form:
        """What this vine shares with all of the same structure and families."""
        return shared(Form(self))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self.variables)

    @property
    def n_trees(self) -> int:
        """The number of trees kept."""
        return self.edges[-1].tree if self.edges else 0

    @cached_property
    def trees(self) -> tuple[tuple[Edge, ...], ...]:
        """The edges of each tree."""
        return split_trees(self.edges)

    @property
    def order(self) -> tuple[Variable, ...]:
        """The order of the Rosenblatt transform: each variable is conditioned on those before."""
        return self.form.order

    @cached_property
    def params(self) -> Floats:
        """The parameters by tree, then edge, as a read-only array."""
        array = np.array([value for edge in self.edges for value in edge.copula.values])
        array.flags.writeable = False
        return array

    @property
    def param_names(self) -> list[str]:
        """Labels such as ``a,d|b,c:rho``."""
        return list(self.form.param_names)

    @property
    def parameters(self) -> tuple[CopulaParameter, ...]:
        """Each parameter's range."""
        return self.form.parameters

    @property
    def param_slices(self) -> tuple[slice, ...]:
        """Where each edge's parameters lie in `params`."""
        return self.form.param_slices

    @cached_property
    def param_edges(self) -> tuple[Edge, ...]:
        """Each parameter's edge."""
        return tuple(edge for edge in self.edges for _ in edge.copula.values)
