"""Parameters that are held fixed, or shared between edges."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesvine.numerics.interval import Parameter
from bayesvine.support.arrays import Floats, Indices
from bayesvine.support.errors import unknown
from bayesvine.vine import Vine

FIXED = -1

Group = str | Sequence[str] | Mapping[str, float]
Shared = Group | Sequence[Group] | Mapping[str, Group]
Fixed = str | Sequence[str] | Mapping[str, float]


@dataclass(frozen=True)
class Constraints:
    """Parameter i is free parameter ``sources[i]`` plus ``offsets[i]``, or the offset if `FIXED`.

    The first parameter with a given source leads its group, and has the offset 0.
    """

    sources: tuple[int, ...]
    offsets: tuple[float, ...]

    @classmethod
    def none(cls, count: int) -> "Constraints":
        """Every parameter is free."""
        return cls(tuple(range(count)), (0.0,) * count)

    @classmethod
    def numbered(cls, groups: Iterable[int], offsets: Iterable[float]) -> "Constraints":
        """The constraints in which parameters with equal `groups` move together."""
        numbers_of = {FIXED: FIXED}
        sources = tuple(numbers_of.setdefault(group, len(numbers_of) - 1) for group in groups)
        return cls(sources, tuple(offsets))

    @cached_property
    def leaders(self) -> Indices:
        """The position of each free parameter."""
        sources, first = np.unique(np.array(self.sources, dtype=np.intp), return_index=True)
        return first[sources != FIXED]

    @property
    def n_free(self) -> int:
        """The number of parameters to estimate."""
        return max(self.sources, default=FIXED) + 1

    @property
    def binding(self) -> bool:
        """Whether anything is fixed or shared."""
        return self.n_free < len(self.sources)

    def extended(self, count: int) -> "Constraints":
        """The same with `count` free parameters appended."""
        added = range(self.n_free, self.n_free + count)
        return Constraints((*self.sources, *added), self.offsets + (0.0,) * count)

    def holding(self, known: Mapping[int, float]) -> "Constraints":
        """The same with some free parameters, given by their numbers, fixed at these values."""
        offsets = [x + known.get(s, 0.0) for s, x in zip(self.sources, self.offsets, strict=True)]
        return Constraints.numbered([FIXED if s in known else s for s in self.sources], offsets)

    def expand(self, free: Floats) -> Floats:
        """All parameters' values, from the free ones."""
        return self.spread(free) + np.array(self.offsets)

    def spread(self, rows: Floats) -> Floats:
        """A row for every parameter from a row for each free one. Fixed ones get zeros."""
        if not self.binding:
            return rows
        return np.concatenate([rows, np.zeros((1, *rows.shape[1:]))])[list(self.sources)]

    def collect(self, rows: Floats) -> Floats:
        """The transpose of `spread`, which takes derivatives to the free parameters."""
        if not self.binding:
            return rows
        sums = np.zeros((self.n_free + 1, *rows.shape[1:]))
        for source, row in zip(self.sources, rows, strict=True):
            sums[source] += row
        return sums[:-1]

    def average(self, values: Floats) -> Floats:
        """The free values that come nearest to these values of all parameters."""
        return self.collect(values - np.array(self.offsets)) / self.collect(np.ones(len(values)))

    def free_parameters(self, parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
        """The leaders, each searched only where its whole group may go."""
        if not self.binding:
            return tuple(parameters)
        free: dict[int, Parameter] = {}
        for parameter, source, offset in zip(parameters, self.sources, self.offsets, strict=True):
            if source != FIXED:
                leader = free.get(source, parameter)
                low = max(leader.search[0], _inward(parameter.search[0], offset, math.inf))
                high = min(leader.search[1], _inward(parameter.search[1], offset, -math.inf))
                free[source] = Parameter(leader.name, leader.interval, (low, high))
        return tuple(free.values())


def _inward(end: float, offset: float, direction: float) -> float:
    """The leader's value at a member's end, such that rounding cannot take the member past it."""
    value = end - offset
    return value if value + offset == end else math.nextafter(value, direction)


def read_constraints(vine: Vine, shared: Shared | None, fixed: Fixed | None) -> Constraints:
    """Check the `shared` and `fixed` options of a fit."""
    count = len(vine.parameters)
    if shared is None and fixed is None:
        return Constraints.none(count)
    groups, offsets, taken = list(range(count)), [0.0] * count, set[int]()
    assignments = [(FIXED, _fixed_values(vine, fixed))]
    for group in _groups(shared):
        members = _members(vine, group)
        leader = min(members)
        assignments.append((leader, {i: x - members[leader] for i, x in members.items()}))
    for source, members in assignments:
        for i, offset in members.items():
            if i in taken:
                raise ValueError(f"{vine.param_names[i]} is in more than one of shared and fixed")
            groups[i], offsets[i] = source, offset
            taken.add(i)
    constraints = Constraints.numbered(groups, offsets)
    free = constraints.free_parameters(vine.parameters)
    for leader, parameter in zip(constraints.leaders, free, strict=True):
        if parameter.search[0] >= parameter.search[1]:
            raise ValueError(
                f"the parameters shared with {vine.param_names[leader]} have no values in common"
            )
    return constraints


def _groups(shared: Any) -> list[Any]:
    if shared is None:
        return []
    if isinstance(shared, str) or not isinstance(shared, Iterable):
        return [shared]
    if isinstance(shared, Mapping):
        offsets = any(isinstance(value, numbers.Real) for value in shared.values())
        return [shared] if offsets else list(shared.values())
    items = list(shared)
    return [items] if items and all(isinstance(item, str) for item in items) else items


def _members(vine: Vine, group: Any) -> dict[int, float]:
    offsets = group if isinstance(group, Mapping) else dict.fromkeys(_labels("shared", group), 0.0)
    members = _by_position(vine, offsets)
    if len(members) < 2:
        raise ValueError(f"a shared group needs at least two parameters, unlike {group!r}")
    return members


def _fixed_values(vine: Vine, fixed: Any) -> dict[int, float]:
    if fixed is None:
        return {}
    if not hasattr(fixed, "items"):
        labels = _labels("fixed", fixed)
        return {i: float(vine.params[i]) for label in labels for i in _matches(vine, label)}
    values = _by_position(vine, fixed)
    for i, value in values.items():
        if not (interval := vine.parameters[i].interval).contains(value):
            raise ValueError(f"cannot fix {vine.param_names[i]} at {value:g}, outside {interval}")
    return values


def _labels(option: str, labels: Any) -> list[str]:
    listed = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else None
    listed = [labels] if listed is None else listed
    if not all(isinstance(label, str) for label in listed):
        raise ValueError(f"{option} takes labels such as 'a,b:rho' or 'nu', not {labels!r}")
    return listed


def _by_position(vine: Vine, numbers_by_label: Any) -> dict[int, float]:
    found: dict[int, float] = {}
    for label, number in numbers_by_label.items():
        if not isinstance(number, numbers.Real) or not math.isfinite(number):
            raise ValueError(f"{label!r} needs a finite number, not {number!r}")
        for i in _matches(vine, label):
            if found.setdefault(i, float(number)) != number:
                raise ValueError(f"{vine.param_names[i]} is given two different numbers")
    return found


def _matches(vine: Vine, label: str) -> list[int]:
    """The parameters meant by a label such as ``a,b:nu``, ``tree2:nu`` or ``nu``."""
    described = zip(vine.param_names, vine.param_edges, vine.parameters, strict=True)
    positions = [
        i
        for i, (name, edge, parameter) in enumerate(described)
        if label in (name, parameter.name, f"tree{edge.tree}:{parameter.name}")
    ]
    if not positions:
        raise unknown("parameter", label, vine.param_names)
    return positions
