"""What vines with the same structure and families share, whatever their parameters."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

from bayesvine.families import CopulaParameter
from bayesvine.vine.edge import Variable
from bayesvine.vine.structure import sampling_order

if TYPE_CHECKING:
    from bayesvine.vine.bare import BareVine


class Form:
    """A structure with its families. `vine` is one vine of this form."""

    def __init__(self, vine: BareVine) -> None:
        self.vine = vine
        self._key = (
            vine.variables,
            vine.columns,
            tuple(
                (e.first, e.second, e.given, e.copula.base, e.copula.rotation) for e in vine.edges
            ),
        )
        self._hash = hash(self._key)
        self.densities: dict[Hashable, Any] = {}  # by layout, as `Vine.density_for` builds them

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self._key == other._key

    @cached_property
    def order(self) -> tuple[Variable, ...]:
        """The order in which the variables are drawn."""
        order = sampling_order(self.vine)
        assert order is not None
        return order

    @cached_property
    def parameters(self) -> tuple[CopulaParameter, ...]:
        """The description of each flat parameter."""
        return tuple(p for edge in self.vine.edges for p in edge.copula.base.parameters)

    @cached_property
    def param_slices(self) -> tuple[slice, ...]:
        """Where each edge's parameters lie in the flat vector."""
        ends = accumulate((len(edge.copula.values) for edge in self.vine.edges), initial=0)
        return tuple(slice(*pair) for pair in pairwise(ends))

    @cached_property
    def param_names(self) -> tuple[str, ...]:
        """The label of each flat parameter."""
        return tuple(f"{e.label}:{name}" for e in self.vine.edges for name in e.copula.param_names)


@lru_cache(maxsize=32)
def shared(form: Form) -> Form:
    """The equal form that is already in use, with whatever it has built, or else this one."""
    return form
