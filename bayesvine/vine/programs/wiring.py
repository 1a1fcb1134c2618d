"""Connecting edges into a program: which slot holds which conditional probability."""

import operator
from collections.abc import Sequence

from bayesvine.families.cells.edge import LOWER, pair_formula
from bayesvine.numerics.compiler.formula import ONE, Expr
from bayesvine.numerics.compiler.program import Builder
from bayesvine.numerics.scales import Conversion, Scale
from bayesvine.vine.bare import BareVine
from bayesvine.vine.edge import HFUNC, HINV, Conditional, Edge, Variable
from bayesvine.vine.programs.layout import PLAIN_LAYOUT, Layout


def marginal(variable: Variable) -> Conditional:
    """A variable given nothing."""
    return variable, frozenset()


def without_independence(edges: Sequence[Edge]) -> dict[Conditional, Conditional]:
    """For each result of an independence edge, the simplest conditional that equals it."""
    same: dict[Conditional, Conditional] = {}
    for edge in edges:
        if not edge.copula.values:
            arguments = edge.arguments
            for result, side in edge.results.items():
                same[result] = same.get(arguments[side], arguments[side])
    return same


def _one(anything: Expr) -> Expr:
    return ONE


class Wiring:
    """Adds a vine's steps to a builder. Nothing is computed or converted twice, or for nothing."""

    def __init__(self, vine: BareVine, n_inputs: int, layout: Layout = PLAIN_LAYOUT) -> None:
        self._layout = layout
        self._positions = {variable: k for k, variable in enumerate(vine.variables)}
        self._with_cells = {vine.variables[k] for k in layout.cells}
        self.builder = Builder(n_inputs, len(vine.parameters))
        # The earlier copies of a stationary vine's edges only supply those with their arguments.
        self._edges = edges = (*vine.edges, *(copy for copy, _, _ in vine.copies))
        self._params = [range(part.start, part.stop) for part in vine.param_slices]
        self._params += [self._params[original] for _, original, _ in vine.copies]
        self._same = without_independence(vine.window.edges)
        self._arguments = [tuple(map(self._simplest, edge.arguments)) for edge in edges]
        self._results = [tuple(edge.results) for edge in edges]
        self._origins = {
            result: (k, side)
            for k, results in enumerate(self._results)
            for side, result in enumerate(results)
        }
        self._used = {
            argument
            for edge, arguments in zip(edges, self._arguments, strict=True)
            if edge.copula.values
            for argument in arguments
        }
        self._slots: dict[Conditional, dict[Scale, int]] = {}
        self._lower_slots: dict[Conditional, dict[Scale, int]] = {}
        self._weights: dict[tuple[int, ...], int] = {}  # by the table's rows that they multiply

    def put(self, conditional: Conditional, scale: Scale, slot: int, lower: bool = False) -> None:
        """Note where a conditional probability is, or the lower end of its cell."""
        slots = self._lower_slots if lower else self._slots
        slots.setdefault(self._simplest(conditional), {})[scale] = slot

    def put_factor(self, row: int, slot: int) -> None:
        """Note where a row of the table is that holds a term, flags or weights."""
        self._weights[row,] = slot

    def get(self, conditional: Conditional, scale: Scale, lower: bool = False) -> int:
        """The slot of a conditional probability, after adding any steps that it needs."""
        pending = [wanted := self._simplest(conditional)]
        while wanted not in self._slots:  # a stack, since a vine can be deeper than Python's
            k, side = self._origins[pending[-1]]
            if missing := [a for a in self._arguments[k] if a not in self._slots]:
                pending.append(missing[0])
            else:
                self._forward(k, [side])
                pending.pop()
        slots = (self._lower_slots if lower and wanted[0] in self._with_cells else self._slots)[
            wanted
        ]
        if scale not in slots:
            source, slot = next(iter(slots.items()))
            (slots[scale],) = self.builder.call(Conversion(source, scale), [slot])
        return slots[scale]

    def add_density(self, k: int, total: int) -> None:
        """Add edge k's log-density to a total, with the h-values that other edges take from it."""
        if self._edges[k].copula.values:
            results = enumerate(self._results[k])
            self._forward(k, [side for side, result in results if result in self._used], total)

    def invert(self, k: int, side: int) -> None:
        """Recover one argument of edge k from the other and from its own result."""
        copula = self._edges[k].copula
        if copula.values:
            known = list(self._arguments[k])
            known[side] = self._results[k][side]
            inputs = list(map(self.get, known, copula.scales))
            (slot,) = self.builder.call(copula.formula(HINV[side]), inputs, self._params[k])
            self.put(self._arguments[k][side], copula.scales[side], slot)

    def _simplest(self, conditional: Conditional) -> Conditional:
        return self._same.get(conditional, conditional)

    def _forward(self, k: int, sides: Sequence[int], total: int | None = None) -> None:
        edge = self._edges[k]
        copula, inputs = edge.copula, self._inputs(k)
        ends = [(side, False) for side in sides]
        ends += [(side, True) for side in sides if edge.arguments[side][0] in self._with_cells]
        names = ["log_density"] * (total is not None)
        names += [(LOWER if lower else HFUNC)[side] for side, lower in ends]
        formula = pair_formula(copula, len(inputs), *names)
        slots = self.builder.call(formula, inputs, self._params[k], results=len(ends), total=total)
        for (side, lower), slot in zip(ends, slots, strict=True):
            self.put(self._results[k][side], copula.scales[side], slot, lower)

    def _inputs(self, k: int) -> list[int]:
        """Edge k's terms and two arguments, then their lower ends and its weight if need be."""
        edge = self._edges[k]
        pairs = list(zip(self._arguments[k], edge.copula.scales, strict=True))
        dim, positions = len(self._positions), [self._positions[v] for v in edge.variables]
        terms = self._layout.term_rows(dim, positions, edge.copula.terms)
        inputs = [*(self._weights[row,] for row in terms), *(self.get(*pair) for pair in pairs)]
        factors = self._layout.weight_rows(dim, positions)
        if self._with_cells & {edge.first, edge.second}:
            inputs += [self.get(*pair, lower=True) for pair in pairs]
        elif not factors:
            return inputs
        return [*inputs, self._weight(factors)]

    def _weight(self, rows: tuple[int, ...]) -> int:
        """The slot of the product of these rows of the table."""
        if not rows and rows not in self._weights:
            (self._weights[rows],) = self.builder.call(_one, [0])
        if rows not in self._weights:
            # An edge of the tree below has all these but one, unless it is independence.
            parts = ((rows[:k] + rows[k + 1 :], rows[k : k + 1]) for k in range(len(rows)))
            halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            pair = next((pair for pair in parts if pair[0] in self._weights), halves)
            (self._weights[rows],) = self.builder.call(operator.mul, list(map(self._weight, pair)))
        return self._weights[rows]
